//! Builds and imports blocks as a node's block builder does.
//!
//! Each block goes through `RuntimeApi`, on a `Host`. What the block did is then read off in `outcome`.

use super::attribution::{ANY_HOOK, SINGLE_BLOCK};
use super::consensus::Draft;
use super::{Facts, Host, Inclusion, RuntimeApi};
use codec::Decode;
use codec::Encode;
use mbm_chain::system::{LastUpgrade, keys};
use mbm_chain::{
    Admission, Authored, BlockInput, Built, EncodedBlock, Fault, Pool, Refusal, Stopped, Writes,
};
use mbm_migrations::policy::{HELD, Held};
use mbm_primitives::Storage;
use mbm_primitives::storage::{Actor, Ending, Item};
use mbm_state::{Session, State};
use std::collections::BTreeSet;

/// Why a transaction waits while only inherents are allowed.
const PAUSED: &str = "upgrade in progress";

const FITS_NO_BLOCK: &str = "it is too heavy or too long for any block";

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
    #[error("inherent {position}{} was refused: {cause}", .pallet.as_ref().map(|it| format!(", of {it},")).unwrap_or_default())]
    Inherent {
        /// Its position in the block.
        position: usize,
        /// Whose it is, if metadata tells.
        pallet: Option<String>,
        /// The runtime's reason.
        cause: String,
    },
    /// The named value of the state does not decode.
    #[error("the state's `{0}` does not decode")]
    Corrupt(&'static str),
    /// No key in the state may author the next block.
    #[error("the chain uses Nimbus, and its `can_author` accepts none of the state's author keys")]
    NoAuthor,
}

/// Drives the runtime that some `Facts` are about.
#[derive(Clone, Copy)]
pub struct Driver<'f>(pub &'f Facts);

impl Driver<'_> {
    /// A host for this chain.
    pub fn host<'s, 'a>(self, session: &'s mut Session<'a>) -> Host<'s, 'a> {
        Host::new(session, &self.0.engine_pallet)
    }

    /// The state's `LastRuntimeUpgrade`, if the executive would not take this runtime for an upgrade of
    /// the one recorded there. `None` if the upgrade is due.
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

    /// Linked code starts its upgrade by itself, so this only checks that it will.
    pub fn ensure_due(self, state: &State) -> Result<(), Fault> {
        let own = self.0.version.spec_version;
        let stored = self.not_upgraded(&mut state.session())?;
        Ok(stored.map_or(Ok(()), |stored| Err(BlockError::NoUpgrade { stored, own }))?)
    }

    /// The writes with which a block runs the upgrade's hooks again.
    pub fn repeat(self) -> Writes {
        vec![(keys::LAST_UPGRADE.into(), None)]
    }

    /// Builds the next block, with what the runtime admits from `pool`.
    pub fn build_block(
        self,
        api: &mut dyn RuntimeApi,
        session: &mut Session,
        input: &BlockInput,
        pool: &mut Pool,
    ) -> Result<Authored, Fault> {
        let Draft { number, now_ms, header, inherent_data } =
            self.0.draft(api, session.state(), &input.relay)?;
        let is_first = self.is_due(session)?;
        self.0.waive_vrf(session)?;
        let host = &mut self.host(session);
        host.enter(if is_first { SINGLE_BLOCK } else { ANY_HOOK });
        let inclusion = api.initialize_block(host, &header).map_err(|it| self.blame(host, it))?;
        host.enter(Actor::System);
        host.start_transaction();
        let inherents = api.inherent_extrinsics(host, &inherent_data, now_ms);
        let inherents = inherents.map_err(|it| self.blame(host, it))?;
        host.end_transaction(Ending::Discard)?;
        let mut block = Authored::default();
        for (position, inherent) in inherents.iter().enumerate() {
            let (admission, extrinsic) = self.apply(api, host, inherent, position)?;
            block.include(extrinsic, &admission);
            if let Admission::Dropped(cause) | Admission::Closed(cause) | Admission::Held(cause) =
                admission
            {
                let cause = cause.name(&self.0.schema);
                // An inherent is its length, a version byte, and its call.
                let index =
                    Vec::<u8>::decode(&mut &inherent[..]).ok().and_then(|it| it.get(1).copied());
                let pallet = index.and_then(|index| self.0.schema.pallet_at(index)).map(Into::into);
                return Err(BlockError::Inherent { position, pallet, cause }.into());
            }
        }
        let paused = inclusion == Inclusion::OnlyInherents;
        host.enter(ANY_HOOK);
        if paused || self.0.has_lane {
            host.attribution.await_step();
        }
        let report = api.close_inherents(host, inclusion, input)?;

        // Made-up transactions of one call are all held if one is, and trying each would take long.
        let (mut fault, mut held_calls) = (None, BTreeSet::new());
        pool.offer(|extrinsic| {
            // `apply_extrinsic` would take these during a migration too, and the block would not import.
            if paused || fault.is_some() {
                return Admission::Closed(Refusal::Other(PAUSED.into()));
            }
            let call = self.0.call_of(extrinsic);
            if call.is_some_and(|call| held_calls.contains(&call)) {
                return held();
            }
            match self.apply(api, host, extrinsic, block.results.len()) {
                // A node's pool would not take it. Left there, it would hold up all behind it for ever.
                Ok((Admission::Closed(_), _))
                    if !is_first
                        && block.results.len() == inherents.len()
                        && self.is_light(host) =>
                {
                    Admission::Dropped(Refusal::Other(FITS_NO_BLOCK.into()))
                }
                // No block has more room beside the lane's step, and a node goes on with other transactions.
                Ok((Admission::Closed(_), _))
                    if block.results.len() == inherents.len()
                        && self.0.has_lane
                        && host.parent_state().get(HELD.raw_key()).is_some() =>
                {
                    held()
                }
                Ok((admission, extrinsic)) => {
                    held_calls.extend(call.filter(|_| matches!(admission, Admission::Held(_))));
                    block.include(extrinsic, &admission);
                    admission
                }
                Err(cause) => {
                    fault = Some(cause);
                    Admission::Closed(Refusal::Other(PAUSED.into()))
                }
            }
        });
        fault.map_or(Ok(()), Err)?;
        // The lane's step is yet to come, and may end the pause.
        host.enter(Actor::System);
        let held = if self.0.has_lane { host.get(None, HELD.raw_key())? } else { None };
        let paused = paused || held == Some(Held::Everyone.encode());
        host.enter(ANY_HOOK);
        block.encoded.header = api.finalize_block(host).map_err(|it| self.blame(host, it))?;

        block.built = Built { number, paused, ..Built::default() };
        block.unfinished =
            Decode::decode(&mut &host.attribution.trace.unfinished[..]).unwrap_or_default();
        self.read_outcome(api, host, is_first, report, &mut block.built)?;
        Ok(block)
    }

    /// Also returns the extrinsic. One that is not included leaves no writes, and adds no proof.
    fn apply(
        self,
        api: &mut dyn RuntimeApi,
        host: &mut Host,
        pooled: &[u8],
        position: usize,
    ) -> Result<(Admission, Vec<u8>), Fault> {
        host.enter(Actor::Transaction(position as u32));
        let before = self.0.has_lane.then(|| host.attribution.clone());
        host.start_transaction();
        host.attribution.floor = 1;
        let extrinsic = self.0.extrinsic_for(host, pooled)?;
        let admission = api.apply_extrinsic(host, &extrinsic).map_err(|it| self.blame(host, it))?;
        host.attribution.floor = 0;
        host.end_transaction(if is_included(&admission) {
            Ending::Commit
        } else {
            Ending::Discard
        })?;
        // The lane's step may have run in this extrinsic, and will then run again.
        if let Some(before) = before.filter(|_| !is_included(&admission)) {
            host.attribution = before;
        }
        Ok((admission, extrinsic))
    }

    /// Whether the block so far has used no more than the tenth that FRAME keeps for hooks, with no
    /// migration in progress. No later block would then have more room for a transaction.
    fn is_light(self, host: &mut Host) -> bool {
        const HOOKS_PERCENT: u8 = 10;
        let cursor = Item::prefix_of(&self.0.engine_pallet, "Cursor");
        let is_migrating = host.parent_state().get(&cursor).is_some();
        let used = host.get(None, &keys::BLOCK_WEIGHT).ok().flatten();
        let used = used.as_deref().and_then(self.total_weight()).unwrap_or_default();
        !is_migrating && used.fits_in(self.0.block_limit.percent(HOOKS_PERCENT))
    }

    /// Puts the name of whoever was running before the `cause` for which a call stopped.
    fn blame(self, host: &Host, cause: Fault) -> Stopped {
        let culprit = match (host.attribution.last_running, host.observed().last()) {
            (Actor::Migration(_), Some(last)) => {
                format!("migration `{}`", self.0.schema.name_migration(&last.id))
            }
            (Actor::SingleBlockMigration(_), _) => "a single-block migration".into(),
            _ => "the runtime".into(),
        };
        Stopped { culprit, observed: host.observed().into(), cause }
    }

    /// Executes a block that `build_block` made.
    pub fn import_block(
        self,
        api: &mut dyn RuntimeApi,
        session: &mut Session,
        block: &EncodedBlock,
    ) -> Result<(), Fault> {
        self.0.waive_vrf(session)?;
        api.execute_block(&mut self.host(session), block)
    }
}

/// What becomes of a transaction that mbm's lane refuses for now.
pub fn held() -> Admission {
    Admission::Held(Refusal::Other("it waits for a migration".into()))
}

fn is_included(admission: &Admission) -> bool {
    matches!(admission, Admission::Succeeded | Admission::Failed(_))
}
