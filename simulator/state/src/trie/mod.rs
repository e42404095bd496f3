//! A persistent Merkle trie.
//!
//! Nodes are shared between forks and copied on write. Each holds whole keys instead of the partial
//! ones that are hashed, so a split or a merge moves no bytes: it only breaks a node's *seal*, its
//! cached hash. Sealing is done afterwards, for many nodes at a time.
//!
//! Only the top of the trie and what has lately changed are such loose nodes. The rest is in immutable
//! packs, which `freeze` makes and which may be on disk. A `View` reads a node of either kind.

pub mod any_hash;
mod build;
pub(crate) mod codec;
mod compact;
mod compare;
mod draft;
mod edit;
mod freeze;
mod nibbles;
mod node;
mod overwrite;
mod pack;
pub mod proof;
mod recorder;
pub mod refresh;
mod seal;
pub(crate) mod stream;
mod view;
mod walk;

pub(crate) use build::Edge;
pub use compact::compact_proof;
pub(crate) use nibbles::shared as shared_nibbles;
pub use recorder::Touched;
pub(crate) use recorder::{Recorder, Touch};
pub(crate) use walk::Walker;

use mbm_primitives::hashing::blake2_256;
use node::Node;

/// A BLAKE2b-256 hash.
pub type Hash = [u8; 32];

/// One trie of a [`State`](crate::State). Reads here are not recorded.
#[derive(Clone, Default)]
pub struct Trie {
    root: Option<Node>,
    len: u64,
    /// About how much has been made loose since the trie was last packed.
    pub(crate) written_bytes: u64,
    /// What that packing left loose.
    loose_bytes: u64,
}

/// A key and its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry<'a> {
    /// The key.
    pub key: &'a [u8],
    /// The value.
    pub value: &'a [u8],
    /// Whether the node holds the value's hash, as state version 1 does for long values.
    pub hashed: bool,
}

impl Trie {
    /// Every node's encoding. For a trie of state version 0, that is a proof of all its entries.
    #[doc(hidden)]
    pub fn encoded_nodes(&self) -> Vec<Vec<u8>> {
        let (mut nodes, mut to_visit) =
            (Vec::new(), Vec::from_iter(self.root.iter().map(Node::view).zip([0])));
        while let Some((node, start)) = to_visit.pop() {
            codec::encode(node, start, nodes.push_mut(Vec::new()));
            to_visit.extend(node.children().map(|child| (child, node.depth + 1)));
        }
        nodes
    }

    /// The Merkle root.
    pub fn root(&self) -> Hash {
        match &self.root {
            None => blake2_256(codec::EMPTY_NODE),
            Some(node) => node.view().seal().expect("a trie is sealed after each change").hash(),
        }
    }

    /// How many keys it has.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// The bytes that it takes once it is all packed.
    pub(crate) fn packed_bytes(&self) -> u64 {
        self.root.as_ref().map_or(0, |root| root.sizes().0)
    }

    /// Whether it has no keys.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The value under `key`.
    pub fn get(&self, key: &[u8]) -> Option<&[u8]> {
        Walker::new(self).find(key, &mut ()).map(|stored| stored.entry.value)
    }

    /// The start of the hash of the value under `key`, if the trie holds that value by its hash.
    #[doc(hidden)]
    pub fn start_of_hash(&self, key: &[u8]) -> Option<&[u8]> {
        Walker::new(self).find(key, &mut ())?.id.map(|it| &it[..])
    }

    /// The entries whose keys start with `prefix`, in key order.
    pub fn under<'a>(&'a self, prefix: &[u8]) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        let prefix = prefix.to_vec();
        self.starting_at(&prefix).take_while(move |entry| entry.key.starts_with(&prefix))
    }

    /// The entries whose keys are `start` or later, in key order.
    #[doc(hidden)]
    pub fn starting_at<'a>(&'a self, start: &[u8]) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        let mut walker = Walker::new(self);
        let first = walker.find(start, &mut ()).or_else(|| walker.next(start, &mut ()));
        std::iter::successors(first, move |last| walker.next(last.entry.key, &mut ()))
            .map(|stored| stored.entry)
    }

    /// Every entry, in key order.
    pub fn iter(&self) -> impl Iterator<Item = Entry<'_>> {
        self.under(&[])
    }
}
