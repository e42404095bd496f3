//! A small runtime around the migration engine, for chains that are not built on FRAME.
//!
//! A [`Pallet`] has storage, calls, hooks and a version. A [`Release`] is a set of pallets that
//! builds blocks, and a [`Chain`] is a history of releases. When a release starts, it compares its
//! pallets' versions with the stored ones, and runs the [`Hops`] in between.
//!
//! # A block
//! 1. In a release's first block: single-block migrations, then stepped ones are onboarded.
//! 2. `on_initialize` hooks, then inherents.
//! 3. The engine steps if an upgrade is ongoing. Unless users are paused, `on_poll` hooks run.
//! 4. Transactions. Users wait as the [`UpgradePolicy`] says. Governance never does.
//! 5. `on_idle` hooks unless the pause goes on, then `on_finalize` hooks.
//!
//! ```
//! use mbm_runtime::{BlockOptions, prelude::*};
//!
//! const POT: Value<u64> = Value::new("Treasury", "Pot");
//!
//! struct Treasury(u16);
//!
//! impl Pallet for Treasury {
//!     const NAME: &str = "Treasury";
//!     const INDEX: u8 = 2;
//!     type Call = Never;
//!     type Event = Never;
//!     type Error = Never;
//!
//!     fn storage(&self) -> Vec<ItemInfo> {
//!         vec![POT.info()]
//!     }
//!
//!     fn version(&self) -> u16 {
//!         self.0
//!     }
//!
//!     fn hops(&self, hops: &mut Hops) {
//!         hops.single_block(0, FillPot);
//!     }
//! }
//!
//! struct FillPot;
//!
//! impl OnRuntimeUpgrade for FillPot {
//!     fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
//!         POT.put(storage, &100).map(|()| Weight::DB_WRITE)
//!     }
//! }
//!
//! let old = Release::new("old", 1).pallet(Treasury(0));
//! let new = Release::new("new", 2).pallet(Treasury(1));
//! let mut storage = MemoryStorage::default();
//! old.genesis(&mut storage)?;
//! new.schedule_next(&mut storage)?;
//! new.begin_block(&mut storage, BlockOptions::default())?.finish()?;
//! assert_eq!(POT.get(&mut storage)?, Some(100));
//! # Ok::<(), mbm_runtime::BlockError>(())
//! ```
#![no_std]
#![deny(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

extern crate alloc;

mod chain;
mod executive;
mod hops;
mod integrity;
mod metadata;
mod onboarded;
mod pallet;
mod plan;
pub mod records;
mod release;
mod sample;
pub mod system;
mod transaction;

/// What pallets, their migrations and releases are written with.
pub mod prelude {
    #[doc(no_inline)]
    pub use crate::{
        CallError, Chain, Hops, Never, Pallet, PalletContext, Release, Sample, UpgradePolicy,
    };
    #[doc(no_inline)]
    pub use mbm_migrations::prelude::*;
    #[doc(no_inline)]
    pub use mbm_primitives::storage::ItemInfo;
    #[doc(no_inline)]
    pub use mbm_primitives::{AccountId, BlockNumber, Origin};
}

pub use mbm_migrations as migrations;
pub use mbm_primitives as primitives;

pub use chain::Chain;
pub use executive::{BlockBuilder, BlockError, BlockOptions, BlockSummary};
pub use hops::Hops;
pub use integrity::ReleaseError;
#[doc(inline)]
pub use mbm_migrations::policy::{Obstacle, UpgradePolicy};
pub use pallet::{CallError, InherentData, Never, Pallet, PalletContext};
pub use plan::{Plan, PlanError};
pub use release::{ENGINE_INDEX, PalletVersion, Release};
pub use sample::Sample;
pub use system::System;
pub use transaction::{Exclusion, Transaction, TransactionFailure};
