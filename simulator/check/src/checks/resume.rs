//! The check `resume`: the upgrade must give the same result when its blocks end elsewhere.
//!
//! A second run gives each migration a lower budget. One other budget is tried, and not every one.
//! `invariants` runs the authors' checks between the migrations of that same run.

use super::Check;
use crate::experiment::BUDGET_PERCENT;
use crate::experiment::{Experiment, SecondRun};
use crate::findings::{Findings, Place};
use crate::unit::{OnSecondRun, Skipped, unit};
use mbm_chain::accesses::{Area, Author};
use mbm_chain::{Ability, Cause};
use mbm_state::Joined;

unit! {
    /// The result is the same wherever blocks end.
    Resume "resume" on Blocks by |_| OnSecondRun(check);

    BudgetDependent "depends-on-budget" Error
        "Keep all progress in the cursor or in storage. If the block matters, declare that.",
}

fn check(seen: &Experiment, second: &SecondRun, findings: &mut Findings) -> Result<(), Skipped> {
    let has_steps = !seen.start.lineup.stepped.is_empty();
    if let Err(reason) = seen.needs(Ability::ChangeBudget) {
        let gap =
            format!("whether a migration's result depends on where its blocks end, as {reason}");
        findings.leave_out(Check::Resume, has_steps.then_some(gap));
        return Err(findings.pass_over(Check::Resume, reason));
    }
    let first = seen.migrated()?;
    if !has_steps {
        return Err(findings.pass_over(Check::Resume, "the upgrade has no stepped migration"));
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
        let is_excused = |author| matches!(author, Author::Stepped(index) if seen.start.lineup.stepped.get(index as usize).is_some_and(|it| it.declarations.depends_on_block));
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
            let names = unvaried.join(", ");
            findings.leave_out(
                Check::Resume,
                [format!("other ends of blocks for {names}, whose blocks ended as before")],
            );
        }
    }
    Ok(())
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let stamp = || {
        mbm_migrations::shapes::translate("stamp", OLD, NEW, |(edition, _), cx| {
            Ok((edition, cx.block().into()))
        })
    };
    (Gallery::widened_by(stamp).release(), Kind::BudgetDependent)
}
