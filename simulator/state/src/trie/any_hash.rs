//! Roots and proofs of small tries under any hash function, as a runtime asks its host for them.
//!
//! A state is always hashed with BLAKE2b-256. A runtime also computes roots of its own data, some with
//! Keccak-256, and verifies proofs that its users send.

use super::codec::{self, EMPTY_NODE, Held, encode_own, encode_reference};
use super::{Hash, nibbles};
use crate::StateVersion;
use std::collections::BTreeMap;

/// How a trie is hashed, and how it stores long values.
#[derive(Clone, Copy)]
pub struct Layout {
    /// The hash function.
    pub hash: fn(&[u8]) -> Hash,
    /// Whether long values are stored by their hash.
    pub version: StateVersion,
}

impl Layout {
    /// The root of the trie with these entries.
    pub fn root(self, entries: &BTreeMap<Vec<u8>, Vec<u8>>) -> Hash {
        (self.hash)(&self.subtree(&Vec::from_iter(entries), 0))
    }

    /// The encoded node above `entries`, whose keys share their first `start` nibbles.
    fn subtree(self, entries: &[(&Vec<u8>, &Vec<u8>)], start: usize) -> Vec<u8> {
        const STACK_MARGIN: usize = 64 << 10;
        let (Some((first, value)), Some((last, _))) = (entries.first(), entries.last()) else {
            return EMPTY_NODE.into();
        };
        let depth = nibbles::shared(first, last, start);
        let value = (nibbles::len(first) == depth).then_some(&value[..]);
        let nibble = |(key, _): &(&Vec<u8>, _)| nibbles::at(key, depth);
        let below = entries[usize::from(value.is_some())..].chunk_by(|a, b| nibble(a) == nibble(b));
        let child = |group: &[_]| {
            let encode = || self.subtree(group, depth + 1);
            let node = stacker::maybe_grow(STACK_MARGIN, 16 * STACK_MARGIN, encode);
            let is_inline = node.len() < size_of::<Hash>();
            (nibble(&group[0]), if is_inline { node } else { (self.hash)(&node).into() })
        };
        let hash = self.hash_of(value);
        let value = hash.as_ref().map(Held::Hashed).or(value.map(Held::Inline));
        encode_node(first, start..depth, value, &below.map(child).collect::<Vec<_>>())
    }

    fn hash_of(self, value: Option<&[u8]>) -> Option<Hash> {
        value.filter(|value| self.version.hashes(value)).map(self.hash)
    }

    /// Whether `proof` shows that `key` has `value` under `root`.
    ///
    /// The proof is in sp-trie's compact form: the nodes on the way to the key, from the root down. Each
    /// leaves out what the verifier can compute, which is the hash of the next node, or the value.
    pub fn verifies(self, root: &Hash, proof: &[Vec<u8>], key: &[u8], value: &[u8]) -> bool {
        self.root_of_proof(proof, key, value) == Some(*root)
    }

    fn root_of_proof(self, proof: &[Vec<u8>], key: &[u8], value: &[u8]) -> Option<Hash> {
        let (path, mut nodes) = (super::proof::path_of(key), proof.iter());
        let (mut way, mut start, mut next) = (Vec::new(), 0, (&nodes.next()?[..], false));
        loop {
            let (node, is_inline) = (codec::decode(next.0).ok()?, next.1);
            let depth = start + node.partial.len();
            path[start..].starts_with(&node.partial).then_some(())?;
            let child = node.children.iter().find(|it| Some(&it.0) == path.get(depth)).copied();
            way.push((node, start..depth, is_inline));
            (start, next) = match child {
                _ if depth == path.len() => break,
                Some((_, Held::Inline([]))) => (depth + 1, (&nodes.next()?[..], false)),
                Some((_, Held::Inline(inline))) => (depth + 1, (inline, true)),
                _ => return None,
            };
        }
        let (last, ..) = way.last()?;
        let left_out = last.children.is_empty().then_some(Held::Inline(&[]));
        (last.value == left_out && nodes.next().is_none()).then_some(())?;

        let (hash, mut reference) = (self.hash_of(Some(value)), Vec::new());
        for (node, partial, is_inline) in way.into_iter().rev() {
            let onward = path.get(partial.end);
            let child = |&(nibble, held): &(u8, Held)| match held {
                _ if Some(&nibble) == onward => (nibble, reference.clone()),
                Held::Inline(bytes) => (nibble, bytes.into()),
                Held::Hashed(hash) => (nibble, hash.into()),
            };
            let proven = hash.as_ref().map_or(Held::Inline(value), Held::Hashed);
            let held = if onward.is_some() { node.value } else { Some(proven) };
            let children: Vec<_> = node.children.iter().map(child).collect();
            let encoded = encode_node(key, partial, held, &children);
            reference = if is_inline { encoded } else { (self.hash)(&encoded).into() };
            (reference.len() <= size_of::<Hash>()).then_some(())?;
        }
        reference.try_into().ok()
    }
}

fn encode_node(
    key: &[u8],
    partial: std::ops::Range<usize>,
    value: Option<Held>,
    children: &[(u8, Vec<u8>)],
) -> Vec<u8> {
    let (mut node, bits) = (Vec::new(), children.iter().map(|(nibble, _)| 1u16 << nibble));
    encode_own(key, partial, bits.reduce(|a, b| a | b), value, &mut node);
    children.iter().for_each(|(_, reference)| encode_reference(reference, &mut node));
    node
}
