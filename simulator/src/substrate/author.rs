//! Enacts an upgrade, and builds and imports blocks as a node's block builder does.
//!
//! These are the `Runtime` methods that are the same for every Polkadot SDK chain. Each block goes
//! through `RuntimeApi`, on a `Host`. What the block did is then read off in `outcome`.

use super::attribution::{ANY_HOOK, SINGLE_BLOCK};
use super::{Facts, Host, Inclusion, LastUpgrade, RuntimeApi, keys};
use crate::runtime::{Admission, Built, EncodedBlock, Fault, Pool, Refusal, Request, logs};
use codec::{Compact, Decode, Encode};
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::{Actor, Ending};
use mbm_primitives::{BlockNumber, Storage, decode_strict};
use mbm_state::{Session, State};

/// Why a transaction waits while only inherents are allowed.
const PAUSED: &str = "upgrade in progress";

/// Why there can be no block.
#[derive(Debug, thiserror::Error)]
pub enum BlockError {
    /// The executive would not run the upgrade's hooks.
    #[error(
        "the state has already run {} {}, so {own} would trigger no upgrade; raise `spec_version`, or use an older state",
        .stored.spec_name, .stored.spec_version
    )]
    NoUpgrade {
        /// The state's last runtime.
        stored: LastUpgrade,
        /// The new runtime's `spec_version`.
        own: u32,
    },
    /// The runtime did not include an inherent.
    #[error("inherent {position} was refused: {cause}")]
    Inherent {
        /// Its position in the block.
        position: usize,
        /// The runtime's reason.
        cause: String,
    },
    /// The named value of the state does not decode.
    #[error("the state's `{0}` does not decode")]
    Corrupt(&'static str),
}

/// Drives the runtime that some `Facts` are about.
#[derive(Clone, Copy)]
pub struct Driver<'f>(pub &'f Facts);

fn stored<T: Decode + Default>(
    state: &State,
    key: &[u8],
    name: &'static str,
) -> Result<T, BlockError> {
    let decode = |bytes| decode_strict(bytes).map_err(|_| BlockError::Corrupt(name));
    state.get(key).map_or(Ok(T::default()), decode)
}

impl Driver<'_> {
    /// A host for this chain.
    pub fn host<'s, 'a>(self, session: &'s mut Session<'a>) -> Host<'s, 'a> {
        Host::new(session, &self.0.engine_pallet)
    }

    /// The state's last runtime, if this one is no upgrade of it.
    fn not_upgraded(self, session: &mut Session) -> Result<Option<LastUpgrade>, Fault> {
        session.set_actor(Actor::System);
        let last = session.get_in(None, &keys::LAST_UPGRADE)?;
        // The executive takes a value that does not decode for none, and runs the upgrade.
        let last = last.and_then(|mut bytes| LastUpgrade::decode(&mut bytes).ok());
        Ok(last.filter(|last| !self.0.version.upgrades(last)))
    }

    /// Whether the executive would take the next block for this release's first.
    pub fn is_due(self, session: &mut Session) -> Result<bool, Fault> {
        Ok(self.not_upgraded(session)?.is_none())
    }

    /// The new code starts its upgrade by itself, so this only checks that it will.
    pub fn enact(self, session: &mut Session) -> Result<(), Fault> {
        let own = self.0.version.spec_version;
        let refusal =
            self.not_upgraded(session)?.map(|stored| BlockError::NoUpgrade { stored, own });
        Ok(refusal.map_or(Ok(()), Err)?)
    }

    /// Has the next block run the upgrade's hooks again.
    pub fn enact_again(self, session: &mut Session) -> Result<(), Fault> {
        Ok(session.remove(&keys::LAST_UPGRADE)?)
    }

    /// Builds the next block, with what the runtime admits from `pool`.
    pub fn build_block(
        self,
        api: &mut dyn RuntimeApi,
        session: &mut Session,
        request: Request,
        pool: &mut Pool,
    ) -> Result<(Built, EncodedBlock), Fault> {
        let parent = session.state();
        let interval_ms = self.0.block_interval.as_millis() as u64;
        let now_ms =
            stored::<u64>(parent, &keys::NOW, "Timestamp.Now")?.saturating_add(interval_ms);
        let number =
            stored::<BlockNumber>(parent, &keys::NUMBER, "System.Number")?.saturating_add(1);
        let mut body = api.inherents(&mut self.host(&mut parent.session()), now_ms)?;
        let digest = api.digest(&mut self.host(&mut parent.session()), now_ms)?;
        // No header of the parent is kept, so its hash is made up from its state root.
        let header = (blake2_256(&parent.root()), Compact(number), [[0u8; 32]; 2]).encode();

        let is_first = self.is_due(session)?;
        let host = &mut self.host(session);
        logs::take_unreadable();
        host.enter(if is_first { SINGLE_BLOCK } else { ANY_HOOK });
        let inclusion = api.initialize_block(host, &[header, digest].concat())?;
        for (position, inherent) in body.iter().enumerate() {
            if let Admission::Dropped(cause) | Admission::Closed(cause) | Admission::Held(cause) =
                apply(api, host, inherent, position)?
            {
                let cause = self.0.schema.name_refusal(&cause);
                return Err(BlockError::Inherent { position, cause }.into());
            }
        }
        let paused = inclusion == Inclusion::OnlyInherents;
        host.enter(ANY_HOOK);
        if paused {
            host.attribution.await_step();
        }
        let report = api.close_inherents(host, inclusion, request)?;

        let mut fault = None;
        pool.offer(|extrinsic| {
            // `apply_extrinsic` would take these during a migration too, and the block would not import.
            if paused || fault.is_some() {
                return Admission::Closed(Refusal::Other(PAUSED.into()));
            }
            let admission = apply(api, host, extrinsic, body.len()).unwrap_or_else(|cause| {
                fault = Some(cause);
                Admission::Closed(Refusal::Other(PAUSED.into()))
            });
            body.extend(is_included(&admission).then(|| extrinsic.to_vec()));
            admission
        });
        fault.map_or(Ok(()), Err)?;
        host.enter(ANY_HOOK);
        let header = api.finalize_block(host)?;

        let mut built = Built { number, paused, ..Built::default() };
        self.read_outcome(api, host, is_first, report, &mut built)?;
        Ok((built, EncodedBlock::new(header, body)))
    }

    /// Executes a block that `build_block` made.
    pub fn import_block(
        self,
        api: &mut dyn RuntimeApi,
        session: &mut Session,
        block: &EncodedBlock,
    ) -> Result<(), Fault> {
        api.execute_block(&mut self.host(session), block)
    }
}

fn is_included(admission: &Admission) -> bool {
    matches!(admission, Admission::Succeeded | Admission::Failed(_))
}

/// An extrinsic that is not included leaves no writes, and adds nothing to the proof.
fn apply(
    api: &mut dyn RuntimeApi,
    host: &mut Host,
    extrinsic: &[u8],
    position: usize,
) -> Result<Admission, Fault> {
    host.enter(Actor::Transaction(position as u32));
    host.start_transaction();
    let admission = api.apply_extrinsic(host, extrinsic)?;
    host.end_transaction(if is_included(&admission) { Ending::Commit } else { Ending::Discard })?;
    Ok(admission)
}
