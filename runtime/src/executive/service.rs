//! The upgrade's share of a block: a step, a suspension, or a piece of a rollback.

use super::{BlockBuilder, BlockOptions};
use crate::policy::{Guards, drain_journal};
use crate::records::{PREVIOUS_RELEASE, REVERSAL, Reversal, THROTTLE};
use crate::system;
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_migrations::{Cursor, Event, Failure, MultiStepMigrator};
use mbm_primitives::storage::Actor;
use mbm_primitives::{Error, Weight, WeightMeter};

impl BlockBuilder<'_> {
    /// Decides whether users get in, and does the upgrade's work. Returns whether there was any.
    pub(super) fn serve_upgrade(&mut self, options: BlockOptions) -> Result<bool, Error> {
        let is_ongoing = self.upgrade_is_ongoing()?;
        let reversal = REVERSAL.get(self.storage)?.filter(|stage| *stage != Reversal::Tidying);
        self.summary.paused = (is_ongoing && !self.release.policy.admits_users)
            || reversal.is_some()
            || self.guards.pause_everyone();
        let budget = self.remaining().min(options.step_budget.unwrap_or(Weight::MAX));
        match (reversal, self.release.engine.cursor().get(self.storage)) {
            (Some(Reversal::RollingBack), _) => self.roll_back(budget)?,
            (None | Some(Reversal::Journalling), Ok(Some(Cursor::Active(_)))) => {
                self.step(budget, options.hold_migration)?
            }
            (Some(_), _) => {
                self.give_up(Failure::outside_steps(Error::rejected("governance aborted it")))?
            }
            (None, _) if is_ongoing => self.step(budget, None)?,
            (None, _) => return Ok(false),
        }
        Ok(true)
    }

    fn step(&mut self, budget: Weight, hold: Option<u32>) -> Result<(), Error> {
        let (release, now) = (self.release, self.summary.number);
        let budget = match (THROTTLE.get(self.storage)?, release.engine.cursor().get(self.storage))
        {
            (Some(0), Ok(Some(Cursor::Active(mut cursor)))) => {
                // A suspended block counts toward no deadline.
                cursor.started_at = cursor.started_at.saturating_add(1);
                self.charge(release.engine.overhead());
                return release.engine.cursor().put(self.storage, &Cursor::Active(cursor));
            }
            (Some(percent), _) => budget.min(release.engine.max_service_weight.percent(percent)),
            (None, _) => budget,
        };
        let report = release
            .with_engine(self.storage, hold, |engine, storage| engine.step(storage, now, budget))?;
        self.charge(report.weight);
        let (has_failed, is_complete) = (
            report.failure.is_some(),
            report.engine_events().any(|event| *event == Event::UpgradeCompleted),
        );
        self.record(report);
        if is_complete {
            THROTTLE.remove(self.storage)?;
        }
        match REVERSAL.get(self.storage)? {
            Some(Reversal::Journalling) if has_failed => self.start_rollback(),
            Some(Reversal::Journalling) if is_complete => self.commit_reversible(),
            // Hooks stay off a reversible upgrade's prefixes for as long as it could be undone.
            Some(Reversal::Journalling) => Ok(()),
            _ => self.unlock_completed(),
        }
    }

    /// A suspension that came too late for one upgrade, or outlived it, must not freeze the next.
    pub(super) fn drop_idle_suspension(&mut self) -> Result<(), Error> {
        if THROTTLE.get(self.storage) == Ok(Some(0))
            && !self.release.engine.cursor().exists(self.storage)?
        {
            THROTTLE.remove(self.storage)?;
            self.charge(KEY_WEIGHT);
        }
        Ok(())
    }

    fn unlock_completed(&mut self) -> Result<(), Error> {
        if self.guards.len() > 0 {
            let historic = self.release.engine.historic();
            Guards::release(self.storage, |id, storage| historic.contains(storage, id))?;
            self.load_guards()?;
        }
        Ok(())
    }

    pub(super) fn load_guards(&mut self) -> Result<(), Error> {
        self.guards = Guards::load(self.release, self.storage)?;
        self.charge(KEY_WEIGHT.times(2 * self.guards.len() as u64));
        Ok(())
    }

    pub(super) fn commit_reversible(&mut self) -> Result<(), Error> {
        PREVIOUS_RELEASE.remove(self.storage)?;
        REVERSAL.put(self.storage, &Reversal::Tidying)?;
        self.unlock_completed()
    }

    /// Ends a reversible upgrade for a reason that is not a step's.
    pub(super) fn give_up(&mut self, failure: Failure) -> Result<(), Error> {
        self.deposit(codec::Encode::encode(&(crate::ENGINE_INDEX, Event::UpgradeFailed)));
        self.record_failure(failure);
        self.start_rollback()
    }

    pub(super) fn start_rollback(&mut self) -> Result<(), Error> {
        // Wallets tell by the cursor that transactions are paused. The journal removes it.
        self.release.engine.cursor().put(self.storage, &Cursor::Stuck)?;
        REVERSAL.put(self.storage, &Reversal::RollingBack)
    }

    fn roll_back(&mut self, budget: Weight) -> Result<(), Error> {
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
        // This block's own guards stay, since the rest of it is still the new release's.
        Guards::release(self.storage, |_, _| Ok(true))?;
        [PREVIOUS_RELEASE.raw_key(), REVERSAL.raw_key(), THROTTLE.raw_key()]
            .iter()
            .try_for_each(|key| self.storage.remove(key))?;
        self.charge(KEY_WEIGHT.times(4));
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
