//! Copies of the chain that execute the producer's blocks, and must reach its roots.
//!
//! They live in this process. They show that execution converges, and nothing about a network.

mod divergence;
mod replica;
mod resync;

pub use divergence::Divergence;
pub use replica::{Replica, Trouble};
pub use resync::{ResyncError, rebuilt};

use crate::chain::accesses::AccessLog;
use crate::chain::{Node, Outcome, Produced, Run, Sealed, Settings, UpgradeState};
use crate::runtime::Runtime;
use mbm_primitives::BlockNumber;
use mbm_state::{Hash, Observer, State};
use serde::Serialize;

/// The most replicas in a run. Each needs memory for its own copy of what the upgrade rewrites.
pub const MAX_REPLICAS: usize = 16;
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
    sealed: Option<Sealed<'r>>,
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
    /// Each starts as a copy of `node`.
    pub fn new(node: &Node<'r>, names: impl IntoIterator<Item = String>) -> Self {
        let start = Mark {
            number: node.block_number(),
            root: node.state.root(),
            release: node.release_at_start(),
            replica_state: ReplicaState::of(node),
        };
        let members = names.into_iter().map(|name| Replica::new(name, Some(node.state.clone())));
        Self { start, log: Vec::new(), members: members.collect() }
    }

    pub fn numbered(node: &Node<'r>, count: usize) -> Self {
        Self::new(node, (1..=count).map(|number| format!("replica-{number}")))
    }

    pub fn mark(&self, height: usize) -> &Mark {
        height.checked_sub(1).map_or(&self.start, |index| &self.log[index].mark)
    }

    pub fn head(&self) -> &Mark {
        self.mark(self.log.len())
    }

    /// The observer for the producer's next block. With no replica, nothing needs recording.
    pub fn observer<'j>(&self, accesses: &'j mut AccessLog) -> Option<&'j mut dyn Observer> {
        (!self.members.is_empty()).then_some(accesses)
    }

    /// Passes on the block that `node` has just produced.
    pub fn follow(&mut self, node: &Node<'r>, produced: &Produced<'r>, accesses: AccessLog) {
        self.log.push(Logged {
            mark: Mark {
                number: produced.block.built.number,
                root: produced.block.state_root,
                release: produced.release.clone(),
                replica_state: ReplicaState::of(node),
            },
            // A replica that joins later starts from a state, so it never needs this block.
            sealed: (!self.members.is_empty()).then(|| produced.sealed.clone()),
            evidence: Some((node.state.clone(), accesses)),
        });
        self.catch_up();
    }

    /// Produces the run's next block, and passes it on.
    pub fn advance(&mut self, run: &mut Run<'r>) -> Option<Produced<'r>> {
        let mut accesses = AccessLog::default();
        let produced = run.advance(self.observer(&mut accesses))?;
        self.follow(&run.node, &produced, accesses);
        Some(produced)
    }

    pub fn catch_up(&mut self) {
        self.members.iter_mut().for_each(|replica| replica.catch_up(&self.log));
        let following = self.members.iter().filter(|replica| replica.can_follow());
        let passed = following.map(|replica| replica.height).min().unwrap_or(self.log.len());
        self.log[..passed].iter_mut().rev().map_while(|block| block.evidence.take()).for_each(drop);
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

    fn of(node: &Node) -> Self {
        match node.upgrade_state() {
            UpgradeState::Scheduled | UpgradeState::Migrating | UpgradeState::Suspended => {
                Self::InProgress
            }
            UpgradeState::Stuck | UpgradeState::Locked | UpgradeState::RollingBack => Self::Failed,
            // An idle state does not say how the last upgrade ended.
            UpgradeState::Idle | UpgradeState::Tidying if node.memory.failure.is_some() => {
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
pub fn assert_converges(upgrade: &dyn Runtime, state: State) {
    let mut run = Run::new(upgrade, state, Settings::default());
    let mut replicas = Replicas::numbered(&run.node, ASSERTED_REPLICAS);
    while replicas.advance(&mut run).is_some() {
        if let Some(sentence) = replicas.disagreements().first() {
            panic!("{sentence}");
        }
    }
    if let Some(Outcome::Failed(failure) | Outcome::RolledBack(failure)) = run.outcome() {
        panic!("the upgrade did not complete: {}", failure.message);
    }
    assert!(!run.blocks().is_empty(), "the upgrade has already run on this state");
}
