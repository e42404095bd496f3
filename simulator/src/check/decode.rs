//! The check `decode`: every entry that the upgrade left, against the new metadata.
//!
//! An entry that did not decode before either is only a note, unless the release claims to migrate
//! it. The check cannot see bytes that decode and have the wrong meaning.

use super::claims::{Claim, Claims};
use super::findings::{Findings, Place};
use super::{Kind, Rehearsal, Skipped};
use crate::chain::accesses::{Area, Author};
use mbm_primitives::storage::is_version_key;
use mbm_state::Entry;
use std::collections::BTreeMap;

pub fn check(seen: &Rehearsal, findings: &mut Findings) -> Result<(), Skipped> {
    let state = seen.migrated()?;
    if !seen.schema.has_types() {
        return Err("the runtime's metadata has no types");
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
    let mut claims = None;
    for Entry { key, value, .. } in state.top().iter() {
        if seen.schema.owner(key).is_none()
            && seen.schema.pallet_of(key).is_some()
            && !is_version_key(key)
        {
            let was_owned = seen.old_schema.as_ref().is_some_and(|old| old.owner(key).is_some());
            let author = seen.sweeps.history(None, key).written.map(|(author, _)| author);
            let kind =
                if was_owned || author.is_some() { Kind::Unowned } else { Kind::UnownedBefore };
            findings.add(kind, Place { author, ..Place::default() }.at(None, key), || {
                "it is under a pallet, and no item of the new release owns it".into()
            });
        }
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
