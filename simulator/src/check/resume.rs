//! The check `resume`: the upgrade must give the same result when its blocks end elsewhere.
//!
//! A second run gives each migration a lower budget. One other budget is tried, and not every one.
//! `invariants` runs the authors' checks between the migrations of that same run.

use super::findings::{Findings, Place};
use super::invariants::Witnesses;
use super::{Check, Kind, Rehearsal, Skipped};
use crate::chain::accesses::{Area, Author};
use crate::chain::summary::Summary;
use crate::chain::{Node, Position, Run};
use crate::runtime::{Ability, Cause, Failure};
use mbm_primitives::Weight;
use mbm_primitives::storage::is_version_key;
use mbm_state::{Change, Joined, State};
use std::collections::BTreeSet;
use xxhash_rust::xxh3::xxh3_128;

/// A migration's budget in the second run, as a percentage of what its fullest step used in the
/// first. It is not a simple fraction, so that few blocks end at the same cursor in both runs.
const BUDGET_PERCENT: u8 = 61;

/// How much the budget grows after a block in which nothing fitted.
const GROWTH: u64 = 4;

/// A run in which no two migrations share a block, so that their checks can run between them.
pub struct SecondRun {
    pub end: Result<State, Failure>,
    pub witnesses: Witnesses,
    /// The migrations that went on from a cursor.
    resumed: BTreeSet<u32>,
    /// Those of them whose blocks ended elsewhere than in the first run.
    varied: BTreeSet<u32>,
}

/// The places at which blocks ended: each a migration, an inner cursor, and how often it was met.
///
/// A migration that removes entries as it goes can keep the same cursor in every block. Only the
/// count then shows that the two runs ended their blocks at different entries.
#[derive(Default)]
pub struct Boundaries(foldhash::HashMap<(u32, u128), u32>);

impl Boundaries {
    /// Notes where `node` stands, and returns that place if it is inside a migration.
    pub fn insert(&mut self, node: &Node) -> Option<(u32, u128)> {
        let cursor = node.active_cursor()?;
        let place = (cursor.index, xxh3_128(&cursor.inner_cursor?));
        *self.0.entry(place).or_default() += 1;
        Some(place)
    }

    fn count(&self, place: (u32, u128)) -> u32 {
        self.0.get(&place).copied().unwrap_or(0)
    }
}

impl SecondRun {
    pub fn of(mut run: Run, seen: &Rehearsal) -> Self {
        let mut witnesses = Witnesses::starting_on(&run.node, seen);
        run.node.settings.tx_per_block = 0;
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
        run.node.hold_migration = can_hold.then_some(0);
        while run.outcome().is_none()
            && (can_hold || can_lower)
            && (seen.is_complete() || run.node.height <= 2 * seen.blocks().len() as u32)
        {
            if let (Position::Running(index), true) = (run.node.position(), run.node.has_started())
            {
                if can_hold {
                    witnesses.arrive_at(index, &run.node, seen);
                }
                let is_starved = run.blocks().last().is_some_and(|block| !block.made_progress);
                let share = match budget.filter(|(last, _)| *last == index) {
                    Some((_, share)) if is_starved => share.max(Weight::KEY_READ).times(GROWTH),
                    Some((_, share)) => share,
                    None => lower(index),
                };
                budget = Some((index, share));
                run.node.step_budget = (can_lower && has_headroom(index))
                    .then(|| seen.description.engine_overhead.plus(share));
                if has_converted && let Some(place) = boundaries.insert(&run.node) {
                    resumed.insert(index);
                    let is_new = boundaries.count(place) > seen.boundaries.count(place);
                    varied.extend((is_new && run.node.step_budget.is_some()).then_some(index));
                }
                run.node.hold_migration = can_hold.then_some(index + 1);
            }
            has_converted =
                run.advance(None).is_some_and(|it| it.commit.changes.iter().any(is_converted));
        }
        Self {
            end: run.failure().cloned().map_or(Ok(run.node.state), Err),
            witnesses,
            resumed,
            varied,
        }
    }
}

pub fn check(seen: &Rehearsal, second: &SecondRun, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs(Ability::ChangeBudget)?;
    let first = seen.migrated()?;
    if seen.start.plan.stepped.is_empty() {
        return Err("the upgrade has no stepped migration".into());
    }
    let SecondRun { resumed, varied, .. } = second;
    let second = match &second.end {
        Ok(state) => state,
        Err(failure) if failure.cause == Cause::TimedOut => {
            return Err("a deadline leaves no room for other block boundaries".into());
        }
        Err(failure) => {
            let place = seen.place_of(failure);
            findings.add(Kind::BudgetDependent, place, || {
                format!("under another budget, {}", failure.message)
            });
            return Ok(());
        }
    };
    for Joined { child, key, .. } in first.differences(second) {
        let (area, history) = (Area::of(child, key), seen.sweeps.history(child, key));
        let mut writers = seen
            .sweeps
            .written
            .iter()
            .filter(|(_, areas)| areas.contains(&area))
            .map(|(author, _)| *author);
        let is_excused = |author| matches!(author, Author::Stepped(index) if seen.start.plan.stepped.get(index as usize).is_some_and(|it| it.declarations.depends_on_block));
        if history.is_written_by_others || writers.clone().any(is_excused) {
            continue;
        }
        if let Some(author) = history.written.map(|(author, _)| author).or(writers.next_back()) {
            let place =
                Place { block: history.written.map(|(_, block)| block), ..Place::by(author) }
                    .at(child, key);
            findings.add(Kind::BudgetDependent, place, || {
                format!("this entry ends up differently under {BUDGET_PERCENT}% of the weight that its steps used")
            });
        }
    }
    let unvaried: Vec<_> = resumed
        .difference(varied)
        .map(|index| format!("`{}`", seen.run.migration_name(*index)))
        .collect();
    match (resumed.is_empty(), varied.is_empty()) {
        (true, _) => {
            return Err("no migration had to go on from a cursor; try a larger state".into());
        }
        (_, true) => {
            return Err(
                "no block ended elsewhere: a deadline forbids a lower budget, or steps ignore it"
                    .into(),
            );
        }
        _ if unvaried.is_empty() => {}
        _ => {
            let caveat =
                format!("but not for {}, whose blocks ended as before", unvaried.join(", "));
            findings.caveats.insert(Check::Resume, caveat);
        }
    }
    Ok(())
}
