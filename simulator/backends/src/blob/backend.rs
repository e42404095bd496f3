//! A chain that runs whichever Wasm its state holds.

use super::Options;
use super::code::{Code, CodeError};
use mbm_chain::{Backend, Fault, Runtime, Source};
use mbm_state::State;
use mbm_state::wasm::{CODE_KEY, WasmError};
use mbm_traffic::{TrafficError, Transfers};
use mbm_wasm::Effort;

/// From `system_version` 3, new code waits here for one block, which it already builds.
pub const PENDING_CODE_KEY: &[u8] = b":pending_code";

/// The code that builds the next block on `state`.
pub fn code_of(state: &State) -> Option<&[u8]> {
    state.get(PENDING_CODE_KEY).or(state.get(CODE_KEY)).filter(|code| !code.is_empty())
}

pub struct WasmChain {
    /// The runtime under test, and then any other that a state has named.
    compiled: boxcar::Vec<Code>,
    options: Options,
    transfers: Transfers,
}

impl WasmChain {
    pub fn new(under_test: Code, options: Options) -> Result<Self, TrafficError> {
        let transfers = Transfers(options.traffic.clone());
        transfers.validate(&under_test)?;
        Ok(Self { compiled: boxcar::vec![under_test], options, transfers })
    }

    /// One with no runtime under test.
    pub fn of_any_state(options: Options) -> Self {
        Self { compiled: boxcar::Vec::new(), options, transfers: Transfers::default() }
    }

    /// The runtime with these bytes.
    pub fn code(&self, bytes: &[u8]) -> Result<&Code, CodeError> {
        if let Some((_, known)) = self.compiled.iter().find(|(_, code)| code.bytes == bytes) {
            return Ok(known);
        }
        // Only the times of the runtime under test are judged.
        let code = Code::new(bytes.into(), &self.options, Effort::Least)?;
        Ok(&self.compiled[self.compiled.push(code)])
    }

    pub fn under_test(&self) -> &Code {
        &self.compiled[0]
    }

    pub fn code_for(&self, state: &State) -> Result<&Code, CodeError> {
        // Comparing megabytes of code would take a good part of each block's time.
        let start =
            state.top().start_of_hash(CODE_KEY).filter(|_| state.get(PENDING_CODE_KEY).is_none());
        let known = start.and_then(|start| {
            self.compiled.iter().find(|(_, it)| it.blob.code_hash().starts_with(start))
        });
        known.map_or_else(
            || self.code(code_of(state).ok_or(WasmError::Absent)?),
            |(_, code)| Ok(code),
        )
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the state's code cannot be run: {0}")]
struct Unusable(CodeError);

impl Backend for WasmChain {
    fn runtime_for(&self, state: &State) -> Result<&dyn Runtime, Fault> {
        Ok(self.code_for(state).map_err(Unusable)?)
    }

    fn traffic(&self) -> Vec<&dyn Source> {
        vec![&self.transfers]
    }
}
