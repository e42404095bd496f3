//! The three ways in which a map's entries can change, and what each means for raw keys and values.

use super::stock::{Keys, Stock};
use alloc::vec::Vec;
use codec::{Codec, FullCodec};
use core::marker::PhantomData;
use frame_support::storage::types::KeyGenerator;
use frame_support::traits::StorageInstance;
use frame_support::weights::Weight;
use mbm_migrations::shapes::{ENTRY_WEIGHT, KEY_WEIGHT};
use mbm_primitives::storage::Item;
use sp_metadata_ir::StorageHasherIR;

const USUAL_WEIGHT: Weight = Weight::from_parts(ENTRY_WEIGHT.ref_time, ENTRY_WEIGHT.proof_size);

/// How a map's values get from their old layout to the new one.
///
/// A read converts too, and keeps nothing. So a conversion gets no storage and cannot fail, and work that
/// needs either, such as moving funds, is an ordinary migration's:
///
/// ```compile_fail,E0277
/// # use frame_support::traits::{Currency, ExistenceRequirement::KeepAlive};
/// struct Refund<Money>(Money);
///
/// impl<Money: Currency<u64, Balance = u128> + 'static> mbm_frame::online::Conversion for Refund<Money> {
///     const VERSION: u16 = 1;
///     type Old = (u64, u128);
///     type New = u64;
///
///     fn convert((owner, deposit): Self::Old) -> u64 {
///         Money::transfer(&0, &owner, deposit, KeepAlive)?;
///         owner
///     }
/// }
/// ```
pub trait Conversion: 'static {
    /// The pallet's storage version once the map is converted. The sweep starts from the one before, and
    /// writes this one. Give each of a pallet's online maps a version of its own.
    const VERSION: u16;
    /// What the sweep pays for reading, converting and writing one entry.
    const WEIGHT: Weight = USUAL_WEIGHT;
    /// The old layout.
    type Old: Codec + 'static;
    /// The new layout, which is the map's value type.
    type New: FullCodec + 'static;

    /// An entry may be converted in any block, so this must depend on nothing but `old`.
    fn convert(old: Self::Old) -> Self::New;
}

/// A [`Conversion`] that sees the key, and may drop the entry.
pub trait KeyedConversion: 'static {
    /// As [`Conversion::VERSION`].
    const VERSION: u16;
    /// As [`Conversion::WEIGHT`].
    const WEIGHT: Weight = USUAL_WEIGHT;
    /// The map's key. Several keys are a tuple.
    type Key;
    /// The old layout.
    type Old: Codec + 'static;
    /// The new layout, which is the map's value type.
    type New: FullCodec + 'static;

    /// `None` drops the entry. This must depend on nothing but its arguments.
    fn convert(key: &Self::Key, old: Self::Old) -> Option<Self::New>;
}

/// Where a map's entries were, before it got another name, other keys or other hashers.
///
/// The order of entries changes as they move, so nothing that relies on it compiles:
///
/// ```compile_fail,E0277
/// # use frame_support::{pallet_prelude::*, traits::StorageInstance};
/// # use mbm_frame::online::{Move, Moved, StorageMap};
/// fn go_on<P: StorageInstance, M: Move<Key = u32, New = u32>>(last: Vec<u8>) {
///     StorageMap::<P, Moved<Twox64Concat, M>, u32, u32>::iter_from(last);
/// }
/// ```
pub trait Move: KeyedConversion {
    /// The old map's name, in the same pallet. It may be the new one's only if the first hasher changes
    /// between `Twox64Concat` and `Blake2_128Concat`, which tells old keys from new ones.
    const FROM: &'static str;
    /// The old map's hasher and key as an `NMapKey`, or a tuple of those.
    type OldKeys: Keys;

    /// No two old keys may get the same new one.
    fn new_key(old: &OldKey<Self>) -> Self::Key;
    /// The other way round. `None` for a key that no old entry can have.
    fn old_key(key: &Self::Key) -> Option<OldKey<Self>>;
}

/// The key of the map that `M` moves entries from.
pub type OldKey<M> = <<M as Move>::OldKeys as KeyGenerator>::Key;

/// Takes the place of a map's first `Hasher`, and makes the map convert its values by the [`Conversion`] `C`.
pub struct Online<Hasher, C>(PhantomData<(Hasher, C)>);

/// The same for a [`KeyedConversion`].
pub struct Keyed<Hasher, C>(PhantomData<(Hasher, C)>);

/// The same for a [`Move`].
pub struct Moved<Hasher, M>(PhantomData<(Hasher, M)>);

/// What [`Online`], [`Keyed`] and [`Moved`] have in common: how the map `S` is converted. All keys here
/// are raw storage keys.
pub trait Form<S: Stock> {
    const VERSION: u16;
    const WEIGHT: Weight;
    const DROPS: bool = true;
    const MOVES: bool = false;
    /// The name of the map that has the old entries.
    const FROM: &'static str = S::Prefix::STORAGE_PREFIX;
    type Old: Codec;

    /// What becomes of the `old` value, whose new key is `key`. The outer `None` means that the key does not decode.
    fn convert(key: &[u8], old: Self::Old) -> Option<Option<S::Value>>;

    /// Tells a move from any other that has the same name and version.
    fn route() -> Vec<u8> {
        Vec::new()
    }

    fn old_prefix() -> [u8; 32] {
        S::prefix()
    }

    /// Whether `key` is one from which an entry has to move away.
    fn is_old_key(_key: &[u8]) -> bool {
        false
    }

    /// Where the entry for `key` was, if it can have been anywhere.
    fn source(key: &[u8]) -> Option<Vec<u8>> {
        Some(key.into())
    }

    /// The other way round.
    fn destination(source: &[u8]) -> Option<Vec<u8>> {
        Some(source.into())
    }
}

/// A form under which entries keep their keys, and so their order.
#[diagnostic::on_unimplemented(
    message = "a map that is being moved has no order, no range of keys and no getter",
    note = "use `iter` and `get`, or move this map with `shapes::move_map` or `shapes::rekey`, for which its users wait"
)]
pub trait InPlace {}

impl<H, C> InPlace for Online<H, C> {}
impl<H, C> InPlace for Keyed<H, C> {}

fn key_in<G: Keys>(raw: &[u8]) -> Option<G::Key> {
    G::unhashed(raw.get(Item::PREFIX_LEN..)?)
}

impl<H, C: Conversion, S: Stock<Value = C::New>> Form<S> for Online<H, C> {
    const VERSION: u16 = C::VERSION;
    const WEIGHT: Weight = C::WEIGHT;
    const DROPS: bool = false;
    type Old = C::Old;

    fn convert(_: &[u8], old: C::Old) -> Option<Option<C::New>> {
        Some(Some(C::convert(old)))
    }
}

impl<H, C: KeyedConversion, S: Stock<Value = C::New, Keys: Keys<Key = C::Key>>> Form<S>
    for Keyed<H, C>
{
    const VERSION: u16 = C::VERSION;
    const WEIGHT: Weight = C::WEIGHT;
    type Old = C::Old;

    fn convert(key: &[u8], old: C::Old) -> Option<Option<C::New>> {
        Some(C::convert(&key_in::<S::Keys>(key)?, old))
    }
}

const fn is_same(one: &[u8], other: &[u8]) -> bool {
    match (one, other) {
        ([first, one @ ..], [second, other @ ..]) => *first == *second && is_same(one, other),
        _ => one.len() == other.len(),
    }
}

impl<H, M: Move, S: Stock<Value = M::New, Keys: Keys<Key = M::Key>>> Form<S> for Moved<H, M> {
    const VERSION: u16 = M::VERSION;
    const WEIGHT: Weight =
        M::WEIGHT.saturating_add(Weight::from_parts(KEY_WEIGHT.ref_time, KEY_WEIGHT.proof_size));
    const MOVES: bool = true;
    const FROM: &'static str = {
        use StorageHasherIR::{Blake2_128Concat, Twox64Concat};
        assert!(
            !is_same(M::FROM.as_bytes(), S::Prefix::STORAGE_PREFIX.as_bytes())
                || matches!(
                    (M::OldKeys::HASHER_METADATA, S::Keys::HASHER_METADATA),
                    ([Twox64Concat, ..], [Blake2_128Concat, ..])
                        | ([Blake2_128Concat, ..], [Twox64Concat, ..])
                ),
            "old and new keys could not be told apart, so give the map a new name"
        );
        M::FROM
    };
    type Old = M::Old;

    fn convert(key: &[u8], old: M::Old) -> Option<Option<M::New>> {
        <Keyed<H, M> as Form<S>>::convert(key, old)
    }

    fn route() -> Vec<u8> {
        let hashers = [M::OldKeys::HASHER_METADATA, S::Keys::HASHER_METADATA];
        let codes = hashers.map(|all| Vec::from_iter(all.iter().map(|it| b'a' + it.clone() as u8)));
        [b" from ", M::FROM.as_bytes(), b" ", &codes[0], b"-", &codes[1]].concat()
    }

    fn old_prefix() -> [u8; 32] {
        let item = sp_io::hashing::twox_128(<Self as Form<S>>::FROM.as_bytes());
        let mut prefix = S::prefix();
        prefix[Item::PREFIX_LEN - item.len()..].copy_from_slice(&item);
        prefix
    }

    fn is_old_key(key: &[u8]) -> bool {
        key.starts_with(&<Self as Form<S>>::old_prefix())
            && !(key.starts_with(&S::prefix()) && key_in::<S::Keys>(key).is_some())
    }

    // Both directions must agree. Otherwise a user could reach another's entry.
    fn source(key: &[u8]) -> Option<Vec<u8>> {
        let old = M::old_key(&key_in::<S::Keys>(key)?)?;
        (key.get(Item::PREFIX_LEN..)? == S::Keys::hashed(&M::new_key(&old)))
            .then(|| [&<Self as Form<S>>::old_prefix()[..], &M::OldKeys::hashed(&old)].concat())
    }

    fn destination(source: &[u8]) -> Option<Vec<u8>> {
        let key = M::new_key(&key_in::<M::OldKeys>(source)?);
        Some([&S::prefix()[..], &S::Keys::hashed(&key)].concat())
            .filter(|key| <Self as Form<S>>::source(key).as_deref() == Some(source))
    }
}
