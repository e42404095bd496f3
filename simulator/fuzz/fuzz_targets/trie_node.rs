//! The input is a snapshot's root node. It gets its true hash, so that it reaches the decoder.
#![no_main]

use codec::{Compact, Encode};

libfuzzer_sys::fuzz_target!(|node: &[u8]| {
    let root = mbm_primitives::hashing::blake2_256(node);
    let snapshot = (Compact(4u8), 1u8, vec![(&root[..], node, 1i32)], root).encode();
    if let Ok(loaded) = mbm_simulator::state::file::read(&snapshot[..], None) {
        assert_eq!(loaded.state.root(), root);
    }
});
