//! A simulated chain: the node that builds its blocks, and everything that follows those blocks.
//!
//! A `Node` builds one block at a time through the `Runtime` trait. A `Run` drives a node through
//! one upgrade, to its `Outcome`. `replicas` execute the same blocks again, `store` keeps them on
//! disk, and `status` and `summary` describe them. `accesses` records what a block touched, and
//! `records` reads what a state says about its upgrade. Checks and scenarios are built on these.

pub mod accesses;
mod node;
pub mod partial;
pub mod provenance;
pub mod records;
pub mod replicas;
mod run;
pub mod status;
pub mod store;
pub mod summary;

pub use node::watchdog;
pub use node::{
    Block, ContextError, Contexts, Enactment, Halt, HaltKind, Intervention, MAX_TX_PER_BLOCK, Node,
    Position, Produced, Sealed, Settings, UpgradeState, VersionMove,
};
pub use run::{DEFAULT_MAX_BLOCKS, Outcome, Run};
