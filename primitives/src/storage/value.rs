//! The typed handle to a single stored value, such as a pallet's storage version.
//!
//! It is FRAME's `StorageValue`: the raw key is the `Item`'s prefix alone. Pallets, migrations and
//! the engine call it with the `Storage` that they were given.

use super::{Item, ItemInfo, STORAGE_VERSION_ITEM, Storage, item::decode_value};
use crate::Error;
use codec::Codec;
use core::marker::PhantomData;
use scale_info::{TypeInfo, meta_type};

/// A handle to one stored value.
#[derive(Debug)]
pub struct Value<V> {
    item: Item,
    value: PhantomData<fn() -> V>,
}

/// A handle to a pallet's storage version. A missing version means 0.
pub const fn storage_version(pallet: &'static str) -> Value<u16> {
    Value::new(pallet, STORAGE_VERSION_ITEM)
}

impl<V> Clone for Value<V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<V> Copy for Value<V> {}

impl<V: Codec> Value<V> {
    /// The value `name` of `pallet`.
    pub const fn new(pallet: &'static str, name: &'static str) -> Self {
        Self { item: Item::new(pallet, name), value: PhantomData }
    }

    /// Its name.
    pub const fn item(&self) -> Item {
        self.item
    }

    /// Its raw key.
    pub const fn raw_key(&self) -> &[u8] {
        self.item.prefix()
    }

    /// Reads it. Bytes that are not exactly a `V` are an error.
    pub fn get(&self, storage: &mut dyn Storage) -> Result<Option<V>, Error> {
        let key = self.raw_key();
        storage.get(key)?.map(|bytes| decode_value(key, &bytes)).transpose()
    }

    /// Whether anything is stored, whatever its type.
    pub fn exists(&self, storage: &mut dyn Storage) -> Result<bool, Error> {
        storage.contains(self.raw_key())
    }

    /// Writes it.
    pub fn put(&self, storage: &mut dyn Storage, value: &V) -> Result<(), Error> {
        value.using_encoded(|bytes| storage.put(self.raw_key(), bytes))
    }

    /// Removes it.
    pub fn remove(&self, storage: &mut dyn Storage) -> Result<(), Error> {
        storage.remove(self.raw_key())
    }

    /// Its entry in metadata.
    pub fn info(&self) -> ItemInfo
    where
        V: TypeInfo + 'static,
    {
        let validate = |_: &[u8], value: &[u8]| crate::decode_strict::<V>(value).map(drop);
        ItemInfo { item: self.item, key: None, value: meta_type::<V>(), validate }
    }
}
