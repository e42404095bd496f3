//! FRAME's traits for online maps: their metadata, and what getters and generic code use.

use super::conversions::{Form, InPlace};
use super::map::OnlineMap;
use super::raw::Raw;
use super::shapes::{One, Two};
use super::stock::Stock;
use alloc::vec::Vec;
use codec::{Decode, EncodeLike, FullCodec};
use core::marker::PhantomData;
use frame_support::StorageHasher;
use frame_support::storage::types::StorageEntryMetadataBuilder;
use frame_support::storage::{PrefixIterator, StoragePrefixedMap, generator};
use frame_support::traits::{
    PartialStorageInfoTrait, StorageInfo, StorageInfoTrait, StorageInstance,
};
use sp_metadata_ir::{ItemDeprecationInfoIR, StorageEntryMetadataIR};

/// `H`, without its `ReversibleStorageHasher`.
///
/// FRAME gives every map with a reversible hasher iteration traits that decode values directly, and no map can
/// have others. With this hasher, code that needs those traits does not compile, where it would misread entries.
pub struct Irreversible<H>(PhantomData<H>);

impl<H: StorageHasher> StorageHasher for Irreversible<H> {
    const METADATA: sp_metadata_ir::StorageHasherIR = H::METADATA;
    type Output = H::Output;

    fn hash(encoded: &[u8]) -> H::Output {
        H::hash(encoded)
    }

    fn max_len<K: codec::MaxEncodedLen>() -> usize {
        H::max_len::<K>()
    }
}

impl<F, S: StorageEntryMetadataBuilder, Shape> StorageEntryMetadataBuilder
    for OnlineMap<F, S, Shape>
{
    fn build_metadata(
        status: ItemDeprecationInfoIR,
        docs: Vec<&'static str>,
        entries: &mut Vec<StorageEntryMetadataIR>,
    ) {
        S::build_metadata(status, docs, entries);
    }
}

impl<F, S: StorageInfoTrait, Shape> StorageInfoTrait for OnlineMap<F, S, Shape> {
    fn storage_info() -> Vec<StorageInfo> {
        S::storage_info()
    }
}

impl<F, S: PartialStorageInfoTrait, Shape> PartialStorageInfoTrait for OnlineMap<F, S, Shape> {
    fn partial_storage_info() -> Vec<StorageInfo> {
        S::partial_storage_info()
    }
}

macro_rules! names {
    () => {
        fn pallet_prefix() -> &'static [u8] {
            S::Prefix::pallet_prefix().as_bytes()
        }

        fn storage_prefix() -> &'static [u8] {
            S::Prefix::STORAGE_PREFIX.as_bytes()
        }
    };
}

macro_rules! queries {
    () => {
        type Query = S::Query;

        names!();

        fn prefix_hash() -> [u8; 32] {
            S::prefix()
        }

        fn from_optional_value_to_query(value: Option<S::Value>) -> S::Query {
            S::to_query(value)
        }

        fn from_query_to_optional_value(query: S::Query) -> Option<S::Value> {
            S::from_query(query)
        }
    };
}

// A counted map has none of these traits, since their methods would not count.
impl<F: Form<S> + InPlace, S: Stock + StoragePrefixedMap<S::Value>, Shape>
    StoragePrefixedMap<S::Value> for OnlineMap<F, S, Shape>
{
    names!();

    fn iter_values() -> PrefixIterator<S::Value> {
        PrefixIterator::new(S::prefix().into(), S::prefix().into(), |rest, mut bytes| {
            let key = [&S::prefix(), rest].concat();
            match Raw::<F, S>::old_place(&key) {
                Some(_) => Raw::<F, S>::convert(&key, bytes)?
                    .ok_or_else(|| "the conversion drops it".into()),
                None => Decode::decode(&mut bytes),
            }
        })
    }

    /// A second conversion would meet both layouts, so this does not compile.
    fn translate_values<Old: Decode, T: FnMut(Old) -> Option<S::Value>>(_: T) {
        const { panic!("an online map cannot be translated while it is being converted") }
    }
}

// FRAME builds its storage traits on these two. Each of their methods starts by asking for the raw key.
// That would move an entry, which a loop over the map could then miss, so a moving map has neither.
impl<F: Form<S> + InPlace, S: Stock + StoragePrefixedMap<S::Value>, H: StorageHasher, K: FullCodec>
    generator::StorageMap<K, S::Value> for OnlineMap<F, S, One<H, K>>
{
    type Hasher = Irreversible<H>;

    queries!();

    fn storage_map_final_key<Key: EncodeLike<K>>(key: Key) -> Vec<u8> {
        Self::hashed_key_for(key)
    }
}

impl<
    F: Form<S> + InPlace,
    S: Stock,
    H1: StorageHasher,
    K1: FullCodec,
    H2: StorageHasher,
    K2: FullCodec,
> generator::StorageDoubleMap<K1, K2, S::Value> for OnlineMap<F, S, Two<H1, K1, H2, K2>>
{
    type Hasher1 = Irreversible<H1>;
    type Hasher2 = Irreversible<H2>;

    queries!();

    fn storage_double_map_final_key<First: EncodeLike<K1>, Second: EncodeLike<K2>>(
        first: First,
        second: Second,
    ) -> Vec<u8> {
        Self::hashed_key_for(first, second)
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

#[cfg(feature = "try-runtime")]
impl<F: Form<S>, S: Stock + PartialStorageInfoTrait, Shape>
    frame_support::traits::TryDecodeEntireStorage for OnlineMap<F, S, Shape>
{
    fn try_decode_entire_state()
    -> Result<usize, Vec<frame_support::traits::TryDecodeEntireStorageError>> {
        let (prefix, mut bytes, mut errors) = (S::prefix(), 0, Vec::new());
        for key in super::raw::keys_under(&prefix) {
            let raw = frame_support::storage::unhashed::get_raw(&key).unwrap_or_default();
            let is_old = match F::MOVES {
                true => !Raw::<F, S>::is_swept() && F::is_old_key(&key),
                false => Raw::<F, S>::old_place(&key).is_some(),
            };
            // FRAME's own check refuses bytes that are left over, where a read does not.
            let is_sound = match is_old {
                true => mbm_primitives::decode_strict::<F::Old>(&raw).is_ok(),
                false => mbm_primitives::decode_strict::<S::Value>(&raw).is_ok(),
            };
            bytes += raw.len();
            let error = |info| frame_support::traits::TryDecodeEntireStorageError {
                key,
                raw: Some(raw),
                info,
            };
            errors.extend(
                (!is_sound)
                    .then(S::partial_storage_info)
                    .and_then(|it| it.into_iter().next())
                    .map(error),
            );
        }
        if errors.is_empty() { Ok(bytes) } else { Err(errors) }
    }
}
