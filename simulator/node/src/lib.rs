//! A simulated chain as a JSON-RPC node, for wallets and scripts.
//!
//! The `ledger` has the blocks and their states, and any thread reads it. Only the `author` changes it, on a thread of its
//! own, with transactions from the `pool`. `reads` has the methods that need only the ledger. `streams` has the subscriptions,
//! and `dev` the methods by which a script steers the chain. `server` puts all of them on a port.
//!
//! This crate is for mbm's own simulator, and may change in any release.

mod author;
mod dev;
mod ledger;
mod pool;
mod reads;
mod refusal;
mod request;
mod runtime;
mod server;
mod streams;

pub use ledger::{Block, Ledger};
pub use reads::answer;
pub use refusal::Refusal;
pub use server::{Listener, NodeError, Options};
