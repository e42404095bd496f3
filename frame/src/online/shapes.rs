//! The methods of online maps with one key, with two, and with any number. They are named as FRAME's are.
#![allow(
    clippy::result_unit_err,
    clippy::type_complexity,
    reason = "FRAME's methods have these signatures"
)]

use super::conversions::{Form, InPlace};
use super::entries::Entries;
use super::map::{OnlineMap, entry_methods, iteration_methods, range_methods};
use super::raw::{Raw, keys_under};
use super::stock::Stock;
use alloc::vec::Vec;
use codec::{Decode, Encode, EncodeLike};
use core::{convert::Infallible, marker::PhantomData};
use frame_support::storage::types::{
    EncodeLikeTuple, HasKeyPrefix, HasReversibleKeyPrefix, KeyGenerator, ReversibleKeyGenerator,
    TupleToEncodedIter,
};
use frame_support::storage::{
    StorageAppend, StorageDecodeLength, StorageDecodeNonDedupLength, StorageTryAppend, unhashed,
};
use frame_support::{ReversibleStorageHasher, StorageHasher};
use sp_io::MultiRemovalResults;

pub struct One<H, K>(PhantomData<(H, K)>);
pub struct Two<H1, K1, H2, K2>(PhantomData<(H1, K1, H2, K2)>);
pub struct Many;

type KeyOf<S> = <<S as Stock>::Keys as KeyGenerator>::Key;
type ArgumentOf<S> = <<S as Stock>::Keys as KeyGenerator>::KArg;
type RestOf<S, Start> = <<S as Stock>::Keys as HasKeyPrefix<Start>>::Suffix;

fn hashed<H: StorageHasher>(prefix: &[u8], key: impl Encode) -> Vec<u8> {
    [prefix, key.using_encoded(H::hash).as_ref()].concat()
}

/// Reads a key and its hash from the start of `bytes`.
fn unhash<H: ReversibleStorageHasher, K: Decode>(bytes: &mut &[u8]) -> Option<K> {
    *bytes = H::reverse(bytes);
    K::decode(bytes).ok()
}

fn swap<F: Form<S>, S: Stock>(one: &[u8], other: &[u8]) {
    let (first, second) = (unhashed::get_raw(one), unhashed::get_raw(other));
    Raw::<F, S>::store(one, second);
    Raw::<F, S>::store(other, first);
}

impl<F: Form<S>, S: Stock, H: StorageHasher, K: Encode> OnlineMap<F, S, One<H, K>> {
    fn raw_key(key: impl EncodeLike<K>) -> Vec<u8> {
        hashed::<H>(&S::prefix(), key)
    }

    entry_methods!(key: impl EncodeLike<K>);

    /// Swaps the values of two keys.
    pub fn swap(one: impl EncodeLike<K>, other: impl EncodeLike<K>) {
        swap::<F, S>(&Self::hashed_key_for(one), &Self::hashed_key_for(other));
    }
}

impl<F: Form<S>, S: Stock, H: ReversibleStorageHasher, K: Encode + Decode>
    OnlineMap<F, S, One<H, K>>
{
    /// Every key and value.
    pub fn iter() -> Entries<(K, S::Value), F, S> {
        Entries::all(|mut rest, key| Some((unhash::<H, K>(&mut rest)?, Raw::<F, S>::read(key)?)))
    }

    /// Every key.
    pub fn iter_keys() -> Entries<K, F, S> {
        Entries::all(|mut rest, key| unhash::<H, K>(&mut rest).filter(|_| Raw::<F, S>::keeps(key)))
    }

    iteration_methods!((K, S::Value), K);

    /// What `iter` gives after a key.
    pub fn iter_from_key(last: impl EncodeLike<K>) -> Entries<(K, S::Value), F, S>
    where
        F: InPlace,
    {
        Self::iter_from(Self::raw_key(last))
    }

    /// What `iter_keys` gives after a key.
    pub fn iter_keys_from_key(last: impl EncodeLike<K>) -> Entries<K, F, S>
    where
        F: InPlace,
    {
        Self::iter_keys_from(Self::raw_key(last))
    }
}

impl<F: Form<S>, S: Stock, H1: StorageHasher, K1: Encode, H2: StorageHasher, K2: Encode>
    OnlineMap<F, S, Two<H1, K1, H2, K2>>
{
    pub(super) fn prefix_under(first: impl EncodeLike<K1>) -> Vec<u8> {
        hashed::<H1>(&S::prefix(), first)
    }

    fn raw_key(first: impl EncodeLike<K1>, second: impl EncodeLike<K2>) -> Vec<u8> {
        hashed::<H2>(&Self::prefix_under(first), second)
    }

    entry_methods!(first: impl EncodeLike<K1>, second: impl EncodeLike<K2>);

    /// Swaps the values of two entries.
    pub fn swap(
        first: impl EncodeLike<K1>,
        second: impl EncodeLike<K2>,
        other_first: impl EncodeLike<K1>,
        other_second: impl EncodeLike<K2>,
    ) {
        swap::<F, S>(
            &Self::hashed_key_for(first, second),
            &Self::hashed_key_for(other_first, other_second),
        );
    }

    /// Whether any entry has this first key.
    pub fn contains_prefix(first: impl EncodeLike<K1>) -> bool
    where
        F: InPlace,
    {
        keys_under(&Self::prefix_under(first)).any(|key| Raw::<F, S>::keeps(&key))
    }

    /// Removes up to `limit` of the entries that have this first key.
    pub fn clear_prefix(
        first: impl EncodeLike<K1>,
        limit: u32,
        cursor: Option<&[u8]>,
    ) -> MultiRemovalResults
    where
        F: InPlace,
    {
        Raw::<F, S>::clear(&Self::prefix_under(first), limit, cursor)
    }

    /// The values that have this first key.
    pub fn iter_prefix_values(first: impl EncodeLike<K1>) -> Entries<S::Value, F, S>
    where
        F: InPlace,
    {
        Entries::under(Self::prefix_under(first), |_, key| Raw::<F, S>::read(key))
    }
}

impl<F: Form<S>, S: Stock, H1, K1, H2, K2> OnlineMap<F, S, Two<H1, K1, H2, K2>>
where
    H1: ReversibleStorageHasher,
    H2: ReversibleStorageHasher,
    K1: Encode + Decode,
    K2: Encode + Decode,
{
    /// Both keys and the value of every entry.
    pub fn iter() -> Entries<(K1, K2, S::Value), F, S> {
        Entries::all(|mut rest, key| {
            Some((
                unhash::<H1, K1>(&mut rest)?,
                unhash::<H2, K2>(&mut rest)?,
                Raw::<F, S>::read(key)?,
            ))
        })
    }

    /// Both keys of every entry.
    pub fn iter_keys() -> Entries<(K1, K2), F, S> {
        Entries::all(|mut rest, key| {
            unhash::<H1, K1>(&mut rest)
                .zip(unhash::<H2, K2>(&mut rest))
                .filter(|_| Raw::<F, S>::keeps(key))
        })
    }

    iteration_methods!((K1, K2, S::Value), (K1, K2));

    /// The second key and the value of each entry that has this first key.
    pub fn iter_prefix(first: impl EncodeLike<K1>) -> Entries<(K2, S::Value), F, S>
    where
        F: InPlace,
    {
        Entries::under(Self::prefix_under(first), |mut rest, key| {
            Some((unhash::<H2, K2>(&mut rest)?, Raw::<F, S>::read(key)?))
        })
    }

    /// The second keys that have this first key.
    pub fn iter_key_prefix(first: impl EncodeLike<K1>) -> Entries<K2, F, S>
    where
        F: InPlace,
    {
        Entries::under(Self::prefix_under(first), |mut rest, key| {
            unhash::<H2, K2>(&mut rest).filter(|_| Raw::<F, S>::keeps(key))
        })
    }

    range_methods!((impl EncodeLike<K1>) -> K2 where F: InPlace);
}

impl<F: Form<S>, S: Stock> OnlineMap<F, S, Many> {
    fn prefix_under<Start>(start: Start) -> Vec<u8>
    where
        S::Keys: HasKeyPrefix<Start>,
    {
        [&S::prefix()[..], &S::Keys::partial_key(start)].concat()
    }

    fn raw_key(keys: impl EncodeLikeTuple<ArgumentOf<S>> + TupleToEncodedIter) -> Vec<u8> {
        [&S::prefix()[..], &S::Keys::final_key(keys)].concat()
    }

    entry_methods!(keys: impl EncodeLikeTuple<ArgumentOf<S>> + TupleToEncodedIter);

    /// Swaps the values of two entries.
    pub fn swap(
        one: impl EncodeLikeTuple<ArgumentOf<S>> + TupleToEncodedIter,
        other: impl EncodeLikeTuple<ArgumentOf<S>> + TupleToEncodedIter,
    ) {
        swap::<F, S>(&Self::hashed_key_for(one), &Self::hashed_key_for(other));
    }

    /// Removes up to `limit` of the entries whose first keys are these.
    pub fn clear_prefix<Start>(
        start: Start,
        limit: u32,
        cursor: Option<&[u8]>,
    ) -> MultiRemovalResults
    where
        F: InPlace,
        S::Keys: HasKeyPrefix<Start>,
    {
        Raw::<F, S>::clear(&Self::prefix_under(start), limit, cursor)
    }

    /// The values whose first keys are these.
    pub fn iter_prefix_values<Start>(start: Start) -> Entries<S::Value, F, S>
    where
        F: InPlace,
        S::Keys: HasKeyPrefix<Start>,
    {
        Entries::under(Self::prefix_under(start), |_, key| Raw::<F, S>::read(key))
    }
}

impl<F: Form<S>, S: Stock<Keys: ReversibleKeyGenerator>> OnlineMap<F, S, Many> {
    /// The keys and the value of every entry.
    pub fn iter() -> Entries<(KeyOf<S>, S::Value), F, S> {
        Entries::all(|rest, key| {
            Some((S::Keys::decode_final_key(rest).ok()?.0, Raw::<F, S>::read(key)?))
        })
    }

    /// The keys of every entry.
    pub fn iter_keys() -> Entries<KeyOf<S>, F, S> {
        Entries::all(|rest, key| {
            Some(S::Keys::decode_final_key(rest).ok()?.0).filter(|_| Raw::<F, S>::keeps(key))
        })
    }

    iteration_methods!((KeyOf<S>, S::Value), KeyOf<S>);

    /// The other keys and the value of each entry whose first keys are these.
    pub fn iter_prefix<Start>(start: Start) -> Entries<(RestOf<S, Start>, S::Value), F, S>
    where
        F: InPlace,
        S::Keys: HasReversibleKeyPrefix<Start>,
    {
        Entries::under(Self::prefix_under(start), |rest, key| {
            Some((S::Keys::decode_partial_key(rest).ok()?, Raw::<F, S>::read(key)?))
        })
    }

    /// The other keys of each entry whose first keys are these.
    pub fn iter_key_prefix<Start>(start: Start) -> Entries<RestOf<S, Start>, F, S>
    where
        F: InPlace,
        S::Keys: HasReversibleKeyPrefix<Start>,
    {
        Entries::under(Self::prefix_under(start), |rest, key| {
            S::Keys::decode_partial_key(rest).ok().filter(|_| Raw::<F, S>::keeps(key))
        })
    }

    range_methods!(<Start> (Start) -> RestOf<S, Start> where F: InPlace, S::Keys: HasReversibleKeyPrefix<Start>);
}
