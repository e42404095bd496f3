//! Follows one upgrade from its enactment to its `Outcome`.
//!
//! A `Run` drives a `Producer`, keeps each block's figures, and gives up on a migration that will not end. The
//! command `run`, the checks and users' own tests all rehearse through it.

use crate::runtime::{Ability, Lineup, Planned, Runtime};
use crate::store::StoredBlock;
use crate::system::LastUpgrade;
use crate::{
    Block, Blockchain, Cause, ContextError, Contexts, Description, Enacted, Fault, Halt, Position,
    Produced, Producer, ReleaseInfo, RuntimeUpgrade, Settings, UpgradeFailure, catch_panic,
};
use mbm_migrations::contexts::Context;
use mbm_migrations::policy::Reversal;
use mbm_primitives::Label;
use mbm_schema::Schema;
use mbm_state::{Observer, State};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

/// How many blocks in a row may pass with no write and no move of the cursor.
pub const MAX_STALLED_BLOCKS: u32 = 1_000;
/// The longest upgrade that is rehearsed unless more is asked for: three and a half days.
pub const DEFAULT_MAX_BLOCKS: u32 = 50_000;

/// How an upgrade ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// Every migration completed.
    Completed,
    /// It failed, would never end, or would halt the chain.
    Failed(UpgradeFailure),
    /// It failed, and has been undone.
    RolledBack(UpgradeFailure),
}

/// One upgrade, enacted on one state and followed to its end.
///
/// Cloning it forks the chain. A state on which the upgrade has started goes on from there.
#[derive(Clone)]
pub struct Run<'r> {
    pub upgrade: &'r dyn RuntimeUpgrade,
    /// Those of the release that it leads to, which after a rollback is not the producer's.
    pub description: &'r Description,
    pub schema: &'r Schema,
    /// The release that it replaces, as far as that is known.
    pub previous: Option<ReleaseInfo>,
    /// The runtime that the state named as its last, before the upgrade wrote its own name there.
    pub recorded: Option<LastUpgrade>,
    pub producer: Producer<'r>,
    pub enacted: Enacted,
    /// Why the upgrade could not be enacted, if it could not. No block is then built.
    pub refusal: Option<Arc<dyn std::error::Error + Send + Sync>>,
    pub lineup: Lineup,
    pub max_blocks: u32,
    /// For each pallet that a migration has locked, in how many blocks it has.
    pub locked_blocks: BTreeMap<String, u64>,
    /// The names that migrations have looked up in their contexts, once some were given.
    pub context_reads: BTreeSet<String>,
    /// The chain before the upgrade, if its own code can go on there. It is dropped with the first
    /// block, since it would keep all that the upgrade overwrites in memory.
    unenacted: Option<Producer<'r>>,
    blocks: Vec<Block>,
    outcome: Option<Outcome>,
    /// Whether the last block could not be built.
    has_halted: bool,
    stalled_blocks: u32,
    /// The contexts that the next block hands to their migrations.
    contexts: Contexts,
}

impl<'r> Run<'r> {
    /// A run in which `upgrade` is enacted, and its first block is yet to come.
    pub fn new(upgrade: &'r dyn RuntimeUpgrade, state: State, settings: Settings) -> Self {
        Self::on(Blockchain::new(upgrade.backend(), state), upgrade, settings)
    }

    /// The same, on a chain that the caller has made.
    pub fn on(chain: Blockchain<'r>, upgrade: &'r dyn RuntimeUpgrade, settings: Settings) -> Self {
        let mut run = Self::following(chain, upgrade, settings);
        if catch_panic(|| upgrade.has_started(run.state())).is_ok_and(|it| it.unwrap_or(false)) {
            run.take_up();
        } else {
            run.refusal = run.enact().err().map(Into::into);
            run.lineup = run.ask_for_lineup().unwrap_or_default();
        }
        run.halt_if_corrupt();
        run
    }

    /// Takes up a run whose `history` led to the chain's state.
    pub fn resume(
        chain: Blockchain<'r>,
        upgrade: &'r dyn RuntimeUpgrade,
        settings: Settings,
        history: &[StoredBlock],
        max_blocks: u32,
    ) -> Self {
        // The stored state is from after any blocks that enact the upgrade, so those must not be built again.
        let fresh = history.is_empty().then(|| Self::on(chain.clone(), upgrade, settings.clone()));
        if let Some(run) = fresh.filter(|run| run.enacted.blocks.is_empty()) {
            return Self { max_blocks, ..run };
        }
        let mut run = Self { max_blocks, ..Self::following(chain, upgrade, settings) };
        run.take_up();
        run.outcome.take_if(|_| !history.is_empty());
        for StoredBlock { block, events, pool_change } in history {
            let mut block = block.clone();
            block.read_events(events, run.blocks.last().map(|it| it.position), upgrade.target());
            run.producer.replay(&block, pool_change);
            run.record(block);
        }
        run.halt_if_corrupt();
        run.give_up_if_endless();
        run
    }

    fn following(
        chain: Blockchain<'r>,
        upgrade: &'r dyn RuntimeUpgrade,
        settings: Settings,
    ) -> Self {
        let target = upgrade.target();
        Self {
            upgrade,
            description: target.describe(),
            schema: target.schema(),
            previous: upgrade.previous(),
            recorded: None,
            producer: Producer::new(chain, target, settings),
            enacted: Enacted::default(),
            refusal: None,
            lineup: Lineup::default(),
            max_blocks: DEFAULT_MAX_BLOCKS,
            locked_blocks: BTreeMap::new(),
            context_reads: BTreeSet::new(),
            unenacted: None,
            blocks: Vec::new(),
            outcome: None,
            has_halted: false,
            stalled_blocks: 0,
            contexts: Contexts::new(),
        }
    }

    /// Goes on with an upgrade that has started on the state.
    fn take_up(&mut self) {
        self.lineup = self.ask_for_lineup().unwrap_or_default();
        let earlier = self.producer.memory.failure.clone().map(Outcome::Failed);
        self.outcome = earlier.or_else(|| outcome_at(self.producer.position()));
    }

    fn enact(&mut self) -> Result<(), Fault> {
        self.recorded = LastUpgrade::in_state(self.state());
        self.producer.set_up_traffic()?;
        let mut before = self.producer.fork();
        before.chain = before.chain.fork_apart();
        self.enacted = self.producer.enact(self.upgrade)?;
        if self.previous.is_none() && !self.enacted.blocks.is_empty() {
            self.previous = Some(ReleaseInfo::of(before.runtime));
        }
        // The target only stands in for earlier code that cannot be run, unless it has built blocks as that.
        let is_real = |it: &Producer| {
            !std::ptr::eq(it.description, self.description) || !self.enacted.blocks.is_empty()
        };
        self.unenacted = Some(before).filter(is_real);
        Ok(())
    }

    /// What the upgrade runs on the state that the next block will find, or why it is refused there.
    pub fn ask_for_lineup(&self) -> Result<Lineup, Fault> {
        self.refusal.clone().map_or(Ok(()), Err)?;
        self.producer.ask_ahead(|session| self.upgrade.target().lineup(session))
    }

    /// Whether the upgrade is enacted or refused, and no block of it has been built.
    pub fn is_yet_to_start(&self) -> bool {
        self.refusal.is_some() || !self.producer.has_started()
    }

    /// For a run that is yet to start: the same chain with no upgrade, before the same block. `None` if
    /// the old code cannot be run.
    pub fn without_upgrade(&self) -> Option<Producer<'r>> {
        let mut producer = self.unenacted.clone()?;
        self.enacted.blocks.iter().try_for_each(|_| producer.produce(None).map(drop)).ok()?;
        producer.height = 0;
        Some(producer)
    }

    /// The runtime that the upgrade replaces, if it can be run. Ask before the first block.
    pub fn old_runtime(&self) -> Option<&'r dyn Runtime> {
        self.unenacted.as_ref().map(|producer| producer.runtime)
    }

    /// Lets go of the state, so that a fork can change it in place.
    pub fn forget_state(&mut self) {
        self.producer.chain.reload(State::empty(self.state().version()));
        self.unenacted = None;
    }

    /// Has the next block hand `contexts` to their migrations.
    ///
    /// One that has not started will start from its context. One that is running or has failed
    /// resumes from it. Giving the same contexts as last time does nothing.
    pub fn give_contexts(&mut self, contexts: Contexts) -> Result<(), ContextError> {
        let last = self.blocks.iter().map(|block| &block.contexts).rfind(|given| !given.is_empty());
        if contexts.is_empty() || last == Some(&contexts) {
            return Ok(());
        }
        let writes = self.producer.context_writes(&self.lineup, &contexts)?;
        self.producer.next.writes.extend(writes);
        // A lookup is logged at this level.
        self.producer.log_level = Some(log::Level::Trace);
        (self.contexts, self.outcome) = (contexts, None);
        Ok(())
    }

    /// The state after the last block.
    pub fn state(&self) -> &State {
        self.producer.state()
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
            matches!(self.producer.reversal(), Some(Reversal::RollingBack | Reversal::Tidying));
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

    pub fn failure(&self) -> Option<&UpgradeFailure> {
        match &self.outcome {
            Some(Outcome::Failed(failure) | Outcome::RolledBack(failure)) => Some(failure),
            _ => None,
        }
    }

    /// The `outcome` of a JSON document, if no more blocks come.
    pub fn outcome_name(&self) -> &'static str {
        match self.outcome {
            Some(Outcome::Failed(_)) => "failed",
            Some(Outcome::RolledBack(_)) => "rolled_back",
            Some(Outcome::Completed) if self.is_over() => "completed",
            _ => "stopped",
        }
    }

    pub fn has_halted(&self) -> bool {
        self.has_halted
    }

    /// The name of the migration at `index`, for people.
    pub fn migration_name(&self, index: u32) -> String {
        let name = |planned: &Planned| self.schema.name_migration(&planned.id);
        self.lineup.stepped.get(index as usize).map_or_else(|| format!("#{index}"), name)
    }

    /// The exact id of the migration at `index`, as JSON spells it.
    pub fn migration_id(&self, index: u32) -> String {
        let planned = self.lineup.stepped.get(index as usize);
        planned.map_or_else(|| format!("#{index}"), |planned| Label(&planned.id).to_string())
    }

    pub fn advance(&mut self, observer: Option<&mut dyn Observer>) -> Option<Produced<'r>> {
        if self.is_over() {
            return None;
        }
        if self.outcome.is_none() {
            self.producer.receive_traffic();
        }
        self.unenacted = None;
        let refusal = self.refusal.clone().map(|cause| Halt::from(Fault::from(cause)));
        match refusal.map_or_else(|| self.producer.produce(observer), Err) {
            Ok(mut produced) => {
                produced.block.contexts = std::mem::take(&mut self.contexts);
                let lookups = produced
                    .outcome
                    .log
                    .lines()
                    .iter()
                    .filter(|it| it.target == Context::READS_TARGET);
                self.context_reads.extend(lookups.map(|line| line.message.clone()));
                self.record(produced.block.clone());
                self.give_up_if_endless();
                Some(produced)
            }
            Err(halt) => {
                self.has_halted = true;
                if !self.description.has(Ability::PlanAhead) {
                    self.lineup.learn(halt.observed());
                }
                self.outcome = Some(Outcome::Failed(halt.into_failure(&self.lineup, self.schema)));
                None
            }
        }
    }

    fn record(&mut self, block: Block) {
        if !self.description.has(Ability::PlanAhead) {
            self.lineup.learn(&block.built.observed);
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
            self.lineup = self.ask_for_lineup().unwrap_or_else(|_| self.lineup.clone());
        }
        self.blocks.push(block);
        self.halt_if_corrupt();
    }

    fn halt_if_corrupt(&mut self) {
        if let Some(record) = self.producer.corruption {
            let failure = Halt::from(record).into_failure(&self.lineup, self.schema);
            (self.has_halted, self.outcome) = (true, Some(Outcome::Failed(failure)));
        }
    }

    fn give_up_if_endless(&mut self) {
        let (None, Position::Running(index)) = (&self.outcome, self.producer.position()) else {
            return;
        };
        let name = self.migration_name(index);
        let message = if self.stalled_blocks >= MAX_STALLED_BLOCKS {
            format!(
                "migration `{name}` makes no progress: for {MAX_STALLED_BLOCKS} blocks it wrote nothing and its cursor stood still"
            )
        } else if self.producer.height >= self.max_blocks {
            format!(
                "migration `{name}` has not ended after {} blocks; if it is meant to take longer, raise --max-blocks",
                self.max_blocks
            )
        } else {
            return;
        };
        self.give_up(index, message);
    }

    pub fn give_up(&mut self, index: u32, message: String) {
        let migration = self.lineup.stepped.get(index as usize).map(|planned| planned.id.clone());
        self.outcome = Some(Outcome::Failed(UpgradeFailure {
            migration,
            ..UpgradeFailure::new(Cause::Endless, message)
        }));
    }
}

/// The outcome that a cursor tells of, where no block has reported a failure.
fn outcome_at(position: Position) -> Option<Outcome> {
    match position {
        Position::Running(_) => None,
        Position::Idle => Some(Outcome::Completed),
        Position::Stuck => {
            Some(Outcome::Failed(UpgradeFailure::new(Cause::Error, "governance stopped it")))
        }
    }
}
