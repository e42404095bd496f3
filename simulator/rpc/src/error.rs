//! Why a state could not be fetched. Each message names the cause, and the node if one is at fault.

use mbm_primitives::Hex;
use mbm_state::Hash;
use std::io;
use std::path::PathBuf;

/// Why a node is of no more use. Each message is a clause about "it", the node.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "each has its message")]
pub enum NodeFault {
    #[error("it cannot be reached ({0})")]
    Unreachable(String),
    #[error("its TLS certificate is not trusted ({0})")]
    Certificate(String),
    #[error("the TLS handshake with it fails ({0})")]
    Tls(String),
    #[error("it denies access, with HTTP status {0}")]
    Denied(u16),
    #[error("it does not answer as a Polkadot SDK node does ({0})")]
    NotANode(String),
    #[error("it lacks the method `{0}`")]
    NoMethod(&'static str),
    #[error("it keeps refusing requests for being too many")]
    Throttled,
    #[error("it asks for a wait of {seconds} seconds before the next request")]
    LongWait { seconds: u64 },
    #[error("it keeps refusing `{method}` ({message})")]
    Refused { method: &'static str, message: String },
    #[error("it does not know the block {}", Hex(.0))]
    UnknownBlock(Hash),
    #[error("it has pruned the state of that block ({0})")]
    Pruned(String),
    #[error("its pages of keys do not advance: after {} it lists {}", Hex(.after), Hex(.listed))]
    PageStandsStill { after: Vec<u8>, listed: Vec<u8> },
    #[error("it lists the key {}, which is too long or lacks the prefix asked for", Hex(.0))]
    StrayKey(Vec<u8>),
    #[error("it lists the key {}, and then gives no value for it", Hex(.0))]
    NoValue(Vec<u8>),
    #[error("the value of the key {} does not fit in one reply", Hex(.0))]
    ValueTooLarge(Vec<u8>),
    #[error("it gave a wrong value for the key {}, as a read proof shows", Hex(.0))]
    WrongValue(Vec<u8>),
    #[error("it gave the key {}, which a read proof shows that the block does not have", Hex(.0))]
    InventedKey(Vec<u8>),
    #[error("it left out a key that starts with {}, as a read proof shows", Hex(.0))]
    MissingKey(Vec<u8>),
    #[error("its header of the block {} does not have that hash", Hex(.0))]
    WrongHeader(Hash),
    #[error("its block {0} does not have its hash, or its extrinsics root")]
    WrongBlock(u64),
    #[error("its header of block {0} has no state root, so nothing can be verified")]
    NoRoot(u64),
    #[error(
        "its entries do not give the block's state root, so a key is missing or a value is wrong, and it has no valid read proofs to tell which"
    )]
    WrongRoot,
}

/// Why there is no snapshot.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each has its message")]
pub enum FetchError {
    /// `node` has no credential in it.
    #[error("cannot fetch from {node}: {fault}")]
    Node { node: String, fault: NodeFault },
    #[error("cannot go on with the download of block {number} in {path}: {cause}")]
    Expired { path: PathBuf, number: u64, cause: Box<Self> },
    #[error("the chain has no keys under a pallet named `{0}`")]
    EmptyPallet(String),
    #[error("the chain has no runtime under `:code`")]
    NoCode,
    #[error("cannot write {path}: {cause}")]
    Disk { path: PathBuf, cause: io::Error },
    #[error("another process is downloading into {0}")]
    InUse(PathBuf),
    #[error("{0} is in the way: it is not a download that this version of mbm can go on with")]
    NotADownload(PathBuf),
    #[error("{path} is an unfinished download of another {differs}")]
    OtherDownload { path: PathBuf, differs: &'static str },
    #[error("the download was interrupted")]
    Interrupted,
    #[error("no node was given")]
    NoNode,
    #[error("cannot start the network client: {0}")]
    Start(io::Error),
}

impl FetchError {
    /// What a node did wrong, if one did.
    pub fn fault(&self) -> Option<&NodeFault> {
        match self {
            Self::Node { fault, .. } => Some(fault),
            _ => None,
        }
    }

    pub(crate) fn disk(path: &std::path::Path) -> impl Fn(io::Error) -> Self {
        |cause| Self::Disk { path: path.into(), cause }
    }
}

impl NodeFault {
    /// Whether the node may well serve another block.
    pub fn is_about_the_block(&self) -> bool {
        matches!(self, Self::Pruned(_) | Self::UnknownBlock(_))
    }

    /// Whether the node's entries are not the block's. Nothing that it gave is then worth keeping.
    pub fn spoils_download(&self) -> bool {
        matches!(
            self,
            Self::WrongValue(_) | Self::InventedKey(_) | Self::MissingKey(_) | Self::WrongRoot
        )
    }
}
