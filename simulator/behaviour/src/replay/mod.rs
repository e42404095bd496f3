//! Gives both chains what real blocks had, one transaction or message at a time and in their order.
//!
//! One that does not go alike is left out on both. So the chains stay together, and a difference has no consequences of its own.

mod pause;
mod read;

pub use pause::PauseCost;
pub use read::Omission;

use crate::act::Act;
use crate::cast::{fund, record_of};
use crate::effect::{Effect, Outcome};
use crate::judge::{Difference, Nature};
use crate::side::{NO_ROOM, Side};
use crate::twins::{Observations, Twins};
use mbm_chain::{Recording, Run};
use mbm_primitives::Weight;
use mbm_schema::whole_number;
use pause::Sent;
use read::Reading;
use std::collections::BTreeMap;

/// What came of some real blocks.
#[derive(Clone, Debug, Default)]
pub struct Replayed {
    /// How many blocks gave their roots, and how many of those the old runtime built.
    pub matched: u64,
    pub compared_blocks: u64,
    pub transactions: u64,
    pub messages: u64,
    /// How many of both went otherwise, and how many more differed only in their fee.
    pub differing: u64,
    pub other_fees: u64,
    pub omitted: BTreeMap<Omission, u64>,
    pub differences: Vec<Difference>,
    pub pause: Option<PauseCost>,
    /// How many transactions each pallet had.
    pub by_pallet: BTreeMap<String, u64>,
    /// What all senders have paid on the new chain beyond their fees on the old one.
    overpaid: u128,
}

impl Replayed {
    /// How many transactions and messages both chains have had.
    pub fn compared(&self) -> u64 {
        self.transactions + self.messages - self.omitted.values().sum::<u64>()
    }
}

fn free_of(side: &Side, account: &[u8]) -> Option<u128> {
    whole_number(&record_of(&side.producer, account)?["data"]["free"])
}

/// One act on both chains.
struct Attempt<'r> {
    before: Effect,
    new_fee: Option<u128>,
    lacks_room: bool,
    differences: Vec<Difference>,
    /// The chains after it, if it went alike.
    next: Option<Twins<'r>>,
}

impl Attempt<'_> {
    fn fails(&self) -> bool {
        self.next.is_none()
            && self.differences.iter().any(|it| {
                matches!(it.nature, Nature::Fails(_) | Nature::Explained(_) | Nature::Harmless)
            })
    }
}

impl<'r> Twins<'r> {
    /// Both chains, with the sender of `act` refunded on the new one: for the higher fees that it has
    /// paid so far, and for the higher fee of `act`. Funds that the migration took are not refunded.
    fn with_fees_refunded(
        &self,
        act: &Act,
        old_fee: u128,
        new_fee: Option<u128>,
        overpaid: u128,
    ) -> Option<Self> {
        /// A transaction that cannot pay does not show its fee. To measure the new fee, the sender first
        /// gets this many times the old fee.
        const AMPLE_FACTOR: u128 = 1_000;
        let (account, had) = (act.account()?, free_of(&self.new, act.account()?)?);
        let funded = |free| {
            let mut producer = self.new.producer.fork();
            fund(&mut producer, &[(account.into(), free)]);
            Side::new(producer, None)
        };
        let new_fee = new_fee.or_else(|| {
            funded(had.saturating_add(old_fee.saturating_mul(AMPLE_FACTOR))).perform(act).0.fee
        })?;
        let wanted = free_of(&self.old, account)?
            .min(had.saturating_add(overpaid))
            .saturating_add(new_fee.saturating_sub(old_fee));
        (wanted > had).then(|| Self { new: funded(wanted), ..self.clone() })
    }

    fn attempt(&self, act: &Act) -> Attempt<'r> {
        let mut observed = Observations::default();
        let (before, next) = self.compare(act, &mut observed);
        let row = observed.rows.pop();
        let lacks_room = row
            .iter()
            .flat_map(|it| [&it.before, &it.after])
            .any(|it| it.outcome.name() == NO_ROOM);
        Attempt {
            before,
            new_fee: row.and_then(|it| it.after.fee),
            lacks_room,
            differences: observed.differences,
            next,
        }
    }

    /// `has_worked` is what the real chain said of it, if that is known.
    fn replay_one(
        &mut self,
        act: &Act,
        has_worked: bool,
        replayed: &mut Replayed,
    ) -> Result<(), Omission> {
        act.encode(self.new.schema()).ok_or_else(|| Omission::Gone(act.name.clone()))?;
        let mut tried = self.attempt(act);
        // A block that starts a session may have no room, and the two chains need not start theirs together.
        if tried.lacks_room
            && let Some(later) =
                self.soon().skip(1).map(|it| (it.attempt(act), it)).find(|it| !it.0.lacks_room)
        {
            (tried, *self) = later;
        }
        if let Some(old_fee) = tried.before.fee.filter(|_| tried.fails())
            && let Some(refunded) =
                self.with_fees_refunded(act, old_fee, tried.new_fee, replayed.overpaid)
        {
            tried = Some(refunded.attempt(act)).filter(|it| !it.fails()).unwrap_or(tried);
        }
        let Attempt { before, new_fee, differences, next, .. } = tried;
        if let Some(next) = next {
            *self = Self { history: Vec::new(), ..next };
            replayed.overpaid += new_fee.unwrap_or(0).saturating_sub(before.fee.unwrap_or(0));
        }
        let differs =
            differences.iter().any(|it| !matches!(it.nature, Nature::Fee(..) | Nature::RelayClock));
        if has_worked && !differs && !(before.is_ok() && before.failures.is_empty()) {
            return Err(Omission::OutOfContext(act.name.clone()));
        }
        replayed.differing += u64::from(differs);
        replayed.other_fees += u64::from(!differs && new_fee != before.fee);
        replayed.differences.extend(differences);
        Ok(())
    }

    /// These chains must have started from the `recording`'s state. `run` has the pause that users would have had.
    pub fn replay(mut self, recording: &Recording, run: &Run) -> Replayed {
        let (runtime, schema, mut sent) =
            (self.old.producer.runtime, self.old.schema(), Vec::new());
        let mut replayed = Replayed {
            matched: recording.matched,
            compared_blocks: recording.blocks.len() as u64,
            ..Replayed::default()
        };
        for (raw, events) in &recording.blocks {
            let (block, events) = (
                raw.header.number.0,
                std::cell::LazyCell::new(|| schema.events_by_extrinsic(events)),
            );
            for (index, extrinsic) in raw.extrinsics.iter().enumerate() {
                let (acts, has_worked) = match Reading::of(schema, &extrinsic.0, block, index) {
                    Reading::Inherent(messages) => {
                        replayed.messages += messages.len() as u64;
                        (messages, false)
                    }
                    Reading::Transaction(act, end) => {
                        let act = act.map(|it| *it);
                        let own = Vec::from_iter(
                            events
                                .iter()
                                .filter(|it| it.0 == Some(index as u32))
                                .map(|it| it.1.clone()),
                        );
                        let weight =
                            own.iter().find_map(mbm_chain::weight_in).unwrap_or(Weight::ZERO);
                        sent.push(Sent {
                            block,
                            pallet: act.as_ref().map_or("", Act::pallet).into(),
                            end,
                            weight,
                        });
                        (vec![act], Outcome::in_events(runtime, &own) == Outcome::Ok)
                    }
                };
                for act in acts {
                    if let Err(omission) =
                        act.and_then(|it| self.replay_one(&it, has_worked, &mut replayed))
                    {
                        *replayed.omitted.entry(omission).or_default() += 1;
                    }
                }
            }
        }
        sent.iter().for_each(|it| *replayed.by_pallet.entry(it.pallet.clone()).or_default() += 1);
        let paused = run.paused_blocks() as u64;
        let blocks = run.locked_blocks.values().copied().max().unwrap_or(0).max(paused);
        let holds = |it: &Sent| paused > 0 || run.locked_blocks.contains_key(&it.pallet);
        let pause = (blocks > 0).then(|| {
            pause::cost(&sent, replayed.compared_blocks, blocks, holds, run.description.block_limit)
        });
        Replayed { transactions: sent.len() as u64, pause, ..replayed }
    }
}
