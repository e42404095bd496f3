//! A state gives the same answers whether its nodes are loose, packed in memory or packed on disk.
//!
//! The limit holds for a whole process, so this is the only test in its file.

use fastrand::Rng;
use mbm_primitives::Storage;
use mbm_state::{Hash, State, StateBuilder, StateVersion, memory};
use std::collections::BTreeMap;

const CHILD: &[u8] = b"child";
type Model = BTreeMap<(bool, Vec<u8>), Vec<u8>>;

/// Keys crowd under a few prefixes, and some are prefixes of others.
fn place(random: &mut Rng) -> (bool, Vec<u8>) {
    let mut key = vec![random.u8(..3); random.usize(..3) * 16];
    key.extend((0..random.usize(..4)).map(|_| random.u8(..0x30)));
    (random.u8(..5) == 0, key)
}

fn value(random: &mut Rng) -> Vec<u8> {
    vec![random.u8(..4); random.choice([0, 1, 32, 33, 80, 80, 900]).unwrap()]
}

fn contents(state: &State) -> Model {
    let (empty, is_root) = (State::empty(StateVersion::V1), |key: &[u8]| key.starts_with(b":"));
    let entries = state.join(&empty).filter(|it| !is_root(it.key));
    entries.map(|it| ((it.child.is_some(), it.key.into()), it.own.unwrap().into())).collect()
}

/// The root and the proof size of each block of a seeded history. With no limit, the state is written by a block
/// and not built, so that it has no pack at all.
fn history(seed: u64, limit: Option<u64>) -> Vec<(Hash, u64)> {
    memory::set_limit(limit.unwrap_or(u64::MAX));
    let (random, mut builder) = (&mut Rng::with_seed(seed), StateBuilder::default());
    let mut model: Model = (0..3_000).map(|_| (place(random), value(random))).collect();
    let mut shuffled: Vec<_> = model.iter().chain(model.iter().step_by(7)).collect();
    random.shuffle(&mut shuffled);
    for ((is_child, key), value) in shuffled {
        if *is_child {
            builder.insert_in_child(CHILD, key, value)
        } else {
            builder.insert(key, value)
        }
        .unwrap();
    }
    let (mut state, mut forks) = (builder.build(StateVersion::V1).unwrap(), Vec::new());
    if limit.is_none() {
        state = State::empty(StateVersion::V1);
        let mut session = state.session();
        model.iter().for_each(|((is_child, key), value)| {
            session.write_in(is_child.then_some(CHILD), key, Some(value)).unwrap()
        });
        state.commit(session.finish());
    }
    let block = |number: u32| {
        forks.extend(number.is_multiple_of(8).then(|| (state.clone(), model.clone())));
        let mut session = state.session();
        for _ in 0..random.choice([3, 60, 400]).unwrap() {
            let (place, new) = (place(random), random.bool().then(|| value(random)));
            let child = place.0.then_some(CHILD);
            assert_eq!(
                session.get_in(child, &place.1).unwrap(),
                model.get(&place).map(Vec::as_slice)
            );
            session.next_key_in(child, &place.1).unwrap();
            session.write_in(child, &place.1, new.as_deref()).unwrap();
            _ = if let Some(new) = new { model.insert(place, new) } else { model.remove(&place) };
            // A root that was asked for earlier must not outlive a later write.
            (random.u8(..100) == 0).then(|| session.root());
        }
        // A sweep gives a run of keys new values, which takes another way through the trie.
        let swept: Vec<_> = model
            .keys()
            .skip(random.usize(..model.len()))
            .take(random.usize(..300))
            .cloned()
            .collect();
        for place in swept {
            let new = value(random);
            session.write_in(place.0.then_some(CHILD), &place.1, Some(&new)).unwrap();
            model.insert(place, new);
        }
        let asked = random.bool().then(|| session.root());
        let commit = state.commit(session.finish());
        assert_eq!(asked.unwrap_or(commit.root), commit.root);
        (commit.root, commit.proof_size)
    };
    let blocks = (0..25).map(block).collect();
    assert_eq!(contents(&state), model);
    for (fork, then) in forks {
        assert_eq!(contents(&fork), then);
        assert!(fork.differences(&state).eq(fork.join(&state).filter(|it| it.own != it.other)));
    }
    let mut session = state.session();
    session.put(b"last", &[]).unwrap();
    let (pending, before) = (session.finish(), state.clone());
    state.commit(pending);
    assert_eq!(Vec::from_iter(before.differences(&state).map(|it| it.key)), [b"last"]);
    blocks
}

#[test]
fn the_limit_changes_no_root_no_proof_and_no_entry() {
    for seed in 0..6 {
        let loose = history(seed, None);
        for limit in [0, 3_000_000, u64::MAX] {
            assert_eq!(history(seed, Some(limit)), loose, "seed {seed}, limit {limit}");
        }
    }
}
