//! A state and the blocks on top of it. Each block runs the code that its parent's state names.
//!
//! `Blockchain::build` is the one place where the simulator has a runtime build a block. `execution` guards
//! that, `watchdog` notices linked code that never ends, and `history` keeps earlier blocks.

mod execution;
mod history;
mod watchdog;

pub use execution::{Endless, Halt, HaltKind, Seen, Stopped};
pub use watchdog::{DEFAULT_STALL_SECONDS, Stall, StallPolicy};

use crate::{
    Ability, Authored, Backend, BlockInput, BlockOutcome, Candidate, Edits, EncodedBlock, Fault,
    Inconclusive, Log, Pool, PoolChange, Runtime, Transactions, Writes, catch_panic, records,
    with_writes,
};
use execution::execute;
use history::{History, Kept};
use mbm_primitives::hashing::blake2_256;
use mbm_state::{Commit, Hash, Observer, Pending, Session, State, compact_proof};
use std::sync::{Arc, OnceLock};
use watchdog::Watch;

/// A chain. Cloning it forks it, in constant time.
#[derive(Clone)]
pub struct Blockchain<'r> {
    pub backend: &'r dyn Backend,
    pub stall_policy: StallPolicy,
    /// What the watchdog calls the migrations.
    pub(crate) migration_names: Arc<[String]>,
    state: State,
    head_hash: Hash,
    head: Option<Arc<BlockOutcome>>,
    /// What has been written since the last block, outside any.
    edits: Arc<Edits>,
    history: Option<History>,
    /// Forks share it, as many callers rightly take a block that halts for the runtime's answer.
    inconclusive: Arc<OnceLock<Inconclusive>>,
}

/// A block that a chain has just built, with what only its builder needs.
pub struct Appended<'r> {
    pub outcome: Arc<BlockOutcome>,
    pub runtime: &'r dyn Runtime,
    pub commit: Commit,
    pub pool_change: PoolChange,
    pub transactions: Transactions,
    pub seen: Seen,
}

impl<'r> Blockchain<'r> {
    /// A chain with no blocks on `state`. It keeps only its last block, until it is told to keep more.
    pub fn new(backend: &'r dyn Backend, state: State) -> Self {
        Self {
            backend,
            stall_policy: StallPolicy::default(),
            migration_names: Arc::default(),
            head_hash: state.header().map_or_else(|| state.genesis_hash(), blake2_256),
            state,
            head: None,
            edits: Arc::default(),
            history: None,
            inconclusive: Arc::default(),
        }
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    pub fn into_state(self) -> State {
        self.state
    }

    pub fn head_hash(&self) -> Hash {
        self.head_hash
    }

    /// The last block that it built.
    pub fn head(&self) -> Option<&Arc<BlockOutcome>> {
        self.head.as_ref()
    }

    /// Takes `state` in the place of its own, as a node does that reads its database again.
    pub fn reload(&mut self, state: State) {
        self.state = state;
    }

    /// Changes the state outside any block. The next block carries the writes to whoever imports it.
    pub fn edit(&mut self, writes: Writes) -> Result<(), mbm_primitives::Error> {
        self.state = with_writes(&self.state, &writes)?;
        Arc::make_mut(&mut self.edits).push(self.state.version(), writes);
        Ok(())
    }

    /// The runtime that builds the next block, if that starts with `writes`.
    pub fn runtime_after(&self, writes: &Writes) -> Result<&'r dyn Runtime, Fault> {
        let (backend, state) = (self.backend, with_writes(&self.state, writes)?);
        catch_panic(|| backend.runtime_for(&state))?
    }

    /// Has new values stored as `runtime` stores them.
    pub(crate) fn adopt(&mut self, runtime: &dyn Runtime) {
        runtime.describe().state_version.inspect(|version| self.state.set_version(*version));
    }

    /// Why no result on this chain or a fork of it says anything, if one of mbm's own limits stopped a block.
    pub fn inconclusive(&self) -> Option<&Inconclusive> {
        self.inconclusive.get()
    }

    pub(crate) fn note_limit(&self, cause: &Fault) {
        cause.downcast_ref::<Inconclusive>().inspect(|it| _ = self.inconclusive.set((*it).clone()));
    }

    /// A fork whose limits are not held against this chain.
    pub fn fork_apart(&self) -> Self {
        Self { inconclusive: Arc::default(), ..self.clone() }
    }

    /// Runs `work` as `runtime` would run a block with this `input`. The chain stays as it is.
    pub fn try_out<T>(
        &self,
        runtime: &dyn Runtime,
        input: &BlockInput,
        observer: Option<&mut dyn Observer>,
        work: impl FnOnce(&mut Session) -> Result<T, Fault>,
    ) -> Result<(T, Pending, Seen), Halt> {
        let watch = (!runtime.describe().has(Ability::Interruption)).then(|| {
            let block = records::block_number(&self.state).unwrap_or(0).saturating_add(1);
            Watch::start(block, self.migration_names.clone(), self.stall_policy.clone())
        });
        execute(&self.state, input, watch, observer, work)
            .inspect_err(|it| self.note_limit(&it.cause))
    }

    /// Builds the next block. After an error the chain and the pool are as they were.
    pub fn build(
        &mut self,
        mut input: BlockInput,
        pool: &mut Pool,
        observer: Option<&mut dyn Observer>,
    ) -> Result<Appended<'r>, Halt> {
        let runtime = self.runtime_after(&input.writes).inspect_err(|it| self.note_limit(it))?;
        self.adopt(runtime);
        pool.receive(&mut input);
        let mut log = Log::keeping(input.log_level);
        let build = |session: &mut Session| runtime.build_block(session, &input, pool, &mut log);
        let result = self.try_out(runtime, &input, observer, build);
        let pool_change = pool.take_change();
        let (Authored { mut built, encoded, results, unfinished }, pending, seen) = match result {
            Ok(executed) => executed,
            Err(halt) => return Err(Halt { log: log.into(), ..halt }),
        };
        built.unreadable.extend(log.unreadable());
        let parent = input.wants_candidate.then(|| self.state.clone());
        let mut commit = self.state.commit(pending);
        let touched = std::mem::take(&mut commit.touched);
        let candidate = parent.and_then(|parent| {
            let candidate = runtime.candidate(&self.state)?;
            Some(Candidate { proof: compact_proof(&parent, &touched), ..candidate })
        });
        self.state.set_header(&encoded.header);
        commit.header.clone_from(&encoded.header);
        let outcome = Arc::new(BlockOutcome {
            hash: self.hash_after(&encoded),
            parent_hash: self.head_hash,
            edits: std::mem::take(&mut self.edits),
            events: records::events(&self.state).into(),
            outbound: runtime.outbound(&self.state),
            state_root: commit.root,
            proof_size: commit.proof_size,
            candidate,
            input,
            encoded,
            results,
            unfinished,
            built,
            log,
        });
        (self.head_hash, self.head) = (outcome.hash, Some(outcome.clone()));
        self.remember();
        let transactions = pool.apply(&pool_change);
        Ok(Appended { outcome, runtime, commit, pool_change, transactions, seen })
    }

    /// The hash of `block`, once the state is the one after it. mbm's own executive makes no headers.
    fn hash_after(&self, block: &EncodedBlock) -> Hash {
        match block.header.is_empty() {
            true => blake2_256(&[self.head_hash, self.state.root()].concat()),
            false => blake2_256(&block.header),
        }
    }

    /// The runtime that this chain would execute `block` with. A block cannot choose its code.
    pub fn runtime_of(&self, block: &BlockOutcome) -> Result<&'r dyn Runtime, Fault> {
        self.runtime_after(&[block.edits.writes(), block.input.writes.clone()].concat())
    }

    /// The state after executing a block that another chain built. Comparing roots is up to the caller,
    /// and so is `State::pack_if_due`, if it goes on from that state.
    pub fn execute(
        &self,
        block: &BlockOutcome,
        observer: Option<&mut dyn Observer>,
    ) -> Result<State, Fault> {
        let (runtime, mut fork) = (self.runtime_of(block)?, self.clone());
        fork.state = block.edits.apply(&self.state)?;
        fork.adopt(runtime);
        let import =
            |session: &mut Session| runtime.import_block(session, &block.input, &block.encoded);
        let ((), pending, _) =
            fork.try_out(runtime, &block.input, observer, import).map_err(|it| it.cause)?;
        fork.state.commit_unpacked(pending);
        fork.state.set_header(&block.encoded.header);
        Ok(fork.state)
    }

    /// From its head on, keeps the last `most` blocks of the chain and its forks, with their states.
    pub fn keep_history(&mut self, most: usize) {
        self.history = Some(History::new(most));
        self.remember();
    }

    fn remember(&self) {
        if let Some(history) = &self.history {
            history.insert(
                self.head_hash,
                Kept { state: self.state.clone(), block: self.head.clone() },
            );
        }
    }

    /// The chain as it was after the block with this hash, if that is kept.
    pub fn fork_at(&self, hash: &Hash) -> Option<Self> {
        let Kept { state, block } = self.history.as_ref()?.get(hash)?;
        Some(Self { state, head_hash: *hash, head: block, edits: Arc::default(), ..self.clone() })
    }

    /// Runs `work`, and returns the blocks that it added too, oldest first.
    pub fn gathering<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> T,
    ) -> (T, Vec<Arc<BlockOutcome>>) {
        let (start, is_temporary) = (self.head_hash, self.history.is_none());
        if is_temporary {
            self.keep_history(usize::MAX);
        }
        let value = work(self);
        let block = |hash: Hash| self.fork_at(&hash).filter(|_| hash != start)?.head;
        let mut blocks = Vec::from_iter(std::iter::successors(block(self.head_hash), |it| {
            block(it.parent_hash)
        }));
        blocks.reverse();
        self.history.take_if(|_| is_temporary);
        (value, blocks)
    }
}
