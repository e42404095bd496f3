//! Inserts and removes keys, when `State::commit` applies a block's writes.
//!
//! Each node that sp-trie would load for the same write is reported to a `Touch`, so that proof
//! sizes agree. Changed nodes lose their seals, and `seal` hashes them after the last write.

use super::node::{Branch, Leaf, Node};
use super::recorder::Touch;
use super::view::View;
use super::{Trie, nibbles};
use crate::StateVersion;
use triomphe::Arc;

/// About what a write leaves loose, beside its key and its value.
const WRITE_OVERHEAD_BYTES: usize = 256;

impl Trie {
    /// Applies `writes` in the order given, which decides what is touched, and seals the result.
    pub(crate) fn apply<'a>(
        &mut self,
        writes: impl Iterator<Item = (&'a [u8], Option<&'a [u8]>)>,
        version: StateVersion,
        touch: &mut impl Touch,
    ) {
        for (key, value) in writes {
            touch.root(self.root.as_ref().map(Node::view));
            self.written_bytes +=
                (key.len() + value.map_or(0, <[u8]>::len) + WRITE_OVERHEAD_BYTES) as u64;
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
            let view = node.view();
            let (shared, depth, is_leaf) =
                (view.shared_with(key, known), view.depth, view.is_leaf());
            let is_own = shared == depth && depth == nibbles::len(key);
            if shared < depth || (is_leaf && !is_own) {
                let mut fork = Branch::new(key, shared, 2);
                node.unseal();
                fork.attach(std::mem::replace(node, new_leaf()));
                fork.attach(node.clone());
                *node = fork.into();
                return true;
            } else if is_leaf {
                match node {
                    Node::Leaf(leaf) => leaf.set_value(value, hashed),
                    _ => *node = new_leaf(),
                }
                return false;
            } else if is_own {
                return unsealed_branch(node)
                    .value
                    .replace(Leaf::new(key, value, hashed))
                    .is_none();
            }
            let Some(position) = view.position_for(key) else {
                unsealed_branch(node).attach(new_leaf());
                return true;
            };
            (node, known) = (&mut unsealed_branch(node).children[position], depth + 1);
            touch.child(node.view());
        }
    }

    /// Returns whether the key was there.
    fn remove(&mut self, key: &[u8], touch: &mut impl Touch) -> bool {
        let is_own_leaf = |view: View| view.is_leaf() && view.path == key;
        if self.root.take_if(|root| is_own_leaf(root.view())).is_some() {
            return true;
        }
        let Some(mut node) = self.root.as_mut() else { return false };
        let mut known = 0;
        // Find the branch that holds the key as its value or as a leaf child.
        let position = loop {
            let view = node.view();
            if view.is_leaf() || !view.is_on_path_of(key, known) {
                return false;
            }
            if view.depth == nibbles::len(key) {
                break None;
            }
            let Some(position) = view.position_for(key) else { return false };
            touch.child(view.child(position));
            if is_own_leaf(view.child(position)) {
                break Some(position);
            }
            known = view.depth + 1;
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

#[inline]
fn unsealed_branch(node: &mut Node) -> &mut Branch {
    if let Node::Packed(packed) = node {
        *node = packed.thaw();
    }
    let Node::Branch(branch) = node else { unreachable!("the caller has seen a branch") };
    let branch = Arc::make_mut(branch);
    branch.seal = None;
    branch
}

/// The node that takes the place of a branch which no longer branches.
fn sole_heir(branch: &mut Branch, touch: &mut impl Touch) -> Option<Node> {
    match (branch.children.len(), &branch.value) {
        (0, _) => branch.value.take().map(Node::Leaf),
        (1, None) => branch.children.pop().inspect(|child| touch.child(child.view())),
        _ => None,
    }
}
