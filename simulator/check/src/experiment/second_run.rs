//! A second run of the upgrade, in which each migration has a lower budget and blocks of its own.

use super::Experiment;
use super::witnesses::Witnesses;
use mbm_chain::accesses::Author;
use mbm_chain::summary::Summary;
use mbm_chain::{Ability, Position, Producer, Run, UpgradeFailure};
use mbm_primitives::Weight;
use mbm_primitives::storage::is_version_key;
use mbm_state::{Change, State};
use std::collections::BTreeSet;
use xxhash_rust::xxh3::xxh3_128;

/// A migration's budget in the second run, as a percentage of what its fullest step used in the
/// first. It is not a simple fraction, so that few blocks end at the same cursor in both runs.
pub const BUDGET_PERCENT: u8 = 61;

/// How much the budget grows after a block in which nothing fitted.
const GROWTH: u64 = 4;

/// A run in which no two migrations share a block, so that their checks can run between them.
pub struct SecondRun {
    pub end: Result<State, UpgradeFailure>,
    pub witnesses: Witnesses,
    /// The migrations that went on from a cursor.
    pub resumed: BTreeSet<u32>,
    /// Those of them whose blocks ended elsewhere than in the first run.
    pub varied: BTreeSet<u32>,
}

/// The places at which blocks ended: each a migration, an inner cursor, and how often it was met.
///
/// A migration that removes entries as it goes can keep the same cursor in every block. Only the
/// count then shows that the two runs ended their blocks at different entries.
#[derive(Default)]
pub struct Boundaries(hashbrown::HashMap<(u32, u128), u32>);

impl Boundaries {
    /// Notes where `producer` stands, and returns that place if it is inside a migration.
    pub fn insert(&mut self, producer: &Producer) -> Option<(u32, u128)> {
        let cursor = producer.active_cursor()?;
        let place = (cursor.index, xxh3_128(&cursor.inner_cursor?));
        *self.0.entry(place).or_default() += 1;
        Some(place)
    }

    fn count(&self, place: (u32, u128)) -> u32 {
        self.0.get(&place).copied().unwrap_or(0)
    }
}

impl SecondRun {
    pub fn of(mut run: Run, seen: &Experiment) -> Self {
        let mut witnesses = Witnesses::starting_on(&run.producer, seen);
        run.producer.settings.tx_per_block = 0;
        run.max_blocks = run.max_blocks.saturating_mul(2);
        // A lower budget would make a migration with little headroom time out.
        let spans = Summary::of(&seen.run).migrations;
        let has_headroom = |index: u32| {
            let blocks =
                spans.iter().find(|span| span.index == index).map_or(0, |span| span.blocks());
            seen.deadline(index).is_none_or(|max_steps| u64::from(max_steps) >= 2 * blocks + 2)
        };
        // The budget is a share of what a migration used, and not of what it was offered. That way a
        // migration which fitted one block is split up too.
        let lower = |index: u32| {
            let steps = seen
                .blocks()
                .iter()
                .flat_map(|block| &block.built.steps)
                .filter(|step| step.index == index);
            let fullest = steps.fold(Weight::ZERO, |fullest, step| fullest.max(step.weight));
            fullest.percent(BUDGET_PERCENT)
        };
        // A block in which nothing was converted does not make a new boundary.
        let is_converted = |change: &Change| {
            let author = seen.sweeps.history(change.child.as_deref(), &change.key).written;
            matches!(author, Some((Author::Stepped(_), _))) && !is_version_key(&change.key)
        };
        let mut has_converted = false;
        let (mut budget, mut boundaries) = (None::<(u32, Weight)>, Boundaries::default());
        let (mut resumed, mut varied) = (BTreeSet::new(), BTreeSet::new());
        let [can_hold, can_lower] =
            [Ability::HoldMigration, Ability::ChangeBudget].map(|it| seen.description.has(it));
        run.producer.hold_migration = can_hold.then_some(0);
        while run.outcome().is_none()
            && (can_hold || can_lower)
            && (seen.is_complete() || run.producer.height <= 2 * seen.blocks().len() as u32)
        {
            if let (Position::Running(index), true) =
                (run.producer.position(), run.producer.has_started())
            {
                if can_hold {
                    witnesses.arrive_at(index, &run.producer, seen);
                }
                let is_starved = run.blocks().last().is_some_and(|block| !block.made_progress);
                let share = match budget.filter(|(last, _)| *last == index) {
                    Some((_, share)) if is_starved => share.max(Weight::KEY_READ).times(GROWTH),
                    Some((_, share)) => share,
                    None => lower(index),
                };
                budget = Some((index, share));
                run.producer.step_budget = (can_lower && has_headroom(index))
                    .then(|| seen.description.engine_overhead.plus(share));
                if has_converted && let Some(place) = boundaries.insert(&run.producer) {
                    resumed.insert(index);
                    let is_new = boundaries.count(place) > seen.boundaries.count(place);
                    varied.extend((is_new && run.producer.step_budget.is_some()).then_some(index));
                }
                run.producer.hold_migration = can_hold.then_some(index + 1);
            }
            has_converted =
                run.advance(None).is_some_and(|it| it.commit.changes.iter().any(is_converted));
        }
        Self {
            end: run.failure().cloned().map_or(Ok(run.producer.chain.into_state()), Err),
            witnesses,
            resumed,
            varied,
        }
    }
}
