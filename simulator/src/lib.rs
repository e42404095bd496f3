//! Rehearses an upgrade on real chain state, and says what it would cost and break.
//!
//! The simulator is one process. It has no consensus, network or signatures. Roots and proof sizes
//! are measured on Substrate's own trie. Time is what the runtime declares.
//!
//! A chain gets the whole command line from [`main`]. From a test, drive a [`Run`]:
//!
//! ```
//! use mbm_runtime::Release;
//! use mbm_simulator::{Upgrades, Outcome, Run, Settings};
//!
//! let releases = mbm_runtime::Chain::new(Release::new("old", 1)).upgrade(Release::new("new", 2));
//! let chain = Upgrades::from(releases);
//! let runtime = chain.get("new").unwrap();
//! let state = mbm_simulator::generate_state(runtime, 1_000)?;
//! let mut run = Run::new(runtime, state, Settings::default());
//! assert_eq!(run.finish(), Outcome::Completed);
//! # Ok::<(), mbm_simulator::runtime::Fault>(())
//! ```

pub mod check;
mod cli;
mod diff;
mod forecast;
mod inspect;
mod json;
mod logs;
mod native;
mod node;
mod records;
mod releases;
mod replicas;
mod report;
mod run;
pub mod runtime;
pub mod scenario;
pub mod schema;
#[cfg_attr(not(feature = "serve"), path = "serve/absent.rs")]
mod serve;
mod status;
mod summary;
mod text;
mod upgrades;
pub mod weigh;

pub use check::check;
pub use cli::main;
pub use mbm_state as state;
pub use node::{Block, Contexts, Position, SeedError, Settings, Transactions};
pub use replicas::assert_converges;
pub use run::{Outcome, Run};
pub use upgrades::{UnknownUpgrade, Upgrades, generate_state};

#[cfg(doctest)]
#[doc = include_str!("../../docs/writing-migrations.md")]
struct WritingMigrations;
