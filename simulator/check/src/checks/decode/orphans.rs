//! Keys that no item of the new release owns, and where they seem to belong. It is a part of `decode`.

use super::Kind;
use crate::experiment::Experiment;
use crate::findings::{Findings, Place};
use mbm_chain::accesses::{Area, Author};
use mbm_primitives::storage::is_version_key;
use mbm_schema::diff::{ChangeKind, compare_item};
use mbm_schema::{ITEM_PREFIX_LEN, PALLET_PREFIX_LEN, Schema};
use std::collections::BTreeMap;

type Prefix = [u8; ITEM_PREFIX_LEN];

#[derive(Default)]
pub struct Orphans {
    homes: BTreeMap<Prefix, Option<Prefix>>,
}

/// The item that the release adds, and that is most like the old one under `prefix`.
fn likely_home(seen: &Experiment, old: &Schema, prefix: &Prefix) -> Option<Prefix> {
    let item = old.owner(prefix)?;
    let added = seen.schema.items.iter().filter(|(prefix, _)| old.owner(*prefix).is_none());
    let likeness = |(candidate, new): (&Prefix, &mbm_schema::Item)| {
        let is_same_name = candidate[PALLET_PREFIX_LEN..] == prefix[PALLET_PREFIX_LEN..];
        let is_near = new.pallet == item.pallet || old.pallet_of(candidate).is_none();
        let is_same_type =
            item.layout.is_some() && compare_item((old, item), (seen.schema, new)).is_none();
        let names = strsim::jaro_winkler(&item.name, &new.name);
        // Any two plain numbers have the same type, so those need a like name too.
        let is_map = item.layout.as_ref().is_some_and(|layout| !layout.keys.is_empty());
        let is_likely = is_same_name
            && (is_same_type || is_near && seen.schema.pallet_of(prefix).is_none())
            || is_near && is_same_type && (is_map || names > 0.7 && new.pallet == item.pallet);
        is_likely.then_some(((is_same_name, is_same_type, (names * 100.0) as u8), *candidate))
    };
    added.filter_map(likeness).max().map(|(_, home)| home)
}

/// Whether the pallet of `key` has only a new name, and no migration has written to the entry's `home`.
fn is_stranded(seen: &Experiment, old: &Schema, key: &[u8], home: &Prefix) -> bool {
    let Some((was, is)) = old.owner(key).zip(seen.schema.owner(home)) else { return false };
    let mut writers = seen.sweeps.written.iter().filter(|it| !matches!(it.0, Author::Genesis(_)));
    was.name == is.name
        && old.pallet_index(&was.pallet) == seen.schema.pallet_index(&is.pallet)
        && !writers.any(|(_, areas)| areas.contains(&Area::of(None, home)))
}

/// Whether `key` is a flag or a small number that the release has dropped, such as an old way of keeping
/// a version. It is nobody's data, and no item that the release adds to its pallet could be waiting for it.
fn is_trifle(seen: &Experiment, old: &Schema, key: &[u8]) -> bool {
    /// An amount of money or an account is longer.
    const MAX_LEN: usize = 4;
    let pallet = &key[..PALLET_PREFIX_LEN];
    let is_added_here = |prefix: &Prefix| {
        old.owner(prefix).is_none()
            && (prefix.starts_with(pallet) || old.pallet_of(prefix).is_none())
    };
    let is_like_it = |new: &mbm_schema::Item| {
        old.owner(key).is_some_and(|item| {
            item.name == new.name
                || new.pallet == item.pallet
                    && compare_item((old, item), (seen.schema, new))
                        .is_none_or(|it| it.kind != ChangeKind::Breaking)
        })
    };
    key.len() == ITEM_PREFIX_LEN
        && seen.ended.state().get(key).is_some_and(|value| value.len() <= MAX_LEN)
        && !seen.schema.items.iter().any(|(prefix, new)| is_added_here(prefix) && is_like_it(new))
}

impl Orphans {
    /// Reports `key` if the new release does not own it, and it is not just any unknown key.
    pub fn examine(&mut self, seen: &Experiment, key: &[u8], findings: &mut Findings) {
        if seen.schema.owner(key).is_some() {
            return;
        }
        let (old, is_under_pallet) =
            (seen.old_names.as_ref(), seen.schema.pallet_of(key).is_some());
        let author = seen.sweeps.history(None, key).written.map(|(author, _)| author);
        let place = Place { author, ..Place::default() }.at(None, key);
        match old.filter(|old| old.owner(key).is_some()).zip(key.first_chunk()) {
            Some((old, prefix)) => {
                let home =
                    self.homes.entry(*prefix).or_insert_with(|| likely_home(seen, old, prefix));
                let kind = match home {
                    Some(home) if is_stranded(seen, old, key, home) => Kind::Stranded,
                    None if is_trifle(seen, old, key) => Kind::UnownedValue,
                    _ => Kind::Unowned,
                };
                findings.add(
                    kind,
                    Place { related: home.as_ref().map(|it| &it[..]), ..place },
                    || {
                        let gone = if is_under_pallet { "item" } else { "pallet" };
                        let home = home.and_then(|home| seen.schema.owner(&home));
                        let hint =
                            home.map(|home| format!("; it seems to belong in {}", home.path()));
                        format!(
                            "the new release no longer has its {gone}{}",
                            hint.unwrap_or_default()
                        )
                    },
                );
            }
            None if is_under_pallet && !is_version_key(key) => {
                let kind = if author.is_some() { Kind::Unowned } else { Kind::UnownedBefore };
                findings.add(kind, place, || {
                    "it is under a pallet, and no item of the new release owns it".into()
                });
            }
            None if !is_under_pallet && old.is_some_and(|old| old.version_of(key).is_some()) => {
                findings.add(Kind::OldVersion, place, || {
                    "the pallet is gone, and its storage version is still there".into()
                });
            }
            None => {}
        }
    }
}
