//! The state behaves as sorted maps do, through transactions, commits and forks.

use mbm_primitives::Storage;
use mbm_primitives::storage::{Ending, MAX_KEY_LEN};
use mbm_state::{CHILD_PREFIX, State, StateBuilder, StateVersion};
use proptest::collection::vec;
use proptest::sample::select;
use proptest::{prelude::*, test_runner::RngSeed};
use std::collections::BTreeMap;

/// A child's id, or `None` for the top trie, and a key.
type Place = (Option<Vec<u8>>, Vec<u8>);
type Model = BTreeMap<Place, Vec<u8>>;

#[derive(Clone, Debug)]
enum Op {
    Write(Place, Option<Vec<u8>>),
    Start,
    End(Ending),
}

// Keys share nibbles and are prefixes of each other. All sort before the child roots' keys.
fn place() -> impl Strategy<Value = Place> {
    (
        select(vec![None, None, Some(vec![1]), Some(vec![2])]),
        vec(select(vec![0, 1, 0x10, 0x11]), 0..4),
    )
}

fn op() -> impl Strategy<Value = Op> {
    let value = (0..3u8, select(vec![0, 1, 32, 33, 70])).prop_map(|(byte, len)| vec![byte; len]);
    prop_oneof![
        6 => (place(), prop::option::weighted(0.6, value)).prop_map(|(at, value)| Op::Write(at, value)),
        1 => Just(Op::Start),
        1 => select(vec![Ending::Commit, Ending::Rollback, Ending::Discard]).prop_map(Op::End),
    ]
}

fn built_from(model: &Model, version: StateVersion) -> State {
    let mut builder = StateBuilder::default();
    for ((child, key), value) in model.iter().rev() {
        match child {
            Some(id) => builder.insert_in_child(id, key, value).unwrap(),
            None => builder.insert(key, value).unwrap(),
        }
    }
    builder.build(version).unwrap()
}

fn contents(state: &State) -> Model {
    let children = state.children().iter().map(|(id, trie)| (Some(id.clone()), trie));
    let mut found = Model::new();
    for (child, trie) in children.chain([(None, state.top())]) {
        assert_eq!(trie.len(), trie.iter().count() as u64);
        let own = trie.iter().filter(|entry| !entry.key.starts_with(CHILD_PREFIX));
        found.extend(own.map(|entry| ((child.clone(), entry.key.into()), entry.value.into())));
    }
    found
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Default::default() })]

    #[test]
    fn edits_give_the_answers_of_a_map_and_the_root_of_a_fresh_build(
        version in select(vec![StateVersion::V0, StateVersion::V1]),
        blocks in vec((vec((op(), place()), 0..40), any::<bool>()), 1..6),
    ) {
        let (mut state, mut model, mut forks) = (State::empty(version), Model::new(), Vec::new());
        for (ops, fork) in blocks {
            let (mut session, mut saved) = (state.session(), Vec::new());
            for (op, probe) in ops {
                match op {
                    Op::Write(at, value) => {
                        session.write_in(at.0.as_deref(), &at.1, value.as_deref())?;
                        match value {
                            Some(value) => model.insert(at, value),
                            None => model.remove(&at),
                        };
                    }
                    Op::Start => {
                        session.start_transaction();
                        saved.push(model.clone());
                    }
                    Op::End(ending) => {
                        prop_assert_eq!(session.end_transaction(ending).is_ok(), !saved.is_empty());
                        model = saved.pop().filter(|_| ending != Ending::Commit).unwrap_or(model);
                    }
                }
                let (child, key) = (probe.0.as_deref(), &probe.1);
                prop_assert_eq!(session.get_in(child, key)?, model.get(&probe).map(Vec::as_slice));
                let next = model.keys().find(|at| **at > probe && at.0 == probe.0).map(|at| &at.1[..]);
                let found = session.next_key_in(child, key)?.filter(|key| !key.starts_with(CHILD_PREFIX));
                prop_assert_eq!(found, next);
            }
            let root = state.commit(session.finish()).root;
            prop_assert_eq!(root, built_from(&model, version).root());
            prop_assert_eq!(&contents(&state), &model);
            if fork {
                forks.push((state.clone(), model.clone(), root));
            }
        }
        for (fork, model, root) in forks {
            prop_assert_eq!((contents(&fork), fork.root()), (model, root));
        }
    }
}

#[test]
fn proof_survives_a_rollback_but_not_a_discard() {
    let state =
        built_from(&(0..50).map(|i| ((None, vec![i]), vec![i; 40])).collect(), StateVersion::V1);
    let read_and_end = |ending| {
        let mut session = state.session();
        session.start_transaction();
        session.get(&[7]).unwrap();
        session.end_transaction(ending).unwrap();
        let after_ending = session.proof_size().unwrap();
        session.get(&[7]).unwrap();
        (after_ending, session.proof_size().unwrap())
    };
    let (kept, _) = read_and_end(Ending::Rollback);
    assert!(kept > 40);
    assert_eq!(read_and_end(Ending::Rollback), (kept, kept));
    assert_eq!(read_and_end(Ending::Discard), (0, kept));
}

#[test]
fn the_deepest_trie_that_keys_allow_does_not_overflow_the_stack() {
    let model = (0..=MAX_KEY_LEN).map(|len| ((None, vec![0; len]), vec![1])).collect();
    let mut state = built_from(&model, StateVersion::V1);
    let before = state.root();
    for value in [2, 1] {
        let mut session = state.session();
        session.put(&[0; MAX_KEY_LEN], &[value]).unwrap();
        assert!(session.put(&[0; MAX_KEY_LEN + 1], &[]).is_err());
        assert_eq!(state.commit(session.finish()).root == before, value == 1);
    }
}
