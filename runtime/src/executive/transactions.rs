//! Admission and dispatch.

use super::{BlockBuilder, BlockError};
use crate::metadata::EngineError;
use crate::module::{Env, ErasedModule};
use crate::plan::Start;
use crate::system::{self, Phase};
use crate::{ENGINE_INDEX, Exclusion, InherentData, Transaction, TransactionFailure};
use alloc::{string::ToString, vec::Vec};
use codec::Encode;
use mbm_migrations::{Call, CallError, Engine};
use mbm_primitives::storage::{Actor, transactional};
use mbm_primitives::{Error, Origin, Weight, decode_strict};

/// What any transaction costs besides its call.
const BASE_TRANSACTION_WEIGHT: Weight = Weight::from_micros(100, 0);

type Outcome = Result<(), TransactionFailure>;

enum Target<'a> {
    Engine(Call),
    Module(&'a dyn ErasedModule),
}

impl<'a> BlockBuilder<'a> {
    /// Puts a transaction into the block, or says why it stays out.
    ///
    /// One that is in may still have failed: then the failure is returned, and it changed nothing.
    pub fn apply(
        &mut self,
        transaction: &Transaction,
    ) -> Result<Option<TransactionFailure>, Exclusion> {
        let (target, weight) = self.resolve(transaction).ok_or(Exclusion::Invalid)?;
        let fits = weight.fits_in(self.remaining());
        let spent = &mut self.summary.weight;
        let lane = match transaction.origin {
            Origin::Inherent => return Err(Exclusion::Invalid),
            _ if !weight.fits_in(self.release.block_limit) => return Err(Exclusion::TooHeavy),
            // However full the block, one call from governance gets in: it may be the rescue.
            Origin::Root if fits || spent.operational == Weight::ZERO => &mut spent.operational,
            Origin::Signed(_) if self.summary.paused => return Err(Exclusion::UpgradeInProgress),
            Origin::Signed(_) if fits => &mut spent.normal,
            Origin::Root | Origin::Signed(_) => return Err(Exclusion::BlockFull),
        };
        *lane = lane.plus(weight);
        let failure = self.dispatch(target, transaction).err();
        if let Some(failure) = failure.clone() {
            self.deposit_system(system::Event::TransactionFailed { failure });
        }
        Ok(failure)
    }

    pub(super) fn apply_inherents(&mut self, data: InherentData) -> Result<(), BlockError> {
        for installed in &self.release.modules {
            let Some(inherent) = installed.module.inherent(data) else { continue };
            self.charge(installed.module.weigh(&inherent.call).unwrap_or_default());
            self.dispatch(Target::Module(&*installed.module), &inherent)
                .map_err(|failure| BlockError::Inherent { module: installed.info.name, failure })?;
        }
        Ok(())
    }

    fn resolve(&self, transaction: &Transaction) -> Option<(Target<'a>, Weight)> {
        let (target, weight) = if transaction.module == ENGINE_INDEX {
            let call: Call = decode_strict(&transaction.call).ok()?;
            let weight = call.weight(&self.release.engine);
            (Target::Engine(call), weight)
        } else {
            let mut modules = self.release.modules.iter();
            let module = &*modules.find(|module| module.info.index == transaction.module)?.module;
            (Target::Module(module), module.weigh(&transaction.call)?)
        };
        Some((target, weight.plus(BASE_TRANSACTION_WEIGHT)))
    }

    fn dispatch(&mut self, target: Target, transaction: &Transaction) -> Outcome {
        let actor = Actor::Transaction(self.applied);
        self.phase = Phase::ApplyExtrinsic(self.applied);
        self.applied = self.applied.saturating_add(1);
        let module = match target {
            Target::Engine(call) => return self.call_engine(actor, transaction.origin, call),
            Target::Module(module) => module,
        };
        let (block, mut events) = (self.summary.number, Vec::new());
        self.act(actor, |storage| {
            transactional(storage, |storage| {
                let env = Env { storage, block, events: &mut events };
                module.dispatch(transaction.origin, &transaction.call, env)
            })
        })?;
        events.into_iter().for_each(|event| self.deposit(event));
        Ok(())
    }

    fn call_engine(&mut self, actor: Actor, origin: Origin, call: Call) -> Outcome {
        let (release, now) = (self.release, self.summary.number);
        self.storage.set_actor(actor);
        let report = transactional(self.storage, |storage| {
            let mut migrations = Vec::new();
            let onboards = call == Call::force_onboard_mbms && origin == Origin::Root;
            if onboards && !release.engine.cursor().exists(storage)? {
                let plan = release.plan_for(Start::Governance, storage);
                let plan = plan.map_err(|refusal| Error::rejected(refusal.to_string()))?;
                plan.store(storage)?;
                migrations = plan.stepped().into();
            }
            Engine::from_list(&release.engine, migrations).dispatch(storage, now, origin, call)
        });
        let refused = |error: EngineError| TransactionFailure::Module {
            index: ENGINE_INDEX,
            error: error.encode(),
        };
        self.record(report.map_err(|error| match error {
            CallError::BadOrigin => TransactionFailure::BadOrigin,
            CallError::Ongoing => refused(EngineError::Ongoing),
            CallError::Storage(error) => error.into(),
            _ => refused(EngineError::TooLong),
        })?);
        Ok(())
    }
}
