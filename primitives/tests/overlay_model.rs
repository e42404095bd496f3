//! The overlay answers as a plain sorted map does, whatever transactions are open.

use mbm_primitives::storage::{Ending, MemoryStorage};
use mbm_primitives::{ErrorKind, Storage};
use proptest::collection::{btree_map, vec};
use proptest::{prelude::*, test_runner::RngSeed};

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

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn reads_and_iteration_match_a_sorted_map(
        mut model in btree_map(key(), vec(any::<u8>(), 0..2), 0..10),
        ops in vec((op(), key()), 0..80),
    ) {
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
    }
}
