//! The check `plan`: the list of migrations, against the state that it will meet.
//!
//! It needs no block. For a runtime that cannot plan ahead, it takes the migrations that the
//! rehearsal observed.

use super::Check;
use crate::experiment::{Experiment, force_step};
use crate::findings::{Findings, Place};
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_chain::accesses::Author;
use mbm_chain::{Ability, Objection, Position, integrity_of};
use mbm_primitives::storage::Actor;
use mbm_text::hex;

unit! {
    /// The code's version and its list of migrations fit the chain.
    Plan "plan" on Blocks by |_| Afterwards(check);

    Unfit "unfit" Error
        "Correct the release. No state can make it work.",
    Refused "refused" Error
        "Add the missing migration, or put the migrations in the order of their versions.",
    CursorExists "cursor-exists" Error
        "Let the last upgrade finish, or have governance clear its cursor, before this one.",
    AlreadyStarted "already-started" Error
        "Check on a state from before the upgrade.",
    OtherName "other-spec-name" Error
        "Give the runtime of this chain, or keep its `spec_name`.",
    VersionNotRaised "spec-version-not-raised" Error
        "Raise `spec_version`. Without that, no migration starts either.",
    CodeTooLarge "code-too-large" Error
        "Give the compressed runtime, `*.compact.compressed.wasm`. If this is that, make it smaller.",
    NewerWasm "newer-wasm" Error
        "Build for `wasm32v1-none`, as substrate-wasm-builder does, unless all nodes and validators have that feature on.",
    AlreadyHistoric "already-historic" Warning
        "If it has new work to do, give it a new id. Where the id is fixed, as that of the stock `ResetPallet` is, have governance call `clear_historic` before the upgrade. Otherwise remove it.",
    HistoricAndDone "already-historic" Note
        "Nothing. It can be taken off the list.",
    NoDeadline "no-deadline" Note
        "Set `max_steps`, so that a migration which never ends fails instead.",
}

fn check(Evidence { seen, .. }: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    let (producer, nowhere) = (&seen.start.producer, Place::default());
    if let Err(fault) = integrity_of(seen.start.upgrade.target()) {
        findings.add(Kind::Unfit, nowhere, || fault.to_string());
    }
    for objection in &seen.start.enacted.enactment.objections {
        let kind = match objection {
            Objection::OtherName { .. } => Kind::OtherName,
            Objection::VersionNotRaised { .. } => Kind::VersionNotRaised,
            Objection::TooLarge { .. } => Kind::CodeTooLarge,
            Objection::NewerWasm(_) => Kind::NewerWasm,
            Objection::Loading(_) | Objection::Refused(_) => continue,
        };
        findings.add(kind, nowhere, || objection.to_string());
    }
    if !seen.start.is_yet_to_start() {
        findings.add(Kind::AlreadyStarted, nowhere, || {
            "the upgrade has already started on this state".into()
        });
        return Ok(());
    }
    // The lane takes a release that arrives after a failure for its correction.
    let is_correction = seen.description.has_lane && producer.position() == Position::Stuck;
    if producer.position() != Position::Idle && !is_correction {
        let message =
            "the state has a cursor from an earlier upgrade, so this one fails as it arrives";
        findings
            .add(Kind::CursorExists, nowhere.at(None, &producer.engine.cursor), || message.into());
    }
    if let Err(fault) = seen.start.ask_for_lineup() {
        findings.add(Kind::Refused, nowhere, || fault.to_string());
    }
    let knows_deadlines = seen.needs(Ability::PlanAhead).is_ok();
    if !knows_deadlines {
        let gap = "the ids and the deadlines of migrations, and any that no block came to, as the runtime does not list them";
        findings.leave_out(Check::Plan, [gap]);
    }
    for (index, planned) in (0..).zip(&seen.start.lineup.stepped) {
        let place = Place::by(Author::Stepped(index));
        if producer.is_historic(&planned.id) {
            let (kind, aside) = match has_nothing_to_do(seen, index, &planned.id) {
                true => (Kind::HistoricAndDone, "run again, it would write nothing".into()),
                false => (
                    Kind::AlreadyHistoric,
                    format!("`clear_historic` takes that id as {}", hex(&planned.id)),
                ),
            };
            findings.add(kind, place, || {
                format!("its id is in the historic set, so it is skipped; {aside}")
            });
        } else if planned.max_steps.is_none() && knows_deadlines {
            findings.add(Kind::NoDeadline, place, || {
                "it has no `max_steps`, so it could pause the chain for ever".into()
            });
        }
    }
    Ok(())
}

/// Releases often keep a finished migration on their list. That matters only if it has work left.
fn has_nothing_to_do(seen: &Experiment, index: u32, id: &[u8]) -> bool {
    seen.is_complete() && {
        let (accesses, has_completed) = force_step(seen, index, id);
        let mut own = accesses.touches().filter(|touch| touch.actor == Actor::Migration(index));
        has_completed && !own.any(|touch| touch.is_lasting_write())
    }
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let migration = ByHand { max_steps: None, ..ByHand::sound() };
    (Gallery::widened_by(move || migration).release(), Kind::NoDeadline)
}
