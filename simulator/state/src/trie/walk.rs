//! Reads a trie: finds a key, or the next key after it.
//!
//! A `Session` keeps one `Walker` for each trie, and passes its `Recorder` to count the proof. The
//! reads of `Trie` itself pass `()`, which records nothing.

use super::node::{Branch, Leaf, Node};
use super::recorder::Touch;
use super::{Trie, nibbles};

/// Looks keys up, starting from where the last lookup ended.
///
/// A sweep thus visits each node about once. Nodes on the remembered path are not touched again, so
/// a walker must be [reset](Self::reset) when its recorder discards a transaction's nodes.
pub struct Walker<'a> {
    root: Option<&'a Node>,
    /// The branches from the root down to the last key.
    path: Vec<&'a Branch>,
    /// The leaf node below `path`, if the last lookup ended on one.
    leaf: Option<&'a Leaf>,
}

/// Where a key's path ends.
enum End<'a> {
    /// At this node, which is the key's own.
    Leaf(&'a Leaf),
    /// At the last branch of the walker's path, or at an empty trie.
    Branch,
    /// At a node whose path differs from the key, so the key is absent.
    Astray(&'a Node),
}

impl<'a> Walker<'a> {
    pub fn new(trie: &'a Trie) -> Self {
        Self { root: trie.root.as_ref(), path: Vec::new(), leaf: None }
    }

    pub fn reset(&mut self) {
        self.path.clear();
        self.leaf = None;
    }

    fn seek(&mut self, key: &[u8], touch: &mut impl Touch) -> End<'a> {
        if let Some(leaf) = self.leaf.filter(|leaf| leaf.key() == key) {
            return End::Leaf(leaf);
        }
        self.leaf = None;
        while self.path.pop_if(|branch| !branch.is_on_path_of(key, 0)).is_some() {}
        loop {
            let (node, known) = match self.path.last() {
                None => {
                    touch.root(self.root);
                    let Some(root) = self.root else { return End::Branch };
                    (root, 0)
                }
                Some(branch) if branch.depth() == nibbles::len(key) => return End::Branch,
                Some(branch) => {
                    let Some(position) = branch.position_for(key) else { return End::Branch };
                    touch.child(&branch.children[position]);
                    (&branch.children[position], branch.depth() + 1)
                }
            };
            match node {
                Node::Leaf(leaf) if leaf.key() == key => return End::Leaf(self.leaf.insert(leaf)),
                Node::Branch(branch) if branch.is_on_path_of(key, known) => self.path.push(branch),
                _ => return End::Astray(node),
            }
        }
    }

    /// The entry under `key`. Its path is touched, but not a hashed value.
    pub fn find(&mut self, key: &[u8], touch: &mut impl Touch) -> Option<&'a Leaf> {
        match self.seek(key, touch) {
            End::Leaf(leaf) => Some(leaf),
            End::Branch => self.path.last()?.value.as_ref().filter(|leaf| leaf.key() == key),
            End::Astray(_) => None,
        }
    }

    /// The first entry after `key`. The paths to both are touched.
    pub fn next(&mut self, key: &[u8], touch: &mut impl Touch) -> Option<&'a Leaf> {
        if let End::Astray(node) = self.seek(key, touch) {
            let fork = node.shared_with(key, 0);
            let is_later = fork == nibbles::len(key)
                || (fork < node.depth() && nibbles::at(node.path(), fork) > nibbles::at(key, fork));
            if is_later {
                return Some(self.descend(node, touch));
            }
        }
        self.leaf = None;
        while let Some(&branch) = self.path.last() {
            let passed = match branch.depth() == nibbles::len(key) {
                true => 0,
                false => branch.rank(nibbles::at(key, branch.depth()) + 1),
            };
            if let Some(child) = branch.children.get(passed) {
                touch.child(child);
                return Some(self.descend(child, touch));
            }
            self.path.pop();
        }
        None
    }

    /// The first entry in `node`, which has been touched.
    fn descend(&mut self, mut node: &'a Node, touch: &mut impl Touch) -> &'a Leaf {
        loop {
            let branch = match node {
                Node::Leaf(leaf) => return self.leaf.insert(leaf),
                Node::Branch(branch) => branch,
            };
            self.path.push(branch);
            if let Some(leaf) = &branch.value {
                return leaf;
            }
            node = &branch.children[0];
            touch.child(node);
        }
    }
}
