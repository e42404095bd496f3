//! The blocks that clients can read: the last few with their states, and with a database all earlier ones too.

use crate::Refusal;
use codec::{Decode, Encode};
use mbm_chain::{Backend, Runtime, records};
use mbm_primitives::hashing::twox_64;
use mbm_primitives::storage::Item;
use mbm_state::block::{Header, Hex, Number, RawBlock};
use mbm_state::database::{Archive, Archived, DatabaseError};
use mbm_state::{Hash, State};
use std::collections::VecDeque;
use std::sync::{Arc, OnceLock, PoisonError, RwLock, RwLockReadGuard};
use tokio::sync::broadcast;

/// How many blocks a subscriber may fall behind.
const MAX_LAG: usize = 1_024;

/// A block, and the state after it.
pub struct Block {
    pub hash: Hash,
    pub raw: RawBlock,
    pub state: State,
    backend: &'static dyn Backend,
    runtime: OnceLock<&'static dyn Runtime>,
}

impl Block {
    pub fn new(backend: &'static dyn Backend, raw: RawBlock, mut state: State) -> Arc<Self> {
        state.set_header(&raw.header.encode());
        Arc::new(Self { hash: raw.header.hash(), raw, state, backend, runtime: OnceLock::new() })
    }

    /// The block that `state` is from. Its body is not known, and a header is made up if it has none.
    pub fn of_state(backend: &'static dyn Backend, state: State) -> Arc<Self> {
        let own = state.header().and_then(Header::decode);
        let header = own.unwrap_or_else(|| Header {
            number: Number(records::block_number(&state).unwrap_or(0).into()),
            state_root: Hex(state.root()),
            extrinsics_root: Hex(mbm_state::Trie::default().root()),
            ..Header::default()
        });
        Self::new(backend, RawBlock { header, extrinsics: Vec::new() }, state)
    }

    /// The same block, whose state has been changed by hand.
    pub fn with_state(&self, state: State) -> Arc<Self> {
        Self::new(self.backend, self.raw.clone(), state)
    }

    pub fn number(&self) -> u64 {
        self.raw.header.number.0
    }

    pub fn parent_hash(&self) -> Hash {
        self.raw.header.parent_hash.0
    }

    /// The runtime that its state names.
    pub fn runtime(&self) -> Result<&'static dyn Runtime, Refusal> {
        if let Some(known) = self.runtime.get() {
            return Ok(*known);
        }
        let found = self.backend.runtime_for(&self.state).map_err(Refusal::Runtime)?;
        Ok(*self.runtime.get_or_init(|| found))
    }

    /// What the runtime remembers as the hash of an earlier block.
    fn earlier_hash(&self, number: u64) -> Option<Hash> {
        let key = u32::try_from(number).ok().filter(|_| number < self.number())?.encode();
        let key = [&Item::prefix_of("System", "BlockHash")[..], &twox_64(&key), &key].concat();
        Hash::decode(&mut self.state.get(&key)?).ok()
    }
}

#[derive(Default)]
struct Kept {
    /// The end of the chain, oldest first. It is never empty.
    chain: VecDeque<Arc<Block>>,
    /// Blocks that the head has moved away from.
    abandoned: VecDeque<Arc<Block>>,
}

pub struct Ledger {
    pub backend: &'static dyn Backend,
    pub genesis_hash: Hash,
    /// The first block, which stays readable.
    base: Arc<Block>,
    kept: RwLock<Kept>,
    most: usize,
    archive: Option<Archive>,
    heads: broadcast::Sender<Arc<Block>>,
}

impl Ledger {
    /// A chain that starts at `head`, and keeps `most` states.
    pub fn new(head: Arc<Block>, most: usize) -> Self {
        Self {
            backend: head.backend,
            genesis_hash: if head.number() == 0 {
                head.hash
            } else {
                head.earlier_hash(0).unwrap_or_default()
            },
            kept: RwLock::new(Kept { chain: [head.clone()].into(), ..Kept::default() }),
            base: head,
            most,
            archive: None,
            heads: broadcast::Sender::new(MAX_LAG),
        }
    }

    /// The same on a database, whose head has the state of `head`.
    pub fn on_disk(head: Arc<Block>, most: usize, archive: Archive) -> Result<Self, DatabaseError> {
        let Some(raw) = archive.block(&head.hash)? else {
            archive.store(
                &head.state,
                &[Archived { block: &head.raw, state: &head.state, parent: None }],
                0,
            )?;
            return Ok(Self { archive: Some(archive), ..Self::new(head, most) });
        };
        let mut chain = VecDeque::from([Block::new(head.backend, raw, head.state.clone())]);
        while let Some(first) = chain.front().filter(|_| chain.len() < most)
            && let Some(raw) = archive.block(&first.parent_hash())?
            && let Some(state) = archive.state_before(first.number(), &first.state)?
        {
            chain.push_front(Block::new(head.backend, raw, state));
        }
        let ledger = Self::new(chain[0].clone(), most);
        Ok(Self {
            archive: Some(archive),
            kept: RwLock::new(Kept { chain, ..Kept::default() }),
            ..ledger
        })
    }

    fn kept(&self) -> RwLockReadGuard<'_, Kept> {
        self.kept.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn head(&self) -> Arc<Block> {
        self.kept().chain.back().unwrap_or(&self.base).clone()
    }

    /// The head, and each later one. A head whose state is changed comes again.
    pub(crate) fn follow(&self) -> (Arc<Block>, broadcast::Receiver<Arc<Block>>) {
        let kept = self.kept();
        (kept.chain.back().unwrap_or(&self.base).clone(), self.heads.subscribe())
    }

    pub(crate) fn find(&self, hash: &Hash) -> Option<Arc<Block>> {
        let kept = self.kept();
        let mut all =
            kept.chain.iter().rev().chain(kept.abandoned.iter().rev()).chain([&self.base]);
        all.find(|block| block.hash == *hash).cloned()
    }

    /// The block with this hash, or else the head.
    pub fn at(&self, hash: Option<Hex<Hash>>) -> Result<Arc<Block>, Refusal> {
        let Some(Hex(hash)) = hash else { return Ok(self.head()) };
        match self.find(&hash) {
            Some(block) => Ok(block),
            None if self.raw_block(&hash)?.is_some() => Err(Refusal::Pruned(hash)),
            None => Err(Refusal::UnknownBlock(hash)),
        }
    }

    pub(crate) fn raw_block(&self, hash: &Hash) -> Result<Option<RawBlock>, Refusal> {
        match (self.find(hash), &self.archive) {
            (None, Some(archive)) => Ok(archive.block(hash)?),
            (found, _) => Ok(found.map(|it| it.raw.clone())),
        }
    }

    pub(crate) fn hash_of(&self, number: u64) -> Result<Option<Hash>, Refusal> {
        let head = self.head();
        let kept =
            self.kept().chain.iter().rev().find(|it| it.number() == number).map(|it| it.hash);
        let known = kept.or((number == 0).then_some(self.genesis_hash));
        let stored = self
            .archive
            .as_ref()
            .filter(|_| known.is_none())
            .map(|it| it.hash_of(number))
            .transpose()?;
        let of_base =
            (number == self.base.number() && number < head.number()).then_some(self.base.hash);
        Ok(known.or(stored.flatten()).or(of_base).or_else(|| head.earlier_hash(number)))
    }

    /// Makes `head` the head. It may be a new block, an earlier one, or one whose state was changed.
    ///
    /// Only one thread may change a ledger.
    pub fn set_head(&self, head: Arc<Block>) -> Result<(), DatabaseError> {
        let (mut chain, mut branch) = (self.kept().chain.clone(), VecDeque::from([head]));
        let position_of = |hash| chain.iter().rposition(|it| it.hash == hash);
        while position_of(branch[0].parent_hash()).is_none()
            && position_of(branch[0].hash).is_none()
            && let Some(parent) = self.find(&branch[0].parent_hash())
        {
            branch.push_front(parent);
        }
        let (start, before) =
            (position_of(branch[0].parent_hash()).map_or(0, |it| it + 1), self.head());
        let left = chain.split_off(start);
        chain.extend(branch);
        if let Some(archive) = &self.archive {
            let archived = |at: usize| Archived {
                block: &chain[at].raw,
                state: &chain[at].state,
                parent: at.checked_sub(1).map(|it| &chain[it].state),
            };
            archive.store(
                &before.state,
                &Vec::from_iter((start..chain.len()).map(archived)),
                self.most as u64,
            )?;
        }
        chain.drain(..chain.len().saturating_sub(self.most));
        let kept = &mut *self.kept.write().unwrap_or_else(PoisonError::into_inner);
        kept.abandoned.extend(
            left.into_iter().filter(|it| chain.iter().rev().all(|own| own.hash != it.hash)),
        );
        kept.abandoned.drain(..kept.abandoned.len().saturating_sub(self.most));
        chain.back().into_iter().for_each(|head| _ = self.heads.send(head.clone()));
        kept.chain = chain;
        Ok(())
    }
}
