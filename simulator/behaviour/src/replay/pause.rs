//! What a pause would have cost the transactions of some real blocks.

use mbm_primitives::Weight;
use serde::Serialize;

/// FRAME chains give ordinary transactions this share of a block.
const USERS_PERCENT: u8 = 75;

/// One real transaction.
#[derive(Clone, Debug)]
pub struct Sent {
    pub block: u64,
    pub pallet: String,
    /// The first block that would no longer take it.
    pub end: Option<u64>,
    pub weight: Weight,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct PauseCost {
    pub blocks: u64,
    pub waited: u64,
    /// Those of them that would have had to be signed again.
    pub expired: u64,
    /// How many blocks the others then take to get in, beside the usual traffic. `None` if that leaves no room.
    pub backlog_blocks: Option<u64>,
}

/// For a pause of `blocks` that falls on the busiest of the `recorded` blocks, and holds those of `all` that it `holds`.
pub fn cost(
    all: &[Sent],
    recorded: u64,
    blocks: u64,
    holds: impl Fn(&Sent) -> bool,
    limit: Weight,
) -> PauseCost {
    let held = Vec::from_iter(all.iter().filter(|it| holds(it)));
    let windows = (0..held.len())
        .map(|at| &held[at..held.partition_point(|it| it.block < held[at].block + blocks).max(at)]);
    let waiting = windows.rev().max_by_key(|it| it.len()).unwrap_or_default();
    let reopening = waiting.first().map_or(0, |it| it.block + blocks);
    let (expired, left): (Vec<&Sent>, Vec<_>) =
        waiting.iter().partition(|it| it.end.is_some_and(|end| end <= reopening));
    let backlog_in = |part: fn(Weight) -> u64| {
        let usual =
            all.iter().map(|it| part(it.weight)).fold(0, u64::saturating_add) / recorded.max(1);
        let room = part(limit.percent(USERS_PERCENT)).checked_sub(usual).filter(|it| *it > 0)?;
        Some(left.iter().map(|it| part(it.weight)).fold(0, u64::saturating_add).div_ceil(room))
    };
    let backlog_blocks = backlog_in(|it| it.ref_time)
        .zip(backlog_in(|it| it.proof_size))
        .map(|(time, proof)| time.max(proof));
    PauseCost {
        blocks,
        waited: waiting.len() as u64,
        expired: expired.len() as u64,
        backlog_blocks,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_busiest_blocks_wait_and_short_eras_expire() {
        let sent =
            |(block, end)| Sent { block, pallet: String::new(), end, weight: Weight::new(40, 1) };
        let all = [(1, None), (10, Some(13)), (10, Some(14)), (11, None), (12, None), (13, None)]
            .map(sent);
        let cost = |blocks| cost(&all, 20, blocks, |_| true, Weight::new(100, 100));
        assert_eq!(
            cost(3),
            PauseCost { blocks: 3, waited: 4, expired: 1, backlog_blocks: Some(2) }
        );
        assert_eq!(cost(0).waited, 0);
    }
}
