//! Headers, bodies and hashes. Every block is finalized at once.

use super::Table;
use crate::request::{Arguments, Reply, reply};
use crate::{Ledger, Refusal};
use mbm_state::Hash;
use mbm_state::block::{Hex, Number, RawBlock};

pub const METHODS: Table = &[
    (&["chain_getBlockHash", "chain_getHead"], block_hash),
    (&["chain_getFinalizedHead", "chain_getFinalisedHead"], |ledger, _| {
        reply(Hex(ledger.head().hash))
    }),
    (&["chain_getHeader"], |ledger, it| reply(block(ledger, it)?.map(|it| it.header))),
    (&["chain_getBlock"], |ledger, it| {
        reply(block(ledger, it)?.map(|block| Signed { block, justifications: () }))
    }),
    (&["archive_v1_header"], |ledger, it| {
        reply(block(ledger, it)?.map(|it| Hex(it.header.encode())))
    }),
    (&["archive_v1_body"], |ledger, it| reply(block(ledger, it)?.map(|it| it.extrinsics))),
    (&["archive_v1_finalizedHeight"], |ledger, _| reply(ledger.head().number())),
    (&["archive_v1_hashByHeight"], |ledger, mut it| {
        reply(ledger.hash_of(it.take("height")?)?.map(Hex).as_slice())
    }),
];

#[derive(serde::Serialize)]
struct Signed {
    block: RawBlock,
    justifications: (),
}

fn block(ledger: &Ledger, mut arguments: Arguments) -> Result<Option<RawBlock>, Refusal> {
    ledger.raw_block(
        &arguments.take::<Option<Hex<Hash>>>("hash")?.map_or_else(|| ledger.head().hash, |it| it.0),
    )
}

fn block_hash(ledger: &Ledger, mut arguments: Arguments) -> Reply {
    #[derive(serde::Deserialize)]
    #[serde(untagged, expecting = "a block's number, or a list of those")]
    enum Wanted {
        One(Number),
        Many(Vec<Number>),
    }
    let hash = |Number(number)| ledger.hash_of(number).map(|it| it.map(Hex));
    match arguments.take("number")? {
        None => reply(Hex(ledger.head().hash)),
        Some(Wanted::One(number)) => reply(hash(number)?),
        Some(Wanted::Many(numbers)) => {
            reply(numbers.into_iter().map(hash).collect::<Result<Vec<_>, _>>()?)
        }
    }
}
