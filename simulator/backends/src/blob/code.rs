//! One compiled runtime, and what its API says about it: its version, its metadata and its consensus.

use super::api::Api;
use super::loading::Version;
use super::{Options, genesis};
use crate::substrate::{Consensus, Driver, EngineOverhead, Facts, FactsError, Host, MAX_POV_BYTES};
use codec::Encode;
use mbm_chain::system::LastUpgrade;
use mbm_chain::{Ability, BACKING_TIME, Description, Unvalidated};
use mbm_migrations::{ActiveCursor, Cursor};
use mbm_primitives::{Weight, storage::Item};
use mbm_schema::{Schema, SchemaError, TypeId};
use mbm_state::State;
use mbm_state::file::FileError;
use mbm_state::wasm::{RuntimeVersion, WasmError};
use mbm_text::hex;
use mbm_wasm::{
    Blob, Cache, CallError, Effort, Limits, LoadError, PAGE_BYTES, Role, VALIDATOR_PAGES,
};
use std::sync::OnceLock;
use std::time::Duration;

/// What a block that has a core to itself may weigh.
const WHOLE_CORE: Weight =
    Weight::from_micros(BACKING_TIME.as_micros() as u64, MAX_POV_BYTES as u64);
const STAND_INS: u8 = 8;

/// Why some bytes are not a runtime that mbm can drive. Each message is a clause about "it".
#[derive(Debug, thiserror::Error)]
pub enum CodeError {
    #[error("it is not a Wasm blob, the hex of one, or a state file")]
    NotARuntime,
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Unpack(#[from] WasmError),
    #[error(transparent)]
    Load(#[from] LoadError),
    #[error("it does not export `{0}`")]
    NoFunction(&'static str),
    #[error("it {0}")]
    Call(#[from] CallError),
    #[error(transparent)]
    Metadata(#[from] SchemaError),
    #[error(transparent)]
    Facts(#[from] FactsError),
}

impl CodeError {
    pub fn advice(&self) -> &'static str {
        let of_file = if let Self::File(error) = self { error.advice() } else { None };
        of_file.unwrap_or("give the runtime's .wasm file, or a state file that holds it")
    }
}

pub struct Code {
    /// As a chain stores it.
    pub bytes: Vec<u8>,
    pub blob: Blob,
    pub effort: Effort,
    /// It is compiled when the first block is validated.
    pub for_validator: OnceLock<Result<Blob, Unvalidated>>,
    /// The answer of its `Core_version`.
    pub version: Version,
    pub facts: Facts,
    pub description: Description,
    pub call_time: Duration,
    pub dispatch_error: Option<TypeId>,
    /// Metadata has this type from version 15 on.
    pub invalid_transaction: Option<TypeId>,
    /// Only the runtime under test is asked for its genesis, and can have a try-runtime build beside it.
    pub genesis: Option<State>,
    checked: Option<Box<Code>>,
    overhead: OnceLock<Option<EngineOverhead>>,
}

pub fn compiled(bytes: &[u8], options: &Options, effort: Effort) -> Result<Blob, LoadError> {
    Blob::compile(
        bytes,
        &Cache::of_user(),
        effort,
        if options.will_validate { Role::NodeAndValidator } else { Role::Node },
    )
}

fn consensus(blob: &Blob, schema: &Schema, limits: Limits) -> Result<Consensus, CodeError> {
    Ok(if blob.has("NimbusApi_can_author") || blob.has("AuthorFilterAPI_can_author") {
        Consensus::Nimbus
    } else if blob.has("AuraApi_slot_duration") {
        Consensus::Aura(blob.answer("AuraApi_slot_duration", &[], limits)?)
    } else if blob.has("BabeApi_configuration") {
        // That function also reads the epoch, and on some runtimes fails without one.
        let constant = schema.constant("Babe", "ExpectedBlockTime").and_then(|it| it.as_u64());
        let asked = blob.answer("BabeApi_configuration", &[], limits);
        Consensus::Babe(asked.or_else(|error| constant.ok_or(error))?)
    } else {
        Consensus::None
    })
}

impl Code {
    pub fn new(bytes: Vec<u8>, options: &Options, effort: Effort) -> Result<Self, CodeError> {
        let limits = Limits { time: options.call_time, ..Limits::default() };
        let blob = compiled(&bytes, options, effort)?;
        let has_metadata =
            blob.has("Metadata_metadata") || blob.has("Metadata_metadata_at_version");
        blob.has("Core_version").then_some(()).ok_or(CodeError::NoFunction("Core_version"))?;
        has_metadata.then_some(()).ok_or(CodeError::NoFunction("Metadata_metadata"))?;
        let answer = blob.ask("Core_version", &[], limits)?;
        let RuntimeVersion { spec_name, spec_version, state_version, .. } =
            RuntimeVersion::from_answer(&answer)?;
        let schema = Schema::from_blob(&blob, limits)?;
        let (version, consensus) =
            (LastUpgrade { spec_version, spec_name }, consensus(&blob, &schema, limits)?);
        let mut facts = Facts::new(schema, version, state_version, consensus)?;
        facts.authoring.inherents.clone_from(&options.inherents);
        // A runtime that bundles blocks has only a share of a core as the block limit in its metadata. A
        // block can take the whole core when it needs to, so that is the real limit.
        if facts.parachain_pallet.is_some() && blob.has("TargetBlockRate_target_block_rate") {
            facts.authoring.bundles_blocks = true;
            facts.block_limit = facts.block_limit.max(WHOLE_CORE);
        }
        if options.has_traffic {
            facts.use_stand_ins(|| (0..STAND_INS).map(mbm_wasm::stand_in).collect());
        }
        let name = format!("{}-{}", facts.version.spec_name, facts.version.spec_version);
        let about = format!("The Wasm runtime with the code hash {}", hex(&blob.code_hash()));
        let mut description = facts.describe(&name, &about);
        description.block_interval = options.block_interval.unwrap_or(facts.block_interval);
        description.validator_memory =
            facts.parachain_pallet.as_ref().map(|_| VALIDATOR_PAGES * PAGE_BYTES);
        description.lacks.extend([
            (Ability::ChangeBudget, "a blob's budget for migrations cannot be changed"),
            (Ability::HoldMigration, "a blob's migrations cannot be held back"),
            (Ability::PlanAhead, "a blob does not list its migrations"),
            (Ability::ChecksApart, "a blob runs its checks within blocks and steps"),
            (Ability::Versions, "it is not the runtime under test"),
            (
                Ability::Checks,
                "only a try-runtime build has the authors' checks; give one with --try-runtime",
            ),
        ]);
        description.lacks.extend(
            facts.parachain_pallet.is_none().then_some((Ability::Validation, "it is no parachain")),
        );
        let takes_xcm = facts.parachain_pallet.is_some() && !facts.schema.xcm_versions().is_empty();
        description
            .lacks
            .extend((!takes_xcm).then_some((Ability::Xcm, "it is no parachain that takes XCM")));
        Ok(Self {
            effort,
            for_validator: OnceLock::new(),
            version: Version::read(&answer).unwrap_or_default(),
            dispatch_error: facts.schema.runtime_type("DispatchError"),
            invalid_transaction: facts.schema.runtime_type("InvalidTransaction"),
            call_time: options.call_time,
            genesis: None,
            checked: None,
            overhead: OnceLock::new(),
            bytes,
            blob,
            facts,
            description,
        })
    }

    /// Makes it the runtime under test. `checked` is a try-runtime build of the same release.
    pub fn under_test(mut self, checked: Option<Code>) -> Self {
        self.checked = checked.map(Box::new);
        let genesis = genesis::of(&self);
        let (has_checks, panics) = (self.with_checks().is_some(), self.has_checks());
        let lacks = &mut self.description.lacks;
        lacks.retain(|it, _| *it != Ability::Versions && !(has_checks && *it == Ability::Checks));
        lacks.extend(genesis.as_ref().err().map(|reason| (Ability::Versions, *reason)));
        lacks.extend(panics.then_some((
            Ability::FailureHandler,
            "in a try-runtime build the pallet panics on a failure",
        )));
        Self { genesis: genesis.ok(), ..self }
    }

    /// The build that has the authors' checks.
    pub fn with_checks(&self) -> Option<&Self> {
        self.checked.as_deref().into_iter().chain([self]).find(|code| code.has_checks())
    }

    /// Such as `people-kusama 1005000`.
    pub fn title(&self) -> String {
        format!("{} {}", self.facts.version.spec_name, self.facts.version.spec_version)
    }

    pub fn has_checks(&self) -> bool {
        self.blob.has("TryRuntime_on_runtime_upgrade")
    }

    pub fn driver(&self) -> Driver<'_> {
        Driver(&self.facts)
    }

    pub fn api(&self) -> Api<'_> {
        Api::new(self)
    }

    /// Has the migrations pallet step on an empty state: once with a stuck cursor, and once past its
    /// last migration. The step comes first in `finalize_block`, so it does not matter that the rest of
    /// such a block fails.
    pub fn engine_overhead(&self) -> Option<EngineOverhead> {
        let weigh = |cursor: Cursor| {
            let state = State::empty(self.facts.state_version);
            let (mut session, key) =
                (state.session(), Item::prefix_of(&self.facts.engine_pallet, "Cursor"));
            session.write_in(None, &key, Some(&cursor.encode())).ok()?;
            let finalize =
                |host: &mut Host| _ = self.api().call(host, "BlockBuilder_finalize_block", &[]);
            self.driver().host(&mut session).weigh_step(finalize)
        };
        *self.overhead.get_or_init(|| {
            if self.facts.engine_index.is_none() {
                return Some(EngineOverhead::default());
            }
            let past_the_end = ActiveCursor { index: u32::MAX, inner_cursor: None, started_at: 0 };
            let (idle, completing) = (weigh(Cursor::Stuck)?, weigh(Cursor::Active(past_the_end))?);
            Some(EngineOverhead { idle, attempt: completing.minus(idle) })
        })
    }
}
