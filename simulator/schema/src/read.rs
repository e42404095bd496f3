//! Reads a `Schema` from metadata as SCALE, hex or JSON, from a Wasm runtime, or from a state file.
//!
//! This file takes off the wrapping and decodes the metadata. `convert` then builds the `Schema`.

use crate::Schema;
use codec::{Compact, Decode, DecodeAll};
use frame_metadata::RuntimeMetadata;
use mbm_state::State;
use mbm_state::file::{self, Content, FileError, Found, Source};
use mbm_state::wasm::{CODE_KEY, WasmError};
use std::{fs::File, path::Path};

const MAGIC: &[u8] = b"meta";
/// Real metadata stays under 2 MiB. Decoded, it takes many times its size.
const MAX_METADATA_BYTES: usize = 8 << 20;
pub(crate) const VERSIONS: std::ops::RangeInclusive<u8> = 9..=16;

/// Why there is no [`Schema`]. Each message is a clause about "it", the input.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SchemaError {
    /// It is in none of the known wrappings.
    #[error("it is not metadata, a runtime, or a state file")]
    NotMetadata,
    /// It is metadata of this version.
    #[error("it is metadata of version {0}, and versions 9 to 16 can be read")]
    Version(u32),
    /// It starts as metadata does.
    #[error("its metadata is damaged or cut short")]
    Damaged(#[source] codec::Error),
    /// It is longer than any real metadata.
    #[error("its metadata has more than {MAX_METADATA_BYTES} bytes")]
    TooLarge,
    /// It cannot be read, or is a faulty state file.
    #[error(transparent)]
    File(#[from] FileError),
    /// It is a runtime, and this program cannot run one.
    #[error(
        "only running the runtime gives its metadata, and this program was built without the feature `wasm`"
    )]
    NoWasm,
    /// Its runtime gives no metadata.
    #[error(transparent)]
    Runtime(#[from] WasmError),
}

/// The members under which RPC replies and archives keep metadata.
#[derive(serde::Deserialize)]
struct Envelope {
    #[serde(alias = "result", alias = "metadataRaw")]
    metadata: String,
}

impl Schema {
    /// Reads a metadata file in any wrapping, a runtime, or a state file that holds one.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, SchemaError> {
        Self::with_any_state(path.as_ref()).map(|(schema, _)| schema)
    }

    /// Also returns the state, if the file is one.
    pub fn with_any_state(path: &Path) -> Result<(Self, Option<State>), SchemaError> {
        // As hex on short lines, metadata takes nearly three times its size.
        let (start, source) = Source::open(File::open(path).map_err(FileError::from)?)?
            .peek(3 * MAX_METADATA_BYTES as u64)?;
        // Metadata is tried first because, without its magic, it can start with the same byte as a snapshot.
        let refusal = match Self::from_bytes(&start) {
            Ok(schema) => return Ok((schema, None)),
            Err(refusal) if source.content() == Content::Other => return Err(refusal),
            Err(refusal) => refusal,
        };
        match file::find(source, None) {
            Ok(Found::Code(code, _)) => Ok((Self::from_code(&code)?, None)),
            Ok(Found::State(loaded)) => Ok((Self::from_state(&loaded.state)?, Some(loaded.state))),
            Err(FileError::NoGenesis) => Err(refusal),
            Err(error) => Err(error.into()),
        }
    }

    /// Asks the runtime in `state`.
    pub fn from_state(state: &State) -> Result<Self, SchemaError> {
        Self::from_code(state.get(CODE_KEY).unwrap_or_default())
    }

    /// Takes SCALE, or its hex: bare, quoted, or in a JSON-RPC reply or another JSON object.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, SchemaError> {
        // Log lines may follow the JSON.
        let envelope = serde_json::Deserializer::from_slice(bytes)
            .into_iter::<Envelope>()
            .next()
            .and_then(Result::ok);
        let text = envelope.as_ref().map_or(bytes, |it| it.metadata.as_bytes());
        Self::from_scale(file::from_hex(text).as_deref().unwrap_or(bytes))
    }

    /// Takes off an `Option` byte, a length and the magic, whichever are there.
    pub(crate) fn from_scale(bytes: &[u8]) -> Result<Self, SchemaError> {
        let in_option = bytes.strip_prefix(&[1]).and_then(without_length);
        let bytes = without_length(bytes).or(in_option).unwrap_or(bytes);
        // A wrong length prefix was not taken off above, so look for the magic behind it too.
        let magic_at = bytes.windows(MAGIC.len()).take(7).position(|window| window == MAGIC);
        let body = magic_at.map_or(bytes, |at| &bytes[at + MAGIC.len()..]);
        match body.first() {
            Some(version) if VERSIONS.contains(version) => {}
            Some(version) if magic_at.is_some() => {
                return Err(SchemaError::Version((*version).into()));
            }
            _ => return Err(SchemaError::NotMetadata),
        }
        if body.len() > MAX_METADATA_BYTES {
            return Err(SchemaError::TooLarge);
        }
        Self::convert(RuntimeMetadata::decode_all(&mut &*body).map_err(SchemaError::Damaged)?)
    }
}

fn without_length(mut bytes: &[u8]) -> Option<&[u8]> {
    let Compact(len) = Compact::<u32>::decode(&mut bytes).ok()?;
    (len as usize == bytes.len()).then_some(bytes)
}
