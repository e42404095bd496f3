//! Reads what users and other chains have sent from a real block.

use crate::act::{Act, Deed, Record, Sender, USER, parts};
use codec::{Compact, Decode};
use mbm_schema::Schema;
use serde_json::Value;

/// mbm makes these anew, for the moment at which it sends the transaction.
const REBUILT: [&str; 4] = ["CheckEra", "CheckMetadataHash", "CheckMortality", "CheckNonce"];
const SIGNED: u8 = 0x80;
const GENERAL: u8 = 0x40;

/// Why mbm cannot give a transaction or a message to both chains. Each message is a clause.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub enum Omission {
    #[error("it does not decode by the runtime's metadata")]
    Undecodable,
    #[error("it names its sender by an index, or in another way than by an account")]
    Address,
    #[error("an extension authorizes it, in a way that mbm cannot rebuild")]
    General,
    #[error("it is a signal between parachains, or another page that holds no XCM")]
    NoXcm,
    #[error("the new runtime has no {0}, or does not take these arguments")]
    Gone(String),
    #[error("without the time and the traffic of its block, {0} fails on the old runtime too")]
    OutOfContext(String),
}

pub enum Reading {
    /// With the first block that would no longer take it.
    Transaction(Result<Box<Act>, Omission>, Option<u64>),
    /// An inherent, and the messages that it brings.
    Inherent(Vec<Result<Act, Omission>>),
}

/// The first block after the era that a transaction of the block `number` was signed for.
fn end_of(era: &[u8], number: u64) -> Option<u64> {
    let encoded = u64::from(u16::from_le_bytes(era.try_into().ok()?));
    let period = 2 << (encoded % 16);
    let phase = (encoded >> 4) * (period >> 12).max(1);
    Some((number.max(phase) - phase) / period * period + phase + period)
}

/// Each value of a field called `name`, at any depth.
fn fields<'v>(value: &'v Value, name: &str) -> Vec<&'v Value> {
    match value {
        Value::Object(members) => members
            .iter()
            .flat_map(|(own, it)| if own == name { vec![it] } else { fields(it, name) })
            .collect(),
        Value::Array(items) => items.iter().flat_map(|it| fields(it, name)).collect(),
        _ => Vec::new(),
    }
}

fn bytes_of(value: &Value) -> Option<Vec<u8>> {
    const_hex::decode(value.as_str()?).ok()
}

/// Cumulus has had several forms of its inherent. In each, a page stands in a pair with its sender.
fn pages(value: &Value) -> Vec<(u32, &Value)> {
    match value {
        Value::Array(pair) if let [Value::Number(id), pages] = &pair[..] => fields(pages, "data")
            .into_iter()
            .filter_map(|it| Some((id.as_u64()?.try_into().ok()?, it)))
            .collect(),
        Value::Array(items) => items.iter().flat_map(pages).collect(),
        Value::Object(members) => members.values().flat_map(pages).collect(),
        _ => Vec::new(),
    }
}

fn messages(arguments: &Value, record: &Record) -> Vec<Result<Act, Omission>> {
    let act = |origin, sender, bytes: Option<Vec<u8>>| {
        let deed = Deed::Received(bytes.ok_or(Omission::NoXcm)?);
        Ok(Act { name: "a message".into(), origin, sender, deed, record: Some(record.clone()) })
    };
    let downward =
        fields(arguments, "downward_messages").into_iter().flat_map(|it| fields(it, "msg"));
    let horizontal =
        fields(arguments, "horizontal_messages").into_iter().flat_map(pages).map(|(id, page)| {
            act(
                format!("parachain {id}"),
                Sender::Parachain(id),
                bytes_of(page).and_then(|it| it.strip_prefix(&[0]).map(Vec::from)),
            )
        });
    downward
        .map(|it| act("the relay chain".into(), Sender::RelayChain, bytes_of(it)))
        .chain(horizontal)
        .collect()
}

fn read<'a>(schema: &'a Schema, mut bytes: &'a [u8], mut record: Record) -> Option<Reading> {
    let (form, (_, version)) =
        (schema.extrinsic.as_ref()?, <(Compact<u32>, u8)>::decode(&mut bytes).ok()?);
    let (mut sender, mut end) = (Ok(Sender::Nobody), None);
    if version & SIGNED != 0 {
        let address: Value =
            schema.decode(form.address, schema.split_off(form.address, &mut bytes).ok()?).ok()?;
        sender = bytes_of(address.get("Id").unwrap_or(&address))
            .map(Sender::Account)
            .ok_or(Omission::Address);
        schema.split_off(form.signature, &mut bytes).ok()?;
        for extension in form.extensions() {
            let (name, own) =
                (&extension.name, schema.split_off(extension.explicit, &mut bytes).ok()?);
            if !REBUILT.contains(&&**name) {
                record
                    .extensions
                    .push((name.clone(), schema.decode(extension.explicit, own).ok()?));
            } else if name.ends_with("Era") || name.ends_with("Mortality") {
                end = end_of(own, record.block);
            }
        }
    } else if version & GENERAL != 0 {
        return Some(Reading::Transaction(Err(Omission::General), None));
    }
    let call: Value = schema.decode(schema.call_type()?, bytes).ok()?;
    let (name, arguments) = parts(&call)?;
    let is_named = |pallet: &str, call: &str| name.split_once('.') == Some((pallet, call));
    let mut calls = schema.members(|it| it.calls);
    if version & SIGNED == 0
        && calls.any(|(pallet, it)| {
            is_named(&pallet.name, &it.name) && mbm_interface::is_inherent(&pallet.name, it)
        })
    {
        // A relay chain's inherent has the messages that parachains send, which are none of its own.
        return Some(Reading::Inherent(if name.ends_with("set_validation_data") {
            messages(arguments, &record)
        } else {
            Vec::new()
        }));
    }
    Some(Reading::Transaction(
        sender.map(|it| Act { record: Some(record), ..Act::new(USER, it, call) }.into()),
        end,
    ))
}

impl Reading {
    pub fn of(schema: &Schema, extrinsic: &[u8], block: u64, index: usize) -> Self {
        let record = Record { block, index, extensions: Vec::new() };
        read(schema, extrinsic, record)
            .unwrap_or(Self::Transaction(Err(Omission::Undecodable), None))
    }
}

#[cfg(test)]
mod tests {
    /// The eras are those of sp-runtime's own tests: 64 blocks from phase 42, and 32,768 from 20,000.
    #[test]
    fn an_era_ends_one_period_after_its_birth() {
        assert_eq!(
            [42, 105, 106].map(|at| super::end_of(&[5 + 42 % 16 * 16, 42 / 16], at)),
            [Some(106), Some(106), Some(170)]
        );
        assert_eq!(
            super::end_of(&[(14 + 2500 % 16 * 16) as u8, (2500 / 16) as u8], 20_001),
            Some(52_768)
        );
        assert_eq!(super::end_of(&[0], 7), None);
    }
}
