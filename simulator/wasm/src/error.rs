//! Why a blob cannot be loaded, and why a call of it did not return.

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
    #[error("ran for more than {} seconds, and was taken to loop for ever", .0.as_secs_f32())]
    TooSlow(Duration),
    /// Its heap would have grown past this many bytes.
    #[error("ran out of memory, of which a node gives it {} MiB", .0 >> 20)]
    OutOfMemory(u64),
    /// It asked for one block of this many bytes.
    #[error("ran out of memory: it asked for {0} bytes at once, and a node gives at most 32 MiB")]
    HugeAllocation(u32),
    /// It passed more than this many bytes to storage functions.
    #[error("passed more than {} MiB to storage in one call", .0 >> 20)]
    TooMuchStorage(u64),
    /// It called an import that mbm does not have.
    #[error("called the host function `{0}`, which mbm does not provide")]
    UnknownImport(String),
    /// It broke a rule of the host interface.
    #[error("misused the host: {0}")]
    Misuse(&'static str),
    /// The storage refused an access.
    #[error("made a storage access that is refused: {0}")]
    Storage(#[from] mbm_primitives::Error),
    /// The blob does not have that function.
    #[error("has no such function")]
    NoFunction,
}
