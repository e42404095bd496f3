//! Buffers writes above a stored state, with nested transactions and an undo log.
//!
//! `MemoryStorage` and the trie's `Session` in `mbm-state` both build their `Storage` on it. The
//! overlay never sees the stored state: reads take a closure that looks there.

use super::{Ending, MAX_KEY_LEN};
use crate::{Error, ErrorKind};
use alloc::collections::{BTreeMap, btree_map::Entry};
use alloc::vec::Vec;
use core::ops::Bound::{Excluded, Included, Unbounded};

/// A value to store, or `None` to remove the key.
type Write = Option<Vec<u8>>;

/// Writes that wait on top of some stored state, with nested transactions.
///
/// This is the part of a [`Storage`](super::Storage) that every host shares. The host keeps the
/// stored state, and consults it where the overlay has no answer.
#[derive(Clone, Debug, Default)]
pub struct Overlay {
    writes: BTreeMap<Vec<u8>, Write>,
    /// What each write inside a transaction replaced, oldest first.
    undo: Vec<(Vec<u8>, Option<Write>)>,
    /// The length of `undo` when each open transaction started.
    transactions: Vec<usize>,
}

impl Overlay {
    /// The key's value if the overlay has written or removed it, and otherwise what `stored` gives.
    pub fn get<'a>(
        &'a self,
        key: &[u8],
        stored: impl FnOnce() -> Option<&'a [u8]>,
    ) -> Option<&'a [u8]> {
        let write = self.reaches(key).then(|| self.writes.get(key)).flatten();
        write.map_or_else(stored, Option::as_deref)
    }

    /// Whether any written key is at or after `key`. A sweep reads ahead of its writes, so this one
    /// comparison usually saves `get` a search of `writes`.
    fn reaches(&self, key: &[u8]) -> bool {
        self.writes.last_key_value().is_some_and(|(last, _)| last.as_slice() >= key)
    }

    /// Whether the key has been written or removed.
    pub fn decides(&self, key: &[u8]) -> bool {
        self.writes.contains_key(key)
    }

    /// The keys under `prefix` that have been given a value, in order.
    pub fn written_under<'a>(&'a self, prefix: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        let from_prefix = self.writes.range::<[u8], _>((Included(prefix), Unbounded));
        let under = from_prefix.take_while(move |(key, _)| key.starts_with(prefix));
        under.filter(|(_, write)| write.is_some()).map(|(key, _)| key.as_slice())
    }

    /// Whether nothing has been written or removed.
    pub fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }

    /// Sets the key's value, or removes it with `None`. Keys over [`MAX_KEY_LEN`] are refused.
    pub fn write(&mut self, key: &[u8], value: Option<&[u8]>) -> Result<(), Error> {
        if key.len() > MAX_KEY_LEN {
            return Err(ErrorKind::KeyTooLong { len: key.len(), limit: MAX_KEY_LEN }.into());
        }
        let replaced = self.writes.insert(key.to_vec(), value.map(<[u8]>::to_vec));
        if !self.transactions.is_empty() {
            self.undo.push((key.to_vec(), replaced));
        }
        Ok(())
    }

    /// The first key after `key` that has a value, where `next_stored` lists the stored keys.
    ///
    /// It asks for stored keys up to the first one at or after the answer, as Substrate does, so
    /// that a host which records proofs records the same nodes.
    pub fn next_key<'a>(
        &'a self,
        key: &[u8],
        mut next_stored: impl FnMut(&[u8]) -> Option<&'a [u8]>,
    ) -> Option<&'a [u8]> {
        let mut stored = next_stored(key);
        if self.writes.last_key_value().is_none_or(|(last, _)| last.as_slice() <= key) {
            return stored;
        }
        for (written, value) in self.writes.range::<[u8], _>((Excluded(key), Unbounded)) {
            if stored.is_some_and(|stored| stored < written.as_slice()) {
                break;
            }
            if value.is_some() {
                return Some(written);
            }
            if stored == Some(written) {
                stored = next_stored(written);
            }
        }
        stored
    }

    /// How many transactions are open.
    pub fn depth(&self) -> usize {
        self.transactions.len()
    }

    /// Opens a transaction.
    pub fn start_transaction(&mut self) {
        self.transactions.push(self.undo.len());
    }

    /// Ends the innermost transaction.
    pub fn end_transaction(&mut self, ending: Ending) -> Result<(), Error> {
        let start = self.transactions.pop().ok_or(ErrorKind::NoTransaction)?;
        if ending != Ending::Commit {
            for (key, replaced) in self.undo.drain(start..).rev() {
                match (self.writes.entry(key), replaced) {
                    (Entry::Occupied(mut entry), Some(write)) => *entry.get_mut() = write,
                    (Entry::Occupied(entry), None) => drop(entry.remove()),
                    (Entry::Vacant(_), _) => {}
                }
            }
        }
        if self.transactions.is_empty() {
            self.undo.clear();
        }
        Ok(())
    }

    /// Each key's last write, in key order. `None` is a removal.
    pub fn into_writes(self) -> impl ExactSizeIterator<Item = (Vec<u8>, Option<Vec<u8>>)> {
        self.writes.into_iter()
    }
}
