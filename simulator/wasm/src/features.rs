//! Tells whether a node's executor, with its default settings, would compile a blob.
//!
//! Nodes read a module with parity-wasm, which knows the first version of Wasm and sign extension. Today's
//! `wasm32-unknown-unknown` target uses more. mbm runs such a blob all the same, so that the rest of an
//! upgrade can be rehearsed.

use wasmparser::{Validator, WasmFeatures};

/// Says which feature the plain `wasm` uses that nodes turn off, if it uses one. It must otherwise be valid.
pub fn newer_feature(wasm: &[u8]) -> Option<String> {
    let on_a_node = WasmFeatures::WASM1 | WasmFeatures::SIGN_EXTENSION;
    let refusal = Validator::new_with_features(on_a_node).validate_all(wasm).err();
    refusal.map(|error| error.message().into())
}
