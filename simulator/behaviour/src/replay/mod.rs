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
use crate::side::Side;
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
}

fn free_of(side: &Side, account: &[u8]) -> Option<u128> {
    whole_number(&record_of(&side.producer, account)?["data"]["free"])
}

impl Twins<'_> {
    /// The same chains, where the sender of `act` has on the new one what higher fees have taken, or would take now.
    fn with_fees_refunded(
        &self,
        act: &Act,
        before: &Effect,
        fee_after: Option<u128>,
    ) -> Option<Self> {
        /// A transaction that could not pay tells nothing of its fee.
        const UNKNOWN_FACTOR: u128 = 1_000;
        let (account, fee) = (act.account()?, before.fee?);
        let dearer_by = fee_after.unwrap_or(fee.saturating_mul(UNKNOWN_FACTOR)).saturating_sub(fee);
        let wanted = free_of(&self.old, account)?.saturating_add(dearer_by);
        (wanted > free_of(&self.new, account)?).then(|| {
            let mut producer = self.new.producer.fork();
            fund(&mut producer, &[(account.into(), wanted)]);
            Self { new: Side::new(producer, None), ..self.clone() }
        })
    }

    /// `has_worked` is what the real chain said of it, if that is known.
    fn replay_one(
        &mut self,
        act: &Act,
        has_worked: bool,
        replayed: &mut Replayed,
    ) -> Result<(), Omission> {
        act.encode(self.new.schema()).ok_or_else(|| Omission::Gone(act.name.clone()))?;
        let mut observed = Observations::default();
        let (mut before, mut next) = self.compare(act, &mut observed);
        // A block that starts a session may have no room, and the two chains need not start theirs together.
        if observed.rows.iter().any(|it| {
            [&it.before, &it.after].iter().any(|it| it.outcome.name() == crate::side::NO_ROOM)
        }) && let Some(open) = self.when_open()
        {
            (*self, observed) = (open, Observations::default());
            (before, next) = self.compare(act, &mut observed);
        }
        let mut after = observed.rows.pop().map(|it| it.after);
        if before.is_ok()
            && let Some(failed) = after.as_ref().filter(|it| it.outcome != Outcome::Ok)
            && let Some(refunded) = self.with_fees_refunded(act, &before, failed.fee)
        {
            let mut again = Observations::default();
            let (_, later) = refunded.compare(act, &mut again);
            if let Some(row) = again.rows.pop().filter(|it| it.after.outcome == Outcome::Ok) {
                (observed, next, after) = (again, later, Some(row.after));
            }
        }
        let differs = observed
            .differences
            .iter()
            .any(|it| !matches!(it.nature, Nature::Fee(..) | Nature::RelayClock));
        replayed.differing += u64::from(differs);
        replayed.other_fees += u64::from(!differs && after.is_some_and(|it| it.fee != before.fee));
        replayed.differences.extend(observed.differences);
        next.into_iter().for_each(|next| *self = Self { history: Vec::new(), ..next });
        if has_worked && !before.is_ok() && !differs {
            Err(Omission::OutOfContext(act.name.clone()))
        } else {
            Ok(())
        }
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
