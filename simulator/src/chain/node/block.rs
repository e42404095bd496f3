//! What the simulator keeps of each block, and the two descriptions of where an upgrade stands.
//!
//! `Position` is only what the engine's cursor says. `UpgradeState` adds what a policy has stored,
//! and is the `state` of the status document.

use crate::runtime::{Built, Refusal, Transactions};
use crate::schema::Schema;
use crate::text;
use codec::{Decode, Encode};
use mbm_migrations::Cursor;
use mbm_primitives::{Weight, decode_strict};
use mbm_state::Hash;

/// What the simulator keeps of a block.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Block {
    /// What the runtime reported.
    pub built: Built,
    /// The state root after it.
    pub state_root: Hash,
    /// Its measured proof in bytes, with what computing the root needed.
    pub proof_size: u64,
    /// What became of the pool.
    pub transactions: Transactions,
    /// Where it left the engine's cursor.
    pub position: Position,
    pub(crate) state: UpgradeState,
    /// Why transactions failed or were dropped, and how often.
    pub(crate) refusals: Vec<(Refusal, u32)>,
    /// Whether a migration wrote anything, or the cursor moved.
    pub(crate) made_progress: bool,
    /// The contexts that `--initial-ctx` handed to migrations in this block.
    pub(crate) contexts: super::Contexts,
    pub(crate) versions: Vec<VersionMove>,
    /// The pallets whose users must wait after it. It is left out of the public encoding, which is released.
    #[codec(skip)]
    pub(crate) locked_pallets: Vec<String>,
    /// The bytes of `System.Events`. A [`Schema`] decodes them.
    pub events: Vec<u8>,
}

/// A storage version that a block changed. `None` is one that does not decode.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct VersionMove {
    pub key: [u8; 32],
    pub from: Option<u16>,
    pub to: Option<u16>,
}

impl Block {
    /// A sentence on how the block exceeds `limit`, if it does.
    pub(crate) fn excess(&self, limit: Weight, schema: &Schema) -> Option<String> {
        let (declared, allowed) = (self.built.declared, || text::weight(limit));
        if self.proof_size > limit.proof_size {
            return Some(format!(
                "the block's measured proof is {}, and a block holds {}",
                text::bytes(self.proof_size),
                allowed()
            ));
        }
        // pallet-session declares a whole block for a rotation, whatever that costs, and chains take such blocks.
        let rest_fits = || declared.minus(limit).fits_in(limit) && self.starts_session(schema);
        (!declared.fits_in(limit) && !rest_fits()).then(|| {
            format!(
                "the block declares {}, and a block holds {}",
                text::weight(declared),
                allowed()
            )
        })
    }

    fn starts_session(&self, schema: &Schema) -> bool {
        schema.events(&self.events).iter().any(|event| event["name"] == "NewSession")
    }
}

/// What the engine's cursor says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub enum Position {
    /// There is no cursor.
    Idle,
    /// The migration at this position is running.
    Running(u32),
    /// The cursor is `Stuck`, or does not decode.
    Stuck,
}

impl Position {
    pub(crate) fn of(cursor: Option<&[u8]>) -> Self {
        match cursor.map(decode_strict) {
            None => Self::Idle,
            Some(Ok(Cursor::Active(cursor))) => Self::Running(cursor.index),
            Some(Ok(Cursor::Stuck) | Err(_)) => Self::Stuck,
        }
    }
}

/// What the chain's upgrade is doing. The runbook explains each of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, Encode, Decode)]
#[serde(rename_all = "snake_case")]
pub enum UpgradeState {
    Idle,
    Scheduled,
    Migrating,
    Suspended,
    Stuck,
    /// The upgrade failed safely, and unfinished migrations hold locks.
    Locked,
    RollingBack,
    Tidying,
}
