//! Counts a block's proof size.
//!
//! `walk` and `edit` report each node that they pass to a `Touch`. A `Session` uses the `Recorder`,
//! which counts each hash once, and forgets what a discarded transaction touched.

use super::Hash;
use super::codec::EMPTY_NODE;
use super::view::{Stored, View};
use codec::{Compact, CompactLen};
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::Ending;

/// The first half of a hash, which is enough to tell hashes apart.
pub type ProofId = [u8; 16];

pub fn id_of(hash: &Hash) -> &ProofId {
    hash.first_chunk().expect("a hash has 32 bytes")
}

/// Hears of the nodes that a walk passes. `()` is for walks that no block pays for.
pub trait Touch {
    fn record(&mut self, id: &ProofId, len: usize);

    fn root(&mut self, root: Option<View>) {
        match root.as_ref().map(View::seal) {
            None => self.record(id_of(&blake2_256(EMPTY_NODE)), EMPTY_NODE.len()),
            Some(Some(seal)) => self.record(id_of(&seal.hash()), seal.encoded_len()),
            Some(None) => {}
        }
    }

    /// Records a child node. An inline child is already counted in its parent. An unsealed child
    /// was made by this block, so a validator needs no proof of it.
    #[inline]
    fn child(&mut self, child: View) {
        if let Some(seal) = child.seal().filter(|seal| !seal.is_inline()) {
            self.record(id_of(&seal.hash()), seal.encoded_len());
        }
    }

    fn value(&mut self, stored: Stored) {
        stored.id.inspect(|id| self.record(id, stored.entry.value.len()));
    }
}

impl Touch for () {
    fn record(&mut self, _: &ProofId, _: usize) {}

    fn root(&mut self, _: Option<View>) {}

    fn child(&mut self, _: View) {}
}

/// Sums the distinct nodes and hashed values that a block touches, as sp-trie's recorder does.
#[derive(Clone, Default)]
pub struct Recorder {
    seen: hashbrown::HashSet<u128>,
    size: u64,
    /// What was first seen inside the open transactions, oldest first.
    recent: Vec<u128>,
    /// The length of `recent`, and the size, when each open transaction started.
    transactions: Vec<(usize, u64)>,
}

impl Touch for Recorder {
    fn record(&mut self, id: &ProofId, len: usize) {
        /// A block that has touched this many nodes is a sweep's, and would grow the set many times.
        const SWEEP_NODES: usize = 200;
        if self.seen.len() == SWEEP_NODES {
            self.seen.reserve(64 * SWEEP_NODES);
        }
        let id = u128::from_le_bytes(*id);
        if self.seen.insert(id) {
            let len = len as u64;
            self.size += len + Compact::compact_len(&len) as u64;
            if !self.transactions.is_empty() {
                self.recent.push(id);
            }
        }
    }
}

/// The nodes and the hashed values that a block has touched.
#[derive(Clone, Debug, Default)]
pub struct Touched(hashbrown::HashSet<u128>);

impl Touched {
    pub(super) fn has(&self, id: &ProofId) -> bool {
        self.0.contains(&u128::from_le_bytes(*id))
    }
}

impl Recorder {
    pub fn into_touched(self) -> Touched {
        Touched(self.seen)
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn start_transaction(&mut self) {
        self.transactions.push((self.recent.len(), self.size));
    }

    pub fn end_transaction(&mut self, ending: Ending) {
        if let (Some((start, size)), Ending::Discard) = (self.transactions.pop(), ending) {
            self.recent.drain(start..).for_each(|id| _ = self.seen.remove(&id));
            self.size = size;
        }
        if self.transactions.is_empty() {
            self.recent.clear();
        }
    }
}
