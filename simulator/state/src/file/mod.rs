//! State files: raw chain specs, try-runtime snapshots, and lists of pairs.
//!
//! A file is recognised by its content, also when it is compressed or in an archive, and is read as a stream.
//!
//! ```
//! let spec = r#"{"genesis": {"raw": {"top": {"0x01": "0x02"}}}}"#;
//! let loaded = mbm_state::file::read(spec.as_bytes(), None)?;
//! assert_eq!(loaded.state.get(&[1]), Some(&[2][..]));
//! # Ok::<(), mbm_state::file::FileError>(())
//! ```

// To add a format: teach `source.rs` to recognise it as a `Content`, give it a variant of `Format`,
// write its reader beside `spec.rs` and `snapshot.rs`, and call that from `read`. Test it on a real
// file, in `tests/`. A JSON format is told apart in `spec.rs`, as all JSON goes there. In the simulator,
// `mbm-schema`'s `read.rs` and `mbm-backends`' `blob/file.rs` pick the contents that can hold a runtime, and `cli/inspect.rs`
// and `cli/error.rs` name the formats.
mod archive;
mod bag;
#[doc(hidden)]
pub mod blocks;
mod error;
mod export;
mod index;
mod json;
mod snapshot;
mod snapshot_writer;
mod source;
mod spec;
mod text;
mod zstd;

pub use crate::trie::codec::NodeError;
pub use error::{FileError, SnapshotError};
pub use export::write_spec;
#[doc(hidden)]
pub use export::{WholeFile, is_export, write_spec_holding_back};
#[doc(hidden)]
pub use index::load_indexed;
#[doc(hidden)]
pub use snapshot_writer::{SnapshotWriter, TrieWriter, write_snapshot};
#[doc(hidden)]
pub use source::{Content, Source};
#[doc(hidden)]
pub use text::from_hex;

pub(crate) use zstd::ZstdFrames;

use crate::wasm::{Declared, MAX_CODE_BYTES, WasmError};
use crate::{State, StateVersion};
use std::{fs::File, io::Read, path::Path};

/// The kinds of state file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, codec::Encode, codec::Decode)]
#[non_exhaustive]
pub enum Format {
    /// JSON, with `genesis.raw`.
    ChainSpec,
    /// try-runtime's snapshot, in this version of its format.
    Snapshot(u8),
    /// A JSON list of keys and values, as the RPC method `state_getPairs` gives.
    Pairs,
}

/// Where a state's version came from.
#[derive(Debug)]
#[non_exhaustive]
pub enum VersionSource {
    /// The caller.
    Given,
    /// The note that [`write_spec`] leaves in an export.
    Export,
    /// The runtime in the state.
    Runtime,
    /// Nothing, for this reason. A snapshot's own version is assumed, and otherwise 1.
    Assumed(WasmError),
}

/// A state, and what was learned while reading it.
#[non_exhaustive]
pub struct Loaded {
    /// The state.
    pub state: State,
    /// The kind of file.
    pub format: Format,
    /// Where its state version came from.
    pub version_source: VersionSource,
}

/// Reads the state file at `path`. A given `version` overrides what the file says.
pub fn load(path: impl AsRef<Path>, version: Option<StateVersion>) -> Result<Loaded, FileError> {
    read(File::open(path)?, version)
}

/// As [`load`], from any stream.
pub fn read(input: impl Read, version: Option<StateVersion>) -> Result<Loaded, FileError> {
    match find(Source::open(input)?, version)? {
        Found::State(loaded) => Ok(loaded),
        Found::Code(_, why_not) => Err(why_not),
    }
}

/// What a file holds.
#[doc(hidden)]
pub enum Found {
    /// A state.
    State(Loaded),
    /// Only a runtime, and what to tell a caller who needs a state.
    Code(Vec<u8>, FileError),
}

/// As [`read`], for a caller who can also use a runtime alone.
#[doc(hidden)]
pub fn find(source: Source, version: Option<StateVersion>) -> Result<Found, FileError> {
    match source.content() {
        Content::Json => spec::read(source, version),
        Content::Snapshot => snapshot::read(source, version).map(Found::State),
        Content::Wasm => {
            let mut code = Vec::new();
            source.take(MAX_CODE_BYTES + 1).read_to_end(&mut code)?;
            Ok(Found::Code(code, FileError::OnlyRuntime))
        }
        Content::Empty => Err(FileError::Empty),
        Content::Other => Err(FileError::Unrecognised),
    }
}

fn choose_version(
    given: Option<StateVersion>,
    code: Option<&[u8]>,
    fallback: StateVersion,
) -> (StateVersion, VersionSource) {
    if let Some(version) = given {
        return (version, VersionSource::Given);
    }
    match Declared::in_code(code.unwrap_or_default()).and_then(|it| it.state_version()) {
        Ok(version) => (version, VersionSource::Runtime),
        Err(reason) => (fallback, VersionSource::Assumed(reason)),
    }
}
