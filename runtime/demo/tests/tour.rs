//! The tour leaves what its story says.

use mbm_demo::tour::{POT, market, names};
use mbm_migrations::Status;
use mbm_primitives::Storage;
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::{MemoryStorage, pallet_prefix};
use mbm_runtime::BlockOptions;

#[test]
fn every_pallet_arrives_in_its_new_layout() {
    let (chain, storage) = (mbm_demo::chain(), &mut MemoryStorage::default());
    let (start, tour) = (chain.release("market").unwrap(), chain.release("tour").unwrap());
    start.genesis(storage).unwrap();
    start.sample_state(5_000, &mut |key, value| storage.put(key, value).unwrap());
    tour.schedule_next(storage).unwrap();
    while tour.import_block(storage, BlockOptions::default(), &[]).unwrap().paused {
        assert_ne!(tour.status(storage), Ok(Status::Stuck));
    }

    assert!(tour.versions(storage).unwrap().iter().all(|row| row.stored == Some(row.declared)));
    let seventh = blake2_256(&7u64.to_le_bytes());
    let name = names::Name { text: "user-7".into(), deposit: 500, is_verified: false };
    assert_eq!(names::RECORDS.get(storage, &seventh), Ok(Some(name)));
    assert_eq!(names::OWNERS.get(storage, &"user-7".into()), Ok(Some(seventh)));
    assert_eq!(
        (names::FEE.get(storage), names::IS_SEARCHABLE.get(storage)),
        (Ok(Some(500)), Ok(Some(true)))
    );

    let prices: Vec<_> = market::PRICES.iter(storage).map(Result::unwrap).collect();
    assert!(prices.len() == 250 && prices.iter().all(|price| price.value == (price.key + 1) * 100));
    assert_eq!(market::BASKET_ITEMS.get(storage, &(seventh, 3)), Ok(Some(10)));
    assert_eq!(market::REVENUE.get(storage, &seventh), Ok(Some(50)));
    assert_eq!(POT.get(storage), Ok(Some(0)));
    for gone in ["Shop", "Lottery", "Mbm"] {
        assert!(
            !storage.entries().keys().any(|key| key.starts_with(&pallet_prefix(gone))),
            "{gone}"
        );
    }
}
