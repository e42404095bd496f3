//! All that the simulator knows of a runtime. Only a bridge to another kind of runtime needs this.

pub use crate::node::{Admission, BLOCK_INTERVAL_MS, Pool, Refusal};

use codec::{Decode, Encode};
use mbm_primitives::migration::{Declarations, VersionChange};
use mbm_primitives::{BlockNumber, Origin, Progress, Weight};
use mbm_state::{Session, StateVersion};
use std::collections::BTreeMap;

/// An error of the runtime's own type.
pub type Fault = Box<dyn std::error::Error + Send + Sync>;

/// Storage versions, by pallet.
pub type Versions = BTreeMap<String, u16>;

/// A chain's code, as it goes through one upgrade. It holds no state between blocks.
///
/// Only what happens in [`enact`](Self::enact), [`build_block`](Self::build_block) and
/// [`import_block`](Self::import_block) is kept and measured. The other methods get a session that
/// is thrown away.
pub trait Runtime: Sync {
    /// What does not depend on state.
    fn describe(&self) -> Description;

    /// The encoded metadata of the release that the upgrade leads to.
    fn metadata(&self) -> Vec<u8>;

    /// The storage version that the new code expects of each pallet.
    fn versions(&self) -> Versions;

    /// The release that it starts from, if that is known.
    fn previous(&self) -> Option<ReleaseInfo> {
        None
    }

    /// Checks what can be checked without state.
    fn integrity_check(&self) -> Result<(), Fault>;

    /// Makes up the entries of a chain with `accounts` users, before the upgrade.
    fn sample_state(&self, accounts: u64, put: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Fault>;

    /// Makes up a user's transaction from `entropy`.
    fn sample_transaction(&self, _session: &mut Session, _entropy: [u8; 32]) -> Option<Vec<u8>> {
        None
    }

    /// The transaction with which `origin` makes `call`: a pallet's index, then its encoded call.
    fn transaction(
        &self,
        _session: &mut Session,
        _origin: Origin,
        _call: &[u8],
    ) -> Option<Vec<u8>> {
        None
    }

    /// The name of the release that must build the next block, for a chain that has several.
    ///
    /// With `None`, there is no code but the upgrade's own.
    fn next_release(&self, _session: &mut Session) -> Option<String> {
        None
    }

    /// Whether the upgrade's first block has been built.
    fn has_started(&self, session: &mut Session) -> Result<bool, Fault>;

    /// Does what governance would, so that the block about to be built starts the upgrade.
    fn enact(&self, session: &mut Session) -> Result<(), Fault>;

    /// What the upgrade runs, on a state where it is enacted or has started.
    fn plan(&self, session: &mut Session) -> Result<Plan, Fault>;

    /// How far the running migration has come, if it can tell.
    fn progress(&self, _session: &mut Session) -> Option<Progress> {
        None
    }

    /// Builds the next block, with what it admits from `pool`, and returns it encoded too.
    ///
    /// An error would halt a real chain.
    fn build_block(
        &self,
        session: &mut Session,
        request: Request,
        pool: &mut Pool,
    ) -> Result<(Built, EncodedBlock), Fault>;

    /// Executes an encoded block that was built elsewhere.
    fn import_block(
        &self,
        session: &mut Session,
        request: Request,
        block: &EncodedBlock,
    ) -> Result<(), Fault>;

    /// As [`enact`](Self::enact), for a later release that still lists the same migrations.
    fn enact_again(&self, session: &mut Session) -> Result<(), Fault> {
        self.enact(session)
    }

    /// The transaction with which governance makes `call`, if it has a lane that no upgrade closes.
    fn governance(&self, _call: &mbm_migrations::Call) -> Option<Vec<u8>> {
        None
    }

    /// Runs the checks that the authors wrote, and returns the witness of a `Before`.
    fn run_checks(&self, session: &mut Session, checks: Checks) -> Result<Vec<u8>, Fault>;
}

/// The facts about a [`Runtime`] that do not depend on state.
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
}

/// Some of the checks that the authors wrote.
#[derive(Clone, Copy, Debug)]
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
pub struct ReleaseInfo {
    /// Its name.
    pub name: String,
    /// Its encoded metadata.
    pub metadata: Vec<u8>,
    /// The storage versions that it expects, as far as they are known.
    pub versions: Versions,
}

impl Description {
    /// An upgrade with the engine's usual name, and the limits of Polkadot's system chains.
    pub fn new(name: &str, about: &str) -> Self {
        let config = mbm_migrations::Config::default();
        Self {
            name: name.into(),
            about: about.into(),
            engine_pallet: config.pallet.into(),
            block_limit: Weight::BLOCK,
            service_weight: config.max_service_weight,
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

/// What the simulator asks of a block.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Request {
    /// The milliseconds from the last block before the upgrade to this one.
    pub elapsed_ms: u64,
    /// A lower budget for migrations.
    pub step_budget: Option<Weight>,
    /// The position of a migration that must not start in this block.
    pub hold_migration: Option<u32>,
}

/// A block, as a runtime encodes it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EncodedBlock {
    /// Whatever else the runtime needs in order to import it.
    pub header: Vec<u8>,
    /// Its transactions, in order.
    pub transactions: Vec<Vec<u8>>,
}

/// What a runtime reports of a block.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Built {
    /// Its number.
    pub number: BlockNumber,
    /// Its whole declared weight.
    pub declared: Weight,
    /// Whether users were kept out of it.
    pub paused: bool,
    /// The steps that migrations made in it.
    pub steps: Vec<Step>,
    /// Why the upgrade failed, if it did so in this block.
    pub failure: Option<Failure>,
    /// Whether it finished undoing a reversible upgrade.
    pub rolled_back: bool,
}

/// One step of a migration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Step {
    /// The migration's position in the plan.
    pub index: u32,
    /// What it charged.
    pub weight: Weight,
    /// How many items it reported as done.
    pub items: u64,
}

/// Why an upgrade failed.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
pub struct Failure {
    /// The id of the migration, if one is to blame.
    pub migration: Option<Vec<u8>>,
    /// The raw key at fault, where there is one.
    pub key: Option<Vec<u8>>,
    /// Its kind.
    pub cause: Cause,
    /// The whole of it, in words.
    pub message: String,
}

/// The kinds of [`Failure`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub enum Cause {
    /// A step or the engine reported an error.
    Error,
    /// A step needs more weight than any block has.
    Overweight,
    /// A migration outlasted its `max_steps`.
    TimedOut,
    /// The simulator gave up on a migration that would not end.
    Endless,
    /// A block could not be built, so a real chain would halt.
    Halt,
}

impl From<mbm_migrations::StepRecord> for Step {
    fn from(step: mbm_migrations::StepRecord) -> Self {
        Self { index: step.index, weight: step.weight, items: step.items }
    }
}

impl From<mbm_migrations::Failure> for Failure {
    fn from(failure: mbm_migrations::Failure) -> Self {
        let cause = match failure.cause {
            mbm_migrations::FailureCause::Overweight { .. } => Cause::Overweight,
            mbm_migrations::FailureCause::TimedOut { .. } => Cause::TimedOut,
            _ => Cause::Error,
        };
        Self {
            cause,
            key: failure.key().map(Vec::from),
            message: failure.to_string(),
            migration: failure.id,
        }
    }
}
