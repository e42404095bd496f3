//! Transactions and stored entries, from the values that a file writes.
//!
//! `Player::act` comes here for the steps that send, queue or smuggle a call, and for `store`. The
//! release's `Schema` encodes their values.

use super::{Player, Stop};
use crate::scenario::error::{Locate, Located, Problem};
use crate::scenario::script::{Call, Content, Entry};
use mbm_chain::{Admission, BlockOutcome, Queue};
use mbm_primitives::{AccountId, Origin, Storage};
use mbm_schema::EncodeError;
use mbm_text::{Unknown, hex};
use serde_json::Value;

/// The length of an account on a chain with Ethereum's addresses.
const SHORT_ACCOUNT_LEN: usize = 20;

impl Player<'_> {
    /// Replaces each `{ item, value }` by its bytes, in the layout of any `release` that it names.
    fn with_stored_values(&self, given: &Value) -> Result<Value, EncodeError> {
        match (given, given["item"].as_str().zip(given.get("value"))) {
            (_, Some((item, value))) => {
                let named = |name| {
                    self.releases
                        .find(name)
                        .ok_or_else(|| Unknown::new("release", name, self.releases.names()))
                };
                let release = given["release"].as_str().map(named).transpose()?;
                Ok(hex(&release
                    .map_or(self.schema(), |release| &release.schema)
                    .encode_value(item, value)?)
                .into())
            }
            (Value::Array(items), _) => {
                items.iter().map(|item| self.with_stored_values(item)).collect()
            }
            _ => Ok(given.clone()),
        }
    }

    fn transaction(&self, call: &Call) -> Result<Vec<u8>, Problem> {
        let (origin, call) = self.encode(call)?;
        self.producer.transaction(origin, &call).ok_or(Problem::NoTransaction)
    }

    fn encode(&self, Call { name, from, args }: &Call) -> Result<(Origin, Vec<u8>), Problem> {
        let schema = self.producer.schema;
        let origin = match from {
            Some(from) => {
                let mut id = schema.encode_account("from", &self.names.resolve(from)?)?;
                if id.len() == SHORT_ACCOUNT_LEN && self.producer.description.senders.is_some() {
                    id.resize(size_of::<AccountId>(), 0);
                }
                Origin::Signed(id.try_into().map_err(|_| Problem::WrongType {
                    key: "from".into(),
                    expected: "an account's 32 bytes".into(),
                })?)
            }
            None => Origin::Root,
        };
        let mut args = self.names.resolve(args)?;
        for argument in args.as_object_mut().into_iter().flat_map(|args| args.values_mut()) {
            *argument = self.with_stored_values(argument)?;
        }
        Ok((origin, schema.encode_call(name, &args)?))
    }

    /// Puts the transaction into the pool, for the next block.
    pub(super) fn queue(&mut self, call: &Call) -> Result<(), Located> {
        self.need_code()?;
        let queue = if call.from.is_some() { Queue::Users } else { Queue::Governance };
        self.producer.submit(queue, self.transaction(call).at(self.at)?);
        Ok(())
    }

    /// Has the relay chain deliver a message with the next block.
    pub(super) fn receive_message(
        &mut self,
        given: &Value,
        from: Option<u32>,
    ) -> Result<(), Located> {
        let schema = self.producer.schema;
        schema.pallet_with(&["LastDmqMqcHead"]).ok_or(Problem::NoRelayChain).at(self.at)?;
        let message = schema.encode_bytes("message", &self.names.resolve(given).at(self.at)?);
        let (message, relay) = (message.at(self.at)?, &mut self.producer.next.relay);
        match from {
            Some(parachain) => relay.horizontal_messages.push((parachain, message)),
            None => relay.downward_messages.push(message),
        }
        Ok(())
    }

    /// Sudo and the Scheduler succeed even if the call that they make fails, and tell that in an event.
    fn outcome_of_root_call(&self, events: &[Value], was_scheduled: bool) -> Result<(), Stop> {
        let failure = self.producer.runtime.root_call_failure(events, was_scheduled);
        failure.map_or(Ok(()), |refusal| Err(Stop::Refused(refusal.name(self.schema()))))
    }

    pub(super) fn send(&mut self, call: &Call) -> Result<(), Stop> {
        let (origin, encoded) = self.encode(call).at(self.at)?;
        let is_root = origin == Origin::Root;
        if is_root
            && self.producer.transaction(origin, &encoded).is_none()
            && self.producer.schedule_root_call(&encoded)
        {
            let outcome = self.produce()?.outcome;
            return self.outcome_of_root_call(&self.schema().events(&outcome.events), true);
        }
        self.queue(call)?;
        let (position, sent) =
            (self.producer.next.arrivals.len() - 1, self.transaction(call).at(self.at)?);
        self.producer.next.watched = Some(position);
        let produced = self.produce()?;
        match produced.pool_change.answer {
            Some(Admission::Succeeded) if is_root => {
                let mut extrinsics = produced
                    .outcome
                    .encoded
                    .extrinsics
                    .iter()
                    .zip(produced.outcome.receipts(self.schema()));
                let own = extrinsics.rfind(|(extrinsic, _)| **extrinsic == sent);
                self.outcome_of_root_call(
                    &own.map(|(_, receipt)| receipt.events).unwrap_or_default(),
                    false,
                )
            }
            Some(Admission::Succeeded) => Ok(()),
            Some(Admission::Failed(refusal) | Admission::Dropped(refusal)) => {
                Err(Stop::Refused(refusal.name(self.schema())))
            }
            Some(Admission::Closed(refusal) | Admission::Held(refusal)) => {
                Err(Stop::Waits(refusal.name(self.schema())))
            }
            None => Err(Stop::Waits("the block took no transactions".into())),
        }
    }

    /// Appends the transaction to a fork's next block without offering it to the runtime, as a
    /// dishonest author could, and tries to import that block. The chain itself does not change.
    pub(super) fn smuggle(&mut self, call: &Call) -> Result<(), Stop> {
        self.need_code()?;
        let honest = self
            .producer
            .fork()
            .produce(None)
            .map_err(|halt| Stop::Refused(halt.cause.to_string()))?;
        let mut forged = BlockOutcome::clone(&honest.outcome);
        forged.encoded.extrinsics.push(self.transaction(call).at(self.at)?);
        self.producer
            .chain
            .execute(&forged, None)
            .map(drop)
            .map_err(|cause| Stop::Refused(cause.to_string()))
    }

    pub(super) fn store(
        &mut self,
        entry: &Entry,
        content: &Content,
        replica: Option<usize>,
    ) -> Result<(), Located> {
        let (Content::Value(given) | Content::Bytes(given)) = content;
        let (key, given) =
            (self.raw_key(entry).at(self.at)?, self.names.resolve(given).at(self.at)?);
        let value = match content {
            Content::Value(_) => self.schema().encode_value(&entry.item, &given),
            Content::Bytes(_) => self.schema().encode_bytes("bytes", &given),
        }
        .at(self.at)?;
        let Some(replica) = replica.map(|index| &mut self.replicas.members[index]) else {
            self.producer.next.writes.push((key, Some(value)));
            return Ok(());
        };
        let state = replica
            .state
            .as_mut()
            .ok_or_else(|| Problem::NoState(replica.name.clone()))
            .at(self.at)?;
        let mut session = state.session();
        session.put(&key, &value).at(self.at)?;
        state.commit(session.finish());
        Ok(())
    }
}
