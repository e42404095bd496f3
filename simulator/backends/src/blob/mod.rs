//! The upgrade of a Polkadot SDK chain to a Wasm blob. It is what `--runtime FILE` gives.
//!
//! `mbm-wasm` runs the code, and `substrate` builds the blocks, so this folder only joins the two. `file` finds
//! the code in a file, `code` compiles it, and `api` makes the calls of one block. `backend` picks the code
//! that a state names, `enact` has the old runtime hand over to the new one, and `checks` runs a try-runtime build.
//! `loading` looks at the code as a node does, and `validation` runs a block as a validator does.

mod api;
mod backend;
mod checks;
mod code;
mod enact;
mod file;
mod genesis;
mod loading;
mod node;
mod node_calls;
mod options;
mod replay;
mod runtime;
mod unloadable;
mod validation;

pub use node::NodeCode;
pub use options::Options;
pub use replay::replay;

use backend::{WasmChain, code_of};
use code::{Code, CodeError};
use loading::Inspection;
use mbm_chain::{
    Backend, Blockchain, Enactment, Fault, Followup, Runtime, RuntimeUpgrade, Way, Writes,
};
use mbm_primitives::storage::Item;
use mbm_state::State;
use mbm_traffic::TrafficError;
use mbm_wasm::Effort;
use std::path::{Path, PathBuf};
use unloadable::Unloadable;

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
    inspection: Inspection,
    proposal: Option<Vec<u8>>,
}

/// The upgrade to the runtime in the file at `path`.
pub fn from_file(path: &Path, options: Options) -> Result<Box<dyn RuntimeUpgrade>, BlobError> {
    let (code, inspection) = load(path, &options)?;
    match code {
        Err(cause) if let Some(unloadable) = Unloadable::of(&inspection, &cause) => {
            Ok(Box::new(unloadable))
        }
        code => Ok(Box::new(BlobUpgrade::new(code.map_err(in_file(path))?, inspection, options)?)),
    }
}

/// Has the cache get the runtime of `state`. That can go on beside other work, and any error shows when it is needed.
pub fn compile_ahead(state: &State, options: &Options) {
    _ = code_of(state).map(|bytes| code::compiled(bytes, options, Effort::Least));
}

/// The upgrade that a database's `state` is in the middle of. Any `path` must have the same code.
pub fn resumed(
    path: Option<&Path>,
    state: &State,
    options: Options,
) -> Result<Box<dyn RuntimeUpgrade>, BlobError> {
    let (code, inspection) = match path {
        Some(path) => {
            load(path, &options).and_then(|(code, it)| Ok((code.map_err(in_file(path))?, it)))?
        }
        None => {
            let loaded = compile(code_of(state).unwrap_or_default().into(), &options);
            loaded.and_then(|(code, it)| Ok((code?, it))).map_err(BlobError::Stored)?
        }
    };
    let upgrade = BlobUpgrade::new(code, inspection, options)?;
    if !upgrade.is_code_of(state) {
        return Err(BlobError::OtherCode);
    }
    Ok(Box::new(upgrade))
}

/// What became of compiling some code, and what was read from it meanwhile.
type Loaded = (Result<Code, CodeError>, Inspection);

fn compile(bytes: Vec<u8>, options: &Options) -> Result<Loaded, CodeError> {
    std::thread::scope(|scope| {
        let inspection = scope.spawn(|| Inspection::of(&bytes));
        let code = Code::new(bytes.clone(), options, Effort::Full);
        match (code, inspection.join().unwrap_or_else(|it| std::panic::resume_unwind(it))) {
            (code, Ok(inspection)) => Ok((code, inspection)),
            (Err(cause), _) | (_, Err(cause)) => Err(cause),
        }
    })
}

fn in_file(path: &Path) -> impl Fn(CodeError) -> BlobError {
    |cause| BlobError::Runtime { path: path.into(), cause }
}

fn load(path: &Path, options: &Options) -> Result<Loaded, BlobError> {
    file::read(path).and_then(|bytes| compile(bytes, options)).map_err(in_file(path))
}

impl BlobUpgrade {
    fn new(new: Code, inspection: Inspection, mut options: Options) -> Result<Self, BlobError> {
        let (mut checked, proposal) = (None, options.proposal.take());
        if let Some(path) = options.try_runtime.clone() {
            let code = load(&path, &options)?.0.map_err(in_file(&path))?;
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
        Ok(Self {
            backend: WasmChain::new(new.under_test(checked), options)?,
            inspection,
            proposal,
        })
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
        if is_enacted && self.proposal.is_none() {
            let objections = self.inspection.objections(None, self.backend.under_test());
            return Ok(Enactment { objections, ..Enactment::default() });
        }
        enact::hand_over(chain, &self.backend, &self.inspection, self.proposal.as_deref())
    }

    fn try_another(&self, chain: &Blockchain, way: Way) -> Followup {
        enact::try_another(chain, self.backend.under_test(), way)
    }

    fn repeat(&self, _: &State) -> Result<Writes, Fault> {
        Ok(self.backend.under_test().driver().repeat())
    }

    fn sample_state(&self, _: u64, _: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Fault> {
        Err(BlobError::NoState.into())
    }
}
