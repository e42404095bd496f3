//! Folds the findings that follow from another into it, so that one cause gives one finding.
//!
//! An entry that was not migrated does not decode, so a call cannot read it, so that call fails. Those are
//! one fault. A finding is folded into one that is nearer to the cause, is grave enough, and is about
//! the same item or about the item that it names as related.

use super::Severity;
use crate::unit::{AnyKind, Link, Quirk};
use mbm_chain::accesses::Area;

/// What decides whether one finding explains another.
pub struct Subject<'a> {
    pub kind: AnyKind,
    pub item: Option<&'a Area>,
    pub related: Option<&'a Area>,
}

pub fn explains(cause: &Subject, effect: &Subject) -> bool {
    let is_nearer = cause
        .kind
        .facts()
        .link
        .zip(effect.kind.facts().link)
        .is_some_and(|(cause, effect)| cause < effect);
    let severity = cause.kind.facts().severity;
    let is_grave_enough = severity <= effect.kind.facts().severity
        || severity == Severity::Warning && effect.kind.has(Quirk::ShowsHarm);
    let items = [cause.item, cause.related.filter(|_| cause.kind.has(Quirk::NamesHome))];
    let is_about =
        items.into_iter().flatten().any(|item| [effect.item, effect.related].contains(&Some(item)));
    let is_other_entries =
        cause.kind.has(Quirk::SparesTheRest) && effect.kind.facts().link <= Some(Link::Content);
    is_nearer && is_grave_enough && is_about && !is_other_entries
}
