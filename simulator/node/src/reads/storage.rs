//! The legacy methods that read a state. A child trie's take its key first, and are otherwise the top trie's.

use super::Table;
use crate::request::{Arguments, MAX_MESSAGE_BYTES, Reply, list, reply};
use crate::{Block, Ledger, Refusal};
use mbm_primitives::hashing::blake2_256;
use mbm_state::block::Hex;
use mbm_state::{CHILD_PREFIX, Hash, Trie, proof};
use serde::Serialize;
use std::collections::BTreeSet;
use std::sync::Arc;

const MAX_PAGE_KEYS: usize = 1_000;

pub const METHODS: Table = &[
    (&["state_getStorage", "state_getStorageAt"], |ledger, it| Request::top(ledger, it).value()),
    (&["state_getStorageHash", "state_getStorageHashAt"], |ledger, it| {
        Request::top(ledger, it).hash()
    }),
    (&["state_getStorageSize", "state_getStorageSizeAt"], |ledger, it| {
        Request::top(ledger, it).size()
    }),
    (&["state_getKeys"], |ledger, it| Request::top(ledger, it).keys()),
    (&["state_getKeysPaged", "state_getKeysPagedAt"], |ledger, it| Request::top(ledger, it).page()),
    (&["state_getPairs"], |ledger, it| Request::top(ledger, it).pairs()),
    (&["state_getReadProof"], |ledger, it| Request::top(ledger, it).proof()),
    (&["state_queryStorageAt"], |ledger, mut it| {
        let (keys, block) = (it.take::<Vec<Hex>>("keys")?, ledger.at(it.take("at")?)?);
        reply([ChangeSet::of(&keys, None, &block)])
    }),
    (&["state_queryStorage"], history),
    (&["childstate_getStorage"], |ledger, it| Request::child(ledger, it)?.value()),
    (&["childstate_getStorageHash"], |ledger, it| Request::child(ledger, it)?.hash()),
    (&["childstate_getStorageSize"], |ledger, it| Request::child(ledger, it)?.size()),
    (&["childstate_getStorageEntries"], |ledger, it| Request::child(ledger, it)?.values()),
    (&["childstate_getKeys"], |ledger, it| Request::child(ledger, it)?.keys()),
    (&["childstate_getKeysPaged", "childstate_getKeysPagedAt"], |ledger, it| {
        Request::child(ledger, it)?.page()
    }),
    (&["state_getChildReadProof"], |ledger, it| Request::child(ledger, it)?.proof()),
];

#[derive(Debug, thiserror::Error)]
enum Unfit {
    #[error("it does not start with `:child_storage:default:`")]
    ChildKey,
    #[error("it is no ancestor of the last block")]
    Range,
}

type Bytes<'a> = Hex<&'a [u8]>;

#[derive(Serialize)]
pub struct ChangeSet<'a> {
    pub block: Hex<Hash>,
    pub changes: Vec<(Bytes<'a>, Option<Bytes<'a>>)>,
}

impl<'a> ChangeSet<'a> {
    /// Those of `keys` whose values are other than `before`.
    pub fn of(keys: &'a [Hex], before: Option<&Block>, block: &'a Block) -> Self {
        let values = keys.iter().map(|Hex(key)| (&key[..], block.state.get(key)));
        let changed =
            values.filter(|(key, value)| before.is_none_or(|it| it.state.get(key) != *value));
        Self {
            block: Hex(block.hash),
            changes: changed.map(|(key, value)| (Hex(key), value.map(Hex))).collect(),
        }
    }
}

fn history(ledger: &Ledger, mut arguments: Arguments) -> Reply {
    let keys: Vec<Hex> = arguments.take("keys")?;
    let (first, last) =
        (ledger.at(Some(arguments.take("block")?))?, ledger.at(arguments.take("hash")?)?);
    let parent = |it: &Arc<Block>| ledger.find(&it.parent_hash()).filter(|_| it.hash != first.hash);
    let mut blocks = Vec::from_iter(std::iter::successors(Some(last), parent));
    blocks.reverse();
    if blocks[0].hash != first.hash {
        return Err(Refusal::argument("block", Unfit::Range));
    }
    let before = [None].into_iter().chain(blocks.iter().map(|it| Some(&**it)));
    reply(list(
        before
            .zip(&blocks)
            .map(|(before, block)| ChangeSet::of(&keys, before, block))
            .filter(|it| !it.changes.is_empty()),
    ))
}

struct Request<'l> {
    ledger: &'l Ledger,
    /// The child trie's key in the top trie.
    child: Option<Vec<u8>>,
    arguments: Arguments,
}

impl<'l> Request<'l> {
    fn top(ledger: &'l Ledger, arguments: Arguments) -> Self {
        Self { ledger, child: None, arguments }
    }

    fn child(ledger: &'l Ledger, mut arguments: Arguments) -> Result<Self, Refusal> {
        const NAME: &str = "child_storage_key";
        let child = Some(arguments.take::<Hex>(NAME)?.0).filter(|it| it.starts_with(CHILD_PREFIX));
        Ok(Self {
            ledger,
            child: Some(child.ok_or_else(|| Refusal::argument(NAME, Unfit::ChildKey))?),
            arguments,
        })
    }

    /// Takes the last argument, which is the block.
    fn trie(&mut self) -> Result<(Trie, Arc<Block>), Refusal> {
        let block = self.ledger.at(self.arguments.take("hash")?)?;
        Ok((
            block.state.trie(self.child.as_ref().map(|key| &key[CHILD_PREFIX.len()..])).clone(),
            block,
        ))
    }

    fn read(mut self, name: &'static str, answer: impl FnOnce(&Trie, &[u8]) -> Reply) -> Reply {
        let key: Hex = self.arguments.take(name)?;
        answer(&self.trie()?.0, &key.0)
    }

    fn value(self) -> Reply {
        self.read("key", |trie, key| reply(trie.get(key).map(Hex)))
    }

    fn hash(self) -> Reply {
        self.read("key", |trie, key| reply(trie.get(key).map(blake2_256).map(Hex)))
    }

    /// As on a node, that of a prefix is the sum of the values under it.
    fn size(self) -> Reply {
        let under = |trie: &Trie, key: &[u8]| {
            Some(trie.under(key).map(|it| it.value.len()).sum()).filter(|sum| *sum > 0)
        };
        self.read("key", |trie, key| {
            reply(trie.get(key).map(<[u8]>::len).or_else(|| under(trie, key)))
        })
    }

    fn keys(self) -> Reply {
        self.read("prefix", |trie, prefix| reply(list(trie.under(prefix).map(|it| Hex(it.key)))))
    }

    fn pairs(self) -> Reply {
        self.read("prefix", |trie, prefix| {
            reply(list(trie.under(prefix).map(|it| (Hex(it.key), Hex(it.value)))))
        })
    }

    fn values(mut self) -> Reply {
        let (keys, (trie, _)) = (self.arguments.take::<Vec<Hex>>("keys")?, self.trie()?);
        reply(list(keys.iter().map(|key| trie.get(&key.0).map(Hex))))
    }

    fn page(mut self) -> Reply {
        let Hex(prefix) = self.arguments.take::<Option<Hex>>("prefix")?.unwrap_or_default();
        let count = self.arguments.take("count")?;
        if count > MAX_PAGE_KEYS {
            return Err(Refusal::Count { given: count, most: MAX_PAGE_KEYS });
        }
        let (after, (trie, _)) =
            (self.arguments.take::<Option<Hex>>("start_key")?.map(|it| it.0), self.trie()?);
        let keys = trie
            .starting_at(after.as_ref().map_or(&prefix, |after| after.max(&prefix)))
            .map(|it| it.key);
        let keys = keys
            .take_while(|key| key.starts_with(&prefix))
            .filter(|key| Some(*key) != after.as_deref());
        reply(list(keys.take(count).map(Hex)))
    }

    fn proof(mut self) -> Reply {
        #[derive(Serialize)]
        struct ReadProof<L> {
            at: Hex<Hash>,
            proof: L,
        }
        let (keys, (trie, block)) = (self.arguments.take::<Vec<Hex>>("keys")?, self.trie()?);
        let (mut nodes, mut value_bytes) = (BTreeSet::new(), 0);
        self.child.iter().for_each(|key| proof::prove(block.state.top(), key, &mut nodes));
        for key in BTreeSet::from_iter(keys.iter().map(|it| &it.0)) {
            value_bytes += trie.get(key).map_or(0, <[u8]>::len);
            if value_bytes > MAX_MESSAGE_BYTES as usize {
                return Err(Refusal::TooBig);
            }
            proof::prove(&trie, key, &mut nodes);
        }
        reply(ReadProof { at: Hex(block.hash), proof: list(nodes.iter().map(Hex)) })
    }
}
