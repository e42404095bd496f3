//! The two subscriptions of `archive_v1`.

use super::Stream;
use super::queries::{Found, next_page};
use crate::Refusal;
use crate::request::Arguments;
use crate::server::{Node, Registry};
use mbm_state::block::Hex;
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::VecDeque;
use std::sync::Arc;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Event<'a> {
    event: &'static str,
    #[serde(flatten)]
    found: Found,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    change: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    child_trie_key: Option<Hex<&'a [u8]>>,
}

async fn storage(
    node: Arc<Node>,
    mut arguments: Arguments,
    stream: Arc<Stream>,
) -> Result<(), Refusal> {
    let (hash, mut queries, child): (_, VecDeque<_>, Option<Hex>) =
        (arguments.take("hash")?, arguments.take("items")?, arguments.take("childTrie")?);
    let (block, child) = match node.ledger.at(Some(hash)) {
        Ok(block) => (block, child.as_ref().map(|it| &it.0[..])),
        Err(error) => {
            return stream
                .send(json!({ "event": "storageError", "error": error.to_string() }))
                .await;
        }
    };
    while !queries.is_empty() {
        for found in next_page(block.state.trie(child), &mut queries) {
            stream
                .send(Event {
                    event: "storage",
                    found,
                    change: None,
                    child_trie_key: child.map(Hex),
                })
                .await?;
        }
        tokio::task::yield_now().await;
    }
    stream.send(json!({ "event": "storageDone" })).await
}

#[derive(Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "camelCase")]
enum ReturnType {
    #[default]
    Value,
    Hash,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Wanted {
    key: Option<Hex>,
    return_type: ReturnType,
    child_trie_key: Option<Hex>,
}

async fn differences(
    node: Arc<Node>,
    mut arguments: Arguments,
    stream: Arc<Stream>,
) -> Result<(), Refusal> {
    let (hash, wanted, previous) = (
        arguments.take("hash")?,
        arguments.take::<Option<Vec<Wanted>>>("items")?,
        arguments.take::<Option<_>>("previousHash")?,
    );
    let wanted = wanted.filter(|it| !it.is_empty()).unwrap_or_else(|| vec![Wanted::default()]);
    let blocks = node
        .ledger
        .at(Some(hash))
        .and_then(|it| Ok((node.ledger.at(previous.or(Some(Hex(it.parent_hash()))))?, it)));
    let (before, after) = match blocks {
        Ok(blocks) => blocks,
        Err(error) => {
            return stream
                .send(json!({ "event": "storageDiffError", "error": error.to_string() }))
                .await;
        }
    };
    let mut differences: Box<dyn Iterator<Item = _> + Send> =
        Box::new(before.state.differences(&after.state));
    for it in &mut differences {
        let (change, value) = match (it.own, it.other) {
            (None, new) => ("added", new),
            (old, None) => ("deleted", old),
            (_, new) => ("modified", new),
        };
        for Wanted { key, return_type, child_trie_key } in &wanted {
            if child_trie_key.as_ref().map(|it| &it.0[..]) == it.child
                && key.as_ref().is_none_or(|key| it.key.starts_with(&key.0))
            {
                let found = Found::entry(
                    it.key,
                    value.unwrap_or_default(),
                    *return_type == ReturnType::Hash,
                );
                stream
                    .send(Event {
                        event: "storageDiff",
                        found,
                        change: Some(change),
                        child_trie_key: it.child.map(Hex),
                    })
                    .await?;
            }
        }
        tokio::task::consume_budget().await;
    }
    stream.send(json!({ "event": "storageDiffDone" })).await
}

pub fn register(registry: &mut Registry) {
    registry.stream(
        ["archive_v1_storage", "archive_v1_storageEvent", "archive_v1_stopStorage"],
        storage,
    );
    registry.stream(
        ["archive_v1_storageDiff", "archive_v1_storageDiffEvent", "archive_v1_stopStorageDiff"],
        differences,
    );
}
