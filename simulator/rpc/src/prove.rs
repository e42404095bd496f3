//! Holds each batch of a trie against a read proof of its range.
//!
//! The proof either confirms the batch, and tells which values are stored by hash, or shows the key
//! that a node got wrong. A proof cannot be forged, so it does not matter which node gives it.

use crate::journal::{Batch, Journal, Record};
use crate::methods::Reader;
use crate::pool::Served;
use crate::ranges::{Part, Range};
use crate::{FetchError, NodeFault, Progress, Stage};
use futures_util::stream::{FuturesUnordered, StreamExt};
use mbm_state::Hash;
use mbm_state::proof::{KeyRange, ProofError, Proven, key_of, path_of};
use std::cell::Cell;

type Entries = [(Vec<u8>, Vec<u8>)];

/// Proves the batches of `parts`, which are of the trie with this `root`. Returns `false` if the node
/// has no valid proofs.
pub async fn prove(
    reader: &Reader<'_>,
    journal: &mut Journal,
    parts: &[Part],
    root: &Hash,
    parallel: usize,
    progress: &Cell<Progress>,
) -> Result<bool, FetchError> {
    let places = parts.iter().flat_map(|part| journal.batches(part)).map(|(_, place)| place);
    let (proved, mut waiting): (Vec<_>, Vec<_>) = places.partition(|place| place.is_proved());
    let [mut keys, left] =
        [&proved, &waiting].map(|it| it.iter().map(|place| place.keys).sum::<u64>());
    let (expected_keys, mut running) = (keys + left, FuturesUnordered::new());
    // One request first, so that a node with no proofs is not asked many times over.
    let mut most_open = 1;
    loop {
        progress.set(Progress { stage: Stage::Proving, keys, expected_keys, ..progress.get() });
        while let Some(place) = waiting.pop_if(|_| running.len() < most_open) {
            running.push(prove_batch(reader, journal.batch(place)?, root));
        }
        match running.next().await.transpose()? {
            None => return Ok(true),
            Some(None) => return Ok(false),
            Some(Some((range, hashed))) => {
                (keys, most_open) = (keys + hashed.len() as u64, parallel);
                journal.append(Record::Proved(range, hashed))?;
            }
        }
    }
}

/// For each entry, whether its value is stored by hash. `None` if there is no valid proof.
async fn prove_batch(
    reader: &Reader<'_>,
    batch: Batch,
    root: &Hash,
) -> Result<Option<(Range, Vec<bool>)>, FetchError> {
    let (mut hashed, mut pieces) = (Vec::new(), vec![(batch.range.keys(), &batch.entries[..])]);
    while let Some((range, entries)) = pieces.pop() {
        let asked: Vec<_> = entries.iter().map(|(key, _)| &key[..]).chain(range.ends()).collect();
        let nodes = match reader.proof(batch.range.part.child.as_deref(), &asked).await? {
            Served::Given(nodes, _) => nodes,
            Served::TooLarge(_) if entries.len() > 1 => {
                let (low, high) = entries.split_at(entries.len() / 2);
                let middle = low.last().map(|(key, _)| &key[..]);
                pieces.push((KeyRange { after: middle, ..range }, high));
                pieces.push((KeyRange { through: middle, ..range }, low));
                continue;
            }
            _ => return Ok(None),
        };
        let was_asked = |path: &[u8]| asked.iter().any(|key| path_of(key).starts_with(path));
        let fault = match range.read(root, &nodes) {
            Ok(proven) => {
                hashed.extend(proven.iter().map(|entry| entry.hashed));
                first_difference(entries, &proven)
            }
            // The proof owes nothing there, so the trie has a key that nobody listed.
            Err(ProofError::Gap(path)) if !was_asked(&path) => {
                Some(NodeFault::MissingKey(key_of(&path)))
            }
            Err(_) => return Ok(None),
        };
        if let Some(fault) = fault {
            let is_value = matches!(fault, NodeFault::WrongValue(_));
            let node = if is_value { &batch.read_by } else { &batch.listed_by };
            return Err(FetchError::Node { node: node.clone(), fault });
        }
    }
    Ok(Some((batch.range, hashed)))
}

fn first_difference(given: &Entries, proven: &[Proven]) -> Option<NodeFault> {
    let is_same = |((key, value), real): &(&(Vec<u8>, Vec<u8>), &Proven)| {
        *key == real.key && *value == real.value
    };
    let agreed = given.iter().zip(proven).take_while(is_same).count();
    Some(match (given.get(agreed).map(|(key, _)| key), proven.get(agreed).map(|real| &real.key)) {
        (None, None) => return None,
        (Some(key), Some(real)) if key == real => NodeFault::WrongValue(key.clone()),
        (Some(key), real) if real.is_none_or(|real| key < real) => {
            NodeFault::InventedKey(key.clone())
        }
        (_, real) => NodeFault::MissingKey(real?.clone()),
    })
}
