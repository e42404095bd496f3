//! mbm's engine as a FRAME pallet, to serve as `MultiBlockMigrator`.
//!
//! Its storage, events, calls, errors and view functions are those of pallet-migrations 20, so it can
//! take that pallet's name and index in an ordinary upgrade. It adds the event `UpgradeFault`, and the
//! view function `completion`.
//!
//! This file declares the pallet. `service` runs the engine for it, on the migrations of `listed` and the
//! storage of `numbers`.
#![allow(missing_docs, reason = "FRAME's macros make public items with no docs")]

#[cfg(feature = "runtime-benchmarks")]
mod benchmarking;
mod listed;
pub(crate) mod numbers;
pub(crate) mod service;
#[cfg(any(feature = "std", feature = "try-runtime"))]
mod soundness;
mod types;
mod weights;

pub use definition::*;
pub use types::{
    ActiveCursor, CursorOf, HistoricCleanupSelector, IdentifierOf, MbmIsOngoing, MbmProgress,
    MbmStatus, MigrationCursor, RawCursorOf,
};
pub use weights::WeightInfo;

use crate::to_frame;
use alloc::{string::String, vec::Vec};
use frame_support::migrations::*;
use frame_support::pallet_prelude::*;
use frame_system::pallet_prelude::*;
use mbm_migrations::{self as engine, Status};
use sp_runtime::{Permill, SaturatedConversion, Saturating};
use types::clear_call;

#[frame_support::pallet]
mod definition {
    use super::*;

    #[pallet::pallet]
    #[pallet::storage_version(STORAGE_VERSION)]
    pub struct Pallet<T>(_);

    const STORAGE_VERSION: StorageVersion = StorageVersion::new(0);

    #[pallet::config(with_default)]
    pub trait Config: frame_system::Config {
        /// The migrations, in order. Wrap mbm's own in [`AsFrame`](crate::AsFrame).
        #[pallet::no_default]
        type Migrations: SteppedMigrations;
        /// The longest cursor of a migration, in bytes.
        #[pallet::constant]
        type CursorMaxLen: Get<u32>;
        /// The longest id of a migration, in bytes.
        #[pallet::constant]
        type IdentifierMaxLen: Get<u32>;
        /// Told when an upgrade starts and completes.
        type MigrationStatusHandler: MigrationStatusHandler;
        /// Decides what a failure does.
        type FailedMigrationHandler: FailedMigrationHandler;
        /// The most that migrations may use of one block.
        type MaxServiceWeight: Get<Weight>;
        /// What the engine's own work costs.
        type WeightInfo: WeightInfo + 'static;
    }

    /// Defaults for `derive_impl`.
    pub mod config_preludes {
        use super::*;
        use frame_support::derive_impl;

        /// For tests: a failure freezes the chain, and migrations get a second and 4 MiB of each block.
        pub struct TestDefaultConfig;

        frame_support::parameter_types! {
            pub const TestServiceWeight: Weight = Weight::from_parts(1_000_000_000_000, 4 << 20);
        }

        #[derive_impl(frame_system::config_preludes::TestDefaultConfig, no_aggregated_types)]
        impl frame_system::DefaultConfig for TestDefaultConfig {}

        #[frame_support::register_default_impl(TestDefaultConfig)]
        impl DefaultConfig for TestDefaultConfig {
            type CursorMaxLen = frame_support::traits::ConstU32<65_536>;
            type IdentifierMaxLen = frame_support::traits::ConstU32<256>;
            type MigrationStatusHandler = ();
            type FailedMigrationHandler = FreezeChainOnFailedMigration;
            type MaxServiceWeight = TestServiceWeight;
            type WeightInfo = ();
        }
    }

    /// Where the upgrade stands, if one is ongoing.
    #[pallet::storage]
    pub type Cursor<T: Config> = StorageValue<_, CursorOf<T>>;

    /// The ids of the migrations that have completed.
    #[pallet::storage]
    pub type Historic<T: Config> = StorageMap<_, Twox64Concat, IdentifierOf<T>, ()>;

    #[pallet::event]
    #[pallet::generate_deposit(pub(crate) fn deposit_event)]
    // Tools find the pallet by the crate that metadata gives for its events.
    #[derive(mbm_derive::AllowScaleInfo)]
    #[scale_info(replace_segment("mbm_frame", "pallet_migrations"))]
    pub enum Event<T: Config> {
        /// This many migrations were onboarded.
        UpgradeStarted { migrations: u32 },
        /// Every migration has completed.
        UpgradeCompleted,
        /// The upgrade failed.
        UpgradeFailed,
        /// A migration was skipped, because it is in the historic set.
        MigrationSkipped { index: u32 },
        /// A migration made a step, and has more to do.
        MigrationAdvanced { index: u32, took: BlockNumberFor<T> },
        /// A migration completed.
        MigrationCompleted { index: u32, took: BlockNumberFor<T> },
        /// A migration failed or timed out.
        MigrationFailed { index: u32, took: BlockNumberFor<T> },
        /// Historic ids were removed.
        HistoricCleared { next_cursor: Option<Vec<u8>> },
        /// Why the upgrade failed, at which key, and the cursor from which it can be resumed.
        UpgradeFault {
            migration: Option<Vec<u8>>,
            key: Option<Vec<u8>>,
            message: String,
            cursor: Option<ActiveCursor<Vec<u8>, BlockNumberFor<T>>>,
        },
    }

    #[pallet::error]
    pub enum Error<T> {
        /// An upgrade is ongoing.
        Ongoing,
    }

    #[pallet::hooks]
    impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
        fn on_runtime_upgrade() -> Weight {
            Self::take_correction();
            Self::settle(Self::with_engine(|engine, storage| {
                let now = storage.now;
                engine.onboard(storage, now)
            }))
        }

        #[cfg(feature = "std")]
        fn integrity_test() {
            soundness::integrity_test::<T>();
        }

        #[cfg(feature = "try-runtime")]
        fn try_state(_: BlockNumberFor<T>) -> Result<(), sp_runtime::TryRuntimeError> {
            soundness::try_state::<T>()
        }
    }

    #[pallet::view_functions]
    impl<T: Config> Pallet<T> {
        /// Whether an upgrade is running, stuck or over.
        pub fn ongoing_status() -> MbmIsOngoing {
            match Cursor::<T>::get() {
                Some(MigrationCursor::Active(_)) => MbmIsOngoing::Yes,
                _ if Cursor::<T>::exists() => MbmIsOngoing::Stuck,
                _ => MbmIsOngoing::No,
            }
        }

        /// Which migration is running, and for how many blocks it has been.
        pub fn progress() -> Option<MbmProgress> {
            let Some(MigrationCursor::Active(cursor)) = Cursor::<T>::get() else { return None };
            let blocks =
                frame_system::Pallet::<T>::block_number().saturating_sub(cursor.started_at);
            Some(MbmProgress {
                current_migration: cursor.index,
                total_migrations: T::Migrations::len(),
                current_migration_steps: blocks.saturated_into(),
                current_migration_max_steps: mbm_primitives::migration::ErasedMigration::max_steps(
                    Self::listed().get(cursor.index as usize)?,
                ),
            })
        }

        /// The prefixes that the running migration declares.
        pub fn affected_prefixes() -> Vec<Vec<u8>> {
            Self::progress()
                .and_then(|it| T::Migrations::nth_migrating_prefixes(it.current_migration)?)
                .unwrap_or_default()
        }

        /// All three of those.
        pub fn status() -> MbmStatus {
            MbmStatus {
                ongoing: Self::ongoing_status(),
                progress: Self::progress(),
                prefixes: Self::affected_prefixes(),
            }
        }

        /// How much of its work the running migration has done, if it is one of mbm's and can tell.
        pub fn completion() -> Option<Permill> {
            let Ok(Status::Running(running)) =
                Self::with_engine(|engine, storage| engine.status(storage))
            else {
                return None;
            };
            Some(Permill::from_parts(running.progress?.millionths()))
        }
    }

    #[pallet::call]
    impl<T: Config> Pallet<T> {
        /// Replaces the cursor. `None` ends the upgrade where it stands.
        #[pallet::call_index(0)]
        #[pallet::weight(T::WeightInfo::force_set_cursor())]
        pub fn force_set_cursor(
            origin: OriginFor<T>,
            cursor: Option<CursorOf<T>>,
        ) -> DispatchResult {
            Self::govern(origin, |numbers| {
                let cursor =
                    cursor.map(|it| it.renumbered(|number| numbers.to_engine(number)).into());
                engine::Call::force_set_cursor { cursor }
            })
        }

        /// Resumes at a chosen migration. With no `started_at`, its deadline counts from the next
        /// block.
        #[pallet::call_index(1)]
        #[pallet::weight(T::WeightInfo::force_set_active_cursor())]
        pub fn force_set_active_cursor(
            origin: OriginFor<T>,
            index: u32,
            inner_cursor: Option<RawCursorOf<T>>,
            started_at: Option<BlockNumberFor<T>>,
        ) -> DispatchResult {
            let inner_cursor = inner_cursor.map(BoundedVec::into_inner);
            Self::govern(origin, |numbers| {
                let started_at = started_at.map(|number| numbers.to_engine(number));
                engine::Call::force_set_active_cursor { index, inner_cursor, started_at }
            })
        }

        /// Onboards the migrations again. There must be no cursor.
        #[pallet::call_index(2)]
        #[pallet::weight(T::WeightInfo::force_onboard_mbms())]
        pub fn force_onboard_mbms(origin: OriginFor<T>) -> DispatchResult {
            Self::govern(origin, |_| engine::Call::force_onboard_mbms)
        }

        /// Forgets that migrations have run.
        #[pallet::call_index(3)]
        #[pallet::weight(to_frame(clear_call::<T>(selector.clone()).weight(&Pallet::<T>::config())))]
        pub fn clear_historic(
            origin: OriginFor<T>,
            selector: HistoricCleanupSelector<IdentifierOf<T>>,
        ) -> DispatchResult {
            Self::govern(origin, |_| clear_call::<T>(selector))
        }
    }
}
