//! A `Storage` that lives in memory, for unit tests and examples.
//!
//! It is a `BTreeMap` under an `Overlay`, which supplies the transactions. For state roots and
//! proof sizes, use a `Session` of `mbm-state`.

use super::{Actor, Ending, Overlay, Storage};
use crate::Error;
use alloc::{collections::BTreeMap, vec::Vec};
use core::ops::Bound::{Excluded, Unbounded};

/// [`Storage`] in a sorted map, for tests and for hosts with no trie. It reports no proof size.
#[derive(Clone, Debug, Default)]
pub struct MemoryStorage {
    stored: BTreeMap<Vec<u8>, Vec<u8>>,
    overlay: Overlay,
}

impl MemoryStorage {
    /// Every entry as it stands now.
    pub fn entries(&self) -> BTreeMap<Vec<u8>, Vec<u8>> {
        let mut entries = self.stored.clone();
        for (key, write) in self.overlay.clone().into_writes() {
            match write {
                Some(value) => entries.insert(key, value),
                None => entries.remove(&key),
            };
        }
        entries
    }
}

impl From<BTreeMap<Vec<u8>, Vec<u8>>> for MemoryStorage {
    fn from(stored: BTreeMap<Vec<u8>, Vec<u8>>) -> Self {
        Self { stored, overlay: Overlay::default() }
    }
}

impl Storage for MemoryStorage {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.overlay.get(key, || self.stored.get(key).map(Vec::as_slice)).map(<[u8]>::to_vec))
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
        self.overlay.write(key, Some(value))
    }

    fn remove(&mut self, key: &[u8]) -> Result<(), Error> {
        self.overlay.write(key, None)
    }

    fn next_key(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        let next_stored = |after: &[u8]| {
            let mut later = self.stored.range::<[u8], _>((Excluded(after), Unbounded));
            later.next().map(|(key, _)| key.as_slice())
        };
        Ok(self.overlay.next_key(key, next_stored).map(<[u8]>::to_vec))
    }

    fn start_transaction(&mut self) {
        self.overlay.start_transaction();
    }

    fn end_transaction(&mut self, ending: Ending) -> Result<(), Error> {
        self.overlay.end_transaction(ending)
    }

    fn proof_size(&self) -> Option<u64> {
        None
    }

    fn set_actor(&mut self, _: Actor) {}
}
