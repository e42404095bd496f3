use crate::runtime::{Built, Refusal};
use crate::status::Stage;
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
    /// Where it left the upgrade.
    pub position: Position,
    pub(crate) stage: Stage,
    /// Why transactions failed or were dropped, and how often.
    pub(crate) refusals: Vec<(Refusal, u32)>,
    /// Whether a migration wrote anything, or the cursor moved.
    pub(crate) made_progress: bool,
    /// The contexts that were handed over in it.
    pub(crate) contexts: super::Contexts,
    pub(crate) versions: Vec<VersionMove>,
    /// The bytes of `System.Events`. A [`Schema`](crate::schema::Schema) decodes them.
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
    /// What is wrong with it, if it is over `limit`.
    pub(crate) fn excess(&self, limit: Weight) -> Option<String> {
        let (declared, allowed) = (self.built.declared, || text::weight(limit));
        if self.proof_size > limit.proof_size {
            return Some(format!(
                "the block's measured proof is {}, and a block holds {}",
                text::bytes(self.proof_size),
                allowed()
            ));
        }
        (!declared.fits_in(limit)).then(|| {
            format!(
                "the block declares {}, and a block holds {}",
                text::weight(declared),
                allowed()
            )
        })
    }
}

/// A block's figures on transactions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode, serde::Serialize)]
#[non_exhaustive]
pub struct Transactions {
    /// How many are in the block.
    pub included: u32,
    /// How many of those had no effect.
    pub failed: u32,
    /// How many of those had waited for a block or more.
    pub delayed: u32,
    /// The longest that any of them had waited.
    pub longest_wait_blocks: u32,
    /// How many were refused for good.
    pub dropped: u32,
    /// How many are still in the pool.
    pub waiting: u32,
    /// How many of those touch what a migration has locked.
    pub held: u32,
}

/// What the engine's cursor says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub enum Position {
    /// There is none.
    Idle,
    /// The migration at this position is running.
    Running(u32),
    /// It is `Stuck`, or does not decode.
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
