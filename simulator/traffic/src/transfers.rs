//! Makes up users' transactions on a real state, from metadata alone: transfers among its accounts, and any
//! calls that the user adds.

use mbm_chain::{
    AddedCall, BlockInput, Intent, Moment, Queue, Runtime, Senders, Source, Traffic, TrafficFacts,
    Writes,
};
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::HasherKind;
use mbm_primitives::storage::Item;
use mbm_schema::{EncodeError, Schema, whole_number};
use mbm_state::State;
use mbm_text::hex;
use serde_json::{Value, json};

const ACCOUNTS: [u8; 32] = Item::prefix_of("System", "Account");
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

/// Sends transfers, and the calls of a `Traffic`. Transfers and each added call are equally likely.
#[derive(Default)]
pub struct Transfers(pub Traffic);

/// A map whose keys start with an account.
struct Accounts<'s> {
    state: &'s State,
    prefix: &'s [u8],
    hasher: HasherKind,
    account_len: usize,
}

impl Accounts<'_> {
    /// The first account at or after a random place, or else the very first.
    fn draw(&self, entropy: [u8; 32], salt: u8) -> Option<Vec<u8>> {
        let (mut session, place) =
            (self.state.session(), blake2_256(&[&entropy[..], &[salt]].concat()));
        [&[self.prefix, &place].concat(), self.prefix].into_iter().find_map(|start| {
            let key = session.next_key_in(None, start).ok()??;
            self.account_in(key.strip_prefix(self.prefix)?)
        })
    }

    /// A map that is being moved has keys under its earlier hasher too.
    fn account_in(&self, key: &[u8]) -> Option<Vec<u8>> {
        [self.hasher, HasherKind::Blake2_128Concat, HasherKind::Twox64Concat].into_iter().find_map(
            |hasher| {
                let (account, mut hashed) =
                    (key.get(hasher.hash_len()..)?.get(..self.account_len)?, Vec::new());
                hasher.append(account, &mut hashed);
                key.starts_with(&hashed).then(|| account.into())
            },
        )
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

fn free(record: &Value) -> u128 {
    whole_number(&record["data"]["free"]).unwrap_or(0)
}

/// A runtime that takes intents.
#[derive(Clone, Copy)]
struct Recipient<'r> {
    schema: &'r Schema,
    senders: &'r Senders,
}

impl<'r> Recipient<'r> {
    fn of(runtime: &'r dyn Runtime) -> Option<Self> {
        Some(Self { schema: runtime.schema(), senders: runtime.describe().senders.as_ref()? })
    }

    fn accounts(self, state: &'r State, item: &str) -> Result<Accounts<'r>, TrafficError> {
        let (prefix, layout) = self.schema.item(item).map_err(EncodeError::from)?;
        let is_account = |ty| self.schema.len_of(ty) == Some(self.senders.account_len as u64);
        let first =
            layout.keys.first().filter(|(hasher, ty)| hasher.keeps_key() && is_account(*ty));
        let hasher = first.ok_or_else(|| TrafficError::NoAccounts(item.into()))?.0;
        Ok(Accounts { state, prefix, hasher, account_len: self.senders.account_len })
    }

    /// The key of an account's entry, and that entry or its default.
    fn record(self, state: &State, account: &[u8]) -> Option<(Vec<u8>, Value)> {
        let mut key = ACCOUNTS.to_vec();
        self.schema.owner(&ACCOUNTS)?.layout.as_ref()?.keys.first()?.0.append(account, &mut key);
        self.schema.stored(state, &key).map(|record| (key, record))
    }

    /// The call that sends the existential deposit to `to`.
    fn transfer(self, to: &[u8]) -> Option<Vec<u8>> {
        let deposit = self.schema.constant("Balances", "ExistentialDeposit")?;
        let value = whole_number(&deposit).unwrap_or(0).max(1).to_string();
        let arguments = json!({ "dest": hex(to), "value": value });
        TRANSFERS.iter().find_map(|name| self.schema.encode_call(name, &arguments).ok())
    }

    /// An added call, from and about an account whose every byte is `byte`.
    fn example(
        self,
        (name, arguments): &(String, Value),
        byte: u8,
    ) -> Result<Vec<u8>, EncodeError> {
        let sender = &vec![byte; self.senders.account_len];
        let call = &self.schema.encode_call(name, &with_accounts(arguments, sender, sender))?;
        Ok(Intent { sender, call }.pooled())
    }

    fn transfer_from_funds(self, everyone: &Accounts, entropy: [u8; 32]) -> Option<Vec<u8>> {
        let drawn = |salt| match self.senders.stand_ins.len() {
            0 => everyone.draw(entropy, salt),
            len => Some(self.senders.stand_ins[usize::from(entropy[1]) % len].clone()),
        };
        let with_funds = |account: Vec<u8>| {
            Some((free(&self.record(everyone.state, &account)?.1), account)).filter(|it| it.0 > 0)
        };
        let sender =
            &(0..MAX_DRAWS).filter_map(drawn).filter_map(with_funds).take(CANDIDATES).max()?.1;
        Some(Intent { sender, call: &self.transfer(&everyone.draw(entropy, MAX_DRAWS)?)? }.pooled())
    }

    /// The writes that move a little of a rich account's free balance to each stand-in.
    fn fund_stand_ins(self, state: &State) -> Option<Writes> {
        let own: Vec<_> = self
            .senders
            .stand_ins
            .iter()
            .map(|it| self.record(state, it))
            .collect::<Option<_>>()?;
        own.iter().any(|(_, record)| free(record) == 0).then_some(())?;
        let record = |key| Some((key, self.schema.stored(state, key)?));
        let accounts =
            state.top().under(&ACCOUNTS).take(MAX_DONORS).filter_map(|it| record(it.key));
        let (donor_key, mut donor) = accounts.max_by_key(|(_, record)| free(record))?;
        let (share, mut writes) = (free(&donor) / 100, Writes::new());
        let encode = |record: &Value| self.schema.encode_value(EVERYONE, record).ok();
        for (key, mut own) in own {
            let funds = free(&own).saturating_add(share).to_string();
            *own.get_mut("providers")? = 1.into();
            *own.pointer_mut("/data/free")? = funds.into();
            let rest = (free(&donor) - share).to_string();
            *donor.pointer_mut("/data/free")? = rest.into();
            writes.push((key, Some(encode(&own)?)));
        }
        writes.push((donor_key.into(), Some(encode(&donor)?)));
        Some(writes)
    }
}

impl Transfers {
    fn senders(&self) -> &str {
        self.0.senders.as_deref().unwrap_or(EVERYONE)
    }

    /// Checks the added calls against the metadata, so that a mistake is refused before any block.
    pub fn validate(&self, runtime: &dyn Runtime) -> Result<(), TrafficError> {
        for call in &self.0.calls {
            let recipient = Recipient::of(runtime).ok_or(TrafficError::NoSigner)?;
            recipient.accounts(&State::empty(mbm_state::StateVersion::V1), self.senders())?;
            recipient.example(call, 0)?;
        }
        Ok(())
    }
}

impl Source for Transfers {
    fn feed(&self, moment: &Moment, input: &mut BlockInput) {
        let Some(recipient) = Recipient::of(moment.runtime).filter(|_| moment.count > 0) else {
            return;
        };
        let Ok(everyone) = recipient.accounts(moment.state, EVERYONE) else { return };
        // A call that only a later release has cannot be sent to an earlier one.
        let calls =
            Vec::from_iter(self.0.calls.iter().filter(|it| recipient.example(it, 0).is_ok()));
        let senders = recipient.accounts(moment.state, self.senders()).ok();
        let intent = |entropy: [u8; 32]| {
            let Some((name, arguments)) = calls.get(usize::from(entropy[0]) % (calls.len() + 1))
            else {
                return recipient.transfer_from_funds(&everyone, entropy);
            };
            let (sender, other) =
                (&senders.as_ref()?.draw(entropy, 0)?, everyone.draw(entropy, MAX_DRAWS));
            let arguments = with_accounts(arguments, sender, other.as_ref().unwrap_or(sender));
            Some(
                Intent { sender, call: &recipient.schema.encode_call(name, &arguments).ok()? }
                    .pooled(),
            )
        };
        input.arrivals.extend(moment.entropies().filter_map(intent).map(|it| (Queue::Users, it)));
    }

    fn set_up(&self, runtime: &dyn Runtime, state: &State) -> Writes {
        Recipient::of(runtime).and_then(|it| it.fund_stand_ins(state)).unwrap_or_default()
    }

    fn describe(&self, runtime: &dyn Runtime) -> TrafficFacts {
        let Some(recipient) = Recipient::of(runtime) else {
            return TrafficFacts { silence: Some(NO_SIGNER), ..TrafficFacts::default() };
        };
        let added = |call| {
            let (low, high) =
                (recipient.example(call, 0).ok()?, recipient.example(call, 0xff).ok()?);
            let pattern =
                low.iter().zip(high).map(|(low, high)| (*low == high).then_some(high)).collect();
            let name = recipient.schema.name_call(runtime.call_of(&low)?);
            Some(AddedCall { name, senders: self.senders().into(), pattern })
        };
        let can_transfer = recipient.transfer(&vec![0; recipient.senders.account_len]).is_some();
        TrafficFacts {
            silence: (self.0.calls.is_empty() && !can_transfer)
                .then_some("the runtime has no transfer in a pallet named `Balances`"),
            signatures: Some(match recipient.senders.stand_ins.is_empty() {
                true => "made up, and let through unchecked",
                false => {
                    "made up, and let through unchecked; the senders are accounts that mbm funded"
                }
            }),
            added_calls: self.0.calls.iter().filter_map(added).collect(),
        }
    }
}
