//! Reads what a runtime's code says of itself, with no need to run it.
//!
//! The file readers take the state version from here. `mbm-wasm` runs the code.

use crate::StateVersion;
use crate::file::ZstdFrames;
use codec::Decode;
use std::borrow::Cow;
use std::io::{self, Read};
use wasmparser::{Parser, Payload};

/// The key under which a state holds its runtime.
pub const CODE_KEY: &[u8] = b":code";
/// The longest runtime, once decompressed. It is Substrate's own limit.
pub const MAX_CODE_BYTES: u64 = 50 << 20;

pub(crate) const WASM_MAGIC: &[u8] = b"\0asm";
/// What comes before zstd, in Substrate's compression.
pub const COMPRESSED_PREFIX: &[u8] = &[0x52, 0xbc, 0x53, 0x76, 0x46, 0xdb, 0x8e, 0x05];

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
    /// Only running it would tell its version.
    #[error("the runtime has no `runtime_version` section")]
    Undeclared,
    /// The named function is missing, trapped, or ran past a limit.
    #[error("the runtime's `{0}` failed ({1})")]
    Failed(&'static str, Box<dyn std::error::Error + Send + Sync>),
    /// The named function returned something else than it should.
    #[error("the answer of the runtime's `{0}` does not decode")]
    BadAnswer(&'static str),
}

/// How a signature starts that mbm's Wasm host lets pass.
pub const FORGED_MARK: &[u8; 32] = b"a signature that mbm has made up";

/// A signature of `len` bytes, 64 or 65, that the host accepts as that of `signer`.
///
/// An ECDSA signature is checked by recovering its key and hashing that to an address. A forged one
/// carries the 20-byte address, its "key" carries it on, and `keccak_256` of that key gives it back.
pub fn forged_signature(signer: &[u8], len: usize) -> Vec<u8> {
    let mut signature = [FORGED_MARK, signer].concat();
    signature.resize(len, 0);
    signature
}

const CORE_VERSION: &str = "Core_version";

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

/// The plain Wasm in `code`, which may be in Substrate's compression.
pub fn unpack(code: &[u8]) -> Result<Cow<'_, [u8]>, WasmError> {
    let wasm = match code.strip_prefix(COMPRESSED_PREFIX) {
        None if code.is_empty() => return Err(WasmError::Absent),
        None => Cow::Borrowed(code),
        Some(packed) => {
            let (mut frames, mut wasm) =
                (ZstdFrames::new(packed).take(MAX_CODE_BYTES + 1), Vec::new());
            frames.read_to_end(&mut wasm).map_err(WasmError::Compression)?;
            Cow::Owned(wasm)
        }
    };
    (wasm.len() as u64 <= MAX_CODE_BYTES).then_some(wasm).ok_or(WasmError::TooLarge)
}

impl RuntimeVersion {
    /// Reads the answer of `Core_version`.
    pub fn from_answer(mut answer: &[u8]) -> Result<Self, WasmError> {
        type Apis = Vec<([u8; 8], u32)>;
        let (spec_name, _, _, spec_version, _, _): (String, String, u32, u32, u32, Apis) =
            Decode::decode(&mut answer).map_err(|_| WasmError::BadAnswer(CORE_VERSION))?;
        // Newer runtimes go on with a transaction version, then the state version. 2 stores as 1.
        let state_version = match answer.get(size_of::<u32>()) {
            None | Some(0) => StateVersion::V0,
            Some(_) => StateVersion::V1,
        };
        Ok(Self { spec_name, spec_version, state_version })
    }
}

/// The parts of a module that tell of its version.
#[derive(Default)]
pub struct Declared {
    /// The answer of `Core_version`, with no runtime APIs in it.
    pub version: Option<Vec<u8>>,
    /// Those APIs, with no count before them.
    pub apis: Vec<u8>,
    /// Whether it exports any function of the API `Core`, as every runtime does.
    pub is_runtime: bool,
    /// Whether it can name a state version when it asks for the root.
    knows_state_versions: bool,
}

impl Declared {
    /// Takes plain Wasm, or Wasm in Substrate's compression.
    pub fn in_code(code: &[u8]) -> Result<Self, WasmError> {
        let (wasm, mut declared) = (unpack(code)?, Self::default());
        let invalid = |error: wasmparser::BinaryReaderError| WasmError::Invalid(error.into());
        for payload in Parser::new(0).parse_all(&wasm) {
            match payload.map_err(invalid)? {
                Payload::CustomSection(it) if it.name() == "runtime_version" => {
                    declared.version = Some(it.data().into())
                }
                Payload::CustomSection(it) if it.name() == "runtime_apis" => {
                    declared.apis = it.data().into()
                }
                Payload::ExportSection(exports) => {
                    declared.is_runtime =
                        exports.into_iter().flatten().any(|it| it.name.starts_with("Core_"))
                }
                Payload::ImportSection(imports) => {
                    for import in imports.into_imports() {
                        declared.knows_state_versions |=
                            import.map_err(invalid)?.name == "ext_storage_root_version_2";
                    }
                }
                _ => {}
            }
        }
        Ok(declared)
    }

    /// Runtimes have declared their version since 2021, and state version 1 is from 2022.
    pub fn state_version(&self) -> Result<StateVersion, WasmError> {
        match &self.version {
            Some(answer) => Ok(RuntimeVersion::from_answer(answer)?.state_version),
            None if self.knows_state_versions => Err(WasmError::Undeclared),
            None => Ok(StateVersion::V0),
        }
    }
}
