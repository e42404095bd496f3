//! Builds a chain's blocks from a pool and from traffic, and reads what they say of an upgrade.
//!
//! A `Run` drives a `Producer` through one upgrade, and a scenario's player through any number. `record` has
//! the figures of a block, and `memory` keeps the last failure.

mod contexts;
mod memory;
mod record;
mod steering;

pub use contexts::{ContextError, Contexts};
pub use record::{Block, Position, UpgradeState, VersionMove};
pub use steering::Enacted;

use crate::records::{CorruptRecord, EngineKeys, PolicyRecords};
use crate::{
    Appended, BlockInput, BlockOutcome, Blockchain, Description, Fault, Halt, Lineup, Moment, Pool,
    PoolChange, Runtime, Source, catch_panic, records,
};
use log::Level;
use mbm_migrations::policy::Reversal;
use mbm_migrations::{ActiveCursor, Cursor};
use mbm_primitives::{BlockNumber, Weight, decode_strict};
use mbm_schema::Schema;
use mbm_state::{Commit, Observer, Session, State};
use memory::Memory;
use std::sync::Arc;

/// Users stop sending once this many transactions wait, which bounds the pool's memory.
const MAX_WAITING: usize = 1_000_000;
pub const MAX_TX_PER_BLOCK: u32 = 100_000;

/// What decides a rehearsal's blocks, beside its state and its runtime.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// How many transactions users send in each block, until the upgrade ends.
    pub tx_per_block: u32,
    /// The seed from which those transactions are made up.
    pub seed: u64,
}

impl Settings {
    pub fn new(tx_per_block: u32, seed: u64) -> Self {
        Self { tx_per_block, seed }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self { tx_per_block: 100, seed: 0 }
    }
}

/// A block, with what a database or a replica needs of it.
pub struct Produced<'r> {
    pub block: Block,
    pub outcome: Arc<BlockOutcome>,
    /// The runtime that built it.
    pub runtime: &'r dyn Runtime,
    pub commit: Commit,
    pub pool_change: PoolChange,
}

/// What a producer has read from its state, after the last block.
#[derive(Clone, Default)]
pub struct Records {
    pub block_number: BlockNumber,
    pub policy: PolicyRecords,
    /// The ids of the migrations that have completed.
    pub historic: Vec<Vec<u8>>,
}

/// A chain, and what feeds its blocks. Cloning it forks the chain.
#[derive(Clone)]
pub struct Producer<'r> {
    pub chain: Blockchain<'r>,
    /// The runtime that builds the next block, with what it says of itself.
    pub runtime: &'r dyn Runtime,
    pub description: &'r Description,
    pub schema: &'r Schema,
    pub engine: EngineKeys,
    pub records: Records,
    /// Set if a record in the state does not decode. `records` is then stale, and no block is built.
    pub corruption: Option<CorruptRecord>,
    pub settings: Settings,
    pub sources: Vec<&'r dyn Source>,
    pub pool: Pool,
    /// The input of the next block so far.
    pub next: BlockInput,
    /// These three go into the input of every block.
    pub step_budget: Option<Weight>,
    pub hold_migration: Option<u32>,
    pub log_level: Option<Level>,
    /// How many blocks it has produced, apart from those that enact an upgrade.
    pub height: u32,
    pub memory: Memory,
    /// Whether an upgrade is enacted, and its first block is yet to come.
    is_enacting: bool,
}

impl<'r> Producer<'r> {
    /// `runtime` gives the names and the types for as long as the state names no code that can be run.
    pub fn new(chain: Blockchain<'r>, runtime: &'r dyn Runtime, settings: Settings) -> Self {
        let mut producer = Self {
            sources: chain.backend.traffic(),
            chain,
            runtime,
            description: runtime.describe(),
            schema: runtime.schema(),
            engine: EngineKeys::under(&runtime.describe().engine_pallet),
            records: Records::default(),
            corruption: None,
            settings,
            pool: Pool::default(),
            next: BlockInput::default(),
            step_budget: None,
            hold_migration: None,
            log_level: None,
            height: 0,
            memory: Memory::default(),
            is_enacting: false,
        };
        producer.read_state();
        producer.name_migrations();
        producer.memory = Memory::from_state(&producer);
        producer
    }

    fn read_state(&mut self) {
        if let Ok(runtime) = self.chain.runtime_after(&self.next.writes)
            && !std::ptr::eq(runtime.describe(), self.description)
        {
            (self.runtime, self.description, self.schema) =
                (runtime, runtime.describe(), runtime.schema());
            self.engine = EngineKeys::under(&self.description.engine_pallet);
            self.name_migrations();
        }
        self.chain.adopt(self.runtime);
        let state = self.chain.state();
        let read = || {
            Ok(Records {
                block_number: records::block_number(state)?,
                policy: PolicyRecords::read(state, state.get(&self.engine.cursor).is_some())?,
                historic: self.engine.historic_ids(state)?,
            })
        };
        self.corruption = read().map(|records| self.records = records).err();
    }

    fn name_migrations(&mut self) {
        let planned = self.lineup().unwrap_or_default().stepped;
        self.chain.migration_names =
            planned.iter().map(|it| self.schema.name_migration(&it.id)).collect();
    }

    /// A fork with an empty pool, which is much cheaper to make.
    pub fn fork(&self) -> Self {
        Self {
            chain: self.chain.clone(),
            records: self.records.clone(),
            settings: self.settings.clone(),
            sources: self.sources.clone(),
            pool: Pool::default(),
            next: self.next.lasting_part(),
            memory: self.memory.clone(),
            ..*self
        }
    }

    /// Like `fork`, but if the fork hits one of mbm's own limits, this chain does not become
    /// inconclusive.
    pub fn fork_apart(&self) -> Self {
        Self { chain: self.chain.fork_apart(), ..self.fork() }
    }

    pub fn state(&self) -> &State {
        self.chain.state()
    }

    pub fn cursor(&self) -> Option<&[u8]> {
        self.state().get(&self.engine.cursor)
    }

    pub fn active_cursor(&self) -> Option<ActiveCursor> {
        let Ok(Cursor::Active(cursor)) = decode_strict(self.cursor()?) else { return None };
        Some(cursor)
    }

    pub fn position(&self) -> Position {
        Position::of(self.cursor())
    }

    pub fn reversal(&self) -> Option<Reversal> {
        self.records.policy.reversal
    }

    pub fn has_locks(&self) -> bool {
        !self.records.policy.locks.is_empty()
    }

    pub fn online_maps(&self) -> &[Vec<u8>] {
        &self.records.policy.online_maps
    }

    /// The pallets whose data or whose calls users are kept away from. An online map's lock keeps nobody away.
    pub fn locked_pallets(&self) -> std::collections::BTreeSet<&'r str> {
        let locks = self.records.policy.locks.iter().filter_map(|lock| lock.prefixes.as_ref());
        let closed =
            locks.filter(|prefixes| !prefixes.iter().any(|it| self.online_maps().contains(it)));
        let held = self.records.policy.held.iter().filter_map(|it| self.schema.pallet_of(it));
        let with_data = closed.flatten().filter_map(|prefix| self.schema.pallet_of(prefix));
        with_data.chain(held.filter(|pallet| self.schema.has_calls(pallet))).collect()
    }

    pub fn is_historic(&self, id: &[u8]) -> bool {
        self.records.historic.iter().any(|done| done == id)
    }

    pub fn block_number(&self) -> BlockNumber {
        self.records.block_number
    }

    pub fn upgrade_state(&self) -> UpgradeState {
        match (self.reversal(), self.position()) {
            (Some(Reversal::Aborted | Reversal::RollingBack), _) => UpgradeState::RollingBack,
            (_, Position::Running(_)) if self.records.policy.is_suspended => {
                UpgradeState::Suspended
            }
            (_, Position::Running(_)) => UpgradeState::Migrating,
            (_, Position::Stuck) => UpgradeState::Stuck,
            (Some(Reversal::Tidying), _) => UpgradeState::Tidying,
            _ if self.has_locks() => UpgradeState::Locked,
            _ if self.is_enacting || self.runtime.is_scheduled(self.state()) => {
                UpgradeState::Scheduled
            }
            _ => UpgradeState::Idle,
        }
    }

    pub fn has_started(&self) -> bool {
        !self.is_enacting
    }

    /// Asks the runtime something, on a session that is thrown away.
    pub fn ask<T>(
        &self,
        question: impl FnOnce(&mut Session) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        catch_panic(|| question(&mut self.state().session()))?
    }

    /// As [`ask`](Self::ask), on the state as the next block will find it.
    pub fn ask_ahead<T>(
        &self,
        question: impl FnOnce(&mut Session) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        self.ask(|session| {
            self.next.open(session)?;
            question(session)
        })
    }

    pub fn lineup(&self) -> Result<Lineup, Fault> {
        self.ask_ahead(|session| self.runtime.lineup(session))
    }

    /// Has the sources add to the input of the next block.
    pub fn receive_traffic(&mut self) {
        let room = MAX_WAITING.saturating_sub(self.pool.waiting()) as u32;
        let moment = Moment {
            state: self.chain.state(),
            runtime: self.runtime,
            count: room.min(self.settings.tx_per_block),
            seed: self.settings.seed,
            height: self.height,
        };
        for source in &self.sources {
            if let Err(panic) = catch_panic(|| source.feed(&moment, &mut self.next)) {
                self.next.unmade.push(panic.to_string());
            }
        }
    }

    /// Builds the next block.
    ///
    /// After an error the producer is as it was, less what had arrived for this block.
    pub fn produce(&mut self, observer: Option<&mut dyn Observer>) -> Result<Produced<'r>, Halt> {
        self.corruption.map_or(Ok(()), |record| Err(Halt::from(record)))?;
        let (interval_ms, lasting) =
            (self.description.block_interval.as_millis() as u64, self.next.lasting_part());
        let input = BlockInput {
            elapsed_ms: (u64::from(self.height) + 1).saturating_mul(interval_ms),
            step_budget: self.step_budget,
            hold_migration: self.hold_migration,
            log_level: self.log_level,
            ..std::mem::replace(&mut self.next, lasting)
        };
        let cursor_before = self.cursor().map(Vec::from);
        // The lane steps after a block's transactions, so those also wait in the block of its last step.
        let held_before = self.description.has_lane.then(|| self.locked_pallets());
        let parent = (self.active_cursor(), self.block_number());
        let release_before = records::release_id(self.state()).map(Vec::from);
        let Appended { outcome, runtime, commit, pool_change, transactions, seen } =
            self.chain.build(input, &mut self.pool, observer)?;

        let mut built = outcome.built.clone();
        if parent.0.as_ref().is_none_or(|it| it.inner_cursor.is_none()) && !built.steps.is_empty() {
            // The migration had no cursor, so this block was its first.
            self.memory.stepped_blocks = 0;
        }
        if let Some((failure, step)) = built.failure.as_mut().zip(built.steps.last()) {
            self.complete_failure(failure, step.index, &outcome, parent);
        }
        let is_first = self.height == 0 || self.is_enacting;
        (self.next, self.is_enacting, self.height) =
            (BlockInput::default(), false, self.height + 1);
        self.read_state();

        let moved = |(key, from): ([u8; 32], _)| VersionMove {
            key,
            from,
            to: records::version(self.state(), &key),
        };
        let mut block = Block {
            built,
            state_root: commit.root,
            proof_size: commit.proof_size,
            transactions,
            position: self.position(),
            state: self.upgrade_state(),
            refusals: pool_change.refusals(),
            made_progress: seen.migration_writes > 0 || self.cursor() != cursor_before.as_deref(),
            contexts: Contexts::new(),
            versions: seen
                .versions_before
                .into_iter()
                .map(moved)
                .filter(|it| it.from != it.to)
                .collect(),
            locked_pallets: (self.locked_pallets().union(&held_before.unwrap_or_default()))
                .map(|pallet| (*pallet).into())
                .collect(),
            skipped: Vec::new(),
            listed: None,
            is_excused: false,
        };
        let before = (!is_first).then(|| Position::of(cursor_before.as_deref()));
        block.read_events(&outcome.events, before, runtime);
        let is_new_release = records::release_id(self.state()) != release_before.as_deref();
        self.memory.note(&block, is_new_release && !block.built.rolled_back);
        Ok(Produced { block, outcome, runtime, commit, pool_change })
    }

    /// Updates the memory, the pool and the height for a block from the database. The state already
    /// has that block's changes.
    pub(crate) fn replay(&mut self, block: &Block, change: &PoolChange) {
        self.memory.note(block, self.height == 0);
        self.pool.apply(change);
        self.height += 1;
    }
}
