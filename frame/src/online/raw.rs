//! Reads and converts one online map's entries, by their raw keys.
//!
//! An entry that keeps its key is in the new layout if the pallet's version has been raised, if the entry has a
//! mark, or if the sweep has passed it. One that moves is in the new layout once it has left its old key. Reading an
//! old entry converts it in memory. Before anything else is done to one, it is *settled*: converted in storage.

use super::conversions::Form;
use super::stock::Stock;
use crate::lane::single_block::true_version;
use crate::{Ambient, LOG_TARGET, ambient::BLOCK_WEIGHT};
use alloc::{format, vec::Vec};
use codec::{Decode, Encode};
use core::marker::PhantomData;
use frame_support::dispatch::{DispatchClass, PerDispatchClass};
use frame_support::storage::{storage_prefix, unhashed};
use frame_support::traits::StorageInstance;
use frame_support::weights::Weight as FrameWeight;
use mbm_migrations::policy::mark_key;
use mbm_migrations::records::{QUARANTINE, UNFINISHED};
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_primitives::storage::storage_version;
use mbm_primitives::{Hex, Weight};

/// What follows the old prefix in the one key that a move marks. That mark tells a later release that the move has begun.
const HAS_BEGUN: &[u8] = b"\0an entry has moved";

/// No caller's weight can know of this work: even a getter causes it.
fn charge_block(weight: Weight) {
    let mut used = unhashed::get_or_default::<PerDispatchClass<FrameWeight>>(&BLOCK_WEIGHT);
    used.accrue(crate::to_frame(weight), DispatchClass::Mandatory);
    unhashed::put(&BLOCK_WEIGHT, &used);
}

/// The map `S` under the form `F`.
pub struct Raw<F, S>(PhantomData<(F, S)>);

impl<F: Form<S>, S: Stock> Raw<F, S> {
    pub fn id() -> Vec<u8> {
        let (pallet, item) = (S::Prefix::pallet_prefix(), S::Prefix::STORAGE_PREFIX);
        // A correction that takes another route then cannot go on from this one's record, and fails.
        [format!("{pallet}.{item} v{}", F::VERSION).into_bytes(), F::route()].concat()
    }

    pub fn is_swept() -> bool {
        true_version(storage_version(S::Prefix::pallet_prefix()).raw_key()) >= F::VERSION
    }

    /// `mbm check` tells the map's own accesses from those that go round it by this lookup, which comes first.
    fn is_marked(key: &[u8]) -> bool {
        unhashed::exists(&mark_key(&Self::id(), key))
    }

    fn is_ahead_of_sweep(key: &[u8]) -> bool {
        // There is no record before the lane has started the release, and then nothing has been swept.
        let records = || UNFINISHED.get(&mut Ambient::default()).ok().flatten().unwrap_or_default();
        !Self::is_marked(key)
            && !records().iter().any(|it| it.migration == Self::id() && it.has_passed(key))
    }

    fn mark(key: &[u8]) {
        unhashed::put_raw(&mark_key(&Self::id(), key), &[]);
        charge_block(KEY_WEIGHT.plus(Weight::DB_WRITE));
    }

    /// Where a value for `key` would be in the old layout, if one can still be there.
    pub fn old_place(key: &[u8]) -> Option<Vec<u8>> {
        match F::MOVES {
            _ if Self::is_swept() => None,
            false => Self::is_ahead_of_sweep(key).then(|| key.into()),
            true => {
                Self::is_marked(key);
                F::source(key).inspect(|source| _ = Self::is_marked(source))
            }
        }
    }

    /// The value for `key` that the `old` bytes stand for. As in FRAME, bytes that are left over are ignored.
    pub fn convert(key: &[u8], mut old: &[u8]) -> Result<Option<S::Value>, codec::Error> {
        F::convert(key, F::Old::decode(&mut old)?).ok_or_else(|| "its key does not decode".into())
    }

    /// As FRAME does, this logs a value that does not decode, and takes it for absent.
    pub fn read(key: &[u8]) -> Option<S::Value> {
        let Some(old) = Self::old_place(key).and_then(|it| unhashed::get_raw(&it)) else {
            return unhashed::get(key);
        };
        Self::convert(key, &old)
            .inspect_err(|fault| log::error!(target: LOG_TARGET, "Corrupted state at `{}`: {fault}", Hex(key)))
            .ok()?
    }

    /// Whether a key that has been listed counts as one of the map's.
    pub fn keeps(key: &[u8]) -> bool {
        !F::DROPS || Self::read(key).is_some()
    }

    /// Moves what is stored under `key` to `Mbm.Quarantine`.
    fn quarantine(key: &[u8]) {
        let Some(bytes) = unhashed::get_raw(key) else { return };
        log::error!(target: LOG_TARGET, "the entry at {} cannot be used, and is quarantined", Hex(key));
        _ = QUARANTINE.put(&mut Ambient::default(), &(Self::id(), key.into()), &bytes);
        Self::store(key, None);
    }

    /// Puts the entry for `key` into the new layout, and returns the key.
    ///
    /// An old value that does not decode is quarantined, since the caller may write over it.
    pub fn settle(key: Vec<u8>) -> Vec<u8> {
        let source = Self::old_place(&key);
        if let Some((source, old)) =
            source.as_ref().and_then(|it| Some((it, unhashed::get_raw(it)?)))
        {
            match Self::convert(&key, &old) {
                Ok(Some(new)) if F::MOVES => {
                    Self::quarantine(&key);
                    unhashed::kill(source);
                    unhashed::put(&key, &new);
                    charge_block(KEY_WEIGHT);
                }
                Ok(Some(new)) => unhashed::put(&key, &new),
                Ok(None) => Self::store(source, None),
                Err(_) => Self::quarantine(source),
            }
        }
        if !F::MOVES {
            source.inspect(|key| Self::mark(key));
        } else if !Self::is_swept() {
            let sign = [&F::old_prefix()[..], HAS_BEGUN].concat();
            // A mark hides its key from the sweep, so it must not be a real entry's.
            (Self::is_ahead_of_sweep(&sign) && !unhashed::exists(&sign)).then(|| Self::mark(&sign));
        }
        key
    }

    /// Writes or removes an entry that is settled.
    pub fn store(key: &[u8], value: Option<Vec<u8>>) {
        Self::counting(key, || match value {
            Some(value) => unhashed::put_raw(key, &value),
            None => unhashed::kill(key),
        });
    }

    pub fn append(key: &[u8], item: impl Encode) {
        Self::counting(key, || sp_io::storage::append(key, item.encode()));
    }

    fn counting(key: &[u8], write: impl FnOnce()) {
        let has_entry = || i32::from(S::IS_COUNTED && unhashed::exists(key));
        let before = has_entry();
        write();
        Self::add_to_count(has_entry() - before);
    }

    /// The keys of the map's counter, and of the old map's.
    pub fn counters() -> [[u8; 32]; 2] {
        let pallet = S::Prefix::pallet_prefix().as_bytes();
        [S::Prefix::STORAGE_PREFIX, F::FROM]
            .map(|item| storage_prefix(pallet, format!("CounterFor{item}").as_bytes()))
    }

    /// The old map's counter holds the count until that first changes.
    pub fn count() -> u32 {
        let [own, old] = Self::counters();
        if Self::is_swept() {
            return unhashed::get_or_default(&own);
        }
        _ = [own, old].map(|key| Self::is_marked(&key));
        unhashed::get(&old).unwrap_or_else(|| unhashed::get_or_default(&own))
    }

    pub fn set_count(count: u32) {
        let [own, old] = Self::counters();
        if own != old && !Self::is_swept() {
            unhashed::kill(&old);
        }
        unhashed::put(&own, &count);
    }

    pub fn add_to_count(change: i32) {
        if S::IS_COUNTED && change != 0 {
            Self::set_count(Self::count().saturating_add_signed(change));
        }
    }

    /// Removes up to `limit` entries under `prefix`, in whichever layout they are.
    pub fn clear(prefix: &[u8], limit: u32, cursor: Option<&[u8]>) -> sp_io::MultiRemovalResults {
        if !S::IS_COUNTED {
            return unhashed::clear_prefix(prefix, Some(limit), cursor);
        }
        // The host does not count the keys that this block has written.
        let mut keys = keys_under(prefix);
        let removed =
            keys.by_ref().take(limit as usize).map(|key| unhashed::kill(&key)).count() as u32;
        Self::set_count(Self::count().saturating_sub(removed));
        sp_io::MultiRemovalResults {
            maybe_cursor: keys.next(),
            backend: removed,
            unique: removed,
            loops: removed,
        }
    }
}

pub fn keys_under(prefix: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let next = |last: &[u8]| sp_io::storage::next_key(last).filter(|key| key.starts_with(prefix));
    core::iter::successors(next(prefix), move |last| next(last))
}
