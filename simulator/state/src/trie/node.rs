//! The trie's nodes in memory: leaves, branches, and their cached hashes.
//!
//! Nodes are reference-counted, and a shared node is copied before it is changed. `build` and
//! `edit` arrange them, `walk` reads them, and `seal` fills in each `Seal`.

use super::{Entry, Hash, nibbles};
use mbm_primitives::hashing::blake2_256;
use smallvec::SmallVec;
use std::num::NonZeroU32;
use triomphe::{Arc, HeaderSlice};

/// What a parent holds of a node: its hash, or its bytes if they are shorter than a hash.
#[derive(Clone, Copy)]
pub struct Seal {
    bytes: Hash,
    encoded_len: NonZeroU32,
}

impl Seal {
    /// `hash` is ignored, and may be anything, for a node that is inline.
    pub fn new(encoded: &[u8], mut hash: Hash) -> Self {
        if encoded.len() < hash.len() {
            hash = [0; 32];
            hash[..encoded.len()].copy_from_slice(encoded);
        }
        let len = u32::try_from(encoded.len()).ok().and_then(NonZeroU32::new);
        Self { bytes: hash, encoded_len: len.expect("a node has a header, and is under 4 GiB") }
    }

    pub fn encoded_len(&self) -> usize {
        self.encoded_len.get() as usize
    }

    pub fn is_inline(&self) -> bool {
        self.encoded_len() < self.bytes.len()
    }

    /// The bytes that go into the parent.
    pub fn reference(&self) -> &[u8] {
        &self.bytes[..self.encoded_len().min(self.bytes.len())]
    }

    pub fn hash(&self) -> Hash {
        if self.is_inline() { blake2_256(self.reference()) } else { self.bytes }
    }
}

/// How a node holds its value.
#[derive(Clone, Copy)]
pub enum ValueForm {
    Inline,
    /// By hash, which sealing will compute.
    ToHash,
    Hashed(Hash),
}

#[derive(Clone, Copy)]
pub struct LeafHeader {
    pub seal: Option<Seal>,
    pub form: ValueForm,
    key_len: u16,
}

/// A key and its value, in one allocation. It is a leaf node, or the value of a branch.
#[derive(Clone)]
pub struct Leaf(Arc<HeaderSlice<LeafHeader, [u8]>>);

impl Leaf {
    pub fn new(key: &[u8], value: &[u8], hashed: bool) -> Self {
        let key_len = u16::try_from(key.len()).expect("keys are held to MAX_KEY_LEN on entry");
        let header = LeafHeader { seal: None, form: ValueForm::Inline, key_len };
        let zeros = std::iter::repeat_n(0, key.len() + value.len());
        let mut leaf = Self(Arc::from_header_and_iter(header, zeros));
        let (key_slot, value_slot) = leaf.unique().slice.split_at_mut(key.len());
        key_slot.copy_from_slice(key);
        value_slot.copy_from_slice(value);
        leaf.set_hashed(hashed);
        leaf
    }

    pub fn key(&self) -> &[u8] {
        &self.0.slice[..self.0.header.key_len.into()]
    }

    pub fn value(&self) -> &[u8] {
        &self.0.slice[self.0.header.key_len.into()..]
    }

    pub fn header(&self) -> &LeafHeader {
        &self.0.header
    }

    pub fn header_mut(&mut self) -> &mut LeafHeader {
        &mut self.unique().header
    }

    pub fn entry(&self) -> Entry<'_> {
        let hashed = !matches!(self.header().form, ValueForm::Inline);
        Entry { key: self.key(), value: self.value(), hashed }
    }

    pub fn set_hashed(&mut self, hashed: bool) {
        let header = self.header_mut();
        header.seal = None;
        header.form = if hashed { ValueForm::ToHash } else { ValueForm::Inline };
    }

    pub fn set_value(&mut self, value: &[u8], hashed: bool) {
        if !self.0.is_unique() || value.len() != self.value().len() {
            *self = Self::new(self.key(), value, hashed);
            return;
        }
        let key_len = self.key().len();
        self.unique().slice[key_len..].copy_from_slice(value);
        self.set_hashed(hashed);
    }

    fn unique(&mut self) -> &mut HeaderSlice<LeafHeader, [u8]> {
        if !self.0.is_unique() {
            self.0 = Arc::from_header_and_slice(self.0.header, &self.0.slice);
        }
        Arc::get_mut(&mut self.0).expect("it was just made unique")
    }
}

/// A node with a value and a child, or with two children or more.
#[derive(Clone)]
pub struct Branch {
    pub seal: Option<Seal>,
    /// Which of the 16 children exist.
    pub bitmap: u16,
    /// How many nibbles all keys below share. The next one picks the child.
    depth: u16,
    /// The `depth` shared nibbles, two to a byte. If `depth` is odd, the last low nibble means
    /// nothing.
    prefix: SmallVec<[u8; 40]>,
    pub children: Vec<Node>,
    pub value: Option<Leaf>,
}

impl Branch {
    /// A branch for the first `depth` nibbles of `key`, with nothing in it yet.
    pub fn new(key: &[u8], depth: usize, capacity: usize) -> Self {
        Self {
            seal: None,
            bitmap: 0,
            depth: u16::try_from(depth).expect("keys are held to MAX_KEY_LEN on entry"),
            prefix: SmallVec::from_slice(&key[..depth.div_ceil(2)]),
            children: Vec::with_capacity(capacity),
            value: None,
        }
    }

    pub fn depth(&self) -> usize {
        self.depth.into()
    }

    /// How many children come before `nibble`, which may be 16.
    pub fn rank(&self, nibble: u8) -> usize {
        (u32::from(self.bitmap) & ((1 << nibble) - 1)).count_ones() as usize
    }

    /// The position in `children` of the one that `key` leads to. `key` must go past the branch.
    pub fn position_for(&self, key: &[u8]) -> Option<usize> {
        let nibble = nibbles::at(key, self.depth());
        (self.bitmap & (1 << nibble) != 0).then(|| self.rank(nibble))
    }

    /// Adds a node that belongs directly under this branch, where there is none yet.
    pub fn attach(&mut self, node: Node) {
        match node {
            Node::Leaf(leaf) if nibbles::len(leaf.key()) == self.depth() => self.value = Some(leaf),
            mut node => {
                let nibble = nibbles::at(node.path(), self.depth());
                node.unseal();
                self.children.insert(self.rank(nibble), node);
                self.bitmap |= 1 << nibble;
            }
        }
    }

    /// Whether `key` leads to this branch, given that its first `known` nibbles do.
    pub fn is_on_path_of(&self, key: &[u8], known: usize) -> bool {
        known == self.depth() || nibbles::shared(&self.prefix, key, known) >= self.depth()
    }
}

// Keys can nest thousands of branches deep, which is too deep to drop by recursion.
impl Drop for Branch {
    fn drop(&mut self) {
        let mut orphans = std::mem::take(&mut self.children);
        while let Some(node) = orphans.pop() {
            if let Node::Branch(shared) = node
                && let Some(mut branch) = Arc::into_unique(shared)
            {
                orphans.append(&mut branch.children);
            }
        }
    }
}

#[derive(Clone)]
pub enum Node {
    Leaf(Leaf),
    Branch(Arc<Branch>),
}

impl Node {
    /// `None` if the node has changed since it was last hashed.
    pub fn seal(&self) -> Option<&Seal> {
        match self {
            Self::Leaf(leaf) => leaf.header().seal.as_ref(),
            Self::Branch(branch) => branch.seal.as_ref(),
        }
    }

    pub fn set_seal(&mut self, seal: Option<Seal>) {
        match self {
            Self::Leaf(leaf) => leaf.header_mut().seal = seal,
            Self::Branch(branch) => Arc::make_mut(branch).seal = seal,
        }
    }

    pub fn unseal(&mut self) {
        if self.seal().is_some() {
            self.set_seal(None);
        }
    }

    /// The bytes that hold the first [`depth`](Self::depth) nibbles of every key below.
    pub fn path(&self) -> &[u8] {
        match self {
            Self::Leaf(leaf) => leaf.key(),
            Self::Branch(branch) => &branch.prefix,
        }
    }

    pub fn depth(&self) -> usize {
        match self {
            Self::Leaf(leaf) => nibbles::len(leaf.key()),
            Self::Branch(branch) => branch.depth(),
        }
    }

    /// How many nibbles of `key` lead along this node, given that the first `known` do.
    pub fn shared_with(&self, key: &[u8], known: usize) -> usize {
        match self.depth() {
            depth if depth == known => depth,
            depth => nibbles::shared(self.path(), key, known).min(depth),
        }
    }

    pub fn value(&self) -> Option<&Leaf> {
        match self {
            Self::Leaf(leaf) => Some(leaf),
            Self::Branch(branch) => branch.value.as_ref(),
        }
    }

    pub fn value_mut(&mut self) -> Option<&mut Leaf> {
        match self {
            Self::Leaf(leaf) => Some(leaf),
            Self::Branch(branch) => Arc::make_mut(branch).value.as_mut(),
        }
    }
}

impl From<Branch> for Node {
    fn from(branch: Branch) -> Self {
        Self::Branch(Arc::new(branch))
    }
}
