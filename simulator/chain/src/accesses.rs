//! Records one block's storage accesses: who read or wrote which key, and whether it was rolled
//! back.
//!
//! An `AccessLog` is given to `Producer::produce` as its observer. The checks read it afterwards, and
//! replicas use it to tell who wrote a key that diverged.

use mbm_migrations::records;
use mbm_primitives::Error;
use mbm_primitives::storage::{Actor, Ending, is_version_key, pallet_prefix};
use mbm_schema::{ITEM_PREFIX_LEN, PALLET_PREFIX_LEN};
use mbm_state::{Access, Observer, Operation};
use std::collections::BTreeMap;
use std::ops::Range;

const RECORDS: [u8; 16] = pallet_prefix(records::PALLET);

/// An actor whose writes are part of the upgrade, unlike those of hooks and transactions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Author {
    Genesis(u8),
    SingleBlock(u32),
    Stepped(u32),
}

impl Author {
    pub fn of(actor: Actor) -> Option<Self> {
        match actor {
            Actor::Genesis(index) => Some(Self::Genesis(index)),
            Actor::SingleBlockMigration(index) => Some(Self::SingleBlock(index)),
            Actor::Migration(index) => Some(Self::Stepped(index)),
            _ => None,
        }
    }
}

/// A storage item, or a whole child trie.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Area {
    /// The prefix, and its length, since a key may be shorter.
    Item([u8; ITEM_PREFIX_LEN], u8),
    Child(Vec<u8>),
}

impl Area {
    pub fn of(child: Option<&[u8]>, key: &[u8]) -> Self {
        let (mut prefix, len) = ([0; ITEM_PREFIX_LEN], key.len().min(ITEM_PREFIX_LEN));
        prefix[..len].copy_from_slice(&key[..len]);
        child.map_or(Self::Item(prefix, len as u8), |id| Self::Child(id.into()))
    }

    /// The item's prefix. A child trie has none.
    pub fn prefix(&self) -> &[u8] {
        match self {
            Self::Item(prefix, len) => &prefix[..usize::from(*len)],
            Self::Child(_) => &[],
        }
    }
}

struct Record {
    actor: Actor,
    operation: Operation,
    child: Option<Range<usize>>,
    key: Range<usize>,
    found: Option<Range<usize>>,
    is_undone: bool,
    /// The proof that it added.
    proof: u32,
}

/// A read, a listing, a write or a removal.
#[derive(Clone, Copy)]
pub struct Touch<'a> {
    pub actor: Actor,
    pub operation: Operation,
    pub child: Option<&'a [u8]>,
    pub key: &'a [u8],
    pub found: Option<&'a [u8]>,
    /// Whether its transaction was rolled back.
    pub is_undone: bool,
}

impl Touch<'_> {
    pub fn is_lasting_write(&self) -> bool {
        !self.is_undone && matches!(self.operation, Operation::Write | Operation::Remove)
    }
}

#[derive(Default)]
pub struct AccessLog {
    bytes: Vec<u8>,
    records: Vec<Record>,
    open_transactions: Vec<usize>,
    last: Option<(Actor, u64)>,
    pub proof: ProofShares,
}

/// The proof that some actors' reads added to a block.
#[derive(Clone, Copy, Default)]
pub struct ProofShares {
    pub steps: u64,
    pub single_block: u64,
    pub transactions: u64,
}

impl AccessLog {
    fn keep(&mut self, bytes: &[u8]) -> Range<usize> {
        self.bytes.extend_from_slice(bytes);
        self.bytes.len() - bytes.len()..self.bytes.len()
    }

    pub fn touches(&self) -> impl Iterator<Item = Touch<'_>> {
        let bytes = |range: &Range<usize>| &self.bytes[range.clone()];
        self.records.iter().map(
            move |Record { actor, operation, child, key, found, is_undone, .. }| Touch {
                actor: *actor,
                operation: *operation,
                child: child.as_ref().map(bytes),
                key: bytes(key),
                found: found.as_ref().map(bytes),
                is_undone: *is_undone,
            },
        )
    }

    /// The last key that each transaction read before its writes were rolled back.
    pub fn fatal_reads(&self) -> impl Iterator<Item = &[u8]> {
        let transactions = self.records.chunk_by(|a, b| a.actor == b.actor);
        transactions.filter(|records| matches!(records[0].actor, Actor::Transaction(_))).filter_map(
            |records| {
                let key = |record: &Record| &self.bytes[record.key.clone()];
                // FRAME's storage layers count themselves under a well-known key.
                let is_data = |it: &&Record| {
                    it.operation == Operation::Read
                        && it.child.is_none()
                        && key(it).len() >= ITEM_PREFIX_LEN
                };
                records.iter().rev().filter(is_data).find(|record| record.is_undone).map(key)
            },
        )
    }

    /// The proof that `author` added, and the costliest key of the item on which it spent the most.
    pub fn proof_of(&self, author: Author) -> (u64, Option<Vec<u8>>) {
        let (mut items, mut total) = (BTreeMap::<&[u8], (u64, (u32, &[u8]))>::new(), 0);
        let own =
            self.records.iter().filter(|it| it.proof > 0 && Author::of(it.actor) == Some(author));
        for record in own {
            total += u64::from(record.proof);
            if record.child.is_none() {
                let key = &self.bytes[record.found.clone().unwrap_or(record.key.clone())];
                let (proof, costliest) =
                    items.entry(&key[..key.len().min(ITEM_PREFIX_LEN)]).or_default();
                (*proof, *costliest) =
                    (*proof + u64::from(record.proof), (record.proof, key).max(*costliest));
            }
        }
        (total, items.into_values().max().map(|(_, (_, key))| key.into()))
    }
}

impl Observer for AccessLog {
    fn observe(&mut self, access: Access) -> Result<(), Error> {
        let Access { actor, operation, proof_size, .. } = access;
        // Before any migration, FRAME reads each pallet's prefix and version, and declares no proof
        // for that. Those reads are charged to the system, so that no migration is blamed for them.
        let is_probe = access.key.len() == PALLET_PREFIX_LEN && operation == Operation::Next
            || is_version_key(access.key);
        let payer = match actor {
            Actor::SingleBlockMigration(_) if is_probe => Actor::System,
            _ => actor,
        };
        // `proof_size` is the size before this access, so any growth is charged to the actor of the
        // previous access.
        if let Some((record, (_, before))) = self.records.last_mut().zip(self.last) {
            record.proof = record.proof.saturating_add(proof_size.saturating_sub(before) as u32);
        }
        match self.last.replace((payer, proof_size)) {
            Some((Actor::SingleBlockMigration(_), before)) => {
                self.proof.single_block += proof_size.saturating_sub(before)
            }
            Some((Actor::Migration(_), before)) => {
                self.proof.steps += proof_size.saturating_sub(before)
            }
            Some((Actor::Transaction(_), before)) => {
                self.proof.transactions += proof_size.saturating_sub(before)
            }
            _ => {}
        }
        match operation {
            Operation::Enter => {}
            Operation::Start => self.open_transactions.push(self.records.len()),
            Operation::End(ending) => {
                let start = self.open_transactions.pop().filter(|_| ending != Ending::Commit);
                self.records
                    .iter_mut()
                    .skip(start.unwrap_or(usize::MAX))
                    .for_each(|record| record.is_undone = true);
            }
            _ => {
                let (child, key) = (access.child.map(|id| self.keep(id)), self.keep(access.key));
                let found = access.found.map(|found| self.keep(found));
                // A policy's journal, marks and checkpoints are bookkeeping, whoever causes the write.
                let is_record = access.child.is_none()
                    && access.key.starts_with(&RECORDS)
                    && !access.key.starts_with(records::QUARANTINE.prefix());
                let actor = if is_record { Actor::System } else { actor };
                self.records.push(Record {
                    actor,
                    operation,
                    child,
                    key,
                    found,
                    is_undone: false,
                    proof: 0,
                });
            }
        }
        Ok(())
    }
}
