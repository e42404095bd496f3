//! One of the two chains, and how an act is done on a fork of it.

use crate::act::{self, Act, Deed, Sender};
use crate::effect::{self, Effect, Measure, Outcome, money_moved};
use codec::{Compact, Encode};
use mbm_chain::accesses::AccessLog;
use mbm_chain::{Departure, Halt, Intent, Produced, Producer, Queue, Way};
use mbm_primitives::storage::{Actor, Item};
use mbm_schema::{Schema, Signing};
use mbm_state::{State, wasm::forged_signature};
use serde_json::Value;
use std::sync::OnceLock;

pub const HALTS: &str = "it halts the chain";
const BARE_VERSION_4: u8 = 4;
pub const NO_ROOM: &str = "no block takes it";
const NOT_RUN: &str = "it was never run";
/// A queue may come to a message only in the block after the one that brings it.
const BLOCKS_FOR_A_MESSAGE: usize = 2;
/// The events with which queues and the Scheduler tell that they have come to something.
const CONCLUSIONS: [&str; 4] = ["Processed", "ExecutedDownward", "Success", "Dispatched"];

/// The pallets that keep accounts, fees and queues. What an act does to them is measured in other ways.
const UPKEEP: [&str; 7] = [
    "System",
    "Balances",
    "TransactionPayment",
    "ParachainSystem",
    "MessageQueue",
    "XcmpQueue",
    "Dmp",
];

#[derive(Clone)]
pub struct Side<'r> {
    pub producer: Producer<'r>,
    /// How root's calls reach it, if they do.
    pub way: Option<Way>,
    /// The state after one empty block, and after two.
    idle: [OnceLock<Option<State>>; BLOCKS_FOR_A_MESSAGE],
}

fn halted(halt: &Halt) -> Effect {
    match halt.cause.is::<mbm_chain::Inconclusive>() {
        true => Effect::default(),
        false => Effect::failed(HALTS),
    }
}

impl<'r> Side<'r> {
    pub fn new(producer: Producer<'r>, way: Option<Way>) -> Self {
        Self { producer, way, idle: Default::default() }
    }

    /// Whether a call that needs root succeeds by `way`.
    pub fn obeys(&self, way: Way) -> bool {
        let canary = Act::new(act::ROOT, Sender::Root, act::privileged());
        Self::new(self.producer.fork(), Some(way)).perform(&canary).0.is_ok()
    }

    /// Whether its next block has room for a user. One that starts a session may not, and a call may have paused it.
    pub fn is_open(&self, user: &[u8]) -> bool {
        let canary = Act::new(act::USER, Sender::Account(user.into()), act::remark());
        self.outcomes(&[canary]) != [Outcome::Failed(NO_ROOM.into())]
    }

    pub fn schema(&self) -> &'r Schema {
        self.producer.schema
    }

    pub fn state(&self) -> &State {
        self.producer.state()
    }

    /// The same chain after an empty block.
    pub fn later(&self) -> Option<Self> {
        let mut producer = self.producer.fork();
        producer.produce(None).ok()?;
        Some(Self::new(producer, self.way))
    }

    fn idle(&self, blocks: usize) -> &State {
        let after =
            || Some((1..blocks).try_fold(self.later()?, |it, _| it.later())?.state().clone());
        self.idle[blocks - 1].get_or_init(after).as_ref().unwrap_or(self.state())
    }

    /// What the pool is to hold for `act`, if it is done by a transaction.
    pub fn transaction(&self, act: &Act, call: &[u8]) -> Option<Vec<u8>> {
        match (&act.sender, self.way) {
            (Sender::Account(sender), _) if let Some(record) = &act.record => {
                self.signed(sender, &record.extensions, call)
            }
            (Sender::Nobody, _) => Some([&[BARE_VERSION_4], call].concat().encode()),
            (Sender::Account(sender), _) => Some(Intent { sender, call }.pooled()),
            (Sender::Root, Some(Way::Sudo)) => {
                let (sudo, sender) = (
                    self.schema().call_indices("Sudo", "sudo")?,
                    self.state().get(&Item::prefix_of("Sudo", "Key"))?,
                );
                Some(Intent { sender, call: &[&sudo, call].concat() }.pooled())
            }
            _ => None,
        }
    }

    /// With the sender's next nonce, and each of the `chosen` extensions that this release has too.
    fn signed(&self, sender: &[u8], chosen: &[(String, Value)], call: &[u8]) -> Option<Vec<u8>> {
        let (schema, form) = (self.schema(), Signing::of(self.schema())?);
        let nonce = crate::cast::record_of(&self.producer, sender)
            .and_then(|it| it["nonce"].as_u64())
            .unwrap_or(0);
        let extensions = form.extensions_by(|name| {
            let ty =
                schema.extrinsic.as_ref()?.extensions().iter().find(|it| it.name == name)?.explicit;
            match chosen.iter().find(|it| it.0 == name) {
                _ if name == "CheckNonce" => Some(Compact(nonce).encode()),
                own => Some(schema.carry(ty, &own?.1)?.bytes),
            }
        });
        Some(form.transaction(
            sender,
            &forged_signature(sender, form.signature_len),
            &extensions,
            call,
        ))
    }

    /// The downward message with which root makes `call`.
    pub fn relayed(&self, call: &[u8]) -> Option<Vec<u8>> {
        let schema = self.schema();
        mbm_chain::records::relay_number(schema, self.state())?;
        schema.encode_xcm(&schema.xcm_versions().last()?.as_root(call, schema.transact_weight()))
    }

    /// The effect of each transaction that has left the pool, by its position among those that arrived.
    pub fn receipts(
        &self,
        Produced { outcome, pool_change, runtime, .. }: &Produced,
    ) -> Vec<(usize, Effect)> {
        let included = pool_change.left.iter().filter(|it| it.1 != Departure::Dropped).count();
        let mut receipts = outcome.receipts(self.schema());
        let mut receipts = receipts.split_off(receipts.len().saturating_sub(included)).into_iter();
        let effect = |(ticket, departure): &(mbm_chain::Ticket, Departure)| {
            let receipt = (*departure != Departure::Dropped).then(|| receipts.next()).flatten();
            let (weight, events) = receipt.map(|it| (it.weight, it.events)).unwrap_or_default();
            let outcome = match pool_change.refused.iter().find(|it| it.0 == Some(*ticket)) {
                Some((_, refusal)) => Outcome::Failed(refusal.name(self.schema())),
                None => Outcome::in_events(*runtime, &events),
            };
            let position = pool_change.arrived.iter().position(|it| it.0 == *ticket)?;
            Some((
                position,
                Effect {
                    outcome,
                    fee: effect::fee_in(&events),
                    weight,
                    events,
                    ..Effect::default()
                },
            ))
        };
        pool_change.left.iter().filter_map(effect).collect()
    }

    /// Does `act` in a block of its own. Also returns the chain after that.
    pub fn perform(&self, act: &Act) -> (Effect, Option<Self>) {
        let Some(carried) = act.encode(self.schema()) else { return (Effect::default(), None) };
        let mut producer = self.producer.fork();
        let result = match self.transaction(act, &carried.bytes) {
            Some(transaction) => self.transact(&mut producer, transaction),
            None => self.deliver(&mut producer, act, carried.bytes),
        };
        let (mut effect, blocks) = match result {
            Ok(Some(done)) => done,
            Ok(None) => return (Effect::default(), None),
            Err(halt) => return (halted(&halt), None),
        };
        effect.is_padded = carried.is_padded;
        if act.record.is_some() && matches!(act.deed, Deed::Call(_)) {
            effect.judge_by_extrinsic(self.producer.runtime);
        }
        effect.money = money_moved(self.schema(), self.idle(blocks), producer.state());
        // Hooks write too, and some of them according to the block's weight.
        let by_transaction = std::mem::take(&mut effect.writes);
        let is_own = |key: &[u8]| {
            let pallet = self.schema().pallet_of(key).filter(|it| !UPKEEP.contains(it));
            pallet.is_some_and(|it| {
                by_transaction.contains_key(key) || by_transaction.is_empty() && it == act.pallet()
            })
        };
        let written = self
            .idle(blocks)
            .differences(producer.state())
            .filter(|it| it.child.is_none() && is_own(it.key));
        effect.writes = written.map(|it| (it.key.into(), it.own.map(Vec::from))).collect();
        effect.is_idle = effect.sent.is_empty()
            && effect.writes.is_empty()
            && effect.money.values().all(|it| Some(it.unsigned_abs()) <= effect.fee)
            && !UPKEEP.contains(&act.pallet());
        if let Deed::Message { amount: amount @ 1.., .. } = &act.deed {
            // A message's fee is what was sent, less what the beneficiary got. The fee goes to accounts
            // such as the treasury, so the largest gain is taken for the beneficiary's.
            let gains = effect
                .money
                .iter()
                .filter(|(it, _)| it.measure == Measure::Total)
                .map(|(_, gain)| *gain);
            effect.fee = gains.max().and_then(|gain| amount.checked_sub(gain.try_into().ok()?));
        }
        (effect, Some(Self::new(producer.fork(), self.way)))
    }

    fn transact(
        &self,
        producer: &mut Producer<'r>,
        transaction: Vec<u8>,
    ) -> Result<Option<(Effect, usize)>, Halt> {
        let mut accesses = AccessLog::default();
        producer.submit(Queue::Users, transaction);
        let produced = producer.produce(Some(&mut accesses))?;
        let mut effect = self.receipts(&produced).pop().map_or(Effect::failed(NO_ROOM), |it| it.1);
        let own = Actor::Transaction(produced.outcome.results.len().saturating_sub(1) as u32);
        let is_clock = |key| {
            self.schema().owner(key).is_some_and(|it| {
                ["ValidationData", "LastRelayChainBlockNumber"].contains(&it.name.as_str())
            })
        };
        effect.reads_relay_number =
            effect.is_ok() && accesses.touches().any(|it| it.actor == own && is_clock(it.key));
        effect.sent = effect::sent(self.schema(), &produced.outcome.outbound);
        let written = accesses.touches().filter(|it| it.actor == own && it.is_lasting_write());
        effect.writes = written.map(|it| (it.key.into(), None)).collect();
        Ok(Some((effect, 1)))
    }

    /// For an act that no transaction does. Also returns how many blocks it took.
    fn deliver(
        &self,
        producer: &mut Producer<'r>,
        act: &Act,
        bytes: Vec<u8>,
    ) -> Result<Option<(Effect, usize)>, Halt> {
        let relay = &mut producer.next.relay;
        match (&act.sender, self.way) {
            (Sender::RelayChain, _) => relay.downward_messages.push(bytes),
            (Sender::Parachain(id), _) => relay.horizontal_messages.push((*id, bytes)),
            (Sender::Root, Some(Way::RelayChain)) if let Some(message) = self.relayed(&bytes) => {
                relay.downward_messages.push(message)
            }
            (Sender::Root, Some(Way::Scheduler)) if producer.schedule_root_call(&bytes) => {}
            _ => return Ok(None),
        }
        let mut effect = Effect::failed(NOT_RUN);
        for blocks in 1..=BLOCKS_FOR_A_MESSAGE {
            let Produced { outcome, runtime, .. } = producer.produce(None)?;
            effect.events.extend(self.schema().events(&outcome.events));
            effect.sent.extend(effect::sent(self.schema(), &outcome.outbound));
            let is_conclusion = |event: &Value| CONCLUSIONS.iter().any(|it| event["name"] == *it);
            let found = Outcome::in_events(runtime, &effect.events);
            if found != Outcome::Ok || effect.events.iter().any(is_conclusion) {
                return Ok(Some((Effect { outcome: found, ..effect }, blocks)));
            }
        }
        Ok(Some((effect, BLOCKS_FOR_A_MESSAGE)))
    }

    /// The outcomes of `acts`, with as many in one block as it takes. That is much quicker than a block for
    /// each, and one act may then change another's outcome.
    pub fn outcomes(&self, acts: &[Act]) -> Vec<Outcome> {
        let (mut outcomes, mut waiting) = (vec![Outcome::NotMade; acts.len()], Vec::new());
        for (at, act) in acts.iter().enumerate() {
            match act.encode(self.schema()).map(|it| self.transaction(act, &it.bytes)) {
                Some(Some(transaction)) => waiting.push((at, transaction)),
                Some(None) => outcomes[at] = self.perform(act).0.outcome,
                None => {}
            }
        }
        while !waiting.is_empty() {
            let mut producer = self.producer.fork();
            waiting.iter().for_each(|it| producer.submit(Queue::Users, it.1.clone()));
            let mut effects =
                producer.produce(None).map(|it| self.receipts(&it)).unwrap_or_default();
            if effects.is_empty() {
                effects.push((0, self.perform(&acts[waiting[0].0]).0));
            }
            for (position, effect) in effects.into_iter().rev() {
                outcomes[waiting.remove(position).0] = effect.outcome;
            }
        }
        outcomes
    }
}
