//! Writes the steps of a scenario that repeats an act on the upgraded chain.

use crate::act::{Act, Sender, parts};
use crate::cast::{ACCOUNTS, record_of};
use crate::effect::Outcome;
use crate::side::Side;
use crate::twins::Twins;
use mbm_chain::Way;
use mbm_text::hex;
use mbm_text::json::as_toml;
use serde_json::{Value, json};

/// What the old chain did.
pub enum Expected<'a> {
    Outcome(&'a Outcome),
    /// An account, and its record afterwards.
    Record(Vec<u8>, Value),
}

/// A scenario leaves out a field that is `None`.
fn without_nones(value: &Value) -> Value {
    match value {
        Value::Object(members)
            if members.len() == 1
                && let Some((name, Value::Null)) = members.iter().next()
                && name.starts_with(char::is_uppercase) =>
        {
            name.clone().into()
        }
        Value::Object(members) => members
            .iter()
            .filter(|it| !it.1.is_null())
            .map(|(name, it)| (name, without_nones(it)))
            .collect(),
        Value::Array(items) => items.iter().map(without_nones).collect(),
        _ => value.clone(),
    }
}

fn step(table: Value) -> String {
    let table = without_nones(&table);
    let lines = table
        .as_object()
        .into_iter()
        .flatten()
        .map(|(key, value)| format!("{key} = {}\n", as_toml(value)));
    format!("\n[[step]]\n{}", String::from_iter(lines))
}

fn acting(side: &Side, act: &Act, expect: Value) -> Option<String> {
    let carried = act.encode(side.schema())?;
    let delivery =
        |message: Value| step(message) + &step(json!({ "produce": 1, "expect": expect }));
    Some(match (&act.sender, parts(&carried.value)) {
        (Sender::RelayChain, _) => delivery(json!({ "message": hex(&carried.bytes) })),
        (Sender::Parachain(id), _) => {
            delivery(json!({ "message": hex(&carried.bytes), "from": id }))
        }
        (Sender::Root, _) if side.way == Some(Way::RelayChain) => {
            delivery(json!({ "message": hex(&side.relayed(&carried.bytes)?) }))
        }
        (Sender::Root, call) => {
            step(json!({ "call": call.as_ref()?.0, "args": call?.1, "expect": expect }))
        }
        (Sender::Account(from), call) => step(
            json!({ "send": call.as_ref()?.0, "from": hex(from), "args": call?.1, "expect": expect }),
        ),
    })
}

pub fn steps(twins: &Twins, act: &Act, expected: Expected) -> String {
    let is_direct = matches!(&act.deed, crate::Deed::Call(call) if parts(call).is_some_and(|it| it.0 == act.name))
        && act.account().is_some();
    let expect = match expected {
        Expected::Outcome(Outcome::Failed(error)) if is_direct => json!({ "refused": error }),
        Expected::Outcome(_) => Value::Null,
        Expected::Record(account, record) => {
            let kept = ["consumers", "providers", "sufficients", "data"]
                .map(|name| (name, record[name].clone()));
            json!({ "stored": { "item": ACCOUNTS, "key": hex(&account), "value": Value::from_iter(kept) } })
        }
    };
    let earlier = twins.history.iter().filter_map(|it| acting(&it.1, &it.0, Value::Null));
    let acts = String::from_iter(earlier.chain(acting(&twins.new, act, expect)));
    let funding = twins.funded.iter().flat_map(|funded| {
        let named = funded.1.iter().filter(|it| acts.contains(&hex(it)[2..]));
        named.filter_map(|it| Some(step(json!({ "store": ACCOUNTS, "key": hex(it), "value": record_of(&funded.0.producer, it)? }))))
    });
    upgrade() + &String::from_iter(funding) + &acts
}

fn upgrade() -> String {
    step(json!({ "upgrade": "next" }))
        + &step(json!({ "until": { "state": "idle" }, "within": mbm_chain::DEFAULT_MAX_BLOCKS }))
}

/// The steps that take the upgraded chain from block `start` through each of `stops`.
pub fn journey(start: u32, stops: impl IntoIterator<Item = u32>) -> String {
    let (mut steps, mut now) = (upgrade(), start);
    for block in stops {
        let is_next = block <= now + 1 && now > start;
        steps += &step(if is_next {
            json!({ "produce": 1 })
        } else {
            json!({ "jump": { "to": block } })
        });
        now = block;
    }
    steps
}
