//! What an online map needs to know of the FRAME map that it stands for.

use alloc::vec::Vec;
use codec::{Encode, FullCodec};
use frame_support::storage::types::{
    CountedStorageMap, CountedStorageNMap, EncodeLikeTuple, Key, KeyGenerator, QueryKindTrait,
    ReversibleKeyGenerator, StorageDoubleMap, StorageMap, StorageNMap, TupleToEncodedIter,
};
use frame_support::traits::{Get, StorageInstance};
use frame_support::{ReversibleStorageHasher, StorageHasher};
use scale_info::StaticTypeInfo;

pub trait Stock {
    const IS_COUNTED: bool;
    type Prefix: StorageInstance;
    type Keys: KeyGenerator;
    type Value: FullCodec;
    type Query;

    fn to_query(value: Option<Self::Value>) -> Self::Query;
    fn from_query(query: Self::Query) -> Option<Self::Value>;

    fn prefix() -> [u8; 32] {
        Self::Prefix::prefix_hash()
    }
}

pub trait Counted {}

impl<P, H, K, V, Q, E, M> Counted for CountedStorageMap<P, H, K, V, Q, E, M> {}
impl<P, G, V, Q, E, M> Counted for CountedStorageNMap<P, G, V, Q, E, M> {}

macro_rules! stock {
    ($map:ident<$($own:ident),*>, $is_counted:literal, $keys:ty where $($bounds:tt)*) => {
        impl<P, $($own,)* V, Q, E, M> Stock for $map<P, $($own,)* V, Q, E, M>
        where
            P: StorageInstance,
            V: FullCodec,
            Q: QueryKindTrait<V, E>,
            E: Get<Q::Query> + 'static,
            $($bounds)*
        {
            const IS_COUNTED: bool = $is_counted;
            type Prefix = P;
            type Keys = $keys;
            type Value = V;
            type Query = Q::Query;

            fn to_query(value: Option<V>) -> Q::Query {
                Q::from_optional_value_to_query(value)
            }

            fn from_query(query: Q::Query) -> Option<V> {
                Q::from_query_to_optional_value(query)
            }
        }
    };
}

stock!(StorageMap<H, K>, false, Key<H, K> where H: StorageHasher, K: FullCodec + StaticTypeInfo);
stock!(CountedStorageMap<H, K>, true, Key<H, K> where H: StorageHasher, K: FullCodec + StaticTypeInfo);
stock!(StorageNMap<G>, false, G where G: KeyGenerator);
stock!(CountedStorageNMap<G>, true, G where G: KeyGenerator);
stock!(StorageDoubleMap<H1, K1, H2, K2>, false, (Key<H1, K1>, Key<H2, K2>) where
    H1: StorageHasher, H2: StorageHasher, K1: FullCodec + StaticTypeInfo, K2: FullCodec + StaticTypeInfo);

/// One `NMapKey`, or a tuple of them, whose hashers keep the key.
pub trait Keys: ReversibleKeyGenerator {
    /// The part of a raw key after the map's prefix.
    fn hashed(key: &Self::Key) -> Vec<u8>;

    /// The key that `hashed` makes into exactly these bytes.
    fn unhashed(bytes: &[u8]) -> Option<Self::Key> {
        Some(Self::decode_final_key(bytes).ok()?.0).filter(|key| Self::hashed(key) == bytes)
    }
}

impl<H: ReversibleStorageHasher, K: FullCodec + StaticTypeInfo> Keys for Key<H, K> {
    fn hashed(key: &K) -> Vec<u8> {
        Encode::using_encoded(key, H::hash).as_ref().into()
    }
}

macro_rules! keys {
    ($($rest:ident)*) => {
        impl<First, $($rest),*> Keys for (First, $($rest,)*)
        where
            Self: ReversibleKeyGenerator,
            for<'key> &'key Self::Key: EncodeLikeTuple<Self::KArg> + TupleToEncodedIter,
        {
            fn hashed(key: &Self::Key) -> Vec<u8> {
                Self::final_key(key)
            }
        }
    };
}

/// Calls `$each` with names for the keys after the first, up to the 17 keys that FRAME allows.
macro_rules! for_each_number_of_keys {
    ($each:ident) => {
        $crate::online::stock::for_each_number_of_keys!($each: B C D E F G H I J K L M N O P Q);
    };
    ($each:ident:) => {
        $each!();
    };
    ($each:ident: $next:ident $($rest:ident)*) => {
        $each!($next $($rest)*);
        $crate::online::stock::for_each_number_of_keys!($each: $($rest)*);
    };
}

pub(super) use for_each_number_of_keys;

for_each_number_of_keys!(keys);
