//! Who waits for a migration, and who does not.

use super::*;
use frame_support::traits::QueuePausedQuery;
use frame_support::weights::Weight;
use mbm_frame::lane::{PauseQueues, Scope};

fn raise(key: u32) -> RuntimeCall {
    shop::Call::raise { key, old: key + STEP }.into()
}

fn remark() -> RuntimeCall {
    frame_system::Call::remark { remark: vec![4, 0, 4, 0] }.into()
}

fn batch(calls: impl Into<Vec<RuntimeCall>>) -> RuntimeCall {
    pallet_utility::Call::batch { calls: calls.into() }.into()
}

#[test]
fn only_calls_to_a_migrating_pallet_wait_however_they_are_nested() {
    before_the_upgrade(0, || {
        let derived =
            |call| pallet_utility::Call::as_derivative { index: 4, call: Box::new(call) }.into();
        block(|| {
            assert!(!gets_in(raise(0)) && !gets_in(batch([remark(), derived(batch([raise(0)]))])));
            assert!(gets_in(remark()) && gets_in(batch([remark(), derived(batch([remark()]))])));
            assert!(
                !gets_in(batch(vec![remark(); 2_000])),
                "a call too large to look through waits"
            );
            assert!(<PauseQueues as QueuePausedQuery<u8>>::is_paused(&0));
        });
        finish();
        block(|| {
            assert!(gets_in(raise(0)) && !<PauseQueues as QueuePausedQuery<u8>>::is_paused(&0))
        });
    });
}

#[test]
fn dependents_wait_too_and_governance_never_does() {
    let deposit = || bank::Call::replace { key: 99, old: None, new: None };
    for (scope, expected) in [
        (Scope::Pallets(&[("Utility", &["Bank"])]), [true, true]),
        (Scope::Pallets(&[("Utility", &["Bank"]), ("Shop", &["Utility"])]), [false, true]),
        (Scope::Pallets(&[("Shop", &["System"])]), [false, false]),
        (Scope::Everyone, [false, false]),
    ] {
        before_the_upgrade(0, || {
            set_up(|it| it.scope = scope);
            block(|| {
                assert_eq!([gets_in(deposit()), gets_in(remark())], expected, "{scope:?}");
                assert!(gets_in(frame_system::Call::remark_with_event { remark: Vec::new() }));
            });
        });
    }
}

#[test]
fn a_second_code_upgrade_is_refused_until_the_first_has_ended() {
    before_the_upgrade(0, || {
        let set_code = || by_root(frame_system::Call::set_code_without_checks { code: vec![1] });
        block(|| {
            assert_eq!(
                set_code(),
                Err(frame_system::Error::<Runtime>::MultiBlockMigrationsOngoing.into())
            )
        });
        finish();
        block(|| assert_eq!(set_code(), Ok(())));
    });
}

#[test]
fn scheduled_calls_wait_without_blocking_others_and_keep_their_names() {
    before_the_upgrade(0, || {
        let schedule = |id, when, call| {
            by_root(pallet_scheduler::Call::schedule_named {
                id: [id; 32],
                when,
                maybe_periodic: None,
                priority: 0,
                call: Box::new(call),
            })
            .unwrap();
        };
        let store = frame_system::Call::set_storage { items: vec![(b"enacted".into(), vec![1])] };
        [(0, 1, raise(0)), (1, 1, raise(1)), (2, 2, raise(2)), (3, 2, store.into())]
            .into_iter()
            .for_each(|(id, when, call)| schedule(id, when, call));
        (0..3).for_each(|_| block(|| ()));
        assert!(unhashed::exists(b"enacted"));
        block(|| by_root(pallet_scheduler::Call::cancel_named { id: [1; 32] }).unwrap());
        finish();
        (0..3).for_each(|_| block(|| ()));
        assert_eq!(
            [0, 1, 2].map(|key| shop::Prices::<Runtime>::get(key).unwrap() - STEP - key),
            [1, 0, 1]
        );
        assert_eq!(
            pallet_scheduler::Agenda::<Runtime>::iter().count()
                + pallet_scheduler::Lookup::<Runtime>::iter().count(),
            0
        );
    });
}

#[test]
fn a_chain_past_the_range_of_u32_counts_its_blocks_and_reports_progress() {
    for start in [0, u64::from(u32::MAX) - 2, 1 << 40] {
        before_the_upgrade(start, || {
            (0..3).for_each(|_| block(|| ()));
            assert_eq!(
                Upgrades::progress().map(|it| (it.current_migration, it.current_migration_steps)),
                Some((0, 3))
            );
            System::assert_has_event(
                mbm_frame::pallet::Event::MigrationAdvanced { index: 0, took: 3 }.into(),
            );
            assert!(
                Upgrades::completion().is_some_and(|share| !share.is_zero() && !share.is_one())
            );
            assert_eq!(Upgrades::affected_prefixes()[0], Item::prefix_of("Bank", "Funds"));
            finish();
        });
    }
}

#[test]
fn a_pallet_can_be_reset_in_more_than_one_release() {
    use frame_support::migrations::SteppedMigration;
    type Reset<const ROUND: u32> = mbm_frame::ResetPallet<Runtime, Shop, ROUND>;
    before_the_upgrade(0, || {
        let step = || {
            Reset::<1>::step(
                None,
                &mut frame_support::weights::WeightMeter::with_limit(Weight::from_parts(
                    u64::MAX,
                    30_000,
                )),
            )
        };
        assert!((1..20).find(|_| step() == Ok(None)) > Some(3));
        assert_eq!(
            (shop::Prices::<Runtime>::iter().count(), StorageVersion::get::<Shop>()),
            (0, StorageVersion::new(2))
        );
        assert_ne!(
            codec::Encode::encode(&Reset::<1>::id()),
            codec::Encode::encode(&Reset::<2>::id())
        );
    });
}

#[test]
#[should_panic(expected = "cannot keep a FRAME map open")]
fn an_online_translation_with_no_online_map_is_refused_under_pallet_migrations_too() {
    use mbm_frame::prelude::{AsFrame, Map, Migration, SteppedMigration, Twox64Concat};
    struct Untyped;
    impl Migration for Untyped {
        fn build() -> impl SteppedMigration {
            const MAP: Map<Twox64Concat, u32, u32> = Map::new("Shop", "Prices");
            mbm_migrations::online::translate("untyped", MAP, MAP, Ok)
        }
    }
    before_the_upgrade(0, || {
        _ = <AsFrame<Untyped> as frame_support::migrations::SteppedMigrations>::integrity_test()
    });
}

#[test]
#[cfg(feature = "try-runtime")]
#[should_panic(expected = "`post_upgrade` of `stock` failed: the first entry was not 0")]
fn checks_run_around_the_steps_of_a_try_runtime_build() {
    before_the_upgrade(0, || {
        shop::Stock::<Runtime>::insert(0, 5);
        finish();
    });
}
