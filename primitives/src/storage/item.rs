//! The names of storage items, and the key prefixes that FRAME derives from them.
//!
//! An item's prefix is `twox_128(pallet)` followed by `twox_128(name)`. Every `Value` and `Table`
//! handle holds an `Item`, and describes itself to a runtime's metadata with an `ItemInfo`.

use super::HasherKind;
use crate::{DecodeFault, Error, ErrorKind, decode_strict, hashing::twox_128};
use alloc::vec::Vec;
use codec::Decode;
use scale_info::MetaType;

/// The name under which FRAME keeps each pallet's storage version.
pub const STORAGE_VERSION_ITEM: &str = ":__STORAGE_VERSION__:";

/// The 16 bytes that all of a pallet's keys start with.
pub const fn pallet_prefix(pallet: &str) -> [u8; 16] {
    twox_128(pallet.as_bytes())
}

/// Whether `key` is where some pallet keeps its storage version.
#[doc(hidden)]
pub fn is_version_key(key: &[u8]) -> bool {
    const SUFFIX: [u8; 16] = twox_128(STORAGE_VERSION_ITEM.as_bytes());
    key.get(16..) == Some(&SUFFIX)
}

/// The name of a storage item, and the prefix that follows from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Item {
    pallet: &'static str,
    name: &'static str,
    prefix: [u8; Self::PREFIX_LEN],
}

impl Item {
    /// The length of an item's prefix.
    pub const PREFIX_LEN: usize = 32;

    /// The item `name` of `pallet`.
    pub const fn new(pallet: &'static str, name: &'static str) -> Self {
        Self { pallet, name, prefix: Self::prefix_of(pallet, name) }
    }

    /// The prefix of an item whose name is known only at run time.
    pub const fn prefix_of(pallet: &str, name: &str) -> [u8; Self::PREFIX_LEN] {
        let mut prefix = [0; Self::PREFIX_LEN];
        let (first, second) = prefix.split_at_mut(Self::PREFIX_LEN / 2);
        first.copy_from_slice(&pallet_prefix(pallet));
        second.copy_from_slice(&twox_128(name.as_bytes()));
        prefix
    }

    /// The pallet's name.
    pub const fn pallet(&self) -> &'static str {
        self.pallet
    }

    /// The item's name.
    pub const fn name(&self) -> &'static str {
        self.name
    }

    /// A value's key, or what all of a map's keys start with.
    pub const fn prefix(&self) -> &[u8; Self::PREFIX_LEN] {
        &self.prefix
    }
}

/// A storage item's types, for metadata.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ItemInfo {
    /// The item's name and prefix.
    pub item: Item,
    /// One hasher for each part of a map's key, and the type of the whole key. `None` for a value.
    pub key: Option<(Vec<HasherKind>, MetaType)>,
    /// The type of what it stores.
    pub value: MetaType,
    /// Decodes a raw key and a value as the runtime would. That also sees what the types cannot say,
    /// such as the bound of a `BoundedVec`.
    #[doc(hidden)]
    pub validate: fn(&[u8], &[u8]) -> Result<(), DecodeFault>,
}

pub(super) fn decode_value<V: Decode>(key: &[u8], bytes: &[u8]) -> Result<V, Error> {
    decode_strict(bytes).map_err(|fault| {
        let type_name = core::any::type_name::<V>();
        Error::from(ErrorKind::UndecodableValue { type_name, len: bytes.len(), fault }).at(key)
    })
}
