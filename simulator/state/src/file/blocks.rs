//! Files of recorded blocks, with one result of `chain_getBlock` on each line.

use super::{Content, FileError, Source};
use crate::block::RawBlock;
use crate::{BlockId, Hash, State};
use const_hex::encode_prefixed as hex;
use mbm_primitives::storage::Item;
use serde::Deserialize;
use serde_json::{Value, json};
use std::io::{self, BufReader, Read, Write};

/// All blocks of a file are held in memory.
pub const MAX_BLOCKS: usize = 100_000;

/// Why some blocks cannot be replayed. Each message is a clause about "it", their file.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each has its message")]
pub enum BlocksError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("it has no blocks")]
    Empty,
    #[error("it is not JSON, with one result of `chain_getBlock` on each line")]
    OtherContent,
    #[error("its entry {position} is not a result of `chain_getBlock`: {cause}")]
    NotABlock { position: usize, cause: serde_json::Error },
    #[error("it has more than {MAX_BLOCKS} blocks")]
    TooMany,
    #[error(
        "its block {number} comes after block {last}, so blocks are missing, repeated or out of order"
    )]
    Gap { last: u64, number: u64 },
    #[error(
        "its block {0} is not a child of the block before it, so one of them is from another branch or was changed"
    )]
    OtherParent(u64),
    #[error("the extrinsics of its block {0} do not give the root in that block's header")]
    OtherBody(u64),
    #[error("its first block is {number}, and the state is that of block {own}")]
    OtherNumber { number: u64, own: u64 },
    #[error("its first block follows {}, and the state is that of {}", hex(.parent), hex(.own))]
    OtherState { parent: Hash, own: Hash },
}

/// The block in a node's whole reply, in its result, or by itself.
fn block_in(mut value: Value) -> Result<RawBlock, serde_json::Error> {
    for wrapper in ["result", "block"] {
        value = value.get_mut(wrapper).map(Value::take).unwrap_or(value);
    }
    RawBlock::deserialize(value)
}

/// Reads blocks that follow each other, and have their own extrinsics.
pub fn read_blocks(input: impl Read) -> Result<Vec<RawBlock>, BlocksError> {
    let (source, mut blocks) = (Source::open(input)?, Vec::<RawBlock>::new());
    match source.content() {
        Content::Json => {}
        Content::Empty => return Err(BlocksError::Empty),
        _ => return Err(BlocksError::OtherContent),
    }
    for value in serde_json::Deserializer::from_reader(BufReader::new(source)).into_iter() {
        let block = value
            .and_then(block_in)
            .map_err(|cause| BlocksError::NotABlock { position: blocks.len() + 1, cause })?;
        let number = block.header.number.0;
        match blocks.last().map(|it| &it.header) {
            _ if blocks.len() == MAX_BLOCKS => return Err(BlocksError::TooMany),
            Some(last) if last.number.0.checked_add(1) != Some(number) => {
                return Err(BlocksError::Gap { last: last.number.0, number });
            }
            Some(last) if last.hash() != block.header.parent_hash.0 => {
                return Err(BlocksError::OtherParent(number));
            }
            _ if !block.has_its_body() => return Err(BlocksError::OtherBody(number)),
            _ => blocks.push(block),
        }
    }
    Ok(blocks)
}

/// Refuses a `first` block whose parent is not the block of `state`.
///
/// A chain spec has no header. If it is no genesis, only its number can be compared, and the oldest runtimes do not store that.
pub fn ensure_follows(first: &RawBlock, state: &State) -> Result<(), BlocksError> {
    let system = |item| state.get(&Item::prefix_of("System", item));
    let (number, parent) = (first.header.number.0, first.header.parent_hash.0);
    let stored =
        system("Number").and_then(|it| Some(u32::from_le_bytes(*it.first_chunk()?).into()));
    let own = state.header().and_then(BlockId::of);
    let own_number = own.map(|it| it.number).or(stored).or(system("ParentHash").map(|_| 0));
    match (
        own_number,
        own.map(|it| it.hash).or_else(|| (number == 1).then(|| state.genesis_hash())),
    ) {
        (Some(own), _) if own.checked_add(1) != Some(number) => {
            Err(BlocksError::OtherNumber { number, own })
        }
        (_, Some(own)) if own != parent => Err(BlocksError::OtherState { parent, own }),
        _ => Ok(()),
    }
}

/// Writes what `read_blocks` reads.
pub fn write_blocks(blocks: &[RawBlock], mut output: impl Write) -> io::Result<()> {
    blocks.iter().try_for_each(|block| {
        writeln!(output, "{}", json!({ "block": block, "justifications": null }))
    })
}
