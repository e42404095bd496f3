//! Follows one upgrade from its enactment to its `Outcome`.
//!
//! A `Run` drives a `Node`, keeps each block, and gives up on a migration that will not end. The
//! command `run`, the checks and users' own tests all rehearse through it.

use crate::chain::{Block, ContextError, Contexts, Halt, Node, Position, Produced, Settings};
use crate::runtime::{Ability, Cause, Failure, Plan, Planned, PoolChange, Runtime};
use crate::substrate::LastUpgrade;
use mbm_migrations::policy::Reversal;
use mbm_primitives::Label;
use mbm_state::{Observer, State};
use std::collections::BTreeMap;

/// How many blocks in a row may pass with no write and no move of the cursor.
pub(crate) const MAX_STALLED_BLOCKS: u32 = 1_000;
/// The longest upgrade that is rehearsed unless more is asked for: three and a half days.
pub const DEFAULT_MAX_BLOCKS: u32 = 50_000;

/// How an upgrade ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// Every migration completed.
    Completed,
    /// It failed, would never end, or would halt the chain.
    Failed(Failure),
    /// It failed, and has been undone.
    RolledBack(Failure),
}

/// One upgrade, enacted on one state and followed to its end.
///
/// Cloning it forks the chain. A state on which the upgrade has started goes on from there.
#[derive(Clone)]
pub struct Run<'r> {
    pub(crate) node: Node<'r>,
    pub(crate) plan: Plan,
    pub(crate) max_blocks: u32,
    blocks: Vec<Block>,
    outcome: Option<Outcome>,
    /// Whether the last block could not be built.
    has_halted: bool,
    /// The runtime that the state named as its last, before the upgrade wrote its own name there.
    pub(crate) recorded_name: Option<String>,
    /// For each pallet that a migration has locked, in how many blocks it has.
    pub(crate) locked_blocks: BTreeMap<String, u64>,
    stalled_blocks: u32,
    /// The contexts that the next block hands to their migrations.
    contexts: Contexts,
}

impl<'r> Run<'r> {
    /// A run that has produced no block yet.
    pub fn new(runtime: &'r dyn Runtime, state: State, settings: Settings) -> Self {
        Self::resume(Node::new(runtime, state, settings), Vec::new(), DEFAULT_MAX_BLOCKS)
    }

    /// Takes up a run whose `history` led to the node's state.
    pub(crate) fn resume(
        mut node: Node<'r>,
        history: Vec<(Block, PoolChange)>,
        max_blocks: u32,
    ) -> Self {
        history.iter().for_each(|(block, change)| node.replay(block, change));
        // A plan that is refused here is refused by the first block too, which reports it.
        let plan = node.plan().unwrap_or_default();
        let last_upgrade = LastUpgrade::in_state(&node.state).filter(|_| !node.has_started());
        let mut run = Self {
            recorded_name: last_upgrade.map(|last| last.spec_name),
            node,
            plan,
            max_blocks,
            blocks: Vec::new(),
            outcome: None,
            has_halted: false,
            locked_blocks: BTreeMap::new(),
            stalled_blocks: 0,
            contexts: Contexts::new(),
        };
        if history.is_empty() && run.node.has_started() {
            let earlier = run.node.memory.failure.clone().map(Outcome::Failed);
            run.outcome = earlier.or_else(|| outcome_at(run.node.position()));
        }
        history.into_iter().for_each(|(block, _)| run.record(block));
        run.halt_if_corrupt();
        run.give_up_if_endless();
        run
    }

    /// Has the next block hand `contexts` to their migrations.
    ///
    /// One that has not started will start from its context. One that is running or has failed
    /// resumes from it. Giving the same contexts as last time does nothing.
    pub(crate) fn give_contexts(&mut self, contexts: Contexts) -> Result<(), ContextError> {
        let last = self.blocks.iter().map(|block| &block.contexts).rfind(|given| !given.is_empty());
        if contexts.is_empty() || last == Some(&contexts) {
            return Ok(());
        }
        self.node.intervention.writes = self.node.context_writes(&self.plan, &contexts)?;
        (self.contexts, self.outcome) = (contexts, None);
        Ok(())
    }

    /// The state after the last block.
    pub fn state(&self) -> &State {
        &self.node.state
    }

    /// Every block so far.
    pub fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    /// How the upgrade ended, once it has. Transactions may still be waiting.
    pub fn outcome(&self) -> Option<&Outcome> {
        self.outcome.as_ref()
    }

    /// How many blocks kept users out.
    pub fn paused_blocks(&self) -> usize {
        self.blocks.iter().filter(|block| block.built.paused).count()
    }

    /// Whether the upgrade has ended, its journal is gone, and every transaction that can get in is in.
    pub fn is_over(&self) -> bool {
        // One block may have been too full for users. If two in a row take no transaction, those that
        // wait are held by a lock, and will never get in.
        let is_moving = |block: &Block| {
            block.built.paused || block.transactions.included + block.transactions.dropped > 0
        };
        let pool_can_drain = self.blocks.last().is_some_and(|last| {
            let was_moving =
                self.blocks.len() < 2 || self.blocks.iter().rev().take(2).any(is_moving);
            last.position == Position::Idle && last.transactions.waiting > 0 && was_moving
        });
        let has_journal =
            matches!(self.node.reversal(), Some(Reversal::RollingBack | Reversal::Tidying));
        self.outcome.is_some() && (self.has_halted || !(pool_can_drain || has_journal))
    }

    /// Produces one block, unless the run is over or the block cannot be built.
    pub fn next_block(&mut self) -> Option<&Block> {
        self.advance(None).and(self.blocks.last())
    }

    /// Produces blocks until the run is over.
    pub fn finish(&mut self) -> Outcome {
        while self.advance(None).is_some() {}
        self.outcome.clone().expect("a run that is over has an outcome")
    }

    pub(crate) fn failure(&self) -> Option<&Failure> {
        match &self.outcome {
            Some(Outcome::Failed(failure) | Outcome::RolledBack(failure)) => Some(failure),
            _ => None,
        }
    }

    /// The `outcome` of a JSON document, if no more blocks come.
    pub(crate) fn outcome_name(&self) -> &'static str {
        match self.outcome {
            Some(Outcome::Failed(_)) => "failed",
            Some(Outcome::RolledBack(_)) => "rolled_back",
            Some(Outcome::Completed) if self.is_over() => "completed",
            _ => "stopped",
        }
    }

    pub(crate) fn has_halted(&self) -> bool {
        self.has_halted
    }

    /// The name of the migration at `index`, for people.
    pub(crate) fn migration_name(&self, index: u32) -> String {
        let name = |planned: &Planned| self.node.schema.name_migration(&planned.id);
        self.plan.stepped.get(index as usize).map_or_else(|| format!("#{index}"), name)
    }

    /// The exact id of the migration at `index`, as JSON spells it.
    pub(crate) fn migration_id(&self, index: u32) -> String {
        let planned = self.plan.stepped.get(index as usize);
        planned.map_or_else(|| format!("#{index}"), |planned| Label(&planned.id).to_string())
    }

    pub(crate) fn advance(&mut self, observer: Option<&mut dyn Observer>) -> Option<Produced<'r>> {
        if self.is_over() {
            return None;
        }
        if self.outcome.is_none() {
            self.node.receive_traffic();
        }
        match self.node.produce(observer) {
            Ok(mut produced) => {
                produced.block.contexts = std::mem::take(&mut self.contexts);
                self.record(produced.block.clone());
                self.give_up_if_endless();
                Some(produced)
            }
            Err(halt) => {
                self.has_halted = true;
                if !self.node.description.has(Ability::PlanAhead) {
                    self.plan.learn(halt.observed());
                }
                self.outcome =
                    Some(Outcome::Failed(halt.into_failure(&self.plan, &self.node.schema)));
                None
            }
        }
    }

    fn record(&mut self, block: Block) {
        if !self.node.description.has(Ability::PlanAhead) {
            self.plan.learn(&block.built.observed);
        }
        for pallet in &block.locked_pallets {
            *self.locked_blocks.entry(pallet.clone()).or_default() += 1;
        }
        self.stalled_blocks = if block.made_progress { 0 } else { self.stalled_blocks + 1 };
        if self.outcome.is_none() || !block.contexts.is_empty() {
            let failure = block.built.failure.clone();
            self.outcome = failure.map(Outcome::Failed).or_else(|| outcome_at(block.position));
        }
        if let Some(failure) = self.failure().filter(|_| block.built.rolled_back) {
            self.outcome = Some(Outcome::RolledBack(failure.clone()));
            // A run that was resumed during the rollback may have found the stored plan gone.
            self.plan = self.node.plan().unwrap_or_else(|_| self.plan.clone());
        }
        self.blocks.push(block);
        self.halt_if_corrupt();
    }

    fn halt_if_corrupt(&mut self) {
        if let Some(record) = self.node.corruption {
            let failure = Halt::from(record).into_failure(&self.plan, &self.node.schema);
            (self.has_halted, self.outcome) = (true, Some(Outcome::Failed(failure)));
        }
    }

    fn give_up_if_endless(&mut self) {
        let (None, Position::Running(index)) = (&self.outcome, self.node.position()) else {
            return;
        };
        let name = self.migration_name(index);
        let message = if self.stalled_blocks >= MAX_STALLED_BLOCKS {
            format!(
                "migration `{name}` makes no progress: for {MAX_STALLED_BLOCKS} blocks it wrote nothing and its cursor stood still"
            )
        } else if self.node.height >= self.max_blocks {
            format!(
                "migration `{name}` has not ended after {} blocks; if it is meant to take longer, raise --max-blocks",
                self.max_blocks
            )
        } else {
            return;
        };
        self.give_up(index, message);
    }

    pub(crate) fn give_up(&mut self, index: u32, message: String) {
        let migration = self.plan.stepped.get(index as usize).map(|planned| planned.id.clone());
        self.outcome =
            Some(Outcome::Failed(Failure { migration, ..Failure::new(Cause::Endless, message) }));
    }
}

/// The outcome that a cursor tells of, where no block has reported a failure.
fn outcome_at(position: Position) -> Option<Outcome> {
    match position {
        Position::Running(_) => None,
        Position::Idle => Some(Outcome::Completed),
        Position::Stuck => {
            Some(Outcome::Failed(Failure::new(Cause::Error, "governance stopped it")))
        }
    }
}
