//! Builds a trie from sorted entries in one pass, with no searching and no splits.
//!
//! `StateBuilder` calls this. Only the branches on the path to the latest key are open, and a
//! branch is closed when a key leaves its prefix. The nodes are hashed once, at the end.

use super::node::{Branch, Leaf, Node};
use super::{Trie, nibbles};

/// The right edge of the trie so far: the branches that can still get children.
#[derive(Default)]
struct Edge {
    /// Each open branch's depth, and where its nodes start in `finished`.
    open: Vec<(usize, usize)>,
    finished: Vec<Node>,
}

impl Edge {
    /// Closes every branch that is deeper than `depth`, or all of them with `None`.
    fn close_below(&mut self, depth: Option<usize>) {
        while let Some((own, start)) = self.open.pop_if(|(own, _)| Some(*own) > depth) {
            let mut branch =
                Branch::new(self.finished[start].path(), own, self.finished.len() - start);
            self.finished.drain(start..).for_each(|node| branch.attach(node));
            self.finished.push(branch.into());
        }
    }

    fn push(&mut self, leaf: Leaf) {
        if let Some(last) = self.finished.last() {
            let fork = nibbles::shared(last.path(), leaf.key(), 0);
            self.close_below(Some(fork));
            if self.open.last().is_none_or(|(depth, _)| *depth < fork) {
                self.open.push((fork, self.finished.len() - 1));
            }
        }
        self.finished.push(Node::Leaf(leaf));
    }
}

impl Trie {
    /// Builds a sealed trie from `leaves`, whose keys must be distinct and in order.
    pub(crate) fn from_sorted(leaves: Vec<Leaf>) -> Self {
        let (len, mut edge) = (leaves.len() as u64, Edge::default());
        leaves.into_iter().for_each(|leaf| edge.push(leaf));
        edge.close_below(None);
        let mut trie = Self { root: edge.finished.pop(), len };
        trie.seal();
        trie
    }
}
