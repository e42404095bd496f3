use crate::bank::*;
use mbm_migrations::{Cursor, Status};
use mbm_primitives::{Error, Origin, Step, StepContext, SteppedMigration};
use mbm_runtime::*;

fn held() -> Admission {
    Err(Exclusion::Held(b"scale".into()))
}

#[test]
fn only_what_touches_a_migration_waits_and_hooks_are_kept_off_too() {
    let mut with_hook = bank(|| scale(None));
    with_hook.hook = Some(Call::Open(79));
    let mut node = Node::new([release("new", with_hook, UpgradePolicy::scoped())]);
    assert_eq!([Call::Deposit(0), Call::List(0)].map(|call| node.send(call)), [held(), held()]);
    assert_eq!(held().unwrap_err().to_string(), "it waits for the migration `scale`");
    assert_eq!(
        (SEEN.get(&mut node.storage), BALANCES.get(&mut node.storage, &79)),
        (Ok(None), Ok(None))
    );
    assert_eq!(node.send(Call::Wave), Ok(None));
    node.settle();
    assert_eq!(
        (node.send(Call::Deposit(0)), BALANCES.get(&mut node.storage, &79)),
        (Ok(None), Ok(Some(7)))
    );
}

/// Never ends, and declares neither prefixes nor a deadline.
struct Endless;

impl SteppedMigration for Endless {
    type Cursor = ();

    fn id(&self) -> Vec<u8> {
        b"endless".into()
    }

    fn step(&self, _: Option<()>, _: &mut StepContext) -> Result<Step<()>, Error> {
        Ok(Step::Continue(()))
    }
}

#[test]
fn a_migration_with_no_prefixes_pauses_everything_until_the_chains_deadline() {
    let mut node =
        Node::new([release("new", bank(|| Endless), UpgradePolicy::scoped().deadline(5))]);
    assert_eq!(node.send(Call::Wave), Err(Exclusion::UpgradeInProgress));
    assert_eq!(
        node.settle(),
        ["migration `endless` failed: it has outlasted its `max_steps` of 5"]
    );
}

#[test]
fn a_safe_failure_keeps_users_off_the_data_and_a_corrected_release_resumes() {
    // A timeout keeps its step, and an error does not.
    let faulty: [fn() -> _; 2] = [|| scale(Some(50)), || scale(None).deadline(0)];
    for migration in faulty {
        let broken = release("broken", bank(migration), UpgradePolicy::paused().failing_safely());
        let mut node =
            Node::new([broken, release("new", bank(|| scale(None)), UpgradePolicy::paused())]);
        assert_eq!(node.settle().len(), 1);
        assert_eq!([Call::Wave, Call::Deposit(0)].map(|call| node.send(call)), [Ok(None), held()]);
        node.enact("new");
        assert_eq!(node.settle(), [""; 0]);
        node.assert_scaled_once();
    }
}

#[test]
fn locks_survive_force_calls_until_governance_unlocks() {
    let mut node = Node::new([release("new", bank(|| scale(Some(50))), UpgradePolicy::scoped())]);
    node.settle();
    node.clear_cursor();
    assert_eq!(node.send(Call::Deposit(0)), held());
    node.govern(system::Call::unlock { migration: b"scale".into() });
    assert_eq!((node.send(Call::Deposit(0)), node.under("Mbm").len()), (Ok(None), 0));
}

#[test]
fn governance_throttles_suspends_and_resumes() {
    let mut node =
        Node::new([release("new", bank(|| scale(None).deadline(8)), UpgradePolicy::scoped())]);
    let items =
        |node: &mut Node| node.block(&[]).0.steps.iter().map(|step| step.items).sum::<u64>();
    node.govern(system::Call::throttle_upgrade { percent: 85 });
    let throttled = items(&mut node);
    node.govern(system::Call::suspend_upgrade);
    assert_eq!((items(&mut node), node.settle().len()), (0, 0));
    assert!(matches!(node.chain.upgrades()[0].status(&mut node.storage), Ok(Status::Running(_))));
    node.govern(system::Call::resume_upgrade);
    assert!((1..items(&mut node)).contains(&throttled));
    assert_eq!(node.settle(), [""; 0], "suspended blocks count toward no deadline");
    node.assert_scaled_once();
}

#[test]
fn a_suspension_does_not_reach_a_later_upgrade() {
    let mut node = Node::new([release("new", bank(|| scale(None)), UpgradePolicy::paused())]);
    node.chain.first().schedule_next(&mut node.storage).unwrap();
    node.govern(system::Call::suspend_upgrade);
    node.enact("new");
    node.settle();
    node.assert_scaled_once();
}

#[test]
fn a_migration_that_governance_stops_resumes_from_the_cursor_in_the_fault() {
    let mut node = Node::new([release("new", bank(|| scale(None)), UpgradePolicy::paused())]);
    let mut force = |cursor| {
        let call = mbm_migrations::Call::force_set_cursor { cursor: Some(cursor) };
        node.block(&[Transaction::to_engine(Origin::Root, &call)]).0.failure
    };
    let fault = force(Cursor::Stuck).unwrap();
    assert_eq!(fault.to_string(), "migration `scale` failed: governance stopped it");
    assert_eq!(force(Cursor::Active(fault.cursor.unwrap())), None);
    node.settle();
    node.assert_scaled_once();
}
