//! mbm's host against sp-state-machine, on random operations: answers, roots, proof sizes and compact proofs.

use crate::reference::Node;
use cumulus_primitives_proof_size_hostfunction::storage_proof_size::storage_proof_size;
use fastrand::Rng;
use mbm_backends::substrate::Host;
use mbm_frame::Environment;
use mbm_simulator::state::{StateBuilder, StateVersion};
use sp_core::storage::{self, ChildInfo};
use sp_externalities::{Extensions, Externalities, ExternalitiesExt, MultiRemovalResults};

fn child(random: &mut Rng) -> ChildInfo {
    ChildInfo::new_default(&[random.u8(..3)])
}

// No key is a prefix of another: trie-db 0.32 can drop a live key when an absent prefix is removed.
fn key(random: &mut Rng) -> Vec<u8> {
    (0..3).map(|_| [0x00, 0x01, 0x10, 0x3a][random.usize(..4)]).collect()
}

fn value(random: &mut Rng) -> Vec<u8> {
    vec![random.u8(..12); [0, 1, 8, 32, 33, 90][random.usize(..6)]]
}

fn removal(it: MultiRemovalResults) -> String {
    format!("{:?}", it.deconstruct())
}

/// Makes one random call, and describes it and its answer.
fn operate(host: &mut dyn Externalities, random: &mut Rng, depth: &mut u32) -> String {
    let (child, key, value) = (&child(random), &key(random), value(random));
    let (prefix, limit) = (&key[..random.usize(1..3)], random.bool().then(|| random.u32(..4)));
    let cursor = random.bool().then_some(&key[..]);
    let operation = random.u8(..24);
    let answer = match operation {
        0 => format!("{:?}", host.storage(key)),
        1 => format!("{:?}", host.child_storage(child, key)),
        2 => format!("{:?}", host.storage_hash(key)),
        3 => format!("{:?}", host.child_storage_hash(child, key)),
        4 => format!("{:?}", (host.exists_storage(key), host.exists_child_storage(child, key))),
        5 => format!("{:?}", host.next_storage_key(cursor.unwrap_or(prefix))),
        6 => format!("{:?}", host.next_child_storage_key(child, cursor.unwrap_or(prefix))),
        7 => removal(host.clear_prefix(prefix, limit, cursor)),
        8 => removal(host.clear_child_prefix(child, prefix, limit, cursor)),
        9 => removal(host.kill_child_storage(child, limit, cursor)),
        10 => format!("{:?}", host.storage_root(storage::StateVersion::V1)),
        11 => format!("{:?}", host.child_storage_root(child, storage::StateVersion::V1)),
        12 | 13 => {
            *depth = depth.saturating_sub(1);
            let ended = if operation == 12 {
                host.storage_rollback_transaction()
            } else {
                host.storage_commit_transaction()
            };
            format!("{ended:?}")
        }
        _ => {
            match operation {
                14 | 15 => {
                    *depth += 1;
                    host.storage_start_transaction();
                }
                16 | 17 => host.storage_append(key.clone(), value),
                18 => host.set_storage(child.prefixed_storage_key().into_inner(), value),
                19..=21 => host.place_storage(key.clone(), (operation > 19).then_some(value)),
                _ => {
                    host.place_child_storage(child, key.clone(), (operation > 22).then_some(value))
                }
            }
            String::new()
        }
    };
    // While sp-state-machine 0.54 has a root cached, it misses appends and gives stale child roots.
    // A rollback drops that cache.
    host.storage_start_transaction();
    host.storage_rollback_transaction().unwrap();
    format!(
        "operation {operation} on {:?} {key:?} {prefix:?} {limit:?} {cursor:?}: {answer}",
        child.storage_key()
    )
}

fn block(seed: u64) -> Vec<String> {
    let (random, depth) = (&mut Rng::with_seed(seed), &mut 0);
    let mut call =
        || sp_externalities::with_externalities(|host| operate(host, random, depth)).unwrap();
    let answers =
        (0..seed % 30).map(|_| format!("{}, proof {}", call(), storage_proof_size())).collect();
    (0..*depth).for_each(|_| sp_io::storage::commit_transaction());
    answers
}

#[test]
fn answers_roots_and_proofs_are_those_of_sp_state_machine() {
    let mut compared_proofs = 0;
    for seed in 0..600 {
        let (random, mut theirs, mut ours) =
            (&mut Rng::with_seed(seed), storage::Storage::default(), StateBuilder::default());
        theirs.top.extend((0..random.usize(..60)).map(|_| (key(random), value(random))));
        for info in [child(random), child(random)] {
            let data = (0..random.usize(1..20)).map(|_| (key(random), value(random))).collect();
            theirs.children_default.insert(
                info.storage_key().into(),
                storage::StorageChild { data, child_info: info },
            );
        }
        theirs.top.iter().for_each(|(key, value)| ours.insert(key, value).unwrap());
        for (id, child) in &theirs.children_default {
            child
                .data
                .iter()
                .for_each(|(key, value)| ours.insert_in_child(id, key, value).unwrap());
        }
        // Half of the states start under version 0, and so become mixed.
        let mut node =
            Node((theirs, storage::StateVersion::try_from(seed as u8 % 2).unwrap()).into());
        let mut state = ours.build(StateVersion::from_number(seed as u8 % 2).unwrap()).unwrap();
        state.set_version(StateVersion::V1);
        for _ in 0..4 {
            let block_seed = random.u64(..);
            let (parent, (expected, root, recorder)) =
                (state.clone(), node.recorded_block(|| block(block_seed)));
            let proof_size = recorder.estimate_encoded_size() as u64;
            let mut session = state.session();
            let answers = Environment::new(Extensions::new())
                .run(&mut Host::new(&mut session, ""), || block(block_seed));
            for (answer, expectation) in answers.iter().zip(&expected) {
                assert_eq!(answer, expectation, "seed {seed}: {expected:#?}");
            }
            let commit = state.commit(session.finish());
            assert_eq!(
                (commit.root, commit.proof_size),
                (root.0, proof_size),
                "seed {seed}: {expected:#?}"
            );
            // A block that touches nothing has no proof to make compact.
            if let Ok(compact) = recorder
                .to_storage_proof()
                .into_compact_proof::<sp_core::Blake2Hasher>(parent.root().into())
            {
                assert_eq!(
                    mbm_simulator::state::compact_proof(&parent, &commit.touched),
                    compact.encoded_nodes,
                    "seed {seed}"
                );
                compared_proofs += 1;
            }
        }
    }
    assert!(compared_proofs > 2_000, "{compared_proofs}");
}

sp_externalities::decl_extension! {
    struct Oracle(u32);
}

#[test]
fn the_users_own_extensions_are_reachable() {
    let (state, mut extensions) =
        (StateBuilder::default().build(StateVersion::V1).unwrap(), Extensions::new());
    extensions.register(Oracle(7));
    let ask = || {
        sp_externalities::with_externalities(|mut host| {
            host.extension::<Oracle>().map(|oracle| oracle.0)
        })
    };
    assert_eq!(
        Environment::new(extensions).run(&mut Host::new(&mut state.session(), ""), ask),
        Some(Some(7))
    );
}
