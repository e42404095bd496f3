//! The roots and proofs that mbm's Wasm host gives a runtime, against sp-trie's, on random tries.

use fastrand::Rng;
use mbm_simulator::state::StateVersion;
use mbm_simulator::state::any_hash::Layout;
use sp_core::{Blake2Hasher, H256, KeccakHasher};
use sp_trie::{LayoutV0, LayoutV1, MemoryDB, TrieConfiguration, TrieDBMutBuilder, TrieMut};
use std::collections::BTreeMap;

fn key(random: &mut Rng) -> Vec<u8> {
    (0..random.usize(..4)).map(|_| [0x00, 0x01, 0x10, 0xa7][random.usize(..4)]).collect()
}

fn value(random: &mut Rng) -> Vec<u8> {
    vec![random.u8(..3); [0, 1, 8, 32, 33, 90][random.usize(..6)]]
}

fn agrees<L: TrieConfiguration<Hash: sp_core::Hasher<Out = H256>>>(version: StateVersion) {
    let own = Layout { hash: |bytes| <L::Hash as sp_core::Hasher>::hash(bytes).0, version };
    let (random, mut accepted) = (&mut Rng::with_seed(5), 0);
    for _ in 0..150 {
        let entries: BTreeMap<_, _> =
            (0..random.usize(..30)).map(|_| (key(random), value(random))).collect();
        let (mut nodes, mut root) = (MemoryDB::<L::Hash>::default(), H256::zero());
        let mut trie = TrieDBMutBuilder::<L>::new(&mut nodes, &mut root).build();
        entries.iter().for_each(|(key, value)| drop(trie.insert(key, value).unwrap()));
        drop(trie);
        assert_eq!(own.root(&entries), L::trie_root(entries.clone()).0);

        for (proved, stored) in &entries {
            let mut proof =
                sp_trie::generate_trie_proof::<L, _, _, _>(&nodes, root, [proved]).unwrap();
            let (mut key, mut value) = (proved.clone(), stored.clone());
            match random.u8(..8) {
                0 => key = self::key(random),
                1 => value = self::value(random),
                2 => drop(proof.pop()),
                3 => proof.push(proof[0].clone()),
                4 => *proof.last_mut().unwrap().last_mut().unwrap() ^= 4,
                _ => {}
            }
            let claim = [(&key, Some(&value))];
            let is_valid = sp_trie::verify_trie_proof::<L, _, _, _>(&root, &proof, &claim).is_ok();
            assert_eq!(own.verifies(&root.0, &proof, &key, &value), is_valid, "{key:?} {proof:?}");
            accepted += u32::from(is_valid);
        }
    }
    assert!(accepted > 300);
}

#[test]
fn roots_and_proofs_are_sp_tries_under_both_hashes_and_both_versions() {
    agrees::<LayoutV0<Blake2Hasher>>(StateVersion::V0);
    agrees::<LayoutV1<Blake2Hasher>>(StateVersion::V1);
    agrees::<LayoutV0<KeccakHasher>>(StateVersion::V0);
    agrees::<LayoutV1<KeccakHasher>>(StateVersion::V1);
}
