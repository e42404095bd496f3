//! Folds the findings that follow from another into it, so that one cause gives one finding.
//!
//! An entry that was not migrated does not decode, so a call cannot read it, so that call fails. Those are
//! one fault. A finding is folded into one that is nearer to the cause, is at least as grave, and is about
//! the same item or about the item that it names as related.

use super::Kind;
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
        Undecodable | Unmigrated | OverBound | WrongHash | Misread | Unowned | LeftBehind
        | MoveLoses | BackfillShort => 1,
        MaybeUndecodable | MaybeOverBound | MaybeMisread | FieldsSwapped | FieldConstant
        | FieldLost | BackToDefault => 2,
        Skipped | SweepIncomplete | Unset | CounterWrong => 3,
        Renamed | TotalBroken | Dangling | AlwaysAbsent | OptionAbsent | Unreadable => 4,
        CallRefused | TransactionsFail => 5,
        _ => return None,
    })
}

pub fn explains(cause: &Subject, effect: &Subject) -> bool {
    let is_nearer = distance(cause.kind)
        .zip(distance(effect.kind))
        .is_some_and(|(cause, effect)| cause < effect);
    let is_grave_enough = cause.kind.facts().2 <= effect.kind.facts().2;
    // Orphans name the item that they belong in, and only they explain what goes wrong in a related one.
    let items = [cause.item, cause.related.filter(|_| cause.kind == Kind::Unowned)];
    let is_about =
        items.into_iter().flatten().any(|item| [effect.item, effect.related].contains(&Some(item)));
    // Deleting most of an item says nothing of what happened to the rest of it.
    let is_other_entries = cause.kind == Kind::MostDeleted && distance(effect.kind) <= Some(2);
    is_nearer && is_grave_enough && is_about && !is_other_entries
}
