//! Scheduled calls during a migration.

use super::*;
use frame_support::traits::StorePreimage;
use frame_support::traits::schedule::{DispatchTime, v3::Anon};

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
fn large_calls_that_wait_are_read_once_and_never_overfill_a_block() {
    let mut chain = chain(0);
    chain.execute_with(|| {
        let schedule = |when, call| {
            let (root, call) =
                (frame_system::RawOrigin::Root.into(), Preimage::bound(call).unwrap());
            <Scheduler as Anon<_, _, _>>::schedule(DispatchTime::At(when), None, 0, root, call)
                .unwrap();
        };
        for key in 0..3 {
            let padding = frame_system::Call::kill_storage { keys: vec![vec![0; 2_000_000]] };
            schedule(1, batch([raise(key), padding.into()]));
        }
        (3..20).for_each(|key| schedule(u64::from(key / 3) + 1, raise(key)));
        let items = vec![(b"enacted".into(), vec![1; 3_000_000])];
        schedule(2, frame_system::Call::set_storage { items }.into());
        set_up(|it| it.entries_per_block = 1);
    });
    let mut proofs = |blocks| {
        Vec::from_iter((0..blocks).map(|_| {
            chain.commit_all().unwrap();
            let ((), proof) = chain.execute_and_prove(|| block(|| ()));
            proof.iter_nodes().map(Vec::len).sum::<usize>() as u64
        }))
    };
    let early = proofs(10);
    assert!(early.iter().all(|it| *it < BLOCK.proof_size()), "{early:?}");
    assert!((9_000_000..13_000_000).contains(&early.iter().sum::<u64>()), "{early:?}");
    assert!(proofs(3).iter().all(|it| *it < 100_000));
    chain.execute_with(|| {
        assert!(unhashed::exists(b"enacted") && shop::Prices::<Runtime>::get(0) == Some(0));
        set_up(|it| it.entries_per_block = 20);
        finish();
        (0..10).for_each(|_| block(|| ()));
        assert!((0..20).all(|key| shop::Prices::<Runtime>::get(key) == Some(key + STEP + 1)));
        assert!(!mbm_frame::lane::Parked::<Runtime>::exists());
    });
}
