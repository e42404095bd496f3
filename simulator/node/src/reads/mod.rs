//! The methods that need only the ledger.

mod blocks;
mod calls;
mod storage;

pub use storage::ChangeSet;

use crate::request::{Arguments, Reply, reply};
use crate::{Ledger, Refusal};
use mbm_state::block::Hex;
use serde_json::{Value, json};

type Read = fn(&Ledger, Arguments) -> Reply;
/// Each method, with all of its names.
type Table = &'static [(&'static [&'static str], Read)];

const ABOUT: Table = &[
    (&["system_name"], |_, _| reply("mbm")),
    (&["system_version"], |_, _| reply(env!("CARGO_PKG_VERSION"))),
    (&["system_chain", "chainSpec_v1_chainName"], |ledger, _| {
        let head = ledger.head();
        reply(
            head.state
                .marks()
                .chain
                .clone()
                .map_or_else(|| head.version().map(|it| it.spec_name), Ok)?,
        )
    }),
    (&["system_chainType"], |_, _| reply("Local")),
    (&["system_properties", "chainSpec_v1_properties"], properties),
    (&["chainSpec_v1_genesisHash", "archive_v1_genesisHash"], |ledger, _| {
        reply(Hex(ledger.genesis_hash))
    }),
    (&["system_health"], |_, _| {
        reply(json!({ "peers": 0, "isSyncing": false, "shouldHavePeers": false }))
    }),
    (&["system_peers", "system_localListenAddresses", "system_reservedPeers"], |_, _| {
        reply(json!([]))
    }),
    (&["system_nodeRoles"], |_, _| reply(["Authority"])),
    (&["system_syncState"], |ledger, _| {
        let number = ledger.head().number();
        reply(json!({ "startingBlock": 0, "currentBlock": number, "highestBlock": number }))
    }),
];

fn properties(ledger: &Ledger, _: Arguments) -> Reply {
    const ETHEREUM_ADDRESS_LEN: usize = 20;
    let head = ledger.head();
    let (marks, runtime) = (head.state.marks(), head.runtime().ok());
    let senders = runtime.and_then(|it| it.describe().senders.as_ref());
    let known = [
        ("ss58Format", runtime.and_then(|it| it.schema().constant("System", "SS58Prefix"))),
        ("tokenDecimals", marks.token_decimals.map(Value::from)),
        ("tokenSymbol", marks.token_symbol.clone().map(Value::from)),
        (
            "isEthereum",
            senders.filter(|it| it.account_len == ETHEREUM_ADDRESS_LEN).map(|_| true.into()),
        ),
    ];
    reply(Value::from_iter(known.into_iter().filter_map(|(name, value)| Some((name, value?)))))
}

pub fn all() -> impl Iterator<Item = (&'static str, Read)> {
    let rows = [ABOUT, blocks::METHODS, storage::METHODS, calls::METHODS].into_iter().flatten();
    rows.flat_map(|(names, read)| names.iter().map(|name| (*name, *read)))
}

/// Answers one of those methods, with no server.
pub fn answer(ledger: &Ledger, method: &str, params: Value) -> Reply {
    all().find(|(name, _)| *name == method).ok_or(Refusal::NoMethod)?.1(
        ledger,
        Arguments::new(params),
    )
}
