//! Any state can be reached from any other: by a delta, and by read proofs alone.

use fastrand::Rng;
use mbm_state::refresh::Refresh;
use mbm_state::{CHILD_PREFIX, State, StateVersion, proof};
use std::collections::BTreeSet;

/// Few distinct bytes make keys that share odd numbers of nibbles, and that are each other's prefixes.
fn changed(state: &State, random: &mut Rng) -> State {
    let mut state = state.clone();
    state.set_version(if random.bool() { StateVersion::V0 } else { StateVersion::V1 });
    let mut session = state.session();
    for _ in 0..random.usize(..40) {
        let child = [None, None, Some(&b"a"[..]), Some(b"b")][random.usize(..4)];
        let own = random
            .choice(Vec::from_iter(session.state().trie(child).iter().map(|it| it.key.to_vec())));
        let new = Vec::from_iter(
            (0..random.usize(..5)).map(|_| [0x00, 0x01, 0x10, 0xff][random.usize(..4)]),
        );
        let key = own.filter(|it| random.bool() && !it.starts_with(CHILD_PREFIX)).unwrap_or(new);
        let value = random.bool().then(|| vec![random.u8(..2); [0, 1, 40][random.usize(..3)]]);
        session.write_in(child, &key, value.as_deref()).unwrap();
    }
    state.commit(session.finish());
    state
}

fn by_proofs(known: &State, wanted: &State, most_keys: usize) -> (State, u64) {
    let mut refresh = Refresh::new(known, wanted.root());
    while let Some(request) = refresh.request(most_keys) {
        let mut nodes = BTreeSet::new();
        request
            .keys()
            .iter()
            .for_each(|key| proof::prove(wanted.trie(request.child.as_deref()), key, &mut nodes));
        refresh.fill(request, &Vec::from_iter(nodes)).unwrap();
    }
    let mut state = known.clone();
    state.apply_delta(refresh.delta);
    (state, refresh.visits)
}

#[test]
fn each_of_some_seeded_states_is_reached_from_each_other() {
    for seed in 0..150 {
        let (random, mut states) =
            (&mut Rng::with_seed(seed), vec![State::empty(StateVersion::V1)]);
        (0..5).for_each(|at| states.push(changed(&states[at], random)));
        for (known, wanted) in
            states.iter().flat_map(|known| states.iter().map(move |it| (known, it)))
        {
            let (mut by_delta, (refreshed, visits)) =
                (known.clone(), by_proofs(known, wanted, random.usize(1..4)));
            by_delta.apply_delta(known.delta_to(wanted));
            assert!(
                [by_delta, refreshed].iter().all(|it| it.is_whole_under(&wanted.root())),
                "seed {seed}"
            );
            assert!(visits == 0 || known.root() != wanted.root());
        }
    }
}

#[test]
fn a_merkle_value_changes_when_something_under_its_key_does() {
    let (random, mut state) = (&mut Rng::with_seed(1), State::empty(StateVersion::V1));
    for _ in 0..300 {
        let next = changed(&state, random);
        for key in [&[][..], &[0], &[0, 1], &[0x10, 0xff], &[0xff, 0, 0], &[0x11]] {
            let [before, after] =
                [&state, &next].map(|it| proof::closest_merkle_value(it.top(), key));
            assert_eq!(after.is_some(), next.top().under(key).next().is_some());
            assert!(
                before != after
                    || state
                        .top()
                        .under(key)
                        .map(|it| it.value)
                        .eq(next.top().under(key).map(|it| it.value))
            );
        }
        state = next;
    }
}
