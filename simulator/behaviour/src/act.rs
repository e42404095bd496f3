//! A call or a message, in terms that either release can encode.

use mbm_schema::interface::split_variant;
use mbm_schema::{Carried, Schema};
use serde_json::{Value, json};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Sender {
    Account(Vec<u8>),
    Root,
    /// The call carries its own proof, as an Ethereum transaction does, or needs none.
    Nobody,
    RelayChain,
    Parachain(u32),
}

#[derive(Clone, Debug)]
pub enum Deed {
    /// A decoded `RuntimeCall`.
    Call(Value),
    /// A decoded `VersionedXcm`. What it does not deliver of the `amount` in it is its fee.
    Message { xcm: Value, amount: u128, payee: Vec<u8> },
    /// A message as a chain has received it. Its form does not depend on the release.
    Received(Vec<u8>),
}

#[derive(Clone, Debug)]
pub struct Act {
    /// The call, as `Pallet.call` and without any wrapper around it, or the kind of message.
    pub name: String,
    /// Who does it and how, such as `user`, `stranger`, `root`, `batch` or `proxy Staking`.
    pub origin: String,
    pub sender: Sender,
    pub deed: Deed,
    /// For one that a real block had.
    pub record: Option<Record>,
}

#[derive(Clone, Debug)]
pub struct Record {
    pub block: u64,
    /// The position of its extrinsic there.
    pub index: usize,
    /// What its sender chose, such as a tip or the asset to pay in, by the extension's name.
    pub extensions: Vec<(String, Value)>,
}

pub const USER: &str = "user";
pub const STRANGER: &str = "stranger";
pub const ROOT: &str = "root";

/// A `RuntimeCall`, from its `Pallet.call` and its arguments.
pub fn call(name: &str, arguments: Value) -> Value {
    let (pallet, call) = name.split_once('.').unwrap_or_default();
    json!({ pallet: { call: arguments } })
}

/// The other way round.
pub fn parts(call: &Value) -> Option<(String, &Value)> {
    let (pallet, inner) = split_variant(call)?;
    split_variant(inner).map(|(name, arguments)| (format!("{pallet}.{name}"), arguments))
}

/// A call that anybody can make, and that changes nothing.
pub fn remark() -> Value {
    call("System.remark", json!({ "remark": "0x00" }))
}

/// A call that only root can make, that changes nothing, and that XCM's filters have always let in.
pub fn privileged() -> Value {
    call("System.kill_prefix", json!({ "prefix": "mbm's own prefix", "subkeys": 1 }))
}

pub fn encode(schema: &Schema, call: &Value) -> Option<Carried> {
    schema.carry(schema.call_type()?, call)
}

impl Act {
    pub fn new(origin: &str, sender: Sender, call: Value) -> Self {
        let name = parts(&call).map(|it| it.0).unwrap_or_default();
        Self { name, origin: origin.into(), sender, deed: Deed::Call(call), record: None }
    }

    pub fn by(&self, origin: &str, sender: Sender) -> Self {
        Self { origin: origin.into(), sender, ..self.clone() }
    }

    pub fn pallet(&self) -> &str {
        self.name.split('.').next().unwrap_or_default()
    }

    pub fn account(&self) -> Option<&[u8]> {
        if let Sender::Account(account) = &self.sender { Some(account) } else { None }
    }

    /// `None` if this release has no such call or version of XCM, or lacks a variant in it.
    pub fn encode(&self, schema: &Schema) -> Option<Carried> {
        match &self.deed {
            Deed::Call(call) => encode(schema, call),
            Deed::Received(bytes) => {
                Some(Carried { bytes: bytes.clone(), value: Value::Null, is_padded: false })
            }
            Deed::Message { xcm, .. } => Some(Carried {
                bytes: schema.encode_xcm(xcm)?,
                value: xcm.clone(),
                is_padded: false,
            }),
        }
    }

    /// Such as `Staking.unbond (by proxy Staking)`.
    pub fn title(&self) -> String {
        match (&self.deed, self.origin.as_str()) {
            (Deed::Message { .. } | Deed::Received(_), origin) => {
                format!("{} from {origin}", self.name)
            }
            (_, USER) => self.name.clone(),
            (_, origin) => format!("{} (by {origin})", self.name),
        }
    }
}
