//! Makes up users' transactions on a real state: transfers among its accounts, and any calls that the
//! user adds.
//!
//! A transaction may wait for many blocks, behind others of its sender. So the pool holds only an
//! *intent*, a sender and a call, and the driver signs that with the current nonce when its turn comes.

use super::signer::{ACCOUNTS, Signer};
use super::{Facts, Host};
use crate::runtime::AddedCall;
use crate::schema::EncodeError;
use crate::text::hex;
use mbm_primitives::Error;
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::Ending;
use mbm_state::State;
use serde_json::{Value, json};

/// An intent's first byte. No extrinsic starts with it, as that would be a length of zero.
const INTENT: u8 = 0;
/// A transfer's sender is the richest of this many random funded accounts, so that it can pay the fee.
const CANDIDATES: usize = 4;
const MAX_DRAWS: u8 = 64;
/// How many accounts are searched for one that can fund the stand-ins.
const MAX_DONORS: usize = 10_000;
const EVERYONE: &str = "System.Account";
const TRANSFERS: [&str; 2] = ["Balances.transfer_keep_alive", "Balances.transfer"];

/// Why the calls that the user has asked for cannot be sent.
#[derive(Debug, thiserror::Error)]
pub enum TrafficError {
    /// A call, an argument or the map of senders does not fit the metadata.
    #[error("{0}")]
    Unfit(String),
    /// The named item is no map, or its keys do not start with an account that can be read back.
    #[error("the keys of {0} do not start with an account")]
    NoAccounts(String),
    /// The runtime's transactions have an unknown form.
    #[error("{NO_SIGNER}")]
    NoSigner,
}

const NO_SIGNER: &str = "the runtime's metadata does not say how its transactions are signed";

impl From<EncodeError> for TrafficError {
    fn from(error: EncodeError) -> Self {
        Self::Unfit(error.to_string())
    }
}

/// What users send beside transfers. The default is nothing.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    /// Each call's name and arguments. In those, `$sender` and `$other` stand for accounts.
    pub calls: Vec<(String, Value)>,
    /// The map from whose keys those calls' senders are drawn. The default is `System.Account`.
    pub senders: Option<String>,
}

impl Traffic {
    /// The name of the map from whose keys the calls' senders are drawn.
    pub fn senders(&self) -> &str {
        self.senders.as_deref().unwrap_or(EVERYONE)
    }
}

/// A map whose keys start with an account.
struct Accounts<'s> {
    state: &'s State,
    prefix: &'s [u8],
    /// Where the account is in a raw key.
    span: std::ops::Range<usize>,
}

impl Accounts<'_> {
    /// The first account at or after a random place, or else the very first.
    fn draw(&self, entropy: [u8; 32], salt: u8) -> Option<Vec<u8>> {
        let (mut session, place) =
            (self.state.session(), blake2_256(&[&entropy[..], &[salt]].concat()));
        [&[self.prefix, &place].concat(), self.prefix].into_iter().find_map(|start| {
            let key = session.next_key_in(None, start).ok()??;
            key.get(self.span.clone()).filter(|_| key.starts_with(self.prefix)).map(Vec::from)
        })
    }
}

fn with_accounts(arguments: &Value, sender: &[u8], other: &[u8]) -> Value {
    match arguments {
        Value::String(text) if text == "$sender" => hex(sender).into(),
        Value::String(text) if text == "$other" => hex(other).into(),
        Value::Array(items) => {
            items.iter().map(|item| with_accounts(item, sender, other)).collect()
        }
        Value::Object(members) => members
            .iter()
            .map(|(name, it)| (name.clone(), with_accounts(it, sender, other)))
            .collect(),
        _ => arguments.clone(),
    }
}

fn whole_number(value: &Value) -> u128 {
    value.as_u64().map(u128::from).or_else(|| value.as_str()?.parse().ok()).unwrap_or(0)
}

impl Facts {
    fn accounts<'s>(
        &'s self,
        signer: &Signer,
        state: &'s State,
        item: Option<&str>,
    ) -> Result<Accounts<'s>, TrafficError> {
        let item = item.unwrap_or(EVERYONE);
        let (prefix, layout) = self.schema.item(item).map_err(EncodeError::from)?;
        let is_account = |ty| self.schema.len_of(ty) == Some(signer.account_len as u64);
        let first =
            layout.keys.first().filter(|(hasher, ty)| hasher.keeps_key() && is_account(*ty));
        let start = ACCOUNTS.len()
            + first.ok_or_else(|| TrafficError::NoAccounts(item.into()))?.0.hash_len();
        Ok(Accounts { state, prefix, span: start..start + signer.account_len })
    }

    /// Checks `traffic` against the metadata, so that a mistake is refused before any block.
    pub fn check_traffic(&self, traffic: &Traffic) -> Result<(), TrafficError> {
        if traffic.calls.is_empty() {
            return Ok(());
        }
        let signer = self.signer.as_ref().ok_or(TrafficError::NoSigner)?;
        self.accounts(signer, &State::empty(self.state_version), traffic.senders.as_deref())?;
        let anyone = &vec![0; signer.account_len];
        for (name, arguments) in &traffic.calls {
            self.schema.encode_call(name, &with_accounts(arguments, anyone, anyone))?;
        }
        Ok(())
    }

    /// How to tell each of `traffic`'s calls in the pool. They must have passed `check_traffic`.
    #[cfg_attr(not(feature = "wasm"), allow(dead_code))]
    pub(crate) fn added_calls(&self, traffic: &Traffic) -> Vec<AddedCall> {
        let added = |(name, arguments): &(String, Value)| {
            let intent = |byte| {
                let account = &vec![byte; self.signer.as_ref()?.account_len];
                let call =
                    self.schema.encode_call(name, &with_accounts(arguments, account, account));
                Some([&[INTENT][..], &account[..], &call.ok()?[..]].concat())
            };
            let (low, high) = (intent(0)?, intent(0xff)?);
            let pattern = low.iter().zip(high).map(|(low, high)| (*low == high).then_some(high));
            let name = self.schema.name_call(self.call_of(&low)?);
            Some(AddedCall { name, pattern: pattern.collect() })
        };
        traffic.calls.iter().filter_map(added).collect()
    }

    /// Why users can send nothing, if that is so.
    pub fn no_traffic(&self, traffic: &Traffic) -> Option<&'static str> {
        let Some(signer) = &self.signer else { return Some(NO_SIGNER) };
        let has_call =
            !traffic.calls.is_empty() || self.transfer(&vec![0; signer.account_len]).is_some();
        (!has_call).then_some("the runtime has no transfer in a pallet named `Balances`")
    }

    /// The call that sends the existential deposit to `to`.
    fn transfer(&self, to: &[u8]) -> Option<Vec<u8>> {
        let deposit = self.schema.constant("Balances", "ExistentialDeposit")?;
        let value = whole_number(&deposit).max(1).to_string();
        let arguments = json!({ "dest": hex(to), "value": value });
        TRANSFERS.iter().find_map(|name| self.schema.encode_call(name, &arguments).ok())
    }

    /// Makes up an intent from `entropy`. Transfers and each added call are equally likely.
    pub fn sample_intent(
        &self,
        traffic: &Traffic,
        state: &State,
        entropy: [u8; 32],
    ) -> Option<Vec<u8>> {
        let signer = self.signer.as_ref()?;
        let everyone = self.accounts(signer, state, None).ok()?;
        let other = everyone.draw(entropy, MAX_DRAWS);
        let (sender, call) =
            match traffic.calls.get(usize::from(entropy[0]) % (traffic.calls.len() + 1)) {
                Some((name, arguments)) => {
                    let senders = self.accounts(signer, state, traffic.senders.as_deref()).ok()?;
                    let sender = senders.draw(entropy, 0)?;
                    let other = other.as_ref().unwrap_or(&sender);
                    let call =
                        self.schema.encode_call(name, &with_accounts(arguments, &sender, other));
                    (sender, call.ok()?)
                }
                None => {
                    let drawn = |salt| match signer.stand_ins.len() {
                        0 => everyone.draw(entropy, salt),
                        len => Some(signer.stand_ins[usize::from(entropy[1]) % len].0.clone()),
                    };
                    let with_funds = |account: Vec<u8>| {
                        let record = self.schema.stored(state, &signer.account_key(&account))?;
                        Some((whole_number(&record["data"]["free"]), account)).filter(|it| it.0 > 0)
                    };
                    let funded = (0..MAX_DRAWS).filter_map(drawn).filter_map(with_funds);
                    (funded.take(CANDIDATES).max()?.1, self.transfer(&other?)?)
                }
            };
        Some([&[INTENT], &sender[..], &call].concat())
    }

    /// The indices of the pallet and the call in an intent.
    pub fn call_of(&self, pooled: &[u8]) -> Option<[u8; 2]> {
        let intent = pooled.strip_prefix(&[INTENT])?;
        intent.get(self.signer.as_ref()?.account_len..)?.first_chunk().copied()
    }

    /// Has transfers come from these accounts, each with the signature that stands for it.
    ///
    /// Most chains with 20-byte accounts hash a recovered key to an address in their own code. No host
    /// can then pass a signature off as that of an account whose key it does not know.
    pub fn use_stand_ins(&mut self, stand_ins: impl FnOnce() -> Vec<(Vec<u8>, Vec<u8>)>) {
        if let Some(signer) = self.signer.as_mut().filter(|signer| signer.account_len == 20) {
            signer.stand_ins = stand_ins();
        }
    }

    /// Whether transfers come from stand-ins.
    pub fn has_stand_ins(&self) -> bool {
        self.signer.as_ref().is_some_and(|signer| !signer.stand_ins.is_empty())
    }

    /// The writes that move a little of a rich account's free balance to each stand-in.
    pub fn fund_stand_ins(&self, state: &State) -> Option<Vec<(Vec<u8>, Vec<u8>)>> {
        let signer = self.signer.as_ref().filter(|signer| !signer.stand_ins.is_empty())?;
        let record = |key| Some((key, self.schema.stored(state, key)?));
        let free = |record: &Value| whole_number(&record["data"]["free"]);
        let accounts =
            state.top().under(&ACCOUNTS).take(MAX_DONORS).filter_map(|it| record(it.key));
        let (donor_key, mut donor) = accounts.max_by_key(|(_, record)| free(record))?;
        let (share, mut writes) = (free(&donor) / 100, Vec::new());
        let encode = |record: &Value| self.schema.encode_value("System.Account", record).ok();
        for key in signer.stand_ins.iter().map(|(account, _)| signer.account_key(account)) {
            let mut own = self.schema.stored(state, &key)?;
            let funds = free(&own).saturating_add(share).to_string();
            *own.get_mut("providers")? = 1.into();
            *own.pointer_mut("/data/free")? = funds.into();
            let rest = (free(&donor) - share).to_string();
            *donor.pointer_mut("/data/free")? = rest.into();
            writes.push((key, encode(&own)?));
        }
        writes.push((donor_key.into(), encode(&donor)?));
        Some(writes)
    }

    /// The extrinsic for what the pool holds: an intent is signed, and anything else is one already.
    pub(super) fn extrinsic_for(&self, host: &mut Host, pooled: &[u8]) -> Result<Vec<u8>, Error> {
        let intent = pooled.strip_prefix(&[INTENT]).zip(self.signer.as_ref());
        let parts = intent
            .and_then(|(rest, signer)| Some((rest.split_at_checked(signer.account_len)?, signer)));
        let Some(((sender, call), signer)) = parts else { return Ok(pooled.into()) };
        // The runtime measures the proof that a transaction adds, so this read must leave none.
        host.start_transaction();
        let record = host.get(None, &signer.account_key(sender))?;
        host.end_transaction(Ending::Discard)?;
        Ok(signer.sign(sender, record.as_deref(), call))
    }
}
