//! The check `decode`: every entry that the upgrade left, against the new metadata.
//!
//! An entry that did not decode before either is only a note, unless the release claims to migrate
//! it. `orphans` has the keys that no item owns, `keys` the wrong hashes, and `bounds` the
//! collections that are too long.

mod bounds;
mod claims;
mod keys;
mod orphans;

use crate::findings::{Findings, Place};
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use claims::{Claim, Claims};
use mbm_chain::accesses::{Area, Author};
use mbm_state::Entry;
use orphans::Orphans;
use std::collections::BTreeMap;

unit! {
    /// The new code can read all stored data.
    Decode "decode" on Values by |_| Afterwards(check);

    Undecodable "undecodable" Error as Layout
        "Migrate these entries, or correct the type that they are written as.",
    Unmigrated "undecodable" Error as Layout
        "Make the migration run and convert these entries, or remove them. If it was skipped as historic, it needs a new id or `clear_historic`.",
    MaybeUndecodable "undecodable-untouched" Warning as Content
        "Give --old-metadata to tell whether the upgrade causes this.",
    OverBound "over-bound" Error as Layout
        "Shorten these collections in a migration, or keep the old bound. The runtime reads such an entry as corrupt.",
    MaybeOverBound "maybe-over-bound" Warning as Content
        "If that constant is this collection's bound, shorten these in a migration, or keep the old bound.",
    WrongHash "wrong-hash" Error as Layout
        "Move these entries to the keys that the item's hashers give.",
    Unowned "unowned" Warning as Layout + NamesHome
        "Move these keys to the item that replaces theirs, or clear them. If their item is still in use, list it among the pallet's storage.",
    Stranded "unowned" Error as Layout + NamesHome
        "Move the pallet's keys to its new name. Until then, the new code finds none of them.",
    UnownedValue "unowned" Note
        "Nothing reads it. A migration can remove it.",
    OldVersion "unowned-version" Note
        "Clear the pallet's whole prefix. A pallet that took this name later would find this version.",
    UnownedBefore "unowned-before" Note
        "Nothing has decoded these keys. If they are in use, list their item among the pallet's storage.",
    UndecodableBefore "undecodable-before" Note
        "The upgrade does not cause this.",
}

fn check(Evidence { seen, study, .. }: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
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
    if let Some(study) = study {
        keys::check(study, findings);
        bounds::check(study, findings);
    }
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

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    (Gallery { is_wide: true, ..Gallery::unchanged() }.release(), Kind::Undecodable)
}
