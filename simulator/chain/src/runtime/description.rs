//! What a runtime says of itself, whatever the state: its names, its limits and its abilities.

use mbm_primitives::Weight;
use mbm_state::StateVersion;
use std::collections::BTreeMap;
use std::time::Duration;

/// The time from one block to the next, for a runtime that does not set [`Description::block_interval`].
pub const BLOCK_INTERVAL_MS: u64 = 6_000;

/// The facts about a [`Runtime`](super::Runtime) that do not depend on state.
#[derive(Clone, Debug)]
pub struct Description {
    /// The release's name, which is also that of the upgrade to it.
    pub name: String,
    /// What the upgrade does, in a line.
    pub about: String,
    /// Whose upgrade it is, such as `people-kusama 1005000`. Results say so in their first line.
    pub chain: Option<String>,
    /// The time from one block to the next.
    pub block_interval: Duration,
    /// The time between blocks as the runtime tells it, which `--block-seconds` does not change. The
    /// chain's timestamp advances by this in each block.
    pub slot: Duration,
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
    /// Whether it is a FRAME runtime in which governance's transactions get in during an upgrade.
    pub has_lane: bool,
    pub id: Option<RuntimeId>,
    /// Who can send an [`Intent`](crate::Intent), if the runtime takes those.
    pub senders: Option<Senders>,
    /// On a parachain, the memory in which a validator must run a block and hold its proof.
    pub validator_memory: Option<u64>,
    /// The keys that tie a state to earlier blocks, so that a tool which takes an export for a genesis
    /// could not build on it.
    pub ties_to_the_past: Vec<[u8; 32]>,
}

#[derive(Clone, Debug)]
pub struct Senders {
    pub account_len: usize,
    /// If there are any, these accounts send transfers in the place of the state's own.
    pub stand_ins: Vec<Vec<u8>>,
}

/// What names a runtime.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RuntimeId {
    pub spec_name: String,
    pub spec_version: u32,
    /// BLAKE2b-256 of the code as a chain stores it. A linked runtime has none.
    pub code_hash: Option<mbm_state::Hash>,
}

impl RuntimeId {
    /// The runtime that `schema` is of, if its metadata says.
    pub fn of(schema: &mbm_schema::Schema) -> Option<Self> {
        let version = schema.constant("System", "Version")?;
        Some(Self {
            spec_name: version["spec_name"].as_str()?.into(),
            spec_version: version["spec_version"].as_u64()?.try_into().ok()?,
            code_hash: schema.code_hash,
        })
    }

    /// What the code in `state` says of itself.
    pub fn of_code(state: &mbm_state::State) -> Option<Self> {
        let code = state.get(mbm_state::wasm::CODE_KEY)?;
        let version = mbm_schema::version_of_code(code).ok()?;
        let code_hash = Some(mbm_primitives::hashing::blake2_256(code));
        Some(Self { spec_name: version.spec_name, spec_version: version.spec_version, code_hash })
    }
}

impl std::fmt::Display for RuntimeId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {}", self.spec_name, self.spec_version)
    }
}

/// Something that some checks need of a runtime.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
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
    /// It obeys `BlockInput::step_budget`.
    ChangeBudget,
    /// It obeys `BlockInput::hold_migration`.
    HoldMigration,
    /// It can list its migrations before they run.
    PlanAhead,
    /// It can run the pallets' own checks, and not only those of migrations.
    PalletChecks,
    /// It runs the authors' checks by themselves, and not within a block or a step.
    ChecksApart,
    /// It has its own decoder for each storage item.
    Decoders,
    /// What it logs reaches the block's log, whichever logger the program has.
    Logs,
    /// Its blocks come with the time and the memory that they took.
    Measurements,
    /// It stops a call that runs for too long.
    Interruption,
    /// Its back end can also run the code from before it.
    EarlierCode,
    /// Its limits are a real chain's.
    TrueLimits,
    /// It is the very code that a chain would get.
    Shipping,
    /// A relay chain's validators run its blocks.
    Validation,
    /// The relay chain's queues bring it XCM.
    Xcm,
}

impl Description {
    /// The most that a step can get.
    pub fn step_weight(&self) -> Weight {
        self.service_weight.minus(self.engine_overhead)
    }

    /// Whether blocks have a limit on proof size. Those of relay chains and solo chains do not.
    pub fn limits_proof(&self) -> bool {
        self.block_limit.proof_size < mbm_text::UNLIMITED
    }

    /// The time between its blocks, to set against the slot of the release before it. A parachain that makes its
    /// slots longer puts several blocks into each, and does not slow down.
    pub fn pace_after(&self, earlier: &Self) -> Duration {
        if self.has(Ability::Validation) { self.slot.min(earlier.slot) } else { self.slot }
    }

    pub fn has(&self, ability: Ability) -> bool {
        !self.lacks.contains_key(&ability)
    }

    /// A runtime with the engine's usual name, and the limits of Polkadot's system chains.
    pub fn new(name: &str, about: &str) -> Self {
        let config = mbm_migrations::Config::default();
        Self {
            name: name.into(),
            about: about.into(),
            chain: None,
            block_interval: Duration::from_millis(BLOCK_INTERVAL_MS),
            slot: Duration::from_millis(BLOCK_INTERVAL_MS),
            upgrade_events: &[],
            engine_pallet: config.pallet.into(),
            block_limit: Weight::BLOCK,
            service_weight: config.max_service_weight,
            engine_overhead: config.overhead(),
            state_version: None,
            lacks: BTreeMap::new(),
            has_lane: false,
            id: None,
            senders: None,
            validator_memory: None,
            ties_to_the_past: Vec::new(),
        }
    }

    /// Adds what no code that is linked into the program can do.
    pub fn linked(mut self) -> Self {
        self.lacks.extend([
            (Ability::Logs, "this program has installed a logger of its own"),
            (Ability::Measurements, "linked code is not what a chain runs"),
            (Ability::Interruption, "linked code cannot be stopped"),
            (Ability::TrueLimits, "a linked runtime may be a mock"),
            (Ability::Shipping, "linked code is not what a chain gets"),
            (Ability::Validation, "linked code is not what validators run"),
            (Ability::Xcm, "mbm sends XCM only to a blob"),
        ]);
        self
    }

    /// Why what the runtime logs is lost, if it is.
    pub fn why_no_log(&self) -> Option<&'static str> {
        self.lacks.get(&Ability::Logs).copied().filter(|_| !crate::install_logger())
    }
}
