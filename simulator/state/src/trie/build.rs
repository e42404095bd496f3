//! Builds a trie from sorted entries in one pass, with no searching and no splits.
//!
//! `StateBuilder` calls this. Only the branches on the path to the latest key are open, and a
//! branch is closed when a key leaves its prefix. After each batch of entries, the subtrees that are complete
//! are hashed and packed, so few nodes are ever loose.

use super::freeze::freeze;
use super::node::{Branch, Leaf, Node};
use super::pack::{self, Packed};
use super::seal::seal_level;
use super::{Trie, nibbles};
use crate::memory::{Blob, Sizes};

/// The right edge of the trie so far: the branches that can still get children.
#[derive(Default)]
pub struct Edge {
    /// Each open branch's depth, and where its nodes start in `finished`.
    open: Vec<(usize, usize)>,
    finished: Vec<Node>,
    len: u64,
}

impl Edge {
    /// Closes every branch that is deeper than `depth`, or all of them with `None`.
    fn close_below(&mut self, depth: Option<usize>) {
        while let Some((own, start)) = self.open.pop_if(|(own, _)| Some(*own) > depth) {
            let mut branch =
                Branch::new(self.finished[start].view().path, own, self.finished.len() - start);
            self.finished.drain(start..).for_each(|node| branch.attach(node));
            self.finished.push(branch.into());
        }
    }

    fn push(&mut self, node: Node) {
        if let Some(last) = self.finished.last() {
            let fork = nibbles::shared(last.view().path, node.view().path, 0);
            self.close_below(Some(fork));
            if self.open.last().is_none_or(|(depth, _)| *depth < fork) {
                self.open.push((fork, self.finished.len() - 1));
            }
        }
        self.finished.push(node);
    }

    /// Adds leaves whose keys are distinct, in order, and after all earlier ones.
    pub fn extend(&mut self, leaves: Vec<Leaf>) {
        self.len += leaves.len() as u64;
        leaves.into_iter().for_each(|leaf| self.push(Node::Leaf(leaf)));
    }

    /// Hashes the open branches' children, and packs those whose parent is too large for a pack. The last
    /// leaf is left out, as the next key decides its parent.
    pub fn settle(&mut self) {
        let (open, count) = (&self.open, self.finished.len().saturating_sub(1));
        let parent_of = |position| open[open.partition_point(|(_, start)| *start <= position) - 1];
        let nodes = &mut self.finished[..count];
        let children =
            nodes.iter_mut().enumerate().map(|(position, node)| (node, parent_of(position).0 + 1));
        seal_level(
            &mut children
                .filter(|(node, start)| !node.is_sealed() && node.view().depth >= *start)
                .collect::<Vec<_>>(),
        );

        let (sizes, mut bytes) = (Sizes::now(), 0);
        let last_in_large = nodes.iter().rposition(|node| {
            bytes += node.sizes().0;
            bytes > sizes.pack
        });
        let is_in_large = |position| Some(parent_of(position).1) <= last_in_large;
        let due = nodes
            .iter_mut()
            .enumerate()
            .filter(|(position, node)| node.is_sealed() && is_in_large(*position));
        freeze(due.map(|(_, node)| node).collect(), sizes, true);
    }

    pub fn finish(mut self) -> Trie {
        self.close_below(None);
        let mut trie = Trie { root: self.finished.pop(), len: self.len, ..Trie::default() };
        trie.seal();
        freeze(trie.root.iter_mut().collect(), Sizes::now(), true);
        trie
    }
}

impl Trie {
    /// Gives `keep` the whole trie as packs in key order, each with where its root's record is.
    pub(crate) fn each_pack<E>(
        &self,
        mut keep: impl FnMut(&[u8], u32) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut to_visit, mut bytes) = (Vec::from_iter(&self.root), Vec::new());
        while let Some(node) = to_visit.pop() {
            bytes.clear();
            let mut at = 0;
            match node {
                Node::Branch(branch) => {
                    to_visit.extend(branch.children.iter().rev());
                    branch.value.iter().for_each(|leaf| pack::write_leaf(leaf, &mut bytes));
                }
                _ => at = pack::write(node, &mut bytes),
            }
            if !bytes.is_empty() {
                keep(&bytes, at)?;
            }
        }
        Ok(())
    }

    /// The trie of `len` keys that `each_pack` took apart. Only the branches above the packs are hashed.
    pub(crate) fn from_packs(packs: impl Iterator<Item = (Blob, u32)>, len: u64) -> Self {
        let mut edge = Edge { len, ..Edge::default() };
        packs.for_each(|(pack, at)| edge.push(Node::Packed(Packed::new(pack, at))));
        edge.finish()
    }
}
