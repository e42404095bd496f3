//! All that decides a block, beside its parent and the transactions that already wait.

use crate::Queue;
use log::Level;
use mbm_primitives::{Error, Weight};
use mbm_state::{Session, State};

/// Raw writes and removals.
pub type Writes = Vec<(Vec<u8>, Option<Vec<u8>>)>;

/// What a parachain's block gets from the relay chain.
#[derive(Clone, Debug, Default)]
pub struct RelayInput {
    /// Whether the relay chain tells it to enact its pending code.
    pub go_ahead: bool,
    pub downward_messages: Vec<Vec<u8>>,
    /// XCM from other parachains, each with its sender's id. A channel from the sender is opened if need be.
    pub horizontal_messages: Vec<(u32, Vec<u8>)>,
    /// The parachains to and from which channels are opened. They then stay open.
    pub new_channels: Vec<u32>,
    /// The relay parent's number, in the place of the next one.
    pub number: Option<u32>,
    /// Changes to the relay chain's made-up state.
    pub overrides: Writes,
    /// The parent's header stays as clients know it, also if its state has since been changed. Validators would refuse such a block.
    pub keeps_parent_header: bool,
}

#[derive(Clone, Debug, Default)]
pub struct BlockInput {
    /// The milliseconds since the chain was started on its state. A Polkadot SDK chain takes its next
    /// slot instead.
    pub elapsed_ms: u64,
    pub relay: RelayInput,
    /// The transactions that arrive for this block. They join the pool, from which the block takes.
    pub arrivals: Vec<(Queue, Vec<u8>)>,
    /// The index in `arrivals` of a transaction whose fate the block's `PoolChange` must report.
    pub watched: Option<usize>,
    /// Why each transaction that a source failed to make up is missing. Unreported, the missing traffic
    /// would make a rehearsal look better than it is.
    pub unmade: Vec<String>,
    /// Writes that are made before anything else in the block.
    pub writes: Writes,
    /// A lower budget for migrations.
    pub step_budget: Option<Weight>,
    /// The position of a migration that must not start in this block.
    pub hold_migration: Option<u32>,
    /// Storage fails once, after this many writes by stepped migrations.
    pub fails_after_writes: Option<u32>,
    /// The least serious lines that the block's log keeps, if more than warnings are wanted.
    pub log_level: Option<Level>,
    /// Whether the outcome is to have the block's `Candidate`. That changes nothing in the block.
    pub wants_candidate: bool,
}

impl BlockInput {
    /// The part that a block which halts, or a fork, leaves for the next one.
    pub fn lasting_part(&self) -> Self {
        Self { writes: self.writes.clone(), ..Self::default() }
    }

    /// Makes the block's first writes.
    pub fn open(&self, session: &mut Session) -> Result<(), Error> {
        write_all(session, &self.writes)
    }
}

fn write_all(session: &mut Session, writes: &Writes) -> Result<(), Error> {
    writes.iter().try_for_each(|(key, value)| session.write_in(None, key, value.as_deref()))
}

/// `state` with `writes` made.
pub(crate) fn with_writes(state: &State, writes: &Writes) -> Result<State, Error> {
    let (mut session, mut written) = (state.session(), state.clone());
    if !writes.is_empty() {
        write_all(&mut session, writes)?;
        written.commit_unpacked(session.finish());
    }
    Ok(written)
}
