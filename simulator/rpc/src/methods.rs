//! The RPC methods that a download uses, with their replies checked.
//!
//! All are legacy methods that public nodes leave open, and none is sent in a JSON-RPC batch. Each call
//! that reads state names the block, so that all nodes answer for the same one.

use crate::pool::{Leeway, Pool, Served};
use crate::transport::Params;
use crate::{FetchError, NodeFault};
use mbm_primitives::storage::MAX_KEY_LEN;
use mbm_state::block::{Header, Hex, RawBlock};
use mbm_state::{CHILD_PREFIX, Hash, StateVersion};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use std::cell::Cell;

/// The most keys that sc-rpc lists in one page.
pub const MAX_PAGE_KEYS: usize = 1_000;
const NO_PARAMS: [(); 0] = [];

#[derive(Deserialize)]
struct ChangeSet {
    changes: Vec<(Hex, Option<Hex>)>,
}

#[derive(Deserialize)]
struct ReadProof {
    proof: Vec<Hex>,
}

impl Pool<'_> {
    /// Makes a small request that any node must answer. Also returns the position of the one that did.
    async fn require<R: DeserializeOwned, T>(
        &self,
        method: &'static str,
        params: impl Serialize,
        check: impl Fn(R) -> Result<T, NodeFault>,
    ) -> Result<(T, usize), FetchError> {
        loop {
            match self.call(method, Params::new(&params), Leeway::None, &check).await? {
                Served::Given(answer, node) => return Ok((answer, node)),
                Served::NoMethod(node) | Served::TooLarge(node) => {
                    self.give_up(node, NodeFault::NotANode(format!("it has no `{method}`")));
                }
                Served::Omitted => {}
            }
        }
    }

    async fn optional(&self, method: &'static str, params: Params) -> Result<Value, FetchError> {
        Ok(match self.call(method, params, Leeway::Omit, Ok).await? {
            Served::Given(answer, _) => answer,
            _ => Value::Null,
        })
    }

    pub async fn genesis_hash(&self) -> Result<Hash, FetchError> {
        Ok(self.require("chain_getBlockHash", [0], |Hex(hash)| Ok(hash)).await?.0)
    }

    pub async fn finalized_head(&self) -> Result<Hash, FetchError> {
        Ok(self.require("chain_getFinalizedHead", NO_PARAMS, |Hex(hash)| Ok(hash)).await?.0)
    }

    /// The encoded header of the block `at`, from a node whose header `check` accepts.
    pub async fn header(
        &self,
        at: &Hash,
        check: impl Fn(&[u8]) -> Result<(), NodeFault>,
    ) -> Result<Vec<u8>, FetchError> {
        let encode = |header: Option<Header>| {
            let header = header.ok_or(NodeFault::UnknownBlock(*at))?.encode();
            check(&header).map(|()| header)
        };
        Ok(self.require("chain_getHeader", [Hex(at)], encode).await?.0)
    }

    pub async fn hash_of(&self, number: u64) -> Result<Option<Hash>, FetchError> {
        Ok(self
            .require("chain_getBlockHash", [number], |hash: Option<Hex<Hash>>| {
                Ok(hash.map(|it| it.0))
            })
            .await?
            .0)
    }

    /// `None` if the node does not have the block, or not its extrinsics.
    pub async fn block(&self, hash: &Hash) -> Result<Option<RawBlock>, FetchError> {
        #[derive(Deserialize)]
        struct Signed {
            block: RawBlock,
        }
        let check = |reply: Option<Signed>| match reply.map(|it| it.block) {
            Some(block) if block.header.hash() == *hash && block.has_its_body() => Ok(Some(block)),
            Some(block) if !block.extrinsics.is_empty() => {
                Err(NodeFault::WrongBlock(block.header.number.0))
            }
            _ => Ok(None),
        };
        Ok(
            match self.call("chain_getBlock", Params::new([Hex(hash)]), Leeway::Omit, check).await?
            {
                Served::Given(block, _) => block,
                _ => None,
            },
        )
    }

    pub async fn chain_name(&self) -> Result<Option<String>, FetchError> {
        const MAX_CHARS: usize = 70;
        let name = self.optional("system_chain", Params::new(NO_PARAMS)).await?;
        Ok(name.as_str().map(|name| name.chars().take(MAX_CHARS).collect()))
    }

    /// The symbol and the decimals of the chain's token. One with several lists its own first.
    pub async fn token(&self) -> Result<(Option<String>, Option<u8>), FetchError> {
        const MAX_CHARS: usize = 20;
        let properties = self.optional("system_properties", Params::new(NO_PARAMS)).await?;
        let [symbol, decimals] = ["tokenSymbol", "tokenDecimals"]
            .map(|name| properties[name].get(0).unwrap_or(&properties[name]));
        Ok((
            symbol.as_str().map(|it| it.chars().take(MAX_CHARS).collect()),
            decimals.as_u64().and_then(|it| it.try_into().ok()),
        ))
    }

    /// The version that the block's runtime writes with, if the node tells.
    pub async fn state_version(&self, at: &Hash) -> Result<Option<StateVersion>, FetchError> {
        let version = self.optional("state_getRuntimeVersion", Params::new([Hex(at)])).await?;
        let number = version["systemVersion"].as_u64().or(version["stateVersion"].as_u64());
        // A node from before state version 1 has neither member.
        let known = if number.unwrap_or(0) == 0 { StateVersion::V0 } else { StateVersion::V1 };
        Ok(version.is_object().then_some(known))
    }
}

/// Reads the state of one block. A `child` is a child trie's id.
pub struct Reader<'p> {
    pub pool: &'p Pool<'p>,
    at: Hash,
    page_keys: Cell<usize>,
    /// Whether a node lacks the method for many values: of the top trie, and of a child trie.
    reads_singly: [Cell<bool>; 2],
}

fn child_key(id: &[u8]) -> Hex {
    Hex([CHILD_PREFIX, id].concat())
}

fn check_page(
    keys: Vec<Hex>,
    prefix: &[u8],
    after: Option<&[u8]>,
) -> Result<Vec<Vec<u8>>, NodeFault> {
    const SHOWN_LEN: usize = 128;
    let shown = |key: &[u8]| key[..key.len().min(SHOWN_LEN)].to_vec();
    let mut last = after;
    for Hex(key) in &keys {
        if !key.starts_with(prefix) || key.len() > MAX_KEY_LEN {
            return Err(NodeFault::StrayKey(shown(key)));
        } else if let Some(last) = last.replace(key).filter(|last| **last >= **key) {
            return Err(NodeFault::PageStandsStill { after: shown(last), listed: shown(key) });
        }
    }
    Ok(keys.into_iter().map(|key| key.0).collect())
}

type Values = Vec<Option<Vec<u8>>>;

impl<'p> Reader<'p> {
    /// The first 16 bytes of the top trie's keys, each once. That takes one request for each pallet.
    pub async fn pallet_prefixes(&self) -> Result<Vec<[u8; 16]>, FetchError> {
        /// A runtime has at most 256 pallets. The other keys are well-known ones, and removed pallets'.
        const MAX_PREFIXES: usize = 4_096;
        let (mut prefixes, mut after) = (Vec::new(), None::<Vec<u8>>);
        for _ in 0..MAX_PREFIXES {
            let Some(mut key) = self.keys(None, &[], after.as_deref(), 1).await?.0.pop() else {
                break;
            };
            if let Some(&prefix) = key.first_chunk() {
                prefixes.push(prefix);
                key = key.max([prefix, [0xff; 16], [0xff; 16]].concat());
            }
            after = Some(key);
        }
        prefixes.retain(|prefix| !CHILD_PREFIX.starts_with(prefix));
        prefixes.dedup();
        Ok(prefixes)
    }

    pub fn new(pool: &'p Pool<'p>, at: Hash) -> Self {
        Self { pool, at, page_keys: MAX_PAGE_KEYS.into(), reads_singly: Default::default() }
    }

    /// The next keys under `prefix`, at most `most`, and the position of the node that listed them.
    pub async fn keys(
        &self,
        child: Option<&[u8]>,
        prefix: &[u8],
        after: Option<&[u8]>,
        most: usize,
    ) -> Result<(Vec<Vec<u8>>, usize), FetchError> {
        let mut count = self.page_keys.get().min(most);
        loop {
            let (under, start, at) = (Hex(prefix), after.map(Hex), Hex(&self.at));
            let (method, params) = match child.map(child_key) {
                None => ("state_getKeysPaged", Params::new((under, count, start, at))),
                Some(id) => ("childstate_getKeysPaged", Params::new((id, under, count, start, at))),
            };
            let leeway = if count > 1 { Leeway::Shrink } else { Leeway::None };
            match self.pool.call(method, params, leeway, |it| check_page(it, prefix, after)).await?
            {
                Served::Given(keys, node) => {
                    // Creep back up, as a page may have failed for another reason than its size.
                    self.page_keys.update(|keys| (keys + keys / 32 + 1).min(MAX_PAGE_KEYS));
                    return Ok((keys, node));
                }
                Served::TooLarge(_) if count > 1 => {
                    count /= 2;
                    self.page_keys.update(|keys| keys.min(count));
                }
                Served::TooLarge(node) | Served::NoMethod(node) => {
                    self.pool.give_up(node, NodeFault::NoMethod(method));
                }
                Served::Omitted => {}
            }
        }
    }

    /// The values of `keys`, and the node's position. `None` means: ask for fewer.
    ///
    /// If the keys `were_listed`, a node that has no value for one is at fault.
    pub async fn values(
        &self,
        child: Option<&[u8]>,
        keys: &[Vec<u8>],
        were_listed: bool,
    ) -> Result<Option<(Values, usize)>, FetchError> {
        let check = |mut values: Values| {
            values.resize(keys.len(), None);
            match values.iter().position(Option::is_none).filter(|_| were_listed) {
                Some(position) => Err(NodeFault::NoValue(keys[position].clone())),
                None => Ok(values),
            }
        };
        let reads_singly = &self.reads_singly[usize::from(child.is_some())];
        loop {
            let (method, answer) = match (keys, reads_singly.get()) {
                ([key], true) => self.one_value(child, key, &check).await?,
                (_, true) => return Ok(None),
                (_, false) => self.many_values(child, keys, &check).await?,
            };
            match (answer, keys) {
                (Served::Given(values, node), _) => return Ok(Some((values, node))),
                (Served::TooLarge(node), [key]) => {
                    self.pool.give_up(node, NodeFault::ValueTooLarge(key.clone()));
                }
                (Served::NoMethod(node), _) if method.ends_with("_getStorage") => {
                    self.pool.give_up(node, NodeFault::NoMethod(method));
                }
                (Served::NoMethod(_), _) => reads_singly.set(true),
                _ => return Ok(None),
            }
        }
    }

    async fn one_value(
        &self,
        child: Option<&[u8]>,
        key: &[u8],
        check: &impl Fn(Values) -> Result<Values, NodeFault>,
    ) -> Result<(&'static str, Served<Values>), FetchError> {
        let (method, params) = match child.map(child_key) {
            None => ("state_getStorage", Params::new((Hex(key), Hex(&self.at)))),
            Some(id) => ("childstate_getStorage", Params::new((id, Hex(key), Hex(&self.at)))),
        };
        let check = |value: Option<Hex>| check(vec![value.map(|value| value.0)]);
        Ok((method, self.pool.call(method, params, Leeway::None, check).await?))
    }

    async fn many_values(
        &self,
        child: Option<&[u8]>,
        keys: &[Vec<u8>],
        check: &impl Fn(Values) -> Result<Values, NodeFault>,
    ) -> Result<(&'static str, Served<Values>), FetchError> {
        let (asked, at) = (Vec::from_iter(keys.iter().map(Hex)), Hex(&self.at));
        let leeway = if keys.len() > 1 { Leeway::Shrink } else { Leeway::None };
        if let Some(id) = child.map(child_key) {
            let (method, params) = ("childstate_getStorageEntries", Params::new((id, asked, at)));
            let check = |values: Vec<Option<Hex>>| {
                check(values.into_iter().map(|it| Some(it?.0)).collect())
            };
            return Ok((method, self.pool.call(method, params, leeway, check).await?));
        }
        // The reply pairs values with keys, and promises no order. `keys` are sorted.
        let check = |sets: Vec<ChangeSet>| {
            let mut values = vec![None; keys.len()];
            for (Hex(key), value) in sets.into_iter().flat_map(|set| set.changes) {
                if let Ok(position) = keys.binary_search(&key) {
                    values[position] = value.map(|value| value.0);
                }
            }
            check(values)
        };
        let (method, params) = ("state_queryStorageAt", Params::new((asked, at)));
        Ok((method, self.pool.call(method, params, leeway, check).await?))
    }

    /// The trie nodes that prove `keys`.
    pub async fn proof(
        &self,
        child: Option<&[u8]>,
        keys: &[&[u8]],
    ) -> Result<Served<Vec<Vec<u8>>>, FetchError> {
        let (asked, at) = (Vec::from_iter(keys.iter().map(Hex)), Hex(&self.at));
        let (method, params) = match child.map(child_key) {
            None => ("state_getReadProof", Params::new((asked, at))),
            Some(id) => ("state_getChildReadProof", Params::new((id, asked, at))),
        };
        let nodes = |reply: ReadProof| Ok(reply.proof.into_iter().map(|node| node.0).collect());
        self.pool.call(method, params, Leeway::Omit, nodes).await
    }
}
