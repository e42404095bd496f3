//! The compact, immutable form of a subtree, in which nearly all of a trie is kept.
//!
//! A pack has one record for each node, children before their parents, so any subtree is one run of
//! bytes. A record refers to others by how far back they are, so a run can be copied into a new pack as
//! it is. A pack is read where it lies, in memory or in a mapped file. Numbers are little-endian.
//!
//! | Record | Fields |
//! |---|---|
//! | Any | The seal (32 bytes, and the encoded length as a `u32`), and a byte of flags |
//! | A leaf goes on | The key's length (`u16`), the value's (`u32`), the key, the value, and if that is hashed, its id |
//! | A branch goes on | Its depth and its bitmap (`u16`), the way back to its first leaf, and to each child (`u32`) |
//!
//! A branch's first leaf lends it its path, and is its value if it has one.

use super::Entry;
use super::node::{Branch, Leaf, Node, Seal, ValueForm};
use super::recorder::{ProofId, id_of};
use super::view::Stored;
use crate::memory::Blob;
use smallvec::SmallVec;
use std::ops::Range;
use triomphe::Arc;

const FLAGS_AT: usize = 36;
const IS_BRANCH: u8 = 1;
/// A leaf's value is hashed, or a branch has a value.
const IS_MARKED: u8 = 2;
const LEAF_HEAD_LEN: usize = 43;
const BRANCH_HEAD_LEN: usize = 45;

/// A node inside a pack, which it keeps alive.
#[derive(Clone)]
pub struct Packed {
    pack: Arc<Blob>,
    at: u32,
}

/// The same, borrowed.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pack: &'a [u8],
    at: usize,
}

impl<'a> Record<'a> {
    #[inline]
    fn field<const LEN: usize>(self, offset: usize) -> [u8; LEN] {
        *self.pack[self.at + offset..].first_chunk().expect("a pack has whole records")
    }

    #[inline]
    fn has(self, flag: u8) -> bool {
        self.pack[self.at + FLAGS_AT] & flag != 0
    }

    /// A leaf's key length, or a branch's depth.
    #[inline]
    fn length(self) -> usize {
        u16::from_le_bytes(self.field(37)).into()
    }

    #[inline]
    fn back(self, offset: usize) -> Self {
        Self { at: self.at - u32::from_le_bytes(self.field(offset)) as usize, ..self }
    }

    #[inline]
    pub fn seal(self) -> Seal {
        Seal::from_bytes(self.field(0))
    }

    /// Its path, its depth, and its bitmap, which for a leaf is empty.
    #[inline]
    pub fn place(self) -> (&'a [u8], usize, u16) {
        let (leaf, depth, bitmap) = match self.has(IS_BRANCH) {
            true => (self.back(41), self.length(), u16::from_le_bytes(self.field(39))),
            false => (self, 2 * self.length(), 0),
        };
        (&self.pack[leaf.at + LEAF_HEAD_LEN..][..depth.div_ceil(2)], depth, bitmap)
    }

    #[inline]
    pub fn child(self, position: usize) -> Self {
        self.back(BRANCH_HEAD_LEN + 4 * position)
    }

    #[inline]
    pub fn value(self) -> Option<Stored<'a>> {
        let leaf = match self.has(IS_BRANCH) {
            true => self.has(IS_MARKED).then(|| self.back(41))?,
            false => self,
        };
        let (key, rest) = self.pack[leaf.at + LEAF_HEAD_LEN..].split_at(leaf.length());
        let (value, rest) = rest.split_at(u32::from_le_bytes(leaf.field(39)) as usize);
        let hashed = leaf.has(IS_MARKED);
        Some(Stored {
            entry: Entry { key, value, hashed },
            id: rest.first_chunk().filter(|_| hashed),
        })
    }

    /// Where its subtree lies in the pack.
    fn span(self) -> Range<usize> {
        match self.has(IS_BRANCH) {
            true => self.back(41).at..self.at + branch_len(self.place().2.count_ones() as usize),
            false => self.at..self.at + self.value().map_or(0, |stored| leaf_len(stored.entry)),
        }
    }
}

impl Packed {
    /// The subtree that fills `pack`, and whose root's record is at `at`.
    pub fn new(pack: Blob, at: u32) -> Self {
        Self { pack: Arc::new(pack), at }
    }

    #[inline]
    pub fn record(&self) -> Record<'_> {
        Record { pack: &self.pack, at: self.at as usize }
    }

    /// The bytes that its subtree takes.
    pub fn size(&self) -> u64 {
        self.record().span().len() as u64
    }

    /// The node as one that can be changed, with no seal. Its children stay in the pack.
    pub fn thaw(&self) -> Node {
        let record = self.record();
        let (path, depth, bitmap) = record.place();
        let leaf = record
            .value()
            .map(|Stored { entry, .. }| Leaf::new(entry.key, entry.value, entry.hashed));
        match leaf {
            Some(leaf) if bitmap == 0 => Node::Leaf(leaf),
            value => {
                let count = bitmap.count_ones() as usize;
                let child = |position| Self {
                    pack: self.pack.clone(),
                    at: record.child(position).at as u32,
                };
                let mut branch = Branch::new(path, depth, count);
                branch.children.extend((0..count).map(child).map(Node::Packed));
                (branch.bitmap, branch.value) = (bitmap, value);
                branch.into()
            }
        }
    }
}

pub fn leaf_len(entry: Entry) -> usize {
    LEAF_HEAD_LEN
        + entry.key.len()
        + entry.value.len()
        + usize::from(entry.hashed) * size_of::<ProofId>()
}

pub fn branch_len(children: usize) -> usize {
    BRANCH_HEAD_LEN + 4 * children
}

/// Appends the record of a leaf, or of a branch's value.
pub fn write_leaf(leaf: &Leaf, out: &mut Vec<u8>) {
    let (Entry { key, value, hashed }, mut head) = (leaf.entry(), [0; LEAF_HEAD_LEN]);
    leaf.header().seal.inspect(|seal| head[..FLAGS_AT].copy_from_slice(&seal.to_bytes()));
    head[FLAGS_AT] = u8::from(hashed) * IS_MARKED;
    head[37..39].copy_from_slice(&(key.len() as u16).to_le_bytes());
    head[39..].copy_from_slice(&(value.len() as u32).to_le_bytes());
    out.extend_from_slice(&head);
    out.extend_from_slice(leaf.key_and_value());
    if let ValueForm::Hashed(hash) = &leaf.header().form {
        out.extend_from_slice(id_of(hash));
    }
}

/// Appends a sealed subtree, and returns where its root's record is.
///
/// It recurses, which is safe because a subtree that fits a pack is under a thousand levels deep.
pub fn write(node: &Node, out: &mut Vec<u8>) -> u32 {
    let start = out.len() as u32;
    let branch = match node {
        Node::Leaf(leaf) => {
            write_leaf(leaf, out);
            return start;
        }
        Node::Packed(packed) => {
            let span = packed.record().span();
            out.extend_from_slice(&packed.pack[span.clone()]);
            return start + packed.at - span.start as u32;
        }
        Node::Branch(branch) => branch,
    };
    branch.value.iter().for_each(|leaf| write_leaf(leaf, out));
    let children: SmallVec<[u32; 16]> =
        branch.children.iter().map(|child| write(child, out)).collect();
    let at = out.len() as u32;
    out.extend_from_slice(&branch.seal.expect("only sealed nodes are packed").to_bytes());
    out.push(IS_BRANCH | (u8::from(branch.value.is_some()) * IS_MARKED));
    out.extend_from_slice(&(branch.depth() as u16).to_le_bytes());
    out.extend_from_slice(&branch.bitmap.to_le_bytes());
    for earlier in [start].into_iter().chain(children) {
        out.extend_from_slice(&(at - earlier).to_le_bytes());
    }
    at
}
