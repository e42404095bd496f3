//! What holds with no policy chosen, and whatever governance clears.

use crate::bank::*;
use mbm_migrations::{Call as Force, HistoricSelector, shapes};
use mbm_primitives::{Origin, Weight};
use mbm_runtime::*;

#[test]
fn a_pause_keeps_hooks_off_its_data_and_its_locks_outlast_the_cursor() {
    let mut with_hook = bank(|| scale(Some(50)));
    with_hook.hook = Some(Call::Open(79));
    let mut node = Node::new([release("new", with_hook, UpgradePolicy::paused())]);
    assert_eq!(node.settle().len(), 1);
    node.clear_cursor();
    let held = Err(Exclusion::Held(b"scale".into()));
    assert_eq!([Call::Deposit(0), Call::Wave].map(|call| node.send(call)), [held, Ok(None)]);
    assert_eq!(BALANCES.get(&mut node.storage, &79), Ok(None));
}

#[test]
fn a_shape_with_no_version_does_not_run_again_once_it_is_no_longer_historic() {
    for policy in [UpgradePolicy::paused(), UpgradePolicy::online(50)] {
        let online =
            mbm_migrations::online::translate("scale", BALANCES, BALANCES, |old| Ok(old * 10));
        let mut node = Node::new([release("new", Bank::unchanged(), policy).stepped(online)]);
        node.settle();
        let once = node.under("Bank");
        let selector = HistoricSelector::Wildcard { limit: None, previous_cursor: None };
        let mut calls = [Force::clear_historic { selector }, Force::force_onboard_mbms]
            .map(|call| Transaction::to_engine(Origin::Root, &call))
            .to_vec();
        calls.push(Transaction::new::<Bank>(Origin::Root, &Call::Rewrite(78)));
        assert_eq!(node.block(&calls).1[..2], [Ok(None), Ok(None)]);
        assert_eq!(node.settle(), [""; 0]);
        let mut twice = node.under("Bank");
        twice.remove(SEEN.raw_key());
        assert_eq!((twice, BALANCES.get(&mut node.storage, &78)), (once, Ok(Some(400))));
    }
}

#[test]
fn a_single_block_migration_with_no_version_is_refused_on_half_done_data() {
    let at_once = shapes::single_block(Weight::ZERO, |storage| BALANCES.put(storage, &0, &100));
    let corrected =
        release("new", bank(|| scale(None)), UpgradePolicy::paused()).single_block(at_once);
    let mut node = Node::new([
        release("broken", bank(|| scale(Some(50))), UpgradePolicy::paused()),
        corrected,
    ]);
    node.settle();
    node.clear_cursor();
    node.enact("new");
    let refusal = node.chain.upgrades()[1].begin_block(&mut node.storage, BlockOptions::default());
    let words = refusal.err().unwrap().to_string();
    assert!(words.contains("`scale` is half done, and single-block migration 0 uses"), "{words}");
}

#[test]
fn a_transaction_that_never_fits_beside_the_step_holds_up_no_other() {
    let costly = || scale(None).weight(Weight::BLOCK.percent(9));
    let mut node =
        Node::new([Release::new("new", 2).pallet(bank(costly)).policy(UpgradePolicy::scoped())]);
    let held = Err(Exclusion::Held(b"scale".into()));
    let calls = [6_000, 1_500, 1_500].map(Call::Strain);
    let (_, admissions) = node.block(&calls.map(|call| Transaction::new::<Bank>(USER, &call)));
    assert_eq!(admissions, [held, Ok(None), Err(Exclusion::BlockFull)]);
    node.settle();
    assert_eq!(
        [6_000, 9_999].map(|it| node.send(Call::Strain(it))),
        [Ok(None), Err(Exclusion::TooHeavy)]
    );
}
