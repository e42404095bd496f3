//! The upgrade again, with blocks that end elsewhere. One other budget is tried, not every one.

use super::findings::{Findings, Place};
use super::invariants::Witnesses;
use super::{Kind, Rehearsal, Skipped};
use crate::node::journal::{Area, Author};
use crate::runtime::{Cause, Failure};
use crate::summary::Summary;
use crate::{Position, Run};
use mbm_state::{Joined, State};

/// The second run's share of the service weight. It is no simple fraction, so few boundaries recur.
const BUDGET_PERCENT: u8 = 61;

/// A run in which no two migrations share a block, so that their checks can run between them.
pub struct SecondRun {
    pub end: Result<State, Failure>,
    pub witnesses: Witnesses,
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
            run_deadline(seen, index).is_none_or(|max_steps| u64::from(max_steps) >= 2 * blocks + 2)
        };
        run.node.hold_migration = Some(0);
        while run.outcome().is_none()
            && (seen.is_complete() || run.node.height <= 2 * seen.blocks().len() as u32)
        {
            if let (Position::Running(index), true) = (run.node.position(), run.node.has_started())
            {
                witnesses.arrive_at(index, &run.node, seen);
                let is_starved = run.blocks().last().is_some_and(|block| !block.made_progress);
                let lower = seen.description.service_weight.percent(BUDGET_PERCENT);
                run.node.step_budget = (has_headroom(index) && !is_starved).then_some(lower);
                run.node.hold_migration = Some(index + 1);
            }
            run.advance(None);
        }
        Self { end: run.failure().cloned().map_or(Ok(run.node.state), Err), witnesses }
    }
}

fn run_deadline(seen: &Rehearsal, index: u32) -> Option<u32> {
    seen.start.plan.stepped.get(index as usize)?.max_steps
}

pub fn check(seen: &Rehearsal, second: &SecondRun, findings: &mut Findings) -> Result<(), Skipped> {
    let first = seen.migrated()?;
    if seen.start.plan.stepped.is_empty() {
        return Err("the upgrade has no stepped migration");
    }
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
                format!("this entry ends up differently under {BUDGET_PERCENT}% of the budget")
            });
        }
    }
    Ok(())
}
