//! Finds which storage items need a migration between two sets of metadata.
//!
//! This file compares the lists of items, and `types` compares two types by structure. The command
//! `diff` prints the result, and the check `ledger` asks about single items.

#[cfg(test)]
mod tests;
mod types;

pub use types::{Mismatch, Nature, Roots, compare_sent, differing_names};

use crate::{Item, Schema, Versions};
use mbm_migrations::owned::OWNED_TYPE_NAME;
use mbm_state::{Entry, State};
use serde::Serialize;

/// The items that every block clears or rewrites before reading them. No old bytes survive in them,
/// so a change of type needs no migration.
const EMPTIED_EVERY_BLOCK: &[&str] = &[
    "Authorship.Author",
    "Babe.Initialized",
    "ParaInherent.Included",
    "System.AllExtrinsicsLen",
    "System.BlockSize",
    "System.BlockWeight",
    "System.Digest",
    "System.EventCount",
    "System.EventTopics",
    "System.Events",
    "System.ExecutionPhase",
    "System.ExtrinsicCount",
    "System.ExtrinsicData",
    "System.ExtrinsicWeightReclaimed",
    "System.InherentsApplied",
    "Timestamp.DidUpdate",
];

/// How a storage item changed. The variants are ordered from least to most serious.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ChangeKind {
    Added,
    /// Old bytes read the same.
    Compatible,
    /// Old bytes read under other names, which may or may not mean the same.
    Renamed,
    Removed,
    Breaking,
    /// The value was an `OwnedEntry`, which only its owner can rewrite, and no longer is.
    UnsafeDowngrade,
}

impl ChangeKind {
    pub fn name(self) -> &'static str {
        ["added", "compatible", "renamed", "removed", "breaking", "unsafe_downgrade"][self as usize]
    }
}

/// The most serious difference in one item. Among equally serious ones, it is the first found.
#[derive(Clone, Debug, Serialize)]
pub struct Difference {
    pub kind: ChangeKind,
    pub path: String,
    pub old: Option<String>,
    pub new: Option<String>,
    /// Only what differs between `old` and `new`, in words.
    pub detail: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct Change {
    pub pallet: String,
    pub item: String,
    #[serde(flatten)]
    pub difference: Difference,
    /// Whether it makes the command fail.
    pub needs_attention: bool,
    /// Whether the item went with all of its pallet.
    pub pallet_removed: bool,
    /// The entry of `--allow` that lets it pass.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_by: Option<String>,
    pub notes: Vec<String>,
    /// With a state: how many entries it has, and how many do not decode under the new types.
    pub entries: Option<u64>,
    pub undecodable: Option<u64>,
}

/// One side of a comparison.
pub struct Side {
    pub schema: Schema,
    /// The pallets' storage versions. Metadata lacks them, so they come from a state or a linked
    /// release.
    pub versions: Versions,
}

pub fn compare_item(
    (old_schema, old): (&Schema, &Item),
    (new_schema, new): (&Schema, &Item),
) -> Option<Difference> {
    let (old, new) = (old.layout.as_ref()?, new.layout.as_ref()?);
    let is_owned = |schema: &Schema, ty| {
        schema
            .ty(ty)
            .is_some_and(|ty| ty.path.segments.last().is_some_and(|name| name == OWNED_TYPE_NAME))
    };
    if is_owned(old_schema, old.value) && !is_owned(new_schema, new.value) {
        let (old, new) = (Some("owned".into()), Some("not owned".into()));
        return Some(Difference {
            kind: ChangeKind::UnsafeDowngrade,
            path: "value".into(),
            detail: Some("it is no longer owned".into()),
            old,
            new,
        });
    }
    let hashers = |layout: &crate::Layout| {
        layout.keys.iter().map(|(hasher, _)| format!("{hasher:?}")).collect::<Vec<_>>()
    };
    if hashers(old) != hashers(new) {
        let [old, new] = [old, new]
            .map(hashers)
            .map(|all| Some(if all.is_empty() { "no key".into() } else { all.join(", ") }));
        return Some(Difference {
            kind: ChangeKind::Breaking,
            path: "key.hashers".into(),
            detail: old.as_ref().zip(new.as_ref()).map(|(old, new)| format!("{old} -> {new}")),
            old,
            new,
        });
    }
    let key_name = |index| if old.keys.len() == 1 { "key".into() } else { format!("key.{index}") };
    let keys = old
        .keys
        .iter()
        .zip(&new.keys)
        .enumerate()
        .map(|(index, (old, new))| (key_name(index), old.1, new.1));
    types::compare(
        old_schema,
        new_schema,
        keys.chain([("value".into(), old.value, new.value)]).collect(),
    )
}

/// Whether `name`, as `--allow` takes it, stands for this item or for its pallet.
fn names(name: &str, pallet: &str, item: &str) -> bool {
    name == pallet || name.split_once('.') == Some((pallet, item))
}

/// The entries of `allow` that excuse no change, as they may be misspelt or no longer needed.
pub fn unmatched<'a>(allow: &'a [String], changes: &[Change]) -> Vec<&'a String> {
    let grave = || changes.iter().filter(|change| change.difference.kind >= ChangeKind::Renamed);
    allow.iter().filter(|name| !grave().any(|it| names(name, &it.pallet, &it.item))).collect()
}

/// Lists the storage items that differ between `old` and `new`. A change to a pallet or an item
/// that `allow` names is listed, but does not set `needs_attention`.
pub fn diff(old: &Side, new: &Side, state: Option<&State>, allow: &[String]) -> Vec<Change> {
    let mut changes = Vec::new();
    let added =
        new.schema.items.iter().filter(|(prefix, _)| !old.schema.items.contains_key(*prefix));
    for (prefix, item) in old.schema.items.iter().chain(added) {
        let whole =
            |kind| Difference { kind, path: String::new(), old: None, new: None, detail: None };
        let mut notes = Vec::new();
        let difference = match (old.schema.items.get(prefix), new.schema.items.get(prefix)) {
            (Some(before), Some(after)) => {
                let found = compare_item((&old.schema, before), (&new.schema, after));
                let defaults = before
                    .layout
                    .as_ref()
                    .zip(after.layout.as_ref())
                    .map(|(old, new)| (&old.default, &new.default));
                // A breaking change of type usually changes the default's bytes too, so that gets
                // no note.
                let is_comparable =
                    found.as_ref().is_none_or(|found| found.kind < ChangeKind::Breaking);
                if is_comparable && defaults.is_some_and(|(old, new)| old != new) {
                    notes.push("its default changed, so absent keys read differently".into());
                }
                let Some(found) = found.or(notes.first().map(|_| Difference {
                    path: "default".into(),
                    ..whole(ChangeKind::Compatible)
                })) else {
                    continue;
                };
                found
            }
            (Some(_), None) => whole(ChangeKind::Removed),
            (None, _) => whole(ChangeKind::Added),
        };
        let (path, is_grave) = (item.path(), difference.kind >= ChangeKind::Renamed);
        let allowed_by =
            allow.iter().find(|name| is_grave && names(name, &item.pallet, &item.name));
        let excuse = match EMPTIED_EVERY_BLOCK.contains(&&*path) {
            true => Some("every block empties it, so it needs no migration"),
            false => allowed_by.map(|_| "it is allowed by name"),
        };
        notes.extend(excuse.filter(|_| is_grave).map(String::from));
        let versions = old.versions.get(&item.pallet).zip(new.versions.get(&item.pallet));
        if let Some((from, to)) =
            versions.filter(|_| difference.kind == ChangeKind::Breaking && excuse.is_none())
        {
            let course = if from == to {
                format!("stays at {from}")
            } else {
                format!(
                    "goes from {from} to {to}; if a migration goes with that, --allow {path} says so"
                )
            };
            notes.push(format!("the storage version of {} {course}", item.pallet));
        }
        let count = |(entries, undecodable), entry: Entry| {
            (
                entries + 1,
                undecodable + u64::from(new.schema.validate(entry.key, entry.value).is_err()),
            )
        };
        let (entries, undecodable) =
            state.map(|state| state.top().under(prefix).fold((0, 0), count)).unzip();
        changes.push(Change {
            pallet: item.pallet.clone(),
            item: item.name.clone(),
            needs_attention: is_grave && excuse.is_none(),
            pallet_removed: new.schema.pallet_of(prefix).is_none(),
            allowed_by: allowed_by.cloned(),
            entries,
            undecodable,
            difference,
            notes,
        });
    }
    changes.sort_by(|a, b| (&a.pallet, &a.item).cmp(&(&b.pallet, &b.item)));
    changes
}
