//! The benchmarks from which `frame-omni-bencher` generates a `WeightInfo`.
//!
//! They step a migration of their own that does no work, so a runtime need not change its list for them.

use super::numbers::Numbered;
use super::service::erased;
use super::{
    ActiveCursor, Call, Config, Cursor, CursorOf, Historic, HistoricCleanupSelector, IdentifierOf,
    MigrationCursor, Pallet, RawCursorOf,
};
use crate::from_frame::Raw;
use alloc::{vec, vec::Vec};
use codec::Encode;
use core::marker::PhantomData;
use frame_benchmarking::v2::*;
use frame_support::migrations::MultiStepMigrator;
use frame_support::traits::Get;
use frame_system::RawOrigin;
use mbm_migrations::{Engine, Event, Report};
use mbm_primitives::{Error, Step, StepContext, SteppedMigration, Weight};

const MAX_IDS: u32 = 256;

#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Advances,
    Completes,
    Fails,
}

/// Has the longest id and the longest cursor that the runtime allows.
struct Idle<T>(Ending, PhantomData<T>);

impl<T: Config> Get<usize> for Idle<T> {
    fn get() -> usize {
        T::CursorMaxLen::get() as usize
    }
}

fn id<T: Config>(number: u32) -> IdentifierOf<T> {
    IdentifierOf::<T>::truncate_from(
        number.encode().into_iter().cycle().take(T::IdentifierMaxLen::get() as usize).collect(),
    )
}

fn inner_cursor<T: Config>() -> RawCursorOf<T> {
    RawCursorOf::<T>::truncate_from(vec![1; T::CursorMaxLen::get() as usize])
}

fn cursor<T: Config>() -> CursorOf<T> {
    MigrationCursor::Active(ActiveCursor {
        index: 0,
        inner_cursor: Some(inner_cursor::<T>()),
        started_at: 0u32.into(),
    })
}

impl<T: Config> SteppedMigration for Idle<T> {
    type Cursor = Raw<Self>;

    fn id(&self) -> Vec<u8> {
        id::<T>(0).into_inner()
    }

    fn step(
        &self,
        cursor: Option<Self::Cursor>,
        _: &mut StepContext,
    ) -> Result<Step<Self::Cursor>, Error> {
        match (self.0, cursor) {
            (Ending::Advances, Some(cursor)) => Ok(Step::Continue(cursor)),
            (Ending::Fails, _) => Err(Error::rejected("it is being benchmarked")),
            _ => Ok(Step::Done),
        }
    }
}

/// Stores a cursor. `progress_mbms_none` pays for reading it, so the other benchmarks leave that out.
fn start<T: Config>() {
    Cursor::<T>::put(cursor::<T>());
    frame_benchmarking::benchmarking::add_to_whitelist(Cursor::<T>::hashed_key().to_vec().into());
}

/// Does one piece of the engine's `work` on a list of one migration or none, and returns its first event.
fn serve<T: Config>(
    ending: Option<Ending>,
    work: fn(&Engine, &mut Numbered<T>) -> Result<Report, Error>,
) -> Option<Event> {
    let (config, list) =
        (Pallet::<T>::config(), Vec::from_iter(ending.map(|it| Idle::<T>(it, PhantomData))));
    let report =
        work(&Engine::from_list(&config, erased(&list)).holding(Some(1)), &mut Numbered::new())
            .ok()?;
    let first = report.engine_events().next().cloned();
    Pallet::<T>::deposit(report);
    first
}

fn step<T: Config>(ending: Option<Ending>) -> Option<Event> {
    serve::<T>(ending, |engine, storage| {
        mbm_migrations::MultiStepMigrator::step(engine, storage, 0, Weight::MAX)
    })
}

#[benchmarks]
mod benchmarks {
    use super::*;

    #[benchmark]
    fn onboard_new_mbms() {
        let event;
        #[block]
        {
            event =
                serve::<T>(Some(Ending::Completes), |engine, storage| engine.onboard(storage, 0));
        }
        assert_eq!(event, Some(Event::UpgradeStarted { migrations: 1 }));
    }

    #[benchmark]
    fn progress_mbms_none() {
        #[block]
        {
            Pallet::<T>::step();
        }
        assert!(!Pallet::<T>::ongoing());
    }

    #[benchmark]
    fn exec_migration_completed() {
        start::<T>();
        let event;
        #[block]
        {
            event = step::<T>(None);
        }
        assert_eq!(event, Some(Event::UpgradeCompleted));
    }

    #[benchmark]
    fn exec_migration_skipped_historic() {
        start::<T>();
        Historic::<T>::insert(id::<T>(0), ());
        let event;
        #[block]
        {
            event = step::<T>(Some(Ending::Fails));
        }
        assert_eq!(event, Some(Event::MigrationSkipped { index: 0 }));
    }

    #[benchmark]
    fn exec_migration_advance() {
        start::<T>();
        let event;
        #[block]
        {
            event = step::<T>(Some(Ending::Advances));
        }
        assert_eq!(event, Some(Event::MigrationAdvanced { index: 0, took: 0 }));
    }

    #[benchmark]
    fn exec_migration_complete() {
        start::<T>();
        let event;
        #[block]
        {
            event = step::<T>(Some(Ending::Completes));
        }
        assert_eq!(event, Some(Event::MigrationCompleted { index: 0, took: 0 }));
    }

    #[benchmark]
    fn exec_migration_fail() {
        start::<T>();
        let event;
        #[block]
        {
            event = step::<T>(Some(Ending::Fails));
        }
        assert_eq!(event, Some(Event::MigrationFailed { index: 0, took: 0 }));
    }

    #[benchmark]
    fn force_set_cursor() {
        #[extrinsic_call]
        _(RawOrigin::Root, Some(cursor::<T>()));
        assert!(Pallet::<T>::ongoing());
    }

    #[benchmark]
    fn force_set_active_cursor() {
        #[extrinsic_call]
        _(RawOrigin::Root, 0, Some(inner_cursor::<T>()), None);
        assert!(Pallet::<T>::ongoing());
    }

    #[benchmark]
    fn force_onboard_mbms() {
        let event;
        #[block]
        {
            event = serve::<T>(Some(Ending::Completes), |engine, storage| {
                let (origin, call) =
                    (mbm_primitives::Origin::Root, mbm_migrations::Call::force_onboard_mbms);
                engine
                    .dispatch(storage, 0, origin, call)
                    .map_err(|_| Error::rejected("there is a cursor"))
            });
        }
        assert_eq!(event, Some(Event::UpgradeStarted { migrations: 1 }));
    }

    #[benchmark]
    fn clear_historic(n: Linear<0, MAX_IDS>) {
        (0..=n).for_each(|number| Historic::<T>::insert(id::<T>(number), ()));
        #[extrinsic_call]
        _(
            RawOrigin::Root,
            HistoricCleanupSelector::Wildcard { limit: Some(n), previous_cursor: None },
        );
        assert_eq!(Historic::<T>::iter_keys().count(), 1);
    }

    #[benchmark(pov_mode = Measured)]
    fn reset_pallet_migration(n: Linear<0, 2_048>) {
        let prefix = sp_io::hashing::twox_128(b"ResetPallet benchmark");
        (0..n).for_each(|key| {
            sp_io::storage::set(
                &[prefix, sp_io::hashing::twox_128(&key.encode())].concat(),
                &[1; 32],
            )
        });
        let is_empty;
        #[block]
        {
            is_empty = crate::reset::remove_keys(&prefix, || true);
        }
        assert!(is_empty);
    }

    impl_benchmark_test_suite!(Pallet, sp_io::TestExternalities::default(), super::mock::Runtime);
}

#[cfg(test)]
mod mock {
    use frame_support::derive_impl;

    frame_support::construct_runtime! {
        pub enum Runtime {
            System: frame_system,
            Upgrades: crate::pallet,
        }
    }

    #[derive_impl(frame_system::config_preludes::TestDefaultConfig)]
    impl frame_system::Config for Runtime {
        type Block = frame_system::mocking::MockBlock<Self>;
        type MultiBlockMigrator = Upgrades;
    }

    #[derive_impl(crate::pallet::config_preludes::TestDefaultConfig)]
    impl crate::pallet::Config for Runtime {
        type Migrations = ();
    }
}
