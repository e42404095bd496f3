//! Writes a new pack directly, and hashes its nodes where they lie, with no loose node made.
//!
//! That serves the two large jobs: `of_entries` builds a subtree of a new state, and `overwriting` gives a subtree
//! new values, as a sweep does. Each draft is one thread's task. Both recurse, as `pack::write` does.

use super::codec::{self, Held};
use super::node::Seal;
use super::pack::{self, Record};
use super::seal::{BATCH, hash_each};
use super::view::View;
use super::{Entry, nibbles};
use crate::{Change, StateVersion};
use smallvec::SmallVec;

/// A record that has yet to be sealed.
#[derive(Clone, Copy)]
struct Bare {
    at: u32,
    /// The nibble at which its partial key starts.
    start: usize,
}

/// Where a subtree's root is, and how many levels of it are bare.
type Written = (u32, usize);

#[derive(Default)]
pub struct Draft {
    bytes: Vec<u8>,
    /// The leaves, then the branches that have only those as bare children, and so on.
    levels: Vec<Vec<Bare>>,
    /// The seals of the nodes below its root that the writes have replaced. A validator needs those.
    pub replaced: Vec<Seal>,
}

impl Draft {
    /// The subtree of `entries`, which take `size` bytes as a pack. `forks` has how many nibbles each shares with
    /// the next. Returns the pack, and where its root is.
    pub fn of_entries(
        entries: &[Entry],
        forks: &[usize],
        start: usize,
        size: usize,
    ) -> (Vec<u8>, u32) {
        let mut draft = Self { bytes: Vec::with_capacity(size), ..Self::default() };
        let (at, _) = draft.add_entries(entries, forks, start);
        (draft.seal(), at)
    }

    /// The subtree of `record` after `writes`. `None` unless each of them gives a leaf a new value.
    pub fn overwriting(
        record: Record,
        start: usize,
        writes: &[Change],
        version: StateVersion,
        size: usize,
    ) -> Option<(Self, u32)> {
        let mut draft = Self {
            bytes: Vec::with_capacity(size),
            replaced: Vec::with_capacity(2 * writes.len()),
            ..Self::default()
        };
        let (at, _) = draft.add_changed(record, start, writes, version)?;
        Some((draft, at))
    }

    fn note(&mut self, at: u32, start: usize, level: usize) -> Written {
        self.levels.resize_with(self.levels.len().max(level + 1), Vec::new);
        self.levels[level].push(Bare { at, start });
        (at, level + 1)
    }

    fn add_leaf(&mut self, entry: Entry, start: usize) -> Written {
        let at = pack::write_bare_leaf(entry, &mut self.bytes);
        self.note(at, start, 0)
    }

    fn add_entries(&mut self, entries: &[Entry], forks: &[usize], start: usize) -> Written {
        let Some(&depth) = forks.iter().min() else { return self.add_leaf(entries[0], start) };
        let (first, has_value) = (self.bytes.len() as u32, nibbles::len(entries[0].key) == depth);
        if has_value {
            // It gets its value's id as a leaf does. Its seal is not used.
            self.add_leaf(entries[0], depth);
        }
        let (mut children, mut bitmap, mut level) = (SmallVec::<[u32; 16]>::new(), 0, 1);
        let mut from = usize::from(has_value);
        while from < entries.len() {
            let last = from + forks[from..].iter().take_while(|fork| **fork > depth).count();
            let (at, levels) =
                self.add_entries(&entries[from..=last], &forks[from..last], depth + 1);
            children.push(at);
            (bitmap, level, from) =
                (bitmap | 1 << nibbles::at(entries[from].key, depth), level.max(levels), last + 1);
        }
        let at =
            pack::write_bare_branch((depth, bitmap, has_value), first, &children, &mut self.bytes);
        self.note(at, start, level)
    }

    fn add_changed(
        &mut self,
        record: Record,
        start: usize,
        mut writes: &[Change],
        version: StateVersion,
    ) -> Option<Written> {
        let node = View::of(record);
        if node.is_leaf() {
            let [Change { key, value: Some(value), .. }] = writes else { return None };
            return (key == node.path).then(|| {
                self.add_leaf(Entry { key, value, hashed: version.hashes(value) }, start)
            });
        }
        let is_below = |write: &Change| {
            nibbles::len(&write.key) > node.depth && node.is_on_path_of(&write.key, start)
        };
        (is_below(writes.first()?) && is_below(writes.last()?)).then_some(())?;
        let first = self.bytes.len() as u32;
        let has_value = record.value_record().map(|value| value.copy_to(&mut self.bytes)).is_some();
        let (mut children, mut level) = (SmallVec::<[u32; 16]>::new(), 1);
        for (position, nibble) in
            (0..16).filter(|nibble| node.bitmap & (1 << nibble) != 0).enumerate()
        {
            let count = writes
                .iter()
                .take_while(|write| nibbles::at(&write.key, node.depth) == nibble)
                .count();
            let (child, own) = (record.child(position), writes.split_off(..count)?);
            if own.is_empty() {
                children.push(child.copy_to(&mut self.bytes));
                continue;
            }
            self.replaced.push(child.seal());
            let (at, levels) = self.add_changed(child, node.depth + 1, own, version)?;
            children.push(at);
            level = level.max(levels);
        }
        writes.is_empty().then_some(())?;
        let at = pack::write_bare_branch(
            (node.depth, node.bitmap, has_value),
            first,
            &children,
            &mut self.bytes,
        );
        Some(self.note(at, start, level))
    }

    /// Hashes the bare records, and takes the pack out of the draft.
    pub fn seal(&mut self) -> Vec<u8> {
        let (mut bytes, mut encoded, mut ends) =
            (std::mem::take(&mut self.bytes), Vec::new(), Vec::new());
        for (level, batch) in self
            .levels
            .iter()
            .enumerate()
            .flat_map(|(level, all)| all.chunks(BATCH).map(move |it| (level, it)))
        {
            encoded.clear();
            ends.clear();
            ends.push(0);
            if level == 0 {
                encode_leaves(&mut bytes, batch, &mut encoded, &mut ends);
            }
            for Bare { at, start } in batch.iter().filter(|_| level > 0) {
                codec::encode(View::of(Record::new(&bytes, *at)), *start, &mut encoded);
                ends.push(encoded.len());
            }
            let nodes = ends.array_windows().map(|[from, to]| &encoded[*from..*to]);
            for ((bare, hash), node) in batch.iter().zip(hash_each(nodes.clone())).zip(nodes) {
                pack::set_seal(&mut bytes, bare.at, Seal::new(node, hash));
            }
        }
        // New values can be shorter or longer than the old ones.
        bytes.shrink_to_fit();
        bytes
    }
}

/// Hashes the values of these leaves, and appends each leaf's encoding and where that ends.
fn encode_leaves(bytes: &mut [u8], leaves: &[Bare], encoded: &mut Vec<u8>, ends: &mut Vec<usize>) {
    let entries: Vec<_> =
        leaves.iter().filter_map(|leaf| Some(Record::new(bytes, leaf.at).value()?.entry)).collect();
    let hashes = hash_each(entries.iter().filter(|entry| entry.hashed).map(|entry| entry.value));
    let (mut hashes, mut ids) = (hashes.iter(), Vec::with_capacity(leaves.len()));
    for (leaf, entry) in leaves.iter().zip(entries) {
        let hash = entry.hashed.then(|| hashes.next()).flatten();
        let value = hash.map_or(Held::Inline(entry.value), Held::Hashed);
        codec::encode_own(
            entry.key,
            leaf.start..nibbles::len(entry.key),
            None,
            Some(value),
            encoded,
        );
        ends.push(encoded.len());
        ids.extend(hash.map(|hash| (leaf.at, hash)));
    }
    ids.into_iter().for_each(|(at, hash)| pack::set_value_id(bytes, at, hash));
}
