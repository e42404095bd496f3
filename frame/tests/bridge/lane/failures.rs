//! What a failure reports, and how governance gets out of one.

use super::*;
use mbm_frame::lane::{Call as Lane, Error, Scope};
use mbm_frame::pallet::{Call, Event, HistoricCleanupSelector, MbmIsOngoing};

/// Builds blocks until the upgrade is stuck, and returns the event `UpgradeFault`.
fn until_stuck() -> Event<Runtime> {
    assert!(
        (0..50).map(|_| block(|| ())).any(|()| Upgrades::ongoing_status() == MbmIsOngoing::Stuck)
    );
    let fault = |record: frame_system::EventRecord<_, _>| match record.event {
        RuntimeEvent::Upgrades(event @ Event::UpgradeFault { .. }) => Some(event),
        _ => None,
    };
    System::events().into_iter().find_map(fault).unwrap()
}

fn resume() {
    block(|| {
        by_root(Call::force_set_active_cursor { index: 0, inner_cursor: None, started_at: None })
            .unwrap()
    });
}

#[test]
fn a_failure_names_its_cause_and_its_key_and_governance_mends_that_entry() {
    before_the_upgrade(0, || {
        set_up(|it| it.fails_at = Some(9));
        let Event::UpgradeFault {
            migration: Some(migration),
            key: Some(key),
            message,
            cursor: Some(cursor),
        } = until_stuck()
        else {
            panic!()
        };
        assert_eq!((&key, cursor.index), (&raw_key("Shop", "Prices", 9), 1));
        assert!(message.contains("it is unlucky"), "{message}");
        let mend = |is_new_layout| {
            by_root(Lane::mend_entry {
                migration: migration.clone(),
                key: key.clone(),
                value: Some(vec![70, 0, 0, 0]),
                is_new_layout,
            })
        };
        block(|| {
            assert_eq!(
                [mend(true), mend(false)],
                [Err(Error::<Runtime>::NotConverted.into()), Ok(())]
            )
        });
        resume();
        finish();
        assert_eq!(shop::Prices::<Runtime>::get(9), Some(70 + STEP));
        assert_eq!(mend(false), Err(Error::<Runtime>::NotBeingMigrated.into()));
    });
}

#[test]
fn a_release_that_cannot_go_on_from_the_record_holds_everyone_until_it_is_unlocked() {
    before_the_upgrade(0, || {
        set_up(|it| it.entries_per_block = 1);
        while !mbm_frame::lane::Checkpoints::<Runtime>::contains_key(b"prices".to_vec()) {
            block(|| ());
        }
        block(|| by_root(Call::force_set_cursor { cursor: None }).unwrap());
        set_up(|it| (it.is_rewritten, it.is_given_up) = (true, true));
        release();
        let Event::UpgradeFault { message, .. } = until_stuck() else { panic!() };
        assert!(message.contains("`prices` is half done"), "{message}");
        let unlock = |id: &str| by_root(Lane::unlock { migration: id.into() });
        block(|| {
            assert!(!gets_in(frame_system::Call::remark { remark: Vec::new() }));
            assert_eq!(unlock("prices"), Err(Error::<Runtime>::StillInUse.into()));
            by_root(Call::force_set_cursor { cursor: None }).unwrap();
            assert_eq!(
                [unlock("Bank.Notes v2"), unlock("prices")],
                [Err(Error::<Runtime>::StillInUse.into()), Ok(())]
            );
        });
        resume();
        finish();
        assert_eq!(
            shop::Prices::<Runtime>::iter().count(),
            KEYS as usize,
            "its id never runs again"
        );
    });
}

fn prices() -> Vec<Option<u32>> {
    (0..KEYS).map(shop::Prices::<Runtime>::get).collect()
}

/// Has the prices' migration fail at its last entry, with everyone held.
fn fail_late() {
    set_up(|it| {
        (it.scope, it.fails_at) = (Scope::Everyone, shop::Prices::<Runtime>::iter_values().last())
    });
    until_stuck();
    assert!(prices().into_iter().flatten().any(|it| it >= STEP));
}

#[test]
fn a_referendum_ships_a_correction_while_everyone_is_held() {
    let cleared = || vec![Call::force_set_cursor { cursor: None }.into()];
    let ways: [&dyn Fn(); 3] =
        [&referendum::ship_by_setting, &|| referendum::ship_by_authorization(Vec::new()), &|| {
            referendum::ship_by_authorization(cleared())
        }];
    for ship in ways {
        before_the_upgrade(0, || {
            fail_late();
            ship();
            finish();
            assert!((0..KEYS).map(|key| Some(key + STEP)).eq(prices()));
        });
    }
}

#[test]
fn a_migration_that_was_given_up_does_not_start_again() {
    before_the_upgrade(0, || {
        fail_late();
        let half_done = prices();
        set_up(|it| (it.fails_at, it.is_given_up) = (None, true));
        for _ in 0..2 {
            block(|| {
                by_root(Call::force_set_cursor { cursor: None }).unwrap();
                _ = by_root(Lane::unlock { migration: b"prices".into() });
                let ids = vec![b"prices".to_vec().try_into().unwrap()];
                by_root(Call::clear_historic { selector: HistoricCleanupSelector::Specific(ids) })
                    .unwrap();
                by_root(Call::force_set_active_cursor {
                    index: 2,
                    inner_cursor: None,
                    started_at: None,
                })
                .unwrap();
            });
            finish();
            assert_eq!(prices(), half_done);
            resume();
            finish();
        }
    });
}

#[test]
fn a_corrections_single_block_migration_leaves_half_done_data_alone() {
    before_the_upgrade(0, || {
        fail_late();
        set_up(|it| (it.fails_at, it.has_single_block) = (None, true));
        release();
        finish();
        assert!((0..KEYS).map(|key| Some(key + STEP)).eq(prices()));
    });
    before_the_upgrade(0, || {
        block(|| by_root(Call::force_set_cursor { cursor: None }).unwrap());
        bank::Funds::<Runtime>::insert(0, STEP);
        set_up(|it| it.has_single_block = true);
        release();
        block(|| assert!((0..KEYS).map(|key| Some(key + STEP)).eq(prices()), "none was begun"));
        let funds = FUNDS_AT_RELEASE.take();
        assert!(funds.len() == KEYS as usize && funds.iter().all(|(key, it)| *it == key + STEP));
    });
}

#[test]
fn a_full_block_stays_within_its_limits_while_the_upgrade_is_stuck() {
    before_the_upgrade(0, || {
        fail_late();
        block(|| {
            let left = System::remaining_block_weight().remaining();
            System::register_extra_weight_unchecked(left, Default::default());
        });
        assert_eq!(Upgrades::ongoing_status(), MbmIsOngoing::Stuck);
    });
}
