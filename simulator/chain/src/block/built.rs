//! What a runtime reports of a block that it has built.

use crate::accesses::Author;
use crate::{Admission, Refusal};
use mbm_primitives::{BlockNumber, Weight};

/// A block, as its runtime hands it over.
#[derive(Clone, Debug, Default)]
pub struct Authored {
    pub built: Built,
    pub encoded: EncodedBlock,
    /// What became of each extrinsic.
    pub results: Vec<Result<(), Refusal>>,
    /// What a lane knew of the unfinished migrations, before the block's step.
    pub unfinished: Vec<mbm_migrations::policy::Record>,
}

/// A block, as a runtime encodes it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EncodedBlock {
    /// Whatever else the runtime needs in order to import it.
    pub header: Vec<u8>,
    /// Its inherents and transactions, in order.
    pub extrinsics: Vec<Vec<u8>>,
}

/// What a runtime reports of a block.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Built {
    /// Its number.
    pub number: BlockNumber,
    /// Its whole declared weight.
    pub declared: Weight,
    /// Whether users were kept out of it.
    pub paused: bool,
    /// The steps that migrations made in it.
    pub steps: Vec<StepCost>,
    /// Why the upgrade failed, if it did so in this block.
    pub failure: Option<UpgradeFailure>,
    /// Whether it finished undoing a reversible upgrade.
    pub rolled_back: bool,
    /// The stepped migrations that the engine came to in it, in order.
    pub observed: Vec<Observed>,
    /// In a release's first block, the proof that its single-block migrations declared, if known.
    pub single_block_proof: Option<u64>,
    /// The entries that the runtime could not decode, as far as it reports them.
    pub unreadable: Vec<Unreadable>,
    /// Each pallet whose hook was skipped, and the id of the migration whose data it would have used.
    pub held_hooks: Vec<(&'static str, Vec<u8>)>,
    /// Whether the last step has the weight of all of them, because the runtime reports only their sum.
    pub steps_share_weight: bool,
    /// What building it took, for a runtime that runs as Wasm.
    pub execution: Option<Execution>,
}

/// What a block took on this machine. It never decides a block's contents.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Execution {
    pub micros: u64,
    /// The most memory that any one call used.
    pub memory_bytes: u64,
}

impl Execution {
    /// Whether it took far longer than `declared`. The margins are wide, as machines differ.
    pub fn is_far_over(self, declared: Weight) -> bool {
        const FACTOR: u64 = 3;
        const NOISE_MICROS: u64 = 250_000;
        let declared_micros = declared.ref_time / 1_000_000;
        self.micros > (FACTOR * declared_micros).max(declared_micros + NOISE_MICROS)
    }
}

/// A stepped migration that a block's engine stepped, or skipped as historic.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Observed {
    /// Its position among the upgrade's migrations.
    pub index: u32,
    /// Its id.
    pub id: Vec<u8>,
}

/// An entry that a block needed, and could not decode.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unreadable {
    /// The raw key.
    pub key: Vec<u8>,
    /// Why not, in the runtime's words.
    pub cause: String,
}

impl Built {
    /// What all of its steps charged.
    pub fn steps_weight(&self) -> Weight {
        self.steps.iter().fold(Weight::ZERO, |sum, step| sum.plus(step.weight))
    }

    /// The migration that made all of its steps, if just one did.
    pub fn sole_author(&self) -> Option<Author> {
        let index = self.steps.last()?.index;
        self.steps.iter().all(|step| step.index == index).then_some(Author::Stepped(index))
    }
}

impl Observed {
    /// The migration `id`, at the position `index`.
    pub fn new(index: u32, id: Vec<u8>) -> Self {
        Self { index, id }
    }
}

impl Unreadable {
    /// The entry under `key`.
    pub fn new(key: Vec<u8>, cause: impl Into<String>) -> Self {
        Self { key, cause: cause.into() }
    }
}

/// One step of a migration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StepCost {
    /// The migration's position in the plan.
    pub index: u32,
    /// What it charged.
    pub weight: Weight,
    /// How many items it reported as done.
    pub items: u64,
}

/// Why an upgrade failed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UpgradeFailure {
    /// The id of the migration, if one is to blame.
    pub migration: Option<Vec<u8>>,
    /// The raw key at fault, where there is one.
    pub key: Option<Vec<u8>>,
    /// Its kind.
    pub cause: Cause,
    /// The whole failure, in words.
    pub message: String,
    /// The cursor from which the upgrade could resume, where that is known.
    pub cursor: Option<mbm_migrations::ActiveCursor>,
}

/// The kinds of [`UpgradeFailure`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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

impl Authored {
    /// Adds `extrinsic` to the block, if it was admitted.
    pub fn include(&mut self, extrinsic: Vec<u8>, admission: &Admission) {
        if let Some(result) = admission.result() {
            self.encoded.extrinsics.push(extrinsic);
            self.results.push(result);
        }
    }
}

impl EncodedBlock {
    /// As a Polkadot SDK runtime takes it.
    pub fn encode(&self) -> Vec<u8> {
        let count = codec::Encode::encode(&codec::Compact(self.extrinsics.len() as u32));
        [&self.header[..], &count, &self.extrinsics.concat()].concat()
    }
}

impl StepCost {
    /// A step of the migration at `index`, which has charged nothing.
    pub fn new(index: u32) -> Self {
        Self { index, weight: Weight::ZERO, items: 0 }
    }
}

impl UpgradeFailure {
    /// A failure with no migration or key to blame.
    pub fn new(cause: Cause, message: impl Into<String>) -> Self {
        Self { migration: None, key: None, cause, message: message.into(), cursor: None }
    }
}

impl From<mbm_migrations::StepRecord> for StepCost {
    fn from(step: mbm_migrations::StepRecord) -> Self {
        Self { index: step.index, weight: step.weight, items: step.items }
    }
}

impl From<mbm_migrations::Failure> for UpgradeFailure {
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
