//! One test for each guarantee in the crate's documentation, then the holes that it closes.

mod scripted;

use mbm_migrations::{Event::*, *};
use mbm_primitives::storage::MemoryStorage;
use mbm_primitives::*;
use scripted::{Line, Scripted, Then, Then::*};

fn script(id: &str, proof_per_step: u64, steps: &[Then]) -> Scripted {
    let steps = steps.iter().map(|&then| Line { needs: [0, proof_per_step], then }).collect();
    Scripted { id: id.into(), max_steps: None, steps }
}

/// A chain on which a step gets at most 10,000 bytes of proof.
struct Chain {
    config: Config,
    storage: MemoryStorage,
    now: BlockNumber,
}

impl Chain {
    fn upgraded_to(migrations: &impl SteppedMigrations) -> Self {
        let mut config = Config::default();
        config.max_service_weight = config.overhead().plus(Weight::new(u64::MAX / 2, 10_000));
        let mut storage = MemoryStorage::default();
        Engine::new(&config, migrations).onboard(&mut storage, 0).unwrap();
        Self { config, storage, now: 0 }
    }

    fn block_within(&mut self, migrations: &impl SteppedMigrations, budget: Weight) -> Report {
        self.now += 1;
        Engine::new(&self.config, migrations).step(&mut self.storage, self.now, budget).unwrap()
    }

    fn block(&mut self, migrations: &impl SteppedMigrations) -> Report {
        self.block_within(migrations, Weight::MAX)
    }

    fn events(&mut self, migrations: &impl SteppedMigrations, blocks: u32) -> Vec<Event> {
        let reports: Vec<_> = (0..blocks).map(|_| self.block(migrations)).collect();
        reports.iter().flat_map(Report::engine_events).cloned().collect()
    }

    fn ongoing(&mut self) -> bool {
        Engine::new(&self.config, &()).ongoing(&mut self.storage).unwrap()
    }

    fn steps_kept(&mut self, id: &str) -> u8 {
        self.storage.get(format!("scratch:{id}").as_bytes()).unwrap().map_or(0, |count| count[0])
    }
}

#[test]
fn guarantee_1_runs_by_itself_over_many_blocks() {
    let list = script("a", 1, &[Advance, Advance, Complete]);
    let expected = [
        MigrationAdvanced { index: 0, took: 1 },
        MigrationAdvanced { index: 0, took: 2 },
        MigrationCompleted { index: 0, took: 3 },
        UpgradeCompleted,
    ];
    assert_eq!(Chain::upgraded_to(&list).events(&list, 5), expected);
}

#[test]
fn guarantee_2_says_whether_it_is_running() {
    for (last, afterwards) in [(Complete, Status::Idle), (Fail, Status::Stuck)] {
        let list = script("a", 1, &[Advance, last]);
        let mut chain = Chain::upgraded_to(&list);
        assert!(chain.ongoing());
        chain.block(&list);
        let status = Engine::new(&chain.config, &list).status(&mut chain.storage);
        let Ok(Status::Running(running)) = status else { panic!("{status:?}") };
        assert_eq!((running.id.clone(), running.blocks_left(1)), (Some(b"a".into()), Some(1)));
        chain.block(&list);
        assert_eq!(chain.ongoing(), afterwards == Status::Stuck);
        assert_eq!(Engine::new(&chain.config, &list).status(&mut chain.storage), Ok(afterwards));
    }
}

#[test]
fn guarantee_3_respects_weight() {
    let list = (script("a", 5_000, &[Complete]), script("b", 5_000, &[Complete]));
    let mut chain = Chain::upgraded_to(&list);
    let report = chain.block(&list);
    assert!(report.weight.fits_in(chain.config.max_service_weight));
    assert_eq!((report.failure, chain.steps_kept("a"), chain.steps_kept("b")), (None, 1, 0));
    chain.block(&list);
    assert_eq!(chain.steps_kept("b"), 1);
}

#[test]
fn guarantee_4_keeps_order_through_nested_tuples() {
    let list = (
        (script("a", 1, &[Complete]), ()),
        (script("b", 1, &[Advance, Fail]), script("c", 1, &[Complete])),
    );
    let mut chain = Chain::upgraded_to(&list);
    let expected = [
        MigrationCompleted { index: 0, took: 1 },
        MigrationAdvanced { index: 1, took: 0 },
        MigrationFailed { index: 1, took: 1 },
        UpgradeFailed,
    ];
    assert_eq!(chain.events(&list, 4), expected);
    assert_eq!(chain.steps_kept("c"), 0);
}

#[test]
fn guarantee_5_never_repeats_a_migration() {
    let list = script("a", 1, &[Complete]);
    let mut chain = Chain::upgraded_to(&list);
    chain.block(&list);
    Engine::new(&chain.config, &list).onboard(&mut chain.storage, 1).unwrap();
    assert_eq!(chain.events(&list, 1), [MigrationSkipped { index: 0 }, UpgradeCompleted]);
    assert_eq!(chain.steps_kept("a"), 1);
}

#[test]
fn guarantee_6_steps_are_transactional() {
    let list = script("a", 1, &[Advance, Fail]);
    let mut chain = Chain::upgraded_to(&list);
    let from_migration = |report: &Report| report.events.len() - report.engine_events().count();
    let (advanced, failed) = (chain.block(&list), chain.block(&list));
    assert_eq!((from_migration(&advanced), advanced.steps[0].items), (1, 1));
    assert_eq!((from_migration(&failed), failed.steps[0].items), (0, 0));
    assert_eq!(chain.steps_kept("a"), 1);
    assert_eq!(
        failed.failure.unwrap().to_string(),
        "migration `a` failed: at key 0x736372617463683a61, the script says so"
    );
}

#[test]
fn guarantee_7_makes_progress_or_times_out() {
    let endless = Scripted { max_steps: Some(2), ..script("a", 1, &[Repeat]) };
    let mut chain = Chain::upgraded_to(&endless);
    let causes: Vec<_> = (0..3).map(|_| chain.block(&endless).failure.map(|f| f.cause)).collect();
    assert_eq!(causes, [None, None, Some(FailureCause::TimedOut { took: 3, max_steps: 2 })]);

    let heavy = script("a", 10_001, &[Complete]);
    let failure = Chain::upgraded_to(&heavy).block(&heavy).failure.unwrap();
    assert!(
        matches!(failure.cause, FailureCause::TooHeavy { budget, .. } if budget.proof_size == 10_000)
    );
}

#[test]
fn a_step_waits_when_only_a_reduced_budget_is_too_small() {
    let list = script("a", 10_000, &[Complete]);
    let mut chain = Chain::upgraded_to(&list);
    let reduced = chain.config.max_service_weight.minus(Weight::new(0, 1));
    assert_eq!(chain.block_within(&list, reduced).events, []);
    assert_eq!(chain.events(&list, 1), [MigrationCompleted { index: 0, took: 2 }]);
}

#[test]
fn a_corrupt_cursor_fails_the_upgrade_loudly() {
    for corrupt in [&[][..], &[7], &[1, 0], &[0, 1, 2]] {
        let mut chain = Chain::upgraded_to(&());
        chain.storage.put(chain.config.cursor().raw_key(), corrupt).unwrap();
        let report = chain.block(&());
        assert_eq!(report.events, [Emitted::Engine(UpgradeFailed)]);
        assert!(matches!(report.failure.unwrap().cause, FailureCause::UndecodableCursor(_)));
        assert_eq!(chain.config.cursor().get(&mut chain.storage), Ok(Some(Cursor::Stuck)));
    }
}

#[test]
fn a_cursor_that_cannot_be_saved_undoes_its_step() {
    let list = script("a", 1, &[Advance]);
    let mut chain = Chain::upgraded_to(&list);
    chain.config.max_cursor_len = 3;
    let too_long = ErrorKind::CursorTooLong { len: 4, limit: 3 };
    assert_eq!(chain.block(&list).failure.unwrap().cause, FailureCause::Step(too_long.into()));
    assert_eq!(chain.steps_kept("a"), 0);

    let call = Call::force_set_active_cursor {
        index: 0,
        inner_cursor: Some(vec![0; 4]),
        started_at: None,
    };
    let result =
        Engine::new(&chain.config, &list).dispatch(&mut chain.storage, 1, Origin::Root, call);
    assert_eq!(result, Err(CallError::TooLong { len: 4, limit: 3 }));
}

#[test]
fn the_integrity_check_refuses_what_is_bound_to_go_wrong() {
    use IntegrityError::*;
    let check = |change: fn(&mut Config), second: &str| {
        let mut config = Config::default();
        change(&mut config);
        let list = (script("a", 1, &[]), Versioned::new("P", 0, 1, script(second, 1, &[])));
        Engine::new(&config, &list).integrity_check()
    };
    assert_eq!(check(|_| {}, "b"), Ok(()));
    assert_eq!(check(|_| {}, "a"), Err(DuplicateId { id: "a".into() }));
    assert!(matches!(check(|_| {}, &"b".repeat(257)), Err(IdTooLong { limit: 256, .. })));
    assert!(matches!(check(|c| c.max_cursor_len = 5, "b"), Err(CursorTooLong { len: 6, .. })));
    assert!(matches!(
        check(|c| c.max_service_weight.proof_size = 70_000, "b"),
        Err(BudgetTooSmall { .. })
    ));
    assert!(matches!(
        check(|c| c.max_service_weight = c.overhead(), "b"),
        Err(StepTooHeavy { .. })
    ));
}
