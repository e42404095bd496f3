//! The releases whose migrations pallet-migrations runs.

use crate::ServiceWeight;
use frame_support::traits::ConstU32;

crate::runtime_with!(Sudo: pallet_sudo = 6, MultiBlockMigrations: pallet_migrations = 7);

/// The multi-block migrations of this release.
#[cfg(feature = "packed")]
pub type Migrations = (mbm_frame::Packed<shop::WidenPrices<Runtime>>,);
/// The multi-block migrations of this release.
#[cfg(not(any(feature = "old", feature = "packed")))]
pub type Migrations = (shop::WidenPrices<Runtime>,);
/// The multi-block migrations of this release.
#[cfg(feature = "old")]
pub type Migrations = ();

impl pallet_migrations::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type Migrations = Migrations;
    type CursorMaxLen = ConstU32<65_536>;
    type IdentifierMaxLen = ConstU32<256>;
    type MigrationStatusHandler = ();
    type FailedMigrationHandler = frame_support::migrations::FreezeChainOnFailedMigration;
    type MaxServiceWeight = ServiceWeight;
    type WeightInfo = ();
}

pub(crate) mod wiring {
    pub type Migrator = super::MultiBlockMigrations;
    pub type AroundTransactions = ();
    pub type Extension = ();
    pub type SchedulerWeight = crate::SchedulerWeight;
    pub type PausedQueues = ();
}
