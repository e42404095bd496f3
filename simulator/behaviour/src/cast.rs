//! The accounts that act. Each gets the same free balance on both chains, so that a call neither fails for
//! lack of funds nor depends on what an account happened to get during the upgrade.

use mbm_chain::{Producer, Writes};
use mbm_primitives::hashing::blake2_256;
use mbm_schema::{Schema, whole_number};
use mbm_text::{hex, says};
use serde_json::{Value, json};
use std::collections::BTreeSet;

pub const ACCOUNTS: &str = "System.Account";
const ISSUANCE: &str = "Balances.TotalIssuance";
/// An actor's free balance, in existential deposits.
const FUNDS_IN_DEPOSITS: u128 = 100_000_000;
/// A hundredth of a token of 18 decimals, and a ten-thousandth of one of 10.
const ETHEREUM_UNIT: u128 = 10_000_000_000_000_000;
const LEAST_UNIT: u128 = 1_000_000;

#[derive(Clone)]
pub struct Cast {
    /// The existential deposit, or what stands for it.
    pub unit: u128,
    account_len: usize,
    /// If there are any, mbm can send as no other account.
    stand_ins: Vec<Vec<u8>>,
}

impl Cast {
    pub fn of(producer: &Producer) -> Option<Self> {
        let senders = producer.description.senders.as_ref()?;
        let schema = producer.schema;
        let amounts = schema
            .interfaces
            .iter()
            .flat_map(|it| &it.constants)
            .filter(|(name, _)| says(name, "deposit") && !says(name, "byte factor"));
        let mut deposits = Vec::from_iter(
            amounts
                .filter_map(|(_, (ty, bytes))| whole_number(&schema.decode(*ty, bytes).ok()?))
                .filter(|it| *it > 0),
        );
        deposits.sort_unstable();
        let existential = schema
            .constant("Balances", "ExistentialDeposit")
            .as_ref()
            .and_then(whole_number)
            .unwrap_or(0);
        // An existential deposit of a few units says nothing of the token's size. The other deposits do.
        let by_others = deposits.get(deposits.len() / 2).map_or(0, |median| median / 100);
        let least = if senders.account_len == 20 { ETHEREUM_UNIT } else { LEAST_UNIT };
        let unit = existential.max(by_others).max(least);
        Some(Self { unit, account_len: senders.account_len, stand_ins: senders.stand_ins.clone() })
    }

    /// An account that no pallet knows. Each number gives another, as far as there are any.
    pub fn newcomer(&self, number: usize) -> Vec<u8> {
        match self.stand_ins.len() {
            0 => self.account(&blake2_256(format!("mbm newcomer {number}").as_bytes())),
            len => self.stand_ins[number % len].clone(),
        }
    }

    /// The account whose id starts with `bytes`, and goes on with zeros.
    pub fn account(&self, bytes: &[u8]) -> Vec<u8> {
        bytes.iter().copied().chain(std::iter::repeat(0)).take(self.account_len).collect()
    }

    pub fn stranger(&self) -> Vec<u8> {
        self.newcomer(0)
    }

    pub fn users(&self) -> [Vec<u8>; 3] {
        [1, 2, 3].map(|it| self.newcomer(it))
    }

    pub fn has_any_sender(&self) -> bool {
        self.stand_ins.is_empty()
    }

    /// Nobody has the key of a pallet's own account.
    pub fn can_send(&self, account: &[u8]) -> bool {
        !account.starts_with(b"modl")
            && (self.has_any_sender() || self.stand_ins.iter().any(|it| it == account))
    }

    /// The free balance that each of `accounts` is to have: what it has, and an actor's funds.
    pub fn funds(&self, producer: &Producer, accounts: &BTreeSet<Vec<u8>>) -> Vec<(Vec<u8>, u128)> {
        let funds = |account: &Vec<u8>| {
            let had = whole_number(&record_of(producer, account)?["data"]["free"])?;
            Some((account.clone(), had.checked_add(self.unit.checked_mul(FUNDS_IN_DEPOSITS)?)?))
        };
        accounts.iter().filter_map(funds).collect()
    }
}

/// Sets these free balances, and the issuance with them.
pub fn fund(producer: &mut Producer, funds: &[(Vec<u8>, u128)]) {
    let (schema, mut total) = (producer.schema, issuance(producer));
    let write = |(account, free): &(Vec<u8>, u128)| {
        let mut record = record_of(producer, account)?;
        let had = whole_number(&std::mem::replace(
            record.pointer_mut("/data/free")?,
            free.to_string().into(),
        ))?;
        let providers = record["providers"].as_u64()?.max(1);
        *record.get_mut("providers")? = providers.into();
        let value = schema.encode_value(ACCOUNTS, &record).ok()?;
        total = total.map(|it| it.saturating_add(*free).saturating_sub(had));
        Some((key_of(schema, account)?, Some(value)))
    };
    let mut writes = Writes::from_iter(funds.iter().filter_map(write));
    let total = total.and_then(|it| schema.encode_value(ISSUANCE, &json!(it.to_string())).ok());
    writes.extend(
        schema.item(ISSUANCE).ok().zip(total).map(|(item, total)| (item.0.into(), Some(total))),
    );
    producer.chain.edit(writes).expect("these keys are a runtime's own");
}

fn key_of(schema: &Schema, account: &[u8]) -> Option<Vec<u8>> {
    schema.encode_key(ACCOUNTS, &hex(account).into()).ok()
}

pub fn record_of(producer: &Producer, account: &[u8]) -> Option<Value> {
    producer.schema.stored(producer.state(), &key_of(producer.schema, account)?)
}

pub fn issuance(producer: &Producer) -> Option<u128> {
    whole_number(&producer.schema.stored(producer.state(), producer.schema.item(ISSUANCE).ok()?.0)?)
}
