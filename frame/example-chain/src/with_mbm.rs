//! The releases whose migrations mbm's pallet runs: alone, with the lane, and with an online map.

use crate::ServiceWeight;
#[cfg(feature = "people")]
use crate::people::{ToVersion2, identity};
use frame_support::traits::ConstU32;

#[cfg(not(feature = "lane"))]
crate::runtime_with!(Sudo: pallet_sudo = 6, MultiBlockMigrations: mbm_frame::pallet = 7);
#[cfg(all(feature = "lane", not(any(feature = "governed", feature = "people"))))]
crate::runtime_with!(Sudo: pallet_sudo = 6, MultiBlockMigrations: mbm_frame::pallet = 7, Mbm: mbm_frame::lane = 12);
#[cfg(feature = "people")]
crate::runtime_with!(Sudo: pallet_sudo = 6, MultiBlockMigrations: mbm_frame::pallet = 7, Mbm: mbm_frame::lane = 12, Identity: identity = 17);
#[cfg(feature = "governed")]
crate::runtime_with!(
    MultiBlockMigrations: mbm_frame::pallet = 7,
    Mbm: mbm_frame::lane = 12,
    Preimage: pallet_preimage = 14,
    Referenda: pallet_referenda = 15,
    ConvictionVoting: pallet_conviction_voting = 16
);

/// The multi-block migrations of this release.
#[cfg(not(feature = "lane"))]
pub type Migrations = (shop::WidenPrices<Runtime>,);
/// The multi-block migrations of this release.
#[cfg(all(feature = "lane", feature = "old"))]
pub type Migrations = ();
/// The multi-block migrations of this release.
#[cfg(all(feature = "lane", not(any(feature = "online", feature = "old", feature = "people"))))]
pub type Migrations = (mbm_frame::AsFrame<widen::Widen>,);
/// The multi-block migrations of this release.
#[cfg(feature = "online")]
pub type Migrations = (mbm_frame::online::Sweep<shop::Prices<Runtime>>,);
/// The multi-block migrations of this release.
#[cfg(feature = "people")]
pub type Migrations = (mbm_frame::Within<ToVersion2, Identity>,);

impl mbm_frame::pallet::Config for Runtime {
    type Migrations = Migrations;
    type CursorMaxLen = ConstU32<65_536>;
    type IdentifierMaxLen = ConstU32<256>;
    type MigrationStatusHandler = ();
    type FailedMigrationHandler = frame_support::migrations::FreezeChainOnFailedMigration;
    type MaxServiceWeight = ServiceWeight;
    type WeightInfo = ();
}

#[cfg(all(feature = "lane", not(any(feature = "online", feature = "old", feature = "people"))))]
mod widen {
    use mbm_frame::prelude::*;
    use sp_runtime::AccountId32;

    const OLD: Map<Blake2_128Concat, AccountId32, u32> = Map::new("Shop", "Prices");
    const NEW: Map<Blake2_128Concat, AccountId32, u64> = Map::new("Shop", "Prices");

    pub struct Widen;

    impl Migration for Widen {
        fn build() -> impl SteppedMigration {
            Versioned::new("Shop", 0, 1, shapes::translate("widen", OLD, NEW, |old, _| widen(old)))
        }
    }

    fn widen(old: u32) -> Result<u64, Error> {
        match old == crate::shop::REFUSED_PRICE && crate::fault::is_seeded("failing") {
            true => Err(Error::rejected("this price is not allowed")),
            false => Ok(old.into()),
        }
    }
}

#[cfg(not(feature = "lane"))]
pub(crate) mod wiring {
    pub type Migrator = super::MultiBlockMigrations;
    pub type AroundTransactions = ();
    pub type Extension = ();
    pub type SchedulerWeight = crate::SchedulerWeight;
    pub type PausedQueues = ();
}

#[cfg(feature = "lane")]
pub(crate) mod wiring {
    use super::{AllPalletsWithSystem, Mbm, Runtime};
    use crate::fault::is_seeded;
    use frame_support::parameter_types;
    use mbm_frame::lane::{self, Scope};

    pub type Migrator = Mbm;
    pub type AroundTransactions = Mbm;
    pub type Extension = lane::HoldCalls<Runtime>;
    pub type SchedulerWeight = lane::Deferring<Runtime, crate::SchedulerWeight>;
    pub type PausedQueues = lane::PauseQueues;

    #[cfg(not(feature = "people"))]
    parameter_types! {
        pub WhoWaits: Scope = match cfg!(feature = "governed") || is_seeded("paused") {
            true => Scope::Everyone,
            false => Scope::Open(&[("Shop", &["Balances", "Scheduler", "System"])]),
        };
    }

    #[cfg(feature = "people")]
    parameter_types! {
        pub WhoWaits: Scope = match is_seeded("open") {
            true => Scope::Open(&[("Identity", &["Balances", "Identity", "Shop", "System"])]),
            false => Scope::Open(&[("Identity", &["Balances", "Shop", "System"])]),
        };
    }

    impl lane::Config for Runtime {
        type AllPallets = AllPalletsWithSystem;
        type Scope = WhoWaits;
        type Governance = lane::UsualGovernance;
        type WeightInfo = ();
    }
}
