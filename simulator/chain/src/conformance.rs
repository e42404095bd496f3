//! The rules that the simulator relies on in every back end, as one test.
//!
//! Each rule is an assertion whose message states it. An ability that the runtime says it lacks is not tested.

use crate::{
    Ability, Block, Built, Description, Position, Produced, Producer, Run, Runtime, RuntimeUpgrade,
    Settings, records,
};
use mbm_primitives::Error;
use mbm_primitives::storage::Actor;
use mbm_state::{Access, Observer, State};
use std::collections::BTreeSet;

/// An upgrade that is used to test a back end should be far shorter.
const MAX_BLOCKS: u32 = 10_000;

/// Asserts that `upgrade`, its back end and its runtime keep the rules of their traits.
///
/// `state` is one from before the upgrade, on which that completes. Its first stepped migration must need
/// several blocks.
///
/// # Panics
/// With the rule that is broken.
#[track_caller]
pub fn assert_conforms(upgrade: &dyn RuntimeUpgrade, state: State) {
    assert!(
        !upgrade.has_started(&state).unwrap(),
        "an upgrade has not started before it is enacted"
    );
    describes_itself(upgrade.target());
    let run = Run::new(upgrade, state, Settings::new(1, 7));
    let lineup = run.ask_for_lineup().expect("the upgrade can be enacted, and has a lineup");
    let (description, mut producer) = (run.description, run.producer);
    assert_eq!(producer.description.name, description.name, "an enacted state names the new code");

    if description.has(Ability::HoldMigration) {
        let held = fork_with(&producer, |it| it.hold_migration = Some(0));
        assert!(held.steps.is_empty(), "a migration that is held makes no step");
    }
    let mut observed = advance(&mut producer).observed;
    assert!(
        upgrade.has_started(producer.state()).unwrap(),
        "an upgrade has started after its first block"
    );
    obeys_a_budget(&producer);
    while producer.position() != Position::Idle {
        assert!(
            producer.active_cursor().is_some(),
            "a sound upgrade leaves an active cursor, or none"
        );
        assert!(producer.height < MAX_BLOCKS, "the upgrade ends");
        observed.extend(advance(&mut producer).observed);
    }

    observed.dedup();
    assert!(
        (0..).zip(&observed).all(|(at, it)| at == it.index),
        "blocks observe each migration, in order"
    );
    if description.has(Ability::PlanAhead) {
        let is_as_planned =
            observed.iter().map(|it| &it.id).eq(lineup.stepped.iter().map(|it| &it.id));
        assert!(is_as_planned, "blocks observe the planned migrations");
    }
    let later = advance(&mut producer);
    assert!(!later.paused && later.steps.is_empty(), "a block after the upgrade is not paused");
}

/// The positions of the migrations that have accessed storage.
#[derive(Default)]
struct Migrations(BTreeSet<u32>);

impl Observer for Migrations {
    fn observe(&mut self, access: Access) -> Result<(), Error> {
        if let Actor::Migration(index) = access.actor {
            self.0.insert(index);
        }
        Ok(())
    }
}

fn describes_itself(runtime: &dyn Runtime) {
    let Description { block_limit, service_weight, block_interval, lacks, .. } = runtime.describe();
    assert!(service_weight.fits_in(*block_limit), "the service weight fits in a block");
    assert!(!block_interval.is_zero(), "time passes between blocks");
    assert!(lacks.values().all(|reason| !reason.is_empty()), "each missing ability has a reason");
    let pallets = &runtime.schema().pallets;
    assert!(!pallets.is_empty(), "the metadata is readable");
    let is_known = |pallet| pallets.values().any(|name| *name == pallet);
    assert!(runtime.versions().into_keys().all(is_known), "versions are of known pallets");
    runtime.integrity_check().expect("a sound upgrade passes the integrity check");
}

/// The next block of a fork, with no transaction.
fn fork_with(producer: &Producer, change: impl FnOnce(&mut Producer)) -> Built {
    let mut fork = producer.fork();
    change(&mut fork);
    fork.produce(None).expect("an empty block can be built").block.built
}

fn obeys_a_budget(producer: &Producer) {
    assert!(producer.active_cursor().is_some(), "the upgrade under test takes several blocks");
    if producer.description.has(Ability::ChangeBudget) {
        let half = fork_with(producer, |_| {}).steps_weight().percent(50);
        let budget = Some(producer.description.engine_overhead.plus(half));
        let used = fork_with(producer, |it| it.step_budget = budget).steps_weight();
        assert!(used.fits_in(half), "steps stay within a lowered budget");
    }
}

/// Builds the next block, with one user's transaction on offer.
fn advance(producer: &mut Producer) -> Built {
    let parent = producer.fork();
    let build = |observer: &mut Migrations| {
        let mut fork = parent.fork();
        fork.receive_traffic();
        assert!(fork.next.unmade.is_empty(), "making up a transaction does not fail");
        (fork.produce(Some(observer)).expect("a sound upgrade's block can be built"), fork)
    };
    let mut active = Migrations::default();
    let (Produced { block, outcome, .. }, after) = build(&mut active);
    let timeless = |mut block: Block| {
        block.built.execution = None;
        block
    };
    let again = build(&mut Migrations::default()).0.block;
    assert!(timeless(again) == timeless(block.clone()), "a runtime keeps nothing between blocks");
    let imported =
        parent.chain.execute(&outcome, None).expect("a block that was built can be imported");
    assert!(imported.root() == block.state_root, "importing a block gives the root of building it");

    let (built, included) = (block.built, block.transactions.included as usize);
    let empty = parent.fork().produce(None).expect("an empty block can be built").outcome;
    let expected = empty.encoded.extrinsics.len() + included;
    assert_eq!(
        outcome.encoded.extrinsics.len(),
        expected,
        "a block holds the transactions that it admitted"
    );
    assert_eq!(outcome.results.len(), expected, "each extrinsic has a result");
    assert!(!built.paused || included == 0, "a paused block admits no user");

    let stepped: BTreeSet<_> = built.steps.iter().map(|step| step.index).collect();
    assert!(active.0.is_subset(&stepped), "a migration that accesses storage has a step");
    let is_observed = |index: &u32| built.observed.iter().any(|it| it.index == *index);
    assert!(stepped.iter().all(is_observed), "a migration that has a step is observed");
    let stored = records::block_number(after.state()).expect("`System.Number` is a u32");
    assert_eq!([built.number, stored], [parent.block_number() + 1; 2], "block numbers count up");
    assert_eq!(built.failure, None, "a sound upgrade reports no failure");
    assert!(built.steps_weight().fits_in(built.declared), "a block declares its steps' weight");
    *producer = after;
    built
}
