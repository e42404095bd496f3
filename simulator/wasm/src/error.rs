//! Why a blob cannot be loaded, and why a call of it did not return.

use mbm_primitives::ErrorKind;
use std::time::Duration;

/// Why some bytes cannot be run. Each message is a clause about "it", the runtime.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// It is empty, too large, or badly compressed.
    #[error(transparent)]
    Unpack(#[from] mbm_state::WasmError),
    /// Its sections are not those of a Wasm module.
    #[error("it is not a whole Wasm module")]
    Malformed,
    /// It does not validate, or imports something that no node provides.
    #[error("it is not valid Wasm for a node: {0:#}")]
    Invalid(wasmtime::Error),
    /// It lacks the named export.
    #[error("it does not export `{0}`, so it is not a Polkadot SDK runtime")]
    NoExport(&'static str),
}

/// A call that did not return.
#[derive(Debug, thiserror::Error)]
#[error("{stop} (in `{function}`)")]
pub struct CallError {
    /// The function of the runtime API.
    pub function: String,
    /// What ended it.
    pub stop: Stop,
    /// The errors that it had logged, apart from a panic's message.
    pub logged: Vec<String>,
}

/// What ended a call. Each message is a predicate, whose subject is the code that was running.
#[derive(Debug, thiserror::Error)]
pub enum Stop {
    /// The runtime panicked. This is the last error that it logged.
    #[error("panicked: {0}")]
    Panic(String),
    /// The Wasm machine stopped it, as for a stack overflow.
    #[error("trapped: {0}")]
    Trap(String),
    /// It ran past [`Limits::time`](crate::Limits::time).
    #[error("used more than {} seconds of CPU time, and did not end", .0.as_secs_f32())]
    TooSlow(Duration),
    /// Its heap would have grown past this many bytes.
    #[error("ran out of memory, of which a node gives it {} MiB", .0 >> 20)]
    OutOfMemory(u64),
    /// It asked for one block of this many bytes.
    #[error("ran out of memory: it asked for {0} bytes at once, and a node gives at most 32 MiB")]
    HugeAllocation(u32),
    /// It called an import that fails on a node too, within a block.
    #[error("called the host function `{0}`, which no node offers to a block")]
    ForbiddenImport(String),
    /// It called an import that a validator lacks.
    #[error("called the host function `{0}`, which no validator has")]
    NotOnValidators(String),
    /// Its calls held more than this many values, which a validator counts.
    #[error("nested its calls too deeply for a validator's stack of {0} values")]
    TooDeep(u32),
    /// A node might have gone on, so this says nothing about the runtime.
    #[error(transparent)]
    Unsupported(#[from] Unsupported),
    /// It broke a rule of the host interface.
    #[error("misused the host: {0}")]
    Misuse(&'static str),
    /// The storage refused an access.
    #[error("made a storage access that is refused: {0}")]
    Storage(mbm_primitives::Error),
    /// The blob does not have that function.
    #[error("has no such function")]
    NoFunction,
}

/// Something that mbm cannot do, and a node can. Each message is a predicate, as those of [`Stop`].
#[derive(Clone, Debug, thiserror::Error)]
pub enum Unsupported {
    /// It called an import that mbm does not have.
    #[error("called the host function `{0}`, which mbm does not provide")]
    Import(String),
    /// It passed more than this many bytes to storage functions.
    #[error("passed more than {} MiB to storage in one call, which is mbm's limit", .0 >> 20)]
    StorageBytes(u64),
    /// It reached more than this many child tries.
    #[error("used more than {0} child tries in one call, which is mbm's limit")]
    ChildTries(usize),
    /// It opened more than this many storage transactions.
    #[error("nested more than {0} storage transactions, which is mbm's limit")]
    Nesting(u32),
    /// It wrote under a key of more than this many bytes.
    #[error("wrote a key of more than {0} bytes, which is mbm's limit")]
    KeyLength(usize),
}

impl From<mbm_primitives::Error> for Stop {
    fn from(error: mbm_primitives::Error) -> Self {
        match error.kind() {
            ErrorKind::KeyTooLong { limit, .. } => Unsupported::KeyLength(*limit).into(),
            _ => Self::Storage(error),
        }
    }
}

impl Stop {
    /// Keeps the making of the error out of the host's hot paths.
    #[cold]
    pub(crate) fn misuse(what: &'static str) -> Self {
        Self::Misuse(what)
    }
}
