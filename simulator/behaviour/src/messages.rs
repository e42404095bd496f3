//! Sends both chains the XCM that a parachain gets: assets by teleport and by reserve, and calls from users and
//! from whoever governs it. It does so from the relay chain and from siblings, in each version that the old runtime takes.

use crate::act::{self, Act, Deed, STRANGER, Sender};
use crate::side::Side;
use crate::twins::{Observations, Twins};
use mbm_chain::records::relay_number;
use mbm_primitives::Weight;
use mbm_primitives::storage::Item;
use mbm_schema::{Junction, Xcm};
use serde_json::{Value, json};

const MAX_SIBLINGS: usize = 3;
/// Asset Hub and the first public parachain stand in for a state that has no channels.
const USUAL_SIBLINGS: [u32; 2] = [1_000, 2_000];
/// A thousand tokens of 10 decimals, and a hundred of 18. Each is far above any fee.
const RELAY_AMOUNT: u128 = 10_000_000_000_000;
const SIBLING_AMOUNT: u128 = 100_000_000_000_000_000_000;
const REMARK_WEIGHT: Weight = Weight::from_micros(1_000, 10_000);

const AS_ROOT: &str = "a call as root";

/// Whether it is a message with which a chain that governs this one makes a call.
pub fn is_roots(act: &Act) -> bool {
    act.name.starts_with(AS_ROOT)
}

fn open_channels(side: &Side) -> Option<Vec<u32>> {
    const ITEM: &str = "RelevantMessagingState";
    let key = Item::prefix_of(side.schema().pallet_with(&[ITEM])?, ITEM);
    let stored = side.schema().stored(side.state(), &key)?;
    let ids = stored["ingress_channels"]
        .as_array()?
        .iter()
        .filter_map(|it| it[0].as_u64()?.try_into().ok());
    Some(ids.take(MAX_SIBLINGS).collect::<Vec<_>>()).filter(|it| !it.is_empty())
}

/// The chains with channels to some siblings, and those siblings' ids. A chain that is no parachain has `None`.
pub(crate) fn with_channels<'r>(twins: &Twins<'r>) -> (Twins<'r>, Option<Vec<u32>>) {
    let (schema, state) = (twins.old.schema(), twins.old.state());
    if relay_number(schema, state).is_none() {
        return (twins.clone(), None);
    } else if let Some(siblings) = open_channels(&twins.old) {
        return (twins.clone(), Some(siblings));
    }
    let own = schema
        .pallet_with(&["ParachainId"])
        .and_then(|it| schema.stored(state, &Item::prefix_of(it, "ParachainId")));
    let siblings = Vec::from_iter(USUAL_SIBLINGS.into_iter().filter(|id| own != Some(json!(id))));
    let opened = |side: &Side<'r>| {
        let mut producer = side.producer.fork();
        producer.next.relay.new_channels.clone_from(&siblings);
        producer.produce(None).ok()?;
        Some(Side::new(producer, side.way))
    };
    match opened(&twins.old).zip(opened(&twins.new)) {
        Some((old, new)) => {
            let twins = Twins { old, new, ..twins.clone() };
            (twins.when_open().unwrap_or(twins), Some(siblings))
        }
        None => (twins.clone(), Some(Vec::new())),
    }
}

/// One chain that sends, in one version.
struct Correspondent<'a> {
    twins: &'a Twins<'a>,
    xcm: Xcm,
    sender: Sender,
}

/// A token as this chain sees it.
#[derive(Clone)]
struct Token {
    name: String,
    location: Value,
    amount: u128,
}

impl Correspondent<'_> {
    fn sibling(&self) -> Option<u32> {
        if let Sender::Parachain(id) = self.sender { Some(id) } else { None }
    }

    fn act(&self, name: &str, xcm: Value, amount: u128) -> Act {
        let origin =
            self.sibling().map_or("the relay chain".into(), |id| format!("parachain {id}"));
        let payee = self.twins.setting.cast.users()[0].clone();
        Act {
            name: format!("{name} in XCM {}", self.xcm.0),
            origin,
            sender: self.sender.clone(),
            deed: Deed::Message { xcm, amount, payee },
            record: None,
        }
    }

    fn payee(&self) -> Value {
        self.xcm.location(0, Junction::Account(&self.twins.setting.cast.users()[0]))
    }

    fn tokens(&self) -> Vec<Token> {
        let token = |name: &str, parents, junction, amount| Token {
            name: name.into(),
            location: self.xcm.location(parents, junction),
            amount,
        };
        let own = self
            .sibling()
            .map(|id| token("the sender's token", 1, Junction::Parachain(id), SIBLING_AMOUNT));
        let local = token(
            "this chain's token",
            0,
            Junction::Here,
            self.twins.setting.cast.unit.saturating_mul(100_000),
        );
        [token("the relay chain's token", 1, Junction::Here, RELAY_AMOUNT), local]
            .into_iter()
            .chain(own)
            .collect()
    }

    fn transfer(&self, instruction: &str, token: &Token, beneficiary: Value) -> Value {
        let asset = self.xcm.asset(token.location.clone(), token.amount);
        self.xcm.versioned(json!([{ instruction: [asset] }, "ClearOrigin", self.xcm.buy_execution(&asset), self.xcm.deposit(beneficiary)]))
    }

    /// A user of the sending chain pays for a call from the account that this chain keeps for them.
    fn by_user(&self, user: &[u8], token: &Token, origin_kind: &str, call: &[u8]) -> (Value, u128) {
        let (xcm, amount) = (self.xcm, token.amount / 2);
        let asset = xcm.asset(token.location.clone(), amount);
        let start = [
            json!({ "DescendOrigin": xcm.interior(Junction::Account(user)) }),
            json!({ "WithdrawAsset": [asset] }),
            xcm.buy_execution(&asset),
        ];
        let program = start
            .into_iter()
            .chain(xcm.transact(origin_kind, call, REMARK_WEIGHT))
            .chain([json!("RefundSurplus"), xcm.deposit(self.payee())]);
        (xcm.versioned(program.collect()), amount)
    }

    /// That user, as this chain sees them.
    fn location_of(&self, user: &[u8]) -> Value {
        let junction = |interior: Value| interior["X1"].get(0).unwrap_or(&interior["X1"]).clone();
        let (own, user) = (
            self.xcm.location(1, Junction::Account(user)),
            junction(self.xcm.interior(Junction::Account(user))),
        );
        self.sibling().map_or(
            own,
            |id| json!({ "parents": 1, "interior": { "X2": [{ "Parachain": id }, user] } }),
        )
    }

    fn send_all(&self, observed: &mut Observations) -> Option<()> {
        let (twins, user) = (self.twins, [7; 32]);
        // A call within a message is bytes, so only one that both releases spell alike can be sent to both.
        let spelt = |call: Value| {
            let [old, new] = [&twins.old, &twins.new]
                .map(|it| act::encode(it.schema(), &call).map(|it| it.bytes));
            old.filter(|it| Some(it) == new.as_ref())
        };
        let (remark, privileged) = (spelt(act::remark()), spelt(act::privileged()));
        let mut funding = None;
        for token in self.tokens() {
            for (way, instruction) in [
                ("teleport", "ReceiveTeleportedAsset"),
                ("reserve transfer", "ReserveAssetDeposited"),
                ("withdrawal", "WithdrawAsset"),
            ] {
                let act = self.act(
                    &format!("a {way} of {}", token.name),
                    self.transfer(instruction, &token, self.payee()),
                    token.amount,
                );
                if twins.compare(&act, observed).0.is_ok() && funding.is_none() {
                    let name = format!("a {way} of {} to a user's own account", token.name);
                    let act = self.act(
                        &name,
                        self.transfer(instruction, &token, self.location_of(&user)),
                        token.amount,
                    );
                    funding = twins.compare(&act, observed).1.map(|funded| (funded, token.clone()));
                }
            }
        }
        if let Some(call) = &privileged {
            twins.compare(&self.act(AS_ROOT, self.xcm.as_root(call, REMARK_WEIGHT), 0), observed);
        }
        let (funded, token) = funding?;
        let (xcm, amount) = self.by_user(&user, &token, "SovereignAccount", &remark?);
        funded.compare(&self.act("a user's call", xcm, amount), observed);
        // Version 2 would not tell that the call has failed.
        let (xcm, amount) =
            self.by_user(&user, &token, "Superuser", &privileged.filter(|_| self.xcm.0 > 2)?);
        let act = self.act("a user's call as root", xcm, amount);
        funded.compare(&Act { origin: format!("{}'s {STRANGER}", act.origin), ..act }, observed);
        Some(())
    }
}

/// `None` if the old runtime is no parachain's, or knows no XCM.
pub fn survey(twins: &Twins) -> Option<Observations> {
    let (versions, cast) =
        (Some(twins.old.schema().xcm_versions()).filter(|it| !it.is_empty())?, &twins.setting.cast);
    let (twins, siblings) = with_channels(twins);
    let siblings = siblings?;
    let sovereigns =
        siblings.iter().map(|id| cast.account(&[&b"sibl"[..], &id.to_le_bytes()].concat()));
    let twins = &twins
        .with_actors(sovereigns.chain([cast.account(b"Parent")]).chain(cast.users()).collect());
    let mut observed = Observations::default();
    for sender in
        [Sender::RelayChain].into_iter().chain(siblings.into_iter().map(Sender::Parachain))
    {
        versions.iter().for_each(|xcm| {
            _ = Correspondent { twins, xcm: *xcm, sender: sender.clone() }.send_all(&mut observed)
        });
    }
    Some(observed)
}
