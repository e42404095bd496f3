//! Typed handles to maps and double maps, and iteration over their entries.
//!
//! A `Table` joins an `Item`, which gives the prefix, a `KeyLayout`, which gives the rest of each
//! key, and a value type. Pallets and migrations call it with the `Storage` that they were given.

use super::item::decode_value;
use super::{
    Hasher, Item, ItemInfo, KeyLayout, OneKey, ReversibleKeys, Storage, TwoKeys, next_key_under,
};
use crate::{DecodeFault, Error, ErrorKind};
use alloc::vec::Vec;
use codec::Codec;
use core::marker::PhantomData;
use scale_info::{TypeInfo, meta_type};

/// A handle to a map from `K` to `V`, with keys hashed by `H`.
pub type Map<H, K, V> = Table<OneKey<H, K>, V>;

/// A handle to a map from `(K1, K2)` to `V`, whose entries can be listed by `K1`.
pub type DoubleMap<H1, K1, H2, K2, V> = Table<TwoKeys<H1, K1, H2, K2>, V>;

/// A handle to a [`Map`] or a [`DoubleMap`].
#[derive(Debug)]
pub struct Table<L, V> {
    item: Item,
    types: PhantomData<fn() -> (L, V)>,
}

/// One decoded entry of a [`Table`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry<K, V> {
    /// Its storage key, which iteration can resume from.
    pub raw_key: Vec<u8>,
    /// Its key.
    pub key: K,
    /// Its value.
    pub value: V,
}

impl<L, V> Clone for Table<L, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<L, V> Copy for Table<L, V> {}

impl<L: KeyLayout, V: Codec> Table<L, V> {
    /// The map `name` of `pallet`.
    pub const fn new(pallet: &'static str, name: &'static str) -> Self {
        Self { item: Item::new(pallet, name), types: PhantomData }
    }

    /// Its name.
    pub const fn item(&self) -> Item {
        self.item
    }

    /// What all of its raw keys start with.
    pub const fn prefix(&self) -> &[u8] {
        self.item.prefix()
    }

    /// The raw key of `key`.
    pub fn raw_key(&self, key: &L::Key) -> Vec<u8> {
        let mut raw = self.prefix().to_vec();
        L::append(key, &mut raw);
        raw
    }

    /// Reads an entry. Bytes that are not exactly a `V` are an error.
    pub fn get(&self, storage: &mut dyn Storage, key: &L::Key) -> Result<Option<V>, Error> {
        let raw = self.raw_key(key);
        storage.get(&raw)?.map(|bytes| decode_value(&raw, &bytes)).transpose()
    }

    /// Whether anything is stored under `key`, whatever its type.
    pub fn contains(&self, storage: &mut dyn Storage, key: &L::Key) -> Result<bool, Error> {
        storage.contains(&self.raw_key(key))
    }

    /// Writes an entry.
    pub fn put(&self, storage: &mut dyn Storage, key: &L::Key, value: &V) -> Result<(), Error> {
        value.using_encoded(|bytes| storage.put(&self.raw_key(key), bytes))
    }

    /// Removes an entry.
    pub fn remove(&self, storage: &mut dyn Storage, key: &L::Key) -> Result<(), Error> {
        storage.remove(&self.raw_key(key))
    }

    /// Strictly decodes the `bytes` that were found under `raw_key`.
    pub fn decode_value(&self, raw_key: &[u8], bytes: &[u8]) -> Result<V, Error> {
        decode_value(raw_key, bytes)
    }

    /// Checks that `raw_key` is laid out as this map's keys are.
    pub fn validate_key(&self, raw_key: &[u8]) -> Result<(), Error> {
        self.parse_key(raw_key, L::validate)
    }

    fn parse_key<T>(
        &self,
        raw_key: &[u8],
        parse: fn(&[u8]) -> Result<T, DecodeFault>,
    ) -> Result<T, Error> {
        let foreign = || DecodeFault::Malformed("it is not under the map's prefix".into());
        raw_key.strip_prefix(self.prefix()).ok_or_else(foreign).and_then(parse).map_err(|fault| {
            let type_name = core::any::type_name::<L::Key>();
            Error::from(ErrorKind::UndecodableKey { type_name, fault }).at(raw_key)
        })
    }

    /// Its entry in metadata.
    pub fn info(&self) -> ItemInfo
    where
        L::Key: TypeInfo + 'static,
        V: TypeInfo + 'static,
    {
        let key = Some((L::hashers(), meta_type::<L::Key>()));
        let validate = |key: &[u8], value: &[u8]| {
            L::validate(key.get(Item::PREFIX_LEN..).unwrap_or_default())?;
            crate::decode_strict::<V>(value).map(drop)
        };
        ItemInfo { item: self.item, key, value: meta_type::<V>(), validate }
    }
}

impl<L: ReversibleKeys, V: Codec> Table<L, V> {
    /// The key that `raw_key` stands for.
    pub fn decode_key(&self, raw_key: &[u8]) -> Result<L::Key, Error> {
        self.parse_key(raw_key, L::decode)
    }

    /// The first entry after the raw key `after`, or the very first.
    pub fn next_entry(
        &self,
        storage: &mut dyn Storage,
        after: Option<&[u8]>,
    ) -> Result<Option<Entry<L::Key, V>>, Error> {
        let raw_key = next_key_under(storage, self.prefix(), after)?;
        raw_key.map(|raw_key| self.load(storage, raw_key)).transpose()
    }

    /// Some key of the map, picked by `entropy`, for the transactions that a rehearsal makes up. No
    /// value is read, so this also works on a half-migrated map.
    pub fn sample_key(
        &self,
        storage: &mut dyn Storage,
        entropy: &[u8],
    ) -> Result<Option<L::Key>, Error> {
        let found =
            match next_key_under(storage, self.prefix(), Some(&[self.prefix(), entropy].concat()))?
            {
                None => next_key_under(storage, self.prefix(), None)?,
                found => found,
            };
        found.map(|raw_key| self.decode_key(&raw_key)).transpose()
    }

    fn load(&self, storage: &mut dyn Storage, raw_key: Vec<u8>) -> Result<Entry<L::Key, V>, Error> {
        let key = self.decode_key(&raw_key)?;
        let value = decode_value(&raw_key, &storage.get(&raw_key)?.unwrap_or_default())?;
        Ok(Entry { raw_key, key, value })
    }

    /// Every entry, in the order of raw keys. One that does not decode is an error, not a gap.
    pub fn iter<'a>(&self, storage: &'a mut dyn Storage) -> Entries<'a, L, V> {
        self.iter_after(storage, self.prefix())
    }

    /// The entries after the raw key `after`.
    pub fn iter_after<'a>(&self, storage: &'a mut dyn Storage, after: &[u8]) -> Entries<'a, L, V> {
        Entries { table: *self, storage, prefix: self.prefix().to_vec(), last: Some(after.into()) }
    }
}

impl<H1: Hasher, K1: Codec, H2: Hasher, K2: Codec, V: Codec> DoubleMap<H1, K1, H2, K2, V> {
    /// What the raw keys of all entries under `first` start with.
    pub fn prefix_under(&self, first: &K1) -> Vec<u8> {
        let mut prefix = self.prefix().to_vec();
        OneKey::<H1, K1>::append(first, &mut prefix);
        prefix
    }

    /// The entries whose first key is `first`.
    pub fn iter_under<'a>(
        &self,
        storage: &'a mut dyn Storage,
        first: &K1,
    ) -> Entries<'a, TwoKeys<H1, K1, H2, K2>, V> {
        let prefix = self.prefix_under(first);
        Entries { table: *self, storage, last: Some(prefix.clone()), prefix }
    }
}

/// An iterator over a [`Table`]'s entries.
pub struct Entries<'a, L, V> {
    table: Table<L, V>,
    storage: &'a mut dyn Storage,
    prefix: Vec<u8>,
    /// `None` once the entries have run out or storage has refused to list them.
    last: Option<Vec<u8>>,
}

impl<L: ReversibleKeys, V: Codec> Iterator for Entries<'_, L, V> {
    type Item = Result<Entry<L::Key, V>, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let last = self.last.take()?;
        let raw_key = next_key_under(self.storage, &self.prefix, Some(&last)).transpose()?;
        Some(raw_key.and_then(|raw_key| {
            self.last = Some(raw_key.clone());
            self.table.load(self.storage, raw_key)
        }))
    }
}
