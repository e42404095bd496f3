//! Who waits for a migration, and who does not.

use super::*;
use frame_support::traits::QueuePausedQuery;
use frame_support::weights::Weight;
use mbm_frame::lane::{PauseQueues, Scope};

fn remark() -> RuntimeCall {
    frame_system::Call::remark { remark: vec![4, 0, 4, 0] }.into()
}

#[test]
fn only_calls_to_a_migrating_pallet_wait_however_they_are_nested() {
    before_the_upgrade(0, || {
        // `batch_all` refuses to be nested.
        let batch = |calls: &[RuntimeCall]| {
            RuntimeCall::from(pallet_utility::Call::batch { calls: calls.into() })
        };
        let derived =
            |call| pallet_utility::Call::as_derivative { index: 4, call: Box::new(call) }.into();
        block(|| {
            assert!(
                !gets_in(raise(0)) && !gets_in(batch(&[remark(), derived(batch(&[raise(0)]))]))
            );
            assert!(gets_in(remark()) && gets_in(batch(&[remark(), derived(batch(&[remark()]))])));
            assert!(
                !gets_in(batch(&vec![remark(); 2_000])),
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
fn only_what_is_listed_stays_open_and_governance_never_waits() {
    let deposit = || bank::Call::replace { key: 99, old: None, new: None };
    for (scope, expected) in [
        (Scope::Open(&[("Shop", &["Bank", "System"])]), [true, true]),
        (Scope::Open(&[("Shop", &["System"])]), [false, true]),
        (Scope::Open(&[("Bank", &["System"])]), [false, false]),
        (Scope::Open(&[]), [false, false]),
        (Scope::Everyone, [false, false]),
    ] {
        before_the_upgrade(0, || {
            set_up(|it| it.scope = scope);
            block(|| {
                assert_eq!([gets_in(deposit()), gets_in(remark())], expected, "{scope:?}");
                let note = |byte| pallet_preimage::Call::note_preimage { bytes: vec![byte] }.into();
                assert!(gets_in(batch([note(1)])) && !gets_in(batch([note(2), raise(0)])));
                assert!(!gets_in(pallet_balances::Call::burn { value: 1, keep_alive: true }));
            });
        });
    }
}

#[test]
fn optional_hooks_rest_while_anybody_waits_and_run_beside_a_sweep() {
    before_the_upgrade(0, || {
        OPTIONAL_HOOKS.set(0);
        while shop::Stock::<Runtime>::get(KEYS - 1) == Some(KEYS - 1) {
            assert_eq!(OPTIONAL_HOOKS.get(), 0);
            block(|| ());
        }
        block(|| ());
        OPTIONAL_HOOKS.set(0);
        block(|| assert!(Upgrades::progress().is_some_and(|it| it.current_migration == 3)));
        assert_eq!(OPTIONAL_HOOKS.get(), 2);
    });
}

#[test]
fn a_held_transaction_costs_no_step_and_a_full_block_still_has_one() {
    before_the_upgrade(0, || {
        let has_stepped = || mbm_frame::lane::Checkpoints::<Runtime>::iter().count() == 1;
        block(|| {
            assert!(!gets_in(raise(0)) && !has_stepped());
            let left = System::remaining_block_weight().remaining();
            System::register_extra_weight_unchecked(left, Default::default());
        });
        assert!(has_stepped());
    });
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
fn a_reset_that_the_stock_pallet_has_made_is_not_made_again() {
    use frame_support::migrations::SteppedMigration;
    before_the_upgrade(0, || {
        // pallet-migrations 20 hashes these two for its id.
        let id = sp_io::hashing::twox_128(&codec::Encode::encode(&("RemovePallet::", "Shop")));
        mbm_frame::pallet::Historic::<Runtime>::insert(
            sp_runtime::BoundedVec::truncate_from(id.into()),
            (),
        );
        let meter = &mut frame_support::weights::WeightMeter::new();
        assert_eq!(mbm_frame::ResetPallet::<Runtime, Shop>::step(None, meter), Ok(None));
        assert_eq!(shop::Prices::<Runtime>::iter().count(), KEYS as usize);
        assert_eq!(mbm_frame::ResetPallet::<Runtime, Shop, 2>::step(None, meter), Ok(None));
        assert_eq!(shop::Prices::<Runtime>::iter().count(), 0);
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

#[test]
fn a_call_that_governance_accepts_waits_while_its_own_pallet_is_being_migrated() {
    before_the_upgrade(0, || {
        set_up(|it| it.miswired = Some(Miswiring::ExemptOnePrice));
        block(|| assert!(!gets_in(raise(7))));
    });
}

#[test]
fn a_shape_with_no_version_runs_once_whichever_pallet_steps_it() {
    use mbm_frame::prelude::{AsFrame, Map, Migration, SteppedMigration, Twox64Concat, shapes};
    struct Unversioned;
    impl Migration for Unversioned {
        fn build() -> impl SteppedMigration {
            const MAP: Map<Twox64Concat, u32, u32> = Map::new("Shop", "Prices");
            shapes::translate("unversioned", MAP, MAP, |old, _| Ok(old + STEP))
        }
    }
    before_the_upgrade(0, || {
        for _ in 0..2 {
            let meter = &mut frame_support::weights::WeightMeter::new();
            let step = <AsFrame<Unversioned> as frame_support::migrations::SteppedMigration>::step;
            assert!(matches!(step(None, meter), Ok(None)));
            assert_eq!(shop::Prices::<Runtime>::get(1), Some(1 + STEP));
        }
    });
}
