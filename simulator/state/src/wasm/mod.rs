//! Asks the runtime inside a state for its version and its metadata.
//!
//! The file readers ask for the state version, and the simulator for the metadata. The code is not
//! trusted. It runs in an interpreter, under limits, and sees an empty state.

mod host;

use crate::StateVersion;
use crate::file::ZstdFrames;
use codec::Decode;
use std::io::{self, Read};
use wasmi::{Config, Engine, Module};

/// The key under which a state holds its runtime.
pub const CODE_KEY: &[u8] = b":code";
/// The longest runtime, once decompressed. It is Substrate's own limit.
pub const MAX_CODE_BYTES: u64 = 50 << 20;

pub(crate) const WASM_MAGIC: &[u8] = b"\0asm";
pub(crate) const COMPRESSED_PREFIX: &[u8] = &[0x52, 0xbc, 0x53, 0x76, 0x46, 0xdb, 0x8e, 0x05];

/// Why a runtime gives no answer.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum WasmError {
    /// `:code` is absent or empty.
    #[error("the state has no runtime under `:code`")]
    Absent,
    /// Its compressed form is damaged.
    #[error("the runtime does not decompress ({0})")]
    Compression(io::Error),
    /// It is over 50 MiB.
    #[error("the runtime has more than {MAX_CODE_BYTES} bytes")]
    TooLarge,
    /// It is not a Wasm module.
    #[error("the runtime is not valid Wasm")]
    Invalid(#[source] Box<dyn std::error::Error + Send + Sync>),
    /// The named function ran for too long.
    #[error("the runtime's `{0}` ran out of fuel")]
    OutOfFuel(&'static str),
    /// The named function is missing, trapped, or asked for too much memory.
    #[error("the runtime's `{0}` failed ({1})")]
    Failed(&'static str, Box<dyn std::error::Error + Send + Sync>),
    /// The named function returned something else than it should.
    #[error("the answer of the runtime's `{0}` does not decode")]
    BadAnswer(&'static str),
}

/// What a runtime says of itself.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RuntimeVersion {
    /// Its name.
    pub spec_name: String,
    /// Its number.
    pub spec_version: u32,
    /// How it stores values.
    pub state_version: StateVersion,
}

/// A runtime, ready to be asked.
#[derive(Debug)]
pub struct RuntimeCode(Module);

impl RuntimeCode {
    /// Takes plain Wasm, or Wasm in Substrate's compression.
    pub fn new(code: &[u8]) -> Result<Self, WasmError> {
        let mut unpacked = Vec::new();
        let wasm = match code.strip_prefix(COMPRESSED_PREFIX) {
            None if code.is_empty() => return Err(WasmError::Absent),
            None => code,
            Some(packed) => {
                let mut frames = ZstdFrames::new(packed).take(MAX_CODE_BYTES + 1);
                frames.read_to_end(&mut unpacked).map_err(WasmError::Compression)?;
                &unpacked
            }
        };
        if wasm.len() as u64 > MAX_CODE_BYTES {
            return Err(WasmError::TooLarge);
        }
        let mut config = Config::default();
        config.consume_fuel(true).ignore_custom_sections(true);
        // Two small functions are called, so the rest need not even be validated.
        config.compilation_mode(wasmi::CompilationMode::Lazy);
        Module::new(&Engine::new(&config), wasm)
            .map(Self)
            .map_err(|error| WasmError::Invalid(error.into()))
    }

    /// Calls `Core_version`.
    pub fn version(&self) -> Result<RuntimeVersion, WasmError> {
        const FUNCTION: &str = "Core_version";
        type Apis = Vec<([u8; 8], u32)>;
        let answer = host::call(&self.0, FUNCTION)?;
        let mut rest = &answer[..];
        let (spec_name, _, _, spec_version, _, _): (String, String, u32, u32, u32, Apis) =
            Decode::decode(&mut rest).map_err(|_| WasmError::BadAnswer(FUNCTION))?;
        // Newer runtimes append a transaction version, then the state version. A version of 2
        // stores values as version 1 does.
        let state_version = match rest.get(size_of::<u32>()) {
            None | Some(0) => StateVersion::V0,
            Some(_) => StateVersion::V1,
        };
        Ok(RuntimeVersion { spec_name, spec_version, state_version })
    }

    /// Calls `Metadata_metadata`, and returns the encoded metadata.
    pub fn metadata(&self) -> Result<Vec<u8>, WasmError> {
        const FUNCTION: &str = "Metadata_metadata";
        Decode::decode(&mut &host::call(&self.0, FUNCTION)?[..])
            .map_err(|_| WasmError::BadAnswer(FUNCTION))
    }
}
