//! What came of taking a runtime onto a chain: by which way, and what stood against it.

use crate::{Misfit, Writes};
use mbm_primitives::BlockNumber;
use mbm_state::Hash;
use mbm_text::{hex, number};
use serde::Serialize;
use std::collections::BTreeMap;

/// How long mbm waits for a call that a proposal has scheduled.
pub const MAX_SCHEDULED_BLOCKS: u32 = 1_200;

#[derive(Clone, Default)]
pub struct Enactment {
    /// What the release's first block must write before anything else.
    pub writes: Writes,
    pub objections: Vec<Objection>,
    /// How root's call reached the chain, if one did.
    pub way: Option<Way>,
    /// What mbm did in the chain's place.
    pub shortcuts: Vec<Shortcut>,
    /// The blocks of the old code that had a part in it.
    pub stages: BTreeMap<BlockNumber, Stage>,
    pub proposal: Option<Proposal>,
}

/// What one block needs in order to bring new code, with no call by governance.
#[derive(Clone, Default)]
pub struct Delivery {
    pub writes: Writes,
    pub transaction: Option<Vec<u8>>,
}

/// A way for a call to be made as root.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Way {
    Sudo,
    /// As when a referendum has passed.
    Scheduler,
    RelayChain,
}

impl Way {
    pub const ALL: [Self; 3] = [Self::Sudo, Self::Scheduler, Self::RelayChain];
}

impl std::fmt::Display for Way {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Sudo => "`Sudo.sudo`",
            Self::Scheduler => "the Scheduler",
            Self::RelayChain => "a message from the relay chain",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// It shows that the old code runs on the state.
    Ordinary,
    RootCall,
    Apply,
    GoAhead,
}

/// A part of the way that was not rehearsed. Each message is a clause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Shortcut {
    #[error(
        "mbm wrote the authorization itself, as neither Sudo, the Scheduler nor the relay chain could make the call"
    )]
    Authorization,
    #[error("mbm wrote `:code` itself, as the state has no runtime")]
    NoOldCode,
    #[error(
        "mbm wrote `:code` itself, as the old runtime has no `authorize_upgrade` that mbm can call"
    )]
    NoCall,
    #[error(
        "mbm wrote `:code` itself, as the old runtime does not take the relay chain's go-ahead"
    )]
    NoGoAhead,
    #[error("mbm wrote `:code` itself, as the chain would not take the code")]
    Refused,
}

/// A reason for which a chain, or its nodes, would refuse a runtime.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Objection {
    #[error("the chain runs `{old}`, and would refuse code whose `spec_name` is `{new}`")]
    OtherName { old: String, new: String },
    #[error("the chain is at `spec_version` {old}, and would refuse code with {new}")]
    VersionNotRaised { old: u32, new: u32 },
    #[error("{bound} {} bytes, and this code has {}", number(*.limit), number(*.len))]
    TooLarge { bound: SizeBound, len: u64, limit: u64 },
    #[error("a node with default settings could not compile this code, and would say: {0}")]
    NewerWasm(String),
    #[error(transparent)]
    Loading(Misfit),
    #[error("the chain would not take the code: {0}")]
    Refused(String),
}

#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum SizeBound {
    #[error("a block holds at most")]
    Block,
    #[error("the relay chain allows code of at most")]
    Relay,
    #[error("validators unpack code to at most")]
    Unpacked,
}

/// The call that voters are asked to approve, and what it did.
#[derive(Clone, Debug)]
pub struct Proposal {
    /// As `Pallet.call`.
    pub name: String,
    /// Each argument's path and text.
    pub arguments: Vec<(String, String)>,
    pub hash: Hash,
    pub len: usize,
    pub faults: Vec<ProposalFault>,
    /// The first entries that it changed, beside those of the upgrade itself.
    pub changes: Vec<ProposedChange>,
    pub changed_entries: u64,
    /// The calls that it has scheduled, as the Scheduler's events name them.
    pub tasks: Vec<serde_json::Value>,
}

#[derive(Clone, Debug, Serialize)]
pub struct ProposedChange {
    pub key: String,
    /// Each field that differs, as `field: before -> after`.
    pub fields: Vec<String>,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum ProposalFault {
    #[error("a call in the proposal failed: {0}")]
    CallFailed(String),
    #[error("the proposal leads to the code with the hash {}, and this runtime's is {}", hex(.found), hex(.expected))]
    OtherCode { found: Hash, expected: Hash },
    #[error("the proposal neither sets nor authorizes any code")]
    NoCode,
    #[error(
        "the proposal writes the code without telling the relay chain, whose validators would go on with the old code"
    )]
    BypassesRelay,
    #[error("the code cannot be applied as the proposal authorizes it: {0}")]
    NotApplied(String),
}

/// Whether a chain could be upgraded once more.
#[derive(Clone, Debug)]
pub enum Followup {
    Possible,
    /// The way that worked before is gone, and this one works.
    OnlyBy(Way),
    /// With the cause.
    Impossible(String),
    /// The runtime has no call with which mbm could try.
    Unknown,
}
