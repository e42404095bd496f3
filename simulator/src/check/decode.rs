//! The check `decode`: every entry that the upgrade left, against the new metadata.
//!
//! An entry that did not decode before either is only a note, unless the release claims to migrate
//! it. `orphans` has the keys that no item owns, and `learn` the wrong hashes and the bounds.

use super::claims::{Claim, Claims};
use super::findings::{Findings, Place};
use super::orphans::Orphans;
use super::{Kind, Rehearsal, Skipped};
use crate::chain::accesses::{Area, Author};
use mbm_state::Entry;
use std::collections::BTreeMap;

pub fn check(seen: &Rehearsal, findings: &mut Findings) -> Result<(), Skipped> {
    let state = seen.migrated()?;
    if !seen.schema.has_types() {
        return Err("the runtime's metadata has no types".into());
    }
    // With no old metadata, an item still shows a missed migration if a sweep converted other
    // entries of it, or if none of several decodes.
    let mut verdicts = BTreeMap::new();
    let mut is_left_behind = |key: &[u8]| {
        *verdicts.entry(Area::of(None, key)).or_insert_with_key(|area| {
            let entries = || state.top().under(area.prefix());
            seen.sweeps.swept.get(area).is_some_and(|swept| swept.converter.is_some())
                || (entries().nth(1).is_some()
                    && entries().all(|entry| seen.schema.validate(entry.key, entry.value).is_err()))
        })
    };
    let (mut claims, mut orphans) = (None, Orphans::default());
    for Entry { key, value, .. } in state.top().iter() {
        orphans.examine(seen, key, findings);
        let Err(fault) = seen.schema.validate(key, value) else { continue };
        let (before, written) = (seen.before().get(key), seen.sweeps.history(None, key).written);
        let (kind, aside) = match (&seen.old_schema, before) {
            (Some(old), Some(before)) if old.validate(key, before).is_err() => {
                (Kind::UndecodableBefore, ", and it did not before")
            }
            (None, Some(before)) if before == value && !is_left_behind(key) => (
                Kind::MaybeUndecodable,
                "; without the old metadata, it is not known whether it did before",
            ),
            _ => (Kind::Undecodable, ""),
        };
        let (author, block) = written.unzip();
        if kind != Kind::Undecodable
            && let Some(claim) = claims.get_or_insert_with(|| Claims::of(seen)).covering(key)
        {
            let (claimant, reason) = match claim {
                Claim::Migration(index) => (Some(*index), "its migration has left it so".into()),
                Claim::Skipped(index) => {
                    (Some(*index), "its migration was skipped as historic".into())
                }
                Claim::SingleBlock => (None, "a single-block migration has left it so".into()),
                Claim::Version(pallet) => (None, format!("the version of {pallet} stays behind")),
            };
            let place = Place {
                author: author.or(claimant.map(Author::Stepped)),
                block,
                ..Place::default()
            };
            findings.add(Kind::Unmigrated, place.at(None, key), || {
                format!("{fault}; this release is meant to migrate it, and {reason}")
            });
            continue;
        }
        findings.add(kind, Place { author, block, ..Place::default() }.at(None, key), || {
            format!("{fault}{aside}")
        });
    }
    Ok(())
}
