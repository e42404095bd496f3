//! Calls that land late, fail, or leave a step too little weight.

use crate::bank::*;
use mbm_migrations::Call as Force;
use mbm_primitives::{Origin, Weight};
use mbm_runtime::records::{LOCKS, THROTTLE};
use mbm_runtime::system::{Call as Govern, Error as Refusal, Event};
use mbm_runtime::*;

fn sound(name: &'static str, policy: UpgradePolicy) -> Release {
    release(name, bank(|| scale(None)), policy)
}

fn stop(release: Option<&str>) -> Govern {
    Govern::stop_upgrade { release: release.map(Into::into) }
}

#[test]
fn a_stop_ends_only_the_upgrade_that_it_was_meant_for() {
    let mut node = Node::new([sound("new", UpgradePolicy::paused())]);
    node.is_refused(stop(Some("older")), Refusal::NothingToStop);
    node.settle();
    node.is_refused(stop(None), Refusal::NothingToStop);
    assert_eq!(node.send(Call::Deposit(0)), Ok(None));
}

#[test]
fn a_stop_does_what_a_failure_would() {
    let paused = UpgradePolicy::paused();
    let outcomes = [paused, paused.failing_safely(), paused.reversible()].map(|policy| {
        let mut node = Node::new([sound("new", policy)]);
        node.govern(stop(Some("new")));
        node.settle();
        (node.chain.current(&mut node.storage).unwrap().name(), node.send(Call::Deposit(0)))
    });
    let held = Err(Exclusion::Held(b"scale".into()));
    assert_eq!(
        outcomes,
        [("new", Err(Exclusion::UpgradeInProgress)), ("new", held), ("old", Ok(None))]
    );
}

#[test]
fn a_throttle_ends_with_its_upgrade_and_a_late_one_does_nothing() {
    let mut node =
        Node::new([sound("a", UpgradePolicy::paused()), sound("b", UpgradePolicy::paused())]);
    let throttle = || Govern::throttle_upgrade { percent: 90 };
    node.govern(throttle());
    assert_eq!(THROTTLE.get(&mut node.storage), Ok(Some(90)));
    node.enact("b");
    node.block(&[]);
    assert_eq!(THROTTLE.get(&mut node.storage), Ok(None));
    node.govern(throttle());
    node.clear_cursor();
    node.govern(throttle());
    assert!(node.emitted(Event::NoUpgradeToSlow));
    assert_eq!(THROTTLE.get(&mut node.storage), Ok(None));
}

#[test]
fn a_throttle_that_no_step_fits_under_is_raised() {
    let mut node = Node::new([sound("new", UpgradePolicy::paused())]);
    node.govern(Govern::throttle_upgrade { percent: 1 });
    node.block(&[]);
    assert!(node.emitted(Event::ThrottleRaised { percent: 2 }));
    assert_eq!(node.settle(), [""; 0]);
    node.assert_scaled_once();
}

#[test]
fn a_step_that_no_block_has_room_for_says_so_and_fails_at_its_deadline() {
    let heavy = bank(|| scale(None).weight(Weight::new(0, 120_000)).deadline(3));
    let limit = Weight::from_micros(2_000_000, 200_000);
    let release = Release::new("new", 2).pallet(heavy).block_limit(limit);
    let mut node = Node::new([release.configure(|config| config.max_service_weight = limit)]);
    node.block(&[]);
    node.block(&[]);
    assert!(node.emitted(Event::StepWaiting { migration: Some(b"scale".into()) }));
    assert!(
        matches!(&node.settle()[..], [only] if only.contains("outlasted its `max_steps` while waiting"))
    );
}

#[test]
fn a_call_that_fails_leaves_no_write() {
    let mut node = Node::new([sound("new", UpgradePolicy::scoped())]);
    node.settle();
    THROTTLE.put(&mut node.storage, &0).unwrap();
    let spoil = |key: &[u8]| {
        let items = vec![(SEEN.raw_key().into(), vec![0; 8]), (key.into(), vec![0xff; 3])];
        Transaction::new::<System>(Origin::Root, &Govern::set_storage { items })
    };
    for transaction in [
        Transaction::to_engine(USER, &Force::force_onboard_mbms),
        spoil(LOCKS.raw_key()),
        spoil(THROTTLE.raw_key()),
        spoil(system::NUMBER.raw_key()),
    ] {
        let before = [node.under("Mbm"), node.under("Bank")];
        assert!(matches!(node.block(&[transaction]).1[..], [Ok(Some(_))]));
        assert_eq!([node.under("Mbm"), node.under("Bank")], before);
    }
}

#[test]
fn governance_cannot_make_pallet_code_read_the_old_layout() {
    for policy in [UpgradePolicy::paused(), UpgradePolicy::scoped()] {
        let mut node = Node::new([sound("new", policy)]);
        let calls =
            [Call::Deposit(78), Call::Wave].map(|it| Transaction::new::<Bank>(Origin::Root, &it));
        assert!(matches!(node.block(&calls).1[..], [Ok(Some(_)), Ok(None)]));
        node.settle();
        node.assert_scaled_once();
    }
}
