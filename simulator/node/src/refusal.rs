//! Why a request gets an error. Clients go by a real node's codes, and some by the start of its messages.

use jsonrpsee_server::types::ErrorObjectOwned;
use mbm_chain::Fault;
use mbm_state::Hash;
use mbm_state::database::DatabaseError;
use mbm_text::hex;

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("Method not found")]
    NoMethod,
    #[error("Invalid params: `{name}`: {cause}")]
    Argument { name: &'static str, cause: Fault },
    #[error("Response is too big")]
    TooBig,
    #[error("Server is busy: this connection has too many requests open")]
    Busy,
    #[error("count exceeds maximum value. value: {given}, max: {most}")]
    Count { given: usize, most: usize },
    #[error("Client error: UnknownBlock: Header was not found in the database: {}", hex(.0))]
    UnknownBlock(Hash),
    #[error("Client error: UnknownBlock: State already discarded for {}", hex(.0))]
    Pruned(Hash),
    #[error("Client error: Execution failed: the runtime {0}")]
    Runtime(Fault),
    #[error("Verification Error: the runtime {0}")]
    Unverifiable(Fault),
    #[error("Extrinsic has invalid format: it does not start with its own length")]
    Malformed,
    #[error("Invalid Transaction")]
    Invalid(String),
    #[error("Unknown Transaction Validity")]
    UnknownValidity(String),
    #[error("Transaction Already Imported")]
    AlreadyImported,
    #[error("Priority is too low: ({old} vs {new})")]
    LowPriority { old: u64, new: u64 },
    #[error("Immediately Dropped")]
    PoolFull,
    #[error("Maximum number of chainHead_follow has been reached")]
    TooManyFollows,
    #[error("Invalid block hash")]
    NotPinned,
    #[error("The `withRuntime` flag must be set")]
    NoRuntimeFlag,
    #[error("Wait-for-continue event not generated")]
    NotWaiting,
    #[error("Received duplicate hashes for the `chainHead_unpin` method")]
    RepeatedHash,
    #[error("the subscriber has fallen too far behind")]
    Lagging,
    #[error("no block was built: {0}")]
    Halted(Fault),
    #[error("the chain would not take the new runtime: {0}")]
    Undelivered(String),
    #[error("the database cannot be used: {0}")]
    Database(#[from] DatabaseError),
    #[error("the node has stopped")]
    Stopped,
}

impl Refusal {
    pub fn argument(name: &'static str, cause: impl Into<Fault>) -> Self {
        Self::Argument { name, cause: cause.into() }
    }

    pub fn code(&self) -> i32 {
        match self {
            Self::NoMethod => -32601,
            Self::Argument { .. } => -32602,
            Self::TooBig => -32008,
            Self::Busy | Self::Lagging => -32009,
            Self::Count { .. } => 4002,
            Self::UnknownBlock(_) | Self::Pruned(_) | Self::Runtime(_) => 4003,
            Self::Malformed => 1001,
            Self::Unverifiable(_) => 1002,
            Self::Invalid(_) => 1010,
            Self::UnknownValidity(_) => 1011,
            Self::AlreadyImported => 1013,
            Self::LowPriority { .. } => 1014,
            Self::PoolFull => 1016,
            Self::TooManyFollows => -32800,
            Self::NotPinned => -32801,
            Self::NoRuntimeFlag => -32802,
            Self::NotWaiting => -32803,
            Self::RepeatedHash => -32804,
            Self::Halted(_) | Self::Undelivered(_) | Self::Database(_) | Self::Stopped => -32603,
        }
    }

    /// What a node gives beside the message.
    pub(crate) fn detail(&self) -> Option<&str> {
        if let Self::Invalid(detail) | Self::UnknownValidity(detail) = self {
            Some(detail)
        } else {
            None
        }
    }
}

impl From<Refusal> for ErrorObjectOwned {
    fn from(refusal: Refusal) -> Self {
        Self::owned(refusal.code(), refusal.to_string(), refusal.detail())
    }
}
