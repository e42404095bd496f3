//! Asks a runtime's code for its version and its metadata. Running it takes the feature `wasm`.

use crate::{Schema, SchemaError};
use mbm_state::WasmError;
use mbm_state::wasm::RuntimeVersion;

#[cfg(feature = "wasm")]
mod running {
    use super::*;
    use mbm_wasm::{Blob, Limits};

    pub use mbm_wasm::encoded_version;

    impl Schema {
        pub fn from_code(code: &[u8]) -> Result<Self, SchemaError> {
            Self::from_blob(&Blob::for_questions(code)?, Limits::default())
        }

        /// Takes the newest metadata that `blob` offers, and that can be read.
        pub fn from_blob(blob: &Blob, limits: Limits) -> Result<Self, SchemaError> {
            let mut schema = Err(SchemaError::NotMetadata);
            for metadata in blob.metadata((*crate::read::VERSIONS.end()).into(), limits) {
                schema = metadata.map_err(SchemaError::from).and_then(|it| Self::from_scale(&it));
                if schema.is_ok() {
                    break;
                }
            }
            let schema = schema?;
            let metadata_hash = schema.ask_for_metadata_hash(blob, limits).unwrap_or_default();
            Ok(Self { code_hash: Some(blob.code_hash()), metadata_hash, ..schema })
        }
    }
}

#[cfg(not(feature = "wasm"))]
mod running {
    use super::*;

    pub fn encoded_version(code: &[u8]) -> Result<Vec<u8>, WasmError> {
        mbm_state::wasm::Declared::in_code(code)?.version.ok_or(WasmError::Undeclared)
    }

    impl Schema {
        pub fn from_code(code: &[u8]) -> Result<Self, SchemaError> {
            mbm_state::wasm::unpack(code)?;
            Err(SchemaError::NoWasm)
        }
    }
}

/// What `code` says of itself.
pub fn version_of_code(code: &[u8]) -> Result<RuntimeVersion, WasmError> {
    RuntimeVersion::from_answer(&running::encoded_version(code)?)
}
