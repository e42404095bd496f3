//! The check `time`: the next sessions, eras and scheduled tasks, on both chains.

use super::{Check, interface};
use crate::findings::{Findings, Place};
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_behaviour::moments::{Shift, travel};
use mbm_text::some_of;

unit! {
    /// The next sessions, eras and scheduled tasks go as they would have.
    Time "time" on Blocks with Shipping by |_| Afterwards(check);

    Halts "halts-at-moment" Error + Leads
        "Migrate the data that this block meets. Nobody could ship a correction once it has halted.",
    OverLimit "over-limit-at-moment" Error
        "Bound the work of that hook.",
    TaskFails "task-fails" Error
        "Migrate what that call needs, or cancel it.",
    NoAuthors "no-authors" Error + Leads
        "Migrate the keys and the stake from which authors are chosen.",
    FarOtherPay "pay-changed" Error
        "Check the formula and its units, above all if the block time has changed.",
    OtherPay "pay-changed" Warning
        "Check the formula, unless it is meant to change.",
    OtherAuthors "authors-changed" Warning
        "Check the keys and the stake from which authors are chosen.",
    Missed "moment-missed" Warning
        "Make sure that it is meant to stop, and that a block number in its way was migrated.",
    OtherInterval "interval-changed" Warning
        "Scale the period with the block time, unless it is meant to change.",
    ExplainedInterval "interval-changed" Note
        "Nothing, if that constant is meant to change.",
}

fn check(evidence: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    let journey = travel(evidence.twins()?);
    for divergence in &journey.divergences {
        let kind = match divergence.shift {
            Shift::Halts if findings.has_any(super::aftermath::Kind::HaltsLater) => continue,
            Shift::Halts => Kind::Halts,
            Shift::OverLimit => Kind::OverLimit,
            Shift::TaskFails if findings.has_any(interface::Kind::StoredCall) => continue,
            Shift::TaskFails => Kind::TaskFails,
            Shift::NoAuthors => Kind::NoAuthors,
            Shift::OtherAuthors => Kind::OtherAuthors,
            Shift::FarOtherPay => Kind::FarOtherPay,
            Shift::OtherPay => Kind::OtherPay,
            Shift::Missed => Kind::Missed,
            Shift::OtherInterval => Kind::OtherInterval,
            Shift::ExplainedInterval => Kind::ExplainedInterval,
        };
        let place = Place {
            call: divergence.subject.as_deref(),
            steps: Some(&divergence.steps),
            ..Place::default()
        };
        findings.add(kind, place.in_block(divergence.block), || divergence.message.clone());
    }
    let missed =
        Vec::from_iter(journey.moments.iter().filter(|it| !it.reached).map(|it| &it.reason));
    let cause = journey.cut_short.as_ref().map(|it| format!(", as {it}")).unwrap_or_default();
    let gap = format!("what comes later, such as {}{cause}", some_of(&missed, 3));
    findings.leave_out(Check::Time, (!missed.is_empty() || !cause.is_empty()).then_some(gap));
    let has_reached_any = missed.len() < journey.moments.len();
    findings.exhibits.moments = Some(journey.moments);
    journey.cut_short.filter(|_| !has_reached_any).map_or(Ok(()), |cause| Err(cause.into()))
}
