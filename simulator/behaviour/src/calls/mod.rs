//! Makes each call of the old runtime on both chains.
//!
//! Arguments are searched for on the old chain, with many attempts in one block. What succeeds there is done again
//! on each chain in a block of its own, and compared. The first round is on the state as it is, where the calls meet
//! what the upgrade has migrated. In later rounds both chains keep the calls that created something, so that a
//! proposal gets a vote and a deposit its refund.

mod dice;
mod growth;
mod lore;
mod search;
mod wrappers;

use crate::act::{Act, ROOT, STRANGER, Sender, USER};
use crate::effect::{Effect, Outcome};
use crate::judge::{Nature, is_filter};
use crate::twins::{Observations, Twins};
use lore::{Anchor, Lore};
use mbm_schema::Schema;
use scale_info::{Variant, form::PortableForm};
use std::collections::{BTreeMap, BTreeSet};
use wrappers::Wrappers;

/// How many successes of one call are compared in full.
const COMPARED: usize = 2;
const LATER_ROUNDS: usize = 2;
const MORE_SEARCHES: usize = 2;
/// An anchor's first accounts are its likeliest owners.
const OWNERS: usize = 3;
/// Their calls steer the chain itself, so none is built on.
pub(crate) const STEERING: [&str; 5] = ["System", "Sudo", "Configuration", "Scheduler", "Paras"];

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
    /// The calls that both chains kept, on which later ones build.
    pub(crate) groundwork: Vec<Act>,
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
    survey_of(twins, seed, |_| true)
}

/// Only the calls whose `Pallet.call` is `wanted`.
pub(crate) fn survey_of(twins: &Twins, seed: u64, wanted: impl Fn(&str) -> bool) -> Survey {
    let (schema, cast) = (twins.old.schema(), &twins.setting.cast);
    let engine = &twins.old.producer.description.engine_pallet;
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
    let mut calls = Vec::from_iter(schema.members(|it| it.calls).map(|(pallet, variant)| Call {
        pallet: &pallet.name,
        index: pallet.index,
        variant,
    }));
    calls.retain(|it| wanted(&it.name()));
    let steers = |pallet: &str| STEERING.contains(&pallet) || pallet == engine;
    let is_inherent = |it: &&Call| mbm_interface::is_inherent(it.pallet, it.variant);
    calls.iter().filter(|it| !is_inherent(it)).for_each(|call| explorer.first_round(*call));
    for round in 1..=LATER_ROUNDS {
        calls.chunk_by(|a, b| a.pallet == b.pallet).filter(|it| !steers(it[0].pallet)).for_each(
            |own| {
                own.iter()
                    .filter(|it| !is_inherent(it))
                    .for_each(|call| explorer.later_round(*call, round));
            },
        );
    }
    let mut observed = explorer.observed;
    for difference in &mut observed.differences {
        if let Nature::Fails(error) = &difference.nature
            && explorer.stricter.contains(&(difference.act.name.clone(), error.clone()))
        {
            difference.nature = Nature::Stricter(error.clone());
        }
    }
    judge_filtered_proxies(&mut observed);
    let tried = BTreeSet::from_iter(observed.rows.iter().map(|it| it.call.clone()));
    for call in calls.iter().filter(|it| !tried.contains(&it.name())) {
        let origin = if is_inherent(&call) { "inherent" } else { USER };
        let act =
            Act { name: call.name(), ..Act::new(origin, Sender::Root, serde_json::Value::Null) };
        observed.record(&act, &Effect::default(), &Effect::default());
    }
    observed.rows.sort_by(|a, b| a.call.cmp(&b.call));
    Survey { observed, groundwork: explorer.twins.history.iter().map(|it| it.0.clone()).collect() }
}

/// A proxy type that keeps most of its rights has had its filter tightened. One that does not is broken.
fn judge_filtered_proxies(observed: &mut Observations) {
    for difference in
        observed.differences.iter_mut().filter(|it| it.act.origin.starts_with("proxy"))
    {
        let own = observed.rows.iter().filter(|it| it.origin == difference.act.origin);
        let (kept, lost): (Vec<_>, Vec<_>) = own
            .filter(|it| it.before.outcome == Outcome::Ok)
            .partition(|it| !is_filter(it.after.outcome.name()));
        if matches!(&difference.nature, Nature::Fails(error) if is_filter(error))
            || difference.nature == Nature::ShutOut
        {
            let error = lost
                .first()
                .filter(|_| lost.len() >= kept.len())
                .map(|it| it.after.outcome.name().into());
            difference.nature = error.map_or(Nature::ShutOut, Nature::Fails);
        }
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

    /// Compares successes in full until `most` have gone alike on both chains, and the others by their outcomes.
    /// Returns one that succeeds by itself, and the chains after it if it went alike.
    fn compare(&mut self, successes: &[Act], most: usize) -> Option<(Act, Option<Twins<'r>>)> {
        /// How many more are tried in the place of those that differ, or that need the others in their block.
        const SPARE: usize = 4;
        let (mut compared, mut alone) = (0, Vec::<(Act, Option<Twins>)>::new());
        for act in successes.iter().take(most + SPARE) {
            if alone.iter().filter(|it| it.1.is_some()).count() == most {
                break;
            }
            let (effect, next) = self.twins.compare(act, &mut self.observed);
            alone.extend(effect.is_ok().then(|| (act.clone(), next)));
            compared += 1;
        }
        if successes.len() > compared {
            self.twins.compare_outcomes(&successes[compared..], None, &mut self.observed);
        }
        alone.into_iter().min_by_key(|it| it.1.is_none())
    }

    /// One difference, such as a bound that a few users meet, must not hide what the call does for the others.
    fn compare_until_alike(
        &mut self,
        call: Call<'r>,
        successes: &[Act],
        most: usize,
    ) -> Option<(Act, Option<Twins<'r>>)> {
        let mut best = self.compare(successes, most)?;
        for round in (LATER_ROUNDS + 1..).take(MORE_SEARCHES) {
            if best.1.is_none() {
                let more = self.search(call, round).0;
                best = self.compare(&more, 1).filter(|it| it.1.is_some()).unwrap_or(best);
            }
        }
        Some(best)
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
        match (self.compare_until_alike(call, &successes, COMPARED), failure) {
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
}
