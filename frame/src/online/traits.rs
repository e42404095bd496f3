//! What both kinds of online map have alike: their metadata, and their access to the whole map.

use core::marker::PhantomData;
use frame_support::StorageHasher;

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

/// Implements the traits for the online `$map`, which has the parameters `$all` of FRAME's `$stock`.
macro_rules! whole_map_traits {
    ($map:ident, $stock:ident<$($all:ident),*>) => {
        const _: () = {
            use frame_support::storage::{PrefixIterator, StoragePrefixedMap, types::StorageEntryMetadataBuilder};
            use frame_support::traits::{PartialStorageInfoTrait, StorageInfo, StorageInfoTrait};
            use sp_metadata_ir::{ItemDeprecationInfoIR, StorageEntryMetadataIR};

            impl<C: Conversion, $($all),*> super::Converted for $map<C, $($all),*> where P: StorageInstance {
                type Prefix = P;
                type Conversion = C;
            }

            impl<C, $($all),*> StorageEntryMetadataBuilder for $map<C, $($all),*> where $stock<$($all),*>: StorageEntryMetadataBuilder {
                fn build_metadata(status: ItemDeprecationInfoIR, docs: Vec<&'static str>, entries: &mut Vec<StorageEntryMetadataIR>) {
                    $stock::<$($all),*>::build_metadata(status, docs, entries);
                }
            }

            impl<C, $($all),*> StorageInfoTrait for $map<C, $($all),*> where $stock<$($all),*>: StorageInfoTrait {
                fn storage_info() -> Vec<StorageInfo> {
                    $stock::<$($all),*>::storage_info()
                }
            }

            impl<C, $($all),*> PartialStorageInfoTrait for $map<C, $($all),*> where $stock<$($all),*>: PartialStorageInfoTrait {
                fn partial_storage_info() -> Vec<StorageInfo> {
                    $stock::<$($all),*>::partial_storage_info()
                }
            }

            impl<C: Conversion<New = V>, $($all),*> StoragePrefixedMap<V> for $map<C, $($all),*> where P: StorageInstance, V: FullCodec {
                fn pallet_prefix() -> &'static [u8] {
                    P::pallet_prefix().as_bytes()
                }

                fn storage_prefix() -> &'static [u8] {
                    P::STORAGE_PREFIX.as_bytes()
                }

                fn iter_values() -> PrefixIterator<V> {
                    let decode = |rest: &[u8], bytes: &[u8]| entries::decode::<P, C>(&[&P::prefix_hash(), rest].concat(), bytes);
                    PrefixIterator::new(P::prefix_hash().into(), P::prefix_hash().into(), decode)
                }

                /// A second conversion would meet both layouts, so this does not compile.
                fn translate_values<Old: Decode, F: FnMut(Old) -> Option<V>>(_: F) {
                    const { panic!("an online map cannot be translated while it is being converted") }
                }
            }

            #[cfg(feature = "try-runtime")]
            impl<C: Conversion, $($all),*> frame_support::traits::TryDecodeEntireStorage for $map<C, $($all),*>
            where
                P: StorageInstance,
                Self: PartialStorageInfoTrait,
            {
                fn try_decode_entire_state() -> Result<usize, Vec<frame_support::traits::TryDecodeEntireStorageError>> {
                    let (prefix, mut bytes, mut errors) = (P::prefix_hash(), 0, Vec::new());
                    for key in super::traits::keys_under(&prefix) {
                        let raw = frame_support::storage::unhashed::get_raw(&key).unwrap_or_default();
                        // FRAME's own check refuses bytes that are left over, where a read does not.
                        let is_sound = match entries::missing_mark::<P, C>(&key) {
                            Some(_) => mbm_primitives::decode_strict::<C::Old>(&raw).is_ok(),
                            None => mbm_primitives::decode_strict::<C::New>(&raw).is_ok(),
                        };
                        bytes += raw.len();
                        let error = |info| frame_support::traits::TryDecodeEntireStorageError { key, raw: Some(raw), info };
                        errors.extend((!is_sound).then(Self::partial_storage_info).and_then(|mut it| it.pop()).map(error));
                    }
                    if errors.is_empty() { Ok(bytes) } else { Err(errors) }
                }
            }
        };
    };
}

pub(super) use whole_map_traits;

pub(super) fn keys_under(prefix: &[u8]) -> impl Iterator<Item = alloc::vec::Vec<u8>> {
    let next = |last: &[u8]| sp_io::storage::next_key(last).filter(|key| key.starts_with(prefix));
    core::iter::successors(next(prefix), move |last| next(last))
}
