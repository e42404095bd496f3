//! mbm's engine as a FRAME pallet, to serve as `MultiBlockMigrator`.
//!
//! Its storage, events, calls and errors are those of pallet-migrations 20, so it can take that
//! pallet's name and index, even in the middle of a migration. Block numbers must be `u32`. Each
//! hook and call builds an `Engine` over `Ambient` storage, and deposits the events of its report.
#![allow(missing_docs, reason = "FRAME's macros make public items with no docs")]

pub use definition::*;

use crate::from_frame::Nth;
use crate::{Ambient, LOG_TARGET, from_frame, to_frame};
use alloc::{boxed::Box, vec::Vec};
use core::marker::PhantomData;
use frame_support::migrations::*;
use frame_support::pallet_prelude::*;
use frame_system::pallet_prelude::*;
use mbm_migrations::{self as engine, CallError, Engine, FailureHandling, Report, WeightInfo};
use mbm_primitives::{BlockNumber, Storage, migration::ErasedMigration};

/// Where an upgrade stands.
#[derive(
    Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo, MaxEncodedLen,
)]
pub enum MigrationCursor<Cursor> {
    /// Migrations are running.
    Active(ActiveCursor<Cursor>),
    /// The upgrade failed.
    Stuck,
}

/// The position of a running upgrade.
#[derive(
    Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo, MaxEncodedLen,
)]
pub struct ActiveCursor<Cursor> {
    /// The current migration's position in the tuple.
    pub index: u32,
    /// That migration's own cursor. `None` before its first step.
    pub inner_cursor: Option<Cursor>,
    /// The block from which its deadline counts.
    pub started_at: BlockNumber,
}

/// Which ids `clear_historic` removes.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub enum HistoricCleanupSelector<Id> {
    /// The listed ids.
    Specific(Vec<Id>),
    /// The first ids in the key order of `Historic`.
    Wildcard {
        /// How many at most.
        limit: Option<u32>,
        /// Ignored, as in pallet-migrations.
        previous_cursor: Option<Vec<u8>>,
    },
}

/// A migration's encoded cursor.
pub type RawCursorOf<T> = BoundedVec<u8, <T as Config>::CursorMaxLen>;
/// A migration's id.
pub type IdentifierOf<T> = BoundedVec<u8, <T as Config>::IdentifierMaxLen>;

impl<Bound> From<MigrationCursor<BoundedVec<u8, Bound>>> for engine::Cursor {
    fn from(cursor: MigrationCursor<BoundedVec<u8, Bound>>) -> Self {
        let MigrationCursor::Active(ActiveCursor { index, inner_cursor, started_at }) = cursor
        else {
            return Self::Stuck;
        };
        Self::Active(engine::ActiveCursor {
            index,
            inner_cursor: inner_cursor.map(BoundedVec::into_inner),
            started_at,
        })
    }
}

fn clear_call<T: Config>(selector: HistoricCleanupSelector<IdentifierOf<T>>) -> engine::Call {
    let selector = match selector {
        HistoricCleanupSelector::Specific(ids) => engine::HistoricSelector::Specific(
            ids.into_iter().map(BoundedVec::into_inner).collect(),
        ),
        HistoricCleanupSelector::Wildcard { limit, previous_cursor } => {
            engine::HistoricSelector::Wildcard { limit, previous_cursor }
        }
    };
    engine::Call::clear_historic { selector }
}

#[frame_support::pallet]
mod definition {
    use super::*;

    #[pallet::pallet]
    #[pallet::storage_version(STORAGE_VERSION)]
    pub struct Pallet<T>(_);

    const STORAGE_VERSION: StorageVersion = StorageVersion::new(0);

    #[pallet::config]
    pub trait Config: frame_system::Config {
        /// The migrations, in order. Wrap mbm's own in [`AsFrame`](crate::AsFrame).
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
        type WeightInfo: WeightInfo + Default + Send + Sync + 'static;
    }

    /// Where the upgrade stands, if one is ongoing.
    #[pallet::storage]
    pub type Cursor<T: Config> = StorageValue<_, MigrationCursor<RawCursorOf<T>>>;

    /// The ids of the migrations that have completed.
    #[pallet::storage]
    pub type Historic<T: Config> = StorageMap<_, Twox64Concat, IdentifierOf<T>, ()>;

    #[pallet::event]
    #[pallet::generate_deposit(pub(super) fn deposit_event)]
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
        MigrationAdvanced { index: u32, took: BlockNumber },
        /// A migration completed.
        MigrationCompleted { index: u32, took: BlockNumber },
        /// A migration failed or timed out.
        MigrationFailed { index: u32, took: BlockNumber },
        /// Historic ids were removed.
        HistoricCleared { next_cursor: Option<Vec<u8>> },
    }

    #[pallet::error]
    pub enum Error<T> {
        /// An upgrade is ongoing.
        Ongoing,
    }

    #[pallet::hooks]
    impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
        fn on_runtime_upgrade() -> Weight {
            Self::settle(Self::with_engine(|engine, storage, now| engine.onboard(storage, now)))
        }

        #[cfg(feature = "std")]
        fn integrity_test() {
            assert_eq!(
                BlockNumberFor::<T>::max_encoded_len(),
                size_of::<BlockNumber>(),
                "block numbers must be u32"
            );
            assert!(
                T::MaxServiceWeight::get().all_lte(T::BlockWeights::get().max_block),
                "a block cannot hold the service weight"
            );
            if let Err(error) = Self::with_engine(|engine, _, _| engine.integrity_check()) {
                panic!("{error}");
            }
            Cursor::<T>::put(MigrationCursor::Stuck);
            assert!(
                T::MultiBlockMigrator::ongoing(),
                "this pallet must be the `MultiBlockMigrator`"
            );
            Cursor::<T>::kill();
        }
    }

    #[pallet::call]
    impl<T: Config> Pallet<T> {
        /// Replaces the cursor. `None` ends the upgrade where it stands.
        #[pallet::call_index(0)]
        #[pallet::weight(to_frame(T::WeightInfo::default().force_set_cursor()))]
        pub fn force_set_cursor(
            origin: OriginFor<T>,
            cursor: Option<MigrationCursor<RawCursorOf<T>>>,
        ) -> DispatchResult {
            Self::govern(origin, engine::Call::force_set_cursor { cursor: cursor.map(Into::into) })
        }

        /// Resumes at a chosen migration. With no `started_at`, its deadline counts from the next
        /// block.
        #[pallet::call_index(1)]
        #[pallet::weight(to_frame(T::WeightInfo::default().force_set_active_cursor()))]
        pub fn force_set_active_cursor(
            origin: OriginFor<T>,
            index: u32,
            inner_cursor: Option<RawCursorOf<T>>,
            started_at: Option<BlockNumber>,
        ) -> DispatchResult {
            let inner_cursor = inner_cursor.map(BoundedVec::into_inner);
            Self::govern(
                origin,
                engine::Call::force_set_active_cursor { index, inner_cursor, started_at },
            )
        }

        /// Onboards the migrations again. There must be no cursor.
        #[pallet::call_index(2)]
        #[pallet::weight(to_frame(T::WeightInfo::default().force_onboard_mbms()))]
        pub fn force_onboard_mbms(origin: OriginFor<T>) -> DispatchResult {
            Self::govern(origin, engine::Call::force_onboard_mbms)
        }

        /// Forgets that migrations have run.
        #[pallet::call_index(3)]
        #[pallet::weight(to_frame(clear_call::<T>(selector.clone()).weight(&Pallet::<T>::config())))]
        pub fn clear_historic(
            origin: OriginFor<T>,
            selector: HistoricCleanupSelector<IdentifierOf<T>>,
        ) -> DispatchResult {
            Self::govern(origin, clear_call::<T>(selector))
        }
    }
}

struct Handlers<T>(PhantomData<fn() -> T>);

impl<T: Config> engine::StatusHandler for Handlers<T> {
    fn started(&self, _: &mut dyn Storage) -> Result<(), mbm_primitives::Error> {
        T::MigrationStatusHandler::started();
        Ok(())
    }

    fn completed(&self, _: &mut dyn Storage) -> Result<(), mbm_primitives::Error> {
        T::MigrationStatusHandler::completed();
        Ok(())
    }
}

impl<T: Config> engine::FailureHandler for Handlers<T> {
    fn failed(
        &self,
        _: &mut dyn Storage,
        index: Option<u32>,
    ) -> Result<FailureHandling, mbm_primitives::Error> {
        Ok(match T::FailedMigrationHandler::failed(index) {
            FailedMigrationHandling::KeepStuck => FailureHandling::KeepStuck,
            FailedMigrationHandling::ForceUnstuck => FailureHandling::ForceUnstuck,
            FailedMigrationHandling::Ignore => FailureHandling::Ignore,
        })
    }
}

impl<T: Config> Pallet<T> {
    fn config() -> engine::Config {
        let mut config = engine::Config::default();
        config.pallet = <Self as frame_support::traits::PalletInfoAccess>::name();
        config.max_service_weight = from_frame(T::MaxServiceWeight::get());
        config.max_cursor_len = T::CursorMaxLen::get() as usize;
        config.max_id_len = T::IdentifierMaxLen::get() as usize;
        config.weights = Box::new(T::WeightInfo::default());
        config.status_handler = Box::new(Handlers::<T>(PhantomData));
        config.failure_handler = Box::new(Handlers::<T>(PhantomData));
        config
    }

    fn with_engine<R>(work: impl FnOnce(&Engine, &mut dyn Storage, BlockNumber) -> R) -> R {
        let (config, migrations) =
            (Self::config(), Nth::<T::Migrations>::all().collect::<Vec<_>>());
        let list = migrations.iter().map(|migration| migration as &dyn ErasedMigration).collect();
        let now = sp_runtime::SaturatedConversion::saturated_into(
            frame_system::Pallet::<T>::block_number(),
        );
        work(&Engine::from_list(&config, list), &mut Ambient::default(), now)
    }

    /// Deposits a report's events, and returns its weight.
    fn settle(report: Result<Report, mbm_primitives::Error>) -> Weight {
        use engine::Event::*;
        // `Ambient` storage never refuses an access, so this error should not occur. If it does,
        // the work done is unknown, so charge the whole service weight.
        let Ok(report) = report.inspect_err(|error| log::error!(target: LOG_TARGET, "{error}"))
        else {
            return T::MaxServiceWeight::get();
        };
        for event in report.engine_events().cloned() {
            Self::deposit_event(match event {
                UpgradeStarted { migrations } => Event::UpgradeStarted { migrations },
                UpgradeCompleted => Event::UpgradeCompleted,
                UpgradeFailed => Event::UpgradeFailed,
                MigrationSkipped { index } => Event::MigrationSkipped { index },
                MigrationAdvanced { index, took } => Event::MigrationAdvanced { index, took },
                MigrationCompleted { index, took } => Event::MigrationCompleted { index, took },
                MigrationFailed { index, took } => Event::MigrationFailed { index, took },
                HistoricCleared { next_cursor } => Event::HistoricCleared { next_cursor },
                _ => continue,
            });
        }
        to_frame(report.weight)
    }

    fn govern(origin: OriginFor<T>, call: engine::Call) -> DispatchResult {
        ensure_root(origin)?;
        let result = Self::with_engine(|engine, storage, now| {
            engine.dispatch(storage, now, mbm_primitives::Origin::Root, call)
        });
        let report = result.map_err(|error| match error {
            CallError::Ongoing => Error::<T>::Ongoing.into(),
            _ => DispatchError::Corruption,
        })?;
        Self::settle(Ok(report));
        Ok(())
    }
}

impl<T: Config> MultiStepMigrator for Pallet<T> {
    fn ongoing() -> bool {
        Cursor::<T>::exists()
    }

    fn step() -> Weight {
        let budget = mbm_primitives::Weight::MAX;
        Self::settle(Self::with_engine(|engine, storage, now| {
            engine::MultiStepMigrator::step(engine, storage, now, budget)
        }))
    }
}
