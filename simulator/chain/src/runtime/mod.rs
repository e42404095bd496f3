//! The traits through which the simulator sees a chain's code, one for each job.
//!
//! The simulator reads a state by FRAME's conventions, so any runtime must also:
//!
//! - give metadata in FRAME's format;
//! - store the block number as a `u32` in `System.Number`, and its events in `System.Events`;
//! - change `System.LastRuntimeUpgrade` when a release starts;
//! - store the engine's `Cursor` and `Historic` as `mbm-migrations` does;
//! - say who is running, with `Storage::set_actor`, before it accesses storage.

mod description;
mod inconclusive;
mod lineup;
mod panics;
mod releases;

pub use description::*;
pub use inconclusive::Inconclusive;
pub use lineup::{Lineup, Planned};
pub use panics::catch_panic;
pub use releases::{ReleaseInfo, Releases};

use crate::{
    Authored, BlockInput, BlockOutcome, Candidate, EncodedBlock, Log, Outbound, Pool, Refusal,
    Source, Unvalidated, Validation, Writes,
};
use mbm_primitives::{Origin, Progress};
use mbm_schema::{Schema, Versions};
use mbm_state::{Session, State};
use serde_json::Value;
use std::sync::Arc;
use std::time::Duration;

/// An error of the runtime's own type.
pub type Fault = Box<dyn std::error::Error + Send + Sync>;

/// Decodes a raw key and a value with a runtime's own types.
pub type Decoder = fn(&[u8], &[u8]) -> Result<(), mbm_primitives::DecodeFault>;

/// One kind of chain: how its states name their code, and what its users send.
pub trait Backend: Sync {
    /// The runtime that must build the block after `state`.
    fn runtime_for(&self, state: &State) -> Result<&dyn Runtime, Fault>;

    fn traffic(&self) -> Vec<&dyn Source>;
}

/// The code of one release. It holds no state between blocks.
pub trait Runtime: Blocks + Calls + Insight + Sync {
    fn describe(&self) -> &Description;

    /// Its names and types. It is empty if its metadata is unreadable.
    fn schema(&self) -> &Arc<Schema>;
}

/// Building and importing blocks. An error would halt a real chain, unless it is [`Inconclusive`].
pub trait Blocks {
    /// Builds the next block, with what it admits from `pool`.
    fn build_block(
        &self,
        session: &mut Session,
        input: &BlockInput,
        pool: &mut Pool,
        log: &mut Log,
    ) -> Result<Authored, Fault>;

    /// Executes a block that was built elsewhere from `input`.
    fn import_block(
        &self,
        session: &mut Session,
        input: &BlockInput,
        block: &EncodedBlock,
    ) -> Result<(), Fault>;

    /// The messages that the block which led to `state` has sent.
    fn outbound(&self, _state: &State) -> Outbound {
        Outbound::default()
    }

    /// What validators are told of the block which led to `state`, apart from its proof.
    fn candidate(&self, _state: &State) -> Option<Candidate> {
        None
    }
}

/// How users and governance make calls. A `call` is a pallet's index, and then its encoded call.
pub trait Calls {
    /// Makes up a user's transaction from `entropy`, if the runtime's authors have said how.
    fn sample_transaction(
        &self,
        _: &mut Session,
        _entropy: [u8; 32],
    ) -> Result<Option<Vec<u8>>, Fault> {
        Ok(None)
    }

    /// The transaction with which `origin` makes `call`.
    fn transaction(&self, _: &mut Session, _origin: Origin, _call: &[u8]) -> Option<Vec<u8>> {
        None
    }

    /// The indices of the pallet and the call in a transaction that a source has made up.
    fn call_of(&self, _transaction: &[u8]) -> Option<[u8; 2]> {
        None
    }

    /// For a chain with no transaction that can make a call as root: the writes after which the next
    /// block makes `call` by itself.
    fn schedule_root_call(&self, _: &State, _call: &[u8]) -> Option<Writes> {
        None
    }

    /// The error of a call as root that another call wrapped, from that one's decoded events.
    fn root_call_failure(&self, _events: &[Value], _was_scheduled: bool) -> Option<Refusal> {
        None
    }

    /// Why some call failed, if a decoded `event` says that one did.
    fn failure_in_event(&self, _event: &Value) -> Option<InnerFailure> {
        None
    }

    /// The transaction with which governance makes `call`, if it has a lane that no upgrade closes.
    fn governance(&self, _call: &mbm_migrations::Call) -> Option<Vec<u8>> {
        None
    }

    /// The transaction with which governance stops the running upgrade, if the chain has such a call.
    fn stop_transaction(&self) -> Option<Vec<u8>> {
        None
    }
}

/// What a runtime can tell beyond its blocks. Each session here is thrown away.
///
/// One that keeps a default lists the [`Ability`] in [`Description::lacks`].
pub trait Insight {
    /// The storage version that the code expects of each pallet.
    fn versions(&self) -> Versions {
        Versions::new()
    }

    /// The entries that a new chain would start with, if the runtime can build them.
    fn genesis(&self) -> Option<State> {
        None
    }

    /// The runtime's own decoder for the item that `key` is under.
    fn decoder(&self, _key: &[u8]) -> Option<Decoder> {
        None
    }

    /// Calls a function of its runtime API, as a node does for a client.
    fn call_api(
        &self,
        _: &mut Session,
        _function: &str,
        _arguments: &[u8],
    ) -> Result<Vec<u8>, Fault> {
        Err(NoApi.into())
    }

    /// Runs a block that it has built as a relay chain's validator would.
    fn validate(&self, _: &BlockOutcome) -> Result<Validation, Unvalidated> {
        Err(Unvalidated::NoExport)
    }

    /// Asks what a node, a collator and a pool ask around a `block` that led from `parent` to `state`. Returns each
    /// function that it called, with any cause for which that failed.
    fn answer_nodes(
        &self,
        _parent: &State,
        _: &BlockOutcome,
        _state: &State,
    ) -> Vec<(&'static str, Option<String>)> {
        Vec::new()
    }

    /// What `time`, as measured on this machine, would be on Polkadot's reference hardware.
    fn on_reference_hardware(&self, time: Duration) -> Duration {
        time
    }

    /// Checks what can be checked without state.
    fn integrity_check(&self) -> Result<(), Fault> {
        Ok(())
    }

    /// What the upgrade to it runs, on a state where that is enacted or has started. Without
    /// [`Ability::PlanAhead`], the simulator learns the migrations from `Built::observed`.
    fn lineup(&self, _: &mut Session) -> Result<Lineup, Fault> {
        Ok(Lineup::default())
    }

    /// How far the running migration has come, if it can tell.
    fn progress(&self, _: &mut Session) -> Option<Progress> {
        None
    }

    /// Whether governance has scheduled a release for a later block.
    fn is_scheduled(&self, _: &State) -> bool {
        false
    }

    /// Runs some of the checks that the authors wrote. Returns the witness that later ones need.
    ///
    /// For [`Checks::SingleBlock`], make the checks' own accesses as `Actor::Check`. That is how the
    /// simulator tells a migration that has checks from one that has none.
    fn run_checks(&self, _: &mut Session, _: Checks, _: &mut Log) -> Result<Vec<u8>, Fault> {
        Ok(Vec::new())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("only a Wasm runtime has a runtime API")]
struct NoApi;

/// What an event says of a call that failed within another, or of a message.
#[derive(Clone, Debug)]
pub struct InnerFailure {
    pub error: Option<String>,
    /// As `Pallet.Event`.
    pub event: String,
}

impl std::fmt::Display for InnerFailure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.error.iter().try_for_each(|error| write!(f, "{error}, in "))?;
        f.write_str(&self.event)
    }
}

/// Some of the checks that the authors wrote.
#[derive(Clone, Copy, Debug)]
pub enum Checks<'a> {
    /// Runs the single-block migrations between their checks, on a state where the upgrade is enacted.
    SingleBlock,
    /// The check before the stepped migration at this position.
    Before(u32),
    /// The check after that migration, with the witness that `Before` returned.
    After(u32, &'a [u8]),
    /// The checks of the whole state, after the upgrade.
    State,
    /// The checks that `SingleBlock` put off until the upgrade's end, with the witness that it
    /// returned. The simulator asks for them only if that witness is not empty.
    Deferred(&'a [u8]),
}

/// The runtime's integrity check. A panic in it is an error too.
pub fn integrity_of(runtime: &dyn Runtime) -> Result<(), Fault> {
    catch_panic(|| runtime.integrity_check())?
}
