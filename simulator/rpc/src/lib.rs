//! Fetches a Polkadot SDK chain's state from a node, and verifies it against the block's root.
//!
//! This crate is a part of mbm, and not a stable API. It knows nothing of runtimes or checks.
//!
//! A download has three steps. `download` lists key ranges side by side, fetches their values, and
//! appends each batch to a `journal` on disk, from which a later call resumes. `assemble` then reads
//! the batches in key order and writes the snapshot. Where that does not give the header's root,
//! `prove` asks for read proofs, which tell a trie that mixes state versions from a node that lies.
//!
//! `refresh` takes the place of all three where another state of the chain is at hand. `blocks` fetches blocks.
//!
//! Below those, `methods` has the typed calls, `pool` picks a node and retries, `pace` decides when a
//! node may be asked, `failure` sorts out what went wrong, `transport` speaks JSON-RPC, and `dial` opens
//! its streams.

mod address;
mod assemble;
mod blocks;
mod cache;
mod client;
mod dial;
mod download;
mod error;
mod failure;
mod journal;
mod methods;
mod pace;
mod pool;
mod prove;
mod ranges;
mod refresh;
mod transport;
mod watch;

pub use address::{Address, AddressError};
pub use client::{Client, Fetched, Options, Selection, unfinished_path};
pub use error::{FetchError, NodeFault};
pub use watch::{Notice, Progress, Stage, Watcher};
