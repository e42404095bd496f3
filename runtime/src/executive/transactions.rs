//! Admission and dispatch.

use super::{BlockBuilder, BlockError};
use crate::metadata::EngineError;
use crate::pallet::{Env, ErasedPallet};
use crate::plan::Start;
use crate::policy::Guards;
use crate::system::{self, Phase};
use crate::{
    ENGINE_INDEX, Exclusion, InherentData, Pallet, System, Transaction, TransactionFailure,
};
use alloc::{string::ToString, vec::Vec};
use codec::Encode;
use mbm_migrations::{Call, CallError, Engine};
use mbm_primitives::storage::{Actor, Ending, transactional};
use mbm_primitives::{Error, Origin, Storage, Weight, decode_strict};

/// What any transaction costs besides its call.
const BASE_TRANSACTION_WEIGHT: Weight = Weight::from_micros(100, 0);

/// The cursor, the throttle, the reversal and the plan are read around a call to the engine.
const AROUND_ENGINE_CALL: Weight = Weight::KEY_READ.times(4);

type Outcome = Result<(), TransactionFailure>;

enum Target<'a> {
    Engine(Call),
    Pallet(&'a dyn ErasedPallet),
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
        let is_governance = match transaction.origin {
            Origin::Inherent => return Err(Exclusion::Invalid),
            _ if !weight.fits_in(self.release.block_limit) => return Err(Exclusion::TooHeavy),
            Origin::Signed(_) if self.summary.paused => return Err(Exclusion::UpgradeInProgress),
            origin => origin == Origin::Root,
        };
        // However full the block, one call from governance gets in: it may be the rescue.
        let is_first_rescue = is_governance && self.summary.weight.operational == Weight::ZERO;
        let room = if is_first_rescue { Weight::MAX } else { self.remaining() };
        if !weight.fits_in(room) {
            return Err(Exclusion::BlockFull);
        }
        self.phase = Phase::ApplyExtrinsic(self.applied);
        self.storage.set_actor(Actor::Transaction(self.applied));
        let (outcome, extra) = match target {
            Target::Engine(call) => (self.call_engine(transaction.origin, call), Weight::ZERO),
            Target::Pallet(pallet) => self.call_pallet(pallet, transaction, room.minus(weight))?,
        };
        self.applied = self.applied.saturating_add(1);
        let spent = &mut self.summary.weight;
        let lane = if is_governance { &mut spent.operational } else { &mut spent.normal };
        *lane = lane.plus(weight).plus(extra);
        // Governance may have locked or unlocked something.
        let failure =
            outcome.and_then(|()| Ok(is_governance.then(|| self.load_guards()).transpose()?)).err();
        if let Some(failure) = failure.clone() {
            self.deposit_system(system::Event::TransactionFailed { failure });
        }
        Ok(failure)
    }

    pub(super) fn apply_inherents(&mut self, data: InherentData) -> Result<(), BlockError> {
        for installed in &self.release.pallets {
            let (pallet, Some(inherent)) = (installed.info.name, installed.pallet.inherent(data))
            else {
                continue;
            };
            self.charge(installed.pallet.weigh(&inherent.call).unwrap_or_default());
            self.phase = Phase::ApplyExtrinsic(self.applied);
            self.run_guarded(Actor::Transaction(self.applied), pallet, |env| {
                installed.pallet.dispatch(Origin::Inherent, &inherent.call, env)
            })
            .map_err(|failure| BlockError::Inherent { pallet, failure })?;
            self.applied = self.applied.saturating_add(1);
        }
        Ok(())
    }

    fn resolve(&self, transaction: &Transaction) -> Option<(Target<'a>, Weight)> {
        let (target, weight) = if transaction.pallet == ENGINE_INDEX {
            let call: Call = decode_strict(&transaction.call).ok()?;
            let weight = call.weight(&self.release.engine).plus(AROUND_ENGINE_CALL);
            (Target::Engine(call), weight)
        } else {
            let mut pallets = self.release.pallets.iter();
            let pallet = &*pallets.find(|pallet| pallet.info.index == transaction.pallet)?.pallet;
            (Target::Pallet(pallet), pallet.weigh(&transaction.call)?)
        };
        Some((target, weight.plus(BASE_TRANSACTION_WEIGHT)))
    }

    /// Also returns what conversions cost. A call that is held, or that they make too heavy for
    /// `room`, is left out of the block.
    fn call_pallet(
        &mut self,
        pallet: &dyn ErasedPallet,
        transaction: &Transaction,
        room: Weight,
    ) -> Result<(Outcome, Weight), Exclusion> {
        let (block, mut events) = (self.summary.number, Vec::new());
        let dispatch = |storage: &mut dyn Storage| {
            pallet.dispatch(
                transaction.origin,
                &transaction.call,
                Env { storage, block, events: &mut events },
            )
        };
        // The system's calls repair raw bytes, so they see storage as it is.
        let unguarded = Guards::default();
        let guards = if transaction.pallet == System::INDEX { &unguarded } else { &self.guards };
        self.storage.start_transaction();
        let (outcome, passage) =
            guards.run(self.storage, transaction.origin == Origin::Root, dispatch);
        let exclusion = passage
            .held_by
            .map(Exclusion::Held)
            .or((!passage.extra.fits_in(room)).then_some(Exclusion::BlockFull));
        let ending = match (&exclusion, &outcome) {
            (Some(_), _) => Ending::Discard,
            (None, Ok(())) => Ending::Commit,
            (None, Err(_)) => Ending::Rollback,
        };
        let outcome = self.storage.end_transaction(ending).map_err(Into::into).and(outcome);
        exclusion.map_or(Ok(()), Err)?;
        Ok((
            outcome.map(|()| events.into_iter().for_each(|event| self.deposit(event))),
            passage.extra,
        ))
    }

    fn call_engine(&mut self, origin: Origin, call: Call) -> Outcome {
        let (release, now) = (self.release, self.summary.number);
        self.drop_idle_suspension()?;
        let before = release.active_cursor(self.storage);
        let report = transactional(self.storage, |storage| {
            let mut migrations = Vec::new();
            let onboards = call == Call::force_onboard_mbms && origin == Origin::Root;
            if onboards && !release.engine.cursor().exists(storage)? {
                let plan = release.plan_for(Start::Governance, storage);
                let plan = plan.map_err(|refusal| Error::rejected(refusal.to_string()))?;
                plan.store(storage)?;
                Guards::claim(release, plan.stepped(), storage)?;
                migrations = plan.stepped().into();
            }
            Engine::from_list(&release.engine, migrations).dispatch(storage, now, origin, call)
        });
        let refused = |error: EngineError| TransactionFailure::Pallet {
            index: ENGINE_INDEX,
            error: error.encode(),
        };
        self.record(report.map_err(|error| match error {
            CallError::BadOrigin => TransactionFailure::BadOrigin,
            CallError::Ongoing => refused(EngineError::Ongoing),
            CallError::Storage(error) => error.into(),
            _ => refused(EngineError::TooLong),
        })?);
        if let Some(before) = before
            && let Some(failure) = release.stopped_at(before, self.storage)?
        {
            self.record_failure(failure);
        }
        Ok(())
    }
}
