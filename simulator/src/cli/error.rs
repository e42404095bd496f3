//! Every reason why a command cannot do its job. `cli::main` prints it, and exits with status 2.

use super::destination::DestinationError;
use mbm_chain::records::CorruptRecord;
use mbm_chain::{ContextError, Fault, Inconclusive};
use mbm_check::QueryError;
use mbm_schema::SchemaError;
use mbm_state::Location;
use mbm_state::database::DatabaseError;
use mbm_state::file::FileError;
use std::io::{self, ErrorKind};
use std::path::PathBuf;

/// Why a command cannot do its job. Each message is one sentence that ends with what to do.
#[derive(Debug, thiserror::Error)]
pub enum CliError {
    #[error("cannot use the state file {path}: {cause}; {}", file_advice(.cause))]
    State { path: PathBuf, cause: FileError },
    #[error(
        "cannot take metadata from {from}: {cause}; {}", metadata_advice(.cause)
    )]
    Metadata { from: Location, cause: SchemaError },
    #[error("cannot use the database {path}: {cause}; {}", database_advice(.cause))]
    Database { path: PathBuf, cause: DatabaseError },
    #[error(
        "{0} is a folder that holds no database; give a state file, or the folder of an earlier `run --db`"
    )]
    NoDatabase(PathBuf),
    #[error(
        "the database {path} was started with {stored}, not {given}; leave that argument out to resume, or give --db a new folder"
    )]
    Contradiction { path: PathBuf, stored: String, given: String },
    #[error(transparent)]
    UnknownUpgrade(#[from] crate::UnknownUpgrade),
    #[error("{name} is neither a file nor a linked release; {}", suggestion(.nearest, "check the path"))]
    UnknownSide { name: String, nearest: Option<String> },
    #[error("--only and --skip leave no check to run; drop one of them")]
    NoChecks,
    #[error("--require names `{0}`, which --only or --skip leaves out; drop one of them")]
    RequiredAndLeftOut(&'static str),
    #[error("{0}; repair that entry, or take the state from another block")]
    Corrupt(#[from] CorruptRecord),
    #[error("the chain has no upgrades; add one to it")]
    NoUpgrades,
    #[error("the upgrade `{name}` is unfit to ship: {cause}; correct the release")]
    Unfit { name: String, cause: Fault },
    #[error("cannot enact the upgrade `{name}` on this state: {cause}")]
    Enact { name: String, cause: Fault },
    #[error("cannot make up a state: {0}; give --state FILE")]
    Sample(Fault),
    #[error("`{0}` does not name a storage item; write it as PALLET.ITEM, such as System.Account")]
    NotAnItem(String),
    #[error("the state has nothing under {name}; {}", suggestion(.nearest, "`mbm inspect` lists what it has"))]
    UnknownItem { name: String, nearest: Option<String> },
    #[error(transparent)]
    Destination(#[from] DestinationError),
    #[error(
        "there is no runtime to check; give --runtime FILE, or name one of the demo's upgrades with --upgrade"
    )]
    NoRuntime,
    #[error("{0}")]
    Inconclusive(#[from] Inconclusive),
    #[error("there is no cache folder; set HOME or XDG_CACHE_HOME")]
    NoCache,
    #[error("cannot remove {path}: {cause}; check who owns it")]
    Clear { path: PathBuf, cause: io::Error },
    #[error("cannot write to standard output: {0}")]
    Stdout(io::Error),
    #[error(transparent)]
    Blob(#[from] mbm_backends::blob::BlobError),
    #[error(
        "--runtime needs the chain's state; give --state with a file or a URL, and neither --accounts nor --upgrade"
    )]
    RuntimeNeedsState,

    #[error(transparent)]
    Remote(#[from] super::remote::RemoteError),
    #[error(transparent)]
    NeedsUrl(#[from] super::remote::NeedsUrl),
    #[error(
        "cannot replay {path}: {cause}; give blocks that follow the state, as `mbm snapshot --replay N` writes them"
    )]
    Blocks { path: PathBuf, cause: mbm_state::file::blocks::BlocksError },
    #[error("{0}; if the blocks and the state are the chain's own, then this is a fault of mbm's")]
    Unmatched(#[from] mbm_chain::Unmatched),
    #[error("{0}; use another node, or leave --replay out")]
    NoBlocks(String),
    #[error("blocks cannot be replayed on a part of a state; leave --pallet or --replay out")]
    PartialReplay,
    #[error("--replay needs --runtime, since only a Wasm runtime executes real blocks")]
    ReplayNeedsRuntime,
    #[error("the blocks give their roots, and cannot be compared: {0}; `mbm check` says more")]
    NotCompared(String),
    #[error("`diff` needs two sides, as in `mbm diff old.wasm new.wasm`")]
    OneSide,
    #[error("no state is given; give a file, or a node's URL")]
    NoState,
    #[error(
        "`snapshot` needs a node's URL and then a file, as in `mbm snapshot wss://rpc.example.org chain.snap`"
    )]
    SnapshotUsage,
    #[error(transparent)]
    Query(#[from] QueryError),
    #[error(transparent)]
    Import(#[from] super::import::ImportError),
    #[error(transparent)]
    Proposal(#[from] super::proposal::ProposalError),
    #[error(transparent)]
    Serve(#[from] super::server::ServeError),
    #[cfg(feature = "serve")]
    #[error(transparent)]
    Node(#[from] mbm_node::NodeError),
    #[cfg(feature = "serve")]
    #[error("cannot fork this state: {0}")]
    Fork(Fault),
    #[error(transparent)]
    Context(#[from] ContextError),
    #[error(transparent)]
    Storage(#[from] mbm_primitives::Error),
}

fn suggestion(nearest: &Option<String>, otherwise: &str) -> String {
    nearest.as_ref().map_or_else(|| otherwise.into(), |name| format!("did you mean {name}?"))
}

fn metadata_advice(error: &SchemaError) -> &'static str {
    let of_file = if let SchemaError::File(error) = error { error.advice() } else { None };
    of_file.unwrap_or("give the reply of `state_getMetadata`, or the runtime's .wasm file")
}

fn file_advice(error: &FileError) -> &'static str {
    match error {
        _ if let Some(advice) = error.advice() => advice,
        FileError::Io(error) if error.kind() == ErrorKind::IsADirectory => {
            "give a file, or resume a database with --db"
        }
        FileError::Io(_) => "check the path",
        FileError::Truncated | FileError::Compression(_) | FileError::Snapshot(_) => {
            "download or export it again"
        }
        FileError::NotRaw => {
            "make it raw with `chain-spec-builder convert-to-raw`, or the node's `build-spec --raw`"
        }
        FileError::LightSpec => "give the full spec, or a snapshot from `mbm snapshot`",
        FileError::BadHex { .. } | FileError::Json(_) | FileError::Build(_) => {
            "correct it, or export it again"
        }
        FileError::OnlyRuntime => {
            "give it as --runtime, and a snapshot or a raw chain spec as the state"
        }
        FileError::Bomb { .. } => "if you trust it, give it uncompressed, as a raw chain spec",
        _ => "give a raw chain spec, or a snapshot from `mbm snapshot`",
    }
}

fn database_advice(error: &DatabaseError) -> &'static str {
    match error {
        DatabaseError::InUse => "wait for that process to end, or use another folder",
        DatabaseError::NewerFormat(_) => "use a newer mbm",
        DatabaseError::DiskFull => {
            "free some space and run the same command, which resumes from the last whole block"
        }
        DatabaseError::Io(_) | DatabaseError::Closed => {
            "check the folder and run the same command again"
        }
        DatabaseError::NotAFolder | DatabaseError::Exists | DatabaseError::OtherCommand(_) => {
            "give another path"
        }
        _ => "restore it from a copy, or start again in a new folder",
    }
}
