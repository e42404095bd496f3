//! What is asked of a block, and what is reported of it.

use codec::{Decode, Encode};
use mbm_primitives::{BlockNumber, Weight};

/// What the simulator asks of a block.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Request {
    /// The milliseconds from the last block before the upgrade to this one.
    pub elapsed_ms: u64,
    /// A lower budget for migrations.
    pub step_budget: Option<Weight>,
    /// The position of a migration that must not start in this block.
    pub hold_migration: Option<u32>,
}

/// A block, as a runtime encodes it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct EncodedBlock {
    /// Whatever else the runtime needs in order to import it.
    pub header: Vec<u8>,
    /// Its transactions, in order.
    pub transactions: Vec<Vec<u8>>,
}

/// What a runtime reports of a block.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Built {
    /// Its number.
    pub number: BlockNumber,
    /// Its whole declared weight.
    pub declared: Weight,
    /// Whether users were kept out of it.
    pub paused: bool,
    /// The steps that migrations made in it.
    pub steps: Vec<Step>,
    /// Why the upgrade failed, if it did so in this block.
    pub failure: Option<Failure>,
    /// Whether it finished undoing a reversible upgrade.
    pub rolled_back: bool,
}

/// One step of a migration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Step {
    /// The migration's position in the plan.
    pub index: u32,
    /// What it charged.
    pub weight: Weight,
    /// How many items it reported as done.
    pub items: u64,
}

/// Why an upgrade failed.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub struct Failure {
    /// The id of the migration, if one is to blame.
    pub migration: Option<Vec<u8>>,
    /// The raw key at fault, where there is one.
    pub key: Option<Vec<u8>>,
    /// Its kind.
    pub cause: Cause,
    /// The whole of it, in words.
    pub message: String,
    /// The cursor from which the upgrade could resume, where that is known.
    pub cursor: Option<mbm_migrations::ActiveCursor>,
}

/// The kinds of [`Failure`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub enum Cause {
    /// A step or the engine reported an error.
    Error,
    /// A step needs more weight than any block has.
    TooHeavy,
    /// A migration outlasted its `max_steps`.
    TimedOut,
    /// The simulator gave up on a migration that would not end.
    Endless,
    /// A block could not be built, so a real chain would halt.
    Halt,
}

impl EncodedBlock {
    /// A block of these two parts.
    pub fn new(header: Vec<u8>, transactions: Vec<Vec<u8>>) -> Self {
        Self { header, transactions }
    }
}

impl Step {
    /// A step of the migration at `index`, which has charged nothing.
    pub fn new(index: u32) -> Self {
        Self { index, weight: Weight::ZERO, items: 0 }
    }
}

impl Failure {
    /// A failure with no migration or key to blame.
    pub fn new(cause: Cause, message: impl Into<String>) -> Self {
        Self { migration: None, key: None, cause, message: message.into(), cursor: None }
    }
}

impl From<mbm_migrations::StepRecord> for Step {
    fn from(step: mbm_migrations::StepRecord) -> Self {
        Self { index: step.index, weight: step.weight, items: step.items }
    }
}

impl From<mbm_migrations::Failure> for Failure {
    fn from(failure: mbm_migrations::Failure) -> Self {
        let cause = match failure.cause {
            mbm_migrations::FailureCause::TooHeavy { .. } => Cause::TooHeavy,
            mbm_migrations::FailureCause::TimedOut { .. } => Cause::TimedOut,
            _ => Cause::Error,
        };
        Self {
            cause,
            key: failure.key().map(Vec::from),
            message: failure.to_string(),
            migration: failure.id,
            cursor: failure.cursor,
        }
    }
}
