//! Builds a trie from sorted entries in one pass, with no searching and no splits.
//!
//! `StateBuilder` calls this. Only the branches on the path to the latest key are open, and a
//! branch is closed when a key leaves its prefix. The subtrees that lie wholly inside a batch of entries are
//! drafted as packs, side by side. The few nodes above and between those are loose until they are complete.

use super::draft::Draft;
use super::freeze::freeze;
use super::node::{Branch, Leaf, Node};
use super::pack::{self, Packed};
use super::seal::seal_level;
use super::{Entry, Trie, nibbles};
use crate::memory::{Blob, Sizes};
use rayon::prelude::*;
use std::ops::Range;

/// The right edge of the trie so far: the branches that can still get children.
#[derive(Default)]
pub struct Edge {
    /// Each open branch's depth, and where its nodes start in `finished`.
    open: Vec<(usize, usize)>,
    finished: Vec<Node>,
    len: u64,
}

/// Some entries that make a whole subtree.
struct Piece {
    range: Range<usize>,
    /// The nibble at which its partial key starts.
    start: usize,
    /// Its size as a pack. A single leaf has none, and stays loose for now.
    size: Option<usize>,
}

/// Cuts a batch into the largest subtrees that fit a pack, in order. `ends` are its forks with the entries
/// before and after it.
fn cut_up(entries: &[Entry], forks: &[usize], ends: [Option<usize>; 2]) -> Vec<Piece> {
    // The bytes of the records before each entry. A branch counts where its second node starts.
    let (mut offsets, mut open) = (vec![0], Vec::new());
    for (position, entry) in entries.iter().enumerate() {
        let fork = forks.get(position);
        while open.pop_if(|depth| Some(&*depth) > fork).is_some() {}
        let is_new = fork.is_some_and(|fork| open.last() != Some(fork));
        open.extend(fork.filter(|_| is_new));
        offsets.push(
            offsets[position] + pack::leaf_len(*entry) + pack::branch_len(1 + usize::from(is_new))
                - usize::from(!is_new) * pack::branch_len(0),
        );
    }
    let (mut pieces, mut to_cut, most) =
        (Vec::new(), vec![(0usize, entries.len())], Sizes::now().pack as usize);
    while let Some((from, to)) = to_cut.pop() {
        let before = from.checked_sub(1).map_or(ends[0], |at| Some(forks[at]));
        let parent = before.max(forks.get(to - 1).copied().or(ends[1]));
        let (start, size) = (parent.map_or(0, |depth| depth + 1), offsets[to] - offsets[from]);
        match forks[from..to - 1].iter().min() {
            None => pieces.push(Piece { range: from..to, start, size: None }),
            Some(depth) if *depth >= start && size <= most => {
                pieces.push(Piece { range: from..to, start, size: Some(size) })
            }
            Some(depth) => {
                let starts = (from..to).rev().filter(|at| *at == from || forks[at - 1] == *depth);
                to_cut.extend(starts.scan(to, |end, at| Some((at, std::mem::replace(end, at)))));
            }
        }
    }
    pieces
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

    /// Adds entries whose keys are distinct, in order, and after all earlier ones. `next_fork` is how many nibbles
    /// the last shares with the entry that will follow, if one will.
    pub fn extend(&mut self, entries: &[Entry], next_fork: Option<usize>) {
        let Some(first) = entries.first() else { return };
        let last_fork =
            self.finished.last().map(|last| nibbles::shared(last.view().path, first.key, 0));
        let forks: Vec<_> =
            entries.array_windows().map(|[a, b]| nibbles::shared(a.key, b.key, 0)).collect();
        let pieces = cut_up(entries, &forks, [last_fork, next_fork]);
        let draft = |Piece { range, start, size }: &Piece| {
            Some(Draft::of_entries(
                &entries[range.clone()],
                &forks[range.start..range.end - 1],
                *start,
                (*size)?,
            ))
        };
        let drafts: Vec<_> = match next_fork.or(last_fork) {
            Some(_) => pieces.par_iter().filter_map(draft).collect(),
            None => pieces.iter().filter_map(draft).collect(),
        };
        let (packs, roots): (Vec<_>, Vec<_>) = drafts.into_iter().unzip();
        let mut packs = Blob::store(packs).into_iter().zip(roots);
        for piece in pieces {
            let Entry { key, value, hashed } = entries[piece.range.start];
            self.push(match piece.size.and_then(|_| packs.next()) {
                Some((pack, at)) => Node::Packed(Packed::new(pack, at)),
                None => Node::Leaf(Leaf::new(key, value, hashed)),
            });
        }
        self.len += entries.len() as u64;
        if next_fork.is_some() {
            self.settle();
        }
    }

    /// Hashes the open branches' children, and packs those whose parent is too large for a pack. The last
    /// node is left out, as its parent may not be open yet.
    fn settle(&mut self) {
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
                    branch.value.iter().for_each(|leaf| _ = pack::write_leaf(leaf, &mut bytes));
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
