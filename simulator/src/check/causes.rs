//! Folds the findings that follow from another into it, so that one cause gives one finding.
//!
//! An entry that was not migrated does not decode, so a call cannot read it, so that call fails. Those are
//! one fault. A finding is folded into one that is nearer to the cause, is grave enough, and is about
//! the same item or about the item that it names as related.

use super::{Kind, Severity};
use crate::chain::accesses::Area;

/// What decides whether one finding explains another.
pub struct Subject<'a> {
    pub kind: Kind,
    pub item: Option<&'a Area>,
    pub related: Option<&'a Area>,
}

/// How far a finding is from a cause. `None` for one that stands alone.
fn distance(kind: Kind) -> Option<u8> {
    use Kind::*;
    Some(match kind {
        OwnOutput | MostDeleted => 0,
        Undecodable | Unmigrated | OverBound | WrongHash | Misread | Unowned | Stranded
        | LeftBehind | MoveLoses | BackfillShort => 1,
        MaybeUndecodable | MaybeOverBound | MaybeMisread | FieldsSwapped | FieldConstant
        | FieldZeroed | FieldLost | BackToDefault => 2,
        Skipped | SweepIncomplete | Unset | CounterWrong => 3,
        Renamed | TotalBroken | NamedTotalBroken | Dangling | AlwaysAbsent | FatallyAbsent
        | OptionAbsent | Unreadable => 4,
        CallRefused | TransactionsFail | TransactionsBroken => 5,
        _ => return None,
    })
}

/// Whether it is the harm that a warning only suspects. It then makes that warning an error.
fn shows_harm(kind: Kind) -> bool {
    use Kind::*;
    matches!(
        kind,
        FieldZeroed | NamedTotalBroken | FatallyAbsent | CallRefused | TransactionsBroken
    )
}

pub fn explains(cause: &Subject, effect: &Subject) -> bool {
    let is_nearer = distance(cause.kind)
        .zip(distance(effect.kind))
        .is_some_and(|(cause, effect)| cause < effect);
    let severity = cause.kind.facts().2;
    let is_grave_enough = severity <= effect.kind.facts().2
        || severity == Severity::Warning && shows_harm(effect.kind);
    // Orphans name the item that they belong in, and only they explain what goes wrong in a related one.
    let items = [
        cause.item,
        cause.related.filter(|_| matches!(cause.kind, Kind::Unowned | Kind::Stranded)),
    ];
    let is_about =
        items.into_iter().flatten().any(|item| [effect.item, effect.related].contains(&Some(item)));
    // Deleting most of an item says nothing of what happened to the rest of it.
    let is_other_entries = cause.kind == Kind::MostDeleted && distance(effect.kind) <= Some(2);
    is_nearer && is_grave_enough && is_about && !is_other_entries
}
