//! Reads those parts of an encoded block header that are the same on every Polkadot SDK chain.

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

/// Where the header at the start of some bytes ends.
pub(crate) enum Extent<'a> {
    /// These bytes follow its digest.
    Before(&'a [u8]),
    CutShort,
    /// It has a kind of digest item that no chain uses today.
    Unknown,
}

/// Passes over one digest item. Returns whether it is of a known kind.
pub(crate) fn skip_log(input: &mut &[u8]) -> Result<bool, codec::Error> {
    // The tags of sp-runtime's `DigestItem`.
    const OTHER: u8 = 0;
    const OF_AN_ENGINE: std::ops::RangeInclusive<u8> = 4..=6;
    const ENVIRONMENT_UPDATED: u8 = 8;
    match u8::decode(input)? {
        OTHER => Vec::<u8>::skip(input).map(|()| true),
        tag if OF_AN_ENGINE.contains(&tag) => <([u8; 4], Vec<u8>)>::skip(input).map(|()| true),
        tag => Ok(tag == ENVIRONMENT_UPDATED),
    }
}

pub(crate) fn extent(mut bytes: &[u8]) -> Extent<'_> {
    let input = &mut bytes;
    let mut is_known = || {
        let (.., Compact(items)) = <(Hash, Compact<u64>, [Hash; 2], Compact<u32>)>::decode(input)?;
        (0..items).map(|_| skip_log(input)).find(|it| !matches!(it, Ok(true))).unwrap_or(Ok(true))
    };
    match is_known() {
        Ok(true) => Extent::Before(bytes),
        Ok(false) => Extent::Unknown,
        Err(_) => Extent::CutShort,
    }
}
