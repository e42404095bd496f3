//! Blocks that a real chain has built, and that mbm has executed to the same roots.

use mbm_state::State;
use mbm_state::block::RawBlock;

#[derive(Clone)]
pub struct Recording {
    /// The state before `blocks`.
    pub start: State,
    /// Those since the end of the chain's last upgrade, each with the bytes of its `System.Events`. Earlier ones have other types.
    pub blocks: Vec<(RawBlock, Vec<u8>)>,
    /// How many were executed in all.
    pub matched: u64,
}

impl std::fmt::Debug for Recording {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Recording").field("matched", &self.matched).finish_non_exhaustive()
    }
}

/// A recorded block that does not give its root.
#[derive(Debug, thiserror::Error)]
#[error("block {number} does not give its state root: {cause}")]
pub struct Unmatched {
    pub number: u64,
    /// How many blocks before it did.
    pub matched: usize,
    pub cause: crate::Fault,
}
