//! The engine: it onboards a list of migrations, and steps through it block by block.
//!
//! A host calls `Engine::onboard` when a release starts, `MultiStepMigrator::step` (in `step`) in
//! each block, and `Engine::dispatch` (in `calls`) for governance. Each returns a `Report`, whose
//! events the host deposits and whose weight it charges. This file has onboarding and failure.

mod calls;
mod config;
mod cursor;
mod integrity;
mod report;
mod status;
mod step;
mod weights;

pub use calls::{Call, CallError, DEFAULT_CLEAR_LIMIT, HistoricSelector};
pub use config::{Config, FailureHandler, FailureHandling, StatusHandler};
pub use cursor::{ActiveCursor, Cursor};
pub use integrity::IntegrityError;
pub use report::{Emitted, Event, Failure, FailureCause, Report, StepRecord};
pub use status::{Running, Status};
pub use weights::{ReferenceWeights, WeightInfo};

use crate::LOG_TARGET;
use alloc::vec::Vec;
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::{BlockNumber, Error, SteppedMigrations, Storage, Weight};

/// What an executive needs from a migration engine.
pub trait MultiStepMigrator {
    /// Whether an upgrade is running or stuck. If so, users' transactions must wait.
    fn ongoing(&self, storage: &mut dyn Storage) -> Result<bool, Error>;

    /// Advances the upgrade in block `now`, within the service weight and `budget`.
    ///
    /// A migration's failure is in the report. `Err` means that storage refused the engine itself.
    fn step(
        &self,
        storage: &mut dyn Storage,
        now: BlockNumber,
        budget: Weight,
    ) -> Result<Report, Error>;
}

/// The engine, for one list of migrations. All of its state is in storage.
pub struct Engine<'a> {
    config: &'a Config,
    migrations: Vec<&'a dyn ErasedMigration>,
    held: Option<u32>,
}

impl<'a> Engine<'a> {
    /// An engine for `migrations`.
    pub fn new(config: &'a Config, migrations: &'a (impl SteppedMigrations + ?Sized)) -> Self {
        Self::from_list(config, migrations.list())
    }

    /// An engine for a flat list of migrations.
    pub fn from_list(config: &'a Config, migrations: Vec<&'a dyn ErasedMigration>) -> Self {
        Self { config, migrations, held: None }
    }

    /// For rehearsals: makes `step` stop before the migration at position `held`, as if the block
    /// were full.
    #[doc(hidden)]
    pub fn holding(self, held: Option<u32>) -> Self {
        Self { held, ..self }
    }

    /// Starts the upgrade. Call it once, when a release starts.
    ///
    /// If a cursor exists, the last upgrade did not finish, and this one fails.
    pub fn onboard(&self, storage: &mut dyn Storage, now: BlockNumber) -> Result<Report, Error> {
        let mut report = Report::new(self.config.weights.onboard());
        match self.config.read_cursor(storage)? {
            Some(found) => {
                let cursor = match found {
                    Ok(Cursor::Active(active)) => Some(active),
                    Ok(Cursor::Stuck) | Err(_) => None,
                };
                // The cursor's index is into the previous release's list, so the migration's id is
                // not known.
                let index = cursor.as_ref().map(|cursor| cursor.index);
                let failure =
                    Failure { index, id: None, cause: FailureCause::UpgradeInterrupted, cursor };
                self.fail(storage, failure, &mut report)?;
            }
            None if self.migrations.is_empty() => {}
            None => {
                let migrations = u32::try_from(self.migrations.len()).unwrap_or(u32::MAX);
                log::info!(target: LOG_TARGET, "upgrade started with {migrations} migrations");
                let start = Cursor::Active(ActiveCursor::start_of(0, now));
                self.config.cursor().put(storage, &start)?;
                report.emit(Event::UpgradeStarted { migrations });
                self.config.status_handler.started(storage)?;
            }
        }
        Ok(report)
    }

    fn migration(&self, index: u32) -> Option<&'a dyn ErasedMigration> {
        self.migrations.get(usize::try_from(index).ok()?).copied()
    }

    fn fail(
        &self,
        storage: &mut dyn Storage,
        failure: Failure,
        report: &mut Report,
    ) -> Result<(), Error> {
        log::error!(target: LOG_TARGET, "{failure}");
        report.emit(Event::UpgradeFailed);
        let handling = self.config.failure_handler.failed(storage, failure.index)?;
        report.failure = Some(failure);
        match handling {
            FailureHandling::KeepStuck => self.config.cursor().put(storage, &Cursor::Stuck),
            FailureHandling::ForceUnstuck => self.config.cursor().remove(storage),
            FailureHandling::Ignore => Ok(()),
        }
    }
}
