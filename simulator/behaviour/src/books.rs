//! Money and references that a chain records twice. Where the two records agreed before an upgrade, they must
//! agree afterwards.

use crate::cast::ACCOUNTS;
use mbm_schema::{Schema, whole_number};
use mbm_state::State;
use mbm_text::{Token, hex, says};
use serde_json::Value;
use std::collections::{BTreeMap, BTreeSet};

/// How many of an item's entries are read. Keys are hashed, so the first ones are a fair sample.
const MAX_ENTRIES: usize = 20_000;
/// An entry with more amounts than this would match some pot by chance.
const MAX_COLUMNS: usize = 5;
const DEPOSIT_WORDS: &str = "bond deposit deposits ticket";
/// A new record is doubted only if so many entries all disagree.
const HANDFUL: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Discrepancy {
    Deposit,
    /// A record that the upgrade has added matches nothing, and its pallet has no holds to tell for sure.
    NewDeposit,
    /// Holds against the reserve, or locks against what is frozen.
    Balance,
    References,
}

pub struct Mismatch {
    pub discrepancy: Discrepancy,
    pub key: Vec<u8>,
    pub message: String,
}

/// One state, under its release's types.
#[derive(Clone, Copy)]
pub struct Books<'a> {
    pub schema: &'a Schema,
    pub state: &'a State,
}

/// What an entry records: each field's sum of amounts, and the accounts that may have paid them.
struct Record {
    amounts: BTreeMap<String, u128>,
    owners: Vec<Vec<u8>>,
}

impl Record {
    fn deposits(&self) -> u128 {
        self.amounts
            .iter()
            .filter(|it| says(it.0, DEPOSIT_WORDS))
            .map(|it| *it.1)
            .fold(0, u128::saturating_add)
    }

    /// The fields whose sum is one of `pots`.
    fn matching(&self, pots: &[u128]) -> Option<(Vec<&str>, u128)> {
        let columns = Vec::from_iter(self.amounts.iter().filter(|it| *it.1 > 0).take(MAX_COLUMNS));
        (1..1u32 << columns.len()).find_map(|set| {
            let own =
                columns.iter().enumerate().filter(|(at, _)| set >> at & 1 == 1).map(|it| it.1);
            let sum = own.clone().map(|it| *it.1).fold(0, u128::saturating_add);
            pots.contains(&sum).then(|| (own.map(|it| it.0.as_str()).collect(), sum))
        })
    }
}

fn sum(list: &Value, is_wanted: impl Fn(&Value) -> bool) -> u128 {
    let wanted = list.as_array().into_iter().flatten().filter(|it| is_wanted(it));
    wanted.filter_map(|it| whole_number(&it["amount"])).fold(0, u128::saturating_add)
}

impl Books<'_> {
    fn of_account(self, item: &str, account: &[u8]) -> Value {
        let key = self.schema.encode_key(item, &hex(account).into()).ok();
        key.and_then(|key| self.schema.stored(self.state, &key)).unwrap_or_default()
    }

    fn data(self, account: &[u8], field: &str) -> u128 {
        whole_number(&self.of_account(ACCOUNTS, account)["data"][field]).unwrap_or(0)
    }

    fn held_by(self, account: &[u8], pallet: &str) -> u128 {
        sum(&self.of_account("Balances.Holds", account), |it| it["id"].get(pallet).is_some())
    }

    /// What a pallet's record could stand for: its holds together, the reserve that has no name, all that is
    /// reserved, and each of its holds.
    fn pots(self, account: &[u8], pallet: &str) -> Vec<u128> {
        let (holds, reserved) =
            (self.of_account("Balances.Holds", account), self.data(account, "reserved"));
        let own =
            holds.as_array().into_iter().flatten().filter(|it| it["id"].get(pallet).is_some());
        let unnamed = reserved.saturating_sub(sum(&holds, |_| true));
        let pots = [self.held_by(account, pallet), unnamed, reserved]
            .into_iter()
            .chain(own.filter_map(|it| whole_number(&it["amount"])));
        pots.filter(|it| *it > 0).collect()
    }

    fn record(self, key: &[u8]) -> Option<Record> {
        let (item, account_type) = (self.schema.owner(key)?, self.schema.account_type());
        let spots = self.schema.spots(item.layout.as_ref()?.value, self.state.get(key)?).ok()?;
        let mut amounts = BTreeMap::<_, u128>::new();
        for spot in spots.iter().filter(|it| self.schema.is_amount(it)) {
            let sum = amounts
                .entry(if spot.name.is_empty() { item.name.clone() } else { spot.name.into() })
                .or_default();
            *sum = sum.saturating_add(spot.number?);
        }
        (!amounts.is_empty()).then_some(())?;
        let accounts = self
            .schema
            .key_spots(key)
            .into_iter()
            .chain(spots)
            .filter(|it| Some(it.ty) == account_type);
        Some(Record { amounts, owners: accounts.take(3).map(|it| it.bytes.into()).collect() })
    }
}

/// Both states, and what differs between them.
pub struct Audit<'a> {
    old: Books<'a>,
    new: Books<'a>,
    token: Token,
    /// The accounts whose reserves, holds, locks or counts have changed.
    accounts: BTreeSet<Vec<u8>>,
    /// The other entries that have changed, by their items' prefixes.
    entries: BTreeMap<&'a [u8], Vec<&'a [u8]>>,
}

fn is_of_balances(item: &mbm_schema::Item) -> bool {
    ["System", "Balances"].contains(&item.pallet.as_str())
}

impl<'a> Audit<'a> {
    pub fn new(old: Books<'a>, new: Books<'a>) -> Self {
        let (mut accounts, mut entries) = (BTreeSet::new(), BTreeMap::<_, Vec<_>>::new());
        for entry in old.state.differences(new.state).filter(|it| it.child.is_none()) {
            let schema = if entry.other.is_some() { new.schema } else { old.schema };
            let Some(item) = schema.owner(entry.key) else { continue };
            if !is_of_balances(item) {
                let keys = entries.entry(&entry.key[..mbm_schema::ITEM_PREFIX_LEN]).or_default();
                keys.extend((keys.len() < MAX_ENTRIES).then_some(entry.key));
                continue;
            }
            // A transfer changes only the nonce and the free balance.
            let rest = |value: Option<&'a [u8]>| value.map(|it| (it.get(4..16), it.get(32..)));
            if accounts.len() < MAX_ENTRIES
                && (item.name != "Account" || rest(entry.own) != rest(entry.other))
            {
                let account = schema
                    .key_spots(entry.key)
                    .pop()
                    .filter(|it| Some(it.ty) == schema.account_type());
                accounts.extend(account.map(|it| it.bytes.to_vec()));
            }
        }
        Self { old, new, token: mbm_interface::token_of(old.state), accounts, entries }
    }

    pub fn mismatches(&self) -> Vec<Mismatch> {
        let mut found = self.deposits();
        let with_other_entries = self.owners_of_entries_that_came_or_went();
        for account in &self.accounts {
            let message = self.balance(account).map(|it| (Discrepancy::Balance, it));
            let message = message.or_else(|| {
                Some((
                    Discrepancy::References,
                    self.references(account).filter(|_| !with_other_entries.contains(account))?,
                ))
            });
            let key = self.new.schema.encode_key(ACCOUNTS, &hex(account).into()).ok();
            found.extend(message.zip(key).map(|((discrepancy, message), key)| Mismatch {
                discrepancy,
                key,
                message,
            }));
        }
        found
    }

    /// An entry can be the cause of a reference.
    fn owners_of_entries_that_came_or_went(&self) -> BTreeSet<Vec<u8>> {
        let keys =
            self.entries.values().flatten().filter(|key| {
                self.old.state.get(key).is_some() != self.new.state.get(key).is_some()
            });
        let spots = keys.flat_map(|key| {
            [self.old, self.new].into_iter().flat_map(move |it| it.schema.key_spots(key))
        });
        spots.map(|it| it.bytes.to_vec()).filter(|it| self.accounts.contains(it)).collect()
    }

    fn balance(&self, account: &[u8]) -> Option<String> {
        let held = |books: Books| {
            (
                sum(&books.of_account("Balances.Holds", account), |_| true),
                books.data(account, "reserved"),
            )
        };
        let locked = |books: Books| {
            let lists =
                ["Balances.Locks", "Balances.Freezes"].map(|item| books.of_account(item, account));
            let most = lists
                .iter()
                .flat_map(|it| it.as_array().into_iter().flatten())
                .filter_map(|it| whole_number(&it["amount"]))
                .max();
            (
                most.unwrap_or(0),
                books
                    .data(account, "frozen")
                    .max(books.data(account, "misc_frozen"))
                    .max(books.data(account, "fee_frozen")),
            )
        };
        let (
            [(was_held, was_reserved), (held, reserved)],
            [(was_locked, was_frozen), (locked, frozen)],
        ) = ([self.old, self.new].map(held), [self.old, self.new].map(locked));
        let amount = |it| self.token.amount(it);
        match () {
            _ if was_held <= was_reserved && held > reserved => Some(format!(
                "its holds come to {}, and only {} is reserved",
                amount(held),
                amount(reserved)
            )),
            _ if was_locked == was_frozen && locked != frozen => Some(format!(
                "its largest lock is {}, and {} is frozen",
                amount(locked),
                amount(frozen)
            )),
            _ => None,
        }
    }

    /// Balances takes a provider for a free balance, and a consumer for anything that is reserved or frozen.
    fn references(&self, account: &[u8]) -> Option<String> {
        let counts = |books: Books| {
            let record = books.of_account(ACCOUNTS, account);
            let has = |fields: &[&str]| {
                u64::from(fields.iter().any(|it| whole_number(&record["data"][it]) > Some(0)))
            };
            let causes = [
                ("consumers", has(&["reserved", "frozen", "misc_frozen", "fee_frozen"])),
                ("providers", has(&["free"])),
                ("sufficients", 0),
            ];
            causes.map(|(name, caused)| (name, record[name].as_u64().unwrap_or(0), caused))
        };
        let pairs = counts(self.old).into_iter().zip(counts(self.new));
        let ((name, was, _), (_, is, caused)) = pairs.into_iter().find(|(old, new)| {
            old.1 == old.2 && new.1 != new.2 || old.1 > old.2 && new.1 < new.2
        })?;
        Some(format!("its `{name}` went from {was} to {is}, and its balance accounts for {caused}"))
    }

    fn deposits(&self) -> Vec<Mismatch> {
        // By how much the deposits that each account has on record have changed.
        let mut recorded = BTreeMap::<Vec<u8>, i128>::new();
        for key in self.entries.values().flatten() {
            for (record, sign) in [(self.old, -1), (self.new, 1)]
                .into_iter()
                .filter_map(|(it, sign)| Some((it.record(key)?, sign)))
            {
                for owner in &record.owners {
                    let sum = recorded.entry(owner.clone()).or_default();
                    *sum = sum.wrapping_add((record.deposits() as i128).wrapping_mul(sign));
                }
            }
        }
        let items = self
            .old
            .schema
            .items
            .iter()
            .chain(&self.new.schema.items)
            .filter(|it| !is_of_balances(it.1));
        let mut found = Vec::new();
        for (prefix, item) in BTreeMap::from_iter(items) {
            let changed = self.entries.get(&prefix[..]).into_iter().flatten().copied();
            let others = self
                .old
                .state
                .top()
                .under(prefix)
                .take(if self.accounts.is_empty() { 0 } else { MAX_ENTRIES })
                .map(|it| it.key);
            let keys = BTreeSet::from_iter(changed.chain(others));
            found.extend(
                keys.iter().filter_map(|key| self.kept_deposit(&item.pallet, key, &recorded)),
            );
            found.extend(self.new_deposits(
                &item.pallet,
                self.entries.get(&prefix[..]).map_or(&[], Vec::as_slice),
            ));
        }
        found
    }

    fn kept_deposit(
        &self,
        pallet: &str,
        key: &[u8],
        recorded: &BTreeMap<Vec<u8>, i128>,
    ) -> Option<Mismatch> {
        let (before, is_written) =
            (self.old.record(key)?, self.old.state.get(key) != self.new.state.get(key));
        let mut owners =
            before.owners.iter().filter(|it| is_written || self.accounts.contains(*it));
        let (owner, (fields, was)) =
            owners.find_map(|it| Some((it, before.matching(&self.old.pots(it, pallet))?)))?;
        let (after, pots) = (self.new.record(key), self.new.pots(owner, pallet));
        let reserved = [self.old, self.new].map(|it| it.data(owner, "reserved") as i128);
        let is_deposit = fields.iter().all(|it| says(it, DEPOSIT_WORDS));
        if is_deposit
            && reserved[1].wrapping_sub(reserved[0]) == recorded.get(owner).copied().unwrap_or(0)
        {
            return None;
        }
        let (name, amount) = (fields.join("` and `"), |it| self.token.amount(it));
        let is = match &after {
            Some(after) if after.matching(&pots).is_some() => return None,
            Some(after) => {
                fields.iter().map(|it| after.amounts.get(*it).copied()).sum::<Option<u128>>()?
            }
            None if self.new.state.get(key).is_none() && is_deposit && pots.contains(&was) => 0,
            None => return None,
        };
        let now = pots.first().copied().unwrap_or(0);
        // Money that the release keeps in place by a lock is set aside all the same.
        let is_locked = now == 0 && self.new.data(owner, "frozen") >= is;
        (is != now && !is_locked).then(|| Mismatch {
            discrepancy: Discrepancy::Deposit,
            key: key.into(),
            message: format!("its `{name}` was {}, as was what its owner had set aside; now it records {}, and the owner has {} set aside", amount(was), amount(is), amount(now)),
        })
    }

    /// Deposits that had no record before, if hardly any of them is what its owner has set aside.
    fn new_deposits(&self, pallet: &str, keys: &[&[u8]]) -> Vec<Mismatch> {
        let is_new = |key: &&&[u8]| {
            self.old
                .record(key)
                .is_none_or(|it| !it.amounts.keys().any(|it| says(it, DEPOSIT_WORDS)))
        };
        let records = Vec::from_iter(
            keys.iter()
                .filter(is_new)
                .filter_map(|key| Some((*key, self.new.record(key)?)))
                .filter(|it| it.1.deposits() > 0),
        );
        let mut totals = BTreeMap::<_, u128>::new();
        for (owner, record) in
            records.iter().flat_map(|(_, it)| it.owners.iter().map(move |owner| (owner, it)))
        {
            totals
                .entry(owner)
                .and_modify(|it| *it = it.saturating_add(record.deposits()))
                .or_insert(record.deposits());
        }
        // An entry that has only moved here keeps whatever was wrong with it.
        let has_moved = |key: &[u8]| {
            self.old.state.get(key).is_none()
                && self
                    .entries
                    .values()
                    .flatten()
                    .any(|it| self.new.state.get(it).is_none() && it[..16] == key[..16])
        };
        let disagrees = |(_, record): &&(&[u8], Record)| {
            !record.owners.is_empty()
                && !record.owners.iter().any(|it| {
                    let pots = self.new.pots(it, pallet);
                    record.matching(&pots).is_some() || pots.contains(&totals[it])
                })
        };
        let wrong = Vec::from_iter(records.iter().filter(disagrees));
        if wrong.len() < HANDFUL || 10 * wrong.len() < 9 * records.len() || has_moved(wrong[0].0) {
            return Vec::new();
        }
        let has_holds = self.new.held_by(&wrong[0].1.owners[0], pallet) > 0;
        let mismatch = |(key, record): &(&[u8], Record)| {
            let [recorded, kept] = [
                record.deposits(),
                self.new.pots(&record.owners[0], pallet).first().copied().unwrap_or(0),
            ]
            .map(|it| self.token.amount(it));
            let discrepancy =
                if has_holds { Discrepancy::Deposit } else { Discrepancy::NewDeposit };
            Mismatch {
                discrepancy,
                key: key.to_vec(),
                message: format!(
                    "it now records a deposit of {recorded}, and its owner has {kept} set aside"
                ),
            }
        };
        wrong.into_iter().map(mismatch).collect()
    }
}
