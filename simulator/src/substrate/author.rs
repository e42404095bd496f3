//! Enacts an upgrade, and builds and imports blocks as a node's block builder does.
//!
//! These are the `Runtime` methods that are the same for every Polkadot SDK chain. Each block goes
//! through `RuntimeApi`, on a `Host`. What the block did is then read off in `outcome`.

use super::attribution::{ANY_HOOK, SINGLE_BLOCK};
use super::consensus::Draft;
use super::{Facts, Host, Inclusion, LastUpgrade, RuntimeApi, keys};
use crate::runtime::{
    Admission, Built, EncodedBlock, Fault, Observed, Pool, Refusal, Request, logs,
};
use codec::Decode;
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
    /// A call of the runtime did not return.
    #[error("{culprit} {cause}")]
    Stopped {
        /// Who was running, in words.
        culprit: String,
        /// The migrations that the block had come to.
        observed: Vec<Observed>,
        /// What stopped it.
        cause: Fault,
    },
}

/// Drives the runtime that some `Facts` are about.
#[derive(Clone, Copy)]
pub struct Driver<'f>(pub &'f Facts);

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
        let draft = self.0.draft(api, session.state(), false, &pool.take_messages())?;
        self.build(api, session, draft, request, pool)
    }

    /// Builds an empty block. With `go_ahead`, a parachain enacts its pending code in it.
    pub fn build_empty_block(
        self,
        api: &mut dyn RuntimeApi,
        state: &mut State,
        go_ahead: bool,
    ) -> Result<Built, Fault> {
        let (draft, mut session) = (self.0.draft(api, state, go_ahead, &[])?, state.session());
        let (built, block) =
            self.build(api, &mut session, draft, Request::default(), &mut Pool::default())?;
        state.commit(session.finish());
        state.set_header(&block.header);
        Ok(built)
    }

    fn build(
        self,
        api: &mut dyn RuntimeApi,
        session: &mut Session,
        Draft { number, now_ms, header, inherent_data }: Draft,
        request: Request,
        pool: &mut Pool,
    ) -> Result<(Built, EncodedBlock), Fault> {
        let is_first = self.is_due(session)?;
        self.0.waive_vrf(session)?;
        let host = &mut self.host(session);
        logs::take_unreadable();
        host.enter(if is_first { SINGLE_BLOCK } else { ANY_HOOK });
        let inclusion = api.initialize_block(host, &header).map_err(|it| self.blame(host, it))?;
        host.enter(Actor::System);
        host.start_transaction();
        let inherents = api.inherent_extrinsics(host, &inherent_data, now_ms);
        let mut body = inherents.map_err(|it| self.blame(host, it))?;
        host.end_transaction(Ending::Discard)?;
        for (position, inherent) in body.iter().enumerate() {
            if let Admission::Dropped(cause) | Admission::Closed(cause) | Admission::Held(cause) =
                self.apply(api, host, inherent, position)?.0
            {
                let cause = self.0.schema.name_refusal(&cause);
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
        let report = api.close_inherents(host, inclusion, request)?;

        // Made-up transactions of one call are all held if one is, and trying each would take long.
        let (mut fault, mut held_calls, inherents) = (None, BTreeSet::new(), body.len());
        pool.offer(|extrinsic| {
            // `apply_extrinsic` would take these during a migration too, and the block would not import.
            if paused || fault.is_some() {
                return Admission::Closed(Refusal::Other(PAUSED.into()));
            }
            let call = self.0.call_of(extrinsic);
            if call.is_some_and(|call| held_calls.contains(&call)) {
                return held();
            }
            match self.apply(api, host, extrinsic, body.len()) {
                // A node's pool would not take it. Left there, it would hold up all behind it for ever.
                Ok((Admission::Closed(_), _))
                    if !is_first && body.len() == inherents && self.is_light(host) =>
                {
                    Admission::Dropped(Refusal::Other(FITS_NO_BLOCK.into()))
                }
                Ok((admission, extrinsic)) => {
                    held_calls.extend(call.filter(|_| matches!(admission, Admission::Held(_))));
                    body.extend(is_included(&admission).then_some(extrinsic));
                    admission
                }
                Err(cause) => {
                    fault = Some(cause);
                    Admission::Closed(Refusal::Other(PAUSED.into()))
                }
            }
        });
        fault.map_or(Ok(()), Err)?;
        host.enter(ANY_HOOK);
        let header = api.finalize_block(host).map_err(|it| self.blame(host, it))?;

        let mut built = Built { number, paused, ..Built::default() };
        self.read_outcome(api, host, is_first, report, &mut built)?;
        Ok((built, EncodedBlock::new(header, body)))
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
    fn blame(self, host: &Host, cause: Fault) -> BlockError {
        let culprit = match (host.attribution.last_running, host.observed().last()) {
            (Actor::Migration(_), Some(last)) => {
                format!("migration `{}`", self.0.schema.name_migration(&last.id))
            }
            (Actor::SingleBlockMigration(_), _) => "a single-block migration".into(),
            _ => "the runtime".into(),
        };
        BlockError::Stopped { culprit, observed: host.observed().into(), cause }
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
