//! Runs pallet code behind the guards and the journal: hooks and inherents here, and calls through
//! [`BlockBuilder::shielded`].
//!
//! Work that touches locked data is undone and skipped. In a reversible upgrade the new release's
//! code is journalled like its migrations, and none of it runs while the journal is put back.

use super::{BlockBuilder, BlockError};
use crate::InherentData;
use crate::pallet::{Env, Hook};
use crate::records::{REVERSAL, Reversal};
use crate::system::{self, Phase};
use alloc::vec::Vec;
use mbm_migrations::policy::{Guards, Journalled, Passage};
use mbm_primitives::storage::{Actor, Ending};
use mbm_primitives::{Error, Origin, Storage, Weight, WeightMeter};

/// The share of the remaining weight that `on_poll` and `on_idle` are offered while conversions or
/// journalling add to their cost. The rest is kept for that: converting and marking an entry can
/// cost twice as much as the hook's own access.
const OPTIONAL_PERCENT: u8 = 30;

impl BlockBuilder<'_> {
    /// Runs `work` behind `guards`, and through the journal if `is_journalled`. `Passage::extra`
    /// has the cost of both the conversions and the journalling.
    pub(super) fn shielded<T>(
        storage: &mut dyn Storage,
        guards: &Guards,
        is_journalled: bool,
        room: Weight,
        work: impl FnOnce(&mut dyn Storage) -> T,
    ) -> (T, Passage) {
        if !is_journalled {
            return guards.run(storage, room, work);
        }
        let mut journalled = Journalled::unmetered(storage);
        let (result, mut passage) = guards.run(&mut journalled, room, work);
        passage.extra = passage.extra.plus(journalled.meter.consumed());
        (result, passage)
    }

    /// Reads whether a reversible upgrade could still be undone, and whether that is under way.
    pub(super) fn load_reversal(&mut self) -> Result<(), Error> {
        let stage = REVERSAL.get(self.storage)?;
        self.is_journalled = stage.is_some_and(|stage| stage != Reversal::Tidying);
        self.is_undoing = matches!(stage, Some(Reversal::Aborted | Reversal::RollingBack));
        Ok(())
    }

    pub(super) fn run_hooks(&mut self, hook: Hook) -> Result<(), BlockError> {
        for installed in &self.release.pallets {
            let left = self.remaining();
            let (offered, room) = match hook {
                Hook::Poll | Hook::Idle if self.has_surcharges() => {
                    (left.percent(OPTIONAL_PERCENT), left.percent(100 - OPTIONAL_PERCENT))
                }
                _ => (left, Weight::MAX),
            };
            let (pallet, mut meter) = (installed.info.name, WeightMeter::new(offered));
            self.run_mandatory(Actor::Hook(installed.info.index), pallet, room, |env| {
                installed.pallet.hook(hook, env, &mut meter)
            })
            .map_err(|error| BlockError::Hook { pallet, error })?;
            self.charge_hook(meter.consumed());
        }
        Ok(())
    }

    pub(super) fn apply_inherents(&mut self, data: InherentData) -> Result<(), BlockError> {
        for installed in &self.release.pallets {
            let (pallet, Some(inherent)) = (installed.info.name, installed.pallet.inherent(data))
            else {
                continue;
            };
            self.charge_hook(installed.pallet.weigh(&inherent.call).unwrap_or_default());
            self.phase = Phase::ApplyExtrinsic(self.applied);
            self.run_mandatory(Actor::Transaction(self.applied), pallet, Weight::MAX, |env| {
                installed.pallet.dispatch(Origin::Inherent, &inherent.call, env)
            })
            .map_err(|failure| BlockError::Inherent { pallet, failure })?;
            self.applied = self.applied.saturating_add(1);
        }
        Ok(())
    }

    fn charge_hook(&mut self, weight: Weight) {
        self.hooks_weight = self.hooks_weight.plus(weight);
        self.charge(weight);
    }

    /// Runs a hook or an inherent. If the guards stop it, it is undone and skipped.
    fn run_mandatory<E: From<Error>>(
        &mut self,
        actor: Actor,
        pallet: &'static str,
        room: Weight,
        work: impl FnOnce(Env) -> Result<(), E>,
    ) -> Result<(), E> {
        let (block, mut events) = (self.summary.number, Vec::new());
        self.storage.set_actor(actor);
        self.storage.start_transaction();
        let (result, passage) =
            Self::shielded(self.storage, &self.guards, self.is_journalled, room, |storage| {
                work(Env { storage, block, events: &mut events })
            });
        let stopped_by = passage.held_by.or(passage.crowded_by);
        let ending = if stopped_by.is_some() { Ending::Rollback } else { Ending::Commit };
        self.storage.end_transaction(ending)?;
        self.charge_hook(passage.extra);
        match stopped_by {
            Some(migration) => {
                self.summary.held_hooks.push((pallet, migration.clone()));
                self.deposit_system(system::Event::HookHeld { pallet: pallet.into(), migration })
            }
            None => result.map(|()| events.into_iter().for_each(|event| self.deposit(event)))?,
        }
        Ok(())
    }
}
