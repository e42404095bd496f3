//! mbm for Polkadot SDK chains, both ways.
//!
//! | To | Use |
//! |---|---|
//! | Rehearse a FRAME runtime's upgrade, unchanged | `Upgrade` |
//! | Run an mbm migration under pallet-migrations | [`AsFrame`] |
//! | Pack a FRAME migration by its measured proof | [`Packed`] |
//! | Run mbm's engine in place of pallet-migrations | [`pallet`], and [`ResetPallet`] |
//! | Let governance and unaffected users in during an upgrade | `lane`, [`Within`] and [`is_ready`] |
//! | Convert a map while it is in use | `online` |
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
//!         let widen = shapes::translate("widen-scores", OLD, NEW, |old, _| Ok(old.into()));
//!         Versioned::new("Game", 0, 1, widen)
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
#[cfg(feature = "lane")]
pub mod lane;
mod loan;
#[cfg(feature = "online")]
pub mod online;
pub mod pallet;
#[cfg(feature = "simulator")]
mod rehearsal;
mod reset;
mod within;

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
// `derive_impl` looks for this trait at the root of the crate.
#[doc(hidden)]
pub use pallet::DefaultConfig;
#[cfg(feature = "simulator")]
#[doc(hidden)]
pub use rehearsal::Environment;
pub use reset::ResetPallet;
pub use within::Within;
#[cfg(feature = "simulator")]
pub use {
    mbm_primitives::Origin,
    rehearsal::{FrameExecutive, Upgrade},
};

use frame_support::migrations::MultiStepMigrator;
use frame_support::traits::PalletInfoAccess;
use frame_support::weights::Weight as FrameWeight;
use mbm_migrations::policy::HELD;
use mbm_primitives::Weight;

const LOG_TARGET: &str = "mbm::frame";

/// Whether the pallet `P` may use its data, which it may not while that is being migrated.
///
/// Start a hook with `if !mbm_frame::is_ready::<T, Self>() { return … }`. It costs one read of storage,
/// and is right under pallet-migrations, under [`pallet`] and under the lane.
pub fn is_ready<T: frame_system::Config, P: PalletInfoAccess>() -> bool {
    match HELD.get(&mut Ambient::default()) {
        Ok(Some(held)) => !held.covers(P::name()),
        Ok(None) => !T::MultiBlockMigrator::ongoing(),
        Err(_) => false,
    }
}

fn to_frame(weight: Weight) -> FrameWeight {
    FrameWeight::from_parts(weight.ref_time, weight.proof_size)
}

fn from_frame(weight: FrameWeight) -> Weight {
    Weight::new(weight.ref_time(), weight.proof_size())
}
