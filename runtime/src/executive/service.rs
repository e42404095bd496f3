//! The upgrade's share of a block: a step, a suspension, or a piece of a rollback.
//!
//! Before the engine steps, its cursor is compared with the record of progress, and put right if a
//! force call has moved it. Afterwards, the records of the migrations that completed are dropped.

use super::{BlockBuilder, BlockOptions};
use crate::records::{REVERSAL, Reversal, THROTTLE};
use crate::system;
use alloc::{collections::BTreeSet, vec::Vec};
use mbm_migrations::policy::{RECORD_WEIGHT, Tracked, Unfinished};
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_migrations::{ActiveCursor, Cursor, Engine, Event, Failure, MultiStepMigrator, Report};
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::{Error, Weight};

/// What the upgrade's work leaves of a block, so that a call to stop or slow it can get in.
const RESCUE_WEIGHT: Weight = KEY_WEIGHT.times(6);

/// The weight to leave for governance. A release's first block has little room, so it leaves none,
/// and governance waits for the second.
const fn kept_back(is_first_block: bool) -> Weight {
    if is_first_block { Weight::ZERO } else { RESCUE_WEIGHT }
}

impl BlockBuilder<'_> {
    /// Decides whether users get in, and does the upgrade's work. Returns whether there was any.
    pub(super) fn serve_upgrade(
        &mut self,
        options: BlockOptions,
        is_first_block: bool,
    ) -> Result<bool, Error> {
        let is_ongoing = self.upgrade_is_ongoing()?;
        let reversal = REVERSAL.get(self.storage)?.filter(|stage| *stage != Reversal::Tidying);
        self.summary.paused = (is_ongoing && !self.release.policy.admits_users)
            || reversal.is_some()
            || self.guards.pause_everyone();
        match (reversal, self.release.active_cursor(self.storage)) {
            (Some(Reversal::RollingBack), _) => {
                self.roll_back(options, kept_back(is_first_block))?
            }
            (Some(Reversal::Journalling), Some(_)) => self.step(options, is_first_block)?,
            (Some(_), _) => self.give_up("governance aborted it")?,
            (None, _) if is_ongoing => self.step(options, is_first_block)?,
            (None, _) => return Ok(false),
        }
        Ok(true)
    }

    /// Steps the engine, with what the block has left.
    fn step(&mut self, options: BlockOptions, is_first_block: bool) -> Result<(), Error> {
        let release = self.release;
        let mut unfinished = release.unfinished(self.storage)?;
        unfinished.save(self.storage)?;
        // Onboarding and the step each declare the proof of the largest cursor, though the key is
        // read once. In a release's first block, that surplus covers the keys of the records.
        let keys = if is_first_block { 0 } else { RECORD_WEIGHT.proof_size };
        let proof = keys.saturating_add(unfinished.encoded_size());
        self.charge(Weight::new(RECORD_WEIGHT.ref_time, proof));
        let (throttle, cursor) = (THROTTLE.get(self.storage)?, release.active_cursor(self.storage));
        if let (Some(0), Some(mut cursor)) = (throttle, cursor.clone()) {
            // A suspended block counts toward no deadline.
            cursor.started_at = cursor.started_at.saturating_add(1);
            self.charge(release.engine.overhead());
            return release.engine.cursor().put(self.storage, &Cursor::Active(cursor));
        }

        let planned = release.planned(self.storage);
        let mut tracked = Tracked::all(planned.list(), release.policy, &unfinished, self.storage)?;
        let cursor = cursor.map(|cursor| self.follow_record(cursor, &tracked)).transpose()?;
        let service = release.engine.max_service_weight;
        let unthrottled = self.remaining().minus(kept_back(is_first_block)).min(service);
        let allowed = unthrottled.min(service.percent(throttle.unwrap_or(100)));
        let budget = allowed.min(options.step_budget.unwrap_or(Weight::MAX));
        // A rehearsal that lowers the budget, or holds a migration, expects steps to wait. Such a
        // step is neither reported as waiting nor failed as overdue.
        let running = cursor
            .filter(|cursor| budget == allowed && options.hold_migration != Some(cursor.index));
        let mut waiting = None;
        if let Some(&ActiveCursor { index, started_at, .. }) = running.as_ref()
            && let Some(migration) = tracked.get_mut(index as usize)
        {
            let took = self.summary.number.saturating_sub(started_at);
            if allowed == unthrottled && migration.max_steps().is_some_and(|most| took > most) {
                migration.set_overdue();
            }
            waiting = Some(migration.id());
        }

        let list = tracked.iter().map(|migration| migration as &dyn ErasedMigration).collect();
        let engine = Engine::from_list(&release.engine, list).holding(options.hold_migration);
        let report = engine.step(self.storage, self.summary.number, budget)?;
        let skipped = report.engine_events().filter_map(|event| match event {
            Event::MigrationSkipped { index } => Some(*index),
            _ => None,
        });
        let reached: BTreeSet<_> = report.steps.iter().map(|it| it.index).chain(skipped).collect();
        let with_id = |index: u32| Some((index, tracked.get(index as usize)?.id()));
        self.summary.reached = reached.into_iter().filter_map(with_id).collect();
        let throttle = throttle.filter(|_| allowed != unthrottled);
        // Some migrations return their cursor unchanged, and not an error, when nothing fits.
        let stood_still = throttle.is_some() && tracked.iter().any(Tracked::stood_still);
        if running.is_some() && (report.events.is_empty() || stood_still) {
            self.note_waiting(waiting, throttle)?;
        }
        self.settle(report)
    }

    /// Moves the engine's cursor to where the record says that the upgrade stands, if it is
    /// elsewhere.
    fn follow_record(
        &mut self,
        cursor: ActiveCursor,
        tracked: &[Tracked],
    ) -> Result<ActiveCursor, Error> {
        let Some((cursor, due)) = Tracked::correction(tracked, &cursor) else { return Ok(cursor) };
        self.release.engine.cursor().put(self.storage, &Cursor::Active(cursor.clone()))?;
        self.deposit_system(system::Event::CursorCorrected { migration: due.id() });
        Ok(cursor)
    }

    /// Reports a step that did not fit. If `throttle` is to blame, its percentage is doubled for
    /// the next block.
    fn note_waiting(
        &mut self,
        migration: Option<Vec<u8>>,
        throttle: Option<u8>,
    ) -> Result<(), Error> {
        let event = match throttle {
            Some(percent) => {
                let percent = percent.saturating_mul(2).min(100);
                THROTTLE.put(self.storage, &percent)?;
                system::Event::ThrottleRaised { percent }
            }
            None => system::Event::StepWaiting { migration },
        };
        self.deposit_system(event);
        Ok(())
    }

    /// Acts on the engine's report: charges it, drops the records of completed migrations, commits
    /// or rolls back a reversible upgrade that has ended, and reloads the guards.
    fn settle(&mut self, report: Report) -> Result<(), Error> {
        let has = |wanted: fn(&Event) -> bool| report.engine_events().any(wanted);
        let is_complete = has(|event| *event == Event::UpgradeCompleted);
        let has_ended_one = has(|event| {
            matches!(event, Event::MigrationCompleted { .. } | Event::MigrationSkipped { .. })
        });
        let has_failed = report.failure.is_some();
        self.charge(report.weight);
        self.record(report);
        if has_ended_one {
            let historic = self.release.engine.historic();
            Unfinished::load(self.storage)?
                .forget(self.storage, |id, storage| historic.contains(storage, id))?;
        }
        self.end_throttle_with_cursor()?;
        match REVERSAL.get(self.storage)? {
            Some(Reversal::Journalling) if has_failed => self.start_rollback()?,
            Some(Reversal::Journalling) if is_complete => self.commit_reversible()?,
            _ => {}
        }
        self.guards = self.release.guards(self.storage)?;
        Ok(())
    }

    /// A throttle or a suspension belongs to one upgrade, so it goes when the cursor does.
    pub(super) fn end_throttle_with_cursor(&mut self) -> Result<(), Error> {
        if THROTTLE.exists(self.storage)? && !self.release.engine.cursor().exists(self.storage)? {
            THROTTLE.remove(self.storage)?;
        }
        Ok(())
    }

    /// Fails a reversible upgrade and starts its rollback, for a cause outside any step, such as an
    /// abort.
    pub(super) fn give_up(
        &mut self,
        reason: impl Into<alloc::borrow::Cow<'static, str>>,
    ) -> Result<(), Error> {
        self.deposit(codec::Encode::encode(&(crate::ENGINE_INDEX, Event::UpgradeFailed)));
        self.record_failure(Failure::outside_steps(Error::rejected(reason)));
        self.start_rollback()
    }
}
