//! Calls on a real chain: as any account, or as root through Sudo, the Scheduler or the relay chain.
//!
//! With Sudo, root's call is a transaction, and so waits while a migration is ongoing. The Scheduler
//! gets the call as if a referendum had passed, and dispatches it at the start of the next block.

use super::Facts;
use codec::Encode;
use mbm_chain::system::keys;
use mbm_chain::{InnerFailure, Refusal, Writes};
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
        event[field].get("Err").map(refusal_in)
    }

    /// The downward message in which the relay chain makes `call` as root, in the newest XCM that the runtime has.
    pub fn relayed_call(&self, call: &[u8]) -> Option<Vec<u8>> {
        let newest = *self.schema.xcm_versions().last().filter(|it| it.0 > 2)?;
        self.schema.encode_xcm(&newest.as_root(call, self.schema.transact_weight()))
    }

    /// Why some call failed, if `event` says that one did. Each pallet that wraps calls has its own way to tell.
    pub fn failure_in_event(&self, event: &Value) -> Option<InnerFailure> {
        const FAILURES: [&str; 12] = [
            "BatchInterrupted",
            "CallUnavailable",
            "ExtrinsicFailed",
            "Fail",
            "IfElseFallbackCalled",
            "InvalidFormat",
            "ItemFailed",
            "OverweightEnqueued",
            "PermanentlyOverweight",
            "ProcessingFailed",
            "RejectedInvalidAuthorizedUpgrade",
            "UnsupportedVersion",
        ];
        let (pallet, name) = (event["pallet"].as_str()?, event["name"].as_str()?);
        let fields = || event.as_object().into_iter().flat_map(|it| it.values());
        let result = fields()
            .find_map(|field| ["Err", "Incomplete", "Error"].iter().find_map(|it| field.get(it)));
        let is_failure =
            FAILURES.contains(&name) || name == "Processed" && event["success"] == false;
        let named = ["error", "dispatch_error", "main_error"].iter().find_map(|it| event.get(it));
        let error = match result
            .map(|it| it.get("error").or(it.get(1)).unwrap_or(it))
            .or(named.filter(|_| is_failure))
        {
            Some(error) => Some(refusal_in(error).name(&self.schema)),
            None if !is_failure => return None,
            None => {
                (name == "Processed").then(|| "the message was not processed to its end".into())
            }
        };
        Some(InnerFailure { error, event: format!("{pallet}.{name}") })
    }
}

/// A decoded `DispatchError`.
fn refusal_in(error: &Value) -> Refusal {
    let (index, code) = (error["Module"]["index"].as_u64(), error["Module"]["error"].as_str());
    let code = code.and_then(|code| const_hex::decode(code).ok()?.first().copied());
    let code = code.or(error["Module"]["error"].as_u64().map(|it| it as u8));
    match index.zip(code) {
        Some((index, error)) => Refusal::Pallet { index: index as u8, error },
        None => Refusal::Other(error.as_str().map_or_else(|| error.to_string(), String::from)),
    }
}
