//! The engine's work in one block.
//!
//! `step` reads the cursor, and makes attempts until a migration has more to do, the weight or the
//! list runs out, or something fails. An attempt skips a historic migration, or steps the migration
//! once in a storage transaction. The cursor is written back at the end.

use super::{
    ActiveCursor, Cursor, Emitted, Engine, Event, Failure, FailureCause, MultiStepMigrator, Report,
    StepRecord,
};
use crate::LOG_TARGET;
use alloc::vec::Vec;
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::Actor;
use mbm_primitives::{
    BlockNumber, Error, ErrorKind, Label, Step, StepContext, Storage, Weight, WeightMeter,
};

/// How many migrations one block may step or skip. Finding the list's end counts as one.
const MAX_ATTEMPTS_PER_BLOCK: usize = 8;

/// What follows an attempt at a migration.
enum Then {
    NextMigration,
    NextBlock,
    Complete,
    Fail(FailureCause),
}

/// The engine's work in one block.
struct Service<'a> {
    engine: &'a Engine<'a>,
    storage: &'a mut dyn Storage,
    now: BlockNumber,
    meter: WeightMeter,
    report: Report,
}

impl MultiStepMigrator for Engine<'_> {
    fn ongoing(&self, storage: &mut dyn Storage) -> Result<bool, Error> {
        self.config.cursor().exists(storage)
    }

    fn step(
        &self,
        storage: &mut dyn Storage,
        now: BlockNumber,
        budget: Weight,
    ) -> Result<Report, Error> {
        let mut meter = WeightMeter::new(budget.min(self.config.max_service_weight));
        meter.consume(self.config.weights.idle_block());
        let report = Report::new(Weight::ZERO);
        let mut service = Service { engine: self, storage, now, meter, report };
        service.storage.set_actor(Actor::Engine);
        match self.config.read_cursor(service.storage)? {
            None | Some(Ok(Cursor::Stuck)) => {}
            Some(Ok(Cursor::Active(cursor))) => service.run(cursor)?,
            Some(Err(fault)) => service.fail(None, FailureCause::UndecodableCursor(fault))?,
        }
        Ok(Report { weight: service.meter.consumed(), ..service.report })
    }
}

impl Service<'_> {
    fn run(&mut self, mut cursor: ActiveCursor) -> Result<(), Error> {
        let config = self.engine.config;
        for attempt in 0..MAX_ATTEMPTS_PER_BLOCK {
            match self.attempt(&mut cursor, attempt == 0)? {
                Then::NextMigration => {
                    cursor = ActiveCursor::start_of(cursor.index.saturating_add(1), self.now);
                }
                Then::NextBlock => break,
                Then::Complete => {
                    log::info!(target: LOG_TARGET, "upgrade completed");
                    self.report.emit(Event::UpgradeCompleted);
                    config.cursor().remove(self.storage)?;
                    return config.status_handler.completed(self.storage);
                }
                Then::Fail(cause) => return self.fail(Some(cursor), cause),
            }
        }
        config.cursor().put(self.storage, &Cursor::Active(cursor))
    }

    fn attempt(&mut self, cursor: &mut ActiveCursor, is_first: bool) -> Result<Then, Error> {
        let (config, index) = (self.engine.config, cursor.index);
        if self.engine.held == Some(index) || !self.meter.try_consume(config.weights.attempt()) {
            return Ok(Then::NextBlock);
        }
        let Some(migration) = self.engine.migration(index) else { return Ok(Then::Complete) };
        let id = migration.id();
        if id.len() > config.max_id_len {
            let (len, limit) = (id.len(), config.max_id_len);
            return Ok(Then::Fail(FailureCause::IdTooLong { len, limit }));
        }
        if config.historic().contains(self.storage, &id)? {
            log::debug!(target: LOG_TARGET, "skipping `{}`, which has run before", Label(&id));
            self.report.emit(Event::MigrationSkipped { index });
            return Ok(Then::NextMigration);
        }

        let took = self.now.saturating_sub(cursor.started_at);
        let cause = match self.step_migration(migration, cursor) {
            Ok(Step::Done) => {
                log::info!(target: LOG_TARGET, "`{}` completed after {took} blocks", Label(&id));
                self.report.emit(Event::MigrationCompleted { index, took });
                config.historic().put(self.storage, &id, &())?;
                return Ok(Then::NextMigration);
            }
            Ok(Step::Continue(next)) => {
                log::debug!(target: LOG_TARGET, "`{}` advanced", Label(&id));
                self.report.emit(Event::MigrationAdvanced { index, took });
                cursor.inner_cursor = Some(next);
                match migration.max_steps().filter(|max_steps| took > *max_steps) {
                    Some(max_steps) => FailureCause::TimedOut { took, max_steps },
                    None => return Ok(Then::NextBlock),
                }
            }
            Err(error) => match error.required_weight() {
                Some(required) if self.may_fit_later(required, is_first) => {
                    return Ok(Then::NextBlock);
                }
                Some(_) => FailureCause::TooHeavy { error, budget: config.step_weight() },
                None => FailureCause::Step(error),
            },
        };
        self.report.emit(Event::MigrationFailed { index, took });
        Ok(Then::Fail(cause))
    }

    /// Whether a step that lacked weight should wait for another block, and not fail. It fails if
    /// it needs more than the service weight, or if it was the block's first attempt and the meter
    /// had the full service weight, because no later block can offer more.
    fn may_fit_later(&self, required: Weight, is_first: bool) -> bool {
        let service = self.engine.config.max_service_weight;
        required.fits_in(service) && !(is_first && self.meter.limit() == service)
    }

    fn step_migration(
        &mut self,
        migration: &dyn ErasedMigration,
        cursor: &ActiveCursor,
    ) -> Result<Step<Vec<u8>>, Error> {
        let (index, limit) = (cursor.index, self.engine.config.max_cursor_len);
        let before = self.meter.consumed();
        self.storage.set_actor(Actor::Migration(index));
        let mut cx = StepContext::new(self.storage, &mut self.meter, self.now);
        // Writes whose cursor cannot be saved are undone: nothing could resume after them.
        let result = cx.transactional(|cx| {
            match migration.transactional_step(cursor.inner_cursor.as_deref(), cx)? {
                Step::Continue(next) if next.len() > limit => {
                    Err(ErrorKind::CursorTooLong { len: next.len(), limit }.into())
                }
                step => Ok(step),
            }
        });
        let output = cx.into_output();
        self.storage.set_actor(Actor::Engine);
        let weight = self.meter.consumed().minus(before);
        self.report.steps.push(StepRecord { index, weight, items: output.items });
        let events = output.events.into_iter().map(|event| Emitted::Migration(index, event));
        self.report.events.extend(events);
        result
    }

    fn fail(&mut self, cursor: Option<ActiveCursor>, cause: FailureCause) -> Result<(), Error> {
        let index = cursor.as_ref().map(|cursor| cursor.index);
        let id = index.and_then(|index| self.engine.migration(index)).map(ErasedMigration::id);
        self.engine.fail(self.storage, Failure { index, id, cause, cursor }, &mut self.report)
    }
}
