//! The online form of FRAME's `StorageDoubleMap`.
#![allow(clippy::result_unit_err, reason = "FRAME's methods have these signatures")]

use super::Conversion;
use super::entries::{self, Entries};
use super::traits::{Irreversible, keys_under, whole_map_traits};
use alloc::vec::Vec;
use codec::{Decode, Encode, EncodeLike, FullCodec};
use core::marker::PhantomData;
use frame_support::storage::types::{QueryKindTrait, StorageDoubleMap};
use frame_support::storage::{
    self, KeyPrefixIterator, StorageAppend, StorageDecodeLength, StorageDecodeNonDedupLength,
    StorageTryAppend, generator,
};
use frame_support::traits::{Get, StorageInstance};
use frame_support::{ReversibleStorageHasher, StorageHasher};

/// A double map that converts its values by `C` on access. Declare it through
/// [`StorageDoubleMap`](super::StorageDoubleMap).
#[allow(clippy::type_complexity)]
pub struct OnlineDoubleMap<C, P, H1, K1, H2, K2, V, Q, E, M>(
    PhantomData<(C, P, H1, K1, H2, K2, V, Q, E, M)>,
);

whole_map_traits!(OnlineDoubleMap, StorageDoubleMap<P, H1, K1, H2, K2, V, Q, E, M>);

// FRAME builds its storage traits on this one. Each of their methods starts by asking for the raw key.
impl<C, P, H1, K1, H2, K2, V, Q, E, M> generator::StorageDoubleMap<K1, K2, V>
    for OnlineDoubleMap<C, P, H1, K1, H2, K2, V, Q, E, M>
where
    C: Conversion<New = V>,
    P: StorageInstance,
    H1: StorageHasher,
    H2: StorageHasher,
    K1: FullCodec,
    K2: FullCodec,
    V: FullCodec,
    Q: QueryKindTrait<V, E>,
    E: Get<Q::Query> + 'static,
    M: Get<Option<u32>>,
{
    type Query = Q::Query;
    type Hasher1 = Irreversible<H1>;
    type Hasher2 = Irreversible<H2>;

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

    fn storage_double_map_final_key<First: EncodeLike<K1>, Second: EncodeLike<K2>>(
        first: First,
        second: Second,
    ) -> Vec<u8> {
        entries::settle::<P, C>(StorageDoubleMap::<P, H1, K1, H2, K2, V, Q, E, M>::hashed_key_for(
            first, second,
        ))
    }

    /// FRAME's trait asks for this both to decode the values under a first key and to count or remove them.
    /// Converting them all would be work with no limit, so generic code that does either does not compile.
    fn storage_double_map_final_key1<First: EncodeLike<K1>>(first: First) -> Vec<u8> {
        // A condition with no type parameter in it would fail an optimised build that never calls this.
        const {
            assert!(
                size_of::<First>() == usize::MAX,
                "use the online map's own methods for the entries under one first key"
            );
        }
        Self::prefix_under(first)
    }
}

impl<C, P, H1, K1, H2, K2, V, Q, E, M> OnlineDoubleMap<C, P, H1, K1, H2, K2, V, Q, E, M>
where
    C: Conversion<New = V>,
    P: StorageInstance,
    H1: StorageHasher,
    H2: StorageHasher,
    K1: FullCodec,
    K2: FullCodec,
    V: FullCodec,
    Q: QueryKindTrait<V, E>,
    E: Get<Q::Query> + 'static,
    M: Get<Option<u32>>,
{
    /// The value, in the new layout. It writes nothing.
    pub fn get(first: impl EncodeLike<K1>, second: impl EncodeLike<K2>) -> Q::Query {
        Q::from_optional_value_to_query(Self::try_get(first, second).ok())
    }

    /// The same, or an error if there is none.
    pub fn try_get(first: impl EncodeLike<K1>, second: impl EncodeLike<K2>) -> Result<V, ()> {
        entries::read::<P, C>(&StorageDoubleMap::<P, H1, K1, H2, K2, V, Q, E, M>::hashed_key_for(
            first, second,
        ))
        .ok_or(())
    }

    /// Whether there is an entry that decodes.
    pub fn contains_key(first: impl EncodeLike<K1>, second: impl EncodeLike<K2>) -> bool {
        Self::try_get(first, second).is_ok()
    }

    /// The length of the collection, in the new layout.
    pub fn decode_len(first: impl EncodeLike<K1>, second: impl EncodeLike<K2>) -> Option<usize>
    where
        V: StorageDecodeLength,
    {
        <V as codec::DecodeLength>::len(&Self::try_get(first, second).ok()?.encode()).ok()
    }

    /// The same for a set.
    pub fn decode_non_dedup_len(
        first: impl EncodeLike<K1>,
        second: impl EncodeLike<K2>,
    ) -> Option<usize>
    where
        V: StorageDecodeNonDedupLength,
    {
        <V as codec::DecodeLength>::len(&Self::try_get(first, second).ok()?.encode()).ok()
    }

    /// The raw key. The entry is converted first, so that the caller finds the new layout there.
    pub fn hashed_key_for(first: impl EncodeLike<K1>, second: impl EncodeLike<K2>) -> Vec<u8> {
        <Self as storage::StorageDoubleMap<K1, K2, V>>::hashed_key_for(first, second)
    }

    /// Stores a value.
    pub fn insert(
        first: impl EncodeLike<K1>,
        second: impl EncodeLike<K2>,
        value: impl EncodeLike<V>,
    ) {
        <Self as storage::StorageDoubleMap<K1, K2, V>>::insert(first, second, value);
    }

    /// Stores what a `get` should give.
    pub fn set(first: impl EncodeLike<K1>, second: impl EncodeLike<K2>, query: Q::Query) {
        <Self as storage::StorageDoubleMap<K1, K2, V>>::set(first, second, query);
    }

    /// Removes the entry.
    pub fn remove(first: impl EncodeLike<K1>, second: impl EncodeLike<K2>) {
        <Self as storage::StorageDoubleMap<K1, K2, V>>::remove(first, second);
    }

    /// Removes the entry, and returns its value.
    pub fn take(first: impl EncodeLike<K1>, second: impl EncodeLike<K2>) -> Q::Query {
        <Self as storage::StorageDoubleMap<K1, K2, V>>::take(first, second)
    }

    /// Changes the value.
    pub fn mutate<R>(
        first: impl EncodeLike<K1>,
        second: impl EncodeLike<K2>,
        change: impl FnOnce(&mut Q::Query) -> R,
    ) -> R {
        <Self as storage::StorageDoubleMap<K1, K2, V>>::mutate(first, second, change)
    }

    /// The same, unless `change` fails.
    pub fn try_mutate<R, Error>(
        first: impl EncodeLike<K1>,
        second: impl EncodeLike<K2>,
        change: impl FnOnce(&mut Q::Query) -> Result<R, Error>,
    ) -> Result<R, Error> {
        <Self as storage::StorageDoubleMap<K1, K2, V>>::try_mutate(first, second, change)
    }

    /// Changes the value, or removes it if it becomes `None`.
    pub fn mutate_exists<R>(
        first: impl EncodeLike<K1>,
        second: impl EncodeLike<K2>,
        change: impl FnOnce(&mut Option<V>) -> R,
    ) -> R {
        <Self as storage::StorageDoubleMap<K1, K2, V>>::mutate_exists(first, second, change)
    }

    /// The same, unless `change` fails.
    pub fn try_mutate_exists<R, Error>(
        first: impl EncodeLike<K1>,
        second: impl EncodeLike<K2>,
        change: impl FnOnce(&mut Option<V>) -> Result<R, Error>,
    ) -> Result<R, Error> {
        <Self as storage::StorageDoubleMap<K1, K2, V>>::try_mutate_exists(first, second, change)
    }

    /// Changes the value if there is one.
    pub fn mutate_extant<R: Default>(
        first: impl EncodeLike<K1>,
        second: impl EncodeLike<K2>,
        change: impl FnOnce(&mut V) -> R,
    ) -> R {
        Self::mutate_exists(first, second, |value| value.as_mut().map(change).unwrap_or_default())
    }

    /// Adds an item to the collection.
    pub fn append<Item: Encode>(
        first: impl EncodeLike<K1>,
        second: impl EncodeLike<K2>,
        item: impl EncodeLike<Item>,
    ) where
        V: StorageAppend<Item>,
    {
        <Self as storage::StorageDoubleMap<K1, K2, V>>::append(first, second, item);
    }

    /// The same, unless the collection is full.
    pub fn try_append<Item: Encode>(
        first: impl EncodeLike<K1>,
        second: impl EncodeLike<K2>,
        item: impl EncodeLike<Item>,
    ) -> Result<(), ()>
    where
        V: StorageTryAppend<Item>,
    {
        let key = Self::hashed_key_for(first, second);
        let has_room = V::decode_len(&key).unwrap_or(0) < V::bound();
        has_room.then(|| sp_io::storage::append(&key, item.encode())).ok_or(())
    }

    /// Removes up to `limit` entries.
    pub fn clear(limit: u32, cursor: Option<&[u8]>) -> sp_io::MultiRemovalResults {
        StorageDoubleMap::<P, H1, K1, H2, K2, V, Q, E, M>::clear(limit, cursor)
    }

    /// Every value.
    pub fn iter_values() -> Entries<V, P, C> {
        Entries::under(P::prefix_hash().into(), |_, value| Ok(value))
    }

    fn prefix_under(first: impl EncodeLike<K1>) -> Vec<u8> {
        [&P::prefix_hash(), first.using_encoded(H1::hash).as_ref()].concat()
    }

    /// Swaps the values of two entries.
    pub fn swap(
        first: impl EncodeLike<K1>,
        second: impl EncodeLike<K2>,
        other_first: impl EncodeLike<K1>,
        other_second: impl EncodeLike<K2>,
    ) {
        <Self as storage::StorageDoubleMap<K1, K2, V>>::swap(
            first,
            second,
            other_first,
            other_second,
        );
    }

    /// Whether any entry has this first key.
    pub fn contains_prefix(first: impl EncodeLike<K1>) -> bool {
        keys_under(&Self::prefix_under(first)).next().is_some()
    }

    /// Removes up to `limit` of the entries that have this first key.
    pub fn clear_prefix(
        first: impl EncodeLike<K1>,
        limit: u32,
        cursor: Option<&[u8]>,
    ) -> sp_io::MultiRemovalResults {
        StorageDoubleMap::<P, H1, K1, H2, K2, V, Q, E, M>::clear_prefix(first, limit, cursor)
    }

    /// The values that have this first key.
    pub fn iter_prefix_values(first: impl EncodeLike<K1>) -> Entries<V, P, C> {
        Entries::under(Self::prefix_under(first), |_, value| Ok(value))
    }
}

impl<C, P, H1, K1, H2, K2, V, Q, E, M> OnlineDoubleMap<C, P, H1, K1, H2, K2, V, Q, E, M>
where
    C: Conversion<New = V>,
    P: StorageInstance,
    H1: ReversibleStorageHasher,
    H2: ReversibleStorageHasher,
    K1: FullCodec,
    K2: FullCodec,
    V: FullCodec,
    Q: QueryKindTrait<V, E>,
    E: Get<Q::Query> + 'static,
    M: Get<Option<u32>>,
{
    /// Both keys and the value of every entry.
    pub fn iter() -> Entries<(K1, K2, V), P, C> {
        Entries::under(P::prefix_hash().into(), |keys, value| {
            let mut rest = H1::reverse(keys);
            Ok((K1::decode(&mut rest)?, K2::decode(&mut H2::reverse(rest))?, value))
        })
    }

    /// The same, after a raw key.
    pub fn iter_from(last: Vec<u8>) -> Entries<(K1, K2, V), P, C> {
        Self::iter().after(last)
    }

    /// The same, each removed as it is given.
    pub fn drain() -> Entries<(K1, K2, V), P, C> {
        Self::iter().drain()
    }

    /// The second key and the value of each entry that has this first key.
    pub fn iter_prefix(first: impl EncodeLike<K1>) -> Entries<(K2, V), P, C> {
        Entries::under(Self::prefix_under(first), |key, value| {
            Ok((K2::decode(&mut H2::reverse(key))?, value))
        })
    }

    /// The same, after a raw key.
    pub fn iter_prefix_from(first: impl EncodeLike<K1>, last: Vec<u8>) -> Entries<(K2, V), P, C> {
        Self::iter_prefix(first).after(last)
    }

    /// The same, each removed as it is given.
    pub fn drain_prefix(first: impl EncodeLike<K1>) -> Entries<(K2, V), P, C> {
        Self::iter_prefix(first).drain()
    }

    /// Both keys of every entry.
    pub fn iter_keys() -> KeyPrefixIterator<(K1, K2)> {
        StorageDoubleMap::<P, H1, K1, H2, K2, V, Q, E, M>::iter_keys()
    }

    /// The same, after a raw key.
    pub fn iter_keys_from(last: Vec<u8>) -> KeyPrefixIterator<(K1, K2)> {
        StorageDoubleMap::<P, H1, K1, H2, K2, V, Q, E, M>::iter_keys_from(last)
    }

    /// The second keys that have this first key.
    pub fn iter_key_prefix(first: impl EncodeLike<K1>) -> KeyPrefixIterator<K2> {
        StorageDoubleMap::<P, H1, K1, H2, K2, V, Q, E, M>::iter_key_prefix(first)
    }

    /// The same, after a raw key.
    pub fn iter_key_prefix_from(
        first: impl EncodeLike<K1>,
        last: Vec<u8>,
    ) -> KeyPrefixIterator<K2> {
        StorageDoubleMap::<P, H1, K1, H2, K2, V, Q, E, M>::iter_key_prefix_from(first, last)
    }
}
