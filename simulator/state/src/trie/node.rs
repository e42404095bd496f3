//! The trie's loose nodes, which can be changed: leaves, branches, and their cached hashes.
//!
//! Nodes are reference-counted, and a shared node is copied before it is changed. `build` and
//! `edit` arrange them, `walk` reads them, and `seal` fills in each `Seal`.

use super::pack::{self, Packed};
use super::view::rank;
use super::{Entry, Hash, nibbles};
use mbm_primitives::hashing::blake2_256;
use smallvec::SmallVec;
use std::num::NonZeroU32;
use triomphe::{Arc, HeaderSlice};

/// What a parent holds of a node: its hash, or its bytes if they are shorter than a hash.
#[derive(Clone, Copy, PartialEq, Eq)]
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

    #[inline]
    pub fn from_bytes(bytes: [u8; 36]) -> Self {
        let [hash @ .., a, b, c, d] = bytes;
        Self {
            bytes: hash,
            encoded_len: NonZeroU32::new(u32::from_le_bytes([a, b, c, d]))
                .unwrap_or(NonZeroU32::MIN),
        }
    }

    pub fn to_bytes(self) -> [u8; 36] {
        let mut bytes = [0; 36];
        bytes[..32].copy_from_slice(&self.bytes);
        bytes[32..].copy_from_slice(&self.encoded_len.get().to_le_bytes());
        bytes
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

    fn set_hashed(&mut self, hashed: bool) {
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

    fn sizes(&self) -> (u64, u64) {
        (pack::leaf_len(self.entry()) as u64, (size_of::<LeafHeader>() + self.0.slice.len()) as u64)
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
    /// What [`Node::sizes`] gives. Sealing works it out.
    sizes: (u64, u64),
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
            sizes: (0, 0),
        }
    }

    pub fn depth(&self) -> usize {
        self.depth.into()
    }

    pub fn prefix(&self) -> &[u8] {
        &self.prefix
    }

    /// Adds a node that belongs directly under this branch, where there is none yet.
    ///
    /// A seal covers the node's path from its parent on, so one that had another parent must be unsealed.
    pub fn attach(&mut self, mut node: Node) {
        let view = node.view();
        if view.depth > self.depth() {
            let nibble = nibbles::at(view.path, self.depth());
            self.children.insert(rank(self.bitmap, nibble), node);
            self.bitmap |= 1 << nibble;
            return;
        }
        node.unseal();
        if let Node::Leaf(leaf) = node {
            self.value = Some(leaf);
        }
    }

    fn add_up_sizes(&mut self) {
        let own = (
            pack::branch_len(self.children.len()),
            size_of::<Self>() + size_of_val(&*self.children),
        );
        let below = self.children.iter().map(Node::sizes).chain(self.value.iter().map(Leaf::sizes));
        self.sizes =
            below.fold((own.0 as u64, own.1 as u64), |sum, it| (sum.0 + it.0, sum.1 + it.1));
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
    /// A whole subtree, which is always sealed.
    Packed(Packed),
}

impl Node {
    /// Whether the node has not changed since it was last hashed.
    pub fn is_sealed(&self) -> bool {
        match self {
            Self::Leaf(leaf) => leaf.header().seal.is_some(),
            Self::Branch(branch) => branch.seal.is_some(),
            Self::Packed(_) => true,
        }
    }

    /// Its children must be sealed.
    pub fn set_seal(&mut self, seal: Seal) {
        match self {
            Self::Leaf(leaf) => leaf.header_mut().seal = Some(seal),
            Self::Branch(branch) => {
                let branch = Arc::make_mut(branch);
                branch.seal = Some(seal);
                branch.add_up_sizes();
            }
            Self::Packed(_) => {}
        }
    }

    /// Makes the node loose, and this trie's own, so that it can be changed.
    pub fn unseal(&mut self) {
        match self {
            Self::Leaf(leaf) => leaf.header_mut().seal = None,
            Self::Branch(branch) => Arc::make_mut(branch).seal = None,
            Self::Packed(packed) => *self = packed.thaw(),
        }
    }

    /// The bytes that a sealed subtree takes as a pack, and those that its loose nodes take now. The second
    /// figure holds only for a subtree that fits a pack, as parts of a larger one are packed on their own.
    pub fn sizes(&self) -> (u64, u64) {
        match self {
            Self::Leaf(leaf) => leaf.sizes(),
            Self::Branch(branch) => branch.sizes,
            Self::Packed(packed) => {
                (packed.size(), if packed.is_surplus() { packed.size() } else { 0 })
            }
        }
    }

    /// The value of a loose node.
    pub fn value_mut(&mut self) -> Option<&mut Leaf> {
        match self {
            Self::Leaf(leaf) => Some(leaf),
            Self::Branch(branch) => Arc::make_mut(branch).value.as_mut(),
            Self::Packed(_) => None,
        }
    }
}

impl From<Branch> for Node {
    fn from(branch: Branch) -> Self {
        Self::Branch(Arc::new(branch))
    }
}
