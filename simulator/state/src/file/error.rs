//! The errors of reading a state file, with one variant for each way in which it can be wrong.
//!
//! All readers in `file` return `FileError`. A reader that implements `io::Read` wraps it in an
//! `io::Error`, and the `From` implementation here unwraps it again.

use super::NodeError;
use crate::{BuildError, Hash};
use mbm_primitives::Hex;
use std::io;

/// Why a file gives no state. Each message is a clause about "it", the file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FileError {
    /// It cannot be opened or read.
    #[error("{0}")]
    Io(io::Error),
    /// It has no content.
    #[error("it is empty")]
    Empty,
    /// It is of no known kind.
    #[error("it is neither a chain spec nor a try-runtime snapshot of version 2, 3 or 4")]
    Unrecognised,
    /// Git LFS left it in the place of the real file.
    #[error("it is a Git LFS pointer, and not the file itself")]
    LfsPointer,
    /// It is HTML.
    #[error("it is a web page (HTML), and not the file itself")]
    WebPage,
    /// It is text with a zero beside each letter.
    #[error("it has zero bytes in its text, as UTF-16 with no byte-order mark does")]
    ZeroBytes,
    /// It is a node's reply to a call that failed.
    #[error("it is a node's error reply, which says {message:?}")]
    RpcError {
        /// What the node said.
        message: String,
    },
    /// It is a runtime, where a state is needed.
    #[error("it is a runtime, and has no state")]
    OnlyRuntime,
    /// It starts as the hex of a runtime, and does not go on so.
    #[error("it starts as the hex of a runtime, and is not all hex ({0})")]
    BadRuntimeHex(const_hex::FromHexError),
    /// It is an archive with nothing that can be used.
    #[error("it is an archive with no state, runtime or metadata in it")]
    NoneUsable,
    /// It is an archive with more than one file that could be meant.
    #[error("it is an archive with more than one usable file, such as {:?} and {:?}", names[0], names[1])]
    SeveralUsable {
        /// The first two.
        names: [String; 2],
    },
    /// It is an archive with too many files to look through.
    #[error("it is an archive of more than {limit} files")]
    ManyMembers {
        /// The most that is allowed.
        limit: usize,
    },
    /// It ends early.
    #[error("it is cut short")]
    Truncated,
    /// Its compressed data is damaged.
    #[error("its compressed data is damaged ({0})")]
    Compression(io::Error),
    /// The file expands far more than real state does when it is unpacked, as a decompression bomb
    /// would.
    #[error("it expands to more than {ratio} times its size")]
    Bomb {
        /// The most that is allowed.
        ratio: u64,
    },
    /// One JSON token is longer than the hex of the longest value.
    #[error("it has a JSON value of more than {limit} bytes")]
    TokenTooLong {
        /// The most that is allowed.
        limit: u64,
    },
    /// It is not JSON, or a member is not of the kind that chain specs have.
    #[error("it is not a valid chain spec ({0})")]
    Json(serde_json::Error),
    /// It is JSON with no `genesis`.
    #[error("it is JSON, but has no `genesis` member")]
    NoGenesis,
    /// It is a light client's spec.
    #[error("it is a light chain spec, with a state root but no state")]
    LightSpec,
    /// Its genesis is configuration that only the runtime can turn into state.
    #[error("it is a chain spec with no raw state")]
    NotRaw,
    /// A key or a value is not hex.
    #[error("{text:?} on line {line} is not hex ({cause})")]
    BadHex {
        /// The start of the text that is not hex.
        text: String,
        /// Its line, from 1.
        line: usize,
        /// What is wrong with it.
        cause: const_hex::FromHexError,
    },
    /// Its entries do not make a state.
    #[error(transparent)]
    Build(#[from] BuildError),
    /// It is a damaged snapshot.
    #[error("it is a damaged snapshot: {0}")]
    Snapshot(#[from] SnapshotError),
}

/// What is wrong with a snapshot.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SnapshotError {
    /// The state version is neither 0 nor 1.
    #[error("its state version is {0}")]
    StateVersion(u8),
    /// A length prefix is not a compact integer, or is out of range.
    #[error("a length prefix is out of range")]
    Length,
    /// The trie needs bytes that are absent, or do not have their hash.
    #[error("the trie node or value {} is missing or altered", Hex(.0))]
    Missing(Hash),
    /// A node does not decode.
    #[error("a trie node is not valid, as {0}")]
    Node(#[from] NodeError),
    /// The way to a value is not a whole number of bytes, or is longer than any key.
    #[error("the trie has a path of {nibbles} half-bytes, which no key can have")]
    Path {
        /// The path's length.
        nibbles: usize,
    },
    /// A child trie's root is not a hash.
    #[error("the root of the child trie {} is not a hash", Hex(.0))]
    ChildRoot(Vec<u8>),
    /// The note at its end, which says whether it is whole, does not decode.
    #[error("the marks at its end do not decode")]
    Marks,
    /// The nodes are not those that Substrate would make of the entries.
    #[error("its entries give the root {}, and it states {}", Hex(.actual), Hex(.stated))]
    WrongRoot {
        /// The root that it states.
        stated: Hash,
        /// The root of its entries.
        actual: Hash,
    },
}

impl From<io::Error> for FileError {
    // The readers under a parser can only hand their errors up inside an `io::Error`.
    fn from(error: io::Error) -> Self {
        match error.downcast::<Self>() {
            Ok(own) => own,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Self::Truncated,
            Err(error) => Self::Io(error),
        }
    }
}

impl FileError {
    /// What to do, if the file is not the one that was wanted, whichever kind that was.
    #[doc(hidden)]
    pub fn advice(&self) -> Option<&'static str> {
        Some(match self {
            Self::LfsPointer => "run `git lfs pull` in its repository",
            Self::ZeroBytes => "save it as UTF-8",
            Self::WebPage => {
                "download it again from the raw link, and not from the page that shows it"
            }
            Self::RpcError { .. } => {
                "give mbm the node's URL, as it needs only the calls that public nodes allow"
            }
            Self::SeveralUsable { .. } | Self::ManyMembers { .. } => {
                "unpack it, and give the file that you mean"
            }
            _ => return None,
        })
    }
}
