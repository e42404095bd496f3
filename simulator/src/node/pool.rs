use super::Transactions;
use codec::{Decode, Encode};
use std::collections::BTreeMap;

/// What a block does with a transaction that it is offered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode)]
#[non_exhaustive]
pub enum Admission {
    /// It is in, and had its effect.
    Succeeded,
    /// It is in, and had no effect.
    Failed,
    /// No block will ever take it.
    Dropped,
    /// It waits, and so does everything behind it in its queue: the block is paused or full.
    Closed,
    /// It waits for a migration whose data it touches. Those behind it may get in.
    Held,
}

/// Governance's queue is offered first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Encode, Decode)]
pub(crate) enum Queue {
    Governance,
    Users,
}

/// A place in a queue: the block that a transaction arrived for, and its position among those.
pub(crate) type Ticket = (Queue, u32, u32);

/// How one block changed the pool. Replaying these rebuilds it.
#[derive(Clone, Debug, Default, Encode, Decode)]
pub(crate) struct PoolChange {
    pub arrived: Vec<(Ticket, Vec<u8>)>,
    pub left: Vec<(Ticket, Admission)>,
    pub held: u32,
}

/// The transactions that wait for a block, oldest first.
#[derive(Clone, Debug, Default)]
pub struct Pool {
    waiting: BTreeMap<Ticket, Vec<u8>>,
    /// It takes effect only if the block is kept.
    pub(super) change: PoolChange,
}

impl Pool {
    /// Offers transactions to the block being built. Call it once.
    pub fn offer(&mut self, mut apply: impl FnMut(&[u8]) -> Admission) {
        for queue in [Queue::Governance, Queue::Users] {
            let older = self.waiting.range((queue, 0, 0)..=(queue, u32::MAX, u32::MAX));
            let new = self.change.arrived.iter().map(|(ticket, bytes)| (ticket, bytes));
            for (ticket, transaction) in older.chain(new.filter(|(ticket, _)| ticket.0 == queue)) {
                match apply(transaction) {
                    Admission::Closed => break,
                    Admission::Held => self.change.held += 1,
                    admission => self.change.left.push((*ticket, admission)),
                }
            }
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.waiting.len()
    }

    /// Applies the change that block `height` made, and returns its figures.
    pub(super) fn apply(&mut self, change: &PoolChange, height: u32) -> Transactions {
        self.waiting.extend(change.arrived.iter().cloned());
        let mut figures = Transactions { held: change.held, ..Transactions::default() };
        for (ticket @ (_, arrived, _), admission) in &change.left {
            self.waiting.remove(ticket);
            if *admission == Admission::Dropped {
                figures.dropped += 1;
                continue;
            }
            figures.included += 1;
            figures.failed += u32::from(*admission == Admission::Failed);
            figures.delayed += u32::from(*arrived < height);
            figures.longest_wait_blocks =
                figures.longest_wait_blocks.max(height.saturating_sub(*arrived));
        }
        figures.waiting = self.waiting.len() as u32;
        figures
    }
}
