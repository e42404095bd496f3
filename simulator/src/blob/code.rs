//! One compiled runtime, and what its API says about it: its version, its metadata and its consensus.

use super::Options;
use super::api::{Api, Backend};
use crate::runtime::Inconclusive;
use crate::schema::{Schema, SchemaError};
use crate::substrate::{Consensus, Driver, EngineOverhead, Facts, FactsError, Host, LastUpgrade};
use crate::text::hex;
use codec::{Decode, Encode};
use mbm_migrations::{ActiveCursor, Cursor};
use mbm_primitives::storage::Item;
use mbm_state::file::FileError;
use mbm_state::wasm::{RuntimeVersion, WasmError};
use mbm_state::{State, StateVersion};
use mbm_wasm::{Blob, Cache, CallError, Effort, Limits, LoadError};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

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
    #[error("it {0}")]
    Call(#[from] CallError),
    #[error("the answer of its `{0}` does not decode")]
    BadAnswer(&'static str),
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
    pub facts: Facts,
    pub call_time: Duration,
    overhead: OnceLock<Option<EngineOverhead>>,
    unsupported: Mutex<Option<Inconclusive>>,
}

/// Calls a function that needs no state, and decodes the start of its answer.
fn ask<T: Decode>(blob: &Blob, function: &'static str, limits: Limits) -> Result<T, CodeError> {
    T::decode(&mut &ask_raw(blob, function, limits)?[..])
        .map_err(|_| CodeError::BadAnswer(function))
}

fn ask_raw(blob: &Blob, function: &str, limits: Limits) -> Result<Vec<u8>, CallError> {
    let state = State::empty(StateVersion::V1);
    let answer =
        blob.call(function, &[], &mut Backend(&mut Host::new(&mut state.session(), "")), limits);
    answer.map(|answer| answer.bytes)
}

fn consensus(blob: &Blob, schema: &Schema, limits: Limits) -> Result<Consensus, CodeError> {
    Ok(if blob.has("NimbusApi_can_author") || blob.has("AuthorFilterAPI_can_author") {
        Consensus::Nimbus
    } else if blob.has("AuraApi_slot_duration") {
        Consensus::Aura(ask(blob, "AuraApi_slot_duration", limits)?)
    } else if blob.has("BabeApi_configuration") {
        // That function also reads the epoch, and on some runtimes fails without one.
        let constant = schema.constant("Babe", "ExpectedBlockTime").and_then(|it| it.as_u64());
        let asked = ask(blob, "BabeApi_configuration", limits);
        Consensus::Babe(asked.or_else(|error| constant.ok_or(error))?)
    } else {
        Consensus::None
    })
}

impl Code {
    pub fn new(bytes: Vec<u8>, options: &Options, effort: Effort) -> Result<Self, CodeError> {
        let limits = Limits { time: options.call_time, ..Limits::default() };
        let blob = Blob::new(&bytes, &Cache::of_user(), effort)?;
        let RuntimeVersion { spec_name, spec_version, state_version, .. } =
            RuntimeVersion::from_answer(&ask_raw(&blob, "Core_version", limits)?)?;
        let metadata: Vec<u8> = ask(&blob, "Metadata_metadata", limits)?;
        let schema = Schema::from_bytes(&metadata)?;
        let (version, consensus) =
            (LastUpgrade { spec_version, spec_name }, consensus(&blob, &schema, limits)?);
        let mut facts = Facts::new(metadata, schema, version, state_version, consensus)?;
        facts.authoring.inherents.clone_from(&options.inherents);
        if options.has_traffic {
            facts.use_stand_ins(|| (0..STAND_INS).map(mbm_wasm::stand_in).collect());
        }
        let (overhead, unsupported) = Default::default();
        Ok(Self { bytes, blob, facts, call_time: options.call_time, overhead, unsupported })
    }

    /// The first thing that a call needed and mbm lacks. It is kept here, since many callers rightly
    /// take a call that fails for the runtime's answer.
    pub fn unsupported(&self) -> MutexGuard<'_, Option<Inconclusive>> {
        self.unsupported.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Such as `people-kusama-1005000`.
    pub fn name(&self) -> String {
        format!("{}-{}", self.facts.version.spec_name, self.facts.version.spec_version)
    }

    /// Such as `people-kusama 1005000`.
    pub fn title(&self) -> String {
        format!("{} {}", self.facts.version.spec_name, self.facts.version.spec_version)
    }

    pub fn about(&self) -> String {
        format!("The Wasm runtime with the code hash {}", hex(&self.blob.code_hash()))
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
            // A stuck pallet logs an error, which belongs to no block.
            crate::runtime::logs::silenced(|| self.driver().host(&mut session).weigh_step(finalize))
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
