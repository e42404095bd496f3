//! The overlay answers as a plain sorted map does, whatever transactions are open.

use codec::Encode;
use mbm_primitives::storage::{Ending, MemoryStorage, Overlay};
use mbm_primitives::{ErrorKind, Storage};
use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::test_runner::{RngSeed, TestCaseResult};
use std::collections::BTreeMap;

#[derive(Clone, Debug)]
enum Op {
    Put(Vec<u8>, u8),
    Remove(Vec<u8>),
    Start,
    End(Ending),
}

// Few distinct keys, so that writes meet stored keys and each other.
fn key() -> impl Strategy<Value = Vec<u8>> {
    vec(0..3u8, 0..3)
}

fn op() -> impl Strategy<Value = Op> {
    let ending = prop::sample::select(vec![Ending::Commit, Ending::Rollback, Ending::Discard]);
    prop_oneof![
        (key(), any::<u8>()).prop_map(|(key, value)| Op::Put(key, value)),
        key().prop_map(Op::Remove),
        Just(Op::Start),
        ending.prop_map(Op::End),
    ]
}

/// A stretch of ascending writes, as a sweep makes, and then something else.
fn sweep() -> impl Strategy<Value = Vec<(Op, Vec<u8>)>> {
    let other = prop_oneof![op(), (0..200u8).prop_map(|key| Op::Put(vec![key], 0))];
    (0..100u8, vec((1..4u8, any::<bool>(), 0..6u8), 0..25), other).prop_map(
        |(mut key, writes, other)| {
            let write = |(gap, is_removal, near): (u8, bool, u8)| {
                key += gap;
                let op = if is_removal { Op::Remove(vec![key]) } else { Op::Put(vec![key], near) };
                (op, vec![(key + near).saturating_sub(3)])
            };
            writes.into_iter().map(write).chain([(other, vec![])]).collect()
        },
    )
}

fn follow(mut model: BTreeMap<Vec<u8>, Vec<u8>>, ops: Vec<(Op, Vec<u8>)>) -> TestCaseResult {
    let mut storage = MemoryStorage::from(model.clone());
    let mut saved = Vec::new();
    for (op, probe) in ops {
        match op {
            Op::Put(key, value) => {
                storage.put(&key, &[value])?;
                model.insert(key, vec![value]);
            }
            Op::Remove(key) => {
                storage.remove(&key)?;
                model.remove(&key);
            }
            Op::Start => {
                storage.start_transaction();
                saved.push(model.clone());
            }
            Op::End(ending) => match (storage.end_transaction(ending), saved.pop()) {
                (Ok(()), Some(_)) if ending == Ending::Commit => {}
                (Ok(()), Some(before)) => model = before,
                (result, before) => {
                    prop_assert_eq!((result, before), (Err(ErrorKind::NoTransaction.into()), None));
                }
            },
        }
        prop_assert_eq!(storage.get(&probe)?, model.get(&probe).cloned());
        prop_assert_eq!(storage.next_key(&probe)?, model.keys().find(|key| **key > probe).cloned());
        prop_assert_eq!(&storage.entries(), &model);
    }
    Ok(())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn reads_and_iteration_match_a_sorted_map(
        stored in btree_map(key(), vec(any::<u8>(), 0..2), 0..10),
        ops in vec((op(), key()), 0..80),
    ) {
        follow(stored, ops)?;
    }

    #[test]
    fn so_do_they_during_sweeps_that_overlap(
        stored in btree_map(vec(0..200u8, 1), vec(any::<u8>(), 0..2), 0..40),
        sweeps in vec(sweep(), 0..12),
    ) {
        follow(stored, sweeps.concat())?;
    }

    #[test]
    fn writes_come_out_once_and_in_order(sweeps in vec(sweep(), 0..12)) {
        let (mut overlay, mut model) = (Overlay::default(), BTreeMap::new());
        for (op, _) in sweeps.concat() {
            let (key, value) = match op {
                Op::Put(key, value) => (key, Some(vec![value])),
                Op::Remove(key) => (key, None),
                _ => continue,
            };
            overlay.write(&key, value.as_deref())?;
            model.insert(key, value);
        }
        let with_values = model.iter().filter(|(_, value)| value.is_some());
        prop_assert!(overlay.written_under(&[]).eq(with_values.map(|(key, _)| key)));
        prop_assert_eq!(Vec::from_iter(overlay.into_writes()), Vec::from_iter(model));
    }
}

#[test]
fn appends_and_their_rollbacks_give_what_rewriting_the_whole_list_would() {
    let (mut overlay, stored) = (Overlay::default(), vec![7u16; 60].encode());
    let list = |overlay: &Overlay| overlay.get(b"list", || Some(&stored)).map(Vec::from);
    let append = |overlay: &mut Overlay, items: std::ops::Range<u16>| {
        items.for_each(|it| overlay.append(b"list", &it.encode(), || Some(&stored)).unwrap())
    };
    let up_to = |end: u16| Some(Vec::from_iter([7; 60].into_iter().chain(0..end)).encode());
    // The length takes another byte from 64 items on, and two more from 16,384.
    overlay.start_transaction();
    append(&mut overlay, 0..2);
    overlay.start_transaction();
    append(&mut overlay, 2..40_000);
    assert_eq!(list(&overlay), up_to(40_000));
    overlay.write(b"list", Some(&[0xff])).unwrap();
    append(&mut overlay, 5..6);
    assert_eq!(list(&overlay), Some(vec![5u16].encode()));
    overlay.end_transaction(Ending::Rollback).unwrap();
    assert_eq!(list(&overlay), up_to(2));
    overlay.end_transaction(Ending::Rollback).unwrap();
    assert!(overlay.is_empty());
}
