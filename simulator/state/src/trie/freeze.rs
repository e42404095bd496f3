//! Decides which loose nodes become packs, and makes those.
//!
//! The branches whose subtrees are too large for a pack always stay loose. There are a few thousand of
//! them in the largest states. Each subtree just below those is one pack. A write thaws the path to its key,
//! and the subtree is packed again once much of it is loose, as behind a sweep. One that a single
//! transaction has changed is left alone while memory allows, since packing it copies all of it.

use super::Trie;
use super::node::Node;
use super::pack::{self, Packed};
use crate::memory::{Blob, Sizes};
use rayon::prelude::*;
use triomphe::Arc;

/// A subtree is worth packing when its loose nodes take at least one part in this many of its size.
const LOOSE_SHARE: u64 = 4;

impl Trie {
    /// Packs what the last blocks have changed, if that has come to enough. Returns whether it has.
    pub(crate) fn pack_if_due(&mut self) -> bool {
        let is_due = self.written_bytes >= 2 * Sizes::now().batch as u64;
        is_due.then(|| self.pack()).is_some()
    }

    pub(crate) fn pack(&mut self) {
        let (sizes, written) = (Sizes::now(), std::mem::take(&mut self.written_bytes));
        if written > 0 {
            let is_short_of_memory = self.loose_bytes + written > sizes.loose;
            self.loose_bytes = freeze(self.root.iter_mut().collect(), sizes, is_short_of_memory);
        }
    }
}

/// Packs subtrees of these sealed nodes: every subtree if `all` is set, and otherwise those with a large
/// enough share of loose nodes. Returns the bytes of the nodes that stay loose.
pub(super) fn freeze(mut to_visit: Vec<&mut Node>, sizes: Sizes, all: bool) -> u64 {
    let (mut batch, mut batch_bytes, mut left_loose) = (Vec::new(), 0, 0);
    to_visit.reverse();
    while let Some(node) = to_visit.pop() {
        let is_packed =
            |node: &&mut Node| matches!(node, Node::Packed(packed) if !packed.is_surplus());
        if is_packed(&node) {
            continue;
        }
        let (size, loose) = node.sizes();
        if size > sizes.pack && matches!(node, Node::Branch(_)) {
            let Node::Branch(branch) = node else { continue };
            to_visit.extend(
                Arc::make_mut(branch).children.iter_mut().rev().filter(|it| !is_packed(it)),
            );
        } else if all || loose * LOOSE_SHARE >= size {
            batch.push(node);
            batch_bytes += size;
        } else {
            left_loose += loose;
        }
        if batch_bytes > 4 * sizes.batch as u64 {
            replace_by_packs(std::mem::take(&mut batch), std::mem::take(&mut batch_bytes));
        }
    }
    replace_by_packs(batch, batch_bytes);
    left_loose
}

fn replace_by_packs(nodes: Vec<&mut Node>, bytes: u64) {
    /// Less than this is not worth waking another thread.
    const SHARED_WORK_BYTES: u64 = 1 << 20;
    let write = |node: &&mut Node| {
        let mut pack = Vec::with_capacity(node.sizes().0 as usize);
        (pack::write(node, &mut pack), pack)
    };
    let replace =
        |(node, (pack, at)): (&mut Node, (Blob, u32))| *node = Node::Packed(Packed::new(pack, at));
    if bytes < SHARED_WORK_BYTES {
        let (roots, packs): (Vec<_>, Vec<_>) = nodes.iter().map(write).unzip();
        nodes.into_iter().zip(Blob::store(packs).into_iter().zip(roots)).for_each(replace);
    } else {
        let (roots, packs): (Vec<_>, Vec<_>) = nodes.par_iter().map(write).unzip();
        nodes.into_par_iter().zip(Blob::store(packs).into_par_iter().zip(roots)).for_each(replace);
    }
}
