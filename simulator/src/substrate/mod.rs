//! A Polkadot SDK chain behind the `Runtime` trait, written without any SDK crate.
//!
//! A `Driver` builds and imports blocks as a node does, through the few calls of `RuntimeApi`. The
//! runtime's storage accesses go to a `Host`, which gives them Substrate's semantics and works out
//! who made each one (`attribution`). `Facts` has what metadata says about the chain.
//!
//! `mbm-frame` implements `RuntimeApi` for a linked runtime, and its `Runtime` hands most questions
//! to a `Driver`. Another way of running a runtime plugs in at the same place. This module is for
//! mbm's own crates, and may change in any release.

mod api;
mod attribution;
mod author;
mod facts;
mod host;
mod outcome;
mod system;

pub use api::{EngineOverhead, Inclusion, RuntimeApi};
pub use author::{BlockError, Driver};
pub use facts::{Facts, FactsError};
pub use host::Host;
pub use system::{LastUpgrade, keys};
