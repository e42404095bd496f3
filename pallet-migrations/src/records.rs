//! The storage items that mbm keeps beyond pallet-migrations' `Cursor` and `Historic`.
//!
//! They are all under the pallet name `Mbm`, so that the engine's own storage stays as wallets know
//! it. Shapes, `contexts`, `witness`, `owned`, the upgrade policies and the executive write them.

use crate::contexts::Context;
use crate::policy::{Lock, Record, Reversal, Snapshot, Watermark};
use alloc::{collections::BTreeMap, string::String, vec, vec::Vec};
use mbm_primitives::AccountId;
use mbm_primitives::storage::{
    Blake2_128Concat, DoubleMap, Identity, ItemInfo, Map, Twox64Concat, Value,
};

/// The name that these items are under.
pub const PALLET: &str = "Mbm";

type Id = Vec<u8>;

/// The values that shapes could not decode, by migration id and former raw key.
pub const QUARANTINE: DoubleMap<Blake2_128Concat, Id, Blake2_128Concat, Vec<u8>, Vec<u8>> =
    DoubleMap::new(PALLET, "Quarantine");

/// The context that a context migration starts from, if not the empty one.
pub const INITIAL_CONTEXTS: Map<Blake2_128Concat, Id, Context> =
    Map::new(PALLET, "InitialContexts");

/// What each finished round returned, by migration id and the hash of the round's input.
pub(crate) const CONTEXT_ROUNDS: DoubleMap<Blake2_128Concat, Id, Identity, [u8; 32], Context> =
    DoubleMap::new(PALLET, "ContextRounds");

/// The context migrations whose work is done, and whose entries in `CONTEXT_ROUNDS` are being
/// removed.
pub(crate) const CONTEXTS_FINISHED: Map<Blake2_128Concat, Id, ()> =
    Map::new(PALLET, "ContextsFinished");

/// What each migration that is planned and has not completed has done so far, in running order.
#[doc(hidden)]
pub const UNFINISHED: Value<Vec<Record>> = Value::new(PALLET, "Unfinished");

/// The last cursor of each unfinished migration, by id.
pub const CHECKPOINTS: Map<Twox64Concat, Id, Vec<u8>> = Map::new(PALLET, "Checkpoints");

/// The ids of completed migrations that the historic set may have lost. A shape with no version to guard
/// it does nothing if its id is here.
pub const FINISHED: Map<Twox64Concat, Id, ()> = Map::new(PALLET, "Finished");

/// The marks. A raw key is a migration's id, then the raw key of an entry that pallet code has
/// written in the new layout ahead of that migration's sweep.
pub(crate) const CONVERTED: DoubleMap<Twox64Concat, Id, Identity, (), ()> =
    DoubleMap::new(PALLET, "Converted");

/// How far an online sweep had come under mbm 0.1.0. It is moved into [`UNFINISHED`] when found.
pub(crate) const WATERMARKS: Map<Twox64Concat, Id, Watermark> = Map::new(PALLET, "Watermarks");

/// The migrations that have not completed, and what they keep users and hooks away from.
pub const LOCKS: Value<Vec<Lock>> = Value::new(PALLET, "Locks");

/// How much of the service weight governance allows, in percent. 0 suspends the upgrade.
pub const THROTTLE: Value<u8> = Value::new(PALLET, "Throttle");

/// Where a reversible upgrade stands.
pub const REVERSAL: Value<Reversal> = Value::new(PALLET, "Reversal");

/// What each key that a reversible upgrade has changed held before.
pub const JOURNAL: Map<Identity, Vec<u8>, Option<Vec<u8>>> = Map::new(PALLET, "Journal");

/// What earlier upgrades had left unfinished when a reversible one started.
pub(crate) const PREVIOUSLY_UNFINISHED: Value<Snapshot> =
    Value::new(PALLET, "PreviouslyUnfinished");

/// The totals that migrations have gathered for an audit, by name.
pub(crate) const WITNESS: Value<BTreeMap<String, u128>> = Value::new(PALLET, "Witness");

/// An owned map's prefix, and an owner.
type Holding = ([u8; 32], AccountId);

/// The encoded keys of the owned entries that are still in the old layout.
pub(crate) const UNCONVERTED: DoubleMap<Blake2_128Concat, Holding, Blake2_128Concat, Vec<u8>, ()> =
    DoubleMap::new(PALLET, "Unconverted");

/// How many entries in `UNCONVERTED` each owner has.
pub(crate) const UNCONVERTED_COUNTS: Map<Blake2_128Concat, Holding, u32> =
    Map::new(PALLET, "UnconvertedCounts");

/// How many owners have an entry in the old layout, by the owned map's prefix.
pub const OWNERS_REMAINING: Map<Identity, [u8; 32], u32> = Map::new(PALLET, "OwnersRemaining");

/// The items, for metadata. `Converted` is left out, as no type describes its raw keys.
#[doc(hidden)]
pub fn storage() -> Vec<ItemInfo> {
    vec![
        QUARANTINE.info(),
        INITIAL_CONTEXTS.info(),
        CONTEXT_ROUNDS.info(),
        CONTEXTS_FINISHED.info(),
        UNFINISHED.info(),
        CHECKPOINTS.info(),
        FINISHED.info(),
        WATERMARKS.info(),
        LOCKS.info(),
        THROTTLE.info(),
        REVERSAL.info(),
        JOURNAL.info(),
        PREVIOUSLY_UNFINISHED.info(),
        WITNESS.info(),
        UNCONVERTED.info(),
        UNCONVERTED_COUNTS.info(),
        OWNERS_REMAINING.info(),
    ]
}
