//! Builds a block, in the order that the crate's front page gives.

mod faults;
mod service;
mod transactions;
mod upgrade;

use crate::pallet::{Env, Hook};
use crate::policy::Guards;
use crate::system::{self, BlockWeight, EventRecord, Phase, RuntimeEvent};
use crate::{
    ENGINE_INDEX, Exclusion, InherentData, Pallet, PlanError, Release, System, Transaction,
    TransactionFailure,
};
use alloc::string::String;
use alloc::vec::Vec;
use codec::Encode;
use mbm_migrations::{Emitted, Failure, Report, StepRecord};
use mbm_primitives::migration::MigrationEvent;
use mbm_primitives::storage::{Actor, Ending};
use mbm_primitives::{BlockNumber, Error, Storage, Weight, WeightMeter};

/// The system's own reads and writes in every block, under two pallet prefixes.
const BASE_BLOCK_WEIGHT: Weight =
    Weight::DB_READ.times(6).plus(Weight::DB_WRITE.times(3)).plus(Weight::TRIE_PATH.times(2));

/// What the host tells a block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockOptions {
    /// The data for inherents.
    pub inherent_data: InherentData,
    /// For rehearsals: a lower budget for the engine.
    #[doc(hidden)]
    pub step_budget: Option<Weight>,
    /// For rehearsals: the position of a migration that must not start in this block.
    #[doc(hidden)]
    pub hold_migration: Option<u32>,
}

/// What a finished block did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BlockSummary {
    /// Its number.
    pub number: BlockNumber,
    /// Its declared weight.
    pub weight: BlockWeight,
    /// Whether users were kept out of it.
    pub paused: bool,
    /// The steps that migrations made in it.
    pub steps: Vec<StepRecord>,
    /// Why the upgrade failed, if it did so in this block.
    pub failure: Option<Failure>,
    /// Whether it finished undoing a reversible upgrade.
    pub rolled_back: bool,
}

/// Why there can be no block. The host must discard whatever was written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BlockError {
    /// This release's time is up.
    #[error("block {height} belongs to the release `{release}`")]
    UpgradeDue {
        /// The release's name.
        release: String,
        /// The block's number.
        height: BlockNumber,
    },
    /// This release's time has not come.
    #[error("the release `{release}` is not scheduled for block {height}")]
    NotScheduled {
        /// The release's name.
        release: &'static str,
        /// The block's number.
        height: BlockNumber,
    },
    /// The state's versions do not lead to this release's.
    #[error("the upgrade is refused: {0}")]
    Refused(#[from] PlanError),
    /// A single-block migration failed.
    #[error("single-block migration {index} failed: {error}")]
    SingleBlockMigration {
        /// Its position among the single-block migrations.
        index: u32,
        /// The cause.
        error: Error,
    },
    /// A pallet's genesis or hook failed.
    #[error("a hook of {pallet} failed: {error}")]
    Hook {
        /// The pallet's name.
        pallet: &'static str,
        /// The cause.
        error: Error,
    },
    /// An inherent failed.
    #[error("the inherent of {pallet} failed: {failure:?}")]
    Inherent {
        /// The pallet's name.
        pallet: &'static str,
        /// Why it failed.
        failure: TransactionFailure,
    },
    /// An imported block holds a transaction that it may not.
    #[error("transaction {position} may not be in the block: {reason}")]
    BadTransaction {
        /// Its position in the block.
        position: usize,
        /// Why not.
        reason: Exclusion,
    },
    /// The block number cannot grow.
    #[error("the block number has reached its maximum")]
    NumberExhausted,
    /// The system's own storage is unusable.
    #[error(transparent)]
    Storage(#[from] Error),
}

/// A block that is open for transactions.
pub struct BlockBuilder<'a> {
    release: &'a Release,
    storage: &'a mut dyn Storage,
    summary: BlockSummary,
    events: Vec<EventRecord>,
    phase: Phase,
    /// How many inherents and transactions are in.
    applied: u32,
    guards: Guards,
}

impl Release {
    /// Starts the next block, and runs everything that comes before transactions.
    pub fn begin_block<'a>(
        &'a self,
        storage: &'a mut dyn Storage,
        options: BlockOptions,
    ) -> Result<BlockBuilder<'a>, BlockError> {
        storage.set_actor(Actor::System);
        let parent = system::NUMBER.get(storage)?.unwrap_or(0);
        let number = parent.checked_add(1).ok_or(BlockError::NumberExhausted)?;
        let mut block = BlockBuilder {
            release: self,
            storage,
            summary: BlockSummary { number, ..BlockSummary::default() },
            events: Vec::new(),
            phase: Phase::Initialization,
            applied: 0,
            guards: Guards::default(),
        };
        block.charge(BASE_BLOCK_WEIGHT);
        if block.starts_release()? {
            block.upgrade(parent)?;
        }
        block.storage.set_actor(Actor::System);
        system::NUMBER.put(block.storage, &number)?;
        block.load_guards()?;
        block.run_hooks(Hook::Initialize)?;
        block.apply_inherents(options.inherent_data)?;
        if !block.serve_upgrade(options)? {
            block.charge(self.engine.weights.idle_block());
        }
        if !block.summary.paused {
            block.run_hooks(Hook::Poll)?;
        }
        Ok(block)
    }

    /// Executes a block that another node built. Comparing state roots is up to the host.
    pub fn import_block(
        &self,
        storage: &mut dyn Storage,
        options: BlockOptions,
        transactions: &[Transaction],
    ) -> Result<BlockSummary, BlockError> {
        let mut block = self.begin_block(storage, options)?;
        for (position, transaction) in transactions.iter().enumerate() {
            block
                .apply(transaction)
                .map_err(|reason| BlockError::BadTransaction { position, reason })?;
        }
        block.finish()
    }
}

impl BlockBuilder<'_> {
    /// Runs everything that comes after transactions.
    pub fn finish(mut self) -> Result<BlockSummary, BlockError> {
        self.phase = Phase::Finalization;
        let is_open = !self.summary.paused
            || !(self.upgrade_is_ongoing()? || self.guards.len() > 0 || self.summary.rolled_back);
        if is_open {
            self.run_hooks(Hook::Idle)?;
        }
        self.run_hooks(Hook::Finalize)?;
        self.tidy()?;
        self.storage.set_actor(Actor::System);
        self.storage.put(system::EVENTS.prefix(), &self.events.encode())?;
        system::BLOCK_WEIGHT.put(self.storage, &self.summary.weight)?;
        Ok(self.summary)
    }

    fn upgrade_is_ongoing(&mut self) -> Result<bool, Error> {
        self.storage.set_actor(Actor::Engine);
        self.release.engine.cursor().exists(self.storage)
    }

    fn remaining(&self) -> Weight {
        self.release.block_limit.minus(self.summary.weight.total())
    }

    fn charge(&mut self, weight: Weight) {
        self.summary.weight.mandatory = self.summary.weight.mandatory.plus(weight);
    }

    /// Runs a pallet's mandatory `work` behind the guards. If it is held, it is undone and skipped.
    fn run_guarded<E: From<Error>>(
        &mut self,
        actor: Actor,
        pallet: &str,
        work: impl FnOnce(Env) -> Result<(), E>,
    ) -> Result<(), E> {
        let (block, mut events) = (self.summary.number, Vec::new());
        self.storage.set_actor(actor);
        self.storage.start_transaction();
        let (result, passage) = self
            .guards
            .run(self.storage, false, |storage| work(Env { storage, block, events: &mut events }));
        self.storage.end_transaction(if passage.held_by.is_some() {
            Ending::Rollback
        } else {
            Ending::Commit
        })?;
        self.charge(passage.extra);
        match passage.held_by {
            Some(migration) => {
                self.deposit_system(system::Event::HookHeld { pallet: pallet.into(), migration })
            }
            None => result.map(|()| events.into_iter().for_each(|event| self.deposit(event)))?,
        }
        Ok(())
    }

    fn run_hooks(&mut self, hook: Hook) -> Result<(), BlockError> {
        for installed in &self.release.pallets {
            let (pallet, mut meter) = (installed.info.name, WeightMeter::new(self.remaining()));
            self.run_guarded(Actor::Hook(installed.info.index), pallet, |env| {
                installed.pallet.hook(hook, env, &mut meter)
            })
            .map_err(|error| BlockError::Hook { pallet, error })?;
            self.charge(meter.consumed());
        }
        Ok(())
    }

    /// Takes over everything in the engine's report but its weight.
    fn record(&mut self, report: Report) {
        for emitted in report.events {
            match emitted {
                Emitted::Engine(event) => self.deposit((ENGINE_INDEX, event).encode()),
                Emitted::Migration(index, MigrationEvent { topic, data }) => {
                    self.deposit_system(system::Event::MigrationEmitted { index, topic, data });
                }
            }
        }
        self.summary.steps.extend(report.steps);
        report.failure.into_iter().for_each(|failure| self.record_failure(failure));
    }

    fn deposit(&mut self, event: Vec<u8>) {
        let event = RuntimeEvent(event);
        self.events.push(EventRecord { phase: self.phase, event, topics: Vec::new() });
    }

    fn deposit_system(&mut self, event: system::Event) {
        self.deposit((System::INDEX, event).encode());
    }
}
