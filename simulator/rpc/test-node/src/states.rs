//! Made-up states with the shapes that a download must cope with.

use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::Item;
use mbm_state::{State, StateBuilder, StateVersion};

/// About `keys` keys: nearly all in two maps, and the rest in small items and two child tries.
pub fn uniform_state(keys: u32, version: StateVersion) -> State {
    let mut state = StateBuilder::default();
    let mut put =
        |key: &[&[u8]], value: &[u8]| state.insert(&key.concat(), value).expect("it is short");
    for index in 0..keys {
        let id = blake2_256(&index.to_le_bytes());
        match index % 10 {
            0 => put(&[&Item::prefix_of("Staking", "Bonded"), &id[..8], &id], &id),
            _ => put(
                &[&Item::prefix_of("System", "Account"), &id[16..], &id],
                &[id, id, id].concat()[..80],
            ),
        }
    }
    for index in 0..40 {
        put(
            &[&Item::prefix_of(&format!("Pallet{}", index / 4), &index.to_string())],
            &vec![index; index.into()],
        );
    }
    for key in ["", ":code", ":code:longer"] {
        put(&[key.as_bytes()], &[9; 50]);
    }
    for (id, keys) in [(&b"large"[..], keys.min(1_500)), (b"tiny", 1)] {
        for index in 0..keys {
            state.insert_in_child(id, &index.to_be_bytes(), &[1; 40]).expect("it is short");
        }
    }
    state.build(version).expect("its keys are distinct")
}

/// The same, midway from state version 0 to 1: every third key of each trie has been written again.
pub fn mixed_state(keys: u32) -> State {
    let old = uniform_state(keys, StateVersion::V0);
    let mut state = old.clone();
    state.set_version(StateVersion::V1);
    let mut session = state.session();
    let children = old.children().iter().map(|(id, trie)| (Some(&id[..]), trie));
    for (child, trie) in children.chain([(None, old.top())]) {
        for entry in trie.iter().step_by(3).filter(|entry| entry.value.len() > 32) {
            session
                .write_in(child, entry.key, Some(&vec![3; entry.value.len()]))
                .expect("it is short");
        }
    }
    state.commit(session.finish());
    state
}
