//! Buffers writes above a stored state, with nested transactions and an undo log.
//!
//! `MemoryStorage` and the trie's `Session` in `mbm-state` both build their `Storage` on it. The
//! overlay never sees the stored state: reads take a closure that looks there.

use super::writes::{Write, Writes};
use super::{Ending, MAX_KEY_LEN};
use crate::{Error, ErrorKind};
use alloc::vec::Vec;
use codec::{Compact, Decode, Encode};
use core::ops::Bound::{Excluded, Included};

/// Writes that wait on top of some stored state, with nested transactions.
///
/// This is the part of a [`Storage`](super::Storage) that every host shares. The host keeps the
/// stored state, and consults it where the overlay has no answer.
#[derive(Clone, Debug, Default)]
pub struct Overlay {
    writes: Writes,
    /// For each write inside a transaction, oldest first: where its key starts in `undo_keys`, and how to undo it.
    undo: Vec<(usize, Undo)>,
    undo_keys: Vec<u8>,
    /// The length of `undo` when each open transaction started.
    transactions: Vec<usize>,
}

#[derive(Clone, Debug)]
enum Undo {
    /// The overlay's entry before the write.
    Restore(Option<Write>),
    /// An append is undone by cutting its item off, so that the list need not be copied.
    Shorten { item_len: usize },
}

/// Changes the number of items that an encoded list states. Returns `None` if it states none.
fn recount(list: &mut Vec<u8>, change: fn(u32) -> Option<u32>) -> Option<()> {
    let mut items = list.as_slice();
    let count = change(Compact::<u32>::decode(&mut items).ok()?.0)?;
    let prefix = ..list.len() - items.len();
    Compact(count).using_encoded(|count| drop(list.splice(prefix, count.iter().copied())));
    Some(())
}

impl Overlay {
    /// The key's value if the overlay has written or removed it, and otherwise what `stored` gives.
    pub fn get<'a>(
        &'a self,
        key: &[u8],
        stored: impl FnOnce() -> Option<&'a [u8]>,
    ) -> Option<&'a [u8]> {
        self.writes.get(key).map_or_else(stored, Option::as_deref)
    }

    /// Whether the key has been written or removed.
    pub fn decides(&self, key: &[u8]) -> bool {
        self.writes.get(key).is_some()
    }

    /// The keys under `prefix` that have been given a value, in order.
    pub fn written_under<'a>(&'a self, prefix: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        let from_prefix = self.writes.starting(Included(prefix));
        let under = from_prefix.take_while(move |(key, _)| key.starts_with(prefix));
        under.filter(|(_, write)| write.is_some()).map(|(key, _)| key)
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
        let replaced = self.writes.insert(key, value.map(<[u8]>::to_vec));
        self.remember(key, Undo::Restore(replaced));
        Ok(())
    }

    /// Adds an encoded item to the SCALE list under `key`, in time that does not grow with the list.
    ///
    /// `stored` gives the value below the overlay. A value that is no list is replaced by a list of one.
    pub fn append<'a>(
        &mut self,
        key: &[u8],
        item: &[u8],
        stored: impl FnOnce() -> Option<&'a [u8]>,
    ) -> Result<(), Error> {
        if !self.decides(key) {
            self.write(key, stored())?;
        }
        let list = self.writes.get_mut(key).and_then(Option::as_mut);
        let appended = list.and_then(|list| {
            recount(list, |count| count.checked_add(1)).map(|()| list.extend_from_slice(item))
        });
        if appended.is_none() {
            return self.write(key, Some(&[&Compact(1u32).encode(), item].concat()));
        }
        self.remember(key, Undo::Shorten { item_len: item.len() });
        Ok(())
    }

    fn remember(&mut self, key: &[u8], undo: Undo) {
        if !self.transactions.is_empty() {
            self.undo.push((self.undo_keys.len(), undo));
            self.undo_keys.extend_from_slice(key);
        }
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
        if self.writes.is_clear(key, stored) {
            return stored;
        }
        for (written, value) in self.writes.starting(Excluded(key)) {
            if stored.is_some_and(|stored| stored < written) {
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
            for (key_start, undo) in self.undo.drain(start..).rev() {
                let key = self.undo_keys.get(key_start..).unwrap_or_default();
                match undo {
                    Undo::Restore(Some(write)) => drop(self.writes.insert(key, write)),
                    Undo::Restore(None) => self.writes.remove(key),
                    Undo::Shorten { item_len } => {
                        if let Some(Some(list)) = self.writes.get_mut(key) {
                            list.truncate(list.len().saturating_sub(item_len));
                            recount(list, |count| count.checked_sub(1));
                        }
                    }
                }
                self.undo_keys.truncate(key_start);
            }
        }
        if self.transactions.is_empty() {
            self.undo.clear();
            self.undo_keys.clear();
        }
        Ok(())
    }

    /// Each key's last write, in key order. `None` is a removal.
    pub fn into_writes(self) -> impl ExactSizeIterator<Item = (Vec<u8>, Option<Vec<u8>>)> {
        self.writes.into_sorted().into_iter()
    }
}
