//! Context migrations, and paging.

use mbm_migrations::contexts::{Context, ContextMigration, KeyRange, MAX_ROUNDS_PER_BLOCK, page};
use mbm_migrations::records::{INITIAL_CONTEXTS, PALLET};
use mbm_migrations::{Call, Config, Engine, MultiStepMigrator, testing};
use mbm_primitives::storage::{MemoryStorage, Value, pallet_prefix};
use mbm_primitives::{Origin, StepContext, Storage, Weight, WeightMeter};

const ROUNDS_RUN: Value<u64> = Value::new("Test", "RoundsRun");
const THREE_ROUNDS: Weight = Weight::new(u64::MAX / 2, 15_000);

/// Counts from the context's `next` up to `end`, and stores how many rounds really ran.
fn count_to(end: u64) -> ContextMigration {
    ContextMigration::new("count", move |context, cx| {
        let run = ROUNDS_RUN.get(cx.storage)?.unwrap_or(0);
        ROUNDS_RUN.put(cx.storage, &(run + 1))?;
        let next = context.number("next")?.unwrap_or(0) + 1;
        Ok(if next == end { Context::default() } else { Context::default().with("next", next) })
    })
}

#[track_caller]
fn assert_ran(storage: &mut MemoryStorage, rounds: u64) {
    assert_eq!(ROUNDS_RUN.get(storage), Ok(Some(rounds)));
    assert!(
        !storage.entries().keys().any(|key| key.starts_with(&pallet_prefix(PALLET))),
        "records are left"
    );
}

#[test]
fn rounds_repeat_within_a_block_up_to_the_cap() {
    let (config, migration, storage) =
        (Config::default(), count_to(2_500), &mut MemoryStorage::default());
    let engine = Engine::new(&config, &migration);
    engine.onboard(storage, 0).unwrap();
    engine.step(storage, 1, Weight::MAX).unwrap();
    assert_eq!(ROUNDS_RUN.get(storage), Ok(Some(MAX_ROUNDS_PER_BLOCK.into())));
    (2..10).for_each(|block| drop(engine.step(storage, block, Weight::MAX)));
    assert_ran(storage, 2_500);
}

#[test]
fn a_seed_sets_the_start() {
    let storage = &mut MemoryStorage::default();
    INITIAL_CONTEXTS
        .put(storage, &b"count".to_vec(), &Context::default().with("next", 15))
        .unwrap();
    testing::run(&count_to(20), storage, THREE_ROUNDS).unwrap();
    assert_ran(storage, 5);
}

#[test]
fn a_cursor_rewound_in_any_block_applies_no_round_twice() {
    let (migration, mut config) = (count_to(10), Config::default());
    config.max_service_weight = config.overhead().plus(THREE_ROUNDS);
    let engine = Engine::new(&config, &migration);
    for rewind_in in 1..=8 {
        let storage = &mut MemoryStorage::default();
        engine.onboard(storage, 0).unwrap();
        for block in 1..=20 {
            assert_eq!(engine.step(storage, block, Weight::MAX).unwrap().failure, None);
            if block == rewind_in {
                let rewind = Call::force_set_active_cursor {
                    index: 0,
                    inner_cursor: None,
                    started_at: None,
                };
                engine.dispatch(storage, block, Origin::Root, rewind).unwrap();
            }
        }
        assert_ran(storage, 10);
    }
}

#[test]
fn faults_of_a_round_are_named() {
    let failure = |next: fn() -> Context| {
        let migration =
            ContextMigration::new("m", move |context, _| context.number("n").map(|_| next()));
        testing::run(&migration, &mut MemoryStorage::default(), Weight::BLOCK)
            .unwrap_err()
            .to_string()
    };
    assert!(failure(|| Context::default().with("n", 1)).contains("no progress"));
    assert!(
        failure(|| Context::default().with("n", "one"))
            .contains("`n` in its context must be a number")
    );
    assert!(
        failure(|| Context::default().with("b", vec![0; 20_000])).contains("the limit is 16384")
    );
}

#[test]
fn pages_cover_a_range_once_and_see_uncommitted_writes() {
    let (mut storage, mut meter) = (MemoryStorage::default(), WeightMeter::new(Weight::MAX));
    storage.start_transaction();
    let keys: [&[u8]; 6] =
        [&[1, 0xfe], &[1, 0xff], &[1, 0xff, 0], &[1, 0xff, 7], &[1, 0xff, 0xff], &[2]];
    keys.iter().for_each(|key| storage.put(key, b"").unwrap());
    storage.remove(keys[3]).unwrap();
    let cx = &mut StepContext::new(&mut storage, &mut meter, 1);
    for range in [KeyRange::under(&[1, 0xff]), KeyRange::between(keys[1], keys[5])] {
        for size in 1..5 {
            let (mut seen, mut bookmark) = (Vec::new(), Some(Vec::new()));
            while let Some(last) = bookmark {
                let page = page(cx, &range, Some(&last), size).unwrap();
                seen.extend(page.entries.into_iter().map(|(key, _)| key));
                bookmark = page.bookmark;
            }
            assert_eq!(seen, [keys[1], keys[2], keys[4]]);
        }
    }
}
