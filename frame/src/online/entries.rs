//! Iterates over an online map. One that moves to another name gives the entries at their new keys first, and then the others.

use super::conversions::{Form, InPlace};
use super::raw::Raw;
use super::stock::Stock;
use alloc::{collections::BTreeSet, vec::Vec};
use core::marker::PhantomData;

/// Makes an item from the part of a raw key after the iterator's prefix, and from the whole key.
type Reader<Item> = fn(&[u8], &[u8]) -> Option<Item>;

/// Iterates over entries of an online map, in the new layout. It passes over those that do not decode.
pub struct Entries<Item, F, S> {
    prefix: Vec<u8>,
    last: Vec<u8>,
    is_among_old_keys: bool,
    /// The new keys that lie ahead, of old entries that it has given. The caller may have moved those there.
    given: BTreeSet<Vec<u8>>,
    is_draining: bool,
    read: Reader<Item>,
    map: PhantomData<(F, S)>,
}

impl<Item, F: Form<S>, S: Stock> Entries<Item, F, S> {
    pub(super) fn under(prefix: Vec<u8>, read: Reader<Item>) -> Self {
        Self {
            last: prefix.clone(),
            prefix,
            is_among_old_keys: false,
            given: BTreeSet::new(),
            is_draining: false,
            read,
            map: PhantomData,
        }
    }

    pub(super) fn all(read: Reader<Item>) -> Self {
        Self::under(S::prefix().into(), read)
    }

    /// Makes it remove each entry that it comes to. An old value that does not decode is quarantined.
    pub fn drain(self) -> Self {
        Self { is_draining: true, ..self }
    }

    /// The new key of the next entry.
    fn next_key(&mut self) -> Option<Vec<u8>> {
        let is_moving = F::MOVES && !Raw::<F, S>::is_swept();
        // Looking for one kind of key among all those of the other would be unbounded work.
        let is_mixed = is_moving && F::old_prefix() == S::prefix();
        loop {
            match sp_io::storage::next_key(&self.last).filter(|key| key.starts_with(&self.prefix)) {
                Some(key) => self.last = key,
                None if is_moving && !is_mixed && !self.is_among_old_keys => {
                    (self.prefix, self.last) = (F::old_prefix().into(), F::old_prefix().into());
                    self.is_among_old_keys = true;
                    continue;
                }
                None => return None,
            }
            if self.is_among_old_keys || is_mixed && F::is_old_key(&self.last) {
                let Some(key) = F::destination(&self.last) else { continue };
                self.given.extend((is_mixed && key > self.last).then(|| key.clone()));
                return Some(key);
            } else if !self.given.remove(&self.last) {
                return Some(self.last.clone());
            }
        }
    }
}

impl<Item, F: InPlace, S> Entries<Item, F, S> {
    pub(super) fn after(self, last: Vec<u8>) -> Self {
        Self { last, ..self }
    }

    /// The raw key of the last entry that it came to.
    pub fn last_raw_key(&self) -> &[u8] {
        &self.last
    }

    /// Makes it go on after this raw key.
    pub fn set_last_raw_key(&mut self, last: Vec<u8>) {
        self.last = last;
    }
}

impl<Item, F: Form<S>, S: Stock> Iterator for Entries<Item, F, S> {
    type Item = Item;

    fn next(&mut self) -> Option<Item> {
        loop {
            let mut key = self.next_key()?;
            let item = (self.read)(key.get(self.prefix.len()..)?, &key);
            if self.is_draining {
                if F::MOVES || item.is_none() {
                    key = Raw::<F, S>::settle(key);
                }
                Raw::<F, S>::store(&key, None);
            }
            if item.is_some() {
                return item;
            }
        }
    }
}
