//! Under any budget that allows one entry, each shape equals a plain one-shot model.
//!
//! The test kit keeps nothing but storage between blocks, so every block follows a restart.

use codec::{Codec, Encode};
use mbm_migrations::records::QUARANTINE;
use mbm_migrations::shapes::{self, ENTRY_WEIGHT, KEY_WEIGHT, Stages};
use mbm_migrations::testing::{self, TestError, Trace};
use mbm_migrations::{Config, Engine, FailureCause, MultiStepMigrator, Packed};
use mbm_primitives::migration::MigrationEvent;
use mbm_primitives::storage::*;
use mbm_primitives::{Error, ErrorKind, StepContext, SteppedMigration, Weight};
use proptest::collection::btree_map;
use proptest::{prelude::*, test_runner::RngSeed};
use std::collections::BTreeMap;

type Pairs = DoubleMap<Twox64Concat, u8, Identity, u8, u32>;

const OLD: Pairs = Pairs::new("Game", "Scores");
const OTHER: Pairs = Pairs::new("Game", "Other");
const FLAT: Map<Identity, u16, u32> = Map::new("Game", "Scores");

/// Raw entries. Each state also has bystanders on both sides of every prefix.
type Raw = BTreeMap<Vec<u8>, Vec<u8>>;

fn raw<L: KeyLayout, V: Codec>(
    table: Table<L, V>,
    entries: impl IntoIterator<Item = (L::Key, V)>,
) -> Raw {
    let own = entries.into_iter().map(|(key, value)| (table.raw_key(&key), value.encode()));
    own.chain([(vec![0], vec![1]), (vec![0xff; 40], vec![2])]).collect()
}

fn run(
    migration: &impl SteppedMigration,
    before: Raw,
    budget: Weight,
) -> (Result<Trace, TestError>, Raw) {
    let mut storage = MemoryStorage::from(before);
    let result = testing::run(migration, &mut storage, budget);
    let mut after = storage.entries();
    after.retain(|key, _| !key.starts_with(&pallet_prefix(Config::default().pallet)));
    (result, after)
}

/// Also holds the migration to its declared prefixes, and to counting each of `items` once.
#[track_caller]
fn assert_gives(
    migration: impl SteppedMigration,
    before: Raw,
    slack: Weight,
    expected: Raw,
    items: usize,
) -> Trace {
    let (trace, after) =
        run(&migration, before.clone(), migration.declarations().min_step_weight.plus(slack));
    let (trace, prefixes) = (trace.unwrap(), migration.prefixes().unwrap());
    assert_eq!(after, expected);
    assert_eq!(trace.items, items as u64);
    for key in before.keys().chain(after.keys()).filter(|key| before.get(*key) != after.get(*key)) {
        assert!(prefixes.iter().any(|prefix| key.starts_with(prefix)), "{key:?} is not declared");
    }
    trace
}

fn announce(value: u32, cx: &mut StepContext) -> Result<u32, Error> {
    cx.emit(MigrationEvent::new("Seen", &value));
    Ok(value + 1)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), cases: 64, failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_shape_equals_its_model(
        old in btree_map((0..5u8, 0..6u8), 0..1000u32, 0..25),
        slack in (0..1500u64, prop_oneof![Just(0), 0..30_000u64]).prop_map(|(micros, proof)| Weight::from_micros(micros, proof)),
    ) {
        let (before, count) = (|| raw(OLD, old.clone()), old.len());
        let each = || old.iter().map(|(key, value)| (*key, *value));
        let flat = |(first, second): (u8, u8)| u16::from_le_bytes([first, second]);

        // The width stays, so an entry that is converted twice shows.
        for to in [OLD, OTHER] {
            let expected = raw(to, each().map(|(key, value)| (key, value + 1)));
            let trace = assert_gives(shapes::translate("m", OLD, to, announce), before(), slack, expected, count);
            prop_assert_eq!(trace.events.len(), count);

            let odd_only = |(first, _): (u8, u8), value: u32| (value % 2 == 1).then_some(value + u32::from(first));
            let expected = raw(to, each().filter_map(|(key, value)| Some((key, odd_only(key, value)?))));
            let migration = shapes::translate_keyed("m", OLD, to, move |key, value, _| Ok(odd_only(key, value)));
            assert_gives(migration, before(), slack, expected, count);

            // Each new key is another entry's old one.
            let expected = raw(to, each().map(|((first, second), value)| ((first, second + 1), value + 1)));
            let shift = shapes::rekey("m", OLD, to, |(first, second), value, cx| Ok(((first, second + 1), announce(value, cx)?)));
            prop_assert_eq!(assert_gives(shift, before(), slack, expected, count).events.len(), count);

            let split = |(first, second): (u8, u8), value: u32| (0..value % 4).map(move |part| ((first, second * 4 + part as u8), part));
            let expected = raw(to, each().flat_map(|(key, value)| split(key, value)));
            let migration = shapes::fan_out("m", OLD, to, move |key, value, _| Ok(split(key, value)));
            assert_gives(migration, before(), slack.plus(KEY_WEIGHT.times(2)), expected, count);

            let mut sums = BTreeMap::new();
            each().for_each(|((first, _), value)| *sums.entry((first, 0)).or_insert(0) += value);
            let migration = shapes::fan_in("m", OLD, to, |key, _| (key.0, 0), |sum, _, value| Ok(sum.unwrap_or(0) + value));
            assert_gives(migration, before(), slack.plus(Weight::new(0, 4)), raw(to, sums), count);
        }

        let rehashed = DoubleMap::<Blake2_128, u8, Twox256, u8, u32>::new("Game", "Scores");
        assert_gives(shapes::move_map("m", OLD, rehashed), before(), slack, raw(rehashed, each()), count);
        let expected = raw(rehashed, each().map(|(key, value)| (key, value + 1)));
        assert_gives(shapes::translate("m", rehashed, rehashed, announce), raw(rehashed, each()), slack, expected, count);

        let index = Map::<Twox64Concat, u16, u32>::new("Game", "Index");
        let expected = before().into_iter().chain(raw(index, each().map(|(key, value)| (flat(key), value)))).collect();
        let migration = shapes::backfill("m", OLD, index, move |key, value| Some((flat(key), value)));
        assert_gives(migration, before(), slack, expected, count);

        let with_other = || before().into_iter().chain(raw(OTHER, each())).collect::<Raw>();
        assert_gives(shapes::clear_item("m", OLD.item()), with_other(), slack, raw(OTHER, each()), count);
        assert_gives(shapes::clear_pallet("m", "Game"), with_other(), slack, raw(OLD, []), 2 * count);
        let renamed = raw(Pairs::new("Play", "Scores"), each());
        assert_gives(shapes::rename_pallet("m", "Game", "Play"), before(), slack, renamed, count);

        let stages = Stages::new("m")
            .then(shapes::translate("a", OLD, OLD, announce))
            .then(shapes::rekey("b", OLD, FLAT, move |key, value, _| Ok((flat(key), value * 2))))
            .then(Stages::new("c").then(shapes::translate("d", FLAT, FLAT, announce)));
        let expected = raw(FLAT, each().map(|(key, value)| (flat(key), (value + 1) * 2 + 1)));
        assert_gives(Packed::new(stages), before(), slack, expected, 3 * count);
    }
}

fn with_junk() -> (Raw, Vec<u8>, Vec<u8>) {
    let (long_value, long_key) = (OLD.raw_key(&(1, 1)), [OLD.raw_key(&(2, 2)), vec![9]].concat());
    let mut before = raw(OLD, [((3, 3), 7)]);
    before.extend([(long_value.clone(), vec![1; 5]), (long_key.clone(), vec![2; 4])]);
    (before, long_value, long_key)
}

fn step_error(result: Result<Trace, TestError>) -> Error {
    match result {
        Err(TestError::Failed(failure)) => match failure.cause {
            FailureCause::Step(error) => error,
            other => panic!("{other}"),
        },
        other => panic!("{other:?}"),
    }
}

#[test]
fn an_undecodable_entry_fails_the_upgrade_by_default() {
    let (before, long_value, long_key) = with_junk();
    let (result, after) =
        run(&shapes::translate("m", OLD, OLD, announce), before.clone(), Weight::BLOCK);
    assert_eq!(step_error(result).key(), Some(&long_value.min(long_key)[..]));
    assert_eq!(after, before);
}

#[test]
fn quarantine_keeps_undecodable_entries_and_says_so() {
    let (before, long_value, long_key) = with_junk();
    let kept =
        [&long_value, &long_key].map(|key| ((b"m".to_vec(), key.clone()), before[key].clone()));
    let expected = raw(OLD, [((3, 3), 8)]).into_iter().chain(raw(QUARANTINE, kept)).collect();
    let trace = assert_gives(
        shapes::translate("m", OLD, OLD, announce).quarantine(),
        before,
        Weight::ZERO,
        expected,
        3,
    );
    assert!(
        [long_value, long_key]
            .iter()
            .all(|key| trace.events.contains(&MigrationEvent::new("Quarantined", key)))
    );
}

#[test]
fn a_taken_destination_fails_and_is_kept() {
    let two = || raw(OLD, [((1, 1), 1), ((1, 2), 2)]);
    let taken = || two().into_iter().chain(raw(OTHER, [((1, 2), 9)])).collect();
    let cases = [
        (shapes::rekey("m", OLD, OLD, |key, value, _| Ok(((key.0, 0), value))), two()),
        (shapes::move_map("m", OLD, OTHER), taken()),
        (shapes::translate("m", OLD, OTHER, announce), taken()),
        (shapes::backfill("m", OLD, OTHER, |key, value| Some((key, value))), taken()),
    ];
    for (migration, before) in cases {
        let (result, after) = run(&migration, Raw::clone(&before), Weight::BLOCK);
        assert!(matches!(step_error(result).kind(), ErrorKind::Occupied { .. }));
        assert_eq!(after, before);
    }
}

#[test]
fn plain_values_are_cleared_and_a_rename_carries_the_version() {
    let value = |pallet, number: u16| (storage_version(pallet).raw_key().to_vec(), number.encode());
    let clear = shapes::clear_item("m", storage_version("Game").item());
    assert_gives(clear, [value("Game", 3)].into(), Weight::ZERO, Raw::new(), 1);
    let before = [value("Game", 3), value("Play", 7)].into();
    assert_gives(
        shapes::rename_pallet("m", "Game", "Play"),
        before,
        Weight::ZERO,
        [value("Play", 3)].into(),
        1,
    );
}

#[test]
fn an_entry_too_big_for_any_block_fails_with_its_key_its_need_and_the_budget() {
    let blobs = Map::<Identity, u8, Vec<u8>>::new("Game", "Blobs");
    let before = raw(blobs, [(1, vec![0; 10]), (2, vec![0; 60_000]), (3, vec![0; 10])]);
    let migration = shapes::translate("m", blobs, blobs, |blob, _| Ok(blob));
    let message = run(&migration, before.clone(), Weight::from_micros(9_000, 50_000))
        .0
        .unwrap_err()
        .to_string();
    let key = mbm_primitives::Hex(&blobs.raw_key(&2)).to_string();
    let expected = format!(
        "migration `m` failed: at key {key}, it needs 135 µs and 62480 bytes of proof, \
         and a block's steps get at most 9000 µs and 50000 bytes of proof"
    );
    assert_eq!(message, expected);
    assert!(run(&migration, before.clone(), Weight::from_micros(9_000, 62_480)).0.is_ok());

    // The integrity check refuses a declared weight like this one, but a host may not have run it.
    let (config, heavy) = (Config::default(), migration.weight(Weight::BLOCK));
    let (engine, storage) = (Engine::new(&config, &heavy), &mut MemoryStorage::from(before));
    engine.onboard(storage, 0).unwrap();
    assert_eq!(
        engine.step(storage, 1, Weight::MAX).unwrap().failure.unwrap().key(),
        Some(&blobs.raw_key(&1)[..])
    );
}

#[test]
fn a_cursor_from_elsewhere_is_refused() {
    let (mut storage, mut meter) =
        (MemoryStorage::default(), mbm_primitives::WeightMeter::new(ENTRY_WEIGHT));
    let sweep = shapes::clear_item("m", OLD.item());
    for cursor in [(1u8, None::<Vec<u8>>).encode(), (0u8, Some(OTHER.prefix())).encode(), vec![7]] {
        let cx = &mut StepContext::new(&mut storage, &mut meter, 1);
        let result = mbm_primitives::migration::ErasedMigration::transactional_step(
            &sweep,
            Some(&cursor),
            cx,
        );
        assert_eq!(result.unwrap_err().kind(), &ErrorKind::InvalidCursor);
    }
}

#[test]
fn a_counted_map_keeps_a_true_counter_whatever_leaves_or_enters_it() {
    const COUNTER: Value<u32> = Value::new("Game", "CounterForScores");
    let odd = |key: u16, value, _: &mut StepContext| Ok((key % 2 == 1).then_some(value));
    let twins = |key: u16, value, _: &mut StepContext| Ok([(key, value), (key + 100, value)]);
    let elsewhere = Map::<Identity, u16, u32>::new("Game", "Other");
    for (shape, expected) in [
        (shapes::translate_keyed("odd", FLAT, FLAT, odd), 10),
        (shapes::translate("sound", FLAT, FLAT, |value, _| Ok(value)), 20),
        (shapes::fan_out("twins", FLAT, FLAT, twins), 40),
        (shapes::fan_in("pairs", FLAT, FLAT, |key, _| key / 4, |_, _, value| Ok(value)), 5),
        (shapes::move_map("move", FLAT, elsewhere), 0),
        (shapes::clear_item("clear", FLAT.item()), 0),
        (shapes::clear_item("own", FLAT.item()).writes_under(COUNTER.raw_key()), 20),
    ]
    .into_iter()
    .map(|(shape, expected)| (shape.quarantine(), expected))
    {
        let mut before = raw(FLAT, (0..20).map(|key| (key, 7)));
        before.insert(FLAT.raw_key(&50), vec![1]);
        before.insert(COUNTER.raw_key().into(), 21u32.encode());
        let (result, after) = run(&shape, before, ENTRY_WEIGHT.times(5));
        result.unwrap();
        let expected: u32 = expected + u32::from(shape.id() == b"own");
        assert_eq!(after[COUNTER.raw_key()], expected.encode(), "{:?}", shape.id());
    }
}
