//! What a failure reports, and how governance gets out of one.

use super::*;
use mbm_frame::lane::{Call as Lane, Error};
use mbm_frame::pallet::{Call, Event, MbmIsOngoing};

/// Builds blocks until the upgrade is stuck, and returns the event `UpgradeFault`.
fn until_stuck() -> Event<Runtime> {
    assert!((0..50).any(|_| block(|| Upgrades::ongoing_status() == MbmIsOngoing::Stuck)));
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
        set_up(|it| it.is_rewritten = true);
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
        assert_eq!(shop::Prices::<Runtime>::iter().count(), 0);
    });
}
