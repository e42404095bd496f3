//! Runs the engine for the pallet's hooks and calls, and deposits the events of its reports.

use super::listed::Listed;
use super::numbers::Numbered;
use super::weights::ForEngine;
use super::{ActiveCursor, Config, Cursor, Error, Event, MigrationCursor, Pallet};
use crate::from_frame::Nth;
use crate::{LOG_TARGET, from_frame, to_frame};
use alloc::{boxed::Box, string::ToString, vec::Vec};
use core::marker::PhantomData;
use frame_support::migrations::{
    FailedMigrationHandler, FailedMigrationHandling, MigrationStatusHandler, MultiStepMigrator,
};
use frame_support::pallet_prelude::{DispatchError, DispatchResult, Get, Weight};
use frame_support::storage::{TransactionOutcome, with_transaction_unchecked};
use frame_support::traits::PalletInfoAccess;
use frame_system::{ensure_root, pallet_prelude::OriginFor};
use mbm_migrations::{self as engine, CallError, Engine, Failure, FailureHandling, Report};
use mbm_primitives::{Storage, migration::ErasedMigration};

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

pub(crate) fn erased<M: ErasedMigration>(migrations: &[M]) -> Vec<&dyn ErasedMigration> {
    migrations.iter().map(|migration| migration as _).collect()
}

impl<T: Config> Pallet<T> {
    pub(crate) fn config() -> engine::Config {
        let mut config = engine::Config::default();
        config.pallet = Self::name();
        config.max_service_weight = from_frame(T::MaxServiceWeight::get());
        config.max_cursor_len = T::CursorMaxLen::get() as usize;
        config.max_id_len = T::IdentifierMaxLen::get() as usize;
        config.weights = Box::new(ForEngine::<T::WeightInfo>(PhantomData));
        config.status_handler = Box::new(Handlers::<T>(PhantomData));
        config.failure_handler = Box::new(Handlers::<T>(PhantomData));
        config
    }

    pub(crate) fn listed() -> Vec<Listed<T::Migrations>> {
        Nth::all().map(|nth| Listed { nth, pallet: Self::name() }).collect()
    }

    pub(super) fn with_engine<R>(work: impl FnOnce(&Engine, &mut Numbered<T>) -> R) -> R {
        work(&Engine::from_list(&Self::config(), erased(&Self::listed())), &mut Numbered::new())
    }

    /// Under the lane, a release that arrives on a stuck cursor is the correction. It starts as any other
    /// would, and the lane's record then says where each migration stands.
    pub(super) fn take_correction() {
        let has_lane = || {
            with_transaction_unchecked(|| {
                TransactionOutcome::Rollback(!T::MultiBlockMigrator::ongoing())
            })
        };
        if matches!(Cursor::<T>::get(), Some(MigrationCursor::Stuck))
            && sp_io::storage::exists(engine::policy::STALLED.raw_key())
            && has_lane()
        {
            Cursor::<T>::kill();
        }
    }

    /// Deposits a report's events, and returns its weight.
    pub(super) fn deposit(report: Report) -> Weight {
        use engine::Event::*;
        for event in report.engine_events().cloned() {
            Self::deposit_event(match event {
                UpgradeStarted { migrations } => Event::UpgradeStarted { migrations },
                UpgradeCompleted => Event::UpgradeCompleted,
                UpgradeFailed => Event::UpgradeFailed,
                MigrationSkipped { index } => Event::MigrationSkipped { index },
                MigrationAdvanced { index, took } => {
                    Event::MigrationAdvanced { index, took: took.into() }
                }
                MigrationCompleted { index, took } => {
                    Event::MigrationCompleted { index, took: took.into() }
                }
                MigrationFailed { index, took } => {
                    Event::MigrationFailed { index, took: took.into() }
                }
                HistoricCleared { next_cursor } => Event::HistoricCleared { next_cursor },
                _ => continue,
            });
        }
        report.failure.into_iter().for_each(Self::deposit_fault);
        to_frame(report.weight)
    }

    pub(crate) fn deposit_fault(failure: Failure) {
        let (key, message) = (failure.key().map(Vec::from), failure.to_string());
        let cursor =
            failure.cursor.map(|engine::ActiveCursor { index, inner_cursor, started_at }| {
                ActiveCursor {
                    index,
                    inner_cursor,
                    started_at: Numbered::<T>::new().to_chain(started_at),
                }
            });
        Self::deposit_event(Event::UpgradeFault { migration: failure.id, key, message, cursor });
    }

    /// As `deposit`. In a `try-runtime` build a failure panics, so that no tool can overlook it.
    pub(crate) fn settle(report: Result<Report, mbm_primitives::Error>) -> Weight {
        match report {
            Ok(Report { failure: Some(failure), .. }) if cfg!(feature = "try-runtime") => {
                panic!("{failure}")
            }
            Ok(report) => Self::deposit(report),
            // The work that was done is not known, so the whole service weight is charged.
            Err(error) => {
                log::error!(target: LOG_TARGET, "{error}");
                T::MaxServiceWeight::get()
            }
        }
    }

    pub(super) fn govern(
        origin: OriginFor<T>,
        call: impl FnOnce(&Numbered<T>) -> engine::Call,
    ) -> DispatchResult {
        ensure_root(origin)?;
        let result = Self::with_engine(|engine, storage| {
            let (call, now) = (call(storage), storage.now);
            engine.dispatch(storage, now, mbm_primitives::Origin::Root, call)
        });
        let report = result.map_err(|error| match error {
            CallError::Ongoing => Error::<T>::Ongoing.into(),
            _ => DispatchError::Corruption,
        })?;
        Self::deposit(report);
        Ok(())
    }
}

impl<T: Config> MultiStepMigrator for Pallet<T> {
    fn ongoing() -> bool {
        Cursor::<T>::exists()
    }

    fn step() -> Weight {
        Self::settle(Self::with_engine(|engine, storage| {
            let now = storage.now;
            engine::MultiStepMigrator::step(engine, storage, now, mbm_primitives::Weight::MAX)
        }))
    }
}
