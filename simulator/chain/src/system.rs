//! The storage of FRAME's system pallet, as far as the simulator reads it.

use crate::RuntimeId;
use codec::{Compact, Decode, Encode};
use mbm_primitives::{Weight, decode_strict};

/// Raw keys.
#[allow(missing_docs, reason = "each is named after its storage item")]
pub mod keys {
    use mbm_primitives::storage::Item;

    pub const BLOCK_WEIGHT: [u8; 32] = Item::prefix_of("System", "BlockWeight");
    pub const EVENT_COUNT: [u8; 32] = Item::prefix_of("System", "EventCount");
    pub const EVENTS: [u8; 32] = Item::prefix_of("System", "Events");
    pub const EXECUTION_PHASE: [u8; 32] = Item::prefix_of("System", "ExecutionPhase");
    pub const LAST_UPGRADE: [u8; 32] = Item::prefix_of("System", "LastRuntimeUpgrade");
    pub const NOW: [u8; 32] = Item::prefix_of("Timestamp", "Now");
    pub const NUMBER: [u8; 32] = Item::prefix_of("System", "Number");
}

/// A runtime's name and number, as `System.LastRuntimeUpgrade` stores them.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct LastUpgrade {
    /// The number.
    #[codec(compact)]
    pub spec_version: u32,
    /// The name.
    pub spec_name: String,
}

impl LastUpgrade {
    pub fn id(&self, code_hash: Option<mbm_state::Hash>) -> RuntimeId {
        RuntimeId { spec_name: self.spec_name.clone(), spec_version: self.spec_version, code_hash }
    }

    /// The runtime that `state` names as its last.
    pub fn in_state(state: &mbm_state::State) -> Option<Self> {
        Self::decode(&mut state.get(&keys::LAST_UPGRADE)?).ok()
    }

    /// Whether the executive runs the upgrade hooks of this runtime, after the runtime `last`.
    pub fn upgrades(&self, last: &Self) -> bool {
        self.spec_version > last.spec_version || self.spec_name != last.spec_name
    }
}

/// The sum of the three dispatch classes in a value of `System.BlockWeight`.
pub fn total_weight(bytes: &[u8]) -> Option<Weight> {
    Some(decode_strict::<[Weight; 3]>(bytes).ok()?.into_iter().fold(Weight::ZERO, Weight::plus))
}

/// The same, for a runtime from before 2023, whose weights are only a time.
pub fn total_time(bytes: &[u8]) -> Option<Weight> {
    let compact = || Some(decode_strict::<[Compact<u64>; 3]>(bytes).ok()?.map(u64::from));
    let times = decode_strict::<[u64; 3]>(bytes).ok().or_else(compact)?;
    Some(Weight::new(times.into_iter().fold(0, u64::saturating_add), 0))
}
