//! Inserts and removes keys, when `State::commit` applies a block's writes.
//!
//! Each node that sp-trie would load for the same write is reported to a `Touch`, so that proof
//! sizes agree. Changed nodes lose their seals, and `seal` hashes them after the last write.

use super::node::{Branch, Leaf, Node};
use super::recorder::Touch;
use super::{Trie, nibbles};
use crate::StateVersion;
use triomphe::Arc;

impl Trie {
    /// Applies `writes` in the order given, which decides what is touched, and seals the result.
    pub(crate) fn apply<'a>(
        &mut self,
        writes: impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)>,
        version: StateVersion,
        touch: &mut impl Touch,
    ) {
        for (key, value) in writes {
            touch.root(self.root.as_ref());
            match value {
                Some(value) => {
                    self.len += u64::from(self.put(key, value, version.hashes(value), touch))
                }
                None => self.len -= u64::from(self.remove(key, touch)),
            }
        }
        self.seal();
    }

    /// Returns whether the key is new.
    fn put(&mut self, key: &[u8], value: &[u8], hashed: bool, touch: &mut impl Touch) -> bool {
        let new_leaf = || Node::Leaf(Leaf::new(key, value, hashed));
        let Some(mut node) = self.root.as_mut() else {
            self.root = Some(new_leaf());
            return true;
        };
        let mut known = 0;
        loop {
            let (shared, depth) = (node.shared_with(key, known), node.depth());
            let is_own = shared == depth && depth == nibbles::len(key);
            if shared < depth || (matches!(node, Node::Leaf(_)) && !is_own) {
                let mut fork = Branch::new(key, shared, 2);
                fork.attach(std::mem::replace(node, new_leaf()));
                fork.attach(node.clone());
                *node = fork.into();
                return true;
            }
            let branch = match node {
                Node::Leaf(leaf) => {
                    leaf.set_value(value, hashed);
                    return false;
                }
                Node::Branch(branch) => Arc::make_mut(branch),
            };
            branch.seal = None;
            if is_own {
                return branch.value.replace(Leaf::new(key, value, hashed)).is_none();
            }
            let Some(position) = branch.position_for(key) else {
                branch.attach(new_leaf());
                return true;
            };
            (node, known) = (&mut branch.children[position], depth + 1);
            touch.child(node);
        }
    }

    /// Returns whether the key was there.
    fn remove(&mut self, key: &[u8], touch: &mut impl Touch) -> bool {
        if self.root.take_if(|root| matches!(root, Node::Leaf(leaf) if leaf.key() == key)).is_some()
        {
            return true;
        }
        let Some(mut node) = self.root.as_mut() else { return false };
        let mut known = 0;
        // Find the branch that holds the key as its value or as a leaf child.
        let position = loop {
            let Node::Branch(branch) = &*node else { return false };
            if !branch.is_on_path_of(key, known) {
                return false;
            }
            if branch.depth() == nibbles::len(key) {
                break None;
            }
            let Some(position) = branch.position_for(key) else { return false };
            touch.child(&branch.children[position]);
            if matches!(&branch.children[position], Node::Leaf(leaf) if leaf.key() == key) {
                break Some(position);
            }
            known = branch.depth() + 1;
            node = &mut unsealed_branch(node).children[position];
        };
        let branch = unsealed_branch(node);
        match position {
            None if branch.value.take().is_none() => return false,
            None => {}
            Some(position) => {
                branch.children.remove(position);
                branch.bitmap &= !(1 << nibbles::at(key, branch.depth()));
            }
        }
        if let Some(mut heir) = sole_heir(branch, touch) {
            heir.unseal();
            *node = heir;
        }
        true
    }
}

fn unsealed_branch(node: &mut Node) -> &mut Branch {
    let Node::Branch(branch) = node else { unreachable!("the caller has matched a branch") };
    let branch = Arc::make_mut(branch);
    branch.seal = None;
    branch
}

/// The node that takes the place of a branch which no longer branches.
fn sole_heir(branch: &mut Branch, touch: &mut impl Touch) -> Option<Node> {
    match (branch.children.len(), &branch.value) {
        (0, _) => branch.value.take().map(Node::Leaf),
        (1, None) => branch.children.pop().inspect(|child| touch.child(child)),
        _ => None,
    }
}
