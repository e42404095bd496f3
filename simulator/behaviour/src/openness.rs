//! Which pallets can stay open while a migration runs.
//!
//! The calls and messages that the surveys have made up are sent to half-migrated forks. On a fork as it is, that shows
//! whether what the lane leaves open keeps off the migration's data. On a fork whose cursor and holds are taken away
//! every call gets in, which shows the pallets that could have stayed open.

use crate::act::{Act, ROOT, STRANGER, Sender, USER};
use crate::calls::{STEERING, Survey, survey_of};
use crate::cast::{Cast, fund};
use crate::effect::Outcome;
use crate::side::Side;
use crate::twins::{Observations, Twins};
use mbm_chain::accesses::{AccessLog, Touch};
use mbm_chain::{Departure, Position, Produced, Producer, Queue, Way};
use mbm_migrations::policy::HELD;
use mbm_migrations::records::PALLET as LANE;
use mbm_primitives::storage::Actor;
use mbm_schema::Schema;
use serde::Serialize;
use std::collections::{BTreeMap, BTreeSet};

/// How many blocks the acts get on one fork.
const MOST_BLOCKS: usize = 4;
/// With these crates a user can run code or messages of their own, so no sample of calls shows what they reach.
const RUN_ANYTHING: [&str; 6] = [
    "pallet_contracts",
    "pallet_ethereum",
    "pallet_evm",
    "pallet_message_queue",
    "pallet_revive",
    "pallet_xcm",
];
/// The lane looks inside this crate's calls, and never holds them for their own sake.
const WRAPPERS: &str = "pallet_utility";

/// What one pallet's calls did in the middle of the migration.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Conduct {
    /// The calls that succeeded.
    pub made: BTreeSet<String>,
    /// For each pallet whose unconverted data they used, one such call and its key.
    #[serde(skip)]
    pub reaches: BTreeMap<String, (String, Vec<u8>)>,
}

/// The acts to send.
pub struct Callers {
    acts: Vec<Act>,
    cast: Cast,
}

fn crate_of<'s>(schema: &'s Schema, pallet: &str) -> Option<&'s str> {
    let calls = schema.interfaces.iter().find(|it| it.name == pallet)?.calls?;
    schema.ty(calls)?.path.segments.first().map(String::as_str)
}

/// Whether a list of what stays open makes any difference to `pallet`.
pub fn can_be_held(producer: &Producer, pallet: &str) -> bool {
    let mut calls = producer.schema.members(|it| it.calls).filter(|(it, _)| it.name == pallet);
    calls.any(|(_, call)| !mbm_interface::is_inherent(pallet, call))
        && ![LANE, &producer.description.engine_pallet].contains(&pallet)
        && crate_of(producer.schema, pallet) != Some(WRAPPERS)
}

/// Why it is not shown that `pallet` keeps off the migration's data, though none of its calls has used that.
pub fn doubt(schema: &Schema, pallet: &str, conduct: Option<&Conduct>) -> Option<&'static str> {
    match crate_of(schema, pallet).is_some_and(|it| RUN_ANYTHING.contains(&it)) {
        true => Some("its users can have it make any call"),
        false => conduct
            .is_none_or(|it| it.made.is_empty())
            .then_some("mbm could get none of its calls to succeed"),
    }
}

/// The lane's list: for each pallet, those that stay open while its data is being migrated.
pub fn listed(schema: &Schema) -> BTreeMap<String, BTreeSet<String>> {
    let pairs =
        schema.constant(LANE, "Open").and_then(|it| serde_json::from_value::<Vec<_>>(it).ok());
    pairs.into_iter().flatten().rev().collect()
}

impl Callers {
    /// Also makes up the calls that only the new runtime has.
    pub fn new(twins: &Twins, survey: &Survey, messages: Option<&Observations>, seed: u64) -> Self {
        let (upgraded, schema) = (&twins.new.producer, twins.new.schema());
        let known = survey
            .observed
            .rows
            .iter()
            .filter(|it| it.act.encode(schema).is_some_and(|it| !it.is_padded));
        let known = BTreeSet::from_iter(known.map(|it| &*it.call));
        let added = Twins::new(upgraded, upgraded)
            .ok()
            .map(|it| survey_of(&it, seed, |call| !known.contains(call)));
        let surveys = || [survey].into_iter().chain(&added);
        let rows = surveys().flat_map(|it| &it.observed.rows).filter(|it| match &*it.origin {
            ROOT => !STEERING.contains(&it.act.pallet()) && can_be_held(upgraded, it.act.pallet()),
            origin => origin != STRANGER && (origin == USER || it.before.outcome == Outcome::Ok),
        });
        let messages =
            messages.iter().flat_map(|it| &it.rows).filter(|it| it.after.outcome == Outcome::Ok);
        let mut later = Vec::from_iter(rows.chain(messages).map(|it| it.act.clone()));
        // A transfer of everything would leave its sender no fee for the others.
        later.sort_by_key(|it| (![USER, ROOT].contains(&&*it.origin), it.pallet() == "Balances"));
        let acts = surveys().flat_map(|it| it.groundwork.clone()).chain(later).collect();
        Self { acts, cast: twins.setting.cast.clone() }
    }

    /// How many of each pallet's calls a user can make.
    fn users_calls(&self, conduct: &BTreeMap<String, Conduct>) -> BTreeMap<String, u64> {
        let own =
            BTreeSet::from_iter(self.acts.iter().filter(|it| it.origin == USER).map(|it| &it.name));
        let count = |it: &Conduct| it.made.iter().filter(|it| own.contains(it)).count() as u64;
        conduct.iter().map(|(pallet, it)| (pallet.clone(), count(it))).collect()
    }

    /// Sends the acts to a fork of `start`, and shows each block to `follow` with the position before it. Adds
    /// to `conduct` what each pallet's calls did, where `is_migrating` tells the accesses that they must not make.
    pub fn visit(
        &self,
        start: &Producer,
        conduct: &mut BTreeMap<String, Conduct>,
        is_migrating: impl Fn(&Touch) -> bool,
        mut follow: impl FnMut(Position, &Produced, &AccessLog),
    ) {
        let (mut side, held) =
            (Side::new(start.fork_apart(), Some(Way::Sudo)), start.locked_pallets());
        let senders = self.acts.iter().filter_map(|it| it.account().map(Vec::from)).collect();
        let funds = self.cast.funds(&side.producer, &senders);
        fund(&mut side.producer, &funds);
        // Sudo takes any call past the lane, which says nothing of the list.
        let is_plain = |it: &&Act| {
            it.sender != Sender::Root || start.has_started() && !held.contains(it.pallet())
        };
        let mut waiting = Vec::new();
        for (act, call) in self
            .acts
            .iter()
            .filter(is_plain)
            .filter_map(|it| Some((it, it.encode(start.schema)?.bytes)))
        {
            match (side.transaction(act, &call), &act.sender) {
                (Some(transaction), _) => waiting.push((act, transaction)),
                (_, Sender::RelayChain) => side.producer.next.relay.downward_messages.push(call),
                (_, Sender::Parachain(id)) => {
                    side.producer.next.relay.horizontal_messages.push((*id, call))
                }
                _ => {}
            }
        }
        for number in 0..MOST_BLOCKS {
            let (before, mut accesses) = (side.producer.position(), AccessLog::default());
            waiting.iter().for_each(|it| side.producer.submit(Queue::Users, it.1.clone()));
            let Ok(produced) = side.producer.produce(Some(&mut accesses)) else { return };
            follow(before, &produced, &accesses);
            let (mut position, left) =
                (produced.outcome.results.len() as u32, &produced.pool_change.left);
            let reaches = accesses
                .touches()
                .filter(|it| matches!(it.actor, Actor::Transaction(_)) && is_migrating(it));
            let reaches = Vec::from_iter(reaches);
            for ((at, effect), (_, departure)) in
                side.receipts(&produced).into_iter().zip(left).rev()
            {
                let (act, _) = waiting.remove(at);
                position -= u32::from(*departure != Departure::Dropped);
                if *departure != Departure::Dropped && [USER, ROOT].contains(&&*act.origin) {
                    let own = conduct.entry(act.pallet().into()).or_default();
                    own.made.extend(effect.is_ok().then(|| act.name.clone()));
                    for it in reaches.iter().filter(|it| it.actor == Actor::Transaction(position)) {
                        let owner = start.schema.pallet_of(it.key).unwrap_or_default().into();
                        own.reaches
                            .entry(owner)
                            .or_insert_with(|| (act.name.clone(), it.key.into()));
                    }
                }
            }
            // A queue comes to a message in the block after the one that brings it.
            let has_ended = before != Position::Idle && produced.block.position == Position::Idle;
            if has_ended || number > 0 && (left.is_empty() || waiting.is_empty()) {
                return;
            }
            side.producer = side.producer.fork();
        }
    }

    /// The same on a fork that holds nobody. Its migration makes no further step.
    pub fn visit_unheld(
        &self,
        start: &Producer,
        conduct: &mut BTreeMap<String, Conduct>,
        is_migrating: impl Fn(&Touch) -> bool,
    ) {
        let mut fork = start.fork_apart();
        let holds =
            [&fork.engine.cursor[..], HELD.raw_key(), mbm_migrations::records::LOCKS.raw_key()];
        if fork.edit(holds.map(|key| (key.into(), None)).into()).is_ok() {
            self.visit(&fork, conduct, is_migrating, |_, _, _| {});
        }
    }
}

/// The list that a team could give the lane for this upgrade.
#[derive(Clone, Debug, Serialize)]
pub struct Openness {
    /// The pallets whose data the migrations change, apart from online maps.
    pub migrating: BTreeSet<String>,
    /// The pallets of which some call succeeded, and none used that data.
    pub could_stay_open: BTreeSet<String>,
    /// Those of them that this release holds.
    pub held_needlessly: BTreeSet<String>,
    /// The pallets of which a call used that data, each with that call.
    pub must_wait: BTreeMap<String, String>,
    /// The others, each with the reason.
    pub unproven: BTreeMap<String, &'static str>,
    /// How many made-up transactions of users each pallet had.
    #[serde(skip)]
    pub transactions: BTreeMap<String, u64>,
}

impl Openness {
    /// `conduct` is from forks that hold nobody, and `open` has the pallets that this release leaves open.
    pub fn new(
        callers: &Callers,
        chain: &Producer,
        migrating: BTreeSet<String>,
        conduct: &BTreeMap<String, Conduct>,
        open: &BTreeSet<String>,
    ) -> Self {
        let (mut could_stay_open, mut must_wait, mut unproven) =
            (BTreeSet::new(), BTreeMap::new(), BTreeMap::new());
        for pallet in chain
            .schema
            .interfaces
            .iter()
            .map(|it| it.name.clone())
            .filter(|it| can_be_held(chain, it))
        {
            let own = conduct.get(&pallet);
            match (own.and_then(|it| it.reaches.values().next()), doubt(chain.schema, &pallet, own))
            {
                (Some((call, _)), _) => _ = must_wait.insert(pallet, call.clone()),
                // Sudo never waits.
                _ if migrating.contains(&pallet)
                    || crate_of(chain.schema, &pallet) == Some("pallet_sudo") => {}
                (_, Some(reason)) => _ = unproven.insert(pallet, reason),
                _ => _ = could_stay_open.insert(pallet),
            }
        }
        let (held_needlessly, transactions) =
            (&could_stay_open - open, callers.users_calls(conduct));
        Self { migrating, could_stay_open, held_needlessly, must_wait, unproven, transactions }
    }
}
