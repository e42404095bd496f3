//! Searches the old chain for arguments and senders with which a call succeeds.

use super::dice::{Dice, Lesson, Table};
use super::{Call, Explorer, OWNERS};
use crate::act::{Act, ROOT, Sender, USER};
use crate::effect::Outcome;
use crate::judge::{Nature, is_outright};
use mbm_chain::Way;
use mbm_primitives::hashing::twox_64;
use mbm_text::says;
use std::collections::{BTreeMap, BTreeSet};

/// How many attempts share a block.
const ATTEMPTS: usize = 10;
const MOST_ATTEMPTS: usize = 40;
/// Each of root's attempts takes a block or two, unless Sudo makes it.
const ROOT_ATTEMPTS: usize = 4;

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
                if random.u8(..4) > 0 { owners.first().copied() } else { random.choice(owners) };
            let sender =
                owner.filter(|_| number % 5 != 4).unwrap_or(&users[random.usize(..users.len())]);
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
    pub(super) fn search(
        &mut self,
        call: Call<'r>,
        round: usize,
    ) -> (Vec<Act>, Option<(Act, Outcome)>) {
        let (name, mut lesson, mut failure) = (call.name(), Lesson::None, None);
        for (stage, is_root) in [false, false, true, true].into_iter().enumerate() {
            let is_privileged = self.privileged.contains(&name);
            let count = match (is_root, self.twins.old.way) {
                (false, _) if is_privileged => continue,
                (true, None) => break,
                (true, Some(way)) if way != Way::Sudo => ROOT_ATTEMPTS,
                (true, _) => ATTEMPTS,
                // Each owner that the pallet knows gets a turn.
                (false, _) => {
                    let owned = self
                        .lore
                        .of_pallet(call.pallet)
                        .iter()
                        .filter(|it| !it.accounts.is_empty());
                    owned.count().clamp(ATTEMPTS, MOST_ATTEMPTS)
                }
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

    /// Where `call` now fails, finds out whether the new runtime only asks more of its arguments. Those are made up,
    /// so it may be right to refuse them.
    pub(super) fn doubt(&mut self, call: Call<'r>) {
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
            let is_about_time = says(&error, "early expired late past soon")
                && self.twins.old.producer.block_number() != self.twins.new.producer.block_number();
            if is_about_bytes
                || is_about_time
                || self.twins.new.outcomes(&others).contains(&Outcome::Ok)
            {
                self.stricter.insert((name.clone(), error));
            }
        }
    }
}
