//! Sorts any number of entries in bounded memory, for `StateBuilder`.
//!
//! Entries are gathered in batches. Each batch is sorted and stored as a `Blob`, which may go to disk.
//! Batches that follow each other in order make one run, and the runs are merged at the end.

use crate::Entry;
use crate::memory::{Blob, Sizes};
use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque, binary_heap::PeekMut};

/// A row starts with its trie (`u32`), its key's length (`u16`), its value's (`u32`), and whether it is hashed.
const HEAD_LEN: usize = 11;

/// An entry, and the number of its trie. Rows sort by that, and then by their keys.
#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub trie: u32,
    pub entry: Entry<'a>,
}

impl<'a> Row<'a> {
    #[inline]
    fn at(bytes: &'a [u8]) -> Self {
        let (&[t0, t1, t2, t3, k0, k1, v0, v1, v2, v3, hashed], rest) =
            bytes.split_first_chunk::<HEAD_LEN>().expect("a batch has whole rows");
        let (key, rest) = rest.split_at(u16::from_le_bytes([k0, k1]).into());
        let value = &rest[..u32::from_le_bytes([v0, v1, v2, v3]) as usize];
        Self {
            trie: u32::from_le_bytes([t0, t1, t2, t3]),
            entry: Entry { key, value, hashed: hashed != 0 },
        }
    }

    fn place(&self) -> (u32, &'a [u8]) {
        (self.trie, self.entry.key)
    }

    fn len(&self) -> usize {
        HEAD_LEN + self.entry.key.len() + self.entry.value.len()
    }
}

#[derive(Default)]
pub struct Sorter {
    batch: Vec<u8>,
    /// Where each row of `batch` starts.
    starts: Vec<usize>,
    runs: Vec<Run>,
    /// The place of the last row of the last run.
    end: (u32, Vec<u8>),
}

impl Sorter {
    /// The key and the value must be within the limits that `StateBuilder` checks.
    pub fn push(&mut self, row: Row) {
        let (Entry { key, value, hashed }, limit) = (row.entry, Sizes::now().batch);
        if self.batch.len() + row.len() > limit {
            self.end_batch();
            self.batch.reserve_exact(limit.max(row.len()));
        }
        self.starts.push(self.batch.len());
        let mut head = [u8::from(hashed); HEAD_LEN];
        head[..4].copy_from_slice(&row.trie.to_le_bytes());
        head[4..6].copy_from_slice(&(key.len() as u16).to_le_bytes());
        head[6..10].copy_from_slice(&(value.len() as u32).to_le_bytes());
        [&head, key, value].iter().for_each(|part| self.batch.extend_from_slice(part));
    }

    fn end_batch(&mut self) {
        let mut batch = std::mem::take(&mut self.batch);
        let place = |start: &usize| Row::at(&batch[*start..]).place();
        let is_sorted = self.starts.is_sorted_by_key(place);
        if !is_sorted {
            self.starts.sort_unstable_by_key(place);
        }
        let Some((first, last)) = self.starts.first().map(place).zip(self.starts.last().map(place))
        else {
            return;
        };
        if self.runs.is_empty() || first < (self.end.0, &self.end.1) {
            self.runs.push(Run::default());
        }
        self.end = (last.0, last.1.into());
        if !is_sorted {
            let rows =
                self.starts.iter().map(|&start| &batch[start..][..Row::at(&batch[start..]).len()]);
            batch = rows.collect::<Vec<_>>().concat();
        }
        self.starts.clear();
        self.runs
            .last_mut()
            .into_iter()
            .zip([batch])
            .for_each(|(run, batch)| run.batches.extend(Blob::store(vec![batch])));
    }

    pub fn finish(mut self) -> Sorted {
        self.end_batch();
        Sorted(self.runs.into())
    }
}

/// Rows in order. It has at least one left.
#[derive(Default)]
struct Run {
    batches: VecDeque<Blob>,
    /// Where the next row is, in the first batch.
    at: usize,
}

impl Run {
    #[inline]
    fn row(&self) -> Row<'_> {
        Row::at(&self.batches[0][self.at..])
    }
}

// The order is reversed, so that the heap's greatest run has the first row.
impl Ord for Run {
    fn cmp(&self, other: &Self) -> Ordering {
        other.row().place().cmp(&self.row().place())
    }
}

impl PartialOrd for Run {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Run {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Run {}

/// All rows, in order. Each batch is freed when its last row has been passed.
pub struct Sorted(BinaryHeap<Run>);

impl Sorted {
    #[inline]
    pub fn peek(&self) -> Option<Row<'_>> {
        self.0.peek().map(Run::row)
    }

    pub fn advance(&mut self) {
        let Some(mut run) = self.0.peek_mut() else { return };
        run.at += run.row().len();
        if run.at == run.batches[0].len() {
            run.batches.pop_front();
            run.at = 0;
        }
        if run.batches.is_empty() {
            PeekMut::pop(run);
        }
    }
}
