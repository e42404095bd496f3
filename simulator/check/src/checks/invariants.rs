//! The check `invariants`: the checks that the authors wrote, each on the state just before or just
//! after its migration.
//!
//! They run on sessions that are thrown away, between the migrations of the second run. A
//! check counts only if it looks at data: the default ones, which do nothing, cannot make this
//! pass.

use super::Check;
use crate::experiment::{CheckRun, Experiment, SecondRun, run_checks};
use crate::findings::{Findings, Place};
use crate::unit::{OnSecondRun, Skipped, unit};
use mbm_chain::{Ability, Checks, Inconclusive};
use mbm_state::Change;

unit! {
    /// The authors' own checks hold.
    Invariants "invariants" on Blocks by |_| OnSecondRun(check);

    Violated "violated" Error
        "Correct the migration, or the check.",
    CheckWrites "check-writes" Error
        "Remove the write. Checks do not run on a chain.",
}

fn check(seen: &Experiment, second: &SecondRun, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs(Ability::Checks)?;
    seen.needs_blocks()?;
    let (witnesses, mut last) = (&second.witnesses, Vec::new());
    if seen.is_complete() {
        if !witnesses.deferred.is_empty() {
            let checks = Checks::Deferred(&witnesses.deferred);
            last.push(run_checks(&seen.ended, checks, None, "a check after the upgrade"));
        }
        last.push(run_checks(&seen.ended, Checks::State, None, "the check of the whole state"));
    }
    let runs = || witnesses.runs.iter().chain(&last);
    for CheckRun { author, when, block, result, logged, write, .. } in runs() {
        let place = Place { author: *author, ..Place::default() }.in_block(*block);
        if let Some(fault) = result.as_ref().err().filter(|it| !it.is::<Inconclusive>()) {
            let key = fault.downcast_ref::<mbm_primitives::Error>().and_then(|error| error.key());
            // FRAME's tuples log their members' errors, and return only a hint to see the log.
            let logged = logged.as_ref().filter(|_| !seen.description.has(Ability::FailureCauses));
            let log = logged.map(|lines| format!("; it logged: {lines}")).unwrap_or_default();
            let place = Place { key, ..place };
            findings.add(Kind::Violated, place, || format!("{when} failed: {fault}{log}"));
        }
        if let Some(Change { child, key, .. }) = write {
            findings.add(Kind::CheckWrites, place.at(child.as_deref(), key), || {
                format!("{when} wrote to storage")
            });
        }
    }
    seen.migrated()?;
    if let Some(limit) =
        runs().find_map(|run| run.result.as_ref().err()?.downcast_ref::<Inconclusive>())
    {
        return Err(limit.to_string().into());
    }
    if !runs().any(|run| run.has_read_data) {
        return Err("no check that the authors wrote looks at any data".into());
    }
    let left_out = [
        (Ability::PalletChecks, "the pallets' own checks, such as `try_state`"),
        (Ability::HoldMigration, "the checks of stepped migrations"),
    ];
    // A blob runs the checks of stepped migrations within their steps.
    let gaps = left_out
        .into_iter()
        .filter(|_| seen.description.has(Ability::ChecksApart))
        .filter_map(|(ability, gap)| Some(format!("{gap}, as {}", seen.needs(ability).err()?)));
    findings.leave_out(Check::Invariants, gaps);
    let has_completed = second.end.is_ok();
    has_completed.then_some(()).ok_or("the run that keeps migrations apart did not complete".into())
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let checked =
        || mbm_migrations::invariants::Checked::new(widen()).equal_counts(OLD.item(), FEE.item());
    (Gallery::widened_by(checked).release(), Kind::Violated)
}
