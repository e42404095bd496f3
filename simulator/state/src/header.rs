//! Reads the start of an encoded block header, which is the same on every Polkadot SDK chain.

use crate::Hash;
use codec::{Compact, Decode};
use mbm_primitives::hashing::blake2_256;

/// What names a block and its state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockId {
    /// The block's number.
    pub number: u64,
    /// The hash of its header.
    pub hash: Hash,
    /// The root of the state after it.
    pub state_root: Hash,
}

impl BlockId {
    /// `None` if `header` is too short to be one.
    pub fn of(header: &[u8]) -> Option<Self> {
        let (_parent, Compact(number), state_root) =
            <(Hash, Compact<u64>, Hash)>::decode(&mut &*header).ok()?;
        Some(Self { number, hash: blake2_256(header), state_root })
    }
}
