use mbm_runtime::prelude::*;
use mbm_simulator::prelude::*;
use mbm_starter::books::{Book, Layout, OldBook, migration};

/// No check can know what the new values should be, so this test says.
#[test]
fn books_keep_their_loans_and_their_counts() {
    let storage = &mut MemoryStorage::default();
    OldBook::MAP.put(storage, &0, &OldBook { due: 0, times_lent: 0 }).unwrap();
    OldBook::MAP.put(storage, &1, &OldBook { due: 70, times_lent: u16::MAX }).unwrap();

    // One entry a block, so that the migration has to resume.
    let trace = testing::run(&migration(), storage, shapes::ENTRY_WEIGHT).unwrap();

    assert_eq!(trace.items, 2);
    assert_eq!(Book::MAP.get(storage, &0), Ok(Some(Book { due: None, times_lent: 0 })));
    assert_eq!(Book::MAP.get(storage, &1), Ok(Some(Book { due: Some(70), times_lent: 65_535 })));
}

#[test]
fn the_upgrade_converges_and_no_check_finds_anything() {
    let upgrades = Upgrades::from(mbm_starter::chain());
    let upgrade = upgrades.get("v2").unwrap();
    // More than one block can migrate.
    let state = sample_state(upgrade, 3_500).unwrap();
    assert_converges(upgrade, state.clone());

    let mut options = Options::default();
    options.aftermath_blocks = 100;
    let verdict = check(upgrade, state, &options);
    assert!(verdict.passes() && verdict.findings.is_empty(), "{verdict}");
}

#[test]
fn governance_can_repair_a_corrupt_book() {
    mbm_simulator::scenario::play(&mbm_starter::chain().into(), "scenarios/corrupt-book.toml")
        .unwrap();
}
