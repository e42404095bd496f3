//! Makes a call inside a batch, through a multisig, and through a proxy of each type.

use crate::act::{self, Act, Deed, Sender};
use crate::cast::Cast;
use codec::Encode;
use mbm_primitives::hashing::blake2_256;
use mbm_schema::Schema;
use mbm_state::State;
use mbm_text::hex;
use serde_json::{Value, json};
use std::collections::BTreeMap;

/// How many entries are searched for a proxy of each type.
const SEARCHED: usize = 5_000;
/// The first newcomer that gives somebody a proxy.
const FIRST_PRINCIPAL: usize = 8;
const MAX_TYPES: usize = 16;

#[derive(Clone)]
struct Proxy {
    /// The name of its pallet.
    pallet: String,
    real: Vec<u8>,
    delegate: Vec<u8>,
}

pub struct Wrappers {
    /// By the name of their type.
    proxies: BTreeMap<String, Proxy>,
    /// The two members, in order, and their account.
    multisig: [Vec<u8>; 3],
    /// The calls that give a proxy of each type that the state lacks.
    pub preparations: Vec<Act>,
}

/// Each proxy with no delay in an entry's `value`, as its type and its delegate.
fn delegates<'a>(
    schema: &'a Schema,
    ty: mbm_schema::TypeId,
    value: &'a [u8],
) -> Vec<(&'a str, &'a [u8])> {
    let spots = schema.spots(ty, value).unwrap_or_default();
    let proxy = |at: usize| {
        let (delegate, kind) =
            (spots.get(at).filter(|it| Some(it.ty) == schema.account_type())?, spots.get(at + 1)?);
        let is_delayed =
            spots.get(at + 2).is_some_and(|it| it.name == "delay" && it.number > Some(0));
        let variant =
            schema.variants(kind.ty).iter().find(|it| [it.index] == kind.bytes && !is_delayed)?;
        Some((variant.name.as_str(), delegate.bytes))
    };
    (0..spots.len()).filter_map(proxy).collect()
}

impl Wrappers {
    pub fn of(schema: &Schema, state: &State, cast: &Cast) -> Self {
        let (mut proxies, mut preparations) = (BTreeMap::new(), Vec::new());
        for (prefix, item) in schema.items.iter().filter(|(_, it)| it.name == "Proxies") {
            let Some(layout) = &item.layout else { continue };
            for entry in state.top().under(prefix).take(SEARCHED) {
                let Some(real) = schema.key_spots(entry.key).pop() else { continue };
                for (kind, delegate) in delegates(schema, layout.value, entry.value)
                    .into_iter()
                    .filter(|it| cast.can_send(it.1))
                {
                    proxies.entry(kind.to_owned()).or_insert(Proxy {
                        pallet: item.pallet.clone(),
                        real: real.bytes.into(),
                        delegate: delegate.into(),
                    });
                }
            }
        }
        let adding = schema.members(|it| it.calls).find(|(_, it)| it.name == "add_proxy");
        let kinds = adding
            .iter()
            .flat_map(|(_, it)| &it.fields)
            .filter(|it| it.name.as_deref() == Some("proxy_type"));
        for (number, kind) in kinds
            .flat_map(|it| schema.variants(it.ty.id))
            .filter(|_| cast.has_any_sender())
            .take(MAX_TYPES)
            .enumerate()
        {
            let pallet = adding.map(|it| it.0.name.clone()).unwrap_or_default();
            let (real, delegate) =
                (cast.newcomer(FIRST_PRINCIPAL + number), cast.newcomer(FIRST_PRINCIPAL - 1));
            proxies.entry(kind.name.clone()).or_insert_with(|| {
                let call = act::call(
                    &format!("{pallet}.add_proxy"),
                    json!({ "delegate": hex(&delegate), "proxy_type": kind.name, "delay": 0 }),
                );
                preparations.push(Act::new(act::USER, Sender::Account(real.clone()), call));
                Proxy { pallet, real, delegate }
            });
        }
        let mut members = [cast.newcomer(4), cast.newcomer(5)];
        members.sort();
        let id = blake2_256(
            &[
                &b"modlpy/utilisuba"[..],
                &codec::Compact(2u32).encode(),
                &members.concat(),
                &1u16.encode(),
            ]
            .concat(),
        );
        let [first, second] = members;
        Self { proxies, multisig: [first, second, cast.account(&id)], preparations }
    }

    pub fn accounts(&self) -> impl Iterator<Item = &Vec<u8>> {
        self.proxies.values().flat_map(|it| [&it.real, &it.delegate]).chain(&self.multisig)
    }

    /// `act` in each wrapper. One that the runtime lacks does not encode.
    pub fn around(&self, act: &Act) -> Vec<Act> {
        let Deed::Call(call) = &act.deed else { return Vec::new() };
        let wrap = |origin: &str, sender: &[u8], name: &str, arguments: Value| Act {
            deed: Deed::Call(act::call(name, arguments)),
            ..act.by(origin, Sender::Account(sender.into()))
        };
        let [first, second, _] = &self.multisig;
        let batch = act
            .account()
            .map(|sender| wrap("batch", sender, "Utility.batch_all", json!({ "calls": [call] })));
        let multisig = wrap(
            "multisig",
            first,
            "Multisig.as_multi_threshold_1",
            json!({ "other_signatories": [hex(second)], "call": call }),
        );
        let proxies = self.proxies.iter().map(|(kind, it)| {
            let arguments =
                json!({ "real": hex(&it.real), "force_proxy_type": kind, "call": call });
            wrap(&format!("proxy {kind}"), &it.delegate, &format!("{}.proxy", it.pallet), arguments)
        });
        proxies.chain([multisig]).chain(batch).collect()
    }
}
