//! Rehearses an upgrade on real chain state, and says what it would cost and break.
//!
//! The simulator is one process. It has no consensus, network or signatures. Roots and proof sizes
//! are measured on Substrate's own trie. Time and memory are measured only where a runtime runs as Wasm.
//!
//! | To | Use |
//! |---|---|
//! | Give your chain the whole `mbm` command line | [`main`] |
//! | Get an upgrade | [`Upgrades`], from a linked chain or from a Wasm file |
//! | Get a state | [`sample_state`], or [`state::file::load`] |
//! | Test an upgrade | [`check()`], [`assert_converges`], or a [`Run`] block by block |
//! | Drill what operators would do | [`scenario`] |
//! | Measure a migration's weight | [`weigh`] |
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
//! # Ok::<(), mbm_simulator::Fault>(())
//! ```
//!
//! The feature `serve` adds `mbm run --serve`, and with it an HTTP server. The default feature `wasm` adds
//! `--runtime FILE`, and with it a Wasm compiler. The feature `rpc` adds `mbm snapshot` and URLs in place
//! of state files, and with them a network client.

mod analysis;
mod cli;
pub mod scenario;
mod upgrades;

pub use analysis::weigh;
pub use cli::main;
pub use mbm_chain::replicas::assert_converges;
pub use mbm_chain::{Fault, Outcome, Run, RuntimeUpgrade, Settings, sample_state};
pub use mbm_check::check;
pub use mbm_state as state;
pub use upgrades::{UnknownUpgrade, Upgrades};

/// What [`check()`] takes, and what it returns.
pub mod check {
    pub use mbm_check::{Check, CheckStatus, Finding, Options, Severity, Standing, Verdict, check};
}

/// Names and types for raw storage, from FRAME's metadata.
pub mod schema {
    pub use mbm_schema::Schema;
}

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
