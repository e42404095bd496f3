//! The figures that a run keeps of each block, and the two descriptions of where an upgrade stands.
//!
//! `Position` is only what the engine's cursor says. `UpgradeState` adds what a policy has stored,
//! and is the `state` of the status document.

use crate::{Built, Description, Refusal, Runtime, Transactions};
use mbm_migrations::Cursor;
use mbm_primitives::{Weight, decode_strict};
use mbm_state::Hash;
use mbm_text as text;

/// The figures of a block. They are small enough to keep for every block of a long run.
#[derive(Clone, Debug, PartialEq, Eq)]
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
    pub state: UpgradeState,
    /// Why transactions failed or were dropped, and how often.
    pub refusals: Vec<(Refusal, u32)>,
    /// Whether a migration wrote anything, or the cursor moved.
    pub made_progress: bool,
    /// The contexts that `--initial-ctx` handed to migrations in this block.
    pub contexts: super::Contexts,
    pub versions: Vec<VersionMove>,
    /// The pallets whose users must wait after it.
    pub locked_pallets: Vec<String>,
    /// The positions of the migrations that it skipped, as their ids are historic.
    pub skipped: Vec<u32>,
    /// How many migrations the upgrade has, in the block that starts it.
    pub listed: Option<u32>,
    /// Whether all that it declares beyond its limit is the weight of a new session.
    pub is_excused: bool,
}

/// A storage version that a block changed. `None` is one that does not decode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VersionMove {
    pub key: [u8; 32],
    pub from: Option<u16>,
    pub to: Option<u16>,
}

impl Block {
    /// A sentence on how the block exceeds `limit`, if it does.
    pub fn excess(&self, limit: Weight) -> Option<String> {
        let (declared, allowed) = (self.built.declared, || text::weight(limit));
        if self.proof_size > limit.proof_size {
            return Some(format!(
                "the block's measured proof is {}, and a block holds {}",
                text::bytes(self.proof_size),
                allowed()
            ));
        }
        (!declared.fits_in(limit) && !self.is_excused).then(|| {
            format!(
                "the block declares {}, and a block holds {}",
                text::weight(declared),
                allowed()
            )
        })
    }

    /// Fills in what only its `events` tell. `before` is the position after its parent, if that is known.
    ///
    /// Decoding events is slow, so that is done only where they can tell something.
    pub(crate) fn read_events(
        &mut self,
        events: &[u8],
        before: Option<Position>,
        runtime: &dyn Runtime,
    ) {
        let Description { engine_pallet, block_limit, .. } = runtime.describe();
        let events = std::cell::LazyCell::new(|| runtime.schema().events(events));
        if before != Some(self.position) {
            let figures = |name: &'static str, field: &'static str| {
                let own = events
                    .iter()
                    .filter(move |it| it["pallet"] == **engine_pallet && it["name"] == name);
                own.filter_map(move |event| u32::try_from(event[field].as_u64()?).ok())
            };
            self.skipped = figures("MigrationSkipped", "index").collect();
            self.listed = figures("UpgradeStarted", "migrations").next();
        }
        // pallet-session declares a whole block for a rotation, whatever that costs, and chains take such blocks.
        self.is_excused = !self.built.declared.fits_in(*block_limit)
            && self.built.declared.minus(*block_limit).fits_in(*block_limit)
            && events.iter().any(|event| event["name"] == "NewSession");
    }
}

/// What the engine's cursor says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    /// There is no cursor.
    Idle,
    /// The migration at this position is running.
    Running(u32),
    /// The cursor is `Stuck`, or does not decode.
    Stuck,
}

impl Position {
    pub fn of(cursor: Option<&[u8]>) -> Self {
        match cursor.map(decode_strict) {
            None => Self::Idle,
            Some(Ok(Cursor::Active(cursor))) => Self::Running(cursor.index),
            Some(Ok(Cursor::Stuck) | Err(_)) => Self::Stuck,
        }
    }
}

/// What the chain's upgrade is doing. The runbook explains each of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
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
