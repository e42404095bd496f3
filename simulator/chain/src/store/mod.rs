//! Keeps a run in a database, so that `run --db` can resume it.
//!
//! `mbm_state::database` stores the state, and opaque bytes for the run and for each block. This
//! folder decides those bytes. They are the frozen types of `format_1`, converted to and from the
//! simulator's own, so that those can grow without changing what is on disk.

mod format_1;

use crate::runtime::RuntimeId;
use crate::{Block, PoolChange, Produced, Settings, Traffic};
use mbm_state::database::{Database, DatabaseError, Folder};
use mbm_state::{Hash, State, StateVersion};
use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

/// Everything that decides a run's blocks. The database keeps it, to refuse other arguments later.
pub struct Setup {
    pub upgrade: String,
    /// `None` if the run started from a state file.
    pub accounts: Option<u64>,
    pub start_root: Hash,
    pub start_version: StateVersion,
    pub settings: Settings,
    /// The number and the hash of the block that the run started from, where those are known.
    pub start_block: (Option<u64>, Option<Hash>),
    /// The runtime that the upgrade replaced, if it was Wasm. The stored state no longer has it.
    pub old_runtime: Option<RuntimeId>,
    pub blob_flags: BlobFlags,
}

/// The flags beside `--runtime` that decide a run's blocks.
#[derive(Clone)]
pub struct BlobFlags {
    pub traffic: Traffic,
    pub inherents: BTreeMap<[u8; 8], Vec<u8>>,
    pub block_interval: Option<Duration>,
}

/// What a database held when it was opened.
pub struct StoredRun {
    pub setup: Setup,
    pub state: State,
    pub history: Vec<StoredBlock>,
}

#[derive(Clone)]
pub struct StoredBlock {
    pub block: Block,
    /// The bytes of `System.Events`.
    pub events: Vec<u8>,
    pub pool_change: PoolChange,
}

pub struct Store(Database);

impl Store {
    /// Starts a database in the folder `path`, for a run that has produced no block.
    pub fn create(path: &Path, setup: &Setup, state: &State) -> Result<Self, DatabaseError> {
        Folder::lock(path)?.create(state, &format_1::encode_setup(setup)).map(Self)
    }

    pub fn open(path: &Path) -> Result<(Self, StoredRun), DatabaseError> {
        let (database, stored) = Folder::lock(path)?.open()?;
        let setup = format_1::decode_setup(&stored.settings);
        let history: Result<_, _> = stored.blocks.iter().map(|it| format_1::decode(it)).collect();
        let (Ok(setup), Ok(history)) = (setup, history) else {
            return Err(DatabaseError::Incomplete);
        };
        Ok((Self(database), StoredRun { setup, state: stored.state, history }))
    }

    /// Adds the block that the run has just produced.
    pub fn append(&mut self, produced: Produced) -> Result<(), DatabaseError> {
        let Produced { block, outcome, commit, pool_change, .. } = produced;
        let events = outcome.events.clone();
        self.0.append(commit, format_1::encode(StoredBlock { block, events, pool_change }))
    }

    /// Waits until every block is on disk.
    pub fn close(self) -> Result<(), DatabaseError> {
        self.0.close()
    }
}
