//! A node on loopback that serves a state, for mbm's tests and benchmarks.
//!
//! `methods` has `mbm-node` answer. `server` speaks HTTP and
//! WebSocket, with or without TLS. `Faults` makes either misbehave, from a seed.

mod methods;
mod proxy;
mod server;
mod states;

pub use proxy::Proxy;
pub use states::{mixed_state, uniform_state};

use codec::Encode;
use mbm_chain::{Backend, Fault, Runtime, Source};
use mbm_node::{Block, Ledger};
use mbm_state::block::{Digest, Header, Hex, Number, RawBlock};
use mbm_state::{Hash, State};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

/// A way to give wrong data. Read proofs stay true.
#[derive(Clone, Debug)]
pub enum Lie {
    /// This key's value has another first byte.
    WrongValue(Vec<u8>),
    /// This key is not listed.
    MissingKey(Vec<u8>),
    /// This key is listed, and has no value.
    NoValue(Vec<u8>),
    /// Each page starts from the first key.
    SamePage,
    /// The header is not the one with the block's hash.
    WrongHeader,
}

/// How the node misbehaves. By default it does not.
#[derive(Clone, Debug, Default)]
pub struct Faults {
    /// Each reply takes this long.
    pub latency: Duration,
    /// Each request with a multiple of this number is refused as one too many. So is each handshake.
    pub refuses_every: Option<u64>,
    /// The `Retry-After` of those refusals, in seconds.
    pub retry_after: Option<u64>,
    /// The chance that a reply is cut off with its connection.
    pub cuts: f64,
    /// The chance that a request is never answered.
    pub silences: f64,
    /// It answers nothing once it has served this many values and proved keys.
    pub silent_after_keys: Option<u64>,
    /// A lower limit on a reply than 15 MiB.
    pub max_reply_bytes: Option<usize>,
    /// It cuts the connection where a reply is over the limit, as a proxy might.
    pub cuts_large_replies: bool,
    /// It lists at most this many keys in a page, and does not say so.
    pub short_pages: Option<usize>,
    /// It has the state of its last block only.
    pub prunes: bool,
    /// It has the state of no block.
    pub has_no_state: bool,
    /// Each request with a multiple of this number goes to a node that has not seen any block yet.
    pub lags_every: Option<u64>,
    /// Methods that it does not have.
    pub lacks: Vec<&'static str>,
    /// It wants this `Authorization`.
    pub login: Option<String>,
    /// It answers each request with these bytes, and no more.
    pub imposter: Option<&'static str>,
    /// The chance that some part of a result is changed, dropped or repeated.
    pub garbles: f64,
    /// Requests that it answers by rote: each one's method, parameters and result.
    pub transcript: Vec<(String, Vec<serde_json::Value>, serde_json::Value)>,
    /// It gives wrong data.
    pub lie: Option<Lie>,
}

/// What the node has been asked.
#[derive(Clone, Debug, Default)]
pub struct Counts {
    /// Requests, whether or not they were answered.
    pub requests: u64,
    /// WebSocket handshakes.
    pub handshakes: u64,
    /// Values that it has looked up.
    pub values: u64,
    /// Keys that it has proved.
    pub proved: u64,
    /// The bytes of its results.
    pub bytes: u64,
    /// Requests that are waiting for their reply now.
    pub open: u64,
    /// The most that have waited at once.
    pub most_open: u64,
    /// When each request or handshake came, and whether it was refused.
    pub arrivals: Vec<(Instant, bool)>,
}

struct Chain {
    ledger: Ledger,
    faults: Faults,
    counts: Counts,
    random: fastrand::Rng,
}

type Shared = Arc<Mutex<Chain>>;

struct NoCode;

impl Backend for NoCode {
    fn runtime_for(&self, _: &State) -> Result<&dyn Runtime, Fault> {
        Err(mbm_state::WasmError::Absent.into())
    }

    fn traffic(&self) -> Vec<&dyn Source> {
        Vec::new()
    }
}

/// A running node. Dropping it stops it.
pub struct TestNode {
    /// Where it listens.
    pub url: String,
    /// The certificate that a client must trust, as PEM.
    pub certificate: String,
    chain: Shared,
    _stop: oneshot::Sender<()>,
}

impl TestNode {
    /// Serves `state` as a chain's first block, under the `scheme` `ws`, `wss`, `http` or `https`.
    pub fn start(scheme: &str, state: &State, faults: Faults) -> Self {
        let (counts, random) = (Counts::default(), fastrand::Rng::with_seed(7));
        let ledger = Ledger::new(Block::of_state(&NoCode, state.clone()), usize::MAX);
        let chain = Arc::new(Mutex::new(Chain { ledger, faults, counts, random }));
        let (_stop, stopped) = oneshot::channel();
        let (port, certificate) =
            server::start(chain.clone(), ["wss", "https"].contains(&scheme), stopped);
        Self { url: format!("{scheme}://127.0.0.1:{port}"), certificate, chain, _stop }
    }

    fn chain(&self) -> MutexGuard<'_, Chain> {
        self.chain.lock().expect("the server has not panicked")
    }

    /// Finalizes a block with this state and no extrinsics, and returns its hash.
    pub fn add_block(&self, state: &State) -> Hash {
        const PRE_RUNTIME: u8 = 6;
        let parent = self.chain().ledger.head();
        let header = Header {
            parent_hash: Hex(parent.hash),
            number: Number(parent.number() + 1),
            state_root: Hex(state.root()),
            extrinsics_root: Hex(mbm_state::Trie::default().root()),
            digest: Digest {
                logs: vec![Hex((PRE_RUNTIME, *b"aura", parent.number().encode()).encode())],
            },
        };
        self.import(RawBlock { header, extrinsics: Vec::new() }, state)
    }

    /// The same for a block that was built elsewhere.
    pub fn import(&self, block: RawBlock, state: &State) -> Hash {
        let block = Block::new(&NoCode, block, state.clone());
        self.chain().ledger.set_head(block.clone()).expect("it has no database");
        block.hash
    }

    /// The result that it gives for a request.
    pub fn ask(&self, method: &str, params: Vec<serde_json::Value>) -> serde_json::Value {
        serde_json::from_str(&self.chain().answer(method, params).expect("it is answered"))
            .expect("it is JSON")
    }

    /// Replaces the faults.
    pub fn set_faults(&self, faults: Faults) {
        self.chain().faults = faults;
    }

    /// What it has been asked so far.
    pub fn counts(&self) -> Counts {
        self.chain().counts.clone()
    }
}
