//! The block producer: a state, a pool, and seeded traffic.
//!
//! `Node::produce` is the one place where the simulator has a runtime build a block. A `Run` calls
//! it for one upgrade, and a scenario's player for any number of releases. `sealed` wraps the
//! execution, `watchdog` stops one that never ends, and `memory` keeps the last failure.

mod block;
mod contexts;
mod memory;
mod sealed;
pub mod watchdog;

pub use block::{Block, Position, UpgradeState, VersionMove};
pub use contexts::{ContextError, Contexts};
pub use sealed::{Enactment, Halt, HaltKind, Intervention, Sealed};

use self::memory::Memory;
use crate::chain::records::{self, CorruptRecord, EngineKeys, PolicyRecords};
use crate::runtime::{
    Description, Fault, Plan, Pool, PoolChange, Queue, Request, Runtime, catch_panic, logs,
};
use crate::schema::Schema;
use codec::{Decode, Encode};
use mbm_migrations::policy::Reversal;
use mbm_migrations::{ActiveCursor, Cursor};
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::{BlockNumber, Origin, Weight, decode_strict};
use mbm_state::{Commit, Observer, Session, State};
use std::sync::Arc;

/// Users stop sending once this many transactions wait, which bounds the pool's memory.
const MAX_WAITING: usize = 1_000_000;
pub const MAX_TX_PER_BLOCK: u32 = 100_000;

/// What decides a rehearsal's blocks, beside its state and its runtime.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Settings {
    /// How many transactions users send in each block, until the upgrade ends.
    pub tx_per_block: u32,
    /// The seed from which those transactions are made up.
    pub seed: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { tx_per_block: 100, seed: 0 }
    }
}

/// A block, with what a database or a replica needs of it.
pub struct Produced<'r> {
    pub block: Block,
    pub commit: Commit,
    pub pool_change: PoolChange,
    pub sealed: Sealed<'r>,
    /// The name of the release that built it.
    pub release: String,
}

/// What a node has read from its state, after the last block.
#[derive(Clone, Default)]
pub struct Records {
    pub block_number: BlockNumber,
    pub policy: PolicyRecords,
    /// The ids of the migrations that have completed.
    pub historic: Vec<Vec<u8>>,
}

/// A chain's state, and the runtime that builds on it. Cloning a node forks the chain.
#[derive(Clone)]
pub struct Node<'r> {
    pub runtime: &'r dyn Runtime,
    pub description: Arc<Description>,
    pub schema: Arc<Schema>,
    pub state: State,
    pub records: Records,
    /// Set if a record in the state does not decode. `records` is then stale, and no block is built.
    pub corruption: Option<CorruptRecord>,
    pub settings: Settings,
    pub pool: Pool,
    pub step_budget: Option<Weight>,
    pub hold_migration: Option<u32>,
    /// What is done to the next block, and to no later one.
    pub intervention: Intervention,
    /// How many blocks it has produced.
    pub height: u32,
    pub engine: EngineKeys,
    pub memory: Memory,
    /// A release, and the names of its migrations for the watchdog.
    watched: (String, Arc<[String]>),
}

impl<'r> Node<'r> {
    /// A node whose first block enacts the upgrade, unless that has started on `state`.
    pub fn new(runtime: &'r dyn Runtime, state: State, settings: Settings) -> Self {
        let mut node = Self {
            runtime,
            description: Arc::new(runtime.describe()),
            schema: Arc::new(Schema::of(runtime)),
            state,
            records: Records::default(),
            corruption: None,
            watched: Default::default(),
            settings,
            pool: Pool::default(),
            step_budget: None,
            hold_migration: None,
            intervention: Intervention::default(),
            height: 0,
            engine: EngineKeys::under(""),
            memory: Memory::default(),
        };
        node.adopt_description();
        node.memory = Memory::from_state(&node);
        let has_started = node.ask(|session| runtime.has_started(session)).unwrap_or(false);
        node.intervention.enactment = (!has_started).then_some(Enactment::Own);
        node
    }

    /// Has `runtime` build the blocks from here on.
    pub fn switch_to(&mut self, runtime: &'r dyn Runtime) {
        // Reading metadata is slow, and a scenario calls this before every block.
        if runtime.describe().name != self.description.name {
            self.description = Arc::new(runtime.describe());
            self.schema = Arc::new(Schema::of(runtime));
        }
        self.runtime = runtime;
        self.adopt_description();
    }

    fn adopt_description(&mut self) {
        self.state.set_version(self.description.state_version.unwrap_or(self.state.version()));
        self.engine = EngineKeys::under(&self.description.engine_pallet);
        self.read_records();
    }

    fn read_records(&mut self) {
        let read = || {
            Ok(Records {
                block_number: records::block_number(&self.state)?,
                policy: PolicyRecords::read(&self.state)?,
                historic: self.engine.historic_ids(&self.state)?,
            })
        };
        self.corruption = read().map(|records| self.records = records).err();
    }

    /// A fork with an empty pool, which is much cheaper to make.
    pub fn fork(&self) -> Self {
        let (state, settings, intervention) =
            (self.state.clone(), self.settings.clone(), self.intervention.clone());
        Self {
            state,
            settings,
            intervention,
            pool: Pool::default(),
            memory: self.memory.clone(),
            description: self.description.clone(),
            schema: self.schema.clone(),
            records: self.records.clone(),
            watched: self.watched.clone(),
            ..*self
        }
    }

    pub fn cursor(&self) -> Option<&[u8]> {
        self.state.get(&self.engine.cursor)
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

    /// The pallets with data that users are kept away from. An online map's lock keeps nobody away.
    pub fn locked_pallets(&self) -> std::collections::BTreeSet<&str> {
        let locks = self.records.policy.locks.iter().filter_map(|lock| lock.prefixes.as_ref());
        let closed =
            locks.filter(|prefixes| !prefixes.iter().any(|it| self.online_maps().contains(it)));
        closed.flatten().filter_map(|prefix| self.schema.pallet_of(prefix)).collect()
    }

    pub fn is_historic(&self, id: &[u8]) -> bool {
        self.records.historic.iter().any(|done| done == id)
    }

    pub fn block_number(&self) -> BlockNumber {
        self.records.block_number
    }

    pub fn upgrade_state(&self) -> UpgradeState {
        let is_scheduled = || self.ask(|session| Ok(self.runtime.is_scheduled(session)));
        match (self.reversal(), self.position()) {
            (Some(Reversal::Aborted | Reversal::RollingBack), _) => UpgradeState::RollingBack,
            (_, Position::Running(_)) if self.records.policy.is_suspended => {
                UpgradeState::Suspended
            }
            (_, Position::Running(_)) => UpgradeState::Migrating,
            (_, Position::Stuck) => UpgradeState::Stuck,
            (Some(Reversal::Tidying), _) => UpgradeState::Tidying,
            _ if self.has_locks() => UpgradeState::Locked,
            _ if !self.has_started() || is_scheduled().unwrap_or(false) => UpgradeState::Scheduled,
            _ => UpgradeState::Idle,
        }
    }

    pub fn has_started(&self) -> bool {
        self.intervention.enactment != Some(Enactment::Own)
    }

    /// Asks the runtime something, on a session that is thrown away.
    pub fn ask<T>(
        &self,
        question: impl FnOnce(&mut Session) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        catch_panic(|| question(&mut self.state.session()))?
    }

    /// As [`ask`](Self::ask), on the state as the next block will find it.
    pub fn ask_ahead<T>(
        &self,
        question: impl FnOnce(&mut Session) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        self.ask(|session| {
            self.intervention.open(self.runtime, session).and_then(|()| question(session))
        })
    }

    pub fn plan(&self) -> Result<Plan, Fault> {
        self.ask_ahead(|session| self.runtime.plan(session))
    }

    /// The name of the release that will build the next block.
    pub fn next_release(&self) -> String {
        self.intervention.release_on(self.runtime, &self.state)
    }

    /// The name of the release that the state is under, for a node that has produced no block.
    pub fn release_at_start(&self) -> String {
        let own = self.ask(|session| Ok(self.runtime.next_release(session))).ok().flatten();
        let unnamed = || match self.ask(|session| self.runtime.has_started(session)) {
            Ok(true) => self.description.name.clone(),
            _ => self
                .runtime
                .previous()
                .map_or_else(|| "(before the upgrade)".into(), |old| old.name),
        };
        own.unwrap_or_else(unnamed)
    }

    /// The transaction with which `origin` makes `call`, if the runtime can make one.
    pub fn transaction(&self, origin: Origin, call: &[u8]) -> Option<Vec<u8>> {
        self.ask(|session| Ok(self.runtime.transaction(session, origin, call))).ok().flatten()
    }

    /// The encoded call `force_set_cursor`, on a FRAME runtime whose lane can let it in.
    pub fn lane_call_to_set_cursor(&self, cursor: serde_json::Value) -> Option<Vec<u8>> {
        let name = format!("{}.force_set_cursor", self.description.engine_pallet);
        let call = self.schema.encode_call(&name, &serde_json::json!({ "cursor": cursor }));
        call.ok().filter(|_| self.description.has_lane)
    }

    /// Has the next block make `call` as root by itself. Returns whether the chain can.
    pub fn schedule_root_call(&mut self, call: &[u8]) -> bool {
        let Some(writes) = self.runtime.schedule_root_call(&self.state, call) else { return false };
        self.intervention.writes.extend(writes.into_iter().map(|(key, value)| (key, Some(value))));
        true
    }

    /// Has a transaction arrive for the next block.
    pub fn submit(&mut self, queue: Queue, transaction: Vec<u8>) {
        self.pool.receive(queue, self.height, transaction);
    }

    /// Has users send their transactions for the next block.
    pub fn receive_traffic(&mut self) {
        let count =
            MAX_WAITING.saturating_sub(self.pool.len()).min(self.settings.tx_per_block as usize);
        let entropy = |index| blake2_256(&(self.settings.seed, self.height, index as u32).encode());
        let traffic = self.ask(|session| {
            Ok((0..count)
                .map(|index| self.runtime.sample_transaction(session, entropy(index)))
                .collect())
        });
        for sample in traffic.unwrap_or_else(|panic| vec![Err(panic)]) {
            match sample {
                Ok(transaction) => transaction
                    .into_iter()
                    .for_each(|transaction| self.submit(Queue::Users, transaction)),
                Err(cause) => self.pool.note_unmade(&cause),
            }
        }
    }

    /// Gives the next step a cursor that it cannot decode, which every engine reports as a failure.
    ///
    /// Returns whether a migration is running, and such a cursor fails it or halts the block.
    pub fn break_cursor(&mut self) -> bool {
        let Some(cursor) = self.active_cursor() else { return false };
        let broken = [vec![], vec![0xff; 64]].into_iter().find_map(|junk| {
            let broken = Cursor::Active(ActiveCursor { inner_cursor: Some(junk), ..cursor });
            let mut trial = self.fork();
            trial.intervention.writes.push((self.engine.cursor.into(), Some(broken.encode())));
            let writes = trial.intervention.writes.clone();
            let has_effect = match trial.produce(None) {
                Ok(produced) => produced.block.built.failure.is_some(),
                // A block that would halt anyway says nothing about the failure.
                Err(_) => self.fork().produce(None).is_ok(),
            };
            has_effect.then_some(writes)
        });
        broken.map(|writes| self.intervention.writes = writes).is_some()
    }

    /// Builds the next block.
    ///
    /// After an error the node is as it was, less the transactions that arrived for this block.
    pub fn produce(&mut self, observer: Option<&mut dyn Observer>) -> Result<Produced<'r>, Halt> {
        self.corruption.map_or(Ok(()), |record| Err(Halt::from(record)))?;
        let interval_ms = self.description.block_interval.as_millis() as u64;
        let elapsed_ms = (u64::from(self.height) + 1).saturating_mul(interval_ms);
        let request = Request {
            elapsed_ms,
            step_budget: self.step_budget,
            hold_migration: self.hold_migration,
        };
        let release = self.next_release();
        if self.watched.0 != release || self.intervention.enactment.is_some() {
            let planned = self.plan().unwrap_or_default().stepped;
            let names = planned.iter().map(|it| self.schema.name_migration(&it.id));
            self.watched = (release.clone(), names.collect());
        }
        let (watch, runtime, pool) = (self.watch(), self.runtime, &mut self.pool);
        let build = |session: &mut Session| runtime.build_block(session, request, pool);
        logs::take_warnings();
        let result = self.intervention.execute(runtime, &self.state, watch, observer, build);
        let pool_change = self.pool.take_change();
        let ((mut built, encoded), pending, seen) = result?;
        if let Some((failure, step)) = built.failure.as_mut().zip(built.steps.last()) {
            self.complete_failure(failure, step.index);
        }

        if self.active_cursor().is_none_or(|cursor| cursor.inner_cursor.is_none())
            && !built.steps.is_empty()
        {
            // The migration had no cursor, so this block was its first.
            self.memory.stepped_blocks = 0;
        }
        let cursor_before = self.cursor().map(Vec::from);
        let release_before = records::release_id(&self.state).map(Vec::from);
        let versions_before: Vec<_> = seen
            .version_keys
            .iter()
            .map(|key| (*key, records::version(&self.state, key)))
            .collect();
        let mut commit = self.state.commit(pending);
        self.state.set_header(&encoded.header);
        commit.header.clone_from(&encoded.header);
        self.read_records();
        let transactions = self.pool.apply(&pool_change, self.height);
        self.height += 1;
        let sealed = Sealed {
            runtime,
            intervention: std::mem::take(&mut self.intervention),
            request,
            encoded,
        };
        let moved = |(key, from): ([u8; 32], _)| VersionMove {
            key,
            from,
            to: records::version(&self.state, &key),
        };
        let block = Block {
            contexts: Contexts::new(),
            built,
            state_root: commit.root,
            proof_size: commit.proof_size,
            transactions,
            position: self.position(),
            state: self.upgrade_state(),
            refusals: pool_change.refusals(),
            made_progress: seen.migration_writes > 0 || self.cursor() != cursor_before.as_deref(),
            versions: versions_before
                .into_iter()
                .map(moved)
                .filter(|moved| moved.from != moved.to)
                .collect(),
            locked_pallets: self.locked_pallets().into_iter().map(Into::into).collect(),
            events: records::events(&self.state).into(),
        };
        let is_new_release = records::release_id(&self.state) != release_before.as_deref();
        self.memory.note(&block, is_new_release && !block.built.rolled_back);
        Ok(Produced { block, commit, pool_change, sealed, release })
    }

    /// Starts the watchdog for the next block, or for other work on the current state.
    pub fn watch(&self) -> Option<watchdog::Watch> {
        // Wasm can be interrupted, and has a time limit of its own.
        let (block, names) = (self.block_number().saturating_add(1), self.watched.1.clone());
        self.description.shipped.is_none().then(|| watchdog::Watch::start(block, names))
    }

    /// Updates the memory, the pool and the height for a block from the database. The state already
    /// has that block's changes.
    pub fn replay(&mut self, block: &Block, change: &PoolChange) {
        self.memory.note(block, self.height == 0);
        self.pool.apply(change, self.height);
        (self.height, self.intervention) = (self.height + 1, Intervention::default());
    }
}
