//! Keys that decode, and that the new code would still never find, because their hash is another.

use super::Kind;
use crate::comparison::{Study, area_of};
use crate::findings::{Findings, Place};
use mbm_primitives::storage::HasherKind;
use mbm_schema::{Layout, Schema};

/// What decides where an entry is: each part's hasher, and the length of what it hashes.
fn addressing(schema: &Schema, layout: &Layout) -> Vec<(HasherKind, Option<u64>)> {
    layout.keys.iter().map(|(hasher, ty)| (*hasher, schema.len_of(*ty))).collect()
}

pub fn check(study: &Study, findings: &mut Findings) {
    for (prefix, item) in &study.new.items {
        let area = area_of(prefix);
        let (Some(layout), Some(mut shape)) = (&item.layout, study.new_shape(&area)) else {
            continue;
        };
        let (new, message) = (
            addressing(study.new, layout),
            "its key does not start with the hash that the item's hasher gives, so no lookup finds it",
        );
        for change in study.deltas.get(&area).into_iter().flat_map(|delta| &delta.created) {
            if shape.is_hashed_rightly(change.key) == Some(false) {
                findings.add(Kind::WrongHash, change.place(), || message.into());
            }
        }
        let old = study
            .old
            .owner(prefix)
            .and_then(|item| Some(addressing(study.old, item.layout.as_ref()?)));
        let Some(old) = old.filter(|old| *old != new) else { continue };
        // A hasher that drops the key leaves nothing to hash again, so its change alone is the proof.
        let is_unreachable = old.iter().zip(&new).any(|(old, new)| {
            !new.0.keeps_key()
                && (old.0 != new.0 || old.1.zip(new.1).is_some_and(|(old, new)| old != new))
        });
        for entry in study.after.top().under(prefix).filter(|it| study.before.get(it.key).is_some())
        {
            let place = Place::default().at(None, entry.key);
            match shape.is_hashed_rightly(entry.key) {
                Some(false) => findings.add(Kind::WrongHash, place, || message.into()),
                Some(true) if is_unreachable => findings.add(Kind::WrongHash, place, || {
                    "the hasher or the type of its key has changed and it was not moved, so no lookup finds it".into()
                }),
                _ => {}
            }
        }
    }
}
