//! The transactions that wait for a block.
//!
//! A chain puts them in, and a runtime takes them out through `Pool::offer` while it builds a block.
//! What the block did to the pool is kept apart as a `PoolChange`. The chain applies that only if it
//! keeps the block, and the database replays it after a restart.

use crate::BlockInput;
use mbm_schema::Schema;
use std::collections::BTreeMap;
use std::mem::take;
use std::ops::Bound::{Excluded, Included};

const KEPT_REFUSALS: usize = 4;

/// What a block does with a transaction that it is offered.
#[derive(Clone, Debug, PartialEq, Eq)]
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
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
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

impl Admission {
    /// The result of a transaction that is in the block.
    pub fn result(&self) -> Option<Result<(), Refusal>> {
        match self {
            Self::Succeeded => Some(Ok(())),
            Self::Failed(refusal) => Some(Err(refusal.clone())),
            Self::Dropped(_) | Self::Closed(_) | Self::Held(_) => None,
        }
    }
}

impl Refusal {
    /// In words, with a pallet's error as `Pallet.Error`.
    pub fn name(&self, schema: &Schema) -> String {
        match self {
            Self::Pallet { index, error } => schema.name_error(*index, *error),
            Self::Other(words) => words.clone(),
        }
    }
}

/// A block's figures on transactions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Transactions {
    /// How many are in the block.
    pub included: u32,
    /// How many of those had no effect.
    pub failed: u32,
    /// How many of those had waited for a block or more.
    pub delayed: u32,
    /// The longest that any of them had waited.
    pub longest_wait_blocks: u32,
    /// How many were refused for good.
    pub dropped: u32,
    /// How many are still in the pool.
    pub waiting: u32,
    /// How many of those touch what a migration has locked.
    pub held: u32,
}

/// How a transaction left the pool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Departure {
    Succeeded,
    Failed,
    Dropped,
}

/// Governance's queue is offered first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Queue {
    Governance,
    Users,
}

/// A place in a queue: the block that a transaction arrived for, and its position among those.
pub type Ticket = (Queue, u32, u32);

/// The oldest users' transactions, all of which were held. Offering them again in every block would
/// take quadratic time, so they are passed over until the runtime's locks change.
#[derive(Clone, Debug)]
struct Parked {
    /// What the runtime said of its locks when it held them.
    holds: Vec<u8>,
    last: Ticket,
    count: u32,
}

/// How one block changed the pool. Replaying these rebuilds it.
#[derive(Clone, Debug, Default)]
pub struct PoolChange {
    pub arrived: Vec<(Ticket, Vec<u8>)>,
    pub left: Vec<(Ticket, Departure)>,
    pub held: u32,
    /// The transaction that `BlockInput::watched` chose. `answer` gets its `Admission`.
    watched: Option<Ticket>,
    pub answer: Option<Admission>,
    parked: Option<Parked>,
    /// Why each transaction that failed or was dropped did so. One that could not be made up has no ticket.
    pub refused: Vec<(Option<Ticket>, Refusal)>,
}

impl PoolChange {
    /// A change as the database keeps it.
    pub fn new(arrived: Vec<(Ticket, Vec<u8>)>, left: Vec<(Ticket, Departure)>, held: u32) -> Self {
        Self { arrived, left, held, ..Self::default() }
    }

    /// The commonest reasons for refusing transactions. Only a few are kept, because a reason can
    /// name a key, and so differ for each transaction.
    pub fn refusals(&self) -> Vec<(Refusal, u32)> {
        let mut counts = BTreeMap::<_, u32>::new();
        self.refused.iter().for_each(|(_, refusal)| *counts.entry(refusal).or_default() += 1);
        let mut refusals: Vec<_> =
            counts.into_iter().map(|(it, count)| (it.clone(), count)).collect();
        refusals.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        refusals.truncate(KEPT_REFUSALS);
        refusals
    }
}

/// The transactions that wait for a block, oldest first.
#[derive(Clone, Debug, Default)]
pub struct Pool {
    waiting: BTreeMap<Ticket, Vec<u8>>,
    parked: Option<Parked>,
    /// What the block being built has done so far. It is applied only if that block is kept.
    change: PoolChange,
    /// How many blocks it has served.
    height: u32,
}

impl Pool {
    /// Offers transactions to the block being built. Call it once.
    pub fn offer(&mut self, mut apply: impl FnMut(&[u8]) -> Admission) {
        self.offer_queue(Queue::Governance, None, &mut apply);
        self.offer_queue(Queue::Users, None, &mut apply);
    }

    /// As [`offer`](Self::offer), for a `block` that can tell when held transactions need no retry.
    ///
    /// `holds` must return the same bytes for as long as a held transaction would be held again.
    pub fn offer_unless_held<B>(
        &mut self,
        block: &mut B,
        mut apply: impl FnMut(&mut B, &[u8]) -> Admission,
        holds: impl FnOnce(&B) -> Vec<u8>,
    ) {
        self.offer_queue(Queue::Governance, None, &mut |bytes| apply(block, bytes));
        // Ask for `holds` only now, because a transaction of governance may just have lifted a
        // lock.
        let holds = holds(block);
        self.offer_queue(Queue::Users, Some(holds), &mut |bytes| apply(block, bytes));
    }

    fn offer_queue(
        &mut self,
        queue: Queue,
        holds: Option<Vec<u8>>,
        apply: &mut dyn FnMut(&[u8]) -> Admission,
    ) {
        let PoolChange { arrived, left, held, watched, answer, refused, .. } = &mut self.change;
        let parked = self.parked.as_ref().filter(|parked| Some(&parked.holds) == holds.as_ref());
        let (mut last_held, mut count) = parked.map_or((None, 0), |it| (Some(it.last), it.count));
        let start = last_held.map_or(Included((queue, 0, 0)), Excluded);
        let older = self.waiting.range((start, Included((queue, u32::MAX, u32::MAX))));
        let new = arrived.iter().map(|(ticket, bytes)| (ticket, bytes));
        for (ticket, transaction) in older.chain(new.filter(|(ticket, _)| ticket.0 == queue)) {
            let admission = apply(transaction);
            let is_closed = matches!(admission, Admission::Closed(_));
            if let Admission::Failed(refusal) | Admission::Dropped(refusal) = &admission {
                refused.push((Some(*ticket), refusal.clone()));
            }
            match admission {
                Admission::Succeeded => left.push((*ticket, Departure::Succeeded)),
                Admission::Failed(_) => left.push((*ticket, Departure::Failed)),
                Admission::Dropped(_) => left.push((*ticket, Departure::Dropped)),
                Admission::Held(_) => (last_held, count) = (Some(*ticket), count + 1),
                Admission::Closed(_) => {}
            }
            let is_behind = |watched: &Ticket| is_closed && watched.0 == queue && watched > ticket;
            if watched.is_some_and(|watched| watched == *ticket || is_behind(&watched)) {
                *answer = Some(admission);
            }
            if is_closed {
                break;
            }
        }
        *held += count;
        self.change.parked =
            holds.zip(last_held).map(|(holds, last)| Parked { holds, last, count });
    }

    pub fn waiting(&self) -> usize {
        self.waiting.len()
    }

    /// Takes the transactions that arrive with `input` out of it.
    pub(crate) fn receive(&mut self, input: &mut BlockInput) {
        let ticket = |(position, (queue, bytes))| ((queue, self.height, position), bytes);
        let arrived: Vec<_> = (0..).zip(take(&mut input.arrivals)).map(ticket).collect();
        let unmade = |cause| (None, Refusal::Other(format!("it could not be made up: {cause}")));
        self.change = PoolChange {
            watched: input.watched.and_then(|at| Some(arrived.get(at)?.0)),
            refused: take(&mut input.unmade).into_iter().map(unmade).collect(),
            arrived,
            ..PoolChange::default()
        };
    }

    pub(crate) fn take_change(&mut self) -> PoolChange {
        take(&mut self.change)
    }

    /// Applies the change that its next block made, and returns that block's figures.
    pub(crate) fn apply(&mut self, change: &PoolChange) -> Transactions {
        let height = self.height;
        self.height += 1;
        self.waiting.extend(change.arrived.iter().cloned());
        self.parked.clone_from(&change.parked);
        let mut figures = Transactions { held: change.held, ..Transactions::default() };
        for (ticket @ (_, arrived, _), exit) in &change.left {
            self.waiting.remove(ticket);
            if *exit == Departure::Dropped {
                figures.dropped += 1;
                continue;
            }
            figures.included += 1;
            figures.failed += u32::from(*exit == Departure::Failed);
            figures.delayed += u32::from(*arrived < height);
            figures.longest_wait_blocks =
                figures.longest_wait_blocks.max(height.saturating_sub(*arrived));
        }
        figures.waiting = self.waiting.len() as u32;
        figures
    }
}
