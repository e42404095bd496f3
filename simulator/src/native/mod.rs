//! An `mbm-runtime` chain behind the `Runtime` trait. No other folder names that crate.
//!
//! `Upgrades::from(chain)` makes one `Native` for each of the chain's upgrades. Each call goes
//! straight to the release, so this runtime has every ability.

use crate::runtime::{
    Admission, Built, Checks, Decoder, Description, EncodedBlock, Fault, Observed, Plan, Planned,
    Pool, Refusal, ReleaseInfo, Request, Runtime, Unreadable, Upgrades, Versions,
};
use codec::Encode;
use mbm_migrations::Status;
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::MemoryStorage;
use mbm_primitives::{Origin, Progress, decode_strict};
use mbm_runtime::{
    BlockBuilder, BlockOptions, BlockSummary, Exclusion, Release, System, Transaction,
    TransactionFailure, system,
};
use mbm_state::{Session, State, StateVersion};
use std::sync::Arc;

const UPGRADE_EVENTS: [(&str, &str); 3] =
    [("System", "ReleaseStarted"), ("System", "UpgradeFault"), ("System", "UpgradeRolledBack")];

struct Native {
    chain: Arc<mbm_runtime::Chain>,
    position: usize,
    /// Whether it stands for the release before that upgrade, which then never comes.
    is_old: bool,
}

impl From<mbm_runtime::Chain> for Upgrades {
    fn from(chain: mbm_runtime::Chain) -> Self {
        let chain = Arc::new(chain);
        let upgrades = (0..chain.upgrades().len()).map(|position| Native {
            chain: chain.clone(),
            position,
            is_old: false,
        });
        upgrades.fold(Self::default(), Self::with)
    }
}

impl Native {
    fn release(&self) -> &Release {
        let upgrade = &self.chain.upgrades()[self.position];
        if self.is_old { self.chain.predecessor(upgrade) } else { upgrade }
    }

    fn predecessor(&self) -> &Release {
        self.chain.predecessor(self.release())
    }
}

fn versions(release: &Release) -> Versions {
    let rows = release.versions(&mut MemoryStorage::default()).unwrap_or_default();
    rows.into_iter().map(|row| (row.pallet.into(), row.declared)).collect()
}

fn options(request: Request) -> BlockOptions {
    let mut options = BlockOptions::default();
    options.inherent_data.timestamp_ms = request.elapsed_ms;
    options.step_budget = request.step_budget;
    options.hold_migration = request.hold_migration;
    options
}

fn built(summary: BlockSummary, unreadable: Vec<Unreadable>) -> Built {
    Built {
        number: summary.number,
        declared: summary.weight.total(),
        paused: summary.paused,
        rolled_back: summary.rolled_back,
        steps: summary.steps.into_iter().map(Into::into).collect(),
        failure: summary.failure.map(Into::into),
        observed: summary.reached.into_iter().map(|(index, id)| Observed { index, id }).collect(),
        single_block_proof: summary.single_block_weight.map(|weight| weight.proof_size),
        unreadable,
        steps_share_weight: false,
        execution: None,
    }
}

fn admission(applied: Result<Option<TransactionFailure>, Exclusion>) -> Admission {
    let words = |reason: &dyn ToString| Refusal::Other(reason.to_string());
    match applied {
        Ok(None) => Admission::Succeeded,
        Ok(Some(TransactionFailure::Pallet { index, error })) => {
            Admission::Failed(Refusal::Pallet {
                index,
                error: error.first().copied().unwrap_or_default(),
            })
        }
        Ok(Some(TransactionFailure::Storage { message, .. })) => {
            Admission::Failed(Refusal::Other(message))
        }
        Ok(Some(failure)) => Admission::Failed(Refusal::Other(format!("{failure:?}"))),
        Err(reason @ (Exclusion::UpgradeInProgress | Exclusion::BlockFull)) => {
            Admission::Closed(words(&reason))
        }
        Err(reason @ Exclusion::Held(_)) => Admission::Held(words(&reason)),
        Err(reason) => Admission::Dropped(words(&reason)),
    }
}

impl Runtime for Native {
    fn describe(&self) -> Description {
        let release = self.release();
        let id = |release: &Release| crate::runtime::RuntimeId {
            spec_name: release.name().into(),
            spec_version: release.spec_version(),
            code_hash: None,
        };
        Description {
            old_runtime: Some(id(self.predecessor())),
            new_runtime: Some(id(release)),
            chain: self.chain.name().map(String::from),
            block_interval: self.chain.time_between_blocks(),
            upgrade_events: &UPGRADE_EVENTS,
            engine_pallet: release.config().pallet.into(),
            block_limit: release.max_block_weight(),
            service_weight: release.config().max_service_weight,
            engine_overhead: release.config().overhead(),
            ..Description::new(release.name(), release.description())
        }
    }

    fn metadata(&self) -> Vec<u8> {
        self.release().metadata()
    }

    fn versions(&self) -> Versions {
        versions(self.release())
    }

    fn previous(&self) -> Option<ReleaseInfo> {
        let old = self.predecessor();
        Some(ReleaseInfo {
            name: old.name().into(),
            metadata: old.metadata(),
            versions: versions(old),
        })
    }

    fn integrity_check(&self) -> Result<(), Fault> {
        Ok(self.chain.integrity_check(self.release())?)
    }

    fn sample_state(&self, accounts: u64, put: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Fault> {
        let mut genesis = MemoryStorage::default();
        self.predecessor().genesis(&mut genesis)?;
        let mut unchanged = genesis.entries().clone();
        self.predecessor().sample_state(accounts, &mut |key, value| {
            unchanged.remove(key);
            put(key, value);
        });
        unchanged.iter().for_each(|(key, value)| put(key, value));
        Ok(())
    }

    fn genesis(&self) -> Option<State> {
        let mut state = State::empty(StateVersion::V1);
        let mut session = state.session();
        self.release().genesis(&mut session).ok()?;
        state.commit(session.finish());
        Some(state)
    }

    fn decoder(&self, key: &[u8]) -> Option<Decoder> {
        Some(self.release().item_at(key)?.validate)
    }

    fn call_of(&self, transaction: &[u8]) -> Option<[u8; 2]> {
        let Transaction { pallet, call, .. } = decode_strict(transaction).ok()?;
        Some([pallet, call.first().copied().unwrap_or_default()])
    }

    fn without_upgrade(&self, state: &State) -> Option<(Box<dyn Runtime + '_>, State)> {
        Some((Box::new(Self { chain: self.chain.clone(), is_old: true, ..*self }), state.clone()))
    }

    fn sample_transaction(
        &self,
        session: &mut Session,
        entropy: [u8; 32],
    ) -> Result<Option<Vec<u8>>, Fault> {
        let sample = self
            .release()
            .sample_transaction(session, entropy)
            .map_err(|error| error.kind().clone())?;
        Ok(sample.as_ref().map(Encode::encode))
    }

    fn has_started(&self, session: &mut Session) -> Result<bool, Fault> {
        Ok(self.is_old || self.release().is_current(session)?)
    }

    fn enact(&self, session: &mut Session) -> Result<(), Fault> {
        Ok(self.release().schedule_next(session)?)
    }

    fn is_scheduled(&self, session: &mut Session) -> bool {
        session.state().get(system::SCHEDULED.raw_key()).is_some()
    }

    fn plan(&self, session: &mut Session) -> Result<Plan, Fault> {
        let (release, policy) = (self.release(), self.release().upgrade_policy());
        let planned = |migration: &dyn ErasedMigration| {
            let mut planned = Planned::from(migration);
            planned.max_steps = policy.max_steps(planned.max_steps);
            planned.declarations.on_access.take_if(|_| !policy.is_online());
            planned
        };
        if release.is_current(session)? {
            return Ok(Plan {
                stepped: release.onboarded(session)?.into_iter().map(planned).collect(),
                single_block: Vec::new(),
            });
        }
        let plan = release.plan(session)?;
        Ok(Plan {
            single_block: plan
                .single_block()
                .iter()
                .map(|migration| migration.version_changes())
                .collect(),
            stepped: plan.stepped().iter().copied().map(planned).collect(),
        })
    }

    fn progress(&self, session: &mut Session) -> Option<Progress> {
        let Ok(Status::Running(running)) = self.release().status(session) else { return None };
        running.progress
    }

    fn build_block(
        &self,
        session: &mut Session,
        request: Request,
        pool: &mut Pool,
    ) -> Result<(Built, EncodedBlock), Fault> {
        let mut block = self.chain.next(session)?.begin_block(session, options(request))?;
        let (mut transactions, mut unreadable) = (Vec::new(), Vec::new());
        let apply = |block: &mut BlockBuilder, encoded: &[u8]| {
            let applied = decode_strict(encoded)
                .map_err(|_| Exclusion::Invalid)
                .and_then(|transaction| block.apply(&transaction));
            transactions.extend(applied.is_ok().then(|| encoded.to_vec()));
            if let Ok(Some(TransactionFailure::Storage { key: Some(key), message })) = &applied {
                unreadable.push(Unreadable::new(key.clone(), message));
            }
            admission(applied)
        };
        pool.offer_unless_held(&mut block, apply, BlockBuilder::holds);
        Ok((built(block.finish()?, unreadable), EncodedBlock { header: Vec::new(), transactions }))
    }

    fn import_block(
        &self,
        session: &mut Session,
        request: Request,
        block: &EncodedBlock,
    ) -> Result<(), Fault> {
        let transactions = block.transactions.iter().map(|encoded| decode_strict(encoded));
        let transactions = transactions.collect::<Result<Vec<_>, _>>()?;
        Ok(self
            .chain
            .next(session)?
            .import_block(session, options(request), &transactions)
            .map(drop)?)
    }

    fn transaction(&self, _: &mut Session, origin: Origin, call: &[u8]) -> Option<Vec<u8>> {
        let (&pallet, call) = call.split_first()?;
        Some(Transaction { origin, pallet, call: call.into() }.encode())
    }

    fn next_release(&self, session: &mut Session) -> Option<String> {
        Some(self.chain.next(session).ok()?.name().into())
    }

    fn governance(&self, call: &mbm_migrations::Call) -> Option<Vec<u8>> {
        Some(Transaction::to_engine(Origin::Root, call).encode())
    }

    fn stop_transaction(&self) -> Option<Vec<u8>> {
        let stop = system::Call::stop_upgrade { release: None };
        Some(Transaction::new::<System>(Origin::Root, &stop).encode())
    }

    fn run_checks(&self, session: &mut Session, checks: Checks) -> Result<Vec<u8>, Fault> {
        let onboarded = self.release().onboarded(&mut session.state().session())?;
        let migration =
            |index| onboarded.get(index as usize).ok_or("the migration is not in the stored plan");
        match checks {
            Checks::SingleBlock => self.release().plan(session)?.run_checked(session)?,
            Checks::Before(index) => return Ok(migration(index)?.check_before(session)?),
            Checks::After(index, witness) => migration(index)?.check_after(witness, session)?,
            Checks::State | Checks::Deferred(_) => {}
        }
        Ok(Vec::new())
    }
}
