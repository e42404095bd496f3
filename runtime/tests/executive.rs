//! The order of a block, plans, and scheduling.

mod toy;

use mbm_migrations::Versioned;
use mbm_primitives::Origin;
use mbm_primitives::storage::{MemoryStorage, Value, storage_version};
use mbm_runtime::*;
use toy::*;

fn new() -> Release {
    Release::new("new", 2)
}

fn noisy() -> Release {
    new()
        .pallet(Toy::<2> { logs_hooks: true, ..Toy::at(0, |_| {}) })
        .single_block(Note("single"))
        .stepped(Note("step"))
}

/// The logs of three blocks, each of which is offered the same transactions.
fn three_blocks(release: Release) -> [String; 3] {
    let storage = &mut chain_at(0);
    release.schedule_next(storage).unwrap();
    [(); 3].map(|()| {
        let mut block = release.begin_block(storage, BlockOptions::default()).unwrap();
        for (origin, call) in
            [(Origin::Signed([1; 32]), "user"), (Origin::Root, "fail"), (Origin::Root, "root")]
        {
            _ = block.apply(&Transaction::new::<Toy<2>>(origin, &call.into()));
        }
        block.finish().unwrap();
        take_log(storage)
    })
}

#[test]
fn a_block_runs_in_the_documented_order() {
    let expected = [
        "single initialize inherent step root finalize",
        "initialize inherent step root idle finalize",
        "initialize inherent poll user root idle finalize",
    ];
    assert_eq!(three_blocks(noisy()), expected);
}

fn three_hops() -> Toy<2> {
    Toy::at(3, |hops| {
        hops.single_block(2, Note("2to3"));
        hops.stepped(1, Note("1to2"));
        hops.single_block(0, Note("0to1"));
    })
}

#[test]
fn the_plan_runs_the_hops_that_the_stored_version_calls_for() {
    let expected: [&[&str]; 4] =
        [&["0to1 1to2", "1to2 2to3"], &["1to2", "1to2 2to3"], &["2to3"], &[""]];
    for (version, expected) in (0..).zip(expected) {
        let (release, storage) = (new().pallet(three_hops()), &mut chain_at(version));
        assert_eq!(upgrade(&release, storage).unwrap(), expected);
        let PalletVersion { pallet, stored, declared, .. } = release.versions(storage).unwrap()[1];
        assert_eq!((pallet, stored, declared), ("A", Some(3), 3));
    }
}

#[test]
fn a_pallet_is_new_only_if_it_stores_nothing() {
    let release = || {
        new()
            .pallet(Toy::<2>::at(1, |hops| hops.single_block(0, Note("a"))))
            .pallet(Toy::<3>::at(1, |hops| hops.single_block(0, Note("b"))))
    };
    let storage = &mut chain_at(0);
    assert_eq!(upgrade(&release(), storage).unwrap(), ["genesis-B a"]);
    assert_eq!(storage_version("B").get(storage), Ok(Some(1)));

    for (release, expected) in [(release(), "a b"), (release().migrate_first(&["B"]), "b a")] {
        let storage = &mut chain_at(0);
        Value::new("B", "Unversioned").put(storage, &()).unwrap();
        assert_eq!(upgrade(&release, storage).unwrap(), [expected]);
    }
}

#[test]
fn a_renamed_pallet_keeps_its_storage_and_its_version() {
    let renamed = Toy::<3> {
        former_name: Some("A"),
        ..Toy::at(2, |hops| hops.single_block(1, Note("1to2")))
    };
    let storage = &mut chain_at(1);
    Value::new("A", "Pot").put(storage, &7u8).unwrap();
    assert_eq!(upgrade(&new().pallet(renamed), storage).unwrap(), ["1to2"]);
    assert_eq!(
        ["A", "B"].map(|name| Value::<u8>::new(name, "Pot").get(storage).unwrap()),
        [None, Some(7)]
    );
    assert_eq!(["A", "B"].map(|name| storage_version(name).get(storage).unwrap()), [None, Some(2)]);
}

#[test]
fn a_plan_that_cannot_work_is_refused_before_anything_is_written() {
    let gap = Toy::<2>::at(3, |hops| {
        hops.single_block(0, Note("0to1"));
        hops.single_block(2, Note("2to3"));
    });
    let too_early = new()
        .pallet(Toy::<2>::at(2, |hops| hops.stepped(0, Note("0to1"))))
        .single_block(Versioned::new("A", 1, 2, Note("1to2")));
    let cases = [
        (
            new().pallet(three_hops()),
            4,
            PlanError::Downgrade { pallet: "A", stored: 4, declared: 3 },
        ),
        (new().pallet(gap), 0, PlanError::MissingHop { pallet: "A", from: 1, declared: 3 }),
        (too_early, 0, PlanError::OutOfOrder { pallet: "A", from: 1, stored: 0 }),
    ];
    for (release, version, refusal) in cases {
        let storage = &mut chain_at(version);
        release.schedule_next(storage).unwrap();
        let before = storage.entries();
        assert_eq!(upgrade(&release, storage), Err(refusal.into()));
        assert_eq!(storage.entries(), before);
    }
}

#[test]
fn a_scheduled_upgrade_belongs_to_the_new_release_from_its_height_and_not_before() {
    let chain = Chain::new(Release::new("old", 1)).upgrade(new());
    let (old, new) = (chain.first(), &chain.upgrades()[0]);
    let block = |release: &Release, storage: &mut MemoryStorage, calls: &[system::Call]| {
        let transactions: Vec<_> =
            calls.iter().map(|call| Transaction::new::<System>(Origin::Root, call)).collect();
        release.import_block(storage, BlockOptions::default(), &transactions).map(drop)
    };
    let storage = &mut chain_at(0);
    block(old, storage, &[system::Call::schedule_upgrade { name: "new".into(), height: 3 }])
        .unwrap();
    assert_eq!(
        block(new, storage, &[]),
        Err(BlockError::NotScheduled { release: "new", height: 2 })
    );

    let cancelled = &mut storage.clone();
    block(old, cancelled, &[system::Call::cancel_upgrade]).unwrap();
    assert_eq!(chain.next(cancelled).unwrap().name(), "old");

    block(old, storage, &[]).unwrap();
    assert_eq!(
        block(old, storage, &[]),
        Err(BlockError::UpgradeDue { release: "new".into(), height: 3 })
    );
    block(chain.next(storage).unwrap(), storage, &[]).unwrap();
    assert_eq!(chain.current(storage).unwrap().name(), "new");
    assert!(block(old, storage, &[]).is_err());
}

#[test]
fn an_item_under_another_name_is_unfit() {
    let pot = mbm_primitives::storage::Value::<u8>::new("Sytsem", "Pot");
    let release = new().system(mbm_runtime::System::default().with_item(pot.info()));
    assert_eq!(
        release.integrity_check().unwrap_err().to_string(),
        "System lists the item Pot, whose keys are under Sytsem"
    );
}
