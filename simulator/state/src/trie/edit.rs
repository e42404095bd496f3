//! Inserts and removes keys, when `State::commit` applies a block's writes.
//!
//! Each node that sp-trie would load for the same write is reported to a `Touch`, so that proof
//! sizes agree. Changed nodes lose their seals, and `seal` hashes them after the last write.

use super::node::{Branch, Leaf, Node};
use super::overwrite::Run;
use super::recorder::Touch;
use super::view::View;
use super::{Trie, nibbles};
use crate::{Change, StateVersion};
use triomphe::Arc;

/// About what a write leaves loose, beside its key and its value.
const WRITE_OVERHEAD_BYTES: usize = 256;

impl Trie {
    /// Applies `writes`, whose keys are distinct and in order. That order decides what is touched, and seals the result.
    pub(crate) fn apply(
        &mut self,
        mut writes: &[Change],
        version: StateVersion,
        touch: &mut impl Touch,
    ) {
        let mut runs = Vec::new();
        while let [write, rest @ ..] = writes {
            let run = self.write(write, writes, version, touch);
            writes = run.as_ref().map_or(rest, |run| &writes[run.writes.len()..]);
            runs.extend(run);
        }
        // The drafts have new seals, which are in no proof. These writes do not pass them.
        for write in self.overwrite(runs, version, touch).iter().flat_map(|run| run.writes) {
            self.write(write, &[], version, touch);
        }
        self.seal();
    }

    /// Applies one write. If it is the first of several `writes` that fall into one pack, nothing is
    /// applied, and those writes are returned as a `Run`, for `overwrite` to apply together.
    fn write<'a>(
        &mut self,
        Change { key, value, .. }: &Change,
        writes: &'a [Change],
        version: StateVersion,
        touch: &mut impl Touch,
    ) -> Option<Run<'a>> {
        touch.root(self.root.as_ref().map(Node::view));
        match value {
            Some(value) => match self.put((key, value, version.hashes(value)), writes, touch) {
                Ok(is_new) => self.len += u64::from(is_new),
                Err(run) => return Some(run),
            },
            None => self.len -= u64::from(self.remove(key, touch)),
        }
        self.written_bytes +=
            (key.len() + value.as_ref().map_or(0, Vec::len) + WRITE_OVERHEAD_BYTES) as u64;
        None
    }

    /// Returns whether the key is new, or else the run that it starts.
    fn put<'a>(
        &mut self,
        (key, value, hashed): (&[u8], &[u8], bool),
        writes: &'a [Change],
        touch: &mut impl Touch,
    ) -> Result<bool, Run<'a>> {
        let new_leaf = || Node::Leaf(Leaf::new(key, value, hashed));
        let Some(mut node) = self.root.as_mut() else {
            self.root = Some(new_leaf());
            return Ok(true);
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
                return Ok(true);
            } else if is_leaf {
                match node {
                    Node::Leaf(leaf) => leaf.set_value(value, hashed),
                    _ => *node = new_leaf(),
                }
                return Ok(false);
            } else if is_own {
                return Ok(unsealed_branch(node)
                    .value
                    .replace(Leaf::new(key, value, hashed))
                    .is_none());
            }
            if let Node::Packed(subtree) = &*node
                && let Some(run) = Run::at(subtree, known, writes)
            {
                return Err(run);
            }
            let Some(position) = view.position_for(key) else {
                unsealed_branch(node).attach(new_leaf());
                return Ok(true);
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
pub(super) fn unsealed_branch(node: &mut Node) -> &mut Branch {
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
