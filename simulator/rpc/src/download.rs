//! Fills the journal's gaps: lists their keys page by page, and fetches the values in batches.
//!
//! Values come before further pages, so that few listed keys wait in memory, and little is lost when
//! the process is killed. The size of a batch follows the values of the storage item that it is in.

use crate::journal::{Batch, Journal, Record};
use crate::methods::{MAX_PAGE_KEYS, Reader};
use crate::ranges::{ITEM_PREFIX_LEN, Part, Range, Unlisted};
use crate::{FetchError, Progress, Stage};
use futures_util::stream::{FuturesUnordered, StreamExt};
use std::cell::Cell;
use std::collections::{HashMap, VecDeque};

/// The bytes of values that one reply should have. As hex they are twice that, far below a node's limit.
const TARGET_BATCH_BYTES: usize = 2 << 20;

/// All keys of a range, whose values are still to be fetched.
struct Listed {
    range: Range,
    keys: Vec<Vec<u8>>,
    listed_by: Option<usize>,
}

enum Job {
    List(Unlisted),
    Read(Listed),
}

enum Done {
    Page { from: Unlisted, keys: Vec<Vec<u8>>, node: usize },
    Values { of: Listed, values: Vec<Option<Vec<u8>>>, node: usize },
    TooLarge(Listed),
}

impl Job {
    async fn run(self, reader: &Reader<'_>) -> Result<Done, FetchError> {
        Ok(match self {
            Self::List(from) => {
                let (range, child) = (&from.range, from.range.part.child.as_deref());
                let (keys, node) = reader
                    .keys(child, range.shared_prefix(), range.after.as_deref(), MAX_PAGE_KEYS)
                    .await?;
                Done::Page { from, keys, node }
            }
            Self::Read(of) => {
                let child = of.range.part.child.as_deref();
                match reader.values(child, &of.keys, of.listed_by.is_some()).await? {
                    Some((values, node)) => Done::Values { of, values, node },
                    None => Done::TooLarge(of),
                }
            }
        })
    }
}

impl Listed {
    /// Keeps the first `len` keys, and returns the others.
    fn split_off(&mut self, len: usize) -> Option<Self> {
        (len < self.keys.len()).then(|| Self {
            range: self.range.split_after(&self.keys[len - 1]),
            keys: self.keys.split_off(len),
            listed_by: self.listed_by,
        })
    }

    /// What its values are likely to be the size of: their child trie, or their storage item.
    fn item(&self) -> Vec<u8> {
        let first = self.keys.first().map_or(&[][..], |key| &key[..key.len().min(ITEM_PREFIX_LEN)]);
        self.range.part.child.clone().unwrap_or_else(|| first.into())
    }
}

/// The work that is left.
#[derive(Default)]
struct Queue {
    unlisted: VecDeque<Unlisted>,
    listed: Vec<Listed>,
    /// Ranges that are being listed now.
    listing: usize,
    /// How many values to ask for at once, for the items that need fewer than a page.
    batch_keys: HashMap<Vec<u8>, usize>,
    /// The keys that are thought to be left.
    expected_keys: u64,
}

impl Queue {
    fn add(&mut self, unlisted: Unlisted) {
        self.expected_keys += unlisted.expected_keys.unwrap_or(0);
        // Unknown ground comes first, so that the estimate soon knows of every large map.
        match unlisted.expected_keys {
            None => self.unlisted.push_front(unlisted),
            Some(_) => self.unlisted.push_back(unlisted),
        }
    }

    fn next(&mut self) -> Option<Job> {
        let Some(mut listed) = self.listed.pop() else {
            return self.unlisted.pop_front().inspect(|_| self.listing += 1).map(Job::List);
        };
        let most = self.batch_keys.get(&listed.item()).copied().unwrap_or(MAX_PAGE_KEYS);
        self.listed.extend(listed.split_off(most));
        Some(Job::Read(listed))
    }

    /// Queues what follows a page, and returns the page.
    fn take_page(
        &mut self,
        from: Unlisted,
        mut keys: Vec<Vec<u8>>,
        node: usize,
        parallel: usize,
    ) -> Listed {
        let Unlisted { mut range, expected_keys } = from;
        self.listing -= 1;
        self.expected_keys -= expected_keys.unwrap_or(0);
        // A short page does not show the end, because a proxy may cap pages without saying so.
        let last = keys.last().filter(|last| range.through.as_ref().is_none_or(|end| *last < end));
        if let Some(last) = last {
            let has_idle_hands = self.unlisted.len() + self.listing < parallel - 1;
            let reach = has_idle_hands.then_some(2 * parallel as u128);
            range.split_after(last).divide(&keys, reach).into_iter().for_each(|it| self.add(it));
        }
        keys.retain(|key| range.keys().contains(key));
        self.expected_keys += keys.len() as u64;
        Listed { range, keys, listed_by: Some(node) }
    }

    fn shrink(&mut self, mut listed: Listed) {
        let len = listed.keys.len().div_ceil(4);
        self.batch_keys.insert(listed.item(), len);
        self.listed.extend(listed.split_off(len));
        self.listed.push(listed);
    }

    fn learn(&mut self, of: &Listed, value_bytes: usize) {
        let fitting = (of.keys.len() * TARGET_BATCH_BYTES / value_bytes.max(1)).max(1);
        let allowed = self.batch_keys.get(&of.item()).map_or(MAX_PAGE_KEYS, |it| it + it / 8 + 1);
        match fitting.min(allowed) {
            MAX_PAGE_KEYS.. => self.batch_keys.remove(&of.item()),
            fewer => self.batch_keys.insert(of.item(), fewer),
        };
    }
}

/// Fetches whatever of `parts` the journal lacks, with up to `parallel` requests open.
pub async fn download(
    reader: &Reader<'_>,
    journal: &mut Journal,
    parts: &[Part],
    parallel: usize,
    progress: &Cell<Progress>,
) -> Result<(), FetchError> {
    let (mut queue, mut running) = (Queue::default(), FuturesUnordered::new());
    for range in parts.iter().flat_map(|part| journal.gaps(part)) {
        if range.part.is_one_key {
            queue.expected_keys += 1;
            queue.listed.push(Listed {
                keys: vec![range.part.prefix.clone()],
                range,
                listed_by: None,
            });
        } else {
            queue.add(Unlisted { range, expected_keys: None });
        }
    }
    loop {
        let (keys, bytes) = (journal.keys, journal.bytes);
        progress.set(Progress {
            stage: Stage::Fetching,
            keys,
            bytes,
            expected_keys: keys + queue.expected_keys,
        });
        let jobs = std::iter::from_fn(|| queue.next()).take(parallel - running.len());
        running.extend(jobs.map(|job| job.run(reader)));
        let (of, values, node) = match running.next().await.transpose()? {
            None => return Ok(()),
            Some(Done::TooLarge(listed)) => {
                queue.shrink(listed);
                continue;
            }
            Some(Done::Page { from, keys, node }) => {
                match queue.take_page(from, keys, node, parallel) {
                    empty if empty.keys.is_empty() => (empty, Vec::new(), node),
                    listed => {
                        queue.listed.push(listed);
                        continue;
                    }
                }
            }
            Some(Done::Values { of, values, node }) => {
                queue.learn(&of, values.iter().flatten().map(Vec::len).sum());
                (of, values, node)
            }
        };
        queue.expected_keys -= of.keys.len() as u64;
        let entries =
            of.keys.into_iter().zip(values).filter_map(|(key, value)| Some((key, value?)));
        let [listed_by, read_by] =
            [of.listed_by.unwrap_or(node), node].map(|it| reader.pool.name(it));
        journal.append(Record::Batch(Batch {
            range: of.range,
            listed_by,
            read_by,
            entries: entries.collect(),
        }))?;
    }
}
