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

use super::node::{Branch, Leaf, Node, Seal, ValueForm};
use super::recorder::{ProofId, id_of};
use super::view::Stored;
use super::{Entry, Hash};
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
    /// Whether the pack is on the heap although there is no room for it, until the trie is next packed.
    is_surplus: bool,
}

/// The same, borrowed.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pack: &'a [u8],
    at: usize,
}

impl<'a> Record<'a> {
    #[inline]
    pub fn new(pack: &'a [u8], at: u32) -> Self {
        Self { pack, at: at as usize }
    }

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
            true => self.value_record()?,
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

    /// Appends its subtree to `out`, and returns where this record is there.
    pub fn copy_to(self, out: &mut Vec<u8>) -> u32 {
        let (span, start) = (self.span(), out.len());
        out.extend_from_slice(&self.pack[span.clone()]);
        (start + self.at - span.start) as u32
    }

    /// The record of a branch's value.
    pub fn value_record(self) -> Option<Self> {
        self.has(IS_MARKED).then(|| self.back(41))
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
        Self { pack: Arc::new(pack), at, is_surplus: false }
    }

    /// The same for a pack that one block has made. A file for each block would be too many.
    pub fn on_heap(pack: Vec<u8>, at: u32) -> Self {
        let (pack, is_surplus) = Blob::on_heap(pack);
        Self { is_surplus, ..Self::new(pack, at) }
    }

    pub fn is_surplus(&self) -> bool {
        self.is_surplus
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
                let child =
                    |position| Self { at: record.child(position).at as u32, ..self.clone() };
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

/// Appends a leaf's record, with room for its seal and its value's id. Returns where it is.
#[inline]
pub fn write_bare_leaf(entry: Entry, out: &mut Vec<u8>) -> u32 {
    let (at, mut head) = (out.len() as u32, [0; LEAF_HEAD_LEN]);
    head[FLAGS_AT] = u8::from(entry.hashed) * IS_MARKED;
    head[37..39].copy_from_slice(&(entry.key.len() as u16).to_le_bytes());
    head[39..].copy_from_slice(&(entry.value.len() as u32).to_le_bytes());
    out.extend_from_slice(&head);
    out.extend_from_slice(entry.key);
    out.extend_from_slice(entry.value);
    if entry.hashed {
        out.extend_from_slice(&ProofId::default());
    }
    at
}

/// Appends a branch's record, with room for its seal. Its subtree starts at `start`.
pub fn write_bare_branch(
    (depth, bitmap, has_value): (usize, u16, bool),
    start: u32,
    children: &[u32],
    out: &mut Vec<u8>,
) -> u32 {
    let (at, mut head) = (out.len() as u32, [0; BRANCH_HEAD_LEN]);
    head[FLAGS_AT] = IS_BRANCH | (u8::from(has_value) * IS_MARKED);
    head[37..39].copy_from_slice(&(depth as u16).to_le_bytes());
    head[39..41].copy_from_slice(&bitmap.to_le_bytes());
    head[41..].copy_from_slice(&(at - start).to_le_bytes());
    out.extend_from_slice(&head);
    children.iter().for_each(|child| out.extend_from_slice(&(at - child).to_le_bytes()));
    at
}

#[inline]
pub fn set_seal(pack: &mut [u8], at: u32, seal: Seal) {
    pack[at as usize..][..FLAGS_AT].copy_from_slice(&seal.to_bytes());
}

/// `at` must be a leaf whose value is hashed.
#[inline]
pub fn set_value_id(pack: &mut [u8], at: u32, hash: &Hash) {
    let end = Record::new(pack, at).span().end;
    pack[end - size_of::<ProofId>()..end].copy_from_slice(id_of(hash));
}

/// Appends the record of a leaf, or of a branch's value.
pub fn write_leaf(leaf: &Leaf, out: &mut Vec<u8>) -> u32 {
    let at = write_bare_leaf(leaf.entry(), out);
    leaf.header().seal.into_iter().for_each(|seal| set_seal(out, at, seal));
    if let ValueForm::Hashed(hash) = &leaf.header().form {
        set_value_id(out, at, hash);
    }
    at
}

/// Appends a sealed subtree, and returns where its root's record is.
///
/// It recurses, which is safe because a subtree that fits a pack is under a thousand levels deep.
pub fn write(node: &Node, out: &mut Vec<u8>) -> u32 {
    let (branch, start) = match node {
        Node::Leaf(leaf) => return write_leaf(leaf, out),
        Node::Packed(packed) => return packed.record().copy_to(out),
        Node::Branch(branch) => (branch, out.len() as u32),
    };
    let has_value = branch.value.as_ref().map(|leaf| write_leaf(leaf, out)).is_some();
    let children: SmallVec<[u32; 16]> =
        branch.children.iter().map(|child| write(child, out)).collect();
    let at = write_bare_branch((branch.depth(), branch.bitmap, has_value), start, &children, out);
    set_seal(out, at, branch.seal.expect("only sealed nodes are packed"));
    at
}
