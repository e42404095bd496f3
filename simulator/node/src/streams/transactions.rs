//! The three ways to submit a transaction, and the questions about the pool.

use super::Stream;
use crate::Refusal;
use crate::author::Author;
use crate::pool::{Status, Waiting};
use crate::request::{Arguments, Reply, list, reply};
use crate::server::{Node, Registry, aside};
use codec::Encode;
use mbm_primitives::hashing::blake2_256;
use mbm_state::Hash;
use mbm_state::block::Hex;
use serde_json::{Value, json};
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

/// Past this, the oldest broadcast is forgotten.
const MAX_BROADCASTS: usize = 1_024;

#[derive(Debug, thiserror::Error)]
#[error("no such broadcast is going on")]
struct NoBroadcast;

/// The number of the last one, and the ids of those that have not been stopped.
#[derive(Default)]
pub struct Broadcasts(Mutex<(u64, VecDeque<String>)>);

impl Broadcasts {
    fn lock(&self) -> MutexGuard<'_, (u64, VecDeque<String>)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn submit(node: &Node, bytes: Vec<u8>) -> Result<UnboundedReceiver<Status>, Refusal> {
    let (head, (watcher, statuses)) = (node.ledger.head(), unbounded_channel());
    let (validity, bytes, validated_on) =
        aside(move || Ok((head.validate(&bytes)?, bytes, head))).await?;
    let add = move |author: &mut Author| {
        let head = author.ledger.head();
        let validity =
            if Arc::ptr_eq(&head, &validated_on) { validity } else { head.validate(&bytes)? };
        author.submit(Waiting::new(bytes, validity, watcher))
    };
    node.author.ask(add).await.map(|()| statuses)
}

async fn submit_in_turn(
    node: &Node,
    stream: &Stream,
    Hex(bytes): Hex,
) -> Result<UnboundedReceiver<Status>, Refusal> {
    let _turn = node.turn(Some(stream.connection)).await?;
    submit(node, bytes).await
}

async fn watch_legacy(
    node: Arc<Node>,
    mut arguments: Arguments,
    stream: Arc<Stream>,
) -> Result<(), Refusal> {
    let mut statuses = submit_in_turn(&node, &stream, arguments.take("extrinsic")?).await?;
    while let Some(status) = stream.wait(statuses.recv()).await? {
        let event = match status {
            Status::Future => json!("future"),
            Status::Ready => json!("ready"),
            Status::Usurped(by) => json!({ "usurped": Hex(by) }),
            Status::Invalid(_) => json!("invalid"),
            Status::Included { block, .. } => {
                stream.send(json!({ "inBlock": Hex(block) })).await?;
                // polkadot.js first looks the block up, and would drop that status for a later one.
                stream.wait(node.lull(stream.connection)).await?;
                json!({ "finalized": Hex(block) })
            }
        };
        stream.send(event).await?;
    }
    Ok(())
}

async fn watch(
    node: Arc<Node>,
    mut arguments: Arguments,
    stream: Arc<Stream>,
) -> Result<(), Refusal> {
    let ending = |event, error: &str| json!({ "event": event, "error": error });
    let mut statuses = match submit_in_turn(&node, &stream, arguments.take("transaction")?).await {
        Ok(statuses) => statuses,
        Err(refusal) => {
            let event =
                if let Refusal::PoolFull | Refusal::Busy = refusal { "dropped" } else { "invalid" };
            return stream
                .send(ending(event, refusal.detail().unwrap_or(&refusal.to_string())))
                .await;
        }
    };
    stream.send(json!({ "event": "validated" })).await?;
    while let Some(status) = stream.wait(statuses.recv()).await? {
        match status {
            Status::Future | Status::Ready => {}
            Status::Usurped(_) => {
                stream.send(ending("invalid", "another transaction has taken its nonce")).await?
            }
            Status::Invalid(cause) => stream.send(ending("invalid", &cause)).await?,
            Status::Included { block, index } => {
                for event in ["bestChainBlockIncluded", "finalized"] {
                    stream.send(json!({ "event": event, "block": { "hash": Hex(block), "index": index } })).await?;
                }
            }
        }
    }
    Ok(())
}

/// One whose validity is not known, as under the lane, is offered again after each block.
async fn broadcast(node: Arc<Node>, mut arguments: Arguments) -> Reply {
    let Hex::<Vec<u8>>(bytes) = arguments.take("transaction")?;
    let id = {
        let (last, open) = &mut *node.broadcasts.lock();
        *last += 1;
        open.drain(..(open.len() + 1).saturating_sub(MAX_BROADCASTS));
        open.push_back_mut(last.to_string()).clone()
    };
    let (answer, (_, mut heads)) = (reply(&id), node.ledger.follow());
    let is_put_off = |result| matches!(result, Err(Refusal::UnknownValidity(_)));
    if is_put_off(submit(&node, bytes.clone()).await) {
        tokio::spawn(async move {
            loop {
                _ = heads.recv().await;
                heads = heads.resubscribe();
                if !node.broadcasts.lock().1.contains(&id)
                    || !is_put_off(submit(&node, bytes.clone()).await)
                {
                    break;
                }
            }
        });
    }
    answer
}

async fn stop(node: Arc<Node>, mut arguments: Arguments) -> Reply {
    let (id, open) = (arguments.take::<String>("operationId")?, &mut node.broadcasts.lock().1);
    let position = open
        .iter()
        .position(|it| *it == id)
        .ok_or_else(|| Refusal::argument("operationId", NoBroadcast))?;
    open.remove(position);
    reply(())
}

/// The account's nonce, after its transactions that are ready.
fn next_nonce(author: &mut Author, mut arguments: Arguments) -> Reply {
    let (address, head) = (arguments.take::<Value>("account")?, author.ledger.head());
    let runtime = head.runtime()?;
    let key = runtime
        .schema()
        .encode_key("System.Account", &address)
        .map_err(|it| Refusal::argument("account", it))?;
    let stored =
        runtime.schema().stored(&head.state, &key).and_then(|it| it["nonce"].as_u64()).unwrap_or(0);
    let account = &key[key
        .len()
        .saturating_sub(runtime.describe().senders.as_ref().map_or(0, |it| it.account_len))..];
    // The tag that a transaction provides is its sender and its nonce, which has either width.
    let is_taken = |nonce: &u64| {
        [4, 8]
            .into_iter()
            .any(|len| author.pool.provides(&[account, &nonce.encode()[..len]].concat()))
    };
    reply((stored..).find(|nonce| !is_taken(nonce)))
}

fn remove(author: &mut Author, mut arguments: Arguments) -> Reply {
    #[derive(serde::Deserialize)]
    #[serde(rename_all = "camelCase")]
    enum Named {
        Hash(Hex<Hash>),
        Extrinsic(Hex),
    }
    let hashes =
        arguments.take::<Vec<Named>>("bytes_or_hash")?.into_iter().map(|named| match named {
            Named::Hash(hash) => hash.0,
            Named::Extrinsic(bytes) => blake2_256(&bytes.0),
        });
    reply(list(hashes.filter(|hash| author.pool.remove(hash)).map(Hex)))
}

pub fn register(registry: &mut Registry) {
    registry.method("author_submitExtrinsic", |node, mut arguments| async move {
        let Hex::<Vec<u8>>(bytes) = arguments.take("extrinsic")?;
        let hash = Hex(blake2_256(&bytes));
        submit(&node, bytes).await.and_then(|_| reply(hash))
    });
    registry.stream(
        ["author_submitAndWatchExtrinsic", "author_extrinsicUpdate", "author_unwatchExtrinsic"],
        watch_legacy,
    );
    registry.stream(
        [
            "transactionWatch_v1_submitAndWatch",
            "transactionWatch_v1_watchEvent",
            "transactionWatch_v1_unwatch",
        ],
        watch,
    );
    registry.method("transaction_v1_broadcast", broadcast);
    registry.method("transaction_v1_stop", stop);
    registry.job("author_pendingExtrinsics", |author, _| {
        reply(list(author.pool.ready().map(|it| Hex(&it.bytes))))
    });
    registry.job("author_removeExtrinsic", remove);
    registry.job("system_accountNextIndex", next_nonce);
    registry.alias("account_nextIndex", "system_accountNextIndex");
}
