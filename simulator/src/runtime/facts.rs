//! What a runtime tells of itself and of its upgrade.

use super::Versions;
use mbm_primitives::Weight;
use mbm_primitives::migration::{Declarations, VersionChange};
use mbm_state::StateVersion;
use std::collections::BTreeMap;

/// The facts about a [`Runtime`](super::Runtime) that do not depend on state.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// The upgrade's name.
    pub name: String,
    /// What it does, in a line.
    pub about: String,
    /// The name that the engine's storage is under.
    pub engine_pallet: String,
    /// The most that a block may weigh.
    pub block_limit: Weight,
    /// The most that migrations may use of a block.
    pub service_weight: Weight,
    /// What the engine itself takes of that before a step gets anything.
    pub engine_overhead: Weight,
    /// How the new code stores values, if it decides that.
    pub state_version: Option<StateVersion>,
    /// What it cannot offer, and why. A check that needs such a thing is skipped.
    pub lacks: BTreeMap<Ability, &'static str>,
}

/// Something that some checks need of a runtime.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Ability {
    /// Its blocks run the chain's hooks, and take transactions.
    Hooks,
    /// A failure goes to the chain's own handler.
    FailureHandler,
    /// It knows the storage versions that the code expects.
    Versions,
    /// It can run the checks that the authors wrote.
    Checks,
    /// Its migrations get an error, and do not panic, when storage refuses an access.
    FallibleStorage,
    /// A failure comes with its cause. Otherwise the block's logged warnings are added to it.
    FailureCauses,
}

/// Some of the checks that the authors wrote.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Checks<'a> {
    /// Those around the single-block migrations, which are run too. The upgrade is enacted.
    SingleBlock,
    /// That before the stepped migration at this position.
    Before(u32),
    /// That after it, with the witness.
    After(u32, &'a [u8]),
    /// Those of the whole state, after the upgrade.
    State,
}

/// What is known of a release without running it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReleaseInfo {
    /// Its name.
    pub name: String,
    /// Its encoded metadata.
    pub metadata: Vec<u8>,
    /// The storage versions that it expects, as far as they are known.
    pub versions: Versions,
}

impl ReleaseInfo {
    /// A release whose versions are not known.
    pub fn new(name: &str, metadata: Vec<u8>) -> Self {
        Self { name: name.into(), metadata, versions: Versions::new() }
    }
}

impl Description {
    /// The most that a step can get.
    pub(crate) fn step_weight(&self) -> Weight {
        self.service_weight.minus(self.engine_overhead)
    }

    /// An upgrade with the engine's usual name, and the limits of Polkadot's system chains.
    pub fn new(name: &str, about: &str) -> Self {
        let config = mbm_migrations::Config::default();
        Self {
            name: name.into(),
            about: about.into(),
            engine_pallet: config.pallet.into(),
            block_limit: Weight::BLOCK,
            service_weight: config.max_service_weight,
            engine_overhead: config.overhead(),
            state_version: None,
            lacks: BTreeMap::new(),
        }
    }
}

/// What an upgrade runs, in order.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Plan {
    /// The version changes of each single-block migration.
    pub single_block: Vec<Vec<VersionChange>>,
    /// The stepped migrations.
    pub stepped: Vec<Planned>,
}

/// What a stepped migration says of itself.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Planned {
    /// Its id.
    pub id: Vec<u8>,
    /// Its deadline, in blocks.
    pub max_steps: Option<u32>,
    /// The prefixes that it writes under, if it says.
    pub prefixes: Option<Vec<Vec<u8>>>,
    /// The rest.
    pub declarations: Declarations,
}

impl From<&dyn mbm_primitives::migration::ErasedMigration> for Planned {
    fn from(migration: &dyn mbm_primitives::migration::ErasedMigration) -> Self {
        Self {
            id: migration.id(),
            max_steps: migration.max_steps(),
            prefixes: migration.prefixes(),
            declarations: migration.declarations(),
        }
    }
}
