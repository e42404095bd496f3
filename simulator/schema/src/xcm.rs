//! Writes XCM as values of a runtime's own types, in any version from 2 on.

use crate::Schema;
use mbm_primitives::Weight;
use mbm_text::hex;
use serde_json::{Value, json};

const MESSAGE: &str = "VersionedXcm";

#[derive(Clone, Copy)]
pub enum Junction<'a> {
    Here,
    Parachain(u32),
    Account(&'a [u8]),
}

/// One version of XCM.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Xcm(pub u8);

impl Schema {
    /// The versions that the runtime takes, oldest first.
    pub fn xcm_versions(&self) -> Vec<Xcm> {
        let variants = self.type_named(MESSAGE).map_or(&[][..], |ty| self.variants(ty));
        let numbers = variants.iter().filter_map(|it| it.name.strip_prefix('V')?.parse().ok());
        numbers.filter(|it| *it >= 2).map(Xcm).collect()
    }

    /// A message, from what [`Xcm::versioned`] has made of its instructions.
    pub fn encode_xcm(&self, message: &Value) -> Option<Vec<u8>> {
        self.encode_named(MESSAGE, message).ok()
    }

    /// The names of a message's instructions.
    pub fn instructions(&self, message: &[u8]) -> Option<Vec<String>> {
        let message: Value = self.decode(self.type_named(MESSAGE)?, message).ok()?;
        let instructions = crate::interface::split_variant(&message)?.1.as_array()?;
        instructions.iter().map(|it| Some(crate::interface::split_variant(it)?.0.into())).collect()
    }

    /// The most that a call in a message can weigh. Before version 5 a message states that, and the queue must
    /// be able to serve it.
    pub fn transact_weight(&self) -> Weight {
        /// A fifth of the smallest block that parachains have.
        const USUAL_SERVICE: Weight = Weight::from_micros(100_000, 1 << 20);
        const CALLS_PERCENT: u8 = 90;
        let service = self.constant("MessageQueue", "ServiceWeight").unwrap_or_default();
        let service = service["ref_time"].as_u64().zip(service["proof_size"].as_u64());
        service
            .map_or(USUAL_SERVICE, |(time, proof)| Weight::new(time, proof))
            .percent(CALLS_PERCENT)
    }
}

impl Xcm {
    pub fn versioned(self, value: Value) -> Value {
        json!({ format!("V{}", self.0): value })
    }

    pub fn interior(self, junction: Junction) -> Value {
        let network = if self.0 == 2 { json!("Any") } else { Value::Null };
        let junction = match junction {
            Junction::Here => return json!("Here"),
            Junction::Parachain(id) => json!({ "Parachain": id }),
            Junction::Account(key) if key.len() == 20 => {
                json!({ "AccountKey20": { "network": network, "key": hex(key) } })
            }
            Junction::Account(id) => {
                json!({ "AccountId32": { "network": network, "id": hex(id) } })
            }
        };
        json!({ "X1": if self.0 < 4 { junction } else { json!([junction]) } })
    }

    pub fn location(self, parents: u8, junction: Junction) -> Value {
        json!({ "parents": parents, "interior": self.interior(junction) })
    }

    pub fn asset_id(self, location: Value) -> Value {
        if self.0 < 4 { json!({ "Concrete": location }) } else { location }
    }

    pub fn asset(self, location: Value, amount: u128) -> Value {
        json!({ "id": self.asset_id(location), "fun": { "Fungible": amount.to_string() } })
    }

    pub fn buy_execution(self, fees: &Value) -> Value {
        json!({ "BuyExecution": { "fees": fees, "weight_limit": "Unlimited" } })
    }

    /// Hands over all that the message holds.
    pub fn deposit(self, beneficiary: Value) -> Value {
        json!({ "DepositAsset": match self.0 {
            2 => json!({ "assets": { "Wild": "All" }, "max_assets": 1, "beneficiary": beneficiary }),
            _ => json!({ "assets": { "Wild": { "AllCounted": 1 } }, "beneficiary": beneficiary }),
        } })
    }

    /// The instructions that make `call`, and that fail if it does. Version 2 cannot tell that.
    pub fn transact(self, origin_kind: &str, call: &[u8], most: Weight) -> Vec<Value> {
        let (call, weight) = (
            json!({ "encoded": hex(call) }),
            json!({ "ref_time": most.ref_time, "proof_size": most.proof_size }),
        );
        let transact = json!({ "Transact": match self.0 {
            2 => json!({ "origin_type": origin_kind, "require_weight_at_most": most.ref_time, "call": call }),
            3 | 4 => json!({ "origin_kind": origin_kind, "require_weight_at_most": weight, "call": call }),
            _ => json!({ "origin_kind": origin_kind, "call": call }),
        } });
        [transact]
            .into_iter()
            .chain((self.0 > 2).then(|| json!({ "ExpectTransactStatus": "Success" })))
            .collect()
    }

    /// The message with which a chain that governs this one makes `call` as root.
    pub fn as_root(self, call: &[u8], most: Weight) -> Value {
        let unpaid =
            (self.0 > 2).then(|| json!({ "UnpaidExecution": { "weight_limit": "Unlimited" } }));
        self.versioned(unpaid.into_iter().chain(self.transact("Superuser", call, most)).collect())
    }
}
