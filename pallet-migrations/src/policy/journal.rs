//! The journal of a reversible upgrade: the first old value of each key that it changes.
//!
//! The executive puts [`Journalled`] under everything that the new release's code does. A rollback
//! then writes the old values back with [`drain_journal`], and a success only removes them.

use crate::records::{JOURNAL, PREVIOUSLY_UNFINISHED};
use crate::rounds::KEY_WEIGHT;
use alloc::vec::Vec;
use codec::{Decode, Encode};
use mbm_primitives::storage::next_key_under;
use mbm_primitives::{Error, ErrorKind, Storage, Weight, WeightMeter};
use scale_info::TypeInfo;

/// The stages of a reversible upgrade. No other release starts during any of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[non_exhaustive]
pub enum Reversal {
    /// The upgrade's migrations are running, and writes are journalled.
    Journalling,
    /// Governance has aborted the upgrade, and the next block starts to undo it.
    Aborted,
    /// The journal's old values are being written back.
    RollingBack,
    /// The upgrade has completed, and its journal is being removed with the weight that users
    /// leave.
    Tidying,
}

/// Storage that journals a key before its first write, and pays for that from `meter`.
pub struct Journalled<'a> {
    /// The chain's state.
    pub storage: &'a mut dyn Storage,
    /// What journalling may cost, and has cost.
    pub meter: WeightMeter,
}

impl<'a> Journalled<'a> {
    /// Storage whose journalling is never refused, for work that cannot wait for another block.
    pub fn unmetered(storage: &'a mut dyn Storage) -> Self {
        Self { storage, meter: WeightMeter::new(Weight::MAX) }
    }

    /// Journals the value that `key` has now, unless an earlier one is journalled.
    pub fn remember(&mut self, key: &[u8]) -> Result<(), Error> {
        let entry = key.to_vec();
        // Looking a key up again costs nothing: the block has already loaded or written it.
        if JOURNAL.contains(self.storage, &entry)? {
            return Ok(());
        }
        let old = self.storage.get(key)?;
        let required = KEY_WEIGHT.plus(Weight::new(0, old.as_ref().map_or(0, Vec::len) as u64));
        if !self.meter.try_consume(required) {
            return Err(Error::from(ErrorKind::InsufficientWeight { required }).at(key));
        }
        JOURNAL.put(self.storage, &entry, &old)
    }
}

impl Storage for Journalled<'_> {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.storage.get(key)
    }

    fn contains(&mut self, key: &[u8]) -> Result<bool, Error> {
        self.storage.contains(key)
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
        self.remember(key).and_then(|()| self.storage.put(key, value))
    }

    fn remove(&mut self, key: &[u8]) -> Result<(), Error> {
        self.remember(key).and_then(|()| self.storage.remove(key))
    }

    fn next_key(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.storage.next_key(key)
    }

    mbm_primitives::forward_to_storage!(storage);
}

/// Fails if `key` is one that a rollback must decode, and it does not.
pub fn check_journal_entry(key: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
    if key == PREVIOUSLY_UNFINISHED.raw_key() {
        PREVIOUSLY_UNFINISHED.get(storage)?;
    } else if key.starts_with(JOURNAL.prefix()) && storage.contains(key)? {
        JOURNAL.get(storage, &JOURNAL.decode_key(key)?)?;
    }
    Ok(())
}

/// Removes journal entries while `meter` lasts. If `restores` is set, it first writes each entry's
/// old value back.
///
/// Returns whether the journal is empty. The next call goes on with the entries that are left.
pub fn drain_journal(
    storage: &mut dyn Storage,
    meter: &mut WeightMeter,
    restores: bool,
) -> Result<bool, Error> {
    let mut last = None;
    while meter.try_consume(KEY_WEIGHT.times(1 + u64::from(restores))) {
        let Some(entry) = next_key_under(storage, JOURNAL.prefix(), last.as_deref())? else {
            return Ok(true);
        };
        if restores {
            let (key, bytes) =
                (JOURNAL.decode_key(&entry)?, storage.get(&entry)?.unwrap_or_default());
            // A rollback must not stall on a large value, so this may overdraw the meter, once.
            meter.consume(Weight::new(0, bytes.len() as u64));
            match JOURNAL.decode_value(&entry, &bytes)? {
                Some(old) => storage.put(&key, &old)?,
                None => storage.remove(&key)?,
            }
        }
        storage.remove(&entry)?;
        last = Some(entry);
    }
    Ok(false)
}
