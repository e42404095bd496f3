//! Steps a runtime's migrations with mbm's engine, in the place of the runtime's pallet.
//!
//! The pallet has one budget, and cannot hold a migration back. mbm's engine can, and it stores the
//! same bytes, events and weight. `Upgrade::migrations_only` has no executive, so all of its blocks
//! are built here.

use super::Upgrade;
use crate::{Ambient, from_frame, to_frame};
use codec::{Compact, Encode};
use frame_support::dispatch::{DispatchClass, PerDispatchClass};
use frame_support::storage::unhashed;
use frame_support::weights::Weight as FrameWeight;
use frame_system::Phase;
use mbm_chain::system::keys;
use mbm_chain::{BlockInput, Built, Fault, StepCost};
use mbm_migrations::{MultiStepMigrator, Report};
use mbm_primitives::storage::Actor;
use mbm_primitives::{BlockNumber, Weight};
use mbm_simulator::state::Session;

/// Whether mbm's engine must step in the pallet's place. The pallet cannot obey `step_budget` or
/// `hold_migration`, and in a `try-runtime` build it would run checks inside measured blocks.
pub fn is_needed(input: &BlockInput) -> bool {
    cfg!(feature = "try-runtime") || input.step_budget.is_some() || input.hold_migration.is_some()
}

fn block_number() -> BlockNumber {
    unhashed::get_or_default(&keys::NUMBER)
}

fn block_weight() -> PerDispatchClass<FrameWeight> {
    unhashed::get_or_default(&keys::BLOCK_WEIGHT)
}

fn charge(weight: Weight) {
    let mut spent = block_weight();
    spent.accrue(to_frame(weight), DispatchClass::Mandatory);
    unhashed::put(&keys::BLOCK_WEIGHT, &spent);
}

impl Upgrade {
    /// Steps the migrations with mbm's engine, and stores the weight and the events. Call it inside
    /// `Environment::run`, which gives it storage.
    pub(super) fn step_own_engine(&self, input: &BlockInput) -> Result<Report, Fault> {
        let (now, budget) = (block_number(), input.step_budget.unwrap_or(Weight::MAX));
        let report = self.with_engine(|engine| {
            engine.holding(input.hold_migration).step(&mut Ambient::default(), now, budget)
        })?;
        self.register(&report);
        Ok(report)
    }

    /// Stores the weight and the events of `report`, as the pallet and the executive would.
    fn register(&self, report: &Report) {
        charge(report.weight);
        let Some(index) = self.facts.engine_index else { return };
        for event in report.engine_events() {
            let no_topics = Compact(0u32);
            let record = (Phase::Initialization, index, event, no_topics);
            sp_io::storage::append(&keys::EVENTS, record.encode());
            let count = unhashed::get_or_default::<u32>(&keys::EVENT_COUNT);
            unhashed::put(&keys::EVENT_COUNT, &(count + 1));
        }
    }

    pub(super) fn build_without_executive(
        &self,
        single_block: fn() -> FrameWeight,
        session: &mut Session,
        input: &BlockInput,
    ) -> Result<Built, Fault> {
        let is_first = self.driver().is_due(session)?;
        let (host, mut environment) = (&mut self.driver().host(session), self.environment());
        let mut built = Built::default();
        let parent = environment.run(host, || {
            [keys::EVENTS, keys::EVENT_COUNT, keys::BLOCK_WEIGHT]
                .iter()
                .for_each(|key| unhashed::kill(key));
            block_number()
        });
        if is_first {
            host.enter(Actor::SingleBlockMigration(0));
            let weight = from_frame(environment.run(host, single_block));
            built.single_block_proof = Some(weight.proof_size);
            host.enter(Actor::System);
            built.failure = environment.run(host, || {
                charge(weight);
                unhashed::put(&keys::LAST_UPGRADE, &self.facts.version);
                let report =
                    self.with_engine(|engine| engine.onboard(&mut Ambient::default(), parent))?;
                self.register(&report);
                Ok::<_, Fault>(report.failure.map(Into::into))
            })?;
        }
        built.number = parent.saturating_add(1);
        built.paused = environment.run(host, || {
            unhashed::put(&keys::NUMBER, &built.number);
            self.with_engine(|engine| engine.ongoing(&mut Ambient::default()))
        })?;
        host.enter(Actor::Engine);
        let report = environment.run(host, || self.step_own_engine(input))?;
        built.steps = report.steps.into_iter().map(StepCost::from).collect();
        built.failure = built.failure.take().or(report.failure.map(Into::into));
        built.observed = host.observed().into();
        built.declared = from_frame(environment.run(host, block_weight).total());
        Ok(built)
    }
}
