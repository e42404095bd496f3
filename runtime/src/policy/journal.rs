//! The first old value of each key that a reversible upgrade changes.

use crate::records::JOURNAL;
use alloc::vec::Vec;
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_primitives::storage::next_key_under;
use mbm_primitives::{Error, ErrorKind, Storage, Weight, WeightMeter};

/// Storage that journals a key before its first write, and pays for that from `meter`.
pub struct Journalled<'a> {
    pub storage: &'a mut dyn Storage,
    pub meter: WeightMeter,
}

impl Journalled<'_> {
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

/// Removes entries while `meter` lasts, and puts their values back if `restores` is set.
///
/// Returns whether the journal is empty. What is left of it is the only cursor.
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
