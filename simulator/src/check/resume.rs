//! The upgrade again, with blocks that end elsewhere. One other budget is tried, not every one.

use super::findings::{Findings, Place};
use super::invariants::Witnesses;
use super::{Kind, Rehearsal, Skipped};
use crate::node::journal::{Area, Author};
use crate::runtime::{Cause, Failure};
use crate::summary::Summary;
use crate::{Position, Run};
use mbm_primitives::Weight;
use mbm_state::{Joined, State};

/// The second run's share of a migration's fullest step. It is no simple fraction, so few boundaries recur.
const BUDGET_PERCENT: u8 = 61;

/// How much the budget grows after a block in which nothing fitted.
const GROWTH: u64 = 4;

/// A run in which no two migrations share a block, so that their checks can run between them.
pub struct SecondRun {
    pub end: Result<State, Failure>,
    pub witnesses: Witnesses,
    /// Whether any migration went on from a cursor.
    has_resumed: bool,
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
        // It goes by what a migration used, and not by what it was offered, so a small state is cut up too.
        let lower = |index: u32| {
            let steps = seen
                .blocks()
                .iter()
                .flat_map(|block| &block.built.steps)
                .filter(|step| step.index == index);
            let fullest = steps.fold(Weight::ZERO, |fullest, step| fullest.max(step.weight));
            fullest.percent(BUDGET_PERCENT)
        };
        let (mut budget, mut has_resumed) = (None::<(u32, Weight)>, false);
        run.node.hold_migration = Some(0);
        while run.outcome().is_none()
            && (seen.is_complete() || run.node.height <= 2 * seen.blocks().len() as u32)
        {
            if let (Position::Running(index), true) = (run.node.position(), run.node.has_started())
            {
                witnesses.arrive_at(index, &run.node, seen);
                let is_starved = run.blocks().last().is_some_and(|block| !block.made_progress);
                let share = match budget.filter(|(last, _)| *last == index) {
                    Some((_, share)) if is_starved => share.max(Weight::KEY_READ).times(GROWTH),
                    Some((_, share)) => share,
                    None => lower(index),
                };
                budget = Some((index, share));
                run.node.step_budget =
                    has_headroom(index).then(|| seen.description.engine_overhead.plus(share));
                has_resumed |=
                    run.node.active_cursor().is_some_and(|cursor| cursor.inner_cursor.is_some());
                run.node.hold_migration = Some(index + 1);
            }
            run.advance(None);
        }
        Self { end: run.failure().cloned().map_or(Ok(run.node.state), Err), witnesses, has_resumed }
    }
}

pub fn check(seen: &Rehearsal, second: &SecondRun, findings: &mut Findings) -> Result<(), Skipped> {
    let first = seen.migrated()?;
    if seen.start.plan.stepped.is_empty() {
        return Err("the upgrade has no stepped migration");
    }
    let has_resumed = second.has_resumed;
    let second = match &second.end {
        Ok(state) => state,
        Err(failure) if failure.cause == Cause::TimedOut => {
            return Err("a deadline leaves no room for other block boundaries");
        }
        Err(failure) => {
            let place = seen.place_of(failure);
            findings.add(Kind::BudgetDependent, place, || {
                format!("under another budget, {}", failure.message)
            });
            return Ok(());
        }
    };
    for Joined { child, key, .. } in first.join(second).filter(|joined| joined.own != joined.other)
    {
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
    has_resumed.then_some(()).ok_or("no migration had to go on from a cursor; try a larger state")
}
