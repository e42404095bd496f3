use crate::fixtures::*;
use codec::{Compact, Encode};
use mbm_primitives::hashing::blake2_256;
use mbm_state::{Hash, file::write_spec};

/// Long values of both kinds, a key that is a prefix of another, and a child trie.
fn sample() -> (Nodes, Hash) {
    let mut nodes = Nodes::default();
    let child = nodes.trie(&[(b"a", &[1; 40], true), (b"b", &[2; 40], false)]);
    let root = nodes.trie(&[
        (b":child_storage:default:kid", &child, false),
        (b"key", &[3; 50], true),
        (b"key1", &[4; 50], false),
        (b"key2", b"", false),
        (b"other", &[3; 50], true),
    ]);
    (nodes, root)
}

#[test]
fn every_format_gives_its_root_plain_or_compressed() {
    let (nodes, root) = sample();
    for format in [2, 3, 4] {
        let plain = nodes.snapshot(format, root);
        for bytes in [gzip(&plain), zstd(&plain), plain] {
            let state = read(bytes).unwrap();
            assert_eq!(state.root(), root);
            assert_eq!(state.children()[&b"kid"[..]].get(b"b"), Some(&[2; 40][..]));
        }
    }
}

#[test]
fn a_mixed_trie_survives_an_export() {
    let (nodes, root) = sample();
    let mut spec = Vec::new();
    write_spec(&read(nodes.snapshot(4, root)).unwrap(), &mut spec).unwrap();
    assert_eq!(read(spec).unwrap().root(), root);
}

#[test]
fn dead_nodes_and_odd_counts_change_nothing() {
    let (mut nodes, root) = sample();
    nodes.0.iter_mut().step_by(2).for_each(|node| node.2 = 0);
    nodes.0.insert(0, (root, Vec::new(), -1));
    nodes.trie(&[(b"unreachable", &[9; 40], true)]);
    assert_eq!(read(nodes.snapshot(4, root)).unwrap().root(), root);
}

#[test]
fn every_truncation_before_the_header_is_refused() {
    let (nodes, root) = sample();
    let whole = nodes.snapshot(3, root);
    (1..whole.len()).for_each(|len| assert_eq!(refusal(&whole[..len]), "it is cut short"));
}

#[test]
fn a_snapshot_that_is_cut_within_its_header_or_its_marks_is_refused() {
    let (nodes, root) = sample();
    let foreign = nodes.snapshot(4, root);
    let mut state = read(foreign.clone()).unwrap();
    state.marks_mut().only_pallets = vec!["Identity".into()];
    let file = tempfile::NamedTempFile::new().unwrap();
    mbm_state::file::write_snapshot(&state, file.reopen().unwrap()).unwrap();
    let own = std::fs::read(file).unwrap();
    assert_eq!(read(own.clone()).unwrap().marks(), state.marks());
    for whole in [&foreign, &own] {
        (1..whole.len()).for_each(|len| assert_eq!(refusal(&whole[..len]), "it is cut short"));
    }
    // The first snapshots with marks had no notice of them among their nodes.
    let marks = br#"{"onlyPallets":["Identity"]}"#;
    let early = [&foreign, &marks[..], &(marks.len() as u32).to_le_bytes(), b"mbm:marks"].concat();
    assert_eq!(read(early.clone()).unwrap().marks(), state.marks());
    for len in foreign.len() + 1..early.len() {
        assert_eq!(refusal(&early[..len]), "it is cut short");
    }
}

#[test]
fn lying_lengths_are_refused() {
    let start = (Compact(4u8), 1u8);
    assert_eq!(refusal((start, Compact(u32::MAX)).encode()), "it is cut short");
    let node = |len: u32| (start, Compact(1u8), vec![0u8; 32], Compact(len)).encode();
    assert_eq!(refusal(node(60 << 20)), "it is cut short");
    assert!(refusal(node(u32::MAX)).contains("length prefix"));
}

fn branch_to(child: Hash) -> Vec<u8> {
    (0x80u8, u16::MAX, [&child[..]; 16]).encode()
}

#[test]
fn a_cycle_is_refused() {
    let nodes = Nodes(vec![([1; 32], branch_to([1; 32]), 1)]);
    assert!(refusal(nodes.snapshot(4, [1; 32])).contains("missing or altered"));
}

#[test]
fn shared_nodes_cannot_stand_for_billions_of_keys() {
    let mut nodes = Nodes::default();
    let leaf = nodes.add(&(0x40u8, vec![1u8; 4000]).encode());
    let root = (0..16).fold(leaf, |child, _| nodes.add(&branch_to(child)));
    assert!(refusal(nodes.snapshot(4, root)).contains("expands"));
}

#[test]
fn a_path_longer_than_any_key_is_refused() {
    let mut nodes = Nodes::default();
    let leaf = nodes.add(&(0x40u8, vec![1u8; 40]).encode());
    let root = (0..20_000).fold(leaf, |child, _| nodes.add(&(0x80u8, 1u16, &child[..]).encode()));
    assert!(refusal(nodes.snapshot(4, root)).contains("half-bytes"));
}

#[test]
fn a_mutated_file_is_refused_or_gives_the_same_root() {
    let (nodes, root) = sample();
    let plain = nodes.snapshot(4, root);
    for bytes in [gzip(&plain), zstd(&plain), plain] {
        for state in mutants(&bytes, 1500).filter_map(|mutant| read(mutant).ok()) {
            assert_eq!(state.root(), root);
        }
    }
}

// The mutant gets its own hash, so that it reaches the node decoder.
#[test]
fn a_mutated_node_is_refused_or_is_a_true_root() {
    let (mut nodes, mut accepted) = (sample().0, 0);
    for (_, node, _) in nodes.0.clone() {
        for mutant in mutants(&node, 400) {
            let root = nodes.add(&mutant);
            if let Ok(state) = read(nodes.snapshot(4, root)) {
                assert_eq!(state.root(), blake2_256(&mutant));
                accepted += 1;
            }
            nodes.0.pop();
        }
    }
    assert!(accepted > 0);
}
