//! Builds a block, in the order that the crate's front page gives.
//!
//! This file has that order. `upgrade` starts a release, `service` steps the engine, `reversal`
//! ends a reversible upgrade, and `faults` reports failures. `hooks` and `transactions` run pallet
//! code, and `governance` has the calls that steer an upgrade.

mod faults;
mod governance;
mod hooks;
mod reversal;
mod service;
mod transactions;
mod upgrade;

use crate::pallet::Hook;
use crate::system::{self, BlockWeight, EventRecord, Phase, RuntimeEvent};
use crate::{
    ENGINE_INDEX, Exclusion, InherentData, Pallet, PlanError, Release, System, Transaction,
    TransactionFailure,
};
use alloc::string::String;
use alloc::vec::Vec;
use codec::Encode;
use mbm_migrations::policy::Guards;
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_migrations::{Emitted, Failure, Report, StepRecord};
use mbm_primitives::migration::MigrationEvent;
use mbm_primitives::storage::Actor;
use mbm_primitives::{BlockNumber, Error, Storage, Weight};

/// The system's own reads and writes in every block, under two pallet prefixes.
const BASE_BLOCK_WEIGHT: Weight =
    Weight::DB_READ.times(6).plus(Weight::DB_WRITE.times(3)).plus(Weight::TRIE_PATH.times(2));

/// The share of a block that is kept for the conversions and the journalling that `on_finalize`
/// causes. Those hooks must run, and what they declare does not cover that.
const FINALIZE_PERCENT: u8 = 5;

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
    /// For rehearsals: the position and the id of each migration that was stepped or skipped.
    #[doc(hidden)]
    pub reached: Vec<(u32, Vec<u8>)>,
    /// For rehearsals: each pallet whose hook or inherent was skipped, and the migration that it waits for.
    #[doc(hidden)]
    pub held_hooks: Vec<(&'static str, Vec<u8>)>,
    /// For rehearsals: what the single-block migrations declared, in a release's first block.
    #[doc(hidden)]
    pub single_block_weight: Option<Weight>,
}

/// Why there can be no block. The host must discard whatever was written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BlockError {
    /// Another release is scheduled for this block, so this release may not build it.
    #[error("block {height} belongs to the release `{release}`")]
    UpgradeDue {
        /// The release's name.
        release: String,
        /// The block's number.
        height: BlockNumber,
    },
    /// This release did not build the last block, and is not scheduled to start at this one.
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
    /// What `on_initialize` hooks, `on_poll` hooks and inherents have declared.
    hooks_weight: Weight,
    /// Whether a reversible upgrade could still be undone, so that writes must be journalled.
    is_journalled: bool,
    /// Whether the block began with a rollback under way. Storage is then partly in each layout, so
    /// no pallet code runs.
    is_undoing: bool,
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
            hooks_weight: Weight::ZERO,
            is_journalled: false,
            is_undoing: false,
        };
        block.charge(BASE_BLOCK_WEIGHT);
        let is_first = block.starts_release()?;
        if is_first {
            block.upgrade(parent)?;
        }
        block.storage.set_actor(Actor::System);
        system::NUMBER.put(block.storage, &number)?;
        block.load_reversal()?;
        block.guards = self.guards(block.storage)?;
        // Under a plain pause, the step pays for the records.
        if !block.guards.is_empty() && (self.policy.lists_locks() || !block.upgrade_is_ongoing()?) {
            block.charge(KEY_WEIGHT.times(2));
        }
        if !block.is_undoing {
            block.run_hooks(Hook::Initialize)?;
            block.apply_inherents(options.inherent_data)?;
        }
        if !block.serve_upgrade(options, is_first)? {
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
            || !(self.upgrade_is_ongoing()? || !self.guards.is_empty() || self.is_journalled);
        if is_open {
            self.run_hooks(Hook::Idle)?;
        }
        if !self.is_undoing {
            self.run_hooks(Hook::Finalize)?;
        }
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

    /// Whether pallet code can cost more than it declares, through conversions or journalling.
    fn has_surcharges(&self) -> bool {
        self.guards.converts() || self.is_journalled
    }

    /// The block's limit, less what is kept for `on_finalize`.
    fn usable(&self) -> Weight {
        let kept = if self.has_surcharges() { FINALIZE_PERCENT } else { 0 };
        self.release.block_limit.minus(self.release.block_limit.percent(kept))
    }

    fn remaining(&self) -> Weight {
        self.usable().minus(self.summary.weight.total())
    }

    fn charge(&mut self, weight: Weight) {
        self.summary.weight.mandatory = self.summary.weight.mandatory.plus(weight);
    }

    /// Deposits the events of the engine's report, and notes its steps and its failure. The caller
    /// charges its weight.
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
