//! Makes each call of the old runtime on both chains.
//!
//! Arguments are searched for on the old chain, with many attempts in one block. What succeeds there is done again
//! on each chain in a block of its own, and compared. The first round is on the state as it is, where the calls meet
//! what the upgrade has migrated. In later rounds both chains keep the calls that created something, so that a
//! proposal gets a vote and a deposit its refund.

mod dice;
mod lore;
mod wrappers;

use crate::act::{Act, ROOT, STRANGER, Sender, USER};
use crate::effect::{Effect, Outcome};
use crate::judge::{Nature, is_filter, is_outright};
use crate::twins::{Observations, Twins};
use dice::{Dice, Lesson, Table};
use lore::{Anchor, Lore};
use mbm_chain::{Producer, Queue, Way};
use mbm_primitives::hashing::twox_64;
use mbm_schema::Schema;
use mbm_text::says;
use scale_info::{Variant, form::PortableForm};
use std::collections::{BTreeMap, BTreeSet};
use wrappers::Wrappers;

/// How many attempts share a block.
const ATTEMPTS: usize = 10;
/// Each of root's attempts takes a block or two, unless Sudo makes it.
const ROOT_ATTEMPTS: usize = 4;
/// How many successes of one call are compared in full.
const COMPARED: usize = 2;
const LATER_ROUNDS: usize = 2;
/// An anchor's first accounts are its likeliest owners.
const OWNERS: usize = 3;
/// Their calls steer the chain itself, so none is built on.
const STEERING: [&str; 5] = ["System", "Sudo", "Configuration", "Scheduler", "Paras"];

#[derive(Clone, Copy)]
struct Call<'a> {
    pallet: &'a str,
    index: u8,
    variant: &'a Variant<PortableForm>,
}

impl Call<'_> {
    fn name(self) -> String {
        format!("{}.{}", self.pallet, self.variant.name)
    }
}

/// What the calls came to.
#[derive(Clone)]
pub struct Survey {
    pub observed: Observations,
    /// The transactions that succeeded on the state as it was, one for each call.
    everyday: Vec<Act>,
    cast: crate::cast::Cast,
}

impl Survey {
    /// Has those transactions arrive for the next block of another chain.
    pub fn send_again(&self, producer: &mut Producer) {
        let senders =
            BTreeSet::from_iter(self.everyday.iter().filter_map(|it| it.account().map(Vec::from)));
        crate::cast::fund(producer, &self.cast.funds(producer, &senders));
        for act in &self.everyday {
            if let Some((carried, sender)) = act.encode(producer.schema).zip(act.account()) {
                producer.submit(
                    Queue::Users,
                    mbm_chain::Intent { sender, call: &carried.bytes }.pooled(),
                );
            }
        }
    }
}

struct Explorer<'r> {
    twins: Twins<'r>,
    schema: &'r Schema,
    seed: u64,
    lore: Lore,
    /// The anchors of the calls that both chains have kept.
    recent: Vec<Anchor>,
    wrappers: Wrappers,
    siblings: Option<Vec<u32>>,
    observed: Observations,
    /// A success of each call that has had one.
    successes: BTreeMap<String, Act>,
    /// The calls that have failed for their origin, whoever signed them.
    privileged: BTreeSet<String>,
    /// The calls and errors that the new runtime gives only for some arguments.
    stricter: BTreeSet<(String, String)>,
}

pub fn survey(twins: &Twins, seed: u64) -> Survey {
    let (schema, cast) = (twins.old.schema(), &twins.setting.cast);
    let lore = Lore::of(schema, twins.old.state(), &mut fastrand::Rng::with_seed(seed));
    let wrappers = Wrappers::of(schema, twins.old.state(), cast);
    let owners = lore
        .anchors
        .values()
        .flatten()
        .flat_map(|it| it.accounts.iter().take(OWNERS))
        .filter(|it| cast.can_send(it));
    let actors =
        owners.chain(wrappers.accounts()).cloned().chain(cast.users()).chain([cast.stranger()]);
    let (twins, siblings) = crate::messages::with_channels(&twins.with_actors(actors.collect()));
    let mut explorer = Explorer {
        twins,
        schema,
        seed,
        lore,
        recent: Vec::new(),
        wrappers,
        siblings,
        observed: Observations::default(),
        successes: BTreeMap::new(),
        privileged: BTreeSet::new(),
        stricter: BTreeSet::new(),
    };
    explorer.prepare();
    let calls = Vec::from_iter(schema.members(|it| it.calls).map(|(pallet, variant)| Call {
        pallet: &pallet.name,
        index: pallet.index,
        variant,
    }));
    let is_inherent = |it: &&Call| mbm_interface::is_inherent(it.pallet, it.variant);
    calls.iter().filter(|it| !is_inherent(it)).for_each(|call| explorer.first_round(*call));
    let everyday = explorer
        .successes
        .values()
        .filter(|it| it.account().is_some() && !STEERING.contains(&it.pallet()))
        .cloned()
        .collect();
    for round in 1..=LATER_ROUNDS {
        calls
            .chunk_by(|a, b| a.pallet == b.pallet)
            .filter(|it| !STEERING.contains(&it[0].pallet))
            .for_each(|own| {
                own.iter()
                    .filter(|it| !is_inherent(it))
                    .for_each(|call| explorer.later_round(*call, round));
            });
    }
    let mut observed = explorer.observed;
    for difference in &mut observed.differences {
        if let Nature::Fails(error) = &difference.nature
            && explorer.stricter.contains(&(difference.act.name.clone(), error.clone()))
        {
            difference.nature = Nature::Stricter(error.clone());
        }
    }
    soften_narrowed_proxies(&mut observed);
    let tried = BTreeSet::from_iter(observed.rows.iter().map(|it| it.call.clone()));
    for call in calls.iter().filter(|it| !tried.contains(&it.name())) {
        let origin = if is_inherent(&call) { "inherent" } else { USER };
        let act =
            Act { name: call.name(), ..Act::new(origin, Sender::Root, serde_json::Value::Null) };
        observed.record(&act, &Effect::default(), &Effect::default());
    }
    observed.rows.sort_by(|a, b| a.call.cmp(&b.call));
    Survey { observed, everyday, cast: cast.clone() }
}

/// A proxy type that keeps most of its rights has had its filter tightened, and is not broken.
fn soften_narrowed_proxies(observed: &mut Observations) {
    for difference in
        observed.differences.iter_mut().filter(|it| it.act.origin.starts_with("proxy"))
    {
        let worked = observed
            .rows
            .iter()
            .filter(|it| it.origin == difference.act.origin && it.before.outcome == "ok");
        let (kept, lost): (Vec<_>, Vec<_>) = worked.partition(|it| it.after.outcome == "ok");
        if matches!(&difference.nature, Nature::Fails(error) if is_filter(error))
            && kept.len() > lost.len()
        {
            difference.nature = Nature::ShutOut;
        }
    }
}

fn lesson_of(outcomes: &[Outcome]) -> Lesson {
    let votes = |words| outcomes.iter().filter(|it| says(it.name(), words)).count();
    match (
        votes("below existential few low min minimum small short"),
        votes("big exceed exceeded funds high large long many overflow"),
    ) {
        (larger, smaller) if larger > smaller => Lesson::Larger,
        (_, 1..) => Lesson::Smaller,
        _ => Lesson::None,
    }
}

impl<'r> Explorer<'r> {
    fn prepare(&mut self) {
        for act in &self.wrappers.preparations {
            if let (_, Some(next)) = self.twins.compare(act, &mut self.observed) {
                self.twins = next.when_open().unwrap_or(next);
            }
        }
        let gaps = [
            (self.twins.old.way.is_none(), "root, as mbm finds no way to make its calls"),
            (
                self.twins.old.way.is_some() && self.twins.new.way.is_none(),
                "root, as its calls no longer reach the chain",
            ),
            (
                !self.twins.setting.cast.has_any_sender(),
                "the state's own accounts, for which mbm cannot sign on this chain",
            ),
        ];
        self.observed.gaps.extend(gaps.into_iter().filter(|it| it.0).map(|it| it.1.into()));
    }

    /// `count` attempts at `call` by users, and the same ones for the same seed.
    fn attempts(&self, call: Call<'r>, salt: usize, count: usize, lesson: Lesson) -> Vec<Act> {
        let seed = twox_64(format!("{} {} {salt}", self.seed, call.name()).as_bytes());
        let (random, cast) =
            (&mut fastrand::Rng::with_seed(u64::from_le_bytes(seed)), &self.twins.setting.cast);
        let (users, anchors) = (cast.users(), self.lore.of_pallet(call.pallet));
        let table = Table {
            schema: self.schema,
            pallet: call.pallet,
            anchors,
            others: &self.recent,
            users: &users,
            unit: cast.unit,
            now: self.twins.old.producer.block_number().max(self.twins.new.producer.block_number()),
            siblings: self.siblings.as_deref(),
        };
        // Each anchor has a turn before any has a second, and those with an owner come first.
        let mut order = Vec::from_iter(if anchors.is_empty() { &self.recent } else { anchors });
        random.shuffle(&mut order);
        order.sort_by_key(|it| it.accounts.is_empty());
        let funded = self.twins.funded.as_ref().map(|it| &it.1);
        let attempt = |number: usize| {
            let anchor = order.get(number % order.len().max(1)).copied();
            let owners = anchor
                .iter()
                .flat_map(|it| it.accounts.iter().take(OWNERS))
                .filter(|it| cast.can_send(it) && funded.is_some_and(|all| all.contains(*it)));
            let owners = Vec::from_iter(owners);
            let owner =
                if random.u8(..3) > 0 { owners.first().copied() } else { random.choice(owners) };
            let sender =
                owner.filter(|_| number % 4 != 3).unwrap_or(&users[random.usize(..users.len())]);
            let dice = Dice {
                table: &table,
                random,
                anchor,
                sender,
                lesson,
                out: vec![call.index, call.variant.index],
            };
            let value = self
                .schema
                .decode(self.schema.call_type()?, &dice.arguments(&call.variant.fields)?)
                .ok()?;
            Some(Act::new(USER, Sender::Account(sender.clone()), value))
        };
        let mut seen = BTreeSet::new();
        (0..count)
            .filter_map(attempt)
            .filter(|it| seen.insert(format!("{:?}", (&it.sender, &it.deed))))
            .collect()
    }

    /// The attempts that succeed on the old chain, and one that does not.
    fn search(&mut self, call: Call<'r>, round: usize) -> (Vec<Act>, Option<(Act, Outcome)>) {
        let (name, mut lesson, mut failure) = (call.name(), Lesson::None, None);
        for (stage, is_root) in [false, false, true, true].into_iter().enumerate() {
            let is_privileged = self.privileged.contains(&name);
            let count = match (is_root, self.twins.old.way) {
                (false, _) if is_privileged => continue,
                (true, None) => break,
                (true, Some(way)) if way != Way::Sudo => ROOT_ATTEMPTS,
                _ => ATTEMPTS,
            };
            let mut acts = self.attempts(call, 4 * round + stage, count, lesson);
            if is_root {
                acts.iter_mut().for_each(|it| *it = it.by(ROOT, Sender::Root));
                acts.dedup_by_key(|it| format!("{:?}", it.deed));
            }
            let outcomes = self.twins.old.outcomes(&acts);
            let is_closed = outcomes.iter().all(|it| says(it.name(), "origin filtered"));
            lesson = lesson_of(&outcomes);
            let (successes, failures): (Vec<_>, Vec<_>) =
                acts.into_iter().zip(outcomes).partition(|it| it.1 == Outcome::Ok);
            if !successes.is_empty() {
                return (successes.into_iter().map(|it| it.0).collect(), failure);
            }
            failure =
                failures.into_iter().next().filter(|_| !is_closed || failure.is_none()).or(failure);
            match (is_closed, is_root) {
                (true, true) => break,
                (true, false) => _ = self.privileged.insert(name.clone()),
                // The errors are not about the origin, so root would fare no better.
                (false, false)
                    if stage == 1
                        && !failure.as_ref().is_some_and(|it| {
                            says(it.1.name(), "admin origin permission sudo")
                        }) =>
                {
                    break;
                }
                _ => {}
            }
        }
        (Vec::new(), failure)
    }

    /// Compares the first successes in full, and the others by their outcomes. Returns one that succeeds by
    /// itself, and the chains after it.
    fn compare(&mut self, successes: &[Act], most: usize) -> Option<(Act, Option<Twins<'r>>)> {
        let mut alone = successes.iter().take(most + 1).filter_map(|act| {
            let (effect, next) = self.twins.compare(act, &mut self.observed);
            effect.is_ok().then(|| (act.clone(), next))
        });
        let first = alone.next();
        alone.take(most - 1).for_each(drop);
        if successes.len() > most {
            self.twins.compare_outcomes(&successes[most..], None, &mut self.observed);
        }
        first
    }

    /// Where `call` now fails, finds out whether the new runtime only asks more of its arguments. Those are made up,
    /// so it may be right to refuse them.
    fn doubt(&mut self, call: Call<'r>) {
        const SALT: usize = 100;
        let name = call.name();
        let failures = self
            .observed
            .differences
            .iter()
            .filter(|it| it.act.name == name && [USER, ROOT].contains(&it.act.origin.as_str()));
        let failures = BTreeMap::from_iter(failures.filter_map(|it| match &it.nature {
            Nature::Fails(error) if !is_outright(error) && !call.variant.fields.is_empty() => {
                Some((error.clone(), it.act.clone()))
            }
            _ => None,
        }));
        for (error, act) in failures {
            let others = [Lesson::None, Lesson::Larger]
                .into_iter()
                .flat_map(|it| self.attempts(call, SALT, ATTEMPTS, it));
            let others = Vec::from_iter(others.map(|it| it.by(&act.origin, act.sender.clone())));
            let is_about_bytes = says(&error, "code proof signature key keys")
                && says(&error, "bad invalid malformed wrong");
            // A block number in its arguments was taken from the old chain.
            let is_about_time = says(&error, "timepoint early expired late past soon")
                && self.twins.old.producer.block_number() != self.twins.new.producer.block_number();
            if is_about_bytes
                || is_about_time
                || self.twins.new.outcomes(&others).contains(&Outcome::Ok)
            {
                self.stricter.insert((name.clone(), error));
            }
        }
    }

    /// Makes the same call as each other origin.
    fn vary(&mut self, act: &Act, has_succeeded: bool) {
        let by_stranger = act.by(STRANGER, Sender::Account(self.twins.setting.cast.stranger()));
        let mut acts = vec![by_stranger];
        // A wrapper around a call that only root can make shows nothing more than the stranger does.
        acts.extend(
            self.wrappers.around(act).into_iter().filter(|_| !self.privileged.contains(&act.name)),
        );
        acts.retain(|it| it.encode(self.schema).is_some());
        self.twins.compare_outcomes(&acts, None, &mut self.observed);
        if has_succeeded && act.sender != Sender::Root && self.twins.old.way.is_some() {
            self.twins.compare_outcomes(&[act.by(ROOT, Sender::Root)], None, &mut self.observed);
        }
    }

    fn first_round(&mut self, call: Call<'r>) {
        let (successes, failure) = self.search(call, 0);
        match (self.compare(&successes, COMPARED), failure) {
            (Some((act, _)), _) => {
                self.vary(&act, true);
                self.successes.insert(call.name(), act);
            }
            (None, Some((act, outcome))) => {
                self.twins.compare_outcomes(
                    std::slice::from_ref(&act),
                    Some(vec![outcome]),
                    &mut self.observed,
                );
                self.vary(&act, false);
            }
            (None, None) => {}
        }
        self.doubt(call);
    }

    /// Tries a call again if it has not succeeded, or has not been built on.
    fn later_round(&mut self, call: Call<'r>, round: usize) {
        let (name, known) = (call.name(), self.successes.get(&call.name()).cloned());
        let (act, next) = match known {
            Some(_) if round > 1 => return,
            Some(act) => {
                let (before, after) = self.twins.old.perform(&act);
                if !(before.is_ok()
                    && after.is_some_and(|it| self.has_created(call.pallet, it.state())))
                {
                    return;
                }
                let next = self.twins.compare(&act, &mut self.observed).1;
                (act, next)
            }
            None => {
                let successes = self.search(call, round).0;
                let Some((act, next)) = self.compare(&successes, 1) else { return };
                self.vary(&act, true);
                self.doubt(call);
                self.successes.insert(name, act.clone());
                (act, next)
            }
        };
        let next = next.filter(|it| {
            self.has_created(call.pallet, it.old.state()) && self.has_same_keys(call.pallet, it)
        });
        if let Some((next, open)) = next.and_then(|it| it.when_open().map(|open| (it, open))) {
            self.learn(&act, &next);
            self.twins = open;
        }
    }

    /// Whether the pallet has more in `after`, and has lost nothing.
    fn has_created(&self, pallet: &str, after: &mbm_state::State) -> bool {
        let own = self
            .twins
            .old
            .state()
            .differences(after)
            .filter(|it| self.schema.pallet_of(it.key) == Some(pallet));
        let growth =
            Vec::from_iter(own.map(|it| it.other.map(<[u8]>::len).cmp(&it.own.map(<[u8]>::len))));
        growth.iter().any(|it| it.is_gt()) && !growth.iter().any(|it| it.is_lt())
    }

    /// An id that comes from a block's number or hash would be known to one chain only.
    fn has_same_keys(&self, pallet: &str, next: &Twins) -> bool {
        let created =
            self.twins.old.state().differences(next.old.state()).filter(|it| it.own.is_none());
        let mut kept = created.filter(|it| {
            self.schema.pallet_of(it.key) == Some(pallet)
                && next.new.schema().owner(it.key).is_some()
        });
        kept.all(|it| next.new.state().get(it.key).is_some())
    }

    /// Takes the values of a call, and of the entries that it has written, for later calls.
    fn learn(&mut self, act: &Act, next: &Twins<'r>) {
        let (schema, mut anchor) = (
            self.schema,
            Anchor { accounts: Vec::from_iter(act.account().map(Vec::from)), ..Anchor::default() },
        );
        let written = self
            .twins
            .old
            .state()
            .differences(next.old.state())
            .filter(|it| schema.pallet_of(it.key) == Some(act.pallet()));
        let entries =
            Vec::from_iter(written.filter_map(|it| Anchor::of_entry(schema, it.key, it.other?)));
        if let Some((carried, ty)) = act.encode(schema).zip(schema.call_type()) {
            anchor.add(schema, &schema.spots(ty, &carried.bytes).unwrap_or_default(), false);
        }
        anchor
            .samples
            .extend(entries.iter().flat_map(|it| &it.samples).filter(|it| it.is_key).cloned());
        self.lore
            .anchors
            .entry(act.pallet().into())
            .or_default()
            .extend(entries.into_iter().chain([anchor.clone()]));
        self.recent.push(anchor);
    }
}
