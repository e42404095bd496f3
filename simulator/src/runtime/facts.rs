//! What a runtime tells the simulator before any block is built: its limits, its abilities and its
//! plan.

use super::{Observed, Versions};
use crate::text::number;
use mbm_primitives::Weight;
use mbm_primitives::migration::{Declarations, VersionChange};
use mbm_state::StateVersion;
use std::collections::BTreeMap;
use std::time::Duration;

/// The time from one block to the next, for a runtime that does not set [`Description::block_interval`].
pub const BLOCK_INTERVAL_MS: u64 = 6_000;

/// No real upgrade has this many migrations, so a higher position comes from a corrupt cursor.
const MAX_OBSERVED: u32 = 4_096;

/// The facts about a [`Runtime`](super::Runtime) that do not depend on state.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// The upgrade's name.
    pub name: String,
    /// What the upgrade does, in a line.
    pub about: String,
    /// Whose upgrade it is, such as `people-kusama 1005000`. Results say so in their first line.
    pub chain: Option<String>,
    /// The time from one block to the next.
    pub block_interval: Duration,
    /// The pallet and the name of each event, beside the engine's, that is about a whole upgrade.
    pub upgrade_events: &'static [(&'static str, &'static str)],
    /// The name that the engine's storage is under.
    pub engine_pallet: String,
    /// The most that a block may weigh.
    pub block_limit: Weight,
    /// The most that migrations may use of a block.
    pub service_weight: Weight,
    /// What the engine itself takes of the service weight before a step gets anything.
    pub engine_overhead: Weight,
    /// How the new code stores values, if it decides that.
    pub state_version: Option<StateVersion>,
    /// What the runtime cannot offer, and why. A check that needs such a thing is skipped.
    pub lacks: BTreeMap<Ability, &'static str>,
    pub(crate) shipped: Option<ShippedCode>,
    /// Whether it is a FRAME runtime in which governance's transactions get in during an upgrade.
    pub(crate) has_lane: bool,
    /// The runtime before the upgrade and the one after, as far as they are known.
    pub(crate) old_runtime: Option<RuntimeId>,
    pub(crate) new_runtime: Option<RuntimeId>,
}

/// What names a runtime.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct RuntimeId {
    pub spec_name: String,
    pub spec_version: u32,
    /// BLAKE2b-256 of the code as a chain stores it. A linked runtime has none.
    pub code_hash: Option<mbm_state::Hash>,
}

impl RuntimeId {
    /// The runtime that `schema` is of, if its metadata says.
    pub fn of(schema: &crate::schema::Schema) -> Option<Self> {
        let version = schema.constant("System", "Version")?;
        Some(Self {
            spec_name: version["spec_name"].as_str()?.into(),
            spec_version: version["spec_version"].as_u64()?.try_into().ok()?,
            code_hash: schema.code_hash,
        })
    }
}

impl std::fmt::Display for RuntimeId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {}", self.spec_name, self.spec_version)
    }
}

/// What else is known of a runtime that is run from the very file that a chain would get.
#[derive(Clone, Debug, Default)]
pub(crate) struct ShippedCode {
    /// Why a chain would refuse the file.
    pub objections: Vec<Objection>,
    /// On a parachain, the memory in which a validator must run a block and hold its proof.
    pub validator_memory: Option<u64>,
    /// Whether transfers come from accounts that mbm has funded, and not from the state's own.
    pub has_stand_ins: bool,
    /// The keys that tie a state to earlier blocks, so that a tool which takes an export for a genesis
    /// could not build on it.
    pub ties_to_the_past: Vec<[u8; 32]>,
    /// Why users send no transactions, if they cannot.
    pub no_traffic: Option<&'static str>,
    /// The calls that the user has asked for, beside transfers.
    pub added_calls: Vec<AddedCall>,
    /// The map from whose keys their senders are drawn.
    pub senders: String,
}

/// A call that users are to send.
#[derive(Clone, Debug)]
pub(crate) struct AddedCall {
    pub name: String,
    /// The bytes that it has in the pool. `None` is a byte of an account, which varies.
    pub pattern: Vec<Option<u8>>,
}

impl AddedCall {
    pub fn is(&self, pooled: &[u8]) -> bool {
        let fits = |(own, byte): (&Option<u8>, &u8)| own.is_none_or(|own| own == *byte);
        self.pattern.len() == pooled.len() && self.pattern.iter().zip(pooled).all(fits)
    }
}

/// A reason for which a chain, or its nodes, would refuse a runtime.
#[derive(Clone, Debug, thiserror::Error)]
#[cfg_attr(not(feature = "wasm"), allow(dead_code))]
pub(crate) enum Objection {
    #[error("the chain runs `{old}`, and would refuse code whose `spec_name` is `{new}`")]
    OtherName { old: String, new: String },
    #[error("the chain is at `spec_version` {old}, and would refuse code with {new}")]
    VersionNotRaised { old: u32, new: u32 },
    #[error("the relay chain allows code of {} bytes, so the chain would refuse this, which has {}", number(*.limit), number(*.len))]
    TooLarge { len: u64, limit: u64 },
    #[error("a node with default settings could not compile this code, and would say: {0}")]
    NewerWasm(String),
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
    /// It obeys [`Request::step_budget`](super::Request::step_budget).
    ChangeBudget,
    /// It obeys [`Request::hold_migration`](super::Request::hold_migration).
    HoldMigration,
    /// It can list its migrations before they run.
    PlanAhead,
    /// It can run the pallets' own checks, and not only those of migrations.
    PalletChecks,
}

/// Some of the checks that the authors wrote.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Checks<'a> {
    /// Runs the single-block migrations between their checks, on a state where the upgrade is enacted.
    SingleBlock,
    /// The check before the stepped migration at this position.
    Before(u32),
    /// The check after that migration, with the witness that `Before` returned.
    After(u32, &'a [u8]),
    /// The checks of the whole state, after the upgrade.
    State,
    /// The checks that `SingleBlock` put off until the upgrade's end, with the witness that it
    /// returned. The simulator asks for them only if that witness is not empty.
    Deferred(&'a [u8]),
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

    /// Whether blocks have a limit on proof size. Those of relay chains and solo chains do not.
    pub(crate) fn limits_proof(&self) -> bool {
        self.block_limit.proof_size < crate::text::UNLIMITED
    }

    pub(crate) fn has(&self, ability: Ability) -> bool {
        !self.lacks.contains_key(&ability)
    }

    /// An upgrade with the engine's usual name, and the limits of Polkadot's system chains.
    pub fn new(name: &str, about: &str) -> Self {
        let config = mbm_migrations::Config::default();
        Self {
            name: name.into(),
            about: about.into(),
            chain: None,
            block_interval: Duration::from_millis(BLOCK_INTERVAL_MS),
            upgrade_events: &[],
            engine_pallet: config.pallet.into(),
            block_limit: Weight::BLOCK,
            service_weight: config.max_service_weight,
            engine_overhead: config.overhead(),
            state_version: None,
            lacks: BTreeMap::new(),
            shipped: None,
            has_lane: false,
            old_runtime: None,
            new_runtime: None,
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
    /// Its version changes, and what else it declares.
    pub declarations: Declarations,
}

impl Plan {
    /// Adds the migrations that a block has observed, for a runtime that cannot plan ahead.
    pub(crate) fn learn(&mut self, observed: &[Observed]) {
        for Observed { index, id } in observed.iter().filter(|it| it.index < MAX_OBSERVED) {
            let index = *index as usize;
            self.stepped.resize_with(self.stepped.len().max(index + 1), Planned::default);
            self.stepped[index].id.clone_from(id);
        }
    }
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
