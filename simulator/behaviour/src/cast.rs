//! The accounts that act. Each gets the same free balance on both chains, so that a call neither fails for
//! lack of funds nor depends on what an account happened to get during the upgrade.

use mbm_chain::{Producer, Writes};
use mbm_primitives::hashing::blake2_256;
use mbm_schema::{Schema, whole_number};
use mbm_text::hex;
use serde_json::{Value, json};

pub const ACCOUNTS: &str = "System.Account";
const ISSUANCE: &str = "Balances.TotalIssuance";
/// An actor's free balance, in existential deposits.
const FUNDS_IN_DEPOSITS: u128 = 100_000_000;
/// On a chain with no existential deposit, a ten-thousandth of a token of 18 decimals stands for it.
const USUAL_DEPOSIT: u128 = 100_000_000_000_000;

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
        let deposit = producer
            .schema
            .constant("Balances", "ExistentialDeposit")
            .as_ref()
            .and_then(whole_number);
        // A deposit of a few units says nothing of the token's size.
        let unit = match deposit.unwrap_or(0) {
            0 => USUAL_DEPOSIT,
            deposit if senders.account_len == 20 => deposit.max(USUAL_DEPOSIT),
            deposit => deposit.max(1_000_000),
        };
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

    /// The account's record, with the funds of an actor, and by how much those exceed what it had.
    fn funded(&self, producer: &Producer, account: &[u8]) -> Option<(Value, u128)> {
        let (mut record, funds) =
            (record_of(producer, account)?, self.unit.saturating_mul(FUNDS_IN_DEPOSITS));
        let had = whole_number(&record["data"]["free"])?;
        let frozen = ["frozen", "misc_frozen"]
            .iter()
            .find_map(|it| whole_number(&record["data"][it]))
            .unwrap_or(0);
        // Rounded up, so that transfers during the upgrade leave both chains with the same.
        let free = had.max(frozen).checked_next_multiple_of(funds)?.checked_add(funds)?;
        *record.pointer_mut("/data/free")? = free.to_string().into();
        *record.get_mut("providers")? = record["providers"].as_u64()?.max(1).into();
        Some((record, free - had))
    }

    pub fn fund<'a>(
        &self,
        producer: &mut Producer,
        accounts: impl IntoIterator<Item = &'a Vec<u8>>,
    ) {
        let (schema, mut minted) = (producer.schema, 0u128);
        let write = |account: &Vec<u8>| {
            let (record, more) = self.funded(producer, account)?;
            let value = schema.encode_value(ACCOUNTS, &record).ok()?;
            minted = minted.saturating_add(more);
            Some((key_of(schema, account)?, Some(value)))
        };
        let mut writes = Writes::from_iter(accounts.into_iter().filter_map(write));
        let raised = issuance(producer).map(|it| json!(it.saturating_add(minted).to_string()));
        let raised = raised.and_then(|it| {
            Some((
                schema.item(ISSUANCE).ok()?.0.into(),
                Some(schema.encode_value(ISSUANCE, &it).ok()?),
            ))
        });
        writes.extend(raised);
        producer.chain.edit(writes).expect("these keys are a runtime's own");
    }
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
