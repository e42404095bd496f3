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
    /// A raw key, and its value afterwards.
    Entry(Vec<u8>, Option<Vec<u8>>),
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
        |message: Value| step(message) + &step(json!({ "produce": 2, "expect": expect }));
    Some(match (&act.sender, parts(&carried.value)) {
        (Sender::RelayChain, _) => delivery(json!({ "message": hex(&carried.bytes) })),
        (Sender::Parachain(id), _) => {
            delivery(json!({ "message": hex(&carried.bytes), "from": id }))
        }
        (Sender::Root, _) if side.way == Some(Way::RelayChain) => {
            delivery(json!({ "message": hex(&side.relayed(&carried.bytes)?) }))
        }
        (Sender::Nobody, _) => return None,
        (Sender::Root, call) => {
            step(json!({ "call": call.as_ref()?.0, "args": call?.1, "expect": expect }))
        }
        (Sender::Account(from), call) => step(
            json!({ "send": call.as_ref()?.0, "from": hex(from), "args": call?.1, "expect": expect }),
        ),
    })
}

fn entry(schema: &mbm_schema::Schema, key: &[u8], value: Option<Vec<u8>>) -> Option<Value> {
    let item = schema.owner(key)?;
    let mut parts = schema.decode_key::<Value>(item, key).ok()?;
    let key = if parts.len() <= 1 { parts.pop() } else { Some(parts.into()) };
    let is_readable = |it: &&Vec<u8>| {
        item.layout.as_ref().is_some_and(|own| schema.decode::<()>(own.value, it).is_ok())
    };
    Some(
        json!({ "item": item.path(), "key": key, "exists": value.is_some(), "bytes": value.as_ref().filter(is_readable).map(|it| hex(it)) }),
    )
}

pub fn steps(twins: &Twins, act: &Act, expected: Expected) -> String {
    let is_direct = matches!(&act.deed, crate::Deed::Call(call) if parts(call).is_some_and(|it| it.0 == act.name));
    let expect = match expected {
        Expected::Outcome(Outcome::Failed(error)) if is_direct && act.account().is_some() => {
            json!({ "refused": error })
        }
        Expected::Outcome(outcome) => json!({ "inner": outcome.name() }),
        Expected::Record(account, record) => {
            json!({ "stored": { "item": ACCOUNTS, "key": hex(&account), "value": record } })
        }
        Expected::Entry(key, value) => json!({ "stored": entry(twins.new.schema(), &key, value) }),
    };
    let mut acts = String::new();
    let sides = twins.history.iter().map(|it| &it.1).skip(1).chain([&twins.new]);
    for (earlier, next) in twins.history.iter().zip(sides) {
        let waited =
            next.producer.block_number().saturating_sub(earlier.1.producer.block_number() + 1);
        acts.extend(acting(&earlier.1, &earlier.0, Value::Null));
        acts.extend((waited > 0).then(|| step(json!({ "produce": waited }))));
    }
    acts.extend(acting(&twins.new, act, expect));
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
pub fn journey(
    start: u32,
    stops: impl IntoIterator<Item = u32>,
    expects_no_failure: bool,
) -> String {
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
    steps + if expects_no_failure { "expect = { inner = \"ok\" }\n" } else { "" }
}
