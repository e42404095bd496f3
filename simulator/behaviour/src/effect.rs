//! What one act did on one chain.

use mbm_chain::{Outbound, Runtime};
use mbm_primitives::Weight;
use mbm_schema::{Schema, whole_number};
use mbm_state::State;
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Outcome {
    Ok,
    /// With the error's name. For a wrapped call it is the inner one's.
    Failed(String),
    /// The release cannot encode it, or has no way for its sender.
    #[default]
    NotMade,
}

impl serde::Serialize for Outcome {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl Outcome {
    pub fn name(&self) -> &str {
        match self {
            Self::Ok => "ok",
            Self::Failed(error) => error,
            Self::NotMade => "not-made",
        }
    }

    /// The first failure that `events` tell of.
    pub(crate) fn in_events(runtime: &dyn Runtime, events: &[Value]) -> Self {
        let failure = events.iter().find_map(|it| runtime.failure_in_event(it));
        failure.map_or(Self::Ok, |it| Self::Failed(it.error.unwrap_or(it.event)))
    }
}

/// What an account has, in terms that stay the same when a lock or a reserve becomes a hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Measure {
    Total,
    /// Reserved, held or frozen.
    SetAside,
    Consumers,
    Providers,
    Sufficients,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Purse {
    pub measure: Measure,
    /// Such as `System.Account` or `Assets.Account`.
    pub item: String,
    pub account: Vec<u8>,
}

#[derive(Clone, Debug, Default)]
pub struct Effect {
    pub outcome: Outcome,
    /// Only for a real transaction, which is `Ok` if its extrinsic was: the calls within it that failed, by their place in any batch.
    pub failures: BTreeMap<usize, String>,
    /// With that for delivering what it sent.
    pub fee: Option<u128>,
    pub weight: Option<Weight>,
    pub events: Vec<Value>,
    /// By how much it changed each purse, beyond what an empty block does.
    pub money: BTreeMap<Purse, i128>,
    /// Each message that left, as its destination and its instructions.
    pub sent: Vec<String>,
    pub reads_relay_number: bool,
    /// The entries that it changed outside the pallets to which any transaction writes, each as it was.
    pub writes: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    /// Whether it has done nothing but pay its fee.
    pub is_idle: bool,
    /// Whether its arguments had to be filled up.
    pub is_padded: bool,
}

/// Each purse in an entry whose key has an account, and whose value has a balance.
fn purses(schema: &Schema, key: &[u8], value: &[u8]) -> Option<Vec<(Purse, i128)>> {
    let (item, account_type) = (schema.owner(key)?, schema.account_type()?);
    let account = schema.key_spots(key).into_iter().find(|it| it.ty == account_type)?.bytes;
    let spots = schema.spots(item.layout.as_ref()?.value, value).ok()?;
    let of = |name: &str| {
        spots.iter().filter(|it| it.name == name).find_map(|it| it.number).map(|it| it as i128)
    };
    let (free, reserved) = (
        of("free").or(of("balance").filter(|_| item.name.starts_with("Account")))?,
        of("reserved").unwrap_or(0),
    );
    let frozen = of("frozen").or(of("misc_frozen").max(of("fee_frozen"))).unwrap_or(0);
    let measures = [
        (Measure::Total, Some(free.wrapping_add(reserved))),
        (Measure::SetAside, Some(reserved.wrapping_add(frozen))),
        (Measure::Consumers, of("consumers")),
        (Measure::Providers, of("providers")),
        (Measure::Sufficients, of("sufficients")),
    ];
    let purse = |measure| Purse { measure, item: item.path(), account: account.into() };
    Some(
        measures
            .into_iter()
            .filter_map(|(measure, value)| Some((purse(measure), value?)))
            .collect(),
    )
}

pub fn money_moved(schema: &Schema, before: &State, after: &State) -> BTreeMap<Purse, i128> {
    let mut moved = BTreeMap::<_, i128>::new();
    for entry in before.differences(after).filter(|it| it.child.is_none()) {
        for (value, sign) in [(entry.own, -1), (entry.other, 1)] {
            for (purse, amount) in
                value.and_then(|it| purses(schema, entry.key, it)).unwrap_or_default()
            {
                let sum = moved.entry(purse).or_default();
                *sum = sum.wrapping_add(amount.wrapping_mul(sign));
            }
        }
    }
    moved.retain(|_, amount| *amount != 0);
    moved
}

pub fn sent(schema: &Schema, outbound: &Outbound) -> Vec<String> {
    let upward = outbound.upward.iter().map(|it| ("the relay chain".into(), &it[..]));
    let horizontal = outbound
        .horizontal
        .iter()
        .map(|(id, page)| (format!("parachain {id}"), page.get(1..).unwrap_or_default()));
    let told = |(to, message): (String, &[u8])| {
        let mut instructions = schema.instructions(message)?;
        // Routers add these by themselves.
        instructions.retain(|it| !["SetTopic", "SubscribeVersion"].contains(&it.as_str()));
        (!instructions.is_empty()).then(|| format!("{} to {to}", instructions.join(", ")))
    };
    upward.chain(horizontal).filter_map(told).collect()
}

/// What `events` say was paid for a transaction, and for delivering its messages.
pub fn fee_in(events: &[Value]) -> Option<u128> {
    let named = |name: &'static str| events.iter().filter(move |it| it["name"] == name);
    // Before 2022 only the withdrawal told.
    let withdrawn = || whole_number(&named("Withdraw").next()?["amount"]);
    let own = events.iter().find_map(|it| whole_number(&it["actual_fee"])).or_else(withdrawn)?;
    let assets = named("FeesPaid").flat_map(|it| it["fees"].as_array().into_iter().flatten());
    Some(
        assets
            .filter_map(|it| whole_number(&it["fun"]["Fungible"]))
            .fold(own, u128::saturating_add),
    )
}

/// As `Pallet.Event`.
pub fn event_name(event: &Value) -> String {
    let [pallet, name] = ["pallet", "name"].map(|it| event[it].as_str().unwrap_or_default());
    format!("{pallet}.{name}")
}

impl Effect {
    pub fn failed(error: impl Into<String>) -> Self {
        Self { outcome: Outcome::Failed(error.into()), ..Self::default() }
    }

    /// A batch with an item that fails has still done its other items, and those must be compared.
    pub(crate) fn judge_by_extrinsic(&mut self, runtime: &dyn Runtime) {
        if self.events.iter().any(|it| it["name"] == "ExtrinsicSuccess") {
            let mut items = 0;
            for event in &self.events {
                let failure =
                    runtime.failure_in_event(event).map(|it| it.error.unwrap_or(it.event));
                failure
                    .into_iter()
                    .for_each(|error| _ = self.failures.entry(items).or_insert(error));
                items +=
                    usize::from(event["name"] == "ItemCompleted" || event["name"] == "ItemFailed");
            }
            self.outcome = Outcome::Ok;
        }
    }

    /// Its outcome and that of `other`, at the first call within them that fails in only one.
    pub(crate) fn outcomes_with(&self, other: &Self) -> [Outcome; 2] {
        let places = BTreeSet::from_iter(self.failures.keys().chain(other.failures.keys()));
        let place = places
            .into_iter()
            .find(|it| self.failures.contains_key(it) != other.failures.contains_key(it));
        [self, other].map(|it| {
            place
                .and_then(|at| it.failures.get(at))
                .cloned()
                .map_or(it.outcome.clone(), Outcome::Failed)
        })
    }

    pub fn is_ok(&self) -> bool {
        self.outcome == Outcome::Ok
    }

    pub fn event_names(&self) -> BTreeSet<String> {
        self.events.iter().map(event_name).collect()
    }

    pub fn traps_assets(&self) -> bool {
        self.events.iter().any(|it| it["name"] == "AssetsTrapped")
    }
}
