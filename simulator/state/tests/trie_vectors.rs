//! Roots, answers and proof sizes are those recorded from sp-trie.

use mbm_primitives::{Hex, Storage};
use mbm_state::{StateBuilder, StateVersion};
use serde::Deserialize;
use std::{collections::BTreeMap, path::PathBuf};

#[derive(Deserialize)]
struct Case {
    name: String,
    genesis: BTreeMap<String, String>,
    genesis_state_version: u8,
    genesis_root: String,
    state_version: u8,
    blocks: Vec<Block>,
}

#[derive(Deserialize)]
struct Block {
    ops: Vec<Vec<Option<String>>>,
    root: String,
    proof_size: u64,
    proof_size_before_root: u64,
}

fn bytes(hex: &str) -> Vec<u8> {
    const_hex::decode(hex).unwrap()
}

fn replay(case: Case) {
    let mut builder = StateBuilder::default();
    case.genesis
        .iter()
        .for_each(|(key, value)| builder.insert(&bytes(key), &bytes(value)).unwrap());
    let mut state =
        builder.build(StateVersion::from_number(case.genesis_state_version).unwrap()).unwrap();
    assert_eq!(Hex(&state.root()).to_string(), case.genesis_root, "genesis of `{}`", case.name);
    state.set_version(StateVersion::from_number(case.state_version).unwrap());

    for (number, block) in case.blocks.into_iter().enumerate() {
        let place = format!("block {number} of `{}`", case.name);
        let mut session = state.session();
        for op in block.ops {
            let key = bytes(op[1].as_deref().unwrap());
            let last = op.get(2).cloned().flatten().as_deref().map(bytes);
            match op[0].as_deref().unwrap() {
                "get" => assert_eq!(session.get(&key).unwrap(), last, "{op:?} in {place}"),
                "next" => assert_eq!(session.next_key(&key).unwrap(), last, "{op:?} in {place}"),
                "put" => session.put(&key, &last.unwrap()).unwrap(),
                "remove" => session.remove(&key).unwrap(),
                other => panic!("unknown op {other}"),
            }
        }
        assert_eq!(session.proof_size(), Some(block.proof_size_before_root), "{place}");
        let commit = state.commit(session.finish());
        let actual = (Hex(&commit.root).to_string(), commit.proof_size);
        assert_eq!(actual, (block.root, block.proof_size), "{place}");
    }
}

#[test]
fn trie_vectors_replay_exactly() {
    let own = || concat!(env!("CARGO_MANIFEST_DIR"), "/tests/vectors").into();
    let folder = PathBuf::from(std::env::var_os("MBM_VECTORS").unwrap_or_else(own));
    let text = std::fs::read_to_string(folder.join("trie.jsonl")).unwrap();
    let cases: Vec<Case> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(!cases.is_empty());
    cases.into_iter().for_each(replay);
}
