//! The releases whose migrations pallet-migrations runs.

use crate::ServiceWeight;
#[cfg(feature = "people")]
use crate::people::identity;
use frame_support::traits::ConstU32;

#[cfg(not(feature = "people"))]
crate::runtime_with!(Sudo: pallet_sudo = 6, MultiBlockMigrations: pallet_migrations = 7);
#[cfg(feature = "people")]
crate::runtime_with!(Sudo: pallet_sudo = 6, MultiBlockMigrations: pallet_migrations = 7, Identity: identity = 17);

/// The multi-block migrations of this release.
#[cfg(feature = "packed")]
pub type Migrations = (mbm_frame::Packed<shop::WidenPrices<Runtime>>,);
/// The multi-block migrations of this release.
#[cfg(not(any(feature = "old", feature = "packed", feature = "people")))]
pub type Migrations = (shop::WidenPrices<Runtime>,);
/// The multi-block migrations of this release.
#[cfg(all(feature = "people", not(feature = "old")))]
pub type Migrations = (crate::people::ToVersion2,);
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
