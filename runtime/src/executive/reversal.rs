//! The two ends of a reversible upgrade: its journal is written back, or it is removed.
//!
//! After a failure or an abort, `service` calls `roll_back` in each block until the journal is
//! empty. After a success, `finish` calls `tidy` with the weight that each block has left. Both
//! rely on `drain_journal`.

use super::{BlockBuilder, BlockOptions};
use crate::records::{PREVIOUS_RELEASE, REVERSAL, Reversal, THROTTLE};
use crate::system;
use mbm_migrations::Cursor;
use mbm_migrations::policy::{RECORD_WEIGHT, Unfinished, drain_journal};
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_primitives::storage::Actor;
use mbm_primitives::{Error, Weight, WeightMeter};

/// The last block of a rollback also restores the release's name and the records.
const CLOSING_WEIGHT: Weight = KEY_WEIGHT.times(3).plus(RECORD_WEIGHT);

impl BlockBuilder<'_> {
    /// Makes a completed upgrade final: journalling stops, and `tidy` starts to remove the journal.
    pub(super) fn commit_reversible(&mut self) -> Result<(), Error> {
        self.is_journalled = false;
        PREVIOUS_RELEASE.remove(self.storage)?;
        Unfinished::drop_copy(self.storage)?;
        REVERSAL.put(self.storage, &Reversal::Tidying)
    }

    pub(super) fn start_rollback(&mut self) -> Result<(), Error> {
        // Wallets tell by the cursor that transactions are paused, so keep one during the rollback.
        // The cursor's key is in the journal, so the rollback restores its earlier value.
        self.release.engine.cursor().put(self.storage, &Cursor::Stuck)?;
        REVERSAL.put(self.storage, &Reversal::RollingBack)
    }

    pub(super) fn roll_back(&mut self, options: BlockOptions, kept: Weight) -> Result<(), Error> {
        let room = self.remaining().minus(CLOSING_WEIGHT).minus(kept);
        let budget = room.min(options.step_budget.unwrap_or(Weight::MAX));
        let mut meter = WeightMeter::new(budget.min(self.release.engine.max_service_weight));
        let is_done = drain_journal(self.storage, &mut meter, true)?;
        self.charge(meter.consumed());
        if !is_done {
            return Ok(());
        }
        match PREVIOUS_RELEASE.get(self.storage)? {
            Some(previous) => self.storage.put(system::RELEASE.raw_key(), &previous)?,
            None => system::RELEASE.remove(self.storage)?,
        }
        Unfinished::load(self.storage)?.restore(self.storage)?;
        [PREVIOUS_RELEASE.raw_key(), REVERSAL.raw_key(), THROTTLE.raw_key()]
            .iter()
            .try_for_each(|key| self.storage.remove(key))?;
        self.charge(CLOSING_WEIGHT);
        self.deposit_system(system::Event::UpgradeRolledBack {
            release: self.release.name().into(),
        });
        self.summary.rolled_back = true;
        Ok(())
    }

    /// Removes a completed upgrade's journal, with the weight that the block has left.
    pub(super) fn tidy(&mut self) -> Result<(), Error> {
        self.storage.set_actor(Actor::Engine);
        if REVERSAL.get(self.storage)? != Some(Reversal::Tidying) {
            return Ok(());
        }
        let mut meter =
            WeightMeter::new(self.remaining().min(self.release.engine.max_service_weight));
        if drain_journal(self.storage, &mut meter, false)? {
            REVERSAL.remove(self.storage)?;
        }
        self.charge(meter.consumed());
        Ok(())
    }
}
