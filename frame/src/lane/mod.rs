//! Keeps users away from migrating data in the executive's place, so that governance always gets in.
//!
//! FRAME's executive admits no transaction while a migration is ongoing or stuck. When it asks about that,
//! `executive` tells it that nothing is ongoing:
//!
//! | The executive would | Here |
//! |---|---|
//! | Step the migrations | `service` does, after the transactions, and keeps a record of their progress |
//! | Keep transactions out | The extension [`HoldCalls`] refuses those that have to wait |
//! | Refuse a code upgrade | It still does while a migration is running, and not when one is stuck |
//! | Skip `on_poll` and `on_idle` | It still does, while anybody has to wait |
//!
//! Validation never sees scheduled calls and messages. `Deferring` and [`PauseQueues`] make those wait.
//! The pallet goes beside [`crate::pallet`], under the name `Mbm`.
#![allow(missing_docs, reason = "FRAME's macros make public items with no docs")]

#[cfg(feature = "runtime-benchmarks")]
mod benchmarking;
mod calls;
mod executive;
mod extension;
mod held;
mod pallets;
#[cfg(feature = "scheduler")]
mod parking;
mod presets;
mod probe;
#[cfg(feature = "scheduler")]
mod scheduler;
mod service;
pub(crate) mod single_block;
#[cfg(feature = "std")]
mod soundness;
mod weights;

pub use definition::*;
pub use extension::HoldCalls;
pub use held::{PauseQueues, Scope};
pub use mbm_migrations::policy::HELD_CODE;
pub use pallets::Pallets;
pub use presets::{NothingOpen, UsualGovernance};
#[cfg(feature = "scheduler")]
pub use scheduler::Deferring;
pub use single_block::SingleBlock;
pub use weights::WeightInfo;

use crate::Ambient;
use alloc::vec::Vec;
use frame_support::pallet_prelude::*;
use frame_support::traits::{Contains, GetCallMetadata, UnfilteredDispatchable};
use frame_system::pallet_prelude::*;
use mbm_migrations::policy::{self, Guards, Layout, Lock, MendError, Record};
use service::POLICY;

#[frame_support::pallet]
mod definition {
    use super::*;

    #[pallet::pallet]
    #[pallet::without_storage_info]
    #[pallet::storage_version(STORAGE_VERSION)]
    pub struct Pallet<T>(_);

    const STORAGE_VERSION: StorageVersion = StorageVersion::new(0);

    #[pallet::config]
    pub trait Config:
        frame_system::Config<
            RuntimeCall: GetCallMetadata
                             + UnfilteredDispatchable<
                RuntimeOrigin = <Self as frame_system::Config>::RuntimeOrigin,
            >,
        > + crate::pallet::Config
    {
        /// The runtime's `AllPalletsWithSystem`.
        type AllPallets: Pallets;
        /// What stays open during a migration.
        type Scope: Get<Scope>;
        /// The calls that never wait, whatever is nested in them.
        type Governance: Contains<<Self as frame_system::Config>::RuntimeCall>;
        /// What the lane's own work costs.
        type WeightInfo: WeightInfo;
    }

    #[pallet::extra_constants]
    impl<T: Config> Pallet<T> {
        /// Each pallet that has a list, and the pallets that stay open while its data is being migrated.
        #[pallet::constant_name(Open)]
        fn open() -> Vec<(&'static str, Vec<&'static str>)> {
            let Scope::Open(pairs) = T::Scope::get() else { return Vec::new() };
            pairs.iter().map(|(pallet, open)| (*pallet, open.to_vec())).collect()
        }
    }

    /// Who waits for the migrations. It is absent once all have completed.
    #[pallet::storage]
    pub type Held<T> = StorageValue<_, policy::Held>;

    /// What each migration that has not completed has done so far.
    #[pallet::storage]
    pub type Unfinished<T> = StorageValue<_, Vec<Record>>;

    /// The last cursor of each of those migrations, by id.
    #[pallet::storage]
    pub type Checkpoints<T> = StorageMap<_, Twox64Concat, Vec<u8>, Vec<u8>>;

    /// The prefixes that those migrations keep users away from.
    #[pallet::storage]
    pub type Locks<T> = StorageValue<_, Vec<Lock>>;

    /// The id of a half-done migration that this release cannot go on from. All users wait meanwhile.
    #[pallet::storage]
    pub type Conflict<T> = StorageValue<_, Vec<u8>>;

    /// The migrations that governance has given up. None of them ever runs again.
    #[pallet::storage]
    pub type GivenUp<T> = StorageMap<_, Twox64Concat, Vec<u8>, ()>;

    /// The migrations that are known to have completed. `clear_historic` leaves these.
    #[pallet::storage]
    pub type Finished<T> = StorageMap<_, Twox64Concat, Vec<u8>, ()>;

    /// The half-done migration whose data a single-block migration of this release changed. That one was undone.
    #[pallet::storage]
    pub type Overtaken<T> = StorageValue<_, single_block::Overtaking>;

    /// Exists if the last block ended with migrations unfinished, and none running.
    #[pallet::storage]
    pub type Stalled<T> = StorageValue<_, ()>;

    /// The weight that this block reserves for its migration step, so that transactions cannot use it.
    /// The value is removed before the block ends.
    #[pallet::storage]
    pub type Reserved<T> = StorageValue<_, Weight>;

    /// Exists while the executive decides on `on_poll`, if that has to be skipped.
    #[pallet::storage]
    pub type SkipsPoll<T> = StorageValue<_, ()>;

    /// The scheduler's address before which no task has to wait, under the present `Held`.
    #[pallet::storage]
    pub type Inspected<T> = StorageValue<_, (u64, u32)>;

    /// The first and the last agenda with tasks that wait, counted back from the greatest block number.
    #[pallet::storage]
    pub type Parked<T> = StorageValue<_, (u32, u32)>;

    /// The values that could not be converted, by migration id and former raw key.
    #[pallet::storage]
    pub type Quarantine<T> =
        StorageDoubleMap<_, Blake2_128Concat, Vec<u8>, Blake2_128Concat, Vec<u8>, Vec<u8>>;

    #[pallet::event]
    #[pallet::generate_deposit(pub(super) fn deposit_event)]
    pub enum Event<T: Config> {
        /// A forced cursor would have repeated or skipped work, and was moved to this migration's last one.
        CursorCorrected { migration: Vec<u8> },
        /// Governance gave this migration up, and its data is open to users as it is.
        Unlocked { migration: Vec<u8> },
    }

    #[pallet::error]
    pub enum Error<T> {
        /// That migration has completed, or another one comes to this entry first.
        NotBeingMigrated,
        /// The value is in the old layout, and the migration has passed this entry.
        AlreadyConverted,
        /// The value is in the new layout, and the migration has yet to convert this entry.
        NotConverted,
        /// The migration can still run, or its map is online. Either would convert entries twice.
        StillInUse,
    }

    #[pallet::genesis_config]
    #[derive(frame_support::DefaultNoBound)]
    pub struct GenesisConfig<T: Config> {
        #[serde(skip)]
        pub runtime: PhantomData<T>,
    }

    /// A new chain's online maps start in the new layout.
    #[pallet::genesis_build]
    impl<T: Config> BuildGenesisConfig for GenesisConfig<T> {
        fn build(&self) {
            Pallet::<T>::online_sweeps().for_each(|id| Finished::<T>::insert(id, ()));
        }
    }

    #[pallet::hooks]
    impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
        fn on_runtime_upgrade() -> Weight {
            Self::start_release()
        }

        #[cfg(feature = "std")]
        fn integrity_test() {
            soundness::integrity_test::<T>();
        }

        #[cfg(feature = "try-runtime")]
        fn try_state(_: BlockNumberFor<T>) -> Result<(), sp_runtime::TryRuntimeError> {
            let records = policy::Unfinished::load(&mut Ambient::default())
                .map_err(|_| "the records do not decode")?;
            ensure!(
                records.records().is_empty() || Held::<T>::exists(),
                "a migration is unfinished, and holds nobody"
            );
            Ok(())
        }
    }

    #[pallet::view_functions]
    impl<T: Config> Pallet<T> {
        /// The value under a raw key, in the layout that the metadata describes. An entry of an online map
        /// is converted if need be. `None` for one that is absent, or that has to wait for its migration.
        pub fn entry(key: Vec<u8>) -> Option<Vec<u8>> {
            let storage = &mut Ambient::default();
            let guards = Guards::load(POLICY, Self::conversion, storage).ok()?;
            // A lock refuses this.
            guards
                .run(storage, mbm_primitives::Weight::MAX, |storage| storage.contains(&key))
                .0
                .ok()?;
            match Self::online_map(&key) {
                Some((_, map)) => (map.read)(&key),
                None => frame_support::storage::unhashed::get_raw(&key),
            }
        }
    }

    #[pallet::call]
    impl<T: Config> Pallet<T> {
        /// Writes or removes an entry that `migration` is converting, and keeps the record of its progress
        /// true. `is_new_layout` says whether `value` is in the layout from after that migration.
        #[pallet::call_index(0)]
        #[pallet::weight((
            <T as Config>::WeightInfo::mend_entry(value.as_ref().map_or(0, Vec::len) as u32),
            DispatchClass::Operational
        ))]
        pub fn mend_entry(
            origin: OriginFor<T>,
            migration: Vec<u8>,
            key: Vec<u8>,
            value: Option<Vec<u8>>,
            is_new_layout: bool,
        ) -> DispatchResult {
            ensure_root(origin)?;
            let storage = &mut Ambient::default();
            let unfinished =
                policy::Unfinished::load(storage).map_err(|_| DispatchError::Corruption)?;
            let next = unfinished.records().iter().find(|record| record.may_cover(&key));
            ensure!(
                next.is_some_and(|record| record.migration == migration),
                Error::<T>::NotBeingMigrated
            );
            let layout = if is_new_layout { Layout::New } else { Layout::Old };
            if let Some((_, map)) = Self::online_map(&key).filter(|(id, _)| *id == migration) {
                return (map.mend)(&key, value, layout).map_err(|_| DispatchError::Corruption);
            }
            policy::mend(&unfinished, Self::conversion, &key, value, layout, storage).map_err(
                |error| match error {
                    MendError::AlreadyConverted => Error::<T>::AlreadyConverted.into(),
                    MendError::NotConverted => Error::<T>::NotConverted.into(),
                    MendError::Storage(_) => DispatchError::Corruption,
                },
            )
        }

        /// Gives `migration` up, and lets users at its data in whatever layouts it has. This is the last
        /// resort: no migration with this id will run again.
        #[pallet::call_index(1)]
        #[pallet::weight((
            <T as Config>::WeightInfo::unlock().saturating_add(Pallet::<T>::bookkeeping_weight()),
            DispatchClass::Operational
        ))]
        pub fn unlock(origin: OriginFor<T>, migration: Vec<u8>) -> DispatchResult {
            ensure_root(origin)?;
            Self::give_up(&migration)?;
            Self::deposit_event(Event::Unlocked { migration });
            Ok(())
        }
    }
}
