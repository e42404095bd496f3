//! Rehearses an upgrade on real chain state, and says what it would cost and break.
//!
//! The simulator is one process. It has no consensus, network or signatures. Roots and proof sizes
//! are measured on Substrate's own trie. Time and memory are measured only where a runtime runs as Wasm.
//!
//! | To | Use |
//! |---|---|
//! | Give your chain the whole `mbm` command line | [`main`] |
//! | Get a state | [`sample_state`], or [`state::file::load`] |
//! | Test an upgrade | [`check()`], [`assert_converges`], or a [`Run`] block by block |
//! | Drill what operators would do | [`scenario`] |
//! | Measure a migration's weight | [`weigh`] |
//! | Rehearse another kind of runtime | [`runtime`] |
//!
//! ```
//! use mbm_runtime::prelude::*;
//! use mbm_simulator::prelude::*;
//!
//! let new = Release::new("new", 2).stepped(shapes::clear_pallet("drop-lottery", "Lottery"));
//! let upgrades = Upgrades::from(Chain::new(Release::new("old", 1)).upgrade(new));
//! let upgrade = upgrades.get("new")?;
//! let state = sample_state(upgrade, 1_000)?;
//!
//! let mut run = Run::new(upgrade, state.clone(), Settings::default());
//! assert_eq!((run.finish(), run.paused_blocks()), (Outcome::Completed, 1));
//!
//! let verdict = check(upgrade, state, &Default::default());
//! assert_eq!(verdict.findings[0].name, "writes-nothing");
//! # Ok::<(), mbm_simulator::runtime::Fault>(())
//! ```
//!
//! The feature `serve` adds `mbm run --serve`, and with it an HTTP server. The feature `wasm` adds
//! `--runtime FILE`, and with it a Wasm compiler. The feature `rpc` adds `mbm snapshot` and URLs in place
//! of state files, and with them a network client.

mod analysis;
#[cfg_attr(not(feature = "wasm"), path = "blob/absent.rs")]
mod blob;
mod chain;
pub mod check;
mod cli;
mod native;
mod report;
pub mod runtime;
pub mod scenario;
pub mod schema;
#[cfg_attr(not(feature = "serve"), path = "serve/absent.rs")]
mod serve;
#[doc(hidden)]
pub mod substrate;
mod text;

pub use analysis::weigh;
pub use chain::replicas::assert_converges;
pub use chain::{Block, Outcome, Position, Run, Settings};
pub use check::check;
pub use cli::main;
pub use mbm_state as state;
pub use runtime::pool::Transactions;
pub use runtime::upgrades::{UnknownUpgrade, Upgrades, sample_state};

/// What a test of an upgrade needs.
pub mod prelude {
    #[doc(no_inline)]
    pub use crate::check::{Options, check};
    #[doc(no_inline)]
    pub use crate::{Outcome, Run, Settings, Upgrades, assert_converges, sample_state};
}

#[cfg(doctest)]
#[doc = include_str!("../../docs/writing-migrations.md")]
struct WritingMigrations;

#[cfg(doctest)]
#[doc = include_str!("../../docs/your-runtime.md")]
struct YourRuntime;
