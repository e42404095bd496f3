//! Governance's raw writes to a map that is being converted.
//!
//! Governance cannot know where a sweep will stand when its call lands. So it says which layout
//! its value is in, and [`mend`] keeps the record true for that entry, or refuses.

use super::progress::{Evidence, Unfinished};
use alloc::vec::Vec;
use codec::{Decode, Encode};
use mbm_primitives::migration::OnAccess;
use mbm_primitives::{Error, Storage};
use scale_info::TypeInfo;

/// Whether a value is in the layout from before a migration, or from after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Layout {
    /// The layout that the migration reads.
    Old,
    /// The layout that it writes.
    New,
}

/// Why a value cannot be written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum MendError {
    /// The value is in the old layout, and the sweep will not come to its key again.
    AlreadyConverted,
    /// The value is in the new layout, and the sweep has yet to convert its key.
    NotConverted,
    /// Storage refused, or the value could not be converted.
    Storage(Error),
}

impl From<Error> for MendError {
    fn from(error: Error) -> Self {
        Self::Storage(error)
    }
}

/// Writes or removes `key`. `layout` refers to the first unfinished migration that sweeps its map.
///
/// `conversion` looks up an online migration's `OnAccess` by the migration's id. If there is one,
/// an old value for a key that the sweep has passed is converted at once.
pub fn mend(
    unfinished: &Unfinished,
    conversion: impl Fn(&[u8]) -> Option<OnAccess>,
    key: &[u8],
    mut value: Option<Vec<u8>>,
    mut layout: Layout,
    storage: &mut dyn Storage,
) -> Result<(), MendError> {
    for record in &unfinished.records {
        let swept = record.sweep.as_ref().filter(|swept| key.starts_with(&swept.map));
        let Some(swept) = swept else {
            // This migration has no watermark for the key. With `Evidence::Sweep` it has not
            // converted the key, so a new value is refused. Otherwise only its checkpoint could
            // tell, and governance is trusted to have named the right layout.
            if record.may_cover(key) && layout == Layout::New {
                if record.evidence == Evidence::Sweep {
                    return Err(MendError::NotConverted);
                }
                layout = Layout::Old;
            }
            continue;
        };
        let mark = [&record.marks()[..], key].concat();
        match (value.as_deref(), layout, swept.has_passed(key)) {
            (Some(old), Layout::Old, true) => {
                let on_access = conversion(&record.migration).ok_or(MendError::AlreadyConverted)?;
                value = Some((on_access.convert)(key, old)?);
            }
            (Some(_), Layout::New, false) if !storage.contains(&mark)? => {
                return Err(MendError::NotConverted);
            }
            (Some(_), Layout::New, _) => {}
            _ if swept.is_shared => storage.remove(&mark)?,
            _ => {}
        }
        // What one migration writes is what the next one reads.
        layout = Layout::Old;
    }
    Ok(match value {
        Some(value) => storage.put(key, &value),
        None => storage.remove(key),
    }?)
}
