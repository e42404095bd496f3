use crate::bank::*;
use mbm_migrations::online;
use mbm_primitives::Error;
use mbm_runtime::*;

fn scale_online(name: &'static str, broken: Option<u64>) -> Release {
    let convert =
        move |old| if Some(old) == broken { Err(Error::rejected("broken")) } else { Ok(old * 10) };
    release(
        name,
        bank(move || online::translate("scale", BALANCES, BALANCES, convert)),
        UpgradePolicy::online(50),
    )
}

fn migrated_first() -> Node {
    let mut node = Node::new([release("new", bank(|| scale(None)), UpgradePolicy::paused())]);
    node.settle();
    node
}

/// Sends both nodes the same calls, near where the online one's sweep has come to.
fn compare_block(online: &mut Node, model: &mut Node, swept: &mut u64, random: &mut fastrand::Rng) {
    let transactions: Vec<_> = (0..random.usize(..8))
        .map(|_| {
            let who = if random.u8(..5) == 0 {
                random.u8(..90)
            } else {
                (*swept as u8 * 2).saturating_add_signed(random.i8(-4..20))
            };
            let calls = [
                Call::Deposit,
                Call::Deposit,
                Call::Open,
                Call::Close,
                Call::List,
                Call::DepositAndFail,
            ];
            Transaction::new::<Bank>(USER, &calls[random.usize(..calls.len())](who))
        })
        .collect();
    let (summary, admissions) = online.block(&transactions);
    assert!(!summary.paused);
    assert_eq!(admissions, model.block(&transactions).1);
    *swept += summary.steps.iter().map(|step| step.items).sum::<u64>();
}

#[test]
fn it_ends_as_if_everything_had_been_migrated_first() {
    let start = migrated_first().storage;
    for seed in 0..200 {
        let (mut online, mut model) =
            (Node::new([scale_online("new", None)]), Node::new([scale_online("new", None)]));
        model.storage = start.clone();
        let (random, swept) = (&mut fastrand::Rng::with_seed(seed), &mut 0);
        (0..25).for_each(|_| compare_block(&mut online, &mut model, swept, random));
        assert_eq!(online.under("Bank"), model.under("Bank"), "seed {seed}");
        assert!(online.under("Mbm").is_empty(), "seed {seed}");
    }
}

#[test]
fn the_watermark_survives_a_failure_force_calls_and_a_corrected_release() {
    let mut online = Node::new([scale_online("broken", Some(30)), scale_online("new", None)]);
    let mut model = migrated_first();
    assert_eq!(online.settle().len(), 1);
    let mut both = |online: &mut Node| {
        [Call::Deposit(2), Call::Deposit(78), Call::Open(77)]
            .map(|call| assert_eq!(online.send(call), model.send(call)))
    };
    both(&mut online);
    online.clear_cursor();
    both(&mut online);
    online.enact("new");
    both(&mut online);
    let restart = mbm_migrations::Call::force_set_active_cursor {
        index: 0,
        inner_cursor: None,
        started_at: None,
    };
    online.block(&[Transaction::to_engine(mbm_primitives::Origin::Root, &restart)]);
    assert_eq!(online.settle(), [""; 0]);
    assert_eq!((online.under("Bank"), online.under("Mbm").len()), (model.under("Bank"), 0));
}

#[test]
fn whoever_causes_a_conversion_pays_for_it() {
    let cost = |who| {
        Node::new([scale_online("new", None)])
            .block(&[Transaction::new::<Bank>(USER, &Call::Deposit(who))])
            .0
            .weight
            .normal
    };
    assert!(cost(78).ref_time > cost(0).ref_time && cost(78).proof_size > cost(0).proof_size);
}

#[test]
fn a_migration_that_its_version_skips_converts_nothing_on_access() {
    let translate = online::translate("leftover", BALANCES, BALANCES, |old| Ok(old * 10));
    let mut with_hook = bank(|| scale(None));
    with_hook.hook = Some(Call::Deposit(78));
    let later = release("later", with_hook, UpgradePolicy::online(50))
        .stepped(mbm_migrations::Versioned::new("Bank", 0, 1, translate));
    let mut node = Node::new([later]);
    node.storage = migrated_first().storage;
    node.enact("later");
    node.block(&[]);
    node.block(&[]);
    assert_eq!(BALANCES.get(&mut node.storage, &78), Ok(Some(401)));
}
