//! Admission and dispatch of transactions.
//!
//! Everything that a transaction causes happens in one storage transaction, so one that fails or is
//! held leaves no write and no event. Governance's calls about the upgrade are in `governance`.

use super::{BASE_BLOCK_WEIGHT, BlockBuilder, BlockSummary};
use crate::pallet::{Env, ErasedPallet};
use crate::system::{self, Phase};
use crate::{ENGINE_INDEX, Exclusion, Pallet, System, Transaction, TransactionFailure};
use alloc::{format, vec::Vec};
use mbm_migrations::Call;
use mbm_migrations::policy::{Passage, RECORD_WEIGHT};
use mbm_primitives::storage::{Actor, Ending};
use mbm_primitives::{Error, Label, Origin, Weight, decode_strict};

/// What any transaction costs besides its call.
const BASE_TRANSACTION_WEIGHT: Weight = Weight::from_micros(100, 0);

/// Hooks that take no more than this share of a block are taken to run in every block.
const HOOKS_PERCENT: u8 = 10;

/// The cursor, the throttle, the reversal and the plan are read around a call to the engine.
const AROUND_ENGINE_CALL: Weight = Weight::KEY_READ.times(4);

pub(super) type Outcome = Result<(), TransactionFailure>;

enum Target<'a> {
    Engine(Call),
    System(system::Call),
    Pallet(&'a dyn ErasedPallet),
}

impl<'a> BlockBuilder<'a> {
    /// Puts a transaction into the block, or says why it stays out.
    ///
    /// One that is in may still have failed: then the failure is returned, and it changed nothing.
    pub fn apply(
        &mut self,
        transaction: &Transaction,
    ) -> Result<Option<TransactionFailure>, Exclusion> {
        let (target, weight) = self.resolve(transaction).ok_or(Exclusion::Invalid)?;
        let is_governance = match transaction.origin {
            Origin::Inherent => return Err(Exclusion::Invalid),
            _ if !weight.fits_in(self.release.block_limit) => return Err(Exclusion::TooHeavy),
            Origin::Signed(_) if self.summary.paused => return Err(Exclusion::UpgradeInProgress),
            origin => origin == Origin::Root,
        };
        // If hooks alone leave no room for governance, waiting would not help. One of its calls
        // then gets in over the limit, as it may be the rescue.
        let is_rescue = is_governance
            && self.summary.weight.operational == Weight::ZERO
            && !weight.fits_in(self.room_in_idle_block());
        let room = if is_rescue { Weight::MAX } else { self.remaining() };
        if !weight.fits_in(room) {
            return Err(self.for_lack_of_room(weight, is_governance));
        }
        self.phase = Phase::ApplyExtrinsic(self.applied);
        self.storage.set_actor(Actor::Transaction(self.applied));
        let (outcome, extra) = self.dispatch(target, transaction, room.minus(weight))?;
        self.applied = self.applied.saturating_add(1);
        let spent = &mut self.summary.weight;
        let lane = if is_governance { &mut spent.operational } else { &mut spent.normal };
        *lane = lane.plus(weight).plus(extra);
        if let Err(failure) = outcome.clone() {
            self.deposit_system(system::Event::TransactionFailed { failure });
        }
        Ok(outcome.err())
    }

    /// Why a transaction of this `weight` stays out of a block that has no room for it. One that waits
    /// for an emptier block holds up all behind it, so such a block must be sure to come.
    fn for_lack_of_room(&self, weight: Weight, is_governance: bool) -> Exclusion {
        let idle = self.room_in_idle_block();
        let beside_a_step = idle.minus(self.release.engine.max_service_weight);
        let has_light_hooks = self.hooks_weight.fits_in(self.usable().percent(HOOKS_PERCENT));
        match self.summary.reached.last() {
            _ if is_governance => Exclusion::BlockFull,
            _ if !weight.fits_in(idle) && has_light_hooks && !self.has_surcharges() => {
                Exclusion::TooHeavy
            }
            Some((_, id)) if !weight.fits_in(beside_a_step) && self.is_free_of_users() => {
                Exclusion::Held(id.clone())
            }
            _ => Exclusion::BlockFull,
        }
    }

    fn is_free_of_users(&self) -> bool {
        self.summary.weight.normal == Weight::ZERO
    }

    /// A fingerprint of what holds transactions back: the release, the pause, the step and the locks. A
    /// pool need not offer a held transaction again until these bytes change.
    #[doc(hidden)]
    pub fn holds(&self) -> Vec<u8> {
        let BlockSummary { paused, reached, .. } = &self.summary;
        codec::Encode::encode(&(self.release.name(), paused, reached.last(), self.guards.locks()))
    }

    /// What a block with these hooks would have left if no migration stepped in it.
    fn room_in_idle_block(&self) -> Weight {
        let idle = self.release.engine.weights.idle_block().plus(RECORD_WEIGHT.times(3));
        self.usable().minus(BASE_BLOCK_WEIGHT).minus(self.hooks_weight).minus(idle)
    }

    fn resolve(&self, transaction: &Transaction) -> Option<(Target<'a>, Weight)> {
        let (target, weight) = if transaction.pallet == ENGINE_INDEX {
            let call: Call = decode_strict(&transaction.call).ok()?;
            let mut weight = call.weight(&self.release.engine);
            if let Call::clear_historic { .. } = call {
                // Each id may be stored once more, and journalled.
                weight = weight.times(3);
            }
            (Target::Engine(call), weight.plus(AROUND_ENGINE_CALL))
        } else {
            let mut pallets = self.release.pallets.iter();
            let pallet = &*pallets.find(|pallet| pallet.info.index == transaction.pallet)?.pallet;
            let target = match transaction.pallet {
                System::INDEX => Target::System(decode_strict(&transaction.call).ok()?),
                _ => Target::Pallet(pallet),
            };
            (target, pallet.weigh(&transaction.call)?)
        };
        Some((target, weight.plus(BASE_TRANSACTION_WEIGHT)))
    }

    /// Runs the call in a storage transaction, and returns its outcome and what conversions and
    /// journalling cost. A call is left out of the block if a lock holds it, or if that cost is
    /// above `room`.
    fn dispatch(
        &mut self,
        target: Target,
        transaction: &Transaction,
        room: Weight,
    ) -> Result<(Outcome, Weight), Exclusion> {
        let (origin, events, failure) =
            (transaction.origin, self.events.len(), self.summary.failure.clone());
        self.storage.start_transaction();
        let (outcome, passage) = match target {
            Target::Engine(call) => (self.call_engine(origin, call), Passage::default()),
            Target::System(call) => self.call_system(origin, call),
            Target::Pallet(pallet) if origin == Origin::Root => {
                self.call_as_governance(pallet, transaction, room)
            }
            Target::Pallet(pallet) => self.call_pallet(pallet, transaction, room),
        };
        // Governance may have locked or unlocked something, or left locks that do not decode.
        let guards = outcome.and_then(|()| match origin {
            Origin::Root => Ok(Some(self.release.guards(self.storage)?)),
            _ => Ok(None),
        });
        let is_crowded = passage.crowded_by.is_some() || !passage.extra.fits_in(room);
        // No block has more room for its conversions than one with no other user in it.
        let never_fits =
            passage.crowded_by.filter(|_| origin != Origin::Root && self.is_free_of_users());
        let held = passage.held_by.or(never_fits).map(Exclusion::Held);
        let exclusion = held.or(is_crowded.then_some(Exclusion::BlockFull));
        let ending = match (&exclusion, &guards) {
            (Some(_), _) => Ending::Discard,
            (None, Ok(_)) => Ending::Commit,
            (None, Err(_)) => Ending::Rollback,
        };
        let guards = self.storage.end_transaction(ending).map_err(Into::into).and(guards);
        if ending != Ending::Commit {
            self.events.truncate(events);
            self.summary.failure = failure;
        }
        exclusion.map_or(Ok(()), Err)?;
        Ok((guards.map(|new| new.into_iter().for_each(|new| self.guards = new)), passage.extra))
    }

    fn call_pallet(
        &mut self,
        pallet: &dyn ErasedPallet,
        Transaction { origin, call, .. }: &Transaction,
        room: Weight,
    ) -> (Outcome, Passage) {
        let (block, mut events) = (self.summary.number, Vec::new());
        let guards = &self.guards;
        let result = Self::shielded(self.storage, guards, self.is_journalled, room, |storage| {
            pallet.dispatch(*origin, call, Env { storage, block, events: &mut events })
        });
        events.into_iter().for_each(|event| self.deposit(event));
        result
    }

    /// Calls a pallet with the root origin. A call that would reach unmigrated data fails, and is
    /// not held as a user's is: if it landed at an unknown later time, it might no longer be
    /// wanted.
    fn call_as_governance(
        &mut self,
        pallet: &dyn ErasedPallet,
        transaction: &Transaction,
        room: Weight,
    ) -> (Outcome, Passage) {
        if self.is_undoing {
            let refusal = Error::rejected("the release is being rolled back");
            return (Err(refusal.into()), Passage::default());
        }
        let (outcome, mut passage) = self.call_pallet(pallet, transaction, room);
        let unfinished = passage.held_by.take().map(|id| {
            Error::rejected(format!(
                "the migration `{}` has not finished with its data",
                Label(&id)
            ))
        });
        (unfinished.map_or(outcome, |error| Err(error.into())), passage)
    }
}
