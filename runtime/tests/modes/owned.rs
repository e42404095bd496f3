use mbm_migrations::owned::{OwnedEntry, OwnedMap};
use mbm_primitives::storage::{Identity, ItemInfo, Map, MemoryStorage};
use mbm_primitives::{Origin, Origin::Signed};
use mbm_runtime::*;

const V0: OwnedMap<u8, (), u16> = OwnedMap::new("System", "Notes");
const V1: OwnedMap<u8, u16, u32> = OwnedMap::new("System", "Notes");
const V2: OwnedMap<u8, u32, u64> = OwnedMap::new("System", "Notes");
const ALICE: [u8; 32] = [1; 32];
const BOB: [u8; 32] = [2; 32];

fn release(version: u16, item: ItemInfo) -> Release {
    let hops = |hops: &mut Hops| {
        hops.stepped(0, V1.carry_over("to-1"));
        hops.stepped(1, V2.carry_over("to-2"));
    };
    Release::new("any", version.into())
        .system(System::at_version(version).with_item(item).with_hops(hops))
}

fn upgrade(release: &Release, storage: &mut MemoryStorage) -> Result<Option<String>, BlockError> {
    release.schedule_next(storage)?;
    Ok(release
        .import_block(storage, BlockOptions::default(), &[])?
        .failure
        .map(|failure| failure.to_string()))
}

#[test]
fn owners_convert_their_own_entries_and_nobody_elses() {
    let (storage, new) = (&mut MemoryStorage::default(), release(1, V1.info()));
    release(0, V0.info()).genesis(storage).unwrap();
    (0..5).for_each(|key| V0.put(storage, Signed(ALICE), key, 9).unwrap());
    (0..2).for_each(|key| V0.put(storage, Signed(BOB), key, 8).unwrap());
    assert_eq!(upgrade(&new, storage), Ok(None));
    let owners = |storage: &mut MemoryStorage| new.owners_remaining(storage).unwrap()[0].1;
    assert_eq!((owners(storage), V1.get(storage, BOB, 0)), (2, Ok(Some(OwnedEntry::Old(8)))));
    assert!(V1.put(storage, Origin::Root, 0, 1).is_err());
    assert!(
        upgrade(&release(2, V2.info()), &mut storage.clone())
            .unwrap()
            .unwrap()
            .contains("has not converted it")
    );

    V1.put(storage, Signed(ALICE), 0, 1).unwrap();
    let reports = [(); 3].map(|()| {
        V1.convert_own(storage, Signed(ALICE), 3, |old| Ok(u32::from(old) * 10)).unwrap()
    });
    assert_eq!(
        reports.map(|report| (report.converted, report.remaining)),
        [(3, 1), (1, 0), (0, 0)]
    );
    assert_eq!(
        [0, 4].map(|key| V1.get(storage, ALICE, key).unwrap().unwrap()),
        [OwnedEntry::New(1), OwnedEntry::New(90)]
    );
    assert_eq!((owners(storage), V1.get(storage, BOB, 0)), (1, Ok(Some(OwnedEntry::Old(8)))));

    V1.remove(storage, Signed(BOB), 0).unwrap();
    V1.put(storage, Signed(BOB), 1, 3).unwrap();
    assert_eq!(owners(storage), 0);
    assert_eq!(upgrade(&release(2, V2.info()), storage), Ok(None));
    assert_eq!(V2.get(storage, BOB, 1), Ok(Some(OwnedEntry::Old(3))));
}

#[test]
fn a_release_that_drops_ownership_is_refused() {
    let storage = &mut MemoryStorage::default();
    release(0, V0.info()).genesis(storage).unwrap();
    let plain = release(0, Map::<Identity, u8, u16>::new("System", "Notes").info());
    assert_eq!(
        upgrade(&plain, storage),
        Err(PlanError::UnsafeDowngrade { pallet: "System", item: "Notes" }.into())
    );
}
