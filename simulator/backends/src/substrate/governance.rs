//! A scenario's calls on a real chain: as any account, or as root through Sudo or the Scheduler.
//!
//! With Sudo, root's call is a transaction, and so waits while a migration is ongoing. The Scheduler
//! gets the call as if a referendum had passed, and dispatches it at the start of the next block.

use super::Facts;
use codec::Encode;
use mbm_chain::system::keys;
use mbm_chain::{Refusal, Writes};
use mbm_primitives::Origin;
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::Item;
use mbm_state::State;
use mbm_text::hex;
use serde_json::{Value, json};

/// The Scheduler keeps a longer call as a preimage.
const MAX_INLINE_CALL_LEN: usize = 128;

impl Facts {
    /// The transaction with which `origin` makes `call`, on `state`.
    pub fn signed_call(&self, state: &State, origin: Origin, call: &[u8]) -> Option<Vec<u8>> {
        let signer = self.signer.as_ref()?;
        let (account, call) = match &origin {
            Origin::Signed(account) => (account.get(..signer.account_len)?, call.to_vec()),
            _ => {
                let sudo = self.schema.call_indices("Sudo", "sudo")?;
                (state.get(&Item::prefix_of("Sudo", "Key"))?, [&sudo, call].concat())
            }
        };
        Some(signer.sign(account, state.get(&signer.account_key(account)), &call))
    }

    /// The writes that put `call` on the Scheduler's agenda for the next block.
    pub fn scheduled_call(&self, state: &State, call: &[u8]) -> Option<Writes> {
        let (schema, mut writes) = (&self.schema, Vec::new());
        let number = |key: &[u8]| schema.stored(state, key)?.as_u64();
        // Some chains schedule by relay chain block numbers. This item has the next one on either kind.
        let when = number(&Item::prefix_of("Scheduler", "IncompleteSince"));
        let when = json!(when.unwrap_or(number(&keys::NUMBER)? + 1));
        let mut bounded = json!({ "Inline": hex(call) });
        if call.len() > MAX_INLINE_CALL_LEN {
            let (hash, len) = (hex(&blake2_256(call)), call.len());
            writes.push((
                schema.encode_key("Preimage.PreimageFor", &json!([hash, len])).ok()?,
                Some(call.encode()),
            ));
            bounded = json!({ "Lookup": { "hash": hash, "len": len } });
        }
        let key = schema.encode_key("Scheduler.Agenda", &when).ok()?;
        let mut agenda = schema.stored(state, &key)?.as_array()?.clone();
        agenda.push(json!({ "priority": 0, "call": bounded, "origin": { "system": "Root" } }));
        writes.push((key, Some(schema.encode_value("Scheduler.Agenda", &agenda.into()).ok()?)));
        Some(writes)
    }

    /// The error of root's call, as Sudo or the Scheduler has put it in its `events`.
    pub fn root_call_failure(&self, events: &[Value], was_scheduled: bool) -> Option<Refusal> {
        let (name, field) =
            if was_scheduled { ("Dispatched", "result") } else { ("Sudid", "sudo_result") };
        let Some(event) = events.iter().find(|event| event["name"] == name) else {
            return was_scheduled
                .then(|| Refusal::Other("the Scheduler did not dispatch it".into()));
        };
        let error = event[field].get("Err")?;
        let (index, code) = (error["Module"]["index"].as_u64(), error["Module"]["error"].as_str());
        let code = code.and_then(|code| const_hex::decode(code).ok()?.first().copied());
        Some(match index.zip(code) {
            Some((index, error)) => Refusal::Pallet { index: index as u8, error },
            None => Refusal::Other(error.as_str().map_or_else(|| error.to_string(), String::from)),
        })
    }
}
