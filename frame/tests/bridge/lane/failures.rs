//! What a failure reports, and how governance gets out of one.

use super::*;
use codec::Encode;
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

#[test]
fn a_corrections_sweep_with_no_version_is_undone_and_a_further_release_goes_on() {
    before_the_upgrade(0, || {
        fail_late();
        let half_done = prices();
        set_up(|it| (it.fails_at, it.miswired) = (None, Some(Miswiring::UnguardedSingleBlock)));
        release();
        let Event::UpgradeFault { message, .. } = until_stuck() else { panic!() };
        assert!(message.contains("single-block migrations changed its data"), "{message}");
        assert_eq!(
            bank::Branches::<Runtime>::get(RELEASES),
            Some(2),
            "the other migration's work stays"
        );
        resume();
        assert_eq!((prices(), Upgrades::ongoing_status()), (half_done, MbmIsOngoing::Stuck));
        set_up(|it| it.miswired = None);
        referendum::ship_by_setting();
        finish();
        assert!((0..KEYS).map(|key| Some(key + STEP)).eq(prices()));
    });
}

#[test]
fn an_online_map_whose_version_was_not_raised_holds_everyone_unless_the_chain_began_with_it() {
    use frame_support::traits::BuildGenesisConfig;
    before_the_upgrade(0, || {
        StorageVersion::new(2).put::<Bank>();
        let Event::UpgradeFault { message, .. } = until_stuck() else { panic!() };
        assert!(message.contains("`Bank.Funds v1` has never run"), "{message}");
        block(|| assert!(!gets_in(bank::Call::replace { key: 99, old: None, new: None })));
        assert_eq!(mbm_frame::pallet::Historic::<Runtime>::iter().count(), 0);
    });
    before_the_upgrade(0, || {
        StorageVersion::new(2).put::<Bank>();
        mbm_frame::lane::GenesisConfig::<Runtime>::default().build();
        finish();
    });
}

#[test]
fn an_upgrade_that_the_last_release_of_the_lane_left_half_done_completes() {
    before_the_upgrade(1, || {
        // The records are spelt out as that release stored them, with none of today's types.
        let (id, map) = (b"Bank.Funds v1".to_vec(), Item::prefix_of("Bank", "Funds").to_vec());
        let mut keys = Vec::from_iter((0..KEYS).map(|key| (raw_key("Bank", "Funds", key), key)));
        keys.sort();
        let [(first, _), (last, _), _, (marked, _), ..] = &keys[..] else { panic!() };
        for key in [first, last, marked] {
            unhashed::put(key, &(unhashed::get_or_default::<u32>(key) + STEP));
        }
        let prefixes =
            Some(vec![map.clone(), Item::prefix_of("Bank", ":__STORAGE_VERSION__:").into()]);
        let (outline, by_sweep, after) = (("online", &map).encode(), 0u8, 0u8);
        let sweep = Some((&map, (after, last), true, false));
        let under = |item, rest: &[u8]| {
            let id =
                <frame_support::Twox64Concat as frame_support::StorageHasher>::hash(&id.encode());
            [&Item::prefix_of("Mbm", item)[..], &id, rest].concat()
        };
        let cursor = (0u8, Some(last)).encode();
        let record = (&id, &prefixes, vec!["Bank"], outline, by_sweep, sweep);
        unhashed::put(&Item::prefix_of("Mbm", "Unfinished"), &vec![record]);
        unhashed::put(&Item::prefix_of("Mbm", "Locks"), &vec![(&id, &prefixes)]);
        unhashed::put(&Item::prefix_of("Mbm", "Held"), &0u8);
        unhashed::put(&under("Checkpoints", &[]), &cursor);
        unhashed::put_raw(&under("Converted", marked), &[]);
        unhashed::put(&Item::prefix_of("Upgrades", "Cursor"), &(0u8, 0u32, Some(cursor), 0u64));
        // A release that arrives on a running migration fails it, and governance resumes.
        until_stuck();
        resume();
        finish();
        assert!(keys.iter().all(|(raw, key)| unhashed::get(raw) == Some(key + STEP)));
    });
}

#[test]
fn a_sweep_that_completed_under_an_earlier_lane_outlasts_a_cleared_historic_set() {
    before_the_upgrade(1, || {
        finish();
        _ = mbm_frame::lane::Finished::<Runtime>::clear(u32::MAX, None);
        for _ in 0..2 {
            release();
            finish();
            _ = mbm_frame::pallet::Historic::<Runtime>::clear(u32::MAX, None);
        }
        assert_eq!(bank::Funds::<Runtime>::get(3), Some(3 + STEP));
    });
}
