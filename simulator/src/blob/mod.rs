//! A Polkadot SDK runtime's Wasm blob behind the `Runtime` trait. It is what `--runtime FILE` gives.
//!
//! `mbm-wasm` runs the code, and `substrate` builds the blocks, so this folder only joins the two.
//! `file` finds the code in a file, `code` compiles it and asks it about itself, and `api` makes the
//! calls of one block. `enact` has the old runtime hand over to the new one, and `checks` runs a
//! try-runtime build. This file answers the simulator's questions.

mod api;
mod checks;
mod code;
mod enact;
mod file;
mod genesis;
mod options;

pub use options::Options;

use crate::runtime::{
    Ability, Built, Checks, Description, EncodedBlock, Fault, Inconclusive, Pool, Refusal,
    ReleaseInfo, Request, Runtime, ShippedCode, Versions,
};
use crate::substrate::{Traffic, TrafficError};
use code::{Code, CodeError};
use enact::Handover;
use mbm_primitives::Origin;
use mbm_primitives::storage::Item;
use mbm_state::{Session, State};
use mbm_wasm::{Effort, PAGE_BYTES};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// The memory in which a relay chain's validator runs a parachain's block, by default.
const VALIDATOR_MEMORY_BYTES: u64 = 2_080 * PAGE_BYTES;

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
    #[error("the state's code is no longer the runtime that is being rehearsed")]
    CodeChanged,
    #[error(
        "the database was started with another runtime; leave --runtime out to resume, or give --db a new folder"
    )]
    OtherCode,
}

/// The upgrade of a state's own runtime to a given blob.
struct BlobUpgrade {
    new: Arc<Code>,
    /// A try-runtime build of the same release, where `new` is not one itself.
    checked: Option<Code>,
    genesis: Result<State, &'static str>,
    options: Options,
    /// What `prepare` found in the last state that it was given.
    handover: Mutex<Handover>,
}

/// The upgrade to the runtime in the file at `path`.
pub fn from_file(path: &Path, options: Options) -> Result<Box<dyn Runtime>, BlobError> {
    Ok(Box::new(BlobUpgrade::from_file(path, options)?))
}

/// The upgrade that a database's `state` is in the middle of. Any `path` must have the same code.
pub fn resumed(
    path: Option<&Path>,
    state: &State,
    options: Options,
) -> Result<Box<dyn Runtime>, BlobError> {
    let upgrade = match path {
        Some(path) => BlobUpgrade::from_file(path, options)?,
        None => BlobUpgrade::from_state(state, options)?,
    };
    if !upgrade.is_code_of(state) {
        return Err(BlobError::OtherCode);
    }
    Ok(Box::new(upgrade))
}

impl BlobUpgrade {
    fn from_file(path: &Path, options: Options) -> Result<Self, BlobError> {
        let load = |path: &Path| {
            let code = file::read(path).and_then(|bytes| Code::new(bytes, &options, Effort::Full));
            code.map_err(|cause| BlobError::Runtime { path: path.into(), cause })
        };
        let (new, mut checked) = (load(path)?, None);
        if let Some(path) = options.try_runtime.clone() {
            let code = load(&path)?;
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
        Self::new(new, checked, options)
    }

    fn from_state(state: &State, options: Options) -> Result<Self, BlobError> {
        let code =
            Code::new(enact::code_of(state).unwrap_or_default().into(), &options, Effort::Full);
        Self::new(code.map_err(BlobError::Stored)?, None, options)
    }

    fn new(new: Code, checked: Option<Code>, options: Options) -> Result<Self, BlobError> {
        new.facts.check_traffic(&options.traffic)?;
        let genesis = genesis::of(&new);
        // Without a genesis, only the checks that need one are left out.
        new.unsupported().take();
        Ok(Self { genesis, new: new.into(), checked, options, handover: Mutex::default() })
    }

    fn is_code_of(&self, state: &State) -> bool {
        enact::code_of(state) == Some(&self.new.bytes)
    }

    fn handover(&self) -> MutexGuard<'_, Handover> {
        self.handover.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn has_cursor(&self, state: &State) -> bool {
        state.get(&Item::prefix_of(&self.new.facts.engine_pallet, "Cursor")).is_some()
    }

    fn with_checks(&self) -> Option<&Code> {
        self.checked.iter().chain([&*self.new]).find(|code| code.has_checks())
    }
}

impl Runtime for BlobUpgrade {
    fn describe(&self) -> Description {
        let (facts, handover) = (&self.new.facts, self.handover());
        let mut description = facts.describe(&self.new.name(), &self.new.about());
        description.block_interval = self.options.block_interval.unwrap_or(facts.block_interval);
        description.lacks.extend([
            (Ability::ChangeBudget, "a blob's budget for migrations cannot be changed"),
            (Ability::HoldMigration, "a blob's migrations cannot be held back"),
            (Ability::PlanAhead, "a blob does not list its migrations"),
        ]);
        description.lacks.extend(self.genesis.as_ref().err().map(|it| (Ability::Versions, *it)));
        if self.with_checks().is_none() {
            let reason =
                "only a try-runtime build has the authors' checks; give one with --try-runtime";
            description.lacks.insert(Ability::Checks, reason);
        }
        if self.new.has_checks() {
            let reason = "in a try-runtime build the pallet panics on a failure";
            description.lacks.insert(Ability::FailureHandler, reason);
        }
        description.old_runtime.clone_from(&handover.old_id);
        description.new_runtime = Some(facts.version.id(Some(self.new.blob.code_hash())));
        description.shipped = Some(ShippedCode {
            objections: handover.objections.clone(),
            validator_memory: facts.parachain_pallet.as_ref().map(|_| VALIDATOR_MEMORY_BYTES),
            has_stand_ins: facts.has_stand_ins(),
            ties_to_the_past: facts.ties_to_the_past(),
            no_traffic: facts.no_traffic(&self.options.traffic),
            added_calls: facts.added_calls(&self.options.traffic),
            senders: self.options.traffic.senders().into(),
        });
        description
    }

    fn metadata(&self) -> Vec<u8> {
        self.new.facts.metadata.clone()
    }

    fn versions(&self) -> Versions {
        self.genesis.as_ref().map(|state| genesis::versions(&self.new, state)).unwrap_or_default()
    }

    fn genesis(&self) -> Option<State> {
        self.genesis.clone().ok()
    }

    fn call_of(&self, transaction: &[u8]) -> Option<[u8; 2]> {
        self.new.facts.call_of(transaction)
    }

    fn without_upgrade(&self, state: &State) -> Option<(Box<dyn Runtime + '_>, State)> {
        let (old, mut state) = (self.handover().old_code.clone()?, state.clone());
        enact::set_code(&mut state, &old.bytes).ok()?;
        // A call that only the new release has cannot be sent to the old one.
        let mut options = self.options.clone();
        options.traffic.calls.retain(|call| {
            old.facts.check_traffic(&Traffic { calls: vec![call.clone()], senders: None }).is_ok()
        });
        let (genesis, handover) = (Err("it is not needed"), Mutex::default());
        Some((Box::new(Self { new: old, checked: None, genesis, options, handover }), state))
    }

    fn take_inconclusive(&self) -> Option<Inconclusive> {
        self.new.unsupported().take()
    }

    fn previous(&self) -> Option<ReleaseInfo> {
        self.handover().old.clone()
    }

    fn integrity_check(&self) -> Result<(), Fault> {
        // FRAME's own integrity tests are not in a blob. Loading it has checked all that can be.
        Ok(())
    }

    fn sample_state(&self, _: u64, _: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Fault> {
        Err(BlobError::NoState.into())
    }

    fn sample_transaction(
        &self,
        session: &mut Session,
        entropy: [u8; 32],
    ) -> Result<Option<Vec<u8>>, Fault> {
        Ok(self.new.facts.sample_intent(&self.options.traffic, session.state(), entropy))
    }

    fn transaction(&self, session: &mut Session, origin: Origin, call: &[u8]) -> Option<Vec<u8>> {
        self.new.facts.signed_call(session.state(), origin, call)
    }

    fn schedule_root_call(&self, state: &State, call: &[u8]) -> Option<Vec<(Vec<u8>, Vec<u8>)>> {
        self.new.facts.scheduled_call(state, call)
    }

    fn root_call_failure(
        &self,
        events: &[serde_json::Value],
        was_scheduled: bool,
    ) -> Option<Refusal> {
        self.new.facts.root_call_failure(events, was_scheduled)
    }

    fn prepare(&self, mut state: State) -> Result<State, Fault> {
        let is_due = state.header().is_some() && self.new.driver().is_due(&mut state.session())?;
        // An export from just before the first block, or from the middle of the upgrade, goes on as it is.
        *self.handover() = match self.is_code_of(&state) && (is_due || self.has_cursor(&state)) {
            true => Handover::default(),
            false => enact::hand_over(&mut state, &self.new, &self.options)?,
        };
        Ok(state)
    }

    fn has_started(&self, session: &mut Session) -> Result<bool, Fault> {
        // Code whose version did not rise is never due, and still gets its first block.
        let is_first_state = self.handover().root == Some(session.state().root());
        Ok(!is_first_state && !self.new.driver().is_due(session)?)
    }

    fn enact(&self, _: &mut Session) -> Result<(), Fault> {
        // `prepare` has put the code in place, and the code starts its upgrade by itself.
        Ok(())
    }

    fn enact_again(&self, session: &mut Session) -> Result<(), Fault> {
        self.new.driver().enact_again(session)
    }

    fn build_block(
        &self,
        session: &mut Session,
        request: Request,
        pool: &mut Pool,
    ) -> Result<(Built, EncodedBlock), Fault> {
        let (parent, driver) = (session.state(), self.new.driver());
        if !self.is_code_of(parent) {
            return Err(BlobError::CodeChanged.into());
        }
        let mut api = self.new.api();
        let (mut built, block) = driver.build_block(&mut api, session, request, pool)?;
        let mut execution = api.execution;
        // A busy machine can slow one execution down, but hardly two.
        if execution.is_far_over(built.declared) {
            let mut again = self.new.api();
            if driver.import_block(&mut again, &mut parent.session(), &block).is_ok() {
                execution.micros = execution.micros.min(again.execution.micros);
            }
        }
        built.execution = Some(execution);
        Ok((built, block))
    }

    fn import_block(
        &self,
        session: &mut Session,
        _: Request,
        block: &EncodedBlock,
    ) -> Result<(), Fault> {
        self.new.driver().import_block(&mut self.new.api(), session, block)
    }

    fn run_checks(&self, session: &mut Session, checks: Checks) -> Result<Vec<u8>, Fault> {
        self.with_checks().map_or(Ok(()), |code| checks::run(code, session, checks))?;
        Ok(Vec::new())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[ignore = "needs the built example chain in the folder MBM_EXAMPLE_CHAIN"]
    fn example_chain_conforms_as_a_blob() {
        let folder = PathBuf::from(std::env::var_os("MBM_EXAMPLE_CHAIN").expect("it is set"));
        let options = Options {
            try_runtime: None,
            has_traffic: true,
            traffic: Default::default(),
            inherents: Default::default(),
            call_time: std::time::Duration::from_secs(600),
            block_interval: None,
        };
        let state = mbm_state::file::load(folder.join("chain.json"), None).unwrap().state;
        crate::runtime::assert_conforms(
            &*from_file(&folder.join("next.wasm"), options).unwrap(),
            state,
        );
    }
}
