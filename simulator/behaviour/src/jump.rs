//! Moves a Polkadot SDK chain many blocks ahead, without building them.

use codec::Encode;
use mbm_chain::RELAY_SLOT_MS;
use mbm_chain::records::relay_number;
use mbm_chain::system::keys;
use mbm_chain::{Halt, Producer, Writes};
use mbm_interface::clocks::followers;
use mbm_primitives::decode_strict;
use std::collections::BTreeMap;
use std::time::Duration;

/// Up to so many blocks are built, and more are jumped.
const FEW_BLOCKS: u32 = 12;

#[derive(Debug, thiserror::Error)]
pub enum JumpError {
    #[error("{}", .0.cause)]
    Halt(Box<Halt>),
    #[error("its block number or its time would overflow")]
    TooFar,
}

impl From<Halt> for JumpError {
    fn from(halt: Halt) -> Self {
        Self::Halt(halt.into())
    }
}

/// The plain values that keep up with the chain's own number, and those that keep up with the relay chain's.
fn counters(producer: &Producer) -> [BTreeMap<[u8; 32], u32>; 2] {
    let (schema, state) = (producer.schema, producer.state());
    let number = mbm_chain::records::block_number(state).ok();
    [number, relay_number(schema, state)]
        .map(|number| number.map(|it| followers(schema, state, it)).unwrap_or_default())
}

/// The writes after which the chain stands where `blocks` more, at this `pace`, would have left its clocks: its number, its time,
/// and with that its slot, its relay parent, and each value that keeps up with one of the numbers.
pub fn jump(producer: &Producer, blocks: u32, pace: Duration) -> Result<Writes, JumpError> {
    // A value that equals the number by chance no longer does in the next block.
    let mut next = producer.fork();
    next.produce(None)?;
    let (state, interval_ms) = (producer.state(), pace.as_millis() as u64);
    let relay_blocks = u64::from(blocks) * interval_ms.div_ceil(RELAY_SLOT_MS).max(1);
    let steps = [blocks, relay_blocks.try_into().map_err(|_| JumpError::TooFar)?];
    let mut writes = BTreeMap::new();
    for ((now, later), step) in counters(producer).into_iter().zip(counters(&next)).zip(steps) {
        for (key, _) in now.into_iter().filter(|(key, lead)| later.get(key) == Some(lead)) {
            let stored: u32 = state.get(&key).and_then(|it| decode_strict(it).ok()).unwrap_or(0);
            writes.entry(key).or_insert(
                stored
                    .checked_add(step)
                    .filter(|it| *it < u32::MAX / 2)
                    .ok_or(JumpError::TooFar)?
                    .encode(),
            );
        }
    }
    if let Some(now) = state.get(&keys::NOW).and_then(|it| decode_strict::<u64>(it).ok()) {
        writes.insert(
            keys::NOW,
            now.checked_add(u64::from(blocks) * interval_ms).ok_or(JumpError::TooFar)?.encode(),
        );
    }
    Ok(writes.into_iter().map(|(key, value)| (key.into(), Some(value))).collect())
}

/// Jumps to just before the block that is `blocks` ahead, if that is far. Returns how many blocks are left to build.
pub fn approach(producer: &mut Producer, blocks: u32, pace: Duration) -> Result<u32, JumpError> {
    /// A hook may look at the block before its own.
    const RUN_UP: u32 = 2;
    if blocks <= FEW_BLOCKS {
        return Ok(blocks);
    }
    let writes = jump(producer, blocks - RUN_UP, pace)?;
    producer.chain.edit(writes).expect("these keys are a runtime's own");
    Ok(RUN_UP)
}

/// Takes the chain `blocks` ahead. Up to `MOST_BUILT` blocks are all built, so that no hook in them is
/// skipped. A longer distance is jumped.
pub fn advance(producer: &mut Producer, blocks: u32) -> Result<(), JumpError> {
    const MOST_BUILT: u32 = 300;
    let left = if blocks <= MOST_BUILT {
        blocks
    } else {
        approach(producer, blocks, producer.description.slot)?
    };
    Ok((0..left).try_for_each(|_| producer.produce(None).map(drop))?)
}
