//! Reads a trie: finds a key, or the next key after it.
//!
//! A `Session` keeps one `Walker` for each trie, and passes its `Recorder` to count the proof. The
//! reads of `Trie` itself pass `()`, which records nothing.

use super::node::Node;
use super::recorder::Touch;
use super::view::{Stored, View, rank};
use super::{Trie, nibbles};

/// Looks keys up, starting from where the last lookup ended.
///
/// A sweep thus visits each node about once. Nodes on the remembered path are not touched again, so
/// a walker must be [reset](Self::reset) when its recorder discards a transaction's nodes.
pub struct Walker<'a> {
    root: Option<View<'a>>,
    /// The branches from the root down to the last key.
    path: Vec<View<'a>>,
    /// The leaf node below `path`, if the last lookup ended on one.
    leaf: Option<Stored<'a>>,
}

/// Where a key's path ends.
enum End<'a> {
    /// At the walker's leaf, which is the key's own.
    Leaf,
    /// At the last branch of the walker's path, or at an empty trie.
    Branch,
    /// At a node whose path differs from the key, so the key is absent.
    Astray(View<'a>),
}

impl<'a> Walker<'a> {
    pub fn new(trie: &'a Trie) -> Self {
        Self { root: trie.root.as_ref().map(Node::view), path: Vec::new(), leaf: None }
    }

    pub fn reset(&mut self) {
        self.path.clear();
        self.leaf = None;
    }

    #[inline]
    fn seek(&mut self, key: &[u8], touch: &mut impl Touch) -> End<'a> {
        let is_key = |own: &[u8]| std::ptr::eq(own, key) || own == key;
        if self.leaf.as_ref().is_some_and(|leaf| is_key(leaf.entry.key)) {
            return End::Leaf;
        }
        self.leaf = None;
        // Each branch's path is a start of the next one's, so one comparison serves for all.
        let shared = self.path.last().map_or(0, |branch| branch.shared_with(key, 0));
        while self.path.pop_if(|branch| branch.depth > shared).is_some() {}
        loop {
            let (node, known) = match self.path.last() {
                None => {
                    touch.root(self.root);
                    let Some(root) = self.root else { return End::Branch };
                    (root, 0)
                }
                Some(branch) if branch.depth == nibbles::len(key) => return End::Branch,
                Some(branch) => {
                    let Some(position) = branch.position_for(key) else { return End::Branch };
                    let child = branch.child(position);
                    touch.child(child);
                    (child, branch.depth + 1)
                }
            };
            if node.is_leaf() && node.path == key {
                self.leaf = node.value();
                return End::Leaf;
            } else if node.is_leaf() || !node.is_on_path_of(key, known) {
                return End::Astray(node);
            }
            self.path.push(node);
        }
    }

    /// The entry under `key`. Its path is touched, but not a hashed value.
    pub fn find(&mut self, key: &[u8], touch: &mut impl Touch) -> Option<Stored<'a>> {
        match self.seek(key, touch) {
            End::Leaf => self.leaf,
            End::Branch => self.path.last()?.value().filter(|stored| stored.entry.key == key),
            End::Astray(_) => None,
        }
    }

    /// The first entry after `key`. The paths to both are touched.
    pub fn next(&mut self, key: &[u8], touch: &mut impl Touch) -> Option<Stored<'a>> {
        if let End::Astray(node) = self.seek(key, touch) {
            let fork = node.shared_with(key, 0);
            let is_later = fork == nibbles::len(key)
                || (fork < node.depth && nibbles::at(node.path, fork) > nibbles::at(key, fork));
            if is_later {
                return self.descend(node, touch);
            }
        }
        self.leaf = None;
        while let Some(branch) = self.path.last() {
            let passed = match branch.depth == nibbles::len(key) {
                true => 0,
                false => rank(branch.bitmap, nibbles::at(key, branch.depth) + 1),
            };
            if passed < branch.child_count() {
                let child = branch.child(passed);
                touch.child(child);
                return self.descend(child, touch);
            }
            self.path.pop();
        }
        None
    }

    /// The first entry in `node`, which has been touched.
    #[inline]
    fn descend(&mut self, mut node: View<'a>, touch: &mut impl Touch) -> Option<Stored<'a>> {
        while !node.is_leaf() {
            self.path.push(node);
            if let Some(stored) = node.value() {
                return Some(stored);
            }
            node = node.child(0);
            touch.child(node);
        }
        self.leaf = node.value();
        self.leaf
    }
}
