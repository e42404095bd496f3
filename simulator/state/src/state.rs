//! `State`: a top trie, its child tries, and the state version that writes use.
//!
//! `StateBuilder` makes one. A block changes it by running in a `Session`, whose writes `commit`
//! applies. The resulting `Commit` has the root, the proof size, and the changes for the database.

use crate::Marks;
use crate::session::{Pending, Session};
use crate::trie::{Hash, Recorder, Touched, Trie};
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::Overlay;
use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    sync::{Arc, LazyLock},
};

/// The top trie holds each child trie's root under this, followed by the child's id.
pub const CHILD_PREFIX: &[u8] = b":child_storage:default:";

/// The shortest value that state version 1 stores by hash.
const MIN_HASHED_LEN: usize = 33;

/// How newly written values are stored. A trie can hold values of both kinds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, codec::Encode, codec::Decode)]
pub enum StateVersion {
    /// Every value is inside its node.
    V0,
    /// A value of 33 bytes or more is stored apart, and its node holds its hash.
    V1,
}

impl StateVersion {
    /// The version with this number.
    pub fn from_number(number: u8) -> Option<Self> {
        [Self::V0, Self::V1].get(usize::from(number)).copied()
    }

    /// 0 or 1.
    pub fn number(self) -> u8 {
        self as u8
    }

    /// The version that this is not.
    #[doc(hidden)]
    pub fn other(self) -> Self {
        match self {
            Self::V0 => Self::V1,
            Self::V1 => Self::V0,
        }
    }

    /// Whether this version stores `value` by its hash.
    #[doc(hidden)]
    pub fn hashes(self, value: &[u8]) -> bool {
        self == Self::V1 && value.len() >= MIN_HASHED_LEN
    }
}

impl fmt::Display for StateVersion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}

/// A chain's whole state. Cloning it forks it, in constant time.
#[derive(Clone)]
pub struct State {
    pub(crate) top: Trie,
    pub(crate) children: Arc<BTreeMap<Vec<u8>, Trie>>,
    pub(crate) version: StateVersion,
    pub(crate) header: Option<Arc<[u8]>>,
    pub(crate) marks: Arc<Marks>,
}

/// One key's last write in a block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    /// The id of its child trie, or `None` for the top trie.
    pub child: Option<Vec<u8>>,
    /// The key.
    pub key: Vec<u8>,
    /// The new value, or `None` for a removal.
    pub value: Option<Vec<u8>>,
}

/// One key, in two states.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Joined<'a> {
    /// The id of its child trie, or `None` for the top trie.
    pub child: Option<&'a [u8]>,
    /// The key.
    pub key: &'a [u8],
    /// Its value in the first state.
    pub own: Option<&'a [u8]>,
    /// Its value in the second.
    pub other: Option<&'a [u8]>,
}

/// What committing a block's writes gave.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Commit {
    /// The new state root.
    pub root: Hash,
    /// The block's proof in bytes, with what computing the root needed.
    pub proof_size: u64,
    /// The writes: each child trie's, then the top trie's, in key order.
    pub changes: Vec<Change>,
    /// The block's header, which the caller sets for the database. It is empty if there is none.
    #[doc(hidden)]
    pub header: Vec<u8>,
    /// What that proof is made of.
    #[doc(hidden)]
    pub touched: Touched,
}

impl State {
    /// A state with no keys.
    pub fn empty(version: StateVersion) -> Self {
        let (children, marks) = Default::default();
        Self { top: Trie::default(), children, version, header: None, marks }
    }

    /// The state root.
    pub fn root(&self) -> Hash {
        self.top.root()
    }

    /// The hash of a genesis block that has this state.
    pub fn genesis_hash(&self) -> Hash {
        blake2_256(&self.genesis_header())
    }

    /// The encoded header of a genesis block that has this state.
    #[doc(hidden)]
    pub fn genesis_header(&self) -> Vec<u8> {
        let (parent, number, no_digest) = ([0; 32], [0], [0]);
        let no_extrinsics = Trie::default().root();
        [&parent[..], &number, &self.root(), &no_extrinsics, &no_digest].concat()
    }

    /// The encoded header of the block that this state is from, if that is known.
    ///
    /// It is no part of the root, and `commit` leaves it as it is.
    #[doc(hidden)]
    pub fn header(&self) -> Option<&[u8]> {
        self.header.as_deref()
    }

    /// Sets that header. An empty one is none.
    #[doc(hidden)]
    pub fn set_header(&mut self, header: &[u8]) {
        self.header = (!header.is_empty()).then(|| header.into());
    }

    /// Where it is from, and how far it can be trusted.
    #[doc(hidden)]
    pub fn marks(&self) -> &Marks {
        &self.marks
    }

    /// The same, to change.
    #[doc(hidden)]
    pub fn marks_mut(&mut self) -> &mut Marks {
        Arc::make_mut(&mut self.marks)
    }

    /// The version that writes use.
    pub fn version(&self) -> StateVersion {
        self.version
    }

    /// Changes the version that writes use. Stored values stay as they are until written.
    pub fn set_version(&mut self, version: StateVersion) {
        self.version = version;
    }

    /// The top trie.
    pub fn top(&self) -> &Trie {
        &self.top
    }

    /// The child tries, by id. A child trie that loses its last key is removed from this map.
    pub fn children(&self) -> &BTreeMap<Vec<u8>, Trie> {
        &self.children
    }

    /// The value under `key` in the top trie.
    pub fn get(&self, key: &[u8]) -> Option<&[u8]> {
        self.top.get(key)
    }

    /// The value under `key`, in the child trie with this id or in the top trie.
    pub fn get_in(&self, child: Option<&[u8]>, key: &[u8]) -> Option<&[u8]> {
        child.map_or(Some(&self.top), |id| self.children.get(id))?.get(key)
    }

    /// Each key that this state or `other` has in any trie, with its value in each, in order.
    pub fn join<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = Joined<'a>> {
        self.trie_ids(other).flat_map(move |child| {
            let entries = |state: &'a Self| state.trie(child).iter().peekable();
            let (mut left, mut right) = (entries(self), entries(other));
            std::iter::from_fn(move || {
                let key = [left.peek(), right.peek()]
                    .into_iter()
                    .flatten()
                    .map(|entry| entry.key)
                    .min()?;
                let [own, other] = [&mut left, &mut right]
                    .map(|side| side.next_if(|entry| entry.key == key).map(|entry| entry.value));
                Some(Joined { child, key, own, other })
            })
        })
    }

    /// Those of the keys in `join` whose values differ. The time grows with their number, and not with the states.
    #[doc(hidden)]
    pub fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = Joined<'a>> {
        self.trie_ids(other).flat_map(move |child| {
            let keys = self.trie(child).differences(other.trie(child));
            keys.map(move |(key, [own, other])| Joined { child, key, own, other })
        })
    }

    /// `None` for the top trie, and then the id of each child trie that either state has.
    pub(crate) fn trie_ids<'a>(
        &'a self,
        other: &'a Self,
    ) -> impl Iterator<Item = Option<&'a [u8]>> {
        let ids: BTreeSet<_> =
            self.children.keys().chain(other.children.keys()).map(|id| Some(&id[..])).collect();
        [None].into_iter().chain(ids)
    }

    /// The top trie or a child trie. One that does not exist is empty.
    #[doc(hidden)]
    pub fn trie(&self, child: Option<&[u8]>) -> &Trie {
        static NO_KEYS: LazyLock<Trie> = LazyLock::new(Trie::default);
        child.map_or(&self.top, |id| self.children.get(id).unwrap_or(&NO_KEYS))
    }

    /// Starts a block. Dropping the session discards its writes, so a session also serves for reads
    /// outside any block.
    pub fn session(&self) -> Session<'_> {
        Session::new(self)
    }

    /// Applies a finished session, which must have been started on this very state.
    pub fn commit(&mut self, pending: Pending) -> Commit {
        let commit = self.commit_unpacked(pending);
        self.pack_if_due();
        commit
    }

    /// Makes what the last blocks have written compact, once that has come to enough.
    #[doc(hidden)]
    pub fn pack_if_due(&mut self) {
        // The top trie counts the writes to child tries too, of which there can be very many small ones.
        if self.top.pack_if_due() && !self.children.is_empty() {
            Arc::make_mut(&mut self.children).values_mut().for_each(Trie::pack);
        }
    }

    /// As `commit`, for a fork that will soon be dropped, and so is not worth making compact.
    #[doc(hidden)]
    pub fn commit_unpacked(&mut self, pending: Pending) -> Commit {
        let Pending { top, children, mut recorder, applied } = pending;
        let changes = match applied.filter(|(state, _)| state.version == self.version) {
            Some((state, changes)) => {
                (self.top, self.children) = (state.top, state.children);
                changes
            }
            None => self.apply(top, children, &mut recorder),
        };
        let (root, proof_size) = (self.root(), recorder.size());
        Commit { root, proof_size, changes, header: Vec::new(), touched: recorder.into_touched() }
    }

    pub(crate) fn apply(
        &mut self,
        mut top: Overlay,
        children: Vec<(Vec<u8>, Overlay)>,
        recorder: &mut Recorder,
    ) -> Vec<Change> {
        let mut changes = Vec::new();
        for (id, overlay) in children {
            let tries = Arc::make_mut(&mut self.children);
            let mut trie = tries.remove(&id).unwrap_or_default();
            let before = trie.written_bytes;
            apply(&mut trie, Some(&id), overlay, self.version, recorder, &mut changes);
            self.top.written_bytes += trie.written_bytes - before;
            let root = (!trie.is_empty()).then(|| trie.root());
            top.write(&child_root_key(&id), root.as_ref().map(|root| &root[..]))
                .expect("the session has checked the id's length");
            if !trie.is_empty() {
                tries.insert(id, trie);
            }
        }
        apply(&mut self.top, None, top, self.version, recorder, &mut changes);
        changes
    }
}

pub(crate) fn child_root_key(id: &[u8]) -> Vec<u8> {
    [CHILD_PREFIX, id].concat()
}

pub(crate) fn apply(
    trie: &mut Trie,
    child: Option<&[u8]>,
    overlay: Overlay,
    version: StateVersion,
    recorder: &mut Recorder,
    changes: &mut Vec<Change>,
) {
    let start = changes.len();
    let change = |(key, value)| Change { child: child.map(Vec::from), key, value };
    changes.extend(overlay.into_writes().map(change));
    trie.apply(&changes[start..], version, recorder);
}
