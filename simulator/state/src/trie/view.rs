//! Reads a node in either of its forms: loose on the heap, or inside a pack.

use super::node::{Branch, Leaf, Node, Seal, ValueForm};
use super::pack::Record;
use super::recorder::{ProofId, id_of};
use super::{Entry, Hash, nibbles};
use mbm_primitives::hashing::blake2_256;

/// An entry, and the id under which a proof counts its value if that is stored apart.
#[derive(Clone, Copy)]
pub struct Stored<'a> {
    pub entry: Entry<'a>,
    pub id: Option<&'a ProofId>,
}

#[derive(Clone, Copy)]
enum Form<'a> {
    Leaf(&'a Leaf),
    Branch(&'a Branch),
    Packed(Record<'a>),
}

#[derive(Clone, Copy)]
pub struct View<'a> {
    /// The bytes that hold the first `depth` nibbles of every key below. For a leaf, that is its key.
    pub path: &'a [u8],
    pub depth: usize,
    /// Which of the 16 children exist. A branch has at least one.
    pub bitmap: u16,
    form: Form<'a>,
}

impl Node {
    #[inline]
    pub fn view(&self) -> View<'_> {
        let (path, depth, bitmap, form) = match self {
            Self::Leaf(leaf) => (leaf.key(), nibbles::len(leaf.key()), 0, Form::Leaf(leaf)),
            Self::Branch(branch) => {
                (branch.prefix(), branch.depth(), branch.bitmap, Form::Branch(branch))
            }
            Self::Packed(packed) => return View::of(packed.record()),
        };
        View { path, depth, bitmap, form }
    }
}

/// How many of the children in `bitmap` come before `nibble`, which may be 16.
#[inline]
pub fn rank(bitmap: u16, nibble: u8) -> usize {
    (u32::from(bitmap) & ((1 << nibble) - 1)).count_ones() as usize
}

impl<'a> View<'a> {
    #[inline]
    pub fn of(record: Record<'a>) -> Self {
        let (path, depth, bitmap) = record.place();
        Self { path, depth, bitmap, form: Form::Packed(record) }
    }

    pub fn is_leaf(&self) -> bool {
        self.bitmap == 0
    }

    /// `None` if the node has changed since it was last hashed.
    #[inline]
    pub fn seal(&self) -> Option<Seal> {
        match self.form {
            Form::Leaf(leaf) => leaf.header().seal,
            Form::Branch(branch) => branch.seal,
            Form::Packed(record) => Some(record.seal()),
        }
    }

    fn loose_value(&self) -> Option<&'a Leaf> {
        match self.form {
            Form::Leaf(leaf) => Some(leaf),
            Form::Branch(branch) => branch.value.as_ref(),
            Form::Packed(_) => None,
        }
    }

    #[inline]
    pub fn value(&self) -> Option<Stored<'a>> {
        if let Form::Packed(record) = self.form {
            return record.value();
        }
        let leaf = self.loose_value()?;
        let id = if let ValueForm::Hashed(hash) = &leaf.header().form {
            Some(id_of(hash))
        } else {
            None
        };
        Some(Stored { entry: leaf.entry(), id })
    }

    /// The hash of its value, if the node holds that. A pack keeps only half of it.
    #[inline]
    pub fn value_hash(&self) -> Option<Hash> {
        match self.loose_value().map(|leaf| leaf.header().form) {
            Some(ValueForm::Hashed(hash)) => Some(hash),
            _ => self.value().filter(|it| it.entry.hashed).map(|it| blake2_256(it.entry.value)),
        }
    }

    pub fn child_count(&self) -> usize {
        self.bitmap.count_ones() as usize
    }

    /// `position` must be below the number of children.
    #[inline]
    pub fn child(&self, position: usize) -> Self {
        match self.form {
            Form::Branch(branch) => branch.children[position].view(),
            Form::Packed(record) => Self::of(record.child(position)),
            Form::Leaf(_) => unreachable!("a leaf has no children"),
        }
    }

    /// The seal of the child at `position`, which is quicker to get than the child.
    #[inline]
    pub fn child_seal(&self, position: usize) -> Option<Seal> {
        match self.form {
            Form::Packed(record) => Some(record.child(position).seal()),
            _ => self.child(position).seal(),
        }
    }

    pub fn children(self) -> impl DoubleEndedIterator<Item = Self> {
        (0..self.child_count()).map(move |position| self.child(position))
    }

    /// The position of the child that `key` leads to. `key` must go past this node.
    #[inline]
    pub fn position_for(&self, key: &[u8]) -> Option<usize> {
        let nibble = nibbles::at(key, self.depth);
        (self.bitmap & (1 << nibble) != 0).then(|| rank(self.bitmap, nibble))
    }

    /// How many nibbles of `key` lead along this node, given that the first `known` do.
    #[inline]
    pub fn shared_with(&self, key: &[u8], known: usize) -> usize {
        match self.depth {
            depth if depth == known => depth,
            depth => nibbles::shared(self.path, key, known).min(depth),
        }
    }

    /// Whether `key` leads to this node, given that its first `known` nibbles do.
    #[inline]
    pub fn is_on_path_of(&self, key: &[u8], known: usize) -> bool {
        self.shared_with(key, known) == self.depth
    }
}
