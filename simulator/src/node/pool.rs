use super::Transactions;
use codec::{Decode, Encode};
use std::collections::BTreeMap;

const KEPT_REFUSALS: usize = 4;

/// What a block does with a transaction that it is offered.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Admission {
    /// It is in, and had its effect.
    Succeeded,
    /// It is in, and had no effect.
    Failed(Refusal),
    /// No block will ever take it.
    Dropped(Refusal),
    /// It waits, and so does everything behind it in its queue: the block is paused or full.
    Closed(Refusal),
    /// It waits for a migration whose data it touches. Those behind it may get in.
    Held(Refusal),
}

/// Why a transaction had no effect, as its sender would be told.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
#[non_exhaustive]
pub enum Refusal {
    /// A pallet's own error, which metadata names.
    Pallet {
        /// The pallet's index.
        index: u8,
        /// The error's variant.
        error: u8,
    },
    /// Any other reason, in the runtime's words.
    Other(String),
}

/// How a transaction left the pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
enum Exit {
    Succeeded,
    Failed,
    Dropped,
}

/// Governance's queue is offered first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
pub enum Queue {
    Governance,
    Users,
}

/// A place in a queue: the block that a transaction arrived for, and its position among those.
type Ticket = (Queue, u32, u32);

/// How one block changed the pool. Replaying these rebuilds it.
#[derive(Clone, Debug, Default, Encode, Decode)]
pub struct PoolChange {
    arrived: Vec<(Ticket, Vec<u8>)>,
    left: Vec<(Ticket, Exit)>,
    held: u32,
    /// What became of the first transaction that arrived for this block.
    #[codec(skip)]
    pub first_arrival: Option<Admission>,
    #[codec(skip)]
    refusals: BTreeMap<Refusal, u32>,
}

impl PoolChange {
    /// The commonest reasons. A reason can name a key, so there could be one for each transaction.
    pub fn refusals(&self) -> Vec<(Refusal, u32)> {
        let mut refusals: Vec<_> = self.refusals.clone().into_iter().collect();
        refusals.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        refusals.truncate(KEPT_REFUSALS);
        refusals
    }
}

/// The transactions that wait for a block, oldest first.
#[derive(Clone, Debug, Default)]
pub struct Pool {
    waiting: BTreeMap<Ticket, Vec<u8>>,
    /// It takes effect only if the block is kept.
    change: PoolChange,
}

impl Pool {
    /// Offers transactions to the block being built. Call it once.
    pub fn offer(&mut self, mut apply: impl FnMut(&[u8]) -> Admission) {
        let PoolChange { arrived, left, held, first_arrival, refusals } = &mut self.change;
        let first = arrived.first().map(|(ticket, _)| ticket);
        for queue in [Queue::Governance, Queue::Users] {
            let older = self.waiting.range((queue, 0, 0)..=(queue, u32::MAX, u32::MAX));
            let new = arrived.iter().map(|(ticket, bytes)| (ticket, bytes));
            for (ticket, transaction) in older.chain(new.filter(|(ticket, _)| ticket.0 == queue)) {
                let admission = apply(transaction);
                let is_closed = matches!(admission, Admission::Closed(_));
                if let Admission::Failed(refusal) | Admission::Dropped(refusal) = &admission {
                    *refusals.entry(refusal.clone()).or_default() += 1;
                }
                match admission {
                    Admission::Succeeded => left.push((*ticket, Exit::Succeeded)),
                    Admission::Failed(_) => left.push((*ticket, Exit::Failed)),
                    Admission::Dropped(_) => left.push((*ticket, Exit::Dropped)),
                    Admission::Held(_) => *held += 1,
                    Admission::Closed(_) => {}
                }
                if first.is_some_and(|first| {
                    first == ticket || (is_closed && first.0 == queue && first > ticket)
                }) {
                    *first_arrival = Some(admission);
                }
                if is_closed {
                    break;
                }
            }
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.waiting.len()
    }

    pub(super) fn receive(&mut self, queue: Queue, height: u32, transaction: Vec<u8>) {
        let arrived = &mut self.change.arrived;
        arrived.push(((queue, height, arrived.len() as u32), transaction));
    }

    /// Traffic that thins out in silence would make a rehearsal look better than it is.
    pub(super) fn note_unmade(&mut self, cause: &dyn std::fmt::Display) {
        *self
            .change
            .refusals
            .entry(Refusal::Other(format!("it could not be made up: {cause}")))
            .or_default() += 1;
    }

    pub(super) fn take_change(&mut self) -> PoolChange {
        std::mem::take(&mut self.change)
    }

    /// Applies the change that block `height` made, and returns its figures.
    pub(super) fn apply(&mut self, change: &PoolChange, height: u32) -> Transactions {
        self.waiting.extend(change.arrived.iter().cloned());
        let mut figures = Transactions { held: change.held, ..Transactions::default() };
        for (ticket @ (_, arrived, _), exit) in &change.left {
            self.waiting.remove(ticket);
            if *exit == Exit::Dropped {
                figures.dropped += 1;
                continue;
            }
            figures.included += 1;
            figures.failed += u32::from(*exit == Exit::Failed);
            figures.delayed += u32::from(*arrived < height);
            figures.longest_wait_blocks =
                figures.longest_wait_blocks.max(height.saturating_sub(*arrived));
        }
        figures.waiting = self.waiting.len() as u32;
        figures
    }
}
