//! What mbm stores beyond the reference engine's two items. It is all under one name of its own.

use crate::contexts::Context;
use crate::online::Watermark;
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

/// The context migrations whose work is done, and whose rounds are being forgotten.
pub(crate) const CONTEXTS_FINISHED: Map<Blake2_128Concat, Id, ()> =
    Map::new(PALLET, "ContextsFinished");

/// How far each online sweep has come, by id.
pub(crate) const WATERMARKS: Map<Twox64Concat, Id, Watermark> = Map::new(PALLET, "Watermarks");

/// Its raw keys are a migration's id, then the raw key of an entry written ahead of its sweep.
pub(crate) const CONVERTED: DoubleMap<Twox64Concat, Id, Identity, (), ()> =
    DoubleMap::new(PALLET, "Converted");

/// The totals that migrations have gathered for an audit, by name.
pub(crate) const WITNESS: Value<BTreeMap<String, u128>> = Value::new(PALLET, "Witness");

/// An owned map's prefix, and an owner.
type Holding = ([u8; 32], AccountId);

/// The encoded keys of the owned entries that are still in the old layout.
pub(crate) const UNCONVERTED: DoubleMap<Blake2_128Concat, Holding, Blake2_128Concat, Vec<u8>, ()> =
    DoubleMap::new(PALLET, "Unconverted");

/// How many of those each owner has.
pub(crate) const UNCONVERTED_COUNTS: Map<Blake2_128Concat, Holding, u32> =
    Map::new(PALLET, "UnconvertedCounts");

/// How many owners have any, by the owned map's prefix.
pub const OWNERS_REMAINING: Map<Identity, [u8; 32], u32> = Map::new(PALLET, "OwnersRemaining");

/// The items, for metadata. `Converted` is left out, as no type describes its raw keys.
#[doc(hidden)]
pub fn storage() -> Vec<ItemInfo> {
    vec![
        QUARANTINE.info(),
        INITIAL_CONTEXTS.info(),
        CONTEXT_ROUNDS.info(),
        CONTEXTS_FINISHED.info(),
        WATERMARKS.info(),
        WITNESS.info(),
        UNCONVERTED.info(),
        UNCONVERTED_COUNTS.info(),
        OWNERS_REMAINING.info(),
    ]
}
