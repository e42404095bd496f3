//! Builds a FRAME runtime's blocks, as a node's block builder does.

use super::attribution::{ANY_HOOK, LAST_UPGRADE_KEY};
use super::executive::Calls;
use super::{Host, RehearsalError, Upgrade};
use crate::{Ambient, from_frame, to_frame};
use codec::{Compact, Decode, Encode};
use frame_support::dispatch::{DispatchClass, PerDispatchClass};
use frame_support::storage::unhashed;
use frame_support::weights::Weight as FrameWeight;
use frame_system::{LastRuntimeUpgradeInfo, Phase};
use mbm_migrations::{ActiveCursor, Cursor, MultiStepMigrator, Report};
use mbm_primitives::storage::{Actor, Ending, Item};
use mbm_primitives::{BlockNumber, Label, Weight};
use mbm_simulator::runtime::{
    Admission, BLOCK_INTERVAL_MS, Built, Cause, EncodedBlock, Failure, Fault, Pool, Refusal,
    Request, Step,
};
use mbm_simulator::state::Session;
use sp_externalities::TransactionType;
use sp_runtime::{DispatchError, ExtrinsicInclusionMode, ModuleError};

const PAUSED: &str = "upgrade in progress";
const NUMBER_KEY: [u8; 32] = Item::prefix_of("System", "Number");
const EVENTS_KEY: [u8; 32] = Item::prefix_of("System", "Events");
const EVENT_COUNT_KEY: [u8; 32] = Item::prefix_of("System", "EventCount");
const WEIGHT_KEY: [u8; 32] = Item::prefix_of("System", "BlockWeight");
const NOW_KEY: [u8; 32] = Item::prefix_of("Timestamp", "Now");

fn block_number() -> BlockNumber {
    unhashed::get_or_default(&NUMBER_KEY)
}

fn block_weight() -> Weight {
    from_frame(unhashed::get_or_default::<PerDispatchClass<FrameWeight>>(&WEIGHT_KEY).total())
}

impl Host<'_, '_> {
    fn run_as<T>(&mut self, actor: Actor, work: impl FnOnce() -> T) -> T {
        self.attribution.enter(actor);
        self.run(work)
    }
}

impl Upgrade {
    pub(super) fn build_with_executive(
        &self,
        calls: Calls,
        session: &mut Session,
        request: Request,
        pool: &mut Pool,
    ) -> Result<(Built, EncodedBlock), Fault> {
        let (mut body, digest) = self.host(&mut session.state().session()).run(|| {
            let now = unhashed::get_or_default::<u64>(&NOW_KEY).saturating_add(BLOCK_INTERVAL_MS);
            let inherents = self.inherents.as_ref().map(|make| make(now));
            (
                inherents.unwrap_or_else(|| Vec::from_iter(self.facts.timestamp_inherent(now))),
                (self.digest)(now),
            )
        });
        let (parent, host) = (session.state().root(), &mut self.host(session));
        let first =
            if host.run(|| self.is_due()) { Actor::SingleBlockMigration(0) } else { ANY_HOOK };
        let mode = host.run_as(first, || (calls.initialize)(&parent, digest));
        for (position, inherent) in (0..).zip(&body) {
            let outcome = host.run_as(Actor::Transaction(position), || (calls.apply)(inherent));
            outcome.map_err(|cause| RehearsalError::Inherent { position, cause })?.ok();
        }
        let mut built = Built::default();
        built.paused = mode == ExtrinsicInclusionMode::OnlyInherents;
        if !built.paused {
            host.run_as(ANY_HOOK, calls.inherents_applied);
        } else if self.drives_tuple(request) {
            host.run_as(ANY_HOOK, calls.skip_step);
            self.step_with_own_engine(host, request, &mut built)?;
        } else {
            self.step_with_pallet(host, calls, &mut built);
        }
        if built.failure.is_none() {
            built.failure = self.failure_in_events(host);
        }

        // `apply_extrinsic` would take these during a migration too, and the block would not import.
        pool.offer(|extrinsic| {
            let admission = if built.paused {
                Admission::Closed(Refusal::Other(PAUSED.into()))
            } else {
                apply(host, calls, extrinsic, body.len())
            };
            body.extend(
                matches!(admission, Admission::Succeeded | Admission::Failed(_))
                    .then(|| extrinsic.to_vec()),
            );
            admission
        });
        let header = host.run_as(ANY_HOOK, calls.finalize);
        (built.number, built.declared) = host.run(|| (block_number(), block_weight()));
        Ok((built, EncodedBlock::new(header, body)))
    }

    /// Whether mbm's engine steps the tuple in place of the runtime's pallet.
    ///
    /// The pallet has one budget. In a `try-runtime` build it also runs checks inside blocks.
    pub(super) fn drives_tuple(&self, request: Request) -> bool {
        cfg!(feature = "try-runtime")
            || request.step_budget.is_some()
            || request.hold_migration.is_some()
    }

    pub(super) fn build_without_executive(
        &self,
        single_block: fn() -> FrameWeight,
        session: &mut Session,
        request: Request,
    ) -> Result<Built, Fault> {
        let (host, mut built) = (&mut self.host(session), Built::default());
        let parent = host.run(|| {
            [EVENTS_KEY, EVENT_COUNT_KEY, WEIGHT_KEY].iter().for_each(|key| unhashed::kill(key));
            block_number()
        });
        if host.run(|| self.is_due()) {
            let weight = host.run_as(Actor::SingleBlockMigration(0), single_block);
            host.run_as(Actor::Engine, || {
                charge(from_frame(weight));
                unhashed::put(
                    &LAST_UPGRADE_KEY,
                    &LastRuntimeUpgradeInfo::from(self.facts.version.clone()),
                );
                let report =
                    self.with_engine(|engine| engine.onboard(&mut Ambient::default(), parent))?;
                self.settle(report, &mut built);
                Ok::<_, Fault>(())
            })?;
        }
        built.number = parent.saturating_add(1);
        built.paused = host.run(|| {
            unhashed::put(&NUMBER_KEY, &built.number);
            self.with_engine(|engine| engine.ongoing(&mut Ambient::default()))
        })?;
        self.step_with_own_engine(host, request, &mut built)?;
        built.declared = host.run(block_weight);
        Ok(built)
    }

    fn step_with_own_engine(
        &self,
        host: &mut Host,
        request: Request,
        built: &mut Built,
    ) -> Result<(), Fault> {
        host.run_as(Actor::Engine, || {
            let (now, budget) = (block_number(), request.step_budget.unwrap_or(Weight::MAX));
            let report = self.with_engine(|engine| {
                engine.holding(request.hold_migration).step(&mut Ambient::default(), now, budget)
            })?;
            self.settle(report, built);
            Ok(())
        })
    }

    /// Does with a report of mbm's engine what the pallet would.
    fn settle(&self, report: Report, built: &mut Built) {
        charge(report.weight);
        for (index, event) in self
            .facts
            .engine
            .1
            .into_iter()
            .flat_map(|index| report.engine_events().map(move |event| (index, event)))
        {
            let no_topics = Compact(0u32);
            sp_io::storage::append(
                &EVENTS_KEY,
                (Phase::Initialization, index, event, no_topics).encode(),
            );
            unhashed::put(
                &EVENT_COUNT_KEY,
                &(unhashed::get_or_default::<u32>(&EVENT_COUNT_KEY) + 1),
            );
        }
        built.steps.extend(report.steps.into_iter().map(Step::from));
        built.failure = built.failure.take().or(report.failure.map(Into::into));
    }

    /// The pallet reports one weight for the block. What its own work leaves goes to the last step.
    fn step_with_pallet(&self, host: &mut Host, calls: Calls, built: &mut Built) {
        let (idle, attempt) = *self.overhead.get_or_init(|| self.measure_overhead(calls));
        let before = host.run(block_weight);
        host.run_as(Actor::Engine, calls.inherents_applied);
        let (after, has_ended) = host.run_as(Actor::System, || {
            (block_weight(), !unhashed::exists(self.config.cursor().raw_key()))
        });
        let overhead = idle.plus(attempt.times(host.attribution.lookups + u64::from(has_ended)));
        built.steps = host.attribution.stepped.iter().map(|&index| Step::new(index)).collect();
        if let Some(last) = built.steps.last_mut() {
            last.weight = after.minus(before).minus(overhead);
        }
    }

    /// The weights of a block with no step and of one attempt, from running the pallet on nothing.
    fn measure_overhead(&self, calls: Calls) -> (Weight, Weight) {
        let past_the_end =
            ActiveCursor { index: self.migrations.len() as u32, inner_cursor: None, started_at: 0 };
        let [idle, completing] = [Cursor::Stuck, Cursor::Active(past_the_end)].map(|cursor| {
            self.on_empty_state(|| {
                unhashed::put(self.config.cursor().raw_key(), &cursor);
                (calls.step)()
            })
        });
        (idle, completing.minus(idle))
    }

    fn failure_in_events(&self, host: &mut Host) -> Option<Failure> {
        let events = self.facts.schema.events(&host.run(|| unhashed::get_raw(&EVENTS_KEY))?);
        let find = |name: &str| {
            events
                .iter()
                .find(|event| event["pallet"] == *self.facts.engine.0 && event["name"] == *name)
        };
        find("UpgradeFailed")?;
        let failed = find("MigrationFailed").and_then(|event| {
            Some((self.migrations.get(event["index"].as_u64()? as usize)?, event["took"].as_u64()?))
        });
        let Some((migration, took)) = failed else {
            let message =
                "no step is to blame, as happens when a release starts while a cursor exists";
            return Some(Failure::new(Cause::Error, message));
        };
        let (cause, reason) =
            match migration.max_steps().filter(|max_steps| took > u64::from(*max_steps)) {
                Some(max_steps) => {
                    (Cause::TimedOut, format!("it has outlasted its `max_steps` of {max_steps}"))
                }
                None => (
                    Cause::Error,
                    "its step returned an error, of which FRAME keeps no cause".into(),
                ),
            };
        let mut failure =
            Failure::new(cause, format!("migration `{}` failed: {reason}", Label(&migration.id())));
        failure.key = host.attribution.last_key.take().filter(|_| cause == Cause::Error);
        failure.migration = Some(migration.id());
        Some(failure)
    }
}

fn charge(weight: Weight) {
    let mut spent = unhashed::get_or_default::<PerDispatchClass<FrameWeight>>(&WEIGHT_KEY);
    spent.accrue(to_frame(weight), DispatchClass::Mandatory);
    unhashed::put(&WEIGHT_KEY, &spent);
}

fn apply(host: &mut Host, calls: Calls, extrinsic: &[u8], position: usize) -> Admission {
    host.attribution.enter(Actor::Transaction(position as u32));
    host.start(TransactionType::Host);
    let outcome = host.run(|| (calls.apply)(extrinsic));
    let ending = if outcome.is_ok() { Ending::Commit } else { Ending::Discard };
    host.end(TransactionType::Host, ending).expect("it was just started");
    match outcome {
        Ok(Ok(())) => Admission::Succeeded,
        Ok(Err(DispatchError::Module(ModuleError { index, error: [error, ..], .. }))) => {
            Admission::Failed(Refusal::Pallet { index, error })
        }
        Ok(Err(error)) => Admission::Failed(Refusal::Other(format!("{error:?}"))),
        Err(invalid) if invalid.exhausted_resources() => {
            Admission::Closed(Refusal::Other(invalid.to_string()))
        }
        Err(invalid) => Admission::Dropped(Refusal::Other(invalid.to_string())),
    }
}

pub(super) fn last_upgrade() -> Option<LastRuntimeUpgradeInfo> {
    LastRuntimeUpgradeInfo::decode(&mut &unhashed::get_raw(&LAST_UPGRADE_KEY)?[..]).ok()
}
