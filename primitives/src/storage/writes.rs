//! The sorted map in which an `Overlay` keeps its writes.
//!
//! A sweep writes thousands of keys in ascending order, and reads just ahead of them. Such a *run* is kept
//! in a vector, where each of those accesses takes two comparisons and no search. All other keys are in a tree.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::cmp::Ordering;
use core::mem;
use core::ops::Bound::{self, Excluded, Included, Unbounded};

/// A value to store, or `None` to remove the key.
pub type Write = Option<Vec<u8>>;

/// After this many writes in a row that miss the run, the sweep has moved elsewhere.
const MAX_MISSES: u8 = 8;

#[derive(Clone, Debug, Default)]
pub struct Writes {
    /// It has no key from the run's first up to `fence`.
    scattered: BTreeMap<Vec<u8>, Write>,
    run: Vec<(Vec<u8>, Write)>,
    /// The run can grow up to this key, or without end.
    fence: Option<Vec<u8>>,
    misses: u8,
}

/// Where a key lies, seen from the run.
#[derive(PartialEq)]
enum Place {
    At(usize),
    /// Between two of its keys.
    Gap,
    /// After its last key, and before the fence.
    Ahead,
    Outside,
}

impl Writes {
    fn is_before_fence(&self, key: &[u8]) -> bool {
        self.fence.as_deref().is_none_or(|fence| key < fence)
    }

    #[inline]
    fn place(&self, key: &[u8]) -> Place {
        let Some(((first, _), (last, _))) = self.run.first().zip(self.run.last()) else {
            return Place::Outside;
        };
        match key.cmp(last) {
            Ordering::Equal => Place::At(self.run.len() - 1),
            Ordering::Greater if self.is_before_fence(key) => Place::Ahead,
            Ordering::Less if key >= first.as_slice() => (self.run)
                .binary_search_by(|(own, _)| own.as_slice().cmp(key))
                .map_or(Place::Gap, Place::At),
            _ => Place::Outside,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.run.is_empty() && self.scattered.is_empty()
    }

    #[inline]
    pub fn get(&self, key: &[u8]) -> Option<&Write> {
        match self.place(key) {
            Place::At(position) => self.run.get(position).map(|(_, write)| write),
            Place::Gap | Place::Ahead => None,
            Place::Outside => self.scattered.get(key),
        }
    }

    pub fn get_mut(&mut self, key: &[u8]) -> Option<&mut Write> {
        match self.place(key) {
            Place::At(position) => self.run.get_mut(position).map(|(_, write)| write),
            Place::Gap | Place::Ahead => None,
            Place::Outside => self.scattered.get_mut(key),
        }
    }

    /// Returns the write that it replaces.
    pub fn insert(&mut self, key: &[u8], write: Write) -> Option<Write> {
        match self.place(key) {
            Place::At(position) => {
                return self.run.get_mut(position).map(|(_, old)| mem::replace(old, write));
            }
            Place::Ahead => {}
            Place::Outside if self.misses < MAX_MISSES => {
                self.misses += 1;
                return self.scattered.insert(key.to_vec(), write);
            }
            Place::Gap | Place::Outside => {
                self.scattered.extend(self.run.drain(..));
                match self.scattered.range_mut::<[u8], _>((Included(key), Unbounded)).next() {
                    Some((own, old)) if own == key => return Some(mem::replace(old, write)),
                    next => self.fence = next.map(|(own, _)| own.clone()),
                }
            }
        }
        self.misses = 0;
        self.run.push((key.to_vec(), write));
        None
    }

    /// Forgets that `key` was written.
    pub fn remove(&mut self, key: &[u8]) {
        match self.place(key) {
            Place::At(position) => drop(self.run.remove(position)),
            _ => drop(self.scattered.remove(key)),
        }
    }

    /// A quick test that nothing is written after `key`, up to `end` or without end. It may say no in doubt.
    #[inline]
    pub fn is_clear(&self, key: &[u8], end: Option<&[u8]>) -> bool {
        match self.run.last() {
            Some((last, _)) => {
                key >= last.as_slice()
                    && end.map_or(self.fence.is_none(), |end| self.is_before_fence(end))
            }
            None => self.scattered.last_key_value().is_none_or(|(last, _)| key >= last.as_slice()),
        }
    }

    /// The writes from `start` on, in key order.
    pub fn starting(&self, start: Bound<&[u8]>) -> impl Iterator<Item = (&[u8], &Write)> + use<'_> {
        let passed = self.run.partition_point(|(key, _)| match start {
            Included(start) => key.as_slice() < start,
            Excluded(start) => key.as_slice() <= start,
            Unbounded => false,
        });
        let mut run = self.run.iter().skip(passed).map(|(key, write)| (key, write)).peekable();
        let mut scattered = self.scattered.range::<[u8], _>((start, Unbounded)).peekable();
        core::iter::from_fn(move || {
            let is_first = |(key, _): &_| scattered.peek().is_none_or(|(other, _)| key < other);
            let (key, write) = run.next_if(is_first).or_else(|| scattered.next())?;
            Some((key.as_slice(), write))
        })
    }

    pub fn into_sorted(self) -> Vec<(Vec<u8>, Write)> {
        let Self { mut scattered, mut run, .. } = self;
        let later = run.first().map(|(first, _)| scattered.split_off(first));
        run.splice(..0, scattered);
        run.extend(later.into_iter().flatten());
        run
    }
}
