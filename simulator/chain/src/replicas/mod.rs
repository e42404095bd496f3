//! Copies of the chain that execute the producer's blocks, and must reach its roots.
//!
//! They live in this process. They show that execution converges, and nothing about a network.

mod divergence;
mod replica;
mod resync;

pub use divergence::Divergence;
pub use replica::{Replica, Trouble};
pub use resync::{ResyncError, rebuilt};

use crate::accesses::AccessLog;
use crate::runtime::Runtime;
use crate::{
    Backend, BlockOutcome, Enacted, Outcome, Produced, Producer, Run, RuntimeUpgrade, Settings,
    UpgradeState,
};
use mbm_primitives::BlockNumber;
use mbm_state::{Hash, State};
use serde::Serialize;
use std::sync::Arc;

/// The most replicas in a run. Each needs memory for its own copy of what the upgrade rewrites.
pub const MAX_REPLICAS: usize = 16;
/// What stands for the release before an upgrade, where nothing names it.
pub const UNKNOWN_RELEASE: &str = "(before the upgrade)";
/// How many replicas `assert_converges` runs. Three miss a fault that shows in half of all
/// executions in one run out of eight.
const ASSERTED_REPLICAS: usize = 3;

/// Where a replica stands, as the rollup counts it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ReplicaState {
    Migrated,
    InProgress,
    Failed,
    Unknown,
}

/// What is known of the chain at one height.
pub struct Mark {
    pub number: BlockNumber,
    pub root: Hash,
    /// The release that built it.
    pub release: String,
    replica_state: ReplicaState,
}

struct Logged<'r> {
    mark: Mark,
    /// The code that the producer had, and its block. It is kept until no replica can still need it.
    block: Option<(&'r dyn Backend, &'r dyn Runtime, Arc<BlockOutcome>)>,
    /// The producer's state and accesses, kept until no replica can still diverge here.
    evidence: Option<(State, AccessLog)>,
}

/// The blocks that the producer has built, and the replicas that import them.
pub struct Replicas<'r> {
    start: Mark,
    log: Vec<Logged<'r>>,
    pub members: Vec<Replica>,
}

impl<'r> Replicas<'r> {
    /// Each starts as a copy of `producer`, whose state `release` has led to.
    pub fn new(
        producer: &Producer<'r>,
        release: String,
        names: impl IntoIterator<Item = String>,
    ) -> Self {
        let start = Mark {
            number: producer.block_number(),
            root: producer.state().root(),
            release,
            replica_state: ReplicaState::of(producer),
        };
        let members =
            names.into_iter().map(|name| Replica::new(name, Some(producer.state().clone())));
        Self { start, log: Vec::new(), members: members.collect() }
    }

    pub fn numbered(run: &Run<'r>, count: usize) -> Self {
        let release = match &run.previous {
            _ if !run.is_yet_to_start() => run.producer.description.name.as_str(),
            Some(previous) => &previous.name,
            None => UNKNOWN_RELEASE,
        };
        Self::new(
            &run.producer,
            release.into(),
            (1..=count).map(|number| format!("replica-{number}")),
        )
    }

    pub fn mark(&self, height: usize) -> &Mark {
        height.checked_sub(1).map_or(&self.start, |index| &self.log[index].mark)
    }

    pub fn head(&self) -> &Mark {
        self.mark(self.log.len())
    }

    /// Whether they need the accesses of the producer's blocks.
    pub fn are_following(&self) -> bool {
        !self.members.is_empty()
    }

    /// Passes on the block that `producer` has just produced.
    pub fn follow(
        &mut self,
        producer: &Producer<'r>,
        produced: &Produced<'r>,
        accesses: AccessLog,
    ) {
        let evidence = Some((producer.state().clone(), accesses));
        self.add(producer, produced.runtime, &produced.outcome, evidence);
    }

    /// Passes on the blocks in which `old` has enacted an upgrade.
    pub fn follow_enactment(
        &mut self,
        producer: &Producer<'r>,
        old: &'r dyn Runtime,
        enacted: &Enacted,
    ) {
        enacted.blocks.iter().for_each(|block| self.add(producer, old, block, None));
    }

    fn add(
        &mut self,
        producer: &Producer<'r>,
        runtime: &'r dyn Runtime,
        block: &Arc<BlockOutcome>,
        evidence: Option<(State, AccessLog)>,
    ) {
        let mark = Mark {
            number: block.built.number,
            root: block.state_root,
            release: runtime.describe().name.clone(),
            replica_state: ReplicaState::of(producer),
        };
        let block = Some((producer.chain.backend, runtime, block.clone()));
        self.log.push(Logged { mark, block, evidence });
        self.catch_up();
    }

    pub fn catch_up(&mut self) {
        self.members.iter_mut().for_each(|replica| replica.catch_up(&self.log));
        let lowest = |has_use: fn(&&Replica) -> bool| {
            self.members.iter().filter(has_use).map(|it| it.height).min().unwrap_or(self.log.len())
        };
        // Any replica with a state can be a peer, from whose height another then goes on.
        let (followed, unneeded) = (lowest(|it| it.can_follow()), lowest(|it| it.state.is_some()));
        self.log[..followed].iter_mut().rev().map_while(|it| it.evidence.take()).for_each(drop);
        self.log[..unneeded].iter_mut().rev().map_while(|it| it.block.take()).for_each(drop);
    }

    pub fn state_of(&self, replica: &Replica) -> ReplicaState {
        match replica.trouble {
            _ if !replica.is_online || replica.state.is_none() => ReplicaState::Unknown,
            Some(_) => ReplicaState::Failed,
            None => self.mark(replica.height).replica_state,
        }
    }

    /// How many blocks they were given.
    pub fn blocks(&self) -> usize {
        self.log.len()
    }

    /// A sentence for each replica that disagrees with the producer.
    pub fn disagreements(&self) -> Vec<String> {
        self.members.iter().filter_map(Replica::disagreement).collect()
    }
}

impl ReplicaState {
    pub fn name(self) -> &'static str {
        ["migrated", "in progress", "failed", "unknown"][self as usize]
    }

    fn of(producer: &Producer) -> Self {
        match producer.upgrade_state() {
            UpgradeState::Scheduled | UpgradeState::Migrating | UpgradeState::Suspended => {
                Self::InProgress
            }
            UpgradeState::Stuck | UpgradeState::Locked | UpgradeState::RollingBack => Self::Failed,
            // An idle state does not say how the last upgrade ended.
            UpgradeState::Idle | UpgradeState::Tidying if producer.memory.failure.is_some() => {
                Self::Failed
            }
            UpgradeState::Idle | UpgradeState::Tidying => Self::Migrated,
        }
    }
}

/// Asserts that the upgrade completes on `state`, and that three replicas reach every block's root.
///
/// # Panics
/// If it does not complete, or with the block, the key and the actor at which a replica diverged.
#[track_caller]
pub fn assert_converges(upgrade: &dyn RuntimeUpgrade, state: State) {
    let mut run = Run::new(upgrade, state, Settings::default());
    let mut replicas = Replicas::numbered(&run, ASSERTED_REPLICAS);
    let mut accesses = AccessLog::default();
    while let Some(produced) = run.advance(Some(&mut accesses)) {
        replicas.follow(&run.producer, &produced, std::mem::take(&mut accesses));
        if let Some(sentence) = replicas.disagreements().first() {
            panic!("{sentence}");
        }
    }
    if let Some(Outcome::Failed(failure) | Outcome::RolledBack(failure)) = run.outcome() {
        panic!("the upgrade did not complete: {}", failure.message);
    }
    assert!(!run.blocks().is_empty(), "the upgrade has already run on this state");
}
