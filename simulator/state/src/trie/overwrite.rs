//! Applies a sweep's writes a pack at a time, side by side, in the place of one key at a time.
//!
//! `edit` meets a pack that a run of writes falls into, and puts the run off. Once the other writes are done, each
//! such pack is drafted anew. The order does not matter to the proof: a run has no removal, so it touches just
//! the paths to its own keys, and changes nothing outside its subtree.

use super::Trie;
use super::draft::Draft;
use super::edit::unsealed_branch;
use super::node::Node;
use super::pack::Packed;
use super::recorder::{Touch, id_of};
use crate::{Change, StateVersion};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Fewer writes than this are quicker one by one.
const MIN_WRITES: usize = 4;
/// Writes that come to less than `1 / MIN_SHARE` of the pack's bytes are also quicker one by one, since a
/// draft copies the whole pack.
const MIN_SHARE: u64 = 8;

/// Some writes that are put off, and the subtree that they all fall into.
pub struct Run<'a> {
    subtree: Packed,
    /// The nibble at which the subtree's partial key starts.
    start: usize,
    pub writes: &'a [Change],
}

impl<'a> Run<'a> {
    /// The run at the start of `writes`, whose first key leads to the branch `subtree`, if it is worth a draft.
    pub fn at(subtree: &Packed, start: usize, writes: &'a [Change]) -> Option<Self> {
        let node = super::view::View::of(subtree.record());
        let is_inside = |write: &Change| node.is_on_path_of(&write.key, 0);
        writes.get(MIN_WRITES - 1).filter(|write| is_inside(write))?;
        let writes = &writes[..writes.partition_point(is_inside)];
        let bytes = writes
            .iter()
            .try_fold(0, |sum, it| Some(sum + it.key.len() + it.value.as_ref()?.len()))?;
        (bytes as u64 * MIN_SHARE >= subtree.size()).then(|| Self {
            subtree: subtree.clone(),
            start,
            writes,
        })
    }
}

/// Maps `items` on all cores. This thread works too: a block's drafts take about a millisecond, and `par_iter`
/// would spend much of that on waking the pool and being woken by it.
fn share_out<T: Sync, R: Send + Sync>(items: &[T], map: impl Fn(&T) -> R + Sync) -> Vec<R> {
    if items.len() < 2 {
        return items.iter().map(map).collect();
    }
    let results: Vec<_> = items.iter().map(|_| OnceLock::new()).collect();
    let next = AtomicUsize::new(0);
    let work = || {
        let positions = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        for position in positions.take_while(|position| *position < items.len()) {
            results[position].get_or_init(|| map(&items[position]));
        }
    };
    rayon::in_place_scope(|scope| {
        (1..rayon::current_num_threads().min(items.len())).for_each(|_| scope.spawn(|_| work()));
        work();
    });
    results.into_iter().map(|result| result.into_inner().expect("each was taken")).collect()
}

impl Trie {
    /// Applies the runs that only replace values. Returns the others.
    pub(super) fn overwrite<'a>(
        &mut self,
        runs: Vec<Run<'a>>,
        version: StateVersion,
        touch: &mut impl Touch,
    ) -> Vec<Run<'a>> {
        let redraft = |Run { subtree, start, writes }: &Run| {
            let (mut draft, at) = Draft::overwriting(
                subtree.record(),
                *start,
                writes,
                version,
                subtree.size() as usize,
            )?;
            Some((Packed::on_heap(draft.seal(), at), draft.replaced))
        };
        let drafts = share_out(&runs, redraft);
        let mut others = Vec::new();
        for (run, draft) in runs.into_iter().zip(drafts) {
            let Some((packed, replaced)) = draft else {
                others.push(run);
                continue;
            };
            replaced
                .iter()
                .filter(|seal| !seal.is_inline())
                .for_each(|seal| touch.record(id_of(&seal.hash()), seal.encoded_len()));
            self.written_bytes += packed.size();
            self.replace(&run.writes[0].key, packed);
        }
        others
    }

    /// Puts `packed` in the place of the subtree at its depth on the path of `key`.
    fn replace(&mut self, key: &[u8], packed: Packed) {
        let (depth, mut place) = (packed.record().place().1, self.root.as_mut());
        while let Some(node) = place {
            if node.view().depth == depth {
                // If a later write has given the subtree another parent, its root must be hashed again.
                *node = if node.is_sealed() { Node::Packed(packed) } else { packed.thaw() };
                return;
            }
            let position = node.view().position_for(key);
            place = position.map(|position| &mut unsealed_branch(node).children[position]);
        }
    }
}
