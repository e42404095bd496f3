//! mbm's size of a PoV, against what Polkadot SDK's own crates make of the same block.

use codec::{Decode, Encode};
use cumulus_primitives_core::ParachainBlockData;
use example_chain::{Block, Executive};
use mbm_chain::Run;
use mbm_frame::simulator::{Settings, Upgrades, state};
use sp_core::{Blake2Hasher, storage::StateVersion};
use sp_runtime::DigestItem;
use sp_state_machine::{Backend, Ext, InMemoryBackend, OverlayedChanges, TrieBackendBuilder};
use sp_trie::recorder::Recorder;

fn pov_len(parent: &state::State, mut block: Block) -> usize {
    let top = parent.top().iter().map(|it| (it.key.into(), it.value.into())).collect();
    let storage = sp_core::storage::Storage { top, ..Default::default() };
    let node = InMemoryBackend::<Blake2Hasher>::from((storage, StateVersion::V1));
    let (recorder, mut overlay) = (Recorder::default(), OverlayedChanges::default());
    let recording = TrieBackendBuilder::wrap(&node).with_recorder(recorder.clone()).build();
    let import = || Executive::execute_block(block.clone().into());
    sp_externalities::set_and_run_with_externalities(
        &mut Ext::new(&mut overlay, &recording, None),
        import,
    );
    let root = node.storage_root(std::iter::empty(), StateVersion::V1).0;
    let proof = recorder.to_storage_proof().into_compact_proof::<Blake2Hasher>(root).unwrap();

    block
        .header
        .digest
        .push(DigestItem::Seal(*b"aura", [sp_io::hashing::blake2_256(b"r"), root.0].concat()));
    let data = ParachainBlockData::new(vec![block], proof, None).encode();
    sp_maybe_compressed_blob::compress_weakly(&data, usize::MAX).unwrap().encoded_size()
}

#[test]
fn the_size_of_a_pov_is_within_two_percent_of_that_of_cumulus() {
    let (folder, blobs) =
        (tempfile::tempdir().unwrap(), concat!(env!("CARGO_MANIFEST_DIR"), "/blobs"));
    let (spec, mut write_spec) = (
        folder.path().join("chain.json"),
        std::process::Command::new(env!("CARGO_BIN_EXE_example-spec")),
    );
    assert!(write_spec.arg(format!("{blobs}/old.wasm")).arg(&spec).status().unwrap().success());
    let upgrades = Upgrades::from_wasm(format!("{blobs}/next.wasm")).unwrap();
    let mut run = Run::new(
        upgrades.get("next").unwrap(),
        state::file::load(spec, None).unwrap().state,
        Settings::new(5, 0),
    );

    let mut compared = Vec::new();
    while !run.is_over() {
        // The first block, one in mid-migration, and the one that lets users in.
        run.producer.next.wants_candidate =
            [0, 5].contains(&run.blocks().len()) || run.outcome().is_some();
        let (parent, block) = (run.state().clone(), run.advance(None).unwrap());
        if let Ok(validation) = block.runtime.validate(&block.outcome) {
            let expected =
                pov_len(&parent, Block::decode(&mut &block.outcome.encoded.encode()[..]).unwrap());
            compared.push((validation.pov_bytes, expected as u64));
        }
    }
    println!("mbm's sizes, and Cumulus': {compared:?}");
    assert!(
        compared.len() == 3
            && compared.iter().all(|(own, other)| own.abs_diff(*other) * 50 <= *other)
    );
}
