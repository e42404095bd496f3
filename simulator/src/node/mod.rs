//! The block producer: a state, a pool, and seeded traffic.

mod block;
mod panics;
mod pool;
mod seeds;

pub use block::{Block, Position, Transactions};
pub(crate) use panics::catch_panic;
pub use pool::{Admission, Pool};
pub(crate) use pool::{PoolChange, Queue};
pub use seeds::{Contexts, SeedError};

use crate::runtime::{Cause, Failure, Fault, Plan, Request, Runtime};
use codec::{Decode, Encode};
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::{Actor, Item};
use mbm_primitives::{Error, Label, Weight};
use mbm_runtime::modes::{LOCKS, REVERSAL, Reversal};
use mbm_state::{Access, Commit, Observer, Operation, Session, State};

/// The time from one block to the next.
pub const BLOCK_INTERVAL_MS: u64 = 6_000;
/// Users stop sending once this many transactions wait, which bounds the pool's memory.
const MAX_WAITING: usize = 1_000_000;
const EVENTS_KEY: [u8; 32] = Item::prefix_of("System", "Events");

/// What decides a rehearsal's blocks, beside its state and its runtime.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Settings {
    /// How many transactions users send in each block, until the upgrade ends.
    pub tx_per_block: u32,
    /// Decides which ones.
    pub seed: u64,
}

impl Default for Settings {
    fn default() -> Self {
        Self { tx_per_block: 100, seed: 0 }
    }
}

/// A block, with what a database or a replica needs of it.
pub(crate) struct Produced {
    pub block: Block,
    pub commit: Commit,
    pub pool_change: PoolChange,
    pub encoded: Vec<u8>,
}

/// A block could not be built. Every real node would meet the same fault.
#[derive(Debug)]
pub(crate) struct Halt {
    pub actor: Actor,
    pub cause: Fault,
    pub is_panic: bool,
}

/// Cloning it forks the chain.
#[derive(Clone)]
pub(crate) struct Node<'r> {
    pub runtime: &'r dyn Runtime,
    pub state: State,
    pub settings: Settings,
    pub pool: Pool,
    pub step_budget: Option<Weight>,
    pub hold_migration: Option<u32>,
    /// What the next block writes before anything else.
    pub prelude: seeds::Writes,
    /// Whether the next block starts a later release with the same migrations.
    pub enacts_again: bool,
    /// How many blocks it has produced.
    pub height: u32,
    pub cursor_key: [u8; 32],
}

/// Sees every access on its way to the caller's observer.
struct Tap<'a> {
    next: Option<&'a mut dyn Observer>,
    actor: Actor,
    migration_wrote: bool,
}

impl Observer for Tap<'_> {
    fn observe(&mut self, access: Access) -> Result<(), Error> {
        self.actor = access.actor;
        self.migration_wrote |= matches!(
            (access.actor, access.operation),
            (Actor::Migration(_), Operation::Write | Operation::Remove)
        );
        self.next.as_mut().map_or(Ok(()), |next| next.observe(access))
    }
}

impl<'r> Node<'r> {
    pub fn new(runtime: &'r dyn Runtime, mut state: State, settings: Settings) -> Self {
        let description = runtime.describe();
        state.set_version(description.state_version.unwrap_or(state.version()));
        let cursor_key = Item::prefix_of(&description.engine_pallet, "Cursor");
        Self {
            runtime,
            state,
            settings,
            pool: Pool::default(),
            step_budget: None,
            hold_migration: None,
            prelude: Vec::new(),
            enacts_again: false,
            height: 0,
            cursor_key,
        }
    }

    /// A fork with an empty pool, which is much cheaper to make.
    pub fn fork(&self) -> Self {
        let (state, settings, prelude) =
            (self.state.clone(), self.settings.clone(), self.prelude.clone());
        Self { state, settings, prelude, pool: Pool::default(), ..*self }
    }

    pub fn cursor(&self) -> Option<&[u8]> {
        self.state.get(&self.cursor_key)
    }

    pub fn position(&self) -> Position {
        Position::of(self.cursor())
    }

    pub fn reversal(&self) -> Option<Reversal> {
        REVERSAL.get(&mut self.state.session()).ok().flatten()
    }

    pub fn has_locks(&self) -> bool {
        self.state.get(LOCKS.raw_key()).is_some()
    }

    /// Asks the runtime something, at no cost to any block.
    pub fn ask<T>(
        &self,
        question: impl FnOnce(&mut Session) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        catch_panic(|| question(&mut self.state.session()))?
    }

    pub fn has_started(&self) -> bool {
        self.height > 0 || self.ask(|session| self.runtime.has_started(session)).unwrap_or(false)
    }

    pub fn plan(&self) -> Result<Plan, Fault> {
        self.ask(|session| {
            self.open_block(session)?;
            self.runtime.plan(session)
        })
    }

    /// Has a transaction arrive for the next block.
    pub fn submit(&mut self, queue: Queue, transaction: Vec<u8>) {
        let arrived = &mut self.pool.change.arrived;
        arrived.push(((queue, self.height, arrived.len() as u32), transaction));
    }

    /// Has users send their transactions for the next block.
    pub fn receive_traffic(&mut self) {
        let count =
            MAX_WAITING.saturating_sub(self.pool.len()).min(self.settings.tx_per_block as usize);
        let entropy = |index| blake2_256(&(self.settings.seed, self.height, index as u32).encode());
        let traffic = self.ask(|session| {
            let sample = |index| self.runtime.sample_transaction(session, entropy(index));
            Ok((0..count).filter_map(sample).collect::<Vec<_>>())
        });
        traffic
            .into_iter()
            .flatten()
            .for_each(|transaction| self.submit(Queue::Users, transaction));
    }

    fn request(&self) -> Request {
        let elapsed_ms = (u64::from(self.height) + 1) * BLOCK_INTERVAL_MS;
        Request { elapsed_ms, step_budget: self.step_budget, hold_migration: self.hold_migration }
    }

    fn open_block(&self, session: &mut Session) -> Result<(), Fault> {
        match self.enacts_again {
            true => self.runtime.enact_again(session)?,
            false if !self.has_started() => self.runtime.enact(session)?,
            false => {}
        }
        Ok(self
            .prelude
            .iter()
            .try_for_each(|(key, value)| session.write_in(None, key, value.as_deref()))?)
    }

    /// Why the upgrade cannot be enacted on this state, if it is due and cannot.
    pub fn try_enacting(&self) -> Result<(), Fault> {
        self.ask(|session| self.open_block(session))
    }

    /// Executes a block that a fork of this node built, and returns the state after it.
    pub fn import(&self, encoded: &[u8]) -> Result<State, Fault> {
        let pending = catch_panic(|| {
            let mut session = self.state.session();
            self.open_block(&mut session)?;
            self.runtime
                .import_block(&mut session, self.request(), encoded)
                .map(|()| session.finish())
        })??;
        let mut state = self.state.clone();
        state.commit(pending);
        Ok(state)
    }

    /// Builds the next block. The first one enacts the upgrade.
    ///
    /// After an error the node is as it was, less the transactions that arrived for this block.
    pub fn produce(&mut self, observer: Option<&mut dyn Observer>) -> Result<Produced, Halt> {
        let (runtime, request) = (self.runtime, self.request());
        let next = observer.map(|observer| observer as &mut dyn Observer);
        let mut tap = Tap { next, actor: Actor::System, migration_wrote: false };
        let mut pool = std::mem::take(&mut self.pool);
        let result = catch_panic(|| {
            let mut session = self.state.session();
            session.observe(&mut tap);
            self.open_block(&mut session)?;
            let built = runtime.build_block(&mut session, request, &mut pool)?;
            Ok((built, session.finish()))
        });
        self.pool = pool;
        let pool_change = std::mem::take(&mut self.pool.change);
        let ((built, encoded), pending) = result
            .map_err(|panic| Halt { actor: tap.actor, cause: panic.into(), is_panic: true })?
            .map_err(|cause| Halt { actor: tap.actor, cause, is_panic: false })?;

        let cursor_before = self.cursor().map(Vec::from);
        let commit = self.state.commit(pending);
        let transactions = self.pool.apply(&pool_change, self.height);
        self.height += 1;
        (self.prelude, self.enacts_again) = (Vec::new(), false);
        let block = Block {
            contexts: Contexts::new(),
            built,
            state_root: commit.root,
            proof_size: commit.proof_size,
            transactions,
            position: self.position(),
            reversal: self.reversal(),
            made_progress: tap.migration_wrote || self.cursor() != cursor_before.as_deref(),
            events: self.state.get(&EVENTS_KEY).unwrap_or_default().into(),
        };
        Ok(Produced { block, commit, pool_change, encoded })
    }

    /// Catches the pool up with a block whose state changes are already in.
    pub fn replay(&mut self, change: &PoolChange) {
        self.pool.apply(change, self.height);
        self.height += 1;
    }
}

impl Halt {
    pub fn into_failure(self, plan: &Plan) -> Failure {
        let migration = match self.actor {
            Actor::Migration(index) => {
                plan.stepped.get(index as usize).map(|planned| planned.id.clone())
            }
            _ => None,
        };
        let culprit = match (&migration, self.actor) {
            _ if !self.is_panic => String::new(),
            (Some(id), _) => format!("migration `{}` ", Label(id)),
            (_, Actor::SingleBlockMigration(index)) => format!("single-block migration {index} "),
            _ => "the runtime ".into(),
        };
        let message = format!(
            "{culprit}{}; no node could build this block, so a real chain would halt",
            self.cause
        );
        Failure { migration, key: None, cause: Cause::Halt, message }
    }
}
