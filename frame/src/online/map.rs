//! The online form of FRAME's `StorageMap`.
#![allow(clippy::result_unit_err, reason = "FRAME's methods have these signatures")]

use super::Conversion;
use super::entries::{self, Entries};
use super::traits::{Irreversible, whole_map_traits};
use alloc::vec::Vec;
use codec::{Decode, Encode, EncodeLike, FullCodec};
use core::marker::PhantomData;
use frame_support::storage::types::{QueryKindTrait, StorageMap};
use frame_support::storage::{
    self, KeyPrefixIterator, StorageAppend, StorageDecodeLength, StorageDecodeNonDedupLength,
    StorageTryAppend, generator,
};
use frame_support::traits::{Get, StorageInstance};
use frame_support::{ReversibleStorageHasher, StorageHasher};

/// A map that converts its values by `C` on access. Declare it through [`StorageMap`](super::StorageMap).
#[allow(clippy::type_complexity)]
pub struct OnlineMap<C, P, H, K, V, Q, E, M>(PhantomData<(C, P, H, K, V, Q, E, M)>);

whole_map_traits!(OnlineMap, StorageMap<P, H, K, V, Q, E, M>);

// FRAME builds its storage traits on this one. Each of their methods starts by asking for the raw key.
impl<C, P, H, K, V, Q, E, M> generator::StorageMap<K, V> for OnlineMap<C, P, H, K, V, Q, E, M>
where
    C: Conversion<New = V>,
    P: StorageInstance,
    H: StorageHasher,
    K: FullCodec,
    V: FullCodec,
    Q: QueryKindTrait<V, E>,
    E: Get<Q::Query> + 'static,
    M: Get<Option<u32>>,
{
    type Query = Q::Query;
    type Hasher = Irreversible<H>;

    fn pallet_prefix() -> &'static [u8] {
        P::pallet_prefix().as_bytes()
    }

    fn storage_prefix() -> &'static [u8] {
        P::STORAGE_PREFIX.as_bytes()
    }

    fn prefix_hash() -> [u8; 32] {
        P::prefix_hash()
    }

    fn from_optional_value_to_query(value: Option<V>) -> Q::Query {
        Q::from_optional_value_to_query(value)
    }

    fn from_query_to_optional_value(query: Q::Query) -> Option<V> {
        Q::from_query_to_optional_value(query)
    }

    fn storage_map_final_key<Key: EncodeLike<K>>(key: Key) -> Vec<u8> {
        entries::settle::<P, C>(StorageMap::<P, H, K, V, Q, E, M>::hashed_key_for(key))
    }
}

impl<C, P, H, K, V, Q, E, M> OnlineMap<C, P, H, K, V, Q, E, M>
where
    C: Conversion<New = V>,
    P: StorageInstance,
    H: StorageHasher,
    K: FullCodec,
    V: FullCodec,
    Q: QueryKindTrait<V, E>,
    E: Get<Q::Query> + 'static,
    M: Get<Option<u32>>,
{
    /// The value, in the new layout. It writes nothing.
    pub fn get(key: impl EncodeLike<K>) -> Q::Query {
        Q::from_optional_value_to_query(Self::try_get(key).ok())
    }

    /// The same, or an error if there is none.
    pub fn try_get(key: impl EncodeLike<K>) -> Result<V, ()> {
        entries::read::<P, C>(&StorageMap::<P, H, K, V, Q, E, M>::hashed_key_for(key)).ok_or(())
    }

    /// Whether there is an entry that decodes.
    pub fn contains_key(key: impl EncodeLike<K>) -> bool {
        Self::try_get(key).is_ok()
    }

    /// The length of the collection, in the new layout.
    pub fn decode_len(key: impl EncodeLike<K>) -> Option<usize>
    where
        V: StorageDecodeLength,
    {
        <V as codec::DecodeLength>::len(&Self::try_get(key).ok()?.encode()).ok()
    }

    /// The same for a set.
    pub fn decode_non_dedup_len(key: impl EncodeLike<K>) -> Option<usize>
    where
        V: StorageDecodeNonDedupLength,
    {
        <V as codec::DecodeLength>::len(&Self::try_get(key).ok()?.encode()).ok()
    }

    /// The raw key. The entry is converted first, so that the caller finds the new layout there.
    pub fn hashed_key_for(key: impl EncodeLike<K>) -> Vec<u8> {
        <Self as storage::StorageMap<K, V>>::hashed_key_for(key)
    }

    /// Stores a value.
    pub fn insert(key: impl EncodeLike<K>, value: impl EncodeLike<V>) {
        <Self as storage::StorageMap<K, V>>::insert(key, value);
    }

    /// Stores what a `get` should give.
    pub fn set(key: impl EncodeLike<K>, query: Q::Query) {
        <Self as storage::StorageMap<K, V>>::set(key, query);
    }

    /// Removes the entry.
    pub fn remove(key: impl EncodeLike<K>) {
        <Self as storage::StorageMap<K, V>>::remove(key);
    }

    /// Removes the entry, and returns its value.
    pub fn take(key: impl EncodeLike<K>) -> Q::Query {
        <Self as storage::StorageMap<K, V>>::take(key)
    }

    /// Changes the value.
    pub fn mutate<R>(key: impl EncodeLike<K>, change: impl FnOnce(&mut Q::Query) -> R) -> R {
        <Self as storage::StorageMap<K, V>>::mutate(key, change)
    }

    /// The same, unless `change` fails.
    pub fn try_mutate<R, Error>(
        key: impl EncodeLike<K>,
        change: impl FnOnce(&mut Q::Query) -> Result<R, Error>,
    ) -> Result<R, Error> {
        <Self as storage::StorageMap<K, V>>::try_mutate(key, change)
    }

    /// Changes the value, or removes it if it becomes `None`.
    pub fn mutate_exists<R>(
        key: impl EncodeLike<K>,
        change: impl FnOnce(&mut Option<V>) -> R,
    ) -> R {
        <Self as storage::StorageMap<K, V>>::mutate_exists(key, change)
    }

    /// The same, unless `change` fails.
    pub fn try_mutate_exists<R, Error>(
        key: impl EncodeLike<K>,
        change: impl FnOnce(&mut Option<V>) -> Result<R, Error>,
    ) -> Result<R, Error> {
        <Self as storage::StorageMap<K, V>>::try_mutate_exists(key, change)
    }

    /// Changes the value if there is one.
    pub fn mutate_extant<R: Default>(
        key: impl EncodeLike<K>,
        change: impl FnOnce(&mut V) -> R,
    ) -> R {
        Self::mutate_exists(key, |value| value.as_mut().map(change).unwrap_or_default())
    }

    /// Adds an item to the collection.
    pub fn append<Item: Encode>(key: impl EncodeLike<K>, item: impl EncodeLike<Item>)
    where
        V: StorageAppend<Item>,
    {
        <Self as storage::StorageMap<K, V>>::append(key, item);
    }

    /// The same, unless the collection is full.
    pub fn try_append<Item: Encode>(
        key: impl EncodeLike<K>,
        item: impl EncodeLike<Item>,
    ) -> Result<(), ()>
    where
        V: StorageTryAppend<Item>,
    {
        let key = Self::hashed_key_for(key);
        let has_room = V::decode_len(&key).unwrap_or(0) < V::bound();
        has_room.then(|| sp_io::storage::append(&key, item.encode())).ok_or(())
    }

    /// Removes up to `limit` entries.
    pub fn clear(limit: u32, cursor: Option<&[u8]>) -> sp_io::MultiRemovalResults {
        StorageMap::<P, H, K, V, Q, E, M>::clear(limit, cursor)
    }

    /// Every value.
    pub fn iter_values() -> Entries<V, P, C> {
        Entries::under(P::prefix_hash().into(), |_, value| Ok(value))
    }

    /// Swaps the values of two keys.
    pub fn swap(one: impl EncodeLike<K>, other: impl EncodeLike<K>) {
        <Self as storage::StorageMap<K, V>>::swap(one, other);
    }
}

impl<C, P, H, K, V, Q, E, M> OnlineMap<C, P, H, K, V, Q, E, M>
where
    C: Conversion<New = V>,
    P: StorageInstance,
    H: ReversibleStorageHasher,
    K: FullCodec,
    V: FullCodec,
    Q: QueryKindTrait<V, E>,
    E: Get<Q::Query> + 'static,
    M: Get<Option<u32>>,
{
    /// Every key and value.
    pub fn iter() -> Entries<(K, V), P, C> {
        Entries::under(P::prefix_hash().into(), |key, value| {
            Ok((K::decode(&mut H::reverse(key))?, value))
        })
    }

    /// The same, after a raw key.
    pub fn iter_from(last: Vec<u8>) -> Entries<(K, V), P, C> {
        Self::iter().after(last)
    }

    /// The same, after a key.
    pub fn iter_from_key(last: impl EncodeLike<K>) -> Entries<(K, V), P, C> {
        Self::iter_from(StorageMap::<P, H, K, V, Q, E, M>::hashed_key_for(last))
    }

    /// Every key and value, each removed as it is given.
    pub fn drain() -> Entries<(K, V), P, C> {
        Self::iter().drain()
    }

    /// Every key.
    pub fn iter_keys() -> KeyPrefixIterator<K> {
        StorageMap::<P, H, K, V, Q, E, M>::iter_keys()
    }

    /// The same, after a raw key.
    pub fn iter_keys_from(last: Vec<u8>) -> KeyPrefixIterator<K> {
        StorageMap::<P, H, K, V, Q, E, M>::iter_keys_from(last)
    }

    /// The same, after a key.
    pub fn iter_keys_from_key(last: impl EncodeLike<K>) -> KeyPrefixIterator<K> {
        StorageMap::<P, H, K, V, Q, E, M>::iter_keys_from_key(last)
    }
}
