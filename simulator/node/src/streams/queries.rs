//! The storage queries of `chainHead_v1` and `archive_v1`, answered a page at a time.

use mbm_primitives::hashing::blake2_256;
use mbm_state::block::Hex;
use mbm_state::{Hash, Trie, proof};
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

const PAGE_STEPS: usize = 1_000;
const PAGE_BYTES: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Kind {
    Value,
    Hash,
    ClosestDescendantMerkleValue,
    DescendantsValues,
    DescendantsHashes,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Query {
    key: Hex,
    #[serde(rename = "type")]
    kind: Kind,
    /// The last descendant that has been given.
    pagination_start_key: Option<Hex>,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Found {
    key: Hex,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<Hex>,
    #[serde(skip_serializing_if = "Option::is_none")]
    hash: Option<Hex<Hash>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    closest_descendant_merkle_value: Option<Hex>,
}

impl Found {
    pub fn entry(key: &[u8], value: &[u8], as_hash: bool) -> Self {
        let (value, hash) = if as_hash {
            (None, Some(Hex(blake2_256(value))))
        } else {
            (Some(Hex(value.into())), None)
        };
        Self { key: Hex(key.into()), value, hash, ..Self::default() }
    }
}

/// Takes what it answers out of `queries`.
pub fn next_page(trie: &Trie, queries: &mut VecDeque<Query>) -> Vec<Found> {
    let (mut page, mut bytes) = (Vec::new(), 0);
    for _ in 0..PAGE_STEPS {
        let Some(Query { key: Hex(key), kind, pagination_start_key: after }) =
            queries.pop_front_if(|_| bytes < PAGE_BYTES)
        else {
            break;
        };
        let entry = match kind {
            Kind::Value | Kind::Hash => trie.get(&key).map(|value| (key.clone(), value)),
            Kind::ClosestDescendantMerkleValue => {
                let value = proof::closest_merkle_value(trie, &key).map(Hex);
                page.extend(value.is_some().then(|| Found {
                    key: Hex(key),
                    closest_descendant_merkle_value: value,
                    ..Found::default()
                }));
                continue;
            }
            Kind::DescendantsValues | Kind::DescendantsHashes => {
                let start = after
                    .map(|Hex(last)| [&last[..], &[0]].concat())
                    .unwrap_or_default()
                    .max(key.clone());
                let next = trie.starting_at(&start).next().filter(|it| it.key.starts_with(&key));
                next.inspect(|it| {
                    queries.push_front(Query {
                        key: Hex(key),
                        kind,
                        pagination_start_key: Some(Hex(it.key.into())),
                    })
                });
                next.map(|it| (it.key.into(), it.value))
            }
        };
        bytes += entry.as_ref().map_or(0, |(key, value)| key.len() + value.len());
        page.extend(entry.map(|(key, value)| {
            Found::entry(&key, value, matches!(kind, Kind::Hash | Kind::DescendantsHashes))
        }));
    }
    page
}
