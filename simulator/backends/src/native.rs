//! A chain on `mbm-runtime`'s executive. All its releases are linked, and the state says which one is due.
//!
//! Each call goes straight to the release, so this back end has nearly every ability.

use codec::Encode;
use mbm_chain::{
    Admission, Authored, Backend, BlockInput, Blockchain, Blocks, Built, Calls, Checks, Decoder,
    Description, Enactment, EncodedBlock, Fault, Insight, Lineup, Log, Observed, Planned, Pool,
    Refusal, ReleaseInfo, Runtime, RuntimeId, RuntimeUpgrade, Source, Unreadable, Writes,
};
use mbm_migrations::Status;
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::MemoryStorage;
use mbm_primitives::{Origin, Progress, decode_strict};
use mbm_runtime::{
    BlockBuilder, BlockOptions, BlockSummary, Exclusion, Release, System, Transaction,
    TransactionFailure, system,
};
use mbm_schema::{Schema, Versions};
use mbm_state::{Session, State, StateVersion};
use mbm_traffic::Sampled;
use std::sync::{Arc, OnceLock};

const UPGRADE_EVENTS: [(&str, &str); 3] =
    [("System", "ReleaseStarted"), ("System", "UpgradeFault"), ("System", "UpgradeRolledBack")];

/// The upgrade to each release of `chain` but its first.
pub fn upgrades(chain: mbm_runtime::Chain) -> impl Iterator<Item = impl RuntimeUpgrade> {
    let chain = Arc::new(chain);
    let linked = |position| Linked::new(chain.clone(), position);
    let all = Arc::new(LinkedChain((0..chain.releases().count()).map(linked).collect()));
    (1..all.0.len()).map(move |position| Scheduling { all: all.clone(), position })
}

/// Every release, in order.
struct LinkedChain(Vec<Linked>);

impl LinkedChain {
    fn find(&self, release: &Release) -> &Linked {
        self.0.iter().find(|it| std::ptr::eq(it.release(), release)).unwrap_or(&self.0[0])
    }
}

impl Backend for LinkedChain {
    fn runtime_for(&self, state: &State) -> Result<&dyn Runtime, Fault> {
        Ok(self.find(self.0[0].chain.next(&mut state.session())?))
    }

    fn traffic(&self) -> Vec<&dyn Source> {
        vec![&Sampled]
    }
}

/// Governance schedules one release for the next block.
struct Scheduling {
    all: Arc<LinkedChain>,
    position: usize,
}

impl Scheduling {
    fn release(&self) -> &Release {
        self.all.0[self.position].release()
    }

    fn predecessor(&self) -> &Release {
        self.all.0[0].chain.predecessor(self.release())
    }
}

impl RuntimeUpgrade for Scheduling {
    fn backend(&self) -> &dyn Backend {
        &*self.all
    }

    fn target(&self) -> &dyn Runtime {
        &self.all.0[self.position]
    }

    fn previous(&self) -> Option<ReleaseInfo> {
        Some(ReleaseInfo::of(self.all.find(self.predecessor())))
    }

    fn has_started(&self, state: &State) -> Result<bool, Fault> {
        Ok(self.release().is_current(&mut state.session())?)
    }

    fn enact(&self, chain: &mut Blockchain) -> Result<Enactment, Fault> {
        Ok(Enactment { writes: self.repeat(chain.state())?, ..Enactment::default() })
    }

    fn repeat(&self, state: &State) -> Result<Writes, Fault> {
        let (mut session, key) = (state.session(), system::SCHEDULED.raw_key());
        self.release().schedule_next(&mut session)?;
        Ok(vec![(key.into(), session.get_in(None, key)?.map(Vec::from))])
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
}

/// One release.
struct Linked {
    chain: Arc<mbm_runtime::Chain>,
    /// Its place among the chain's releases.
    position: usize,
    description: Description,
    schema: OnceLock<Arc<Schema>>,
}

fn release_at(chain: &mbm_runtime::Chain, position: usize) -> &Release {
    position.checked_sub(1).map_or(chain.first(), |index| &chain.upgrades()[index])
}

impl Linked {
    fn new(chain: Arc<mbm_runtime::Chain>, position: usize) -> Self {
        let release = release_at(&chain, position);
        let (spec_name, spec_version) = (release.name().into(), release.spec_version());
        let description = Description {
            id: Some(RuntimeId { spec_name, spec_version, code_hash: None }),
            chain: chain.name().map(String::from),
            block_interval: chain.time_between_blocks(),
            upgrade_events: &UPGRADE_EVENTS,
            engine_pallet: release.config().pallet.into(),
            block_limit: release.max_block_weight(),
            service_weight: release.config().max_service_weight,
            engine_overhead: release.config().overhead(),
            ..Description::new(release.name(), release.description()).linked()
        };
        Self { chain, position, description, schema: OnceLock::new() }
    }

    fn release(&self) -> &Release {
        release_at(&self.chain, self.position)
    }

    fn build(
        &self,
        session: &mut Session,
        input: &BlockInput,
        pool: &mut Pool,
    ) -> Result<Authored, Fault> {
        let mut block = self.release().begin_block(session, options(input))?;
        let (mut authored, mut unreadable) = (Authored::default(), Vec::new());
        let apply = |block: &mut BlockBuilder, encoded: &[u8]| {
            let applied = decode_strict(encoded)
                .map_err(|_| Exclusion::Invalid)
                .and_then(|transaction| block.apply(&transaction));
            if let Ok(Some(TransactionFailure::Storage { key: Some(key), message })) = &applied {
                unreadable.push(Unreadable::new(key.clone(), message));
            }
            let admission = admission(applied);
            authored.include(encoded.into(), &admission);
            admission
        };
        pool.offer_unless_held(&mut block, apply, BlockBuilder::holds);
        Ok(Authored { built: built(block.finish()?, unreadable), ..authored })
    }
}

fn options(input: &BlockInput) -> BlockOptions {
    let mut options = BlockOptions::default();
    options.inherent_data.timestamp_ms = input.elapsed_ms;
    options.step_budget = input.step_budget;
    options.hold_migration = input.hold_migration;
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
        held_hooks: summary.held_hooks,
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

impl Runtime for Linked {
    fn describe(&self) -> &Description {
        &self.description
    }

    fn schema(&self) -> &Arc<Schema> {
        self.schema.get_or_init(|| {
            Schema::from_bytes(&self.release().metadata()).unwrap_or_default().into()
        })
    }
}

impl Blocks for Linked {
    fn build_block(
        &self,
        session: &mut Session,
        input: &BlockInput,
        pool: &mut Pool,
        log: &mut Log,
    ) -> Result<Authored, Fault> {
        // The executive reports all that the checks need, so the program's logger is left alone if it can be.
        match input.log_level {
            Some(_) => log.capture(|| self.build(session, input, pool)),
            None => self.build(session, input, pool),
        }
    }

    fn import_block(
        &self,
        session: &mut Session,
        input: &BlockInput,
        block: &EncodedBlock,
    ) -> Result<(), Fault> {
        let transactions = block.extrinsics.iter().map(|encoded| decode_strict(encoded));
        let transactions = transactions.collect::<Result<Vec<_>, _>>()?;
        Ok(self.release().import_block(session, options(input), &transactions).map(drop)?)
    }
}

impl Calls for Linked {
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

    fn transaction(&self, _: &mut Session, origin: Origin, call: &[u8]) -> Option<Vec<u8>> {
        let (&pallet, call) = call.split_first()?;
        Some(Transaction { origin, pallet, call: call.into() }.encode())
    }

    fn call_of(&self, transaction: &[u8]) -> Option<[u8; 2]> {
        let Transaction { pallet, call, .. } = decode_strict(transaction).ok()?;
        Some([pallet, call.first().copied().unwrap_or_default()])
    }

    fn governance(&self, call: &mbm_migrations::Call) -> Option<Vec<u8>> {
        Some(Transaction::to_engine(Origin::Root, call).encode())
    }

    fn stop_transaction(&self) -> Option<Vec<u8>> {
        let stop = system::Call::stop_upgrade { release: None };
        Some(Transaction::new::<System>(Origin::Root, &stop).encode())
    }
}

impl Insight for Linked {
    fn versions(&self) -> Versions {
        let rows = self.release().versions(&mut MemoryStorage::default()).unwrap_or_default();
        rows.into_iter().map(|row| (row.pallet.into(), row.declared)).collect()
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

    fn integrity_check(&self) -> Result<(), Fault> {
        Ok(self.chain.integrity_check(self.release())?)
    }

    fn lineup(&self, session: &mut Session) -> Result<Lineup, Fault> {
        let (release, policy) = (self.release(), self.release().upgrade_policy());
        let planned = |migration: &dyn ErasedMigration| {
            let mut planned = Planned::from(migration);
            planned.max_steps = policy.max_steps(planned.max_steps);
            planned.declarations.on_access.take_if(|_| !policy.is_online());
            planned
        };
        if release.is_current(session)? {
            return Ok(Lineup {
                stepped: release.onboarded(session)?.into_iter().map(planned).collect(),
                single_block: Vec::new(),
            });
        }
        let plan = release.plan(session)?;
        Ok(Lineup {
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

    fn is_scheduled(&self, state: &State) -> bool {
        state.get(system::SCHEDULED.raw_key()).is_some()
    }

    fn run_checks(
        &self,
        session: &mut Session,
        checks: Checks,
        _: &mut Log,
    ) -> Result<Vec<u8>, Fault> {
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
