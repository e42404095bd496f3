//! A unit test for a migration: put old state, [`run`], and assert the new state and the events.
//!
//! `run` drives the real `Engine` over any `Storage`, and runs each migration's checks around it.
//! It needs no runtime or simulator. The [shapes](crate::shapes) have an example.

use crate::{Config, Emitted, Engine, Failure, IntegrityError, MultiStepMigrator};
use alloc::vec::Vec;
use mbm_primitives::migration::{ErasedMigration, MigrationEvent};
use mbm_primitives::storage::ReadOnly;
use mbm_primitives::{Error, Label, SteppedMigrations, Storage, Weight};

/// A test that takes more blocks than this is taken to be endless.
const MAX_BLOCKS: u32 = 100_000;

/// What a completed upgrade did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trace {
    /// How many blocks it took.
    pub blocks: u32,
    /// How many items its migrations reported.
    pub items: u64,
    /// The migrations' own events.
    pub events: Vec<MigrationEvent>,
}

/// Why an upgrade did not complete.
#[derive(Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TestError {
    /// The engine refuses the migrations under this budget.
    #[error(transparent)]
    Integrity(#[from] IntegrityError),
    /// The upgrade failed.
    #[error(transparent)]
    Failed(#[from] Failure),
    /// A migration's `check_before` or `check_after` failed.
    #[error("a check of `{}` failed: {error}", Label(.id))]
    Check {
        /// The migration's id.
        id: Vec<u8>,
        /// The cause.
        error: Error,
    },
    /// The upgrade has not ended after 100,000 blocks.
    #[error("the upgrade has not ended after {MAX_BLOCKS} blocks")]
    Endless,
    /// Storage refused the engine.
    #[error(transparent)]
    Storage(#[from] Error),
}

// `Debug` prints the message, because a failed `unwrap` or `?` in a test shows `Debug`.
impl core::fmt::Debug for TestError {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        core::fmt::Display::fmt(self, f)
    }
}

/// Runs `migrations` to their end under the real engine, with `step_weight` for them in each block.
///
/// Nothing but storage survives from one block to the next. No two migrations share a block, so
/// that each one's checks see the state just before and just after it.
pub fn run(
    migrations: &impl SteppedMigrations,
    storage: &mut dyn Storage,
    step_weight: Weight,
) -> Result<Trace, TestError> {
    let mut config = Config::default();
    config.max_service_weight = config.overhead().plus(step_weight);
    Engine::new(&config, migrations).integrity_check()?;
    let mut trace = Trace::default();
    for migration in migrations.list() {
        let is_due = !config.historic().contains(storage, &migration.id())?;
        let witness = is_due
            .then(|| check(migration, storage, |storage| migration.check_before(storage)))
            .transpose()?;
        trace.follow(&Engine::from_list(&config, [migration].into()), storage)?;
        if let Some(witness) = witness {
            check(migration, storage, |storage| migration.check_after(&witness, storage))?;
        }
    }
    Ok(trace)
}

fn check<T>(
    migration: &dyn ErasedMigration,
    storage: &mut dyn Storage,
    check: impl FnOnce(&mut dyn Storage) -> Result<T, Error>,
) -> Result<T, TestError> {
    check(&mut ReadOnly(storage)).map_err(|error| TestError::Check { id: migration.id(), error })
}

impl Trace {
    fn follow(&mut self, engine: &Engine, storage: &mut dyn Storage) -> Result<(), TestError> {
        let mut report = engine.onboard(storage, self.blocks)?;
        loop {
            self.items += report.steps.iter().map(|step| step.items).sum::<u64>();
            for emitted in report.events {
                if let Emitted::Migration(_, event) = emitted {
                    self.events.push(event);
                }
            }
            match report.failure {
                Some(failure) => return Err(failure.into()),
                None if !engine.ongoing(storage)? => return Ok(()),
                None if self.blocks >= MAX_BLOCKS => return Err(TestError::Endless),
                None => self.blocks += 1,
            }
            report = engine.step(storage, self.blocks, Weight::MAX)?;
        }
    }
}
