//! `chainHead_v1`. A follower pins each block that it is told of, and asks for operations on those.
//!
//! A finalized block cannot be taken back, so `dev_setHead` stops each follower, and clients then follow anew.

use super::Stream;
use super::queries::{Query, next_page};
use crate::request::{Arguments, Reply, reply};
use crate::server::{Node, Registry, Sequel, aside};
use crate::{Block, Refusal};
use futures_util::future::{AbortHandle, FutureExt, TryFutureExt, abortable};
use jsonrpsee_server::ConnectionId;
use mbm_state::Hash;
use mbm_state::block::Hex;
use serde_json::{Value, json};
use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

const MAX_FOLLOWS: usize = 4;
const MAX_PINNED: usize = 512;
const MAX_OPERATIONS: usize = 64;

struct Follow {
    stream: Arc<Stream>,
    with_runtime: bool,
    pinned: HashMap<Hash, Arc<Block>>,
    operations: HashMap<String, AbortHandle>,
    started: u64,
}

/// By the subscription's id.
#[derive(Default)]
pub struct Follows(Mutex<HashMap<String, Follow>>);

impl Follows {
    fn lock(&self) -> MutexGuard<'_, HashMap<String, Follow>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns whether the follower has room for it.
    fn pin(&self, id: &str, block: &Arc<Block>) -> bool {
        let mut all = self.lock();
        let pinned = all.get_mut(id).map(|it| &mut it.pinned).filter(|it| it.len() < MAX_PINNED);
        pinned.map(|it| it.insert(block.hash, block.clone())).is_some()
    }
}

async fn runtime_of(block: Arc<Block>) -> Value {
    let version = match aside(move || block.version()).await {
        Ok(version) => version,
        Err(error) => return json!({ "type": "invalid", "error": error.to_string() }),
    };
    let spec = json!({
        "specName": version.spec_name,
        "implName": version.impl_name,
        "specVersion": version.spec_version,
        "implVersion": version.impl_version,
        "transactionVersion": version.transaction_version,
        "apis": Value::from_iter(version.apis.iter().map(|(id, version)| (mbm_text::hex(&id.0), *version))),
    });
    json!({ "type": "valid", "spec": spec })
}

/// Returns once the follower must be stopped.
async fn announce(node: &Node, stream: &Stream, with_runtime: bool) -> Result<(), Refusal> {
    let (mut head, mut heads) = node.ledger.follow();
    node.follows.pin(&stream.id, &head);
    let mut event = json!({ "event": "initialized", "finalizedBlockHashes": [Hex(head.hash)] });
    if with_runtime {
        event["finalizedBlockRuntime"] = runtime_of(head.clone()).await;
    }
    stream.send(event).await?;
    loop {
        let before = std::mem::replace(&mut head, stream.next_head(&mut heads).await?);
        let (hash, is_same_runtime) = (Hex(head.hash), head.has_runtime_of(&before));
        if head.hash == before.hash && is_same_runtime {
            continue;
        } else if head.parent_hash() != before.hash || !node.follows.pin(&stream.id, &head) {
            return Ok(());
        }
        let mut event =
            json!({ "event": "newBlock", "blockHash": hash, "parentBlockHash": Hex(before.hash) });
        if with_runtime {
            event["newRuntime"] =
                if is_same_runtime { Value::Null } else { runtime_of(head.clone()).await };
        }
        stream.send(event).await?;
        stream.send(json!({ "event": "bestBlockChanged", "bestBlockHash": hash })).await?;
        stream.send(json!({ "event": "finalized", "finalizedBlockHashes": [hash], "prunedBlockHashes": [] })).await?;
    }
}

async fn follow(
    node: Arc<Node>,
    mut arguments: Arguments,
    stream: Arc<Stream>,
) -> Result<(), Refusal> {
    let with_runtime = arguments.take("withRuntime")?;
    {
        let mut all = node.follows.lock();
        if all.values().filter(|it| it.stream.connection == stream.connection).count()
            >= MAX_FOLLOWS
        {
            return Err(Refusal::TooManyFollows);
        }
        let (pinned, operations) = Default::default();
        all.insert(
            stream.id.clone(),
            Follow { stream: stream.clone(), with_runtime, pinned, operations, started: 0 },
        );
    }
    _ = announce(&node, &stream, with_runtime).await;
    let follow = node.follows.lock().remove(&stream.id);
    follow.into_iter().flat_map(|it| it.operations).for_each(|(_, it)| it.abort());
    stream.send(json!({ "event": "stop" })).await
}

impl Follow {
    /// The ledger's copy has what `dev_setStorage` has changed since the block was pinned.
    fn block(&self, node: &Node, Hex(hash): Hex<Hash>) -> Result<Arc<Block>, Refusal> {
        let pinned = self.pinned.get(&hash).ok_or(Refusal::NotPinned)?;
        Ok(node.ledger.find(&hash).unwrap_or_else(|| pinned.clone()))
    }
}

enum Operation {
    Body,
    Call(String, Hex),
    Storage(VecDeque<Query>, Option<Hex>),
}

impl Operation {
    /// Sends all of its events but the last, and returns that.
    async fn run(
        self,
        node: &Node,
        block: Arc<Block>,
        stream: &Stream,
        id: &str,
    ) -> Result<Value, Refusal> {
        Ok(match self {
            Self::Body => {
                json!({ "event": "operationBodyDone", "operationId": id, "value": block.raw.extrinsics })
            }
            Self::Call(function, data) => {
                let turn = node.turn(Some(stream.connection)).await?;
                let output =
                    aside(move || block.call(&function, &data.0).inspect(|_| drop(turn))).await?;
                json!({ "event": "operationCallDone", "operationId": id, "output": Hex(output) })
            }
            Self::Storage(mut queries, child) => {
                while !queries.is_empty() {
                    let items = next_page(
                        block.state.trie(child.as_ref().map(|it| &it.0[..])),
                        &mut queries,
                    );
                    if !items.is_empty() {
                        stream.send(json!({ "event": "operationStorageItems", "operationId": id, "items": items })).await?;
                    }
                    tokio::task::yield_now().await;
                }
                json!({ "event": "operationStorageDone", "operationId": id })
            }
        })
    }
}

type Started = Result<(Value, Option<Sequel>), Refusal>;

fn start(
    node: Arc<Node>,
    mut arguments: Arguments,
    connection: Option<ConnectionId>,
    read: Reader,
) -> Started {
    let (subscription, hash): (String, _) =
        (arguments.take("followSubscription")?, arguments.take("hash")?);
    let (operation, mut all) = (read(&mut arguments)?, node.follows.lock());
    let own = all.get_mut(&subscription).filter(|it| Some(it.stream.connection) == connection);
    let Some(follow) = own.filter(|it| it.operations.len() < MAX_OPERATIONS) else {
        return Ok((json!({ "result": "limitReached" }), None));
    };
    let (block, stream, id) =
        (follow.block(&node, hash)?, follow.stream.clone(), follow.started.to_string());
    let mut started = json!({ "result": "started", "operationId": id });
    match operation {
        Operation::Call(..) if !follow.with_runtime => return Err(Refusal::NoRuntimeFlag),
        Operation::Storage(..) => started["discardedItems"] = 0.into(),
        _ => {}
    }
    let (node, key) = (node.clone(), id.clone());
    let (work, handle) = abortable(async move {
        let last = operation.run(&node, block, &stream, &id).await;
        if let Err(error) = futures_util::future::ready(last).and_then(|it| stream.send(it)).await {
            _ = stream.send(json!({ "event": "operationError", "operationId": id, "error": error.to_string() })).await;
        }
        node.follows.lock().get_mut(&subscription).map(|it| it.operations.remove(&id));
    });
    follow.operations.insert(key, handle);
    follow.started += 1;
    Ok((started, Some(work.map(drop).boxed())))
}

type Reader = fn(&mut Arguments) -> Result<Operation, Refusal>;
type Immediate = fn(&Node, &mut Follow, Arguments) -> Reply;

fn unpin(_: &Node, follow: &mut Follow, mut arguments: Arguments) -> Reply {
    #[derive(serde::Deserialize)]
    #[serde(untagged, expecting = "a block's hash, or a list of those")]
    enum Hashes {
        One(Hex<Hash>),
        Many(Vec<Hex<Hash>>),
    }
    let given = match arguments.take("hashOrHashes")? {
        Hashes::One(hash) => vec![hash],
        Hashes::Many(hashes) => hashes,
    };
    let distinct = HashSet::<_>::from_iter(given.iter().map(|it| it.0));
    if distinct.len() < given.len() {
        return Err(Refusal::RepeatedHash);
    } else if !distinct.iter().all(|hash| follow.pinned.contains_key(hash)) {
        return Err(Refusal::NotPinned);
    }
    follow.pinned.retain(|hash, _| !distinct.contains(hash));
    reply(())
}

pub fn register(registry: &mut Registry) {
    registry.stream(
        ["chainHead_v1_follow", "chainHead_v1_followEvent", "chainHead_v1_unfollow"],
        follow,
    );
    let operations: [(_, Reader); _] = [
        ("chainHead_v1_body", |_| Ok(Operation::Body)),
        ("chainHead_v1_call", |it| {
            Ok(Operation::Call(it.take("function")?, it.take("callParameters")?))
        }),
        ("chainHead_v1_storage", |it| {
            Ok(Operation::Storage(it.take("items")?, it.take("childTrie")?))
        }),
    ];
    for (name, read) in operations {
        registry.method_with_sequel(name, move |node, arguments, connection| async move {
            start(node, arguments, connection, read)
                .map_or_else(|it| (Err(it), None), |(it, sequel)| (reply(it), sequel))
        });
    }
    let immediate: [(_, Immediate); _] = [
        ("chainHead_v1_header", |node, follow, mut it| {
            reply(Hex(follow.block(node, it.take("hash")?)?.raw.header.encode()))
        }),
        ("chainHead_v1_unpin", unpin),
        ("chainHead_v1_stopOperation", |_, follow, mut it| {
            reply(follow.operations.remove(&it.take::<String>("operationId")?).map(|it| it.abort()))
        }),
        // No operation waits to be continued: it goes at the pace at which its client reads.
        ("chainHead_v1_continue", |_, follow, mut it| {
            match follow.operations.contains_key(&it.take::<String>("operationId")?) {
                true => Err(Refusal::NotWaiting),
                false => reply(()),
            }
        }),
    ];
    for (name, answer) in immediate {
        registry.method_with_sequel(name, move |node, mut arguments, connection| async move {
            let result = arguments.take::<String>("followSubscription").and_then(|id| {
                let mut all = node.follows.lock();
                let own = all.get_mut(&id).filter(|it| Some(it.stream.connection) == connection);
                own.map_or_else(|| reply(()), |follow| answer(&node, follow, arguments))
            });
            (result, None)
        });
    }
}
