//! The next blocks in which something may happen on one chain.
//!
//! The state names some. Others come at each multiple of a period, which metadata may or may not tell. A period
//! is tried once, and followed further only if something new happens there.

use mbm_chain::records::relay_number;
use mbm_chain::{Producer, RELAY_SLOT_MS};
use mbm_interface::clocks::{self, Measure};
use mbm_text::says;
use std::collections::BTreeMap;
use std::time::Duration;

/// Sessions and rounds commonly last so many minutes, and their pallets do not say.
const USUAL_MINUTES: [u64; 8] = [1, 10, 60, 4 * 60, 6 * 60, 12 * 60, 24 * 60, 7 * 24 * 60];
/// An era has six sessions, and keys take effect two sessions after they are set.
const REPEATS: u32 = 7;
/// How many blocks are visited for one field of the state.
const VISITS: u32 = 3;
/// A parachain with longer slots may well have a block for each of the relay chain.
pub const RELAY_PACE: Duration = Duration::from_millis(RELAY_SLOT_MS);
const MAX_PERIOD: u64 = 6_000_000;
/// The periods from which something recurs. Most others are delays, and start with a call.
const RECURRING: &str = "epoch era payout round rotation session spend term launch lease";

#[derive(Clone, PartialEq)]
pub struct Stop {
    pub block: u32,
    /// Such as `Staking.Era` or `a period of 1,800 blocks`.
    pub reason: String,
}

impl Stop {
    pub fn is_task(&self) -> bool {
        self.reason.ends_with(".Agenda")
    }
}

pub struct Agenda {
    /// Each period's reason and length, and how many more times it is followed.
    periods: BTreeMap<String, (u32, u32)>,
    /// How many blocks have been visited for each reason.
    visits: BTreeMap<String, u32>,
    /// What the state names, as of the last block in which something happened.
    named: Vec<Stop>,
    /// The tasks that were scheduled at the start. Each may do something else, so all are visited.
    tasks: Vec<Stop>,
}

impl Agenda {
    pub fn of(producer: &Producer, pace: Duration) -> Self {
        let (schema, description) = (producer.schema, producer.description);
        let lengths = |interval: Duration| {
            USUAL_MINUTES.map(|it| it * 60_000 / interval.as_millis().max(1) as u64)
        };
        let usual = [pace, description.block_interval, RELAY_PACE].into_iter().flat_map(lengths);
        let usual = usual.map(|it| (format!("a period of {}", mbm_text::count(it, "block")), it));
        let constants = schema
            .interfaces
            .iter()
            .flat_map(|pallet| pallet.constants.keys().map(move |name| (&pallet.name, name)));
        let constants = constants.filter(|(_, name)| {
            says(name, "duration interval length period")
                && (says(name, RECURRING) || *name == "Period")
        });
        let constants = constants.filter_map(|(pallet, name)| {
            Some((format!("{pallet}.{name}"), schema.constant(pallet, name)?.as_u64()?))
        });
        let periods =
            usual.into_iter().chain(constants).filter(|it| (2..MAX_PERIOD).contains(&it.1));
        let mut agenda = Self {
            periods: periods.map(|(reason, len)| (reason, (len as u32, 1))).collect(),
            visits: BTreeMap::new(),
            named: Vec::new(),
            tasks: Vec::new(),
        };
        agenda.read(producer, pace);
        agenda.tasks = agenda.named.iter().filter(|it| it.is_task()).cloned().collect();
        agenda
    }

    pub fn read(&mut self, producer: &Producer, pace: Duration) {
        let (schema, state, now) = (producer.schema, producer.state(), producer.block_number());
        let relay = relay_number(schema, state).filter(|it| it.abs_diff(now) > 100_000);
        let pace = pace.as_millis().div_ceil(RELAY_PACE.as_millis()).max(1) as u32;
        self.named.clear();
        for ((prefix, _, measure), figures) in
            clocks::columns(schema, state, relay.map_or(now, |it| it.min(now)))
        {
            let block = |figure: &u128| {
                let figure = u32::try_from(*figure).ok()?;
                // A figure is on the clock that it is nearest to.
                match relay.filter(|it| it.abs_diff(figure) < now.abs_diff(figure)) {
                    Some(relay) => now.checked_add(figure.checked_sub(relay)?.div_ceil(pace)),
                    None => Some(figure),
                }
            };
            let blocks = figures
                .iter()
                .filter(|_| measure == Measure::Moment)
                .filter_map(block)
                .filter(|it| *it > now + 1);
            let reason = schema.owner(&prefix).map(|it| it.path()).unwrap_or_default();
            let most = if reason.ends_with(".Agenda") { usize::MAX } else { VISITS as usize };
            self.named
                .extend(blocks.take(most).map(|block| Stop { block, reason: reason.clone() }));
        }
    }

    /// The stops after block `now`, the nearest first.
    pub fn ahead(&self, now: u32) -> Vec<Stop> {
        let periods = self.periods.iter().filter(|(_, it)| it.1 > 0);
        let multiples = periods.filter_map(|(reason, it)| {
            Some(Stop { block: (now + 1).checked_next_multiple_of(it.0)?, reason: reason.clone() })
        });
        let named = self.named.iter().filter(|it| it.block > now && self.is_wanted(it));
        let tasks = self.tasks.iter().filter(|it| it.block > now);
        let mut stops = Vec::from_iter(multiples.chain(named.chain(tasks).cloned()));
        stops.sort_by(|a, b| (a.block, &a.reason).cmp(&(b.block, &b.reason)));
        stops.dedup();
        stops
    }

    fn is_wanted(&self, stop: &Stop) -> bool {
        self.visits.get(&stop.reason).is_none_or(|it| *it < VISITS)
    }

    pub fn is_named(&self, stop: &Stop) -> bool {
        !self.periods.contains_key(&stop.reason)
    }

    /// Whether nothing of its kind has been seen.
    pub fn is_unseen(&self, stop: &Stop) -> bool {
        !self.visits.contains_key(&stop.reason)
            || self.tasks.iter().any(|it| it.block == stop.block)
    }

    /// `is_news` says whether an event of a new kind came there.
    pub fn visited(&mut self, stop: &Stop, is_news: bool) {
        let visits = self.visits.entry(stop.reason.clone()).or_default();
        *visits += 1;
        if let Some((_, left)) = self.periods.get_mut(&stop.reason) {
            *left = if is_news && *visits == 1 { REPEATS } else { left.saturating_sub(1) };
        }
    }
}
