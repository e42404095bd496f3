//! Typed handles use FRAME's keys, and never mistake bad bytes for absence.

use codec::{Decode, Encode};
use mbm_primitives::storage::*;
use mbm_primitives::{DecodeFault, ErrorKind, Hex};

const SCORES: Map<Twox64Concat, u32, u16> = Map::new("Game", "Scores");
const MOVES: DoubleMap<Blake2_128Concat, u8, Identity, u8, u8> = DoubleMap::new("Game", "Moves");

#[test]
fn keys_are_the_ones_that_polkadot_uses() {
    const ACCOUNT: Map<Blake2_128Concat, [u8; 32], ()> = Map::new("System", "Account");
    const BLOCK_HASH: Map<Twox64Concat, u32, ()> = Map::new("System", "BlockHash");
    let system = "0x26aa394eea5630e07c48ae0c9558cef7";
    let shown = |key: &[u8]| Hex(key).to_string().replace(system, "");
    assert_eq!(
        shown(&ACCOUNT.raw_key(&[0; 32])),
        format!("b99d880ec681799c0cf30e8886371da9ff0f22492f44bac4c4b30ae58d0e8daa{:064}", 0)
    );
    assert_eq!(
        shown(&BLOCK_HASH.raw_key(&0)),
        "a44704b568d21667356a5a050c118746b4def25cfda6ef3a00000000"
    );
    assert_eq!(shown(storage_version("System").raw_key()), "4e7b9012096b41c4eb3aaf947f6ea429");
}

#[test]
fn a_value_that_is_too_long_or_too_short_is_an_error_with_its_key() {
    let (mut storage, key) = (MemoryStorage::default(), SCORES.raw_key(&1));
    storage.put(&key, &[1, 2, 3]).unwrap();
    let error = SCORES.get(&mut storage, &1).unwrap_err();
    let fault = DecodeFault::TrailingBytes(1);
    assert_eq!(error.kind(), &ErrorKind::UndecodableValue { type_name: "u16", len: 3, fault });
    assert_eq!(error.key(), Some(&key[..]));

    storage.put(&key, &[1]).unwrap();
    let message = SCORES.get(&mut storage, &1).unwrap_err().to_string();
    assert!(message.contains("1-byte value does not decode as `u16`"), "{message}");
}

#[test]
fn iteration_reports_bad_entries_and_goes_on() {
    let mut storage = MemoryStorage::default();
    (0..4).for_each(|player| SCORES.put(&mut storage, &player, &7).unwrap());
    storage.put(&SCORES.raw_key(&2), &[]).unwrap();
    storage.put(&[SCORES.prefix(), &[0]].concat(), &[7, 0]).unwrap();
    let (good, bad): (Vec<_>, Vec<_>) = SCORES.iter(&mut storage).partition(Result::is_ok);
    assert_eq!((good.len(), bad.len()), (3, 2));
}

#[test]
fn a_double_map_lists_by_first_key_and_resumes_after_a_key() {
    let mut storage = MemoryStorage::default();
    for key in [(1, 1), (1, 2), (2, 1)] {
        MOVES.put(&mut storage, &key, &0).unwrap();
    }
    let under: Vec<_> = MOVES.iter_under(&mut storage, &1).map(|e| e.unwrap().key).collect();
    assert_eq!(under, [(1, 1), (1, 2)]);
    let all: Vec<_> = MOVES.iter(&mut storage).map(Result::unwrap).collect();
    let rest: Vec<_> = MOVES.iter_after(&mut storage, &all[0].raw_key).flatten().collect();
    assert_eq!(rest, all[1..]);
}

#[test]
fn a_deeply_nested_value_is_refused_before_the_stack_runs_out() {
    #[derive(Encode, Decode)]
    struct Chain(Option<Box<Chain>>);
    const CHAIN: Value<Chain> = Value::new("Game", "Chain");
    let mut storage = MemoryStorage::default();
    storage.put(CHAIN.raw_key(), &[vec![1; 1_000_000], vec![0]].concat()).unwrap();
    assert!(CHAIN.get(&mut storage).is_err());
}
