//! What the engine returns to its host: events, weight, the steps made, and any failure.
//!
//! The engine deposits nothing itself. `Event` is encoded as pallet-migrations' events are, and
//! `Failure` adds the migration's id, the cause and the cursor, which those events leave out.

use super::ActiveCursor;
use alloc::vec::Vec;
use codec::{Decode, Encode};
use core::fmt;
use mbm_primitives::migration::MigrationEvent;
use mbm_primitives::{BlockNumber, DecodeFault, Error, Label, Weight};
use scale_info::TypeInfo;

/// The engine's events.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[non_exhaustive]
pub enum Event {
    /// This many migrations were onboarded.
    UpgradeStarted {
        /// How many.
        migrations: u32,
    },
    /// Every migration has completed.
    UpgradeCompleted,
    /// The upgrade failed.
    UpgradeFailed,
    /// A migration was skipped, because it is in the historic set.
    MigrationSkipped {
        /// The migration's position in the list.
        index: u32,
    },
    /// A migration made a step, and has more to do.
    MigrationAdvanced {
        /// The migration's position in the list.
        index: u32,
        /// The blocks since the migration started.
        took: BlockNumber,
    },
    /// A migration completed.
    MigrationCompleted {
        /// The migration's position in the list.
        index: u32,
        /// The blocks since the migration started.
        took: BlockNumber,
    },
    /// A migration failed or timed out.
    MigrationFailed {
        /// The migration's position in the list.
        index: u32,
        /// The blocks since the migration started.
        took: BlockNumber,
    },
    /// Historic ids were removed.
    HistoricCleared {
        /// Set if a wildcard left some.
        next_cursor: Option<Vec<u8>>,
    },
}

/// An event of the engine or of a migration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Emitted {
    /// An event of the engine.
    Engine(Event),
    /// An event of the migration at this position in the list.
    Migration(u32, MigrationEvent),
}

/// What one call into the engine did. The host deposits the events and charges the weight.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The engine's weight and the migrations'.
    pub weight: Weight,
    /// Events, oldest first.
    pub events: Vec<Emitted>,
    /// Each step that a migration was asked to make.
    pub steps: Vec<StepRecord>,
    /// Why the upgrade failed, if it did.
    pub failure: Option<Failure>,
}

/// The cost and yield of one step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct StepRecord {
    /// The migration's position.
    pub index: u32,
    /// What it charged.
    pub weight: Weight,
    /// How many items it reported as done.
    pub items: u64,
}

impl Report {
    pub(super) fn new(weight: Weight) -> Self {
        Self { weight, events: Vec::new(), steps: Vec::new(), failure: None }
    }

    pub(super) fn emit(&mut self, event: Event) {
        self.events.push(Emitted::Engine(event));
    }

    /// The engine's own events.
    pub fn engine_events(&self) -> impl Iterator<Item = &Event> {
        self.events.iter().filter_map(|emitted| match emitted {
            Emitted::Engine(event) => Some(event),
            Emitted::Migration(..) => None,
        })
    }
}

/// What the engine's events leave out of a failure: which migration, why, and where.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// The migration's position, if one is to blame.
    pub index: Option<u32>,
    /// Its id, if it is in this release.
    pub id: Option<Vec<u8>>,
    /// The cause.
    pub cause: FailureCause,
    /// Where the upgrade stood, since `Cursor::Stuck` does not store that. A step that times out
    /// keeps its writes, so after a timeout this is the cursor that the step returned.
    pub cursor: Option<ActiveCursor>,
}

/// Why an upgrade failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FailureCause {
    /// A step returned an error.
    #[error("{0}")]
    Step(Error),
    /// A step lacked weight that no block can give it.
    #[error("{error}, and a block's steps get at most {budget}")]
    TooHeavy {
        /// The cause.
        error: Error,
        /// The most that a step gets.
        budget: Weight,
    },
    /// A migration outlasted its deadline.
    #[error("it has outlasted its `max_steps` of {max_steps}")]
    TimedOut {
        /// The blocks since the migration started.
        took: BlockNumber,
        /// Its deadline.
        max_steps: u32,
    },
    /// A migration's id cannot go into the historic set.
    #[error("its id has {len} bytes, and the limit is {limit}")]
    IdTooLong {
        /// Its length in bytes.
        len: usize,
        /// The most that is allowed.
        limit: usize,
    },
    /// A release started while a cursor existed.
    #[error("a new release started before the last upgrade had finished")]
    UpgradeInterrupted,
    /// The stored cursor is corrupt.
    #[error("the stored cursor does not decode: {0}")]
    UndecodableCursor(DecodeFault),
}

impl Failure {
    /// A failure that a host finds, and that no stepped migration is to blame for.
    #[doc(hidden)]
    pub fn outside_steps(error: Error) -> Self {
        Self { index: None, id: None, cause: FailureCause::Step(error), cursor: None }
    }

    /// The raw key at fault, where there is one.
    pub fn key(&self) -> Option<&[u8]> {
        match &self.cause {
            FailureCause::Step(error) | FailureCause::TooHeavy { error, .. } => error.key(),
            _ => None,
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.id {
            Some(id) => write!(f, "migration `{}` failed: {}", Label(id), self.cause),
            None => self.cause.fmt(f),
        }
    }
}

impl core::error::Error for Failure {}
