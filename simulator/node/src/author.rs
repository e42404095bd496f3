//! Builds blocks, on a thread of its own. Requests reach it as jobs, one at a time.

use crate::pool::{Pool, Waiting};
use crate::{Block, Ledger, Refusal};
use mbm_chain::records::EngineKeys;
use mbm_chain::{BlockInput, Blockchain, Delivery, Departure, Position, Queue, RelayInput, Writes};
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::Item;
use mbm_state::block::{Header, Hex, RawBlock};
use std::collections::HashMap;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

/// How long `Mode::Batch` gathers transactions.
const BATCH_TIME: Duration = Duration::from_millis(100);

/// When a transaction gets its block. The names are Chopsticks'.
#[derive(Clone, Copy, PartialEq, Eq, serde::Deserialize)]
pub enum Mode {
    Batch,
    Instant,
    Manual,
}

/// What a script can ask of one block.
#[derive(Clone, Default)]
pub struct Order {
    pub relay: RelayInput,
    /// They take the place of the pool's.
    pub transactions: Option<Vec<Vec<u8>>>,
    /// They are made to the parent's state.
    pub edits: Writes,
}

pub struct Author {
    pub ledger: Arc<Ledger>,
    pub pool: Pool,
    pub mode: Mode,
    /// An upgrade that no block has brought yet.
    delivery: Option<Delivery>,
    /// When the pool's transactions get a block.
    due: Option<Instant>,
    report: fn(&Refusal),
}

type Job = Box<dyn FnOnce(&mut Author) + Send>;

#[derive(Clone)]
pub struct Handle(mpsc::Sender<Job>);

impl Handle {
    /// With a `block_time`, only the timer and scripts build blocks. `report` gets the errors that no request gets.
    pub fn start(
        ledger: Arc<Ledger>,
        delivery: Option<Delivery>,
        block_time: Option<Duration>,
        report: fn(&Refusal),
    ) -> Self {
        let (mode, (sender, jobs)) =
            (if block_time.is_some() { Mode::Manual } else { Mode::Instant }, mpsc::channel());
        let author = Author { ledger, pool: Pool::default(), mode, delivery, due: None, report };
        std::thread::spawn(move || author.work(&jobs, block_time));
        Self(sender)
    }

    pub async fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Author) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let (reply, answer) = oneshot::channel();
        _ = self.0.send(Box::new(move |author| _ = reply.send(job(author))));
        answer.await.map_err(|_| Refusal::Stopped)?
    }
}

fn has_pending_code(block: &Block) -> bool {
    const ITEM: &str = "PendingValidationCode";
    let pallet = block.runtime().ok().and_then(|it| it.schema().pallet_with(&[ITEM]));
    pallet
        .and_then(|it| block.state.get(&Item::prefix_of(it, ITEM)))
        .is_some_and(|code| code.len() > 1)
}

fn is_migrating(block: &Block) -> bool {
    let cursor = block
        .runtime()
        .ok()
        .and_then(|it| block.state.get(&EngineKeys::under(&it.describe().engine_pallet).cursor));
    matches!(Position::of(cursor), Position::Running(_))
}

impl Author {
    fn work(mut self, jobs: &mpsc::Receiver<Job>, block_time: Option<Duration>) {
        /// Jobs that are already there go first, so that transactions sent together share a block.
        const MAX_JOBS_BEFORE_A_BLOCK: usize = 1_000;
        let next_tick = |last: Instant| {
            block_time.and_then(|it| last.checked_add(it)).map(|it| it.max(Instant::now()))
        };
        let mut tick = next_tick(Instant::now());
        loop {
            let wake = self.due.into_iter().chain(tick).min();
            match jobs.recv_timeout(
                wake.map_or(Duration::MAX, |it| it.saturating_duration_since(Instant::now())),
            ) {
                Err(mpsc::RecvTimeoutError::Disconnected) => return,
                first => first
                    .into_iter()
                    .chain(jobs.try_iter())
                    .take(MAX_JOBS_BEFORE_A_BLOCK)
                    .for_each(|job| job(&mut self)),
            }
            let ticked = tick.filter(|it| *it <= Instant::now());
            let is_due =
                self.due.take_if(|it| *it <= Instant::now()).is_some() && self.pool.has_ready();
            if is_due || ticked.is_some() {
                _ = self.build(Order::default()).inspect_err(self.report);
                tick = ticked.map_or(tick, next_tick);
            }
        }
    }

    /// Has a block follow by itself, if the mode and the pool call for one.
    pub fn schedule(&mut self) {
        let wait = if self.mode == Mode::Batch { BATCH_TIME } else { Duration::ZERO };
        let is_wanted = self.mode != Mode::Manual && self.pool.has_ready();
        self.due = self.due.or(Some(Instant::now() + wait)).filter(|_| is_wanted);
    }

    pub fn submit(&mut self, transaction: Waiting) -> Result<(), Refusal> {
        self.pool.add(transaction).map(|()| self.schedule())
    }

    /// Goes on from an earlier block, or from one whose state was changed.
    pub fn move_to(&mut self, head: Arc<Block>) -> Result<(), Refusal> {
        // New code is compiled here, where no subscriber waits for it.
        _ = head.runtime();
        self.ledger.set_head(head.clone())?;
        self.pool.start_over(&head);
        self.schedule();
        Ok(())
    }

    pub fn chain_on(&self, block: &Block, edits: Writes) -> Result<Blockchain<'static>, Refusal> {
        let mut chain = Blockchain::new(self.ledger.backend, block.state.clone());
        chain.edit(edits).map_err(|cause| Refusal::argument("values", cause))?;
        Ok(chain)
    }

    pub fn build(&mut self, order: Order) -> Result<Arc<Block>, Refusal> {
        let (parent, delivery) = (self.ledger.head(), self.delivery.clone().unwrap_or_default());
        let mut offered = order
            .transactions
            .unwrap_or_else(|| self.pool.ready().map(|it| it.bytes.clone()).collect());
        // It comes last, since it takes all of the block's weight.
        offered.extend(delivery.transaction.clone());
        let input = BlockInput {
            relay: RelayInput {
                go_ahead: has_pending_code(&parent),
                keeps_parent_header: true,
                ..order.relay
            },
            arrivals: offered.iter().map(|it| (Queue::Users, it.clone())).collect(),
            writes: delivery.writes,
            ..BlockInput::default()
        };
        let mut chain = self.chain_on(&parent, order.edits)?;
        let built = chain
            .build(input, &mut mbm_chain::Pool::default(), None)
            .map_err(|it| Refusal::Halted(it.cause))?;
        let (encoded, change) = (&built.outcome.encoded, &built.pool_change);
        let header =
            Header::decode(&encoded.header).ok_or_else(|| Refusal::Halted(BadHeader.into()))?;
        let raw =
            RawBlock { header, extrinsics: encoded.extrinsics.iter().cloned().map(Hex).collect() };
        let head = Block::new(self.ledger.backend, raw, chain.into_state());
        _ = head.runtime();
        self.ledger.set_head(head.clone())?;

        let dropped = change.refused.iter().filter_map(|(ticket, cause)| {
            let ticket = ticket.filter(|it| change.left.contains(&(*it, Departure::Dropped)))?;
            Some((blake2_256(&offered[ticket.2 as usize]), cause.name(built.runtime.schema())))
        });
        let refused = HashMap::from_iter(dropped);
        if let Some(cause) =
            delivery.transaction.as_ref().and_then(|it| refused.get(&blake2_256(it)))
        {
            (self.report)(&Refusal::Undelivered(cause.clone()));
            self.delivery = None;
        }
        self.delivery
            .take_if(|it| it.transaction.as_ref().is_none_or(|it| encoded.extrinsics.contains(it)));
        self.pool.follow(&head, &refused);
        // Where nothing moves, as on a stuck chain, more blocks would not help those that wait.
        if !change.left.is_empty()
            || [&parent, &head].into_iter().any(|it| is_migrating(it))
            || !head.has_runtime_of(&parent)
        {
            self.schedule();
        }
        Ok(head)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the runtime made a header that does not decode")]
struct BadHeader;
