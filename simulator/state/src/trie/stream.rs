//! Turns entries in key order into a trie's encoded nodes and its root, without keeping the trie.
//!
//! As in `build`, only the branches on the path to the latest key are open. Here each node is encoded
//! and handed to a `NodeSink` as soon as it is complete, so memory does not grow with the entries.

use super::codec::{self, EMPTY_NODE, Held};
use super::node::Seal;
use super::{Hash, nibbles};
use mbm_primitives::hashing::blake2_256;
use std::io;

/// Takes each node or value that is stored by its hash.
pub trait NodeSink {
    /// `path` is the nibbles that lead to it, with a zero after an odd last one.
    fn store(&mut self, path: &[u8], hash: &Hash, bytes: &[u8]) -> io::Result<()>;
}

enum Value {
    Inline(Vec<u8>),
    Hashed(Hash),
}

/// A node on the path of the latest key. One that gets no children is a leaf.
#[derive(Default)]
struct Open {
    depth: usize,
    value: Option<Value>,
    bitmap: u16,
    /// The references to its children, encoded.
    children: Vec<u8>,
}

#[derive(Default)]
pub struct TrieStream {
    key: Vec<u8>,
    /// From the root down.
    open: Vec<Open>,
    encoded: Vec<u8>,
}

impl TrieStream {
    pub fn push(
        &mut self,
        key: &[u8],
        value: &[u8],
        hashed: bool,
        sink: &mut impl NodeSink,
    ) -> io::Result<()> {
        if !self.open.is_empty() {
            if *key <= *self.key {
                return Err(io::Error::new(io::ErrorKind::InvalidInput, "keys are out of order"));
            }
            self.close_below(nibbles::shared(&self.key, key, 0), sink)?;
        }
        let value = match hashed.then(|| blake2_256(value)) {
            Some(hash) => sink.store(key, &hash, value).map(|()| Value::Hashed(hash))?,
            None => Value::Inline(value.into()),
        };
        self.open.push(Open { depth: nibbles::len(key), value: Some(value), ..Open::default() });
        key.clone_into(&mut self.key);
        Ok(())
    }

    /// Returns the root.
    pub fn finish(&mut self, sink: &mut impl NodeSink) -> io::Result<Hash> {
        let Some(depth) = self.open.first().map(|root| root.depth) else {
            return Ok(blake2_256(EMPTY_NODE));
        };
        self.close_below(depth, sink)?;
        let root = self.open.remove(0);
        self.encode(&root, 0);
        // Even a short root is stored by its hash.
        let hash = blake2_256(&self.encoded);
        sink.store(&[], &hash, &self.encoded).map(|()| hash)
    }

    /// Attaches each node that is deeper than `fork` to its parent. A branch at `fork` remains.
    fn close_below(&mut self, fork: usize, sink: &mut impl NodeSink) -> io::Result<()> {
        while let Some(node) = self.open.pop_if(|node| node.depth > fork) {
            let mut parent = (self.open.pop_if(|parent| parent.depth >= fork))
                .unwrap_or_else(|| Open { depth: fork, ..Open::default() });
            let start = parent.depth + 1;
            self.encode(&node, start);
            let seal = Seal::new(&self.encoded, blake2_256(&self.encoded));
            if !seal.is_inline() {
                let mut path = self.key[..start.div_ceil(2)].to_vec();
                if start % 2 == 1 {
                    path[start / 2] &= 0xf0;
                }
                sink.store(&path, &seal.hash(), &self.encoded)?;
            }
            parent.bitmap |= 1 << nibbles::at(&self.key, parent.depth);
            codec::encode_reference(seal.reference(), &mut parent.children);
            self.open.push(parent);
        }
        Ok(())
    }

    fn encode(&mut self, node: &Open, start: usize) {
        let value = node.value.as_ref().map(|value| match value {
            Value::Inline(bytes) => Held::Inline(bytes),
            Value::Hashed(hash) => Held::Hashed(hash),
        });
        let bitmap = (node.bitmap != 0).then_some(node.bitmap);
        self.encoded.clear();
        codec::encode_own(&self.key, start..node.depth, bitmap, value, &mut self.encoded);
        self.encoded.extend_from_slice(&node.children);
    }
}
