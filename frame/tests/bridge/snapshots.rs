//! Polkadot SDK reads the snapshots that mbm writes, and mbm reads its proofs.
//!
//! The tests of `mbm-rpc` show that a download is byte for byte what `write_snapshot` writes.

use codec::{Compact, Decode};
use mbm_simulator::state::file::{self, write_snapshot};
use mbm_simulator::state::proof::{KeyRange, ProofError, prove};
use mbm_simulator::state::{State, StateVersion};
use sp_core::{Blake2Hasher, H256, storage::ChildInfo};
use sp_runtime::{generic::Header, traits::BlakeTwo256};
use sp_state_machine::{Backend, TestExternalities};
use std::collections::BTreeSet;

/// Loads it as frame-remote-externalities does.
fn in_the_sdk(state: &State) -> TestExternalities<Blake2Hasher> {
    type Snapshot = (
        Compact<u16>,
        sp_runtime::StateVersion,
        Vec<(Vec<u8>, (Vec<u8>, i32))>,
        H256,
        Header<u32, BlakeTwo256>,
    );
    let file = tempfile::NamedTempFile::new().unwrap();
    write_snapshot(state, file.reopen().unwrap()).unwrap();
    let (format, version, nodes, root, header) =
        Snapshot::decode(&mut &std::fs::read(file).unwrap()[..]).unwrap();
    assert_eq!((format.0, root.0, header.state_root.0), (4, state.root(), state.root()));
    TestExternalities::from_raw_snapshot(nodes, root, version)
}

fn assert_reads_back(state: &State) {
    let backend = in_the_sdk(state).as_backend();
    let pairs = backend.pairs(Default::default()).unwrap().map(Result::unwrap);
    assert!(pairs.eq(state.top().iter().map(|entry| (entry.key.into(), entry.value.into()))));
    for (id, trie) in state.children() {
        for entry in trie.iter() {
            let value = backend.child_storage(&ChildInfo::new_default(id), entry.key).unwrap();
            assert_eq!(value.as_deref(), Some(entry.value));
        }
    }
}

fn random_key(random: &mut fastrand::Rng) -> Vec<u8> {
    (0..random.usize(..7)).map(|_| [0, 1, 0x10, 0x11, 0xff][random.usize(..5)]).collect()
}

/// Keys that are prefixes of each other, in three tries, with values of both state versions.
fn mixed_state(random: &mut fastrand::Rng, writes: usize) -> State {
    let mut state = State::empty(StateVersion::V0);
    for version in [StateVersion::V0, StateVersion::V1] {
        state.set_version(version);
        let mut session = state.session();
        for _ in 0..writes {
            let child = [None, None, Some(&b"a"[..]), Some(b"bb")][random.usize(..4)];
            let value = vec![random.u8(..3); [0, 1, 32, 33, 70][random.usize(..5)]];
            session.write_in(child, &random_key(random), Some(&value)).unwrap();
        }
        state.commit(session.finish());
    }
    state
}

#[test]
fn the_sdk_reads_a_snapshot_that_mixes_state_versions() {
    let random = &mut fastrand::Rng::with_seed(4);
    // The count of nodes takes one, two and four bytes.
    for writes in [0, 1, 2, 5, 300, 20_000] {
        assert_reads_back(&mixed_state(random, writes));
    }
}

#[test]
#[ignore = "needs public files in the folder MBM_DATA"]
fn the_sdk_reads_the_snapshot_of_a_spec_with_child_tries() {
    let folder = std::path::PathBuf::from(std::env::var_os("MBM_DATA").unwrap());
    assert_reads_back(&file::load(folder.join("state/children.raw.json"), None).unwrap().state);
}

#[test]
fn the_sdks_proofs_show_a_range_and_any_key_that_is_left_out() {
    let random = &mut fastrand::Rng::with_seed(5);
    let state = mixed_state(random, 300);
    let mut sdk = in_the_sdk(&state);
    for _ in 0..300 {
        let (prefix, mut ends) =
            (&[0x11][..random.usize(..2)], [random_key(random), random_key(random)]);
        ends.sort();
        let [after, through] = ends.map(|end| random.bool().then(|| [prefix, &end].concat()));
        let range = KeyRange { prefix, after: after.as_deref(), through: through.as_deref() };
        let entries: Vec<_> =
            state.top().iter().filter(|entry| range.contains(entry.key)).collect();
        let left_out = random.usize(..=2 * entries.len());
        let listed =
            entries.iter().enumerate().filter(|(at, _)| *at != left_out).map(|(_, it)| it.key);
        let asked: Vec<_> = listed.chain(range.ends()).collect();
        let nodes = sp_state_machine::prove_read(sdk.as_backend(), &asked).unwrap().into_nodes();

        let mut own = BTreeSet::new();
        asked.iter().for_each(|key| prove(state.top(), key, &mut own));
        assert_eq!(own, nodes);
        match range.read(&state.root(), &Vec::from_iter(nodes)) {
            Ok(proven) => {
                let proven = proven.iter().map(|it| (&it.key[..], &it.value[..], it.hashed));
                assert!(proven.eq(entries.iter().map(|it| (it.key, it.value, it.hashed))));
            }
            Err(ProofError::Gap(path)) => {
                assert!(
                    mbm_simulator::state::proof::path_of(entries[left_out].key).starts_with(&path)
                );
            }
            Err(error) => panic!("{error:?}"),
        }
    }
}
