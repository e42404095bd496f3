//! The check `plan`: the list of migrations, against the state that it will meet.
//!
//! It needs no block. For a runtime that cannot plan ahead, it takes the migrations that the
//! rehearsal observed.

use super::claims::force_step;
use super::findings::{Findings, Place};
use super::{Check, Kind, Rehearsal, Skipped};
use crate::chain::Position;
use crate::chain::accesses::Author;
use crate::runtime::{Ability, Objection};
use crate::text::hex;
use mbm_primitives::storage::Actor;

pub fn check(seen: &Rehearsal, findings: &mut Findings) -> Result<(), Skipped> {
    let (node, nowhere) = (&seen.start.node, Place::default());
    if let Err(fault) = node.ask(|_| node.runtime.integrity_check()) {
        findings.add(Kind::Unfit, nowhere, || fault.to_string());
    }
    for objection in seen.description.shipped.iter().flat_map(|shipped| &shipped.objections) {
        let kind = match objection {
            Objection::OtherName { .. } => Kind::OtherName,
            Objection::VersionNotRaised { .. } => Kind::VersionNotRaised,
            Objection::TooLarge { .. } => Kind::CodeTooLarge,
            Objection::NewerWasm(_) => Kind::NewerWasm,
        };
        findings.add(kind, nowhere, || objection.to_string());
    }
    if node.has_started() {
        findings.add(Kind::AlreadyStarted, nowhere, || {
            "the upgrade has already started on this state".into()
        });
        return Ok(());
    }
    if node.position() != Position::Idle {
        let message =
            "the state has a cursor from an earlier upgrade, so this one fails as it arrives";
        findings.add(Kind::CursorExists, nowhere.at(None, &node.engine.cursor), || message.into());
    }
    if let Err(fault) = node.plan() {
        findings.add(Kind::Refused, nowhere, || fault.to_string());
    }
    let knows_deadlines = seen.needs(Ability::PlanAhead).is_ok();
    if !knows_deadlines {
        findings.caveats.insert(Check::Plan, "only for the migrations that blocks came to".into());
    }
    for (index, planned) in (0..).zip(&seen.start.plan.stepped) {
        let place = Place::by(Author::Stepped(index));
        if node.is_historic(&planned.id) {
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
fn has_nothing_to_do(seen: &Rehearsal, index: u32, id: &[u8]) -> bool {
    seen.is_complete() && {
        let (accesses, has_completed) = force_step(seen, index, id);
        let mut own = accesses.touches().filter(|touch| touch.actor == Actor::Migration(index));
        has_completed && !own.any(|touch| touch.is_lasting_write())
    }
}
