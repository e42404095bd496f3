//! Read proofs: the trie nodes that show what some keys hold under a root.
//!
//! A proof of every key in a range, and of the range's two ends, has every node that touches the
//! range. So it also shows that the range has no other key, and how each value is stored. That is how
//! a fetched state is verified where its entries alone do not give the root.

use super::codec::{self, EMPTY_NODE, Held};
use super::{Hash, Trie, nibbles};
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::MAX_KEY_LEN;
use std::collections::BTreeSet;

/// The keys that start with `prefix`, from after one key through another. `None` is no bound.
#[derive(Clone, Copy, Debug, Default)]
#[allow(missing_docs, reason = "the type's comment names each")]
pub struct KeyRange<'a> {
    pub prefix: &'a [u8],
    pub after: Option<&'a [u8]>,
    pub through: Option<&'a [u8]>,
}

/// An entry that a proof shows.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "as in `Entry`")]
pub struct Proven {
    pub key: Vec<u8>,
    pub value: Vec<u8>,
    pub hashed: bool,
}

/// Why a proof does not show a whole range.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ProofError {
    /// The trie has something at this path of nibbles, one to a byte, and the proof lacks it. An empty
    /// path means that the proof is of another root.
    Gap(Vec<u8>),
    /// A node is not one that a real trie has, or a few nodes unfold into far more than was asked for.
    Malformed,
}

/// A key's nibbles, one to a byte.
pub fn path_of(key: &[u8]) -> Vec<u8> {
    key.iter().flat_map(|byte| [byte >> 4, byte & 0xf]).collect()
}

/// The whole bytes of a path of nibbles.
pub fn key_of(path: &[u8]) -> Vec<u8> {
    path.as_chunks().0.iter().map(|[high, low]: &[u8; 2]| high << 4 | low).collect()
}

impl KeyRange<'_> {
    /// Whether `key` is in the range.
    pub fn contains(&self, key: &[u8]) -> bool {
        key.starts_with(self.prefix)
            && self.after.is_none_or(|after| key > after)
            && self.through.is_none_or(|through| key <= through)
    }

    /// The keys that a proof of the range must have, beside those that are in it.
    pub fn ends(&self) -> impl Iterator<Item = &[u8]> {
        [self.after.or(Some(self.prefix)), self.through].into_iter().flatten()
    }

    /// The range's entries in key order, if `nodes` prove them all under `root`.
    pub fn read(&self, root: &Hash, nodes: &[impl AsRef<[u8]>]) -> Result<Vec<Proven>, ProofError> {
        /// Equal subtrees and values are in a proof once, and a page has about a thousand keys.
        const MAX_VISITS: usize = 1 << 20;
        const MAX_BYTES: usize = 256 << 20;
        let nodes = nodes.iter().map(AsRef::as_ref).chain([EMPTY_NODE]);
        let by_hash: hashbrown::HashMap<_, _> =
            nodes.map(|node| (blake2_256(node), node)).collect();
        let resolve = |held, path: &[u8]| match held {
            Held::Inline(bytes) => Ok(bytes),
            Held::Hashed(hash) => {
                by_hash.get(hash).copied().ok_or_else(|| ProofError::Gap(path.into()))
            }
        };
        let (prefix, after, through) =
            (path_of(self.prefix), self.after.map(path_of), self.through.map(path_of));
        let touches_range = |path: &[u8]| {
            (path.starts_with(&prefix) || prefix.starts_with(path))
                && after.as_ref().is_none_or(|after| *path >= after[..path.len().min(after.len())])
                && through.as_ref().is_none_or(|through| *path <= **through)
        };
        let (mut entries, mut to_visit) = (Vec::new(), vec![(Vec::new(), Held::Hashed(root))]);
        let mut bytes = 0;
        for _ in 0..MAX_VISITS {
            let Some((mut path, held)) = to_visit.pop() else { return Ok(entries) };
            let node = codec::decode(resolve(held, &path)?).map_err(|_| ProofError::Malformed)?;
            path.extend(node.partial);
            let (key, is_whole_bytes) = (key_of(&path), path.len() % 2 == 0);
            bytes += path.len();
            if let Some(held) = node.value.filter(|_| is_whole_bytes && self.contains(&key)) {
                let (value, hashed) = (resolve(held, &path)?, matches!(held, Held::Hashed(_)));
                bytes += value.len();
                entries.push(Proven { key, value: value.into(), hashed });
            }
            if bytes > MAX_BYTES || path.len() > 2 * MAX_KEY_LEN {
                break;
            }
            let below = node.children.into_iter().rev();
            let below = below.map(|(nibble, held)| ([&path[..], &[nibble]].concat(), held));
            to_visit.extend(below.filter(|(path, _)| touches_range(path)));
        }
        Err(ProofError::Malformed)
    }
}

/// Adds to `nodes` what a node would send as the proof of `key`, whether `trie` has it or not.
pub fn prove(trie: &Trie, key: &[u8], nodes: &mut BTreeSet<Vec<u8>>) {
    let mut next = trie.root.as_ref().map(|root| (root.view(), 0));
    while let Some((node, start)) = next.take() {
        if start == 0 || node.seal().is_some_and(|seal| !seal.is_inline()) {
            let mut encoded = Vec::new();
            codec::encode(node, start, &mut encoded);
            nodes.insert(encoded);
        }
        if !node.is_on_path_of(key, start) {
            return;
        } else if nibbles::len(key) == node.depth {
            nodes.extend(
                node.value().filter(|it| it.entry.hashed).map(|it| it.entry.value.to_vec()),
            );
        } else {
            next = node.position_for(key).map(|at| (node.child(at), node.depth + 1));
        }
    }
}

/// The Merkle value of the topmost node whose path starts with `key`: its hash, or the node itself where that is shorter.
pub fn closest_merkle_value(trie: &Trie, key: &[u8]) -> Option<Vec<u8>> {
    let (mut node, mut start, len) = (trie.root.as_ref()?.view(), 0, nibbles::len(key));
    while node.depth < len {
        let position = node.is_on_path_of(key, start).then(|| node.position_for(key))??;
        (node, start) = (node.child(position), node.depth + 1);
    }
    (start == len || node.shared_with(key, start) >= len).then(|| {
        let mut encoded = Vec::new();
        codec::encode(node, start, &mut encoded);
        if start > 0 && encoded.len() < size_of::<Hash>() {
            encoded
        } else {
            blake2_256(&encoded).into()
        }
    })
}
