//! A simulated chain: a state, the blocks on top of it, and the code that builds them.
//!
//! A [`Backend`] says which [`Runtime`] a state names. A [`Blockchain`] has that runtime turn one
//! [`BlockInput`] into one [`BlockOutcome`]. A [`Producer`] adds a pool, and [`Source`]s of traffic. A
//! [`RuntimeUpgrade`] is something that happens to a chain, and a [`Run`] follows one to its end.
//!
//! This crate is for mbm's own simulator, and may change in any release.

pub mod accesses;
mod block;
mod blockchain;
mod conformance;
mod enactment;
mod misfit;
pub mod partial;
mod pool;
mod producer;
pub mod provenance;
mod recording;
pub mod records;
pub mod replicas;
mod run;
mod runtime;
mod source;
pub mod status;
pub mod store;
pub mod summary;
pub mod system;
mod upgrade;

pub use block::*;
pub use blockchain::*;
pub use conformance::assert_conforms;
pub use enactment::*;
pub use misfit::Misfit;
pub use pool::*;
pub use producer::*;
pub use recording::{Recording, Unmatched};
pub use run::{DEFAULT_MAX_BLOCKS, Outcome, Run};
pub use runtime::*;
pub use source::*;
pub use upgrade::*;
