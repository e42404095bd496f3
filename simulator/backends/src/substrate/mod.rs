//! What every Polkadot SDK chain shares, written without any SDK crate.
//!
//! A `Driver` builds and imports blocks as a node does, through the few calls of `RuntimeApi`. It takes each
//! block's time, digest and inherent data from `consensus` and `relay`. The runtime's storage accesses go to a
//! `Host`, which gives them Substrate's semantics and works out who made each one (`attribution`). `Facts`
//! has what metadata says about the chain, by which `signer` and `governance` make transactions.

mod api;
mod attribution;
mod author;
mod consensus;
mod facts;
mod governance;
mod host;
mod outcome;
mod relay;
mod signer;

pub use api::{EngineOverhead, Inclusion, RuntimeApi};
pub use author::{BlockError, Driver, held};
pub use consensus::{Authoring, Consensus};
pub use facts::{Facts, FactsError};
pub use host::Host;
pub use relay::{MAX_CODE_BYTES, MAX_POV_BYTES};
