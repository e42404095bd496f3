//! Tells whether a node's executor, with its default settings, would compile a blob.
//!
//! Nodes turn off four Wasm features, three of which today's `wasm32-unknown-unknown` target uses.
//! mbm runs a blob with those three all the same, so that the rest of an upgrade can be rehearsed.

use crate::LoadError;
use wasmparser::{Validator, WasmFeatures};

/// Says which feature `code` uses that nodes turn off, if it uses one. The code must otherwise be valid.
pub fn newer_feature(code: &[u8]) -> Result<Option<String>, LoadError> {
    let on_a_node = WasmFeatures::WASM1
        | WasmFeatures::SIGN_EXTENSION
        | WasmFeatures::SATURATING_FLOAT_TO_INT
        | WasmFeatures::EXTENDED_CONST;
    let wasm = mbm_state::wasm::unpack(code)?;
    let refusal = Validator::new_with_features(on_a_node).validate_all(&wasm).err();
    Ok(refusal.map(|error| error.message().into()))
}
