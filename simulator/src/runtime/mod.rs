//! The one trait through which the simulator sees a chain's code.
//!
//! To rehearse another kind of runtime, implement [`Runtime`], list what it cannot do in
//! [`Description::lacks`], and run [`assert_conforms`] on it. Checks that need a missing [`Ability`]
//! are then skipped, with your reason.
//!
//! The simulator reads a state by FRAME's conventions, so any runtime must also:
//!
//! - give metadata in FRAME's format;
//! - store the block number as a `u32` in `System.Number`, and its events in `System.Events`;
//! - change `System.LastRuntimeUpgrade` when a release starts;
//! - store the engine's `Cursor` and `Historic` as `mbm-migrations` does;
//! - say who is running, with `Storage::set_actor`, before it accesses storage.
//!
//! mbm has three implementations: for `mbm-runtime` chains, for a Polkadot SDK runtime's Wasm blob,
//! and `mbm_frame::Upgrade` for a linked FRAME runtime.

mod block;
mod conformance;
mod facts;
mod inconclusive;
pub(crate) mod logs;
mod panics;
pub(crate) mod pool;
mod releases;
pub(crate) mod upgrades;

pub use block::{Built, Cause, EncodedBlock, Failure, Observed, Request, Step, Unreadable};
pub use conformance::assert_conforms;
pub use facts::{Ability, BLOCK_INTERVAL_MS, Checks, Description, Plan, Planned, ReleaseInfo};
#[doc(hidden)]
pub use inconclusive::Inconclusive;
pub use pool::{Admission, Pool, Refusal};

pub(crate) use block::Execution;
pub(crate) use facts::{AddedCall, Objection, RuntimeId, ShippedCode};
pub(crate) use panics::catch_panic;
pub(crate) use pool::{PoolChange, Queue, Transactions};
pub(crate) use releases::{Release, Releases};
pub(crate) use upgrades::{MAX_ACCOUNTS, UnknownUpgrade, Upgrades, sample_state_in};

use crate::schema::Schema;
use mbm_primitives::{Origin, Progress};
use mbm_state::{Session, State};
use std::collections::BTreeMap;

/// An error of the runtime's own type.
pub type Fault = Box<dyn std::error::Error + Send + Sync>;

/// Decodes a raw key and a value with a runtime's own types.
#[doc(hidden)]
pub type Decoder = fn(&[u8], &[u8]) -> Result<(), mbm_primitives::DecodeFault>;

/// Storage versions, by pallet.
pub type Versions = BTreeMap<String, u16>;

/// A chain's code, as it goes through one upgrade. It holds no state between blocks.
///
/// Only what happens in [`enact`](Self::enact), [`build_block`](Self::build_block) and
/// [`import_block`](Self::import_block) is kept and measured. The other methods get a session that
/// is thrown away.
pub trait Runtime: Sync {
    /// The facts about the runtime that do not depend on state.
    fn describe(&self) -> Description;

    /// The encoded metadata of the release that the upgrade leads to.
    fn metadata(&self) -> Vec<u8>;

    /// The storage version that the new code expects of each pallet.
    fn versions(&self) -> Versions;

    /// The release that the upgrade starts from, if that is known.
    fn previous(&self) -> Option<ReleaseInfo> {
        None
    }

    /// Checks what can be checked without state.
    fn integrity_check(&self) -> Result<(), Fault>;

    /// Makes up the entries of a chain with `accounts` users, before the upgrade.
    fn sample_state(&self, accounts: u64, put: &mut dyn FnMut(&[u8], &[u8])) -> Result<(), Fault>;

    /// Makes up a user's transaction from `entropy`.
    fn sample_transaction(
        &self,
        _session: &mut Session,
        _entropy: [u8; 32],
    ) -> Result<Option<Vec<u8>>, Fault> {
        Ok(None)
    }

    /// The transaction with which `origin` makes `call`: a pallet's index, then its encoded call.
    fn transaction(
        &self,
        _session: &mut Session,
        _origin: Origin,
        _call: &[u8],
    ) -> Option<Vec<u8>> {
        None
    }

    /// The name of the release that must build the next block, for a chain that has several.
    ///
    /// With `None`, there is no code but the upgrade's own.
    fn next_release(&self, _session: &mut Session) -> Option<String> {
        None
    }

    /// Brings a state to just before the upgrade's first block, where that takes blocks of its own.
    ///
    /// The command line and scenarios call it once, on the state that they start from.
    #[doc(hidden)]
    fn prepare(&self, state: State) -> Result<State, Fault> {
        Ok(state)
    }

    /// For a chain with no transaction that can make a call as root: the storage writes after which
    /// the next block makes `call` by itself.
    #[doc(hidden)]
    fn schedule_root_call(&self, _state: &State, _call: &[u8]) -> Option<Vec<(Vec<u8>, Vec<u8>)>> {
        None
    }

    /// The error of a call as root that another call wrapped, from the block's decoded events.
    #[doc(hidden)]
    fn root_call_failure(
        &self,
        _events: &[serde_json::Value],
        _was_scheduled: bool,
    ) -> Option<Refusal> {
        None
    }

    /// The entries that a new chain would start with, if the runtime can build them.
    #[doc(hidden)]
    fn genesis(&self) -> Option<State> {
        None
    }

    /// The runtime's own decoder for the item that `key` is under, if it can offer that.
    #[doc(hidden)]
    fn decoder(&self, _key: &[u8]) -> Option<Decoder> {
        None
    }

    /// The indices of the pallet and the call in one of `sample_transaction`'s transactions.
    #[doc(hidden)]
    fn call_of(&self, _transaction: &[u8]) -> Option<[u8; 2]> {
        None
    }

    /// The release that the upgrade replaces, and `state` as that release would go on with it.
    #[doc(hidden)]
    fn without_upgrade(&self, _state: &State) -> Option<(Box<dyn Runtime + '_>, State)> {
        None
    }

    /// Why the blocks since the last call prove nothing, if one of mbm's own limits stopped any of them.
    #[doc(hidden)]
    fn take_inconclusive(&self) -> Option<Inconclusive> {
        None
    }

    /// Whether the upgrade's first block has been built.
    fn has_started(&self, session: &mut Session) -> Result<bool, Fault>;

    /// Does what governance would, so that the block about to be built starts the upgrade.
    fn enact(&self, session: &mut Session) -> Result<(), Fault>;

    /// Whether governance has scheduled a release for a later block.
    fn is_scheduled(&self, _session: &mut Session) -> bool {
        false
    }

    /// What the upgrade runs, on a state where it is enacted or has started.
    ///
    /// A runtime that lacks [`Ability::PlanAhead`] keeps this default. The simulator then learns
    /// the migrations from [`Built::observed`].
    fn plan(&self, _session: &mut Session) -> Result<Plan, Fault> {
        Ok(Plan::default())
    }

    /// How far the running migration has come, if it can tell.
    fn progress(&self, _session: &mut Session) -> Option<Progress> {
        None
    }

    /// Builds the next block, with what it admits from `pool`, and returns it encoded too.
    ///
    /// An error would halt a real chain.
    fn build_block(
        &self,
        session: &mut Session,
        request: Request,
        pool: &mut Pool,
    ) -> Result<(Built, EncodedBlock), Fault>;

    /// Executes an encoded block that was built elsewhere.
    fn import_block(
        &self,
        session: &mut Session,
        request: Request,
        block: &EncodedBlock,
    ) -> Result<(), Fault>;

    /// As [`enact`](Self::enact), for a later release that still lists the same migrations.
    fn enact_again(&self, session: &mut Session) -> Result<(), Fault> {
        self.enact(session)
    }

    /// The transaction with which governance makes `call`, if it has a lane that no upgrade closes.
    fn governance(&self, _call: &mbm_migrations::Call) -> Option<Vec<u8>> {
        None
    }

    /// The transaction with which governance stops the running upgrade, if the chain has such a call.
    fn stop_transaction(&self) -> Option<Vec<u8>> {
        self.governance(&mbm_migrations::Call::force_set_cursor {
            cursor: Some(mbm_migrations::Cursor::Stuck),
        })
    }

    /// Runs some of the checks that the authors wrote. Returns the witness that later ones need.
    ///
    /// For [`Checks::SingleBlock`], make the checks' own accesses as `Actor::Check`. That is how the
    /// simulator tells a migration that has checks from one that has none.
    fn run_checks(&self, session: &mut Session, checks: Checks) -> Result<Vec<u8>, Fault>;
}

/// The runtime's integrity check. A panic in it is an error too.
pub(crate) fn integrity_of(runtime: &dyn Runtime) -> Result<(), Fault> {
    catch_panic(|| runtime.integrity_check())?
}

impl Schema {
    /// The schema of the release that `runtime` leads to. It is empty if the metadata is unreadable.
    pub(crate) fn of(runtime: &dyn Runtime) -> Self {
        Self::from_bytes(&runtime.metadata()).unwrap_or_default()
    }

    pub(crate) fn name_refusal(&self, refusal: &Refusal) -> String {
        match refusal {
            Refusal::Pallet { index, error } => self.name_error(*index, *error),
            Refusal::Other(words) => words.clone(),
        }
    }
}
