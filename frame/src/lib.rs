//! mbm for Polkadot SDK chains, both ways.
//!
//! | To | Use |
//! |---|---|
//! | Rehearse a FRAME runtime's upgrade, unchanged | `Upgrade` |
//! | Run an mbm migration under pallet-migrations | [`AsFrame`] |
//! | Pack a FRAME migration by its measured proof | [`Packed`] |
//! | Run mbm's engine in place of pallet-migrations | [`pallet`] |
//!
//! All but `Upgrade` are `no_std`. In a runtime, turn default features off and pass `std` on.
//!
//! ```
//! use mbm_frame::prelude::*;
//!
//! const OLD: Map<Twox64Concat, u32, u16> = Map::new("Game", "Scores");
//! const NEW: Map<Twox64Concat, u32, u64> = Map::new("Game", "Scores");
//!
//! struct WidenScores;
//!
//! impl Migration for WidenScores {
//!     fn build() -> impl SteppedMigration {
//!         shapes::translate("widen-scores", OLD, NEW, |old, _| Ok(old.into()))
//!     }
//! }
//!
//! // This goes into `pallet_migrations::Config`.
//! type Migrations = (AsFrame<WidenScores>,);
//! # use frame_support::migrations::SteppedMigrations;
//! # assert_eq!(Migrations::nth_id(0).unwrap(), b"widen-scores");
//! ```
#![cfg_attr(not(feature = "std"), no_std)]

extern crate alloc;

mod ambient;
mod as_frame;
mod from_frame;
pub mod pallet;
#[cfg(feature = "simulator")]
mod rehearsal;

/// What an mbm migration for a FRAME runtime is written with.
///
/// It shares names such as `Weight` with FRAME's preludes, so give the migration a module of its own.
pub mod prelude {
    #[doc(no_inline)]
    pub use crate::{AsFrame, Migration};
    #[doc(no_inline)]
    pub use mbm_migrations::prelude::*;
}

pub use mbm_migrations as migrations;
pub use mbm_primitives as primitives;
#[cfg(feature = "simulator")]
pub use mbm_simulator as simulator;

pub use ambient::Ambient;
pub use as_frame::{AsFrame, Migration, Packed};
#[cfg(feature = "simulator")]
#[doc(hidden)]
pub use rehearsal::Environment;
#[cfg(feature = "simulator")]
pub use {
    mbm_primitives::Origin,
    rehearsal::{FrameExecutive, Upgrade},
};

use frame_support::weights::Weight as FrameWeight;
use mbm_primitives::Weight;

const LOG_TARGET: &str = "mbm::frame";

fn to_frame(weight: Weight) -> FrameWeight {
    FrameWeight::from_parts(weight.ref_time, weight.proof_size)
}

fn from_frame(weight: FrameWeight) -> Weight {
    Weight::new(weight.ref_time(), weight.proof_size())
}
