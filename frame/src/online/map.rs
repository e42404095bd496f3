//! The type of every online map, with the methods that do not depend on the number of its keys.

use super::conversions::{Form, InPlace};
use super::entries::Entries;
use super::raw::Raw;
use super::stock::{Counted, Stock};
use core::marker::PhantomData;

/// FRAME's map `S`, which converts its entries on access as the wrapper `F` around its hasher says.
///
/// Declare it through [`StorageMap`](super::StorageMap) or one of its like.
pub struct OnlineMap<F, S, Shape>(PhantomData<(F, S, Shape)>);

impl<F: Form<S>, S: Stock, Shape> OnlineMap<F, S, Shape> {
    /// Every value.
    pub fn iter_values() -> Entries<S::Value, F, S> {
        Entries::all(|_, key| Raw::<F, S>::read(key))
    }

    /// Removes up to `limit` entries.
    pub fn clear(limit: u32, cursor: Option<&[u8]>) -> sp_io::MultiRemovalResults
    where
        F: InPlace,
    {
        Raw::<F, S>::clear(&S::prefix(), limit, cursor)
    }

    /// The number of entries. One that the conversion drops counts until the sweep or a write comes to it.
    pub fn count() -> u32
    where
        S: Counted,
    {
        Raw::<F, S>::count()
    }
}

/// The methods for one entry, which has these keys. The map must have a `raw_key` that takes them.
macro_rules! entry_methods {
    ($($key:ident: $ty:ty),+) => {
        /// The value, in the new layout. It writes nothing.
        pub fn get($($key: $ty),+) -> S::Query {
            S::to_query(Self::try_get($($key),+).ok())
        }

        /// The same, or an error if there is none.
        pub fn try_get($($key: $ty),+) -> Result<S::Value, ()> {
            Raw::<F, S>::read(&Self::raw_key($($key),+)).ok_or(())
        }

        /// Whether there is an entry that decodes.
        pub fn contains_key($($key: $ty),+) -> bool {
            Self::try_get($($key),+).is_ok()
        }

        /// The length of the collection, in the new layout.
        pub fn decode_len($($key: $ty),+) -> Option<usize>
        where
            S::Value: StorageDecodeLength,
        {
            <S::Value as codec::DecodeLength>::len(&Self::try_get($($key),+).ok()?.encode()).ok()
        }

        /// The same for a set.
        pub fn decode_non_dedup_len($($key: $ty),+) -> Option<usize>
        where
            S::Value: StorageDecodeNonDedupLength,
        {
            <S::Value as codec::DecodeLength>::len(&Self::try_get($($key),+).ok()?.encode()).ok()
        }

        /// The raw key. The entry is converted first, so that the caller finds the new layout there.
        pub fn hashed_key_for($($key: $ty),+) -> Vec<u8> {
            Raw::<F, S>::settle(Self::raw_key($($key),+))
        }

        /// Stores a value.
        pub fn insert($($key: $ty,)+ value: impl EncodeLike<S::Value>) {
            Raw::<F, S>::store(&Self::hashed_key_for($($key),+), Some(value.encode()));
        }

        /// Stores what a `get` should give.
        pub fn set($($key: $ty,)+ query: S::Query) {
            Raw::<F, S>::store(&Self::hashed_key_for($($key),+), S::from_query(query).map(|it| it.encode()));
        }

        /// Removes the entry.
        pub fn remove($($key: $ty),+) {
            Raw::<F, S>::store(&Self::hashed_key_for($($key),+), None);
        }

        /// Removes the entry, and returns its value.
        pub fn take($($key: $ty),+) -> S::Query {
            S::to_query(Self::mutate_exists($($key,)+ Option::take))
        }

        /// Changes the value.
        pub fn mutate<R>($($key: $ty,)+ change: impl FnOnce(&mut S::Query) -> R) -> R {
            let Ok(result) = Self::try_mutate($($key,)+ |query| Ok::<_, Infallible>(change(query)));
            result
        }

        /// The same, unless `change` fails.
        pub fn try_mutate<R, Error>(
            $($key: $ty,)+
            change: impl FnOnce(&mut S::Query) -> Result<R, Error>,
        ) -> Result<R, Error> {
            Self::try_mutate_exists($($key,)+ |value| {
                let mut query = S::to_query(value.take());
                change(&mut query).inspect(|_| *value = S::from_query(query))
            })
        }

        /// Changes the value, or removes it if it becomes `None`.
        pub fn mutate_exists<R>($($key: $ty,)+ change: impl FnOnce(&mut Option<S::Value>) -> R) -> R {
            let Ok(result) = Self::try_mutate_exists($($key,)+ |value| Ok::<_, Infallible>(change(value)));
            result
        }

        /// The same, unless `change` fails.
        pub fn try_mutate_exists<R, Error>(
            $($key: $ty,)+
            change: impl FnOnce(&mut Option<S::Value>) -> Result<R, Error>,
        ) -> Result<R, Error> {
            let raw = Self::hashed_key_for($($key),+);
            let mut value = unhashed::get(&raw);
            change(&mut value).inspect(|_| Raw::<F, S>::store(&raw, value.map(|it| it.encode())))
        }

        /// Changes the value if there is one.
        pub fn mutate_extant<R: Default>($($key: $ty,)+ change: impl FnOnce(&mut S::Value) -> R) -> R {
            Self::mutate_exists($($key,)+ |value| value.as_mut().map(change).unwrap_or_default())
        }

        /// Adds an item to the collection.
        pub fn append<Item: Encode>($($key: $ty,)+ item: impl EncodeLike<Item>)
        where
            S::Value: StorageAppend<Item>,
        {
            Raw::<F, S>::append(&Self::hashed_key_for($($key),+), item);
        }

        /// The same, unless the collection is full.
        pub fn try_append<Item: Encode>($($key: $ty,)+ item: impl EncodeLike<Item>) -> Result<(), ()>
        where
            S::Value: StorageTryAppend<Item>,
        {
            let raw = Self::hashed_key_for($($key),+);
            let has_room = S::Value::decode_len(&raw).unwrap_or(0) < S::Value::bound();
            has_room.then(|| Raw::<F, S>::append(&raw, item)).ok_or(())
        }
    };
}

/// The methods that follow from `iter` and `iter_keys`, which give these items.
macro_rules! iteration_methods {
    ($entry:ty, $keys:ty) => {
        /// What `iter` gives after a raw key.
        pub fn iter_from(last: Vec<u8>) -> Entries<$entry, F, S>
        where
            F: InPlace,
        {
            Self::iter().after(last)
        }

        /// What `iter_keys` gives after a raw key.
        pub fn iter_keys_from(last: Vec<u8>) -> Entries<$keys, F, S>
        where
            F: InPlace,
        {
            Self::iter_keys().after(last)
        }

        /// What `iter` gives, each removed as it is given.
        pub fn drain() -> Entries<$entry, F, S> {
            Self::iter().drain()
        }
    };
}

/// The methods for the entries whose keys have one start. The map must have `iter_prefix` and
/// `iter_key_prefix`, which take that.
macro_rules! range_methods {
    ($(<$part:ident>)? ($start:ty) -> $rest:ty where $($bounds:tt)*) => {
        /// What `iter_prefix` gives after a raw key.
        pub fn iter_prefix_from$(<$part>)?(start: $start, last: Vec<u8>) -> Entries<($rest, S::Value), F, S>
        where $($bounds)*
        {
            Self::iter_prefix(start).after(last)
        }

        /// What `iter_key_prefix` gives after a raw key.
        pub fn iter_key_prefix_from$(<$part>)?(start: $start, last: Vec<u8>) -> Entries<$rest, F, S>
        where $($bounds)*
        {
            Self::iter_key_prefix(start).after(last)
        }

        /// What `iter_prefix` gives, each removed as it is given.
        pub fn drain_prefix$(<$part>)?(start: $start) -> Entries<($rest, S::Value), F, S>
        where $($bounds)*
        {
            Self::iter_prefix(start).drain()
        }
    };
}

pub(super) use {entry_methods, iteration_methods, range_methods};
