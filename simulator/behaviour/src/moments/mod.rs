//! Takes both chains to the next moments at which something happens, and compares what does.
//!
//! Each chain has an `agenda` of its own, in its own blocks. Both go to the earliest stop of either, by time, so
//! neither passes over one of its own, and both make the same jumps.

mod agenda;
mod compare;
mod occurrences;

pub use compare::{Divergence, Shift};

use crate::cast::issuance;
use crate::effect::event_name;
use crate::jump::{JumpError, approach};
use crate::twins::Twins;
use agenda::{Agenda, Stop};
use mbm_chain::{Inconclusive, Producer};
use mbm_primitives::storage::Item;
use occurrences::Occurrence;
use serde::Serialize;
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// Scheduled tasks are counted apart, so that a full agenda does not keep the chains from the next era.
const MAX_STOPS: usize = 256;
const MAX_TASKS: usize = 2_000;
/// What a block has set up can halt one of the next.
const BLOCKS_AFTER: u32 = 2;
/// A jump that passes nothing. A chain that halts on it cannot be jumped at all.
const TRIAL_JUMP: u32 = 14;

/// A moment that both chains have reached, or that they have not.
#[derive(Clone, Debug, Serialize)]
pub struct Moment {
    pub reason: String,
    /// The time since the upgrade's end.
    pub seconds: u64,
    pub reached: bool,
    /// Its block on the old chain and on the new one.
    pub blocks: Option<[u32; 2]>,
    /// The kinds of event that hooks emitted there, on each.
    pub events: [BTreeSet<String>; 2],
}

#[derive(Clone, Debug, Default)]
pub struct Journey {
    pub moments: Vec<Moment>,
    pub divergences: Vec<Divergence>,
    /// Why it ended early, if that is not the upgrade's fault.
    pub cut_short: Option<String>,
}

/// One chain on its way.
struct Traveller<'r> {
    producer: Producer<'r>,
    start: u32,
    /// The time from one of its blocks to the next.
    pace: Duration,
    agenda: Agenda,
    occurrences: BTreeMap<String, Vec<Occurrence>>,
    /// The first block in which each call by a hook failed, by its error.
    failures: BTreeMap<String, u32>,
    /// The first block that was over its limits, and by how much.
    excess: Option<(u32, String)>,
    /// The fewest authors that it has had, and its latest.
    authors: Option<(usize, BTreeSet<String>)>,
}

fn authors(producer: &Producer) -> Option<BTreeSet<String>> {
    let lists = [
        ("Aura", "Authorities"),
        ("Babe", "Authorities"),
        ("ParachainStaking", "SelectedCandidates"),
    ];
    let list = lists.iter().find_map(|(pallet, item)| {
        producer.schema.stored(producer.state(), &Item::prefix_of(pallet, item))
    })?;
    Some(list.as_array()?.iter().map(Value::to_string).collect())
}

impl<'r> Traveller<'r> {
    fn new(producer: &Producer<'r>, pace: Duration) -> Self {
        Self {
            producer: producer.fork(),
            start: producer.block_number(),
            pace,
            agenda: Agenda::of(producer, pace),
            occurrences: BTreeMap::new(),
            failures: BTreeMap::new(),
            excess: None,
            authors: None,
        }
    }

    fn time_of(&self, block: u32) -> Duration {
        self.pace * (block - self.start)
    }

    fn block_at(&self, time: Duration) -> u32 {
        let blocks = time.as_millis() / self.pace.as_millis().max(1);
        self.start.saturating_add(blocks.try_into().unwrap_or(u32::MAX))
    }

    fn next_stop(&self) -> Option<(Duration, Stop)> {
        let stop = self.agenda.ahead(self.producer.block_number()).into_iter().next()?;
        Some((self.time_of(stop.block), stop))
    }

    /// Returns the kinds of event that the block's hooks emitted.
    fn build(&mut self) -> Result<BTreeSet<String>, JumpError> {
        let (before, now) = (
            issuance(&self.producer).unwrap_or(0),
            mbm_chain::records::block_number(self.producer.state()).unwrap_or(0),
        );
        let due =
            Vec::from_iter(self.agenda.ahead(now).into_iter().take_while(|it| it.block == now + 1));
        let produced = self.producer.produce(None)?;
        let (block, events) = (
            produced.block.built.number,
            self.producer.schema.events_by_extrinsic(&produced.outcome.events),
        );
        let events = Vec::from_iter(events.into_iter().filter(|it| it.0.is_none()).map(|it| it.1));
        let kinds = BTreeSet::from_iter(events.iter().map(event_name));
        let is_news = kinds.iter().any(|it| !self.occurrences.contains_key(it));
        due.iter().for_each(|stop| self.agenda.visited(stop, is_news));
        let mut transfers = BTreeMap::<_, u128>::new();
        for event in events.iter().filter(|it| it["name"] == "Transfer") {
            let sum = transfers.entry(event["to"].to_string()).or_default();
            *sum = sum.saturating_add(mbm_schema::whole_number(&event["amount"]).unwrap_or(0));
        }
        let occurrence = Occurrence {
            block,
            time: self.time_of(block),
            minted: issuance(&self.producer).unwrap_or(0).wrapping_sub(before) as i128,
            transfers,
            kinds: kinds.clone(),
            is_named: due.iter().any(|it| self.agenda.is_named(it)),
        };
        kinds.iter().for_each(|kind| {
            self.occurrences.entry(kind.clone()).or_default().push(occurrence.clone())
        });
        for failure in events.iter().filter_map(|it| produced.runtime.failure_in_event(it)) {
            self.failures.entry(failure.to_string()).or_insert(block);
        }
        self.excess = self
            .excess
            .take()
            .or(produced.block.excess(self.producer.description.block_limit).map(|it| (block, it)));
        let fewest = self.authors.as_ref().map_or(usize::MAX, |it| it.0);
        self.authors = authors(&self.producer).map(|now| (fewest.min(now.len()), now));
        Ok(kinds)
    }

    /// Goes to the block at `time`, and a few further. Returns that block, and the kinds of event on the way.
    fn go_to(&mut self, time: Duration) -> Result<(u32, BTreeSet<String>), JumpError> {
        let target = self.block_at(time);
        let (distance, mut kinds) =
            (target.saturating_sub(self.producer.block_number()), BTreeSet::new());
        for _ in 0..approach(&mut self.producer, distance, self.pace)? + BLOCKS_AFTER {
            kinds.extend(self.build()?);
        }
        if !kinds.is_empty() {
            self.agenda.read(&self.producer, self.pace);
        }
        Ok((target, kinds))
    }
}

fn can_jump(producer: &Producer) -> bool {
    let (mut jumping, mut walking) = (producer.fork(), producer.fork());
    let build =
        |producer: &mut Producer, blocks| (0..blocks).all(|_| producer.produce(None).is_ok());
    approach(&mut jumping, TRIAL_JUMP, producer.description.slot)
        .is_ok_and(|left| build(&mut jumping, left))
        || !build(&mut walking, TRIAL_JUMP)
}

fn is_mbms_limit(error: &JumpError) -> bool {
    !matches!(error, JumpError::Halt(halt) if !halt.cause.is::<Inconclusive>())
}

pub fn travel(twins: &Twins) -> Journey {
    let mut journey = Journey::default();
    let [mut old, mut new] = [&twins.old, &twins.new].map(|it| {
        Traveller::new(
            &it.producer,
            it.producer.description.pace_after(twins.old.producer.description),
        )
    });
    if !(can_jump(&old.producer) && can_jump(&new.producer)) {
        journey.cut_short = Some("this chain halts when blocks are skipped".into());
    }
    let mut tasks = 0;
    while tasks < MAX_TASKS
        && journey.moments.len() - tasks < MAX_STOPS
        && journey.cut_short.is_none()
        && journey.divergences.is_empty()
    {
        let Some((time, stop)) =
            [old.next_stop(), new.next_stop()].into_iter().flatten().min_by_key(|it| it.0)
        else {
            break;
        };
        match (old.go_to(time), new.go_to(time)) {
            (Ok(before), Ok(after)) => {
                tasks += usize::from(stop.is_task());
                journey.moments.push(Moment {
                    reason: stop.reason,
                    seconds: time.as_secs(),
                    reached: true,
                    blocks: Some([before.0, after.0]),
                    events: [before.1, after.1],
                });
            }
            (Err(error), _) => {
                journey.cut_short =
                    Some(format!("the old runtime cannot go on at {}: {error}", stop.reason))
            }
            (_, Err(error)) if is_mbms_limit(&error) => journey.cut_short = Some(error.to_string()),
            (_, Err(error)) => journey.divergences.push(compare::halt(&new, &stop, &error)),
        }
    }
    if journey.divergences.is_empty() {
        let has_more = old.next_stop().or(new.next_stop()).is_some();
        let limit = has_more.then(|| format!("mbm stops after {} moments", journey.moments.len()));
        journey.cut_short = journey.cut_short.or(limit);
        journey.divergences = compare::divergences(twins, &old, &new, journey.cut_short.is_none());
    }
    let mut seen = BTreeSet::new();
    for stop in old
        .agenda
        .ahead(old.producer.block_number())
        .into_iter()
        .filter(|it| old.agenda.is_unseen(it) && seen.insert(it.reason.clone()))
    {
        journey.moments.push(Moment {
            seconds: old.time_of(stop.block).as_secs(),
            reason: stop.reason,
            reached: false,
            blocks: None,
            events: Default::default(),
        });
    }
    journey
}
