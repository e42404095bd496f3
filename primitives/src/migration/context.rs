//! `StepContext`: the storage, weight meter, block number and event sink that a step is given.
//!
//! The engine makes one for each step, and collects the `StepOutput` afterwards. A wrapper that
//! substitutes its own storage or meter makes a nested context, and absorbs that context's output.

use crate::storage::{Ending, Storage};
use crate::{BlockNumber, Error, ErrorKind, Weight, WeightMeter};
use alloc::{string::String, vec::Vec};
use codec::{Decode, Encode};
use scale_info::TypeInfo;

/// An event that a migration emits, beside the engine's own events.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct MigrationEvent {
    /// What happened, such as `Quarantined`.
    pub topic: String,
    /// The details, SCALE-encoded.
    pub data: Vec<u8>,
}

impl MigrationEvent {
    /// An event with `data` encoded.
    pub fn new(topic: &str, data: &impl Encode) -> Self {
        Self { topic: topic.into(), data: data.encode() }
    }
}

/// The events and the item count that steps have reported. They are rolled back with a step's
/// writes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct StepOutput {
    /// Their events, oldest first.
    pub events: Vec<MigrationEvent>,
    /// How many items they handled.
    pub items: u64,
}

/// Everything that a step may use.
pub struct StepContext<'a> {
    /// The chain's state.
    pub storage: &'a mut dyn Storage,
    /// What the step may still spend.
    pub meter: &'a mut WeightMeter,
    block: BlockNumber,
    output: StepOutput,
}

impl<'a> StepContext<'a> {
    /// A context for steps in block `block`.
    pub fn new(
        storage: &'a mut dyn Storage,
        meter: &'a mut WeightMeter,
        block: BlockNumber,
    ) -> Self {
        Self { storage, meter, block, output: StepOutput::default() }
    }

    /// The number of the block being built.
    pub fn block(&self) -> BlockNumber {
        self.block
    }

    /// Pays for work before it is done, or fails with [`ErrorKind::InsufficientWeight`].
    pub fn charge(&mut self, weight: Weight) -> Result<(), Error> {
        match self.meter.try_consume(weight) {
            true => Ok(()),
            false => Err(ErrorKind::InsufficientWeight { required: weight }.into()),
        }
    }

    /// Emits an event.
    pub fn emit(&mut self, event: MigrationEvent) {
        self.output.events.push(event);
    }

    /// Reports `count` more items as done.
    pub fn count_items(&mut self, count: u64) {
        self.output.items = self.output.items.saturating_add(count);
    }

    /// Adds the events and the item count of a nested context to this context's.
    pub fn absorb(&mut self, output: StepOutput) {
        self.output.events.extend(output.events);
        self.count_items(output.items);
    }

    /// Runs `work`, and on `Err` undoes its writes, events and item count. Weight stays spent.
    pub fn transactional<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (events, items) = (self.output.events.len(), self.output.items);
        self.storage.start_transaction();
        let result = work(self);
        if result.is_err() {
            self.output.events.truncate(events);
            self.output.items = items;
        }
        let ending = if result.is_ok() { Ending::Commit } else { Ending::Rollback };
        self.storage.end_transaction(ending)?;
        result
    }

    /// What was reported through this context.
    pub fn into_output(self) -> StepOutput {
        self.output
    }
}
