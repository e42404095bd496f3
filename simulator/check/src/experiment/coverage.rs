//! What a state is too small to show: a genesis has almost no data, and a partial state lacks whole pallets.

use super::Experiment;
use mbm_chain::Inconclusive;
use mbm_chain::accesses::{AccessLog, Area, Author};
use mbm_primitives::storage::{Actor, Item, is_version_key};
use mbm_schema::{ITEM_PREFIX_LEN, Schema};
use mbm_state::{Operation, State};

/// A live chain has far more keys than this, and a genesis seldom a fifth as many.
const FEW_KEYS: u64 = 1_000;

/// The number of keys, if `state` has almost no data.
pub fn few_keys(state: &State) -> Option<u64> {
    let all = state.top().len() + state.children().values().map(|trie| trie.len()).sum::<u64>();
    let block_hashes = state.top().under(&Item::prefix_of("System", "BlockHash")).count() as u64;
    // A made-up state has a notice of its own.
    (all - block_hashes < FEW_KEYS && !state.marks().made_up).then_some(all)
}

impl Experiment<'_> {
    /// Whether `key` belongs to a part of the chain that a partial state has left out.
    pub fn lacks(&self, key: &[u8]) -> bool {
        let is_fetched = |prefixes: &Vec<Vec<u8>>| prefixes.iter().any(|it| key.starts_with(it));
        // An item that the release adds is empty on the chain too.
        let is_new = |old: &Schema| old.owner(key).is_none() && self.schema.owner(key).is_some();
        self.fetched.as_ref().is_some_and(|it| !is_fetched(it))
            && !self.old_names.as_ref().is_some_and(is_new)
    }

    /// Whether the upgrade failed in the block of these `accesses`, in the hands of somebody who had
    /// read what a partial state lacks.
    pub(super) fn failure_for_lack_of_data(&self, accesses: &AccessLog) -> Option<Inconclusive> {
        let failure = self.failure().filter(|_| self.fetched.is_some())?;
        let is_data = |key: &[u8]| key.len() >= ITEM_PREFIX_LEN && !is_version_key(key);
        let reads = accesses.touches().filter(|it| {
            matches!(it.operation, Operation::Read | Operation::Next)
                && !matches!(it.actor, Actor::System | Actor::Engine)
                && is_data(it.key)
        });
        let reads: Vec<_> = reads.collect();
        let culprit = match self.place_of(failure).author {
            Some(Author::Stepped(index)) => Actor::Migration(index),
            _ => reads.last()?.actor,
        };
        // All of FRAME's hooks count as one actor, so only the last read tells of the one that failed.
        let most = if Author::of(culprit).is_some() { usize::MAX } else { 1 };
        let mut own = reads.iter().rev().filter(|it| it.actor == culprit).take(most);
        let (pallet, item) =
            self.area_name(&Area::of(None, own.find(|it| self.lacks(it.key))?.key));
        Some(Inconclusive::PartialState {
            item: format!("{pallet}.{item}"),
            failure: failure.message.clone(),
        })
    }
}
