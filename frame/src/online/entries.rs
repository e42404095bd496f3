//! Reads and converts one online map's entries, by their raw keys.
//!
//! An entry is in the new layout if the pallet's version has been raised, if the entry has a mark, or if the
//! sweep has passed it. Reading an old entry converts it in memory. Before anything else is done to one, it
//! is *settled*: converted in storage, and marked. FRAME's own code can then do the rest.

use super::Conversion;
use crate::lane::single_block::true_version;
use crate::{Ambient, LOG_TARGET, ambient::BLOCK_WEIGHT};
use alloc::{format, vec::Vec};
use codec::{Decode, Encode, Input};
use core::marker::PhantomData;
use frame_support::dispatch::{DispatchClass, PerDispatchClass};
use frame_support::storage::unhashed;
use frame_support::traits::StorageInstance;
use frame_support::weights::Weight as FrameWeight;
use mbm_migrations::policy::mark_key;
use mbm_migrations::records::{QUARANTINE, UNFINISHED};
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_primitives::storage::storage_version;
use mbm_primitives::{Hex, Weight};

/// A value as FRAME reads it: bytes that are left over are ignored.
#[derive(Encode)]
pub struct Lenient<T>(pub T);

impl<T: Decode> Decode for Lenient<T> {
    fn decode<I: Input>(input: &mut I) -> Result<Self, codec::Error> {
        let value = T::decode(input)?;
        while input.read_byte().is_ok() {}
        Ok(Self(value))
    }
}

pub fn id<P: StorageInstance, C: Conversion>() -> Vec<u8> {
    format!("{}.{} v{}", P::pallet_prefix(), P::STORAGE_PREFIX, C::VERSION).into_bytes()
}

/// The key of the mark that the entry at `key` would get, if it is in the old layout.
pub fn missing_mark<P: StorageInstance, C: Conversion>(key: &[u8]) -> Option<Vec<u8>> {
    if true_version(storage_version(P::pallet_prefix()).raw_key()) >= C::VERSION {
        return None;
    }
    let id = id::<P, C>();
    let mark = Some(mark_key(&id, key)).filter(|mark| !unhashed::exists(mark))?;
    // There is no record before the lane has started the release, and then nothing has been swept.
    let records = UNFINISHED.get(&mut Ambient::default()).ok().flatten().unwrap_or_default();
    (!records.iter().any(|record| record.migration == id && record.has_passed(key))).then_some(mark)
}

/// The value that `bytes`, which are stored under `key`, stand for.
pub fn decode<P: StorageInstance, C: Conversion>(
    key: &[u8],
    mut bytes: &[u8],
) -> Result<C::New, codec::Error> {
    match missing_mark::<P, C>(key) {
        Some(_) => C::Old::decode(&mut bytes).map(C::convert),
        None => C::New::decode(&mut bytes),
    }
}

/// As FRAME does, this logs a value that does not decode, and takes it for absent.
pub fn read<P: StorageInstance, C: Conversion>(key: &[u8]) -> Option<C::New> {
    if missing_mark::<P, C>(key).is_none() {
        return unhashed::get(key);
    }
    let old = C::Old::decode(&mut &unhashed::get_raw(key)?[..]);
    old.map(C::convert)
        .inspect_err(
            |fault| log::error!(target: LOG_TARGET, "Corrupted state at `{}`: {fault}", Hex(key)),
        )
        .ok()
}

/// Puts the entry at `key` into the new layout, and returns the key.
///
/// An old value that does not decode moves to `Mbm.Quarantine`, since the caller may write over it.
pub fn settle<P: StorageInstance, C: Conversion>(key: Vec<u8>) -> Vec<u8> {
    let Some(mark) = missing_mark::<P, C>(&key) else { return key };
    match unhashed::get_raw(&key).map(|bytes| C::Old::decode(&mut &bytes[..]).map_err(|_| bytes)) {
        Some(Ok(old)) => unhashed::put(&key, &C::convert(old)),
        Some(Err(bytes)) => {
            log::error!(target: LOG_TARGET, "the entry at {} does not decode, and is quarantined", Hex(&key));
            _ = QUARANTINE.put(&mut Ambient::default(), &(id::<P, C>(), key.clone()), &bytes);
            unhashed::kill(&key);
        }
        None => {}
    }
    unhashed::put_raw(&mark, &[]);
    charge_block(crate::to_frame(KEY_WEIGHT.plus(Weight::DB_WRITE)));
    key
}

/// No caller's weight can know of this work: even a getter causes it.
fn charge_block(weight: FrameWeight) {
    let mut used = unhashed::get_or_default::<PerDispatchClass<FrameWeight>>(&BLOCK_WEIGHT);
    used.accrue(weight, DispatchClass::Mandatory);
    unhashed::put(&BLOCK_WEIGHT, &used);
}

/// Iterates over entries of an online map, in the new layout. It passes over those that do not decode.
pub struct Entries<Item, P, C: Conversion> {
    prefix: Vec<u8>,
    last: Vec<u8>,
    is_draining: bool,
    /// Makes an item from a raw key without the prefix, and from the value.
    item: fn(&[u8], C::New) -> Result<Item, codec::Error>,
    map: PhantomData<P>,
}

impl<Item, P, C: Conversion> Entries<Item, P, C> {
    pub(super) fn under(
        prefix: Vec<u8>,
        item: fn(&[u8], C::New) -> Result<Item, codec::Error>,
    ) -> Self {
        Self { last: prefix.clone(), prefix, is_draining: false, item, map: PhantomData }
    }

    pub(super) fn after(self, last: Vec<u8>) -> Self {
        Self { last, ..self }
    }

    /// Makes it remove each entry that it comes to. An old value that does not decode is quarantined.
    pub fn drain(self) -> Self {
        Self { is_draining: true, ..self }
    }

    /// The raw key of the last entry that it came to.
    pub fn last_raw_key(&self) -> &[u8] {
        &self.last
    }

    /// Makes it go on after this raw key.
    pub fn set_last_raw_key(&mut self, last: Vec<u8>) {
        self.last = last;
    }
}

impl<Item, P: StorageInstance, C: Conversion> Iterator for Entries<Item, P, C> {
    type Item = Item;

    fn next(&mut self) -> Option<Item> {
        loop {
            self.last =
                sp_io::storage::next_key(&self.last).filter(|key| key.starts_with(&self.prefix))?;
            let value = read::<P, C>(&self.last);
            if self.is_draining {
                if value.is_none() {
                    settle::<P, C>(self.last.clone());
                }
                unhashed::kill(&self.last);
            }
            if let Some(Ok(item)) =
                value.map(|value| (self.item)(&self.last[self.prefix.len()..], value))
            {
                return Some(item);
            }
        }
    }
}
