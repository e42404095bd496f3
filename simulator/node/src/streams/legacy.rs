//! The legacy subscriptions to heads, to the runtime's version and to storage.

use super::Stream;
use crate::Refusal;
use crate::reads::ChangeSet;
use crate::request::Arguments;
use crate::server::{Node, Registry, aside};
use mbm_state::block::Hex;
use std::sync::Arc;

async fn heads(node: Arc<Node>, _: Arguments, stream: Arc<Stream>) -> Result<(), Refusal> {
    let (mut head, mut heads) = node.ledger.follow();
    loop {
        stream.send(&head.raw.header).await?;
        let sent = head.hash;
        while head.hash == sent {
            head = stream.next_head(&mut heads).await?;
        }
    }
}

async fn versions(node: Arc<Node>, _: Arguments, stream: Arc<Stream>) -> Result<(), Refusal> {
    let (mut head, mut heads) = node.ledger.follow();
    loop {
        let own = head.clone();
        if let Ok(version) = aside(move || own.version()).await {
            stream.send(version).await?;
        }
        loop {
            let before = std::mem::replace(&mut head, stream.next_head(&mut heads).await?);
            if !head.has_runtime_of(&before) {
                break;
            }
        }
    }
}

/// With no keys, it tells of every change.
async fn storage(
    node: Arc<Node>,
    mut arguments: Arguments,
    stream: Arc<Stream>,
) -> Result<(), Refusal> {
    let (keys, (mut head, mut heads)) =
        (arguments.take::<Option<Vec<Hex>>>("keys")?, node.ledger.follow());
    if let Some(keys) = &keys {
        stream.send(ChangeSet::of(keys, None, &head)).await?;
    }
    loop {
        let before = std::mem::replace(&mut head, stream.next_head(&mut heads).await?);
        let set = keys
            .as_ref()
            .map(|keys| ChangeSet::of(keys, Some(&before), &head))
            .unwrap_or_else(|| {
                let changes = before.state.differences(&head.state).filter(|it| it.child.is_none());
                ChangeSet {
                    block: Hex(head.hash),
                    changes: changes.map(|it| (Hex(it.key), it.other.map(Hex))).collect(),
                }
            });
        if !set.changes.is_empty() {
            stream.send(set).await?;
        }
    }
}

pub fn register(registry: &mut Registry) {
    registry
        .stream(["chain_subscribeNewHeads", "chain_newHead", "chain_unsubscribeNewHeads"], heads);
    registry
        .stream(["chain_subscribeAllHeads", "chain_allHead", "chain_unsubscribeAllHeads"], heads);
    registry.stream(
        ["chain_subscribeFinalizedHeads", "chain_finalizedHead", "chain_unsubscribeFinalizedHeads"],
        heads,
    );
    registry.stream(
        [
            "state_subscribeRuntimeVersion",
            "state_runtimeVersion",
            "state_unsubscribeRuntimeVersion",
        ],
        versions,
    );
    registry
        .stream(["state_subscribeStorage", "state_storage", "state_unsubscribeStorage"], storage);
    for (alias, name) in [
        ("chain_subscribeNewHead", "chain_subscribeNewHeads"),
        ("chain_unsubscribeNewHead", "chain_unsubscribeNewHeads"),
        ("chain_subscribeFinalisedHeads", "chain_subscribeFinalizedHeads"),
        ("chain_unsubscribeFinalisedHeads", "chain_unsubscribeFinalizedHeads"),
        ("chain_subscribeRuntimeVersion", "state_subscribeRuntimeVersion"),
        ("chain_unsubscribeRuntimeVersion", "state_unsubscribeRuntimeVersion"),
    ] {
        registry.alias(alias, name);
    }
}
