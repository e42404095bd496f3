//! What mbm stores beyond the reference engine's two items. It is all under one name of its own.

use crate::contexts::Context;
use alloc::{vec, vec::Vec};
use mbm_primitives::storage::{Blake2_128Concat, DoubleMap, Identity, ItemInfo, Map};

/// The name that these items are under.
pub const PALLET: &str = "Mbm";

type Id = Vec<u8>;

/// The values that shapes could not decode, by migration id and former raw key.
pub const QUARANTINE: DoubleMap<Blake2_128Concat, Id, Blake2_128Concat, Vec<u8>, Vec<u8>> =
    DoubleMap::new(PALLET, "Quarantine");

/// The context that a context migration starts from, if not the empty one.
pub const CONTEXT_SEEDS: Map<Blake2_128Concat, Id, Context> = Map::new(PALLET, "ContextSeeds");

/// What each finished round returned, by migration id and the hash of the round's input.
pub(crate) const CONTEXT_ROUNDS: DoubleMap<Blake2_128Concat, Id, Identity, [u8; 32], Context> =
    DoubleMap::new(PALLET, "ContextRounds");

/// The context migrations whose work is done, and whose rounds are being forgotten.
pub(crate) const CONTEXTS_FINISHED: Map<Blake2_128Concat, Id, ()> =
    Map::new(PALLET, "ContextsFinished");

/// The items, for metadata.
pub fn storage() -> Vec<ItemInfo> {
    vec![QUARANTINE.info(), CONTEXT_SEEDS.info(), CONTEXT_ROUNDS.info(), CONTEXTS_FINISHED.info()]
}
