//! The calls with which the driver builds one block on a blob, and the answers' encodings.
//!
//! It also adds up the time and the memory that those calls take.

use super::code::Code;
use crate::substrate::{EngineOverhead, Host, Inclusion, RuntimeApi, held};
use codec::{Decode, Encode};
use mbm_chain::{Admission, EncodedBlock, Endless, Execution, Fault, Inconclusive, Log, Refusal};
use mbm_migrations::policy::HELD_CODE;
use mbm_primitives::storage::Ending;
use mbm_primitives::{Error, decode_strict};
use mbm_schema::TypeId;
use mbm_state::{Hash, State};
use mbm_wasm::{CallError, Cleared, Limits, Stop};
use std::time::Duration;

// These have had their places in `DispatchError`, `UnknownTransaction` and `InvalidTransaction` since 2020.
const MODULE: u8 = 3;
const UNKNOWN_CUSTOM: u8 = 2;
const EXHAUSTS_RESOURCES: u8 = 6;

#[derive(Debug, thiserror::Error)]
#[error("gave an answer to `{0}` that does not decode")]
struct BadAnswer(&'static str);

/// The driver's host and a log, as what a Wasm call reaches.
pub struct Reach<'h, 's, 'a> {
    pub host: &'h mut Host<'s, 'a>,
    pub log: &'h mut Log,
    /// A node that does not record gives the largest number for the proof's size.
    pub records_proof: bool,
}

pub fn limits_for(state: &State, function: &str, time: Duration) -> Limits {
    let stored = state.get(b":heappages").and_then(|it| decode_strict::<u64>(it).ok());
    // A node gives an imported block twice the memory, so that what was built can be imported.
    let share = if function.ends_with("execute_block") { 2 } else { 1 };
    Limits {
        heap_pages: stored.unwrap_or(Limits::default().heap_pages).saturating_mul(share),
        time,
    }
}

impl mbm_wasm::Storage for Reach<'_, '_, '_> {
    fn get(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<Option<&[u8]>, Error> {
        self.host.read(child, key)
    }

    fn exists(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<bool, Error> {
        Ok(self.host.peek(child, key)?.is_some())
    }

    fn next_key(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.host.next_key(child, key)?.map(Vec::from))
    }

    fn write(
        &mut self,
        child: Option<&[u8]>,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), Error> {
        self.host.write(child, key, value)
    }

    fn append(&mut self, key: &[u8], item: &[u8]) -> Result<(), Error> {
        self.host.append(key, item)
    }

    fn clear(
        &mut self,
        child: Option<&[u8]>,
        prefix: &[u8],
        limit: Option<u32>,
    ) -> Result<Cleared, Error> {
        let cleared = self.host.clear_prefix(child, prefix, limit, None)?;
        Ok(Cleared { count: cleared.visited, is_complete: cleared.next.is_none() })
    }

    fn root(&mut self, child: Option<&[u8]>) -> Result<Hash, Error> {
        match child {
            Some(child) => self.host.child_root(child),
            None => Ok(self.host.root()),
        }
    }

    fn start_transaction(&mut self) {
        self.host.start_transaction();
    }

    fn end_transaction(&mut self, ending: Ending) -> Result<(), Error> {
        self.host.end_transaction(ending)
    }

    fn proof_size(&self) -> u64 {
        if self.records_proof { self.host.proof_size() } else { u64::MAX }
    }

    fn log_level(&self) -> log::Level {
        self.log.level()
    }

    fn log(&mut self, level: log::Level, target: &str, message: &str) {
        self.log.push(level, target, &message);
    }
}

pub struct Api<'c> {
    code: &'c Code,
    pub execution: Execution,
    /// For the authors' checks, which may take longer than a block. `None` is the limit of a block's calls.
    checks_time: Option<Duration>,
    pub log: Log,
    /// The first of mbm's own limits that a call met. It is kept here, since many callers rightly take
    /// a call that fails for the runtime's answer.
    limit: Option<Inconclusive>,
}

impl<'c> Api<'c> {
    pub fn new(code: &'c Code) -> Self {
        Self {
            code,
            execution: Execution::default(),
            checks_time: None,
            log: Log::default(),
            limit: None,
        }
    }

    /// For a try-runtime build, whose checks read all of `state`. No chain runs them, so no limit that
    /// they meet is a fault.
    pub fn for_checks(code: &'c Code, state: &State) -> Self {
        const TIME_PER_KEY: Duration = Duration::from_millis(1);
        let keys = state.top().len().try_into().unwrap_or(u32::MAX);
        Self { checks_time: Some(code.call_time + TIME_PER_KEY * keys), ..Self::new(code) }
    }

    /// `result`, unless a limit of mbm's has had a part in it.
    pub fn conclude<T>(&mut self, result: Result<T, Fault>) -> Result<T, Fault> {
        self.limit.take().map_or(result, |limit| Err(limit.into()))
    }

    /// Calls `function` on `state`, outside any block.
    pub fn ask(&mut self, state: &State, function: &str, arguments: &[u8]) -> Option<Vec<u8>> {
        let mut aside = Self::new(self.code);
        let answer =
            aside.call(&mut self.code.driver().host(&mut state.session()), function, arguments);
        self.limit = self.limit.take().or(aside.limit);
        answer.ok()
    }

    /// An error, by the name that the runtime's metadata has for it.
    fn named(&self, kind: &str, ty: Option<TypeId>, encoded: &[u8]) -> Refusal {
        let name = ty.and_then(|ty| self.code.facts.schema.show_value(ty, encoded));
        Refusal::Other(name.unwrap_or_else(|| format!("{kind} {}", mbm_text::hex(encoded))))
    }

    fn note_limit(&mut self, error: &CallError) {
        use Stop::*;
        match (&error.stop, self.checks_time) {
            (Unsupported(_) | TooSlow(_) | OutOfMemory(_) | HugeAllocation(_), Some(_)) => {
                self.limit.get_or_insert(Inconclusive::Checks(format!("they {error}")));
            }
            (Unsupported(_), None) => {
                self.limit.get_or_insert(Inconclusive::Unsupported(error.to_string()));
            }
            _ => {}
        }
    }

    pub fn call(
        &mut self,
        host: &mut Host,
        function: &str,
        arguments: &[u8],
    ) -> Result<Vec<u8>, CallError> {
        let limits = limits_for(
            host.parent_state(),
            function,
            self.checks_time.unwrap_or(self.code.call_time),
        );
        let answer = self.code.blob.call(
            function,
            arguments,
            &mut Reach { host, log: &mut self.log, records_proof: true },
            limits,
        );
        let answer = answer.inspect_err(|error| self.note_limit(error))?;
        self.execution.micros += answer.time.as_micros() as u64;
        self.execution.memory_bytes = self.execution.memory_bytes.max(answer.memory_bytes);
        Ok(answer.bytes)
    }
}

fn fault(error: CallError) -> Fault {
    match error.stop {
        Stop::TooSlow(_) => Endless(error.into()).into(),
        _ => error.into(),
    }
}

impl RuntimeApi for Api<'_> {
    fn inherent_extrinsics(
        &mut self,
        host: &mut Host,
        data: &[u8],
        _: u64,
    ) -> Result<Vec<Vec<u8>>, Fault> {
        const FUNCTION: &str = "BlockBuilder_inherent_extrinsics";
        let answer = self.call(host, FUNCTION, data).map_err(fault)?;
        let bodies = Vec::<Vec<u8>>::decode(&mut &answer[..]).map_err(|_| BadAnswer(FUNCTION))?;
        Ok(bodies.iter().map(Encode::encode).collect())
    }

    fn can_author(&mut self, parent: &State, arguments: &[u8]) -> bool {
        let names = ["NimbusApi_can_author", "AuthorFilterAPI_can_author"];
        let function = names.into_iter().find(|name| self.code.blob.has(name)).unwrap_or_default();
        // The first version of the API takes no header after the author and the relay block's number.
        [arguments, &arguments[..36]].into_iter().any(|arguments| {
            self.ask(parent, function, arguments).is_some_and(|answer| answer == [1])
        })
    }

    // A collator asks for each block, since the answer can come from storage.
    fn relay_parent_offset(&mut self, parent: &State) -> Option<u32> {
        const FUNCTION: &str = "RelayParentOffsetApi_relay_parent_offset";
        self.code.blob.has(FUNCTION).then_some(())?;
        u32::decode(&mut &self.ask(parent, FUNCTION, &[])?[..]).ok()
    }

    fn initialize_block(&mut self, host: &mut Host, header: &[u8]) -> Result<Inclusion, Fault> {
        // Before version 5 of `Core` there is no answer.
        let answer = self.call(host, "Core_initialize_block", header).map_err(fault)?;
        Ok(if answer == [1] { Inclusion::OnlyInherents } else { Inclusion::AllExtrinsics })
    }

    fn apply_extrinsic(&mut self, host: &mut Host, extrinsic: &[u8]) -> Result<Admission, Fault> {
        const FUNCTION: &str = "BlockBuilder_apply_extrinsic";
        let answer = match self.call(host, FUNCTION, extrinsic) {
            Ok(answer) => answer,
            Err(error @ CallError { stop: Stop::TooSlow(_) | Stop::Unsupported(_), .. }) => {
                return Err(fault(error));
            }
            // An author leaves such an extrinsic out, and goes on with the block.
            Err(error) => {
                return Ok(Admission::Dropped(Refusal::Other(format!("it {}", error.stop))));
            }
        };
        Ok(match answer[..] {
            [0, 0] => Admission::Succeeded,
            [0, 1, MODULE, index, error, ..] => Admission::Failed(Refusal::Pallet { index, error }),
            [0, 1, ref error @ ..] => {
                Admission::Failed(self.named("DispatchError", self.code.dispatch_error, error))
            }
            [1, 0, EXHAUSTS_RESOURCES] => {
                Admission::Closed(Refusal::Other("ExhaustsResources".into()))
            }
            [1, 0, ref error @ ..] => Admission::Dropped(self.named(
                "InvalidTransaction",
                self.code.invalid_transaction,
                error,
            )),
            [1, 1, UNKNOWN_CUSTOM, HELD_CODE] if self.code.facts.has_lane => held(),
            [1, 1, ..] => Admission::Dropped(Refusal::Other("its validity is unknown".into())),
            _ => return Err(BadAnswer(FUNCTION).into()),
        })
    }

    fn finalize_block(&mut self, host: &mut Host) -> Result<Vec<u8>, Fault> {
        self.call(host, "BlockBuilder_finalize_block", &[]).map_err(fault)
    }

    fn execute_block(&mut self, host: &mut Host, block: &EncodedBlock) -> Result<(), Fault> {
        Ok(self.call(host, "Core_execute_block", &block.encode()).map(drop)?)
    }

    fn engine_overhead(&mut self) -> Option<EngineOverhead> {
        self.code.engine_overhead()
    }
}
