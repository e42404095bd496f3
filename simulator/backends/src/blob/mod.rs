//! The upgrade of a Polkadot SDK chain to a Wasm blob. It is what `--runtime FILE` gives.
//!
//! `mbm-wasm` runs the code, and `substrate` builds the blocks, so this folder only joins the two. `file` finds
//! the code in a file, `code` compiles it, and `api` makes the calls of one block. `backend` picks the code
//! that a state names, `enact` has the old runtime hand over to the new one, and `checks` runs a try-runtime build.

mod api;
mod backend;
mod checks;
mod code;
mod enact;
mod file;
mod genesis;
mod options;
mod runtime;

pub use options::Options;

use backend::{WasmChain, code_of};
use code::{Code, CodeError};
use mbm_chain::{
    Backend, Blockchain, Enactment, Fault, Objection, Runtime, RuntimeUpgrade, Writes,
};
use mbm_primitives::storage::Item;
use mbm_state::State;
use mbm_traffic::TrafficError;
use mbm_wasm::Effort;
use std::path::{Path, PathBuf};

/// Why a blob cannot be rehearsed.
#[derive(Debug, thiserror::Error)]
pub enum BlobError {
    #[error(
        "cannot use the runtime {path}: {cause}; {}", cause.advice()
    )]
    Runtime { path: PathBuf, cause: CodeError },
    #[error("cannot use the runtime in the state: {0}")]
    Stored(CodeError),
    #[error("{0} is not a try-runtime build; build it with `--features try-runtime`")]
    NoChecks(PathBuf),
    #[error("{path} is {given}, and --runtime is {expected}; give two builds of one release")]
    OtherRelease { path: PathBuf, given: String, expected: String },
    #[error("cannot send that traffic: {0}")]
    Traffic(#[from] TrafficError),
    #[error("a runtime file comes with no state; give a state file")]
    NoState,
    #[error(
        "the database was started with another runtime; leave --runtime out to resume, or give --db a new folder"
    )]
    OtherCode,
}

/// The upgrade of a state's own runtime to the one under test.
struct BlobUpgrade {
    backend: WasmChain,
    /// Why a node would not compile the code, if it would not.
    newer_feature: Option<String>,
}

/// The upgrade to the runtime in the file at `path`.
pub fn from_file(path: &Path, options: Options) -> Result<Box<dyn RuntimeUpgrade>, BlobError> {
    Ok(Box::new(BlobUpgrade::from_file(path, options)?))
}

/// The upgrade that a database's `state` is in the middle of. Any `path` must have the same code.
pub fn resumed(
    path: Option<&Path>,
    state: &State,
    options: Options,
) -> Result<Box<dyn RuntimeUpgrade>, BlobError> {
    let upgrade = match path {
        Some(path) => BlobUpgrade::from_file(path, options)?,
        None => {
            let code = Code::new(code_of(state).unwrap_or_default().into(), &options, Effort::Full);
            let backend =
                WasmChain::new(code.map_err(BlobError::Stored)?.under_test(None), options)?;
            BlobUpgrade { backend, newer_feature: None }
        }
    };
    if !upgrade.is_code_of(state) {
        return Err(BlobError::OtherCode);
    }
    Ok(Box::new(upgrade))
}

/// Also returns a feature of the code that nodes turn off. That is looked for while the code compiles.
fn load(path: &Path, options: &Options) -> Result<(Code, Option<String>), BlobError> {
    let compile = |bytes: Vec<u8>| {
        std::thread::scope(|scope| {
            let feature = scope.spawn(|| mbm_wasm::newer_feature(&bytes));
            let code = Code::new(bytes.clone(), options, Effort::Full)?;
            Ok((code, feature.join().unwrap_or_else(|it| std::panic::resume_unwind(it))?))
        })
    };
    file::read(path)
        .and_then(compile)
        .map_err(|cause| BlobError::Runtime { path: path.into(), cause })
}

impl BlobUpgrade {
    fn from_file(path: &Path, options: Options) -> Result<Self, BlobError> {
        let ((new, newer_feature), mut checked) = (load(path, &options)?, None);
        if let Some(path) = options.try_runtime.clone() {
            let (code, _) = load(&path, &options)?;
            if !code.has_checks() {
                return Err(BlobError::NoChecks(path));
            } else if code.facts.version != new.facts.version {
                return Err(BlobError::OtherRelease {
                    path,
                    given: code.title(),
                    expected: new.title(),
                });
            }
            checked = Some(code);
        }
        Ok(Self { backend: WasmChain::new(new.under_test(checked), options)?, newer_feature })
    }

    fn is_code_of(&self, state: &State) -> bool {
        code_of(state) == Some(&self.backend.under_test().bytes)
    }

    fn has_cursor(&self, state: &State) -> bool {
        state.get(&Item::prefix_of(&self.target().describe().engine_pallet, "Cursor")).is_some()
    }

    fn is_due(&self, state: &State) -> Result<bool, Fault> {
        self.backend.under_test().driver().is_due(&mut state.session())
    }
}

impl RuntimeUpgrade for BlobUpgrade {
    fn backend(&self) -> &dyn Backend {
        &self.backend
    }

    fn target(&self) -> &dyn Runtime {
        self.backend.under_test()
    }

    // With no cursor, the likelier cause is a version that was not raised, which enacting then reports.
    fn has_started(&self, state: &State) -> Result<bool, Fault> {
        Ok(self.is_code_of(state) && self.has_cursor(state) && !self.is_due(state)?)
    }

    fn enact(&self, chain: &mut Blockchain) -> Result<Enactment, Fault> {
        let state = chain.state();
        // An export from just before the first block goes on as it is.
        let is_enacted = self.is_code_of(state)
            && (state.header().is_some() || self.has_cursor(state))
            && self.is_due(state)?;
        let mut objections =
            if is_enacted { Vec::new() } else { enact::hand_over(chain, &self.backend)? };
        objections.extend(self.newer_feature.clone().map(Objection::NewerWasm));
        Ok(Enactment { objections, ..Enactment::default() })
    }

    fn repeat(&self, _: &State) -> Result<Writes, Fault> {
        Ok(self.backend.under_test().driver().repeat())
    }

    fn sample_state(&self, _: u64, _: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Fault> {
        Err(BlobError::NoState.into())
    }
}
