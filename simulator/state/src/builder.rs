//! Builds a whole `State` from entries, faster than writing them one at a time.
//!
//! The file readers and the database feed a `StateBuilder`. It checks lengths, has `sorter` put the
//! entries in order, refuses conflicting ones, and builds each trie in one pass with an `Edge`.

use crate::memory::Sizes;
use crate::sorter::{Row, Sorted, Sorter};
use crate::state::{State, StateVersion, child_root_key};
use crate::trie::{Edge, Trie, shared_nibbles};
use crate::wasm::CODE_KEY;
use crate::{CHILD_PREFIX, Entry};
use mbm_primitives::Hex;
use mbm_primitives::storage::MAX_KEY_LEN;
use std::{collections::BTreeMap, sync::Arc};

/// The longest value that can be loaded. The longest real ones, runtimes, have a few MiB.
pub const MAX_VALUE_LEN: usize = 64 * 1024 * 1024;

/// How much of an overlong key an error shows.
const SHOWN_KEY_LEN: usize = 32;

/// Why some entries do not make a state.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum BuildError {
    /// A key is over [`MAX_KEY_LEN`].
    #[error("the key that starts {} has {len} bytes, and the limit is {MAX_KEY_LEN}", Hex(.start))]
    KeyTooLong {
        /// The first bytes of the key.
        start: Vec<u8>,
        /// Its length in bytes.
        len: usize,
    },
    /// A value is over [`MAX_VALUE_LEN`].
    #[error("the value of {} has {len} bytes, and the limit is {MAX_VALUE_LEN}", Hex(.key))]
    ValueTooLong {
        /// The raw key at fault.
        key: Vec<u8>,
        /// Its length in bytes.
        len: usize,
    },
    /// A key is given twice, with different values.
    #[error("the key {} is given twice, with different values", Hex(.key))]
    Conflict {
        /// The raw key at fault.
        key: Vec<u8>,
    },
    /// The top trie names a child trie whose entries are not there, or give another root.
    #[error("the entries of the child trie {} do not give the root stored for it", Hex(.id))]
    WrongChildRoot {
        /// The child trie's id.
        id: Vec<u8>,
    },
}

/// Gathers entries in any order, and builds a [`State`] from them. Key order is the fastest.
#[derive(Default)]
pub struct StateBuilder {
    top: Sorter,
    children: Sorter,
    /// The number under which `children` has each child trie.
    child_numbers: BTreeMap<Vec<u8>, u32>,
    code: Option<Vec<u8>>,
}

impl StateBuilder {
    /// Adds an entry to the top trie.
    pub fn insert(&mut self, key: &[u8], value: &[u8]) -> Result<(), BuildError> {
        self.push(None, key, value, false)
    }

    /// Adds an entry to the child trie `id`.
    pub fn insert_in_child(
        &mut self,
        id: &[u8],
        key: &[u8],
        value: &[u8],
    ) -> Result<(), BuildError> {
        self.push(Some(id), key, value, false)
    }

    pub(crate) fn push(
        &mut self,
        child: Option<&[u8]>,
        key: &[u8],
        value: &[u8],
        hashed: bool,
    ) -> Result<(), BuildError> {
        check_key(key)?;
        if value.len() > MAX_VALUE_LEN {
            return Err(BuildError::ValueTooLong { key: key.into(), len: value.len() });
        }
        let entry = Entry { key, value, hashed };
        let Some(id) = child else {
            if key == CODE_KEY {
                self.code = Some(value.into());
            }
            self.top.push(Row { trie: 0, entry });
            return Ok(());
        };
        check_key(&child_root_key(id))?;
        let next = self.child_numbers.len() as u32;
        self.children
            .push(Row { trie: *self.child_numbers.entry(id.into()).or_insert(next), entry });
        Ok(())
    }

    /// The value under `:code`.
    pub(crate) fn code(&self) -> Option<&[u8]> {
        self.code.as_deref()
    }

    /// Builds the state, with every value stored as `version` does.
    pub fn build(self, version: StateVersion) -> Result<State, BuildError> {
        self.build_mixed(version, |_, entry| version.hashes(entry.value))
    }

    /// Builds the state, with each value hashed or not as it was pushed.
    pub(crate) fn build_as_pushed(self, version: StateVersion) -> Result<State, BuildError> {
        self.build_mixed(version, |_, entry| entry.hashed)
    }

    /// Builds the state. `is_hashed` gets each entry, with its child trie's id.
    pub(crate) fn build_mixed(
        mut self,
        version: StateVersion,
        is_hashed: impl Fn(Option<&[u8]>, Entry) -> bool + Sync,
    ) -> Result<State, BuildError> {
        let (mut children, mut rows) = (BTreeMap::new(), self.children.finish());
        let numbered: BTreeMap<_, _> =
            self.child_numbers.into_iter().map(|(id, number)| (number, id)).collect();
        for (number, id) in numbered {
            let trie = build_trie(&mut rows, number, |entry| is_hashed(Some(&id), entry))?;
            let entry = Entry { key: &child_root_key(&id), value: &trie.root(), hashed: false };
            self.top.push(Row { trie: 0, entry });
            children.insert(id, trie);
        }
        let child_id = |key: &[u8]| key.strip_prefix(CHILD_PREFIX).map(Vec::from);
        let top = build_trie(&mut self.top.finish(), 0, |entry| is_hashed(None, entry)).map_err(
            |error| match &error {
                BuildError::Conflict { key } => {
                    child_id(key).map_or(error, |id| BuildError::WrongChildRoot { id })
                }
                _ => error,
            },
        )?;
        let named = top.under(CHILD_PREFIX).filter_map(|entry| child_id(entry.key));
        if let Some(id) = named.into_iter().find(|id| !children.contains_key(id)) {
            return Err(BuildError::WrongChildRoot { id });
        }
        Ok(State { top, children: Arc::new(children), ..State::empty(version) })
    }
}

fn check_key(key: &[u8]) -> Result<(), BuildError> {
    match key.len() {
        ..=MAX_KEY_LEN => Ok(()),
        len => Err(BuildError::KeyTooLong { start: key[..SHOWN_KEY_LEN].into(), len }),
    }
}

/// Distinct entries of one trie, in order.
#[derive(Default)]
struct Batch {
    bytes: Vec<u8>,
    /// Where each entry's key starts, its value starts and ends, and whether that is hashed.
    places: Vec<([usize; 3], bool)>,
    /// How many nibbles the last key shares with the next batch's first. `None` if this is the last.
    next_fork: Option<usize>,
}

impl Batch {
    fn entry(&self, &([key, value, end], hashed): &([usize; 3], bool)) -> Entry<'_> {
        Entry { key: &self.bytes[key..value], value: &self.bytes[value..end], hashed }
    }

    /// Takes the next rows of `trie`. A key that is repeated counts once.
    fn refill(
        &mut self,
        rows: &mut Sorted,
        trie: u32,
        is_hashed: impl Fn(Entry) -> bool,
    ) -> Result<(), BuildError> {
        let most = Sizes::now().batch;
        self.bytes.clear();
        self.places.clear();
        self.next_fork = None;
        while let Some(Row { entry, .. }) = rows.peek().filter(|row| row.trie == trie) {
            match self.places.last().map(|place| self.entry(place)) {
                Some(last) if last.key == entry.key && last.value != entry.value => {
                    return Err(BuildError::Conflict { key: entry.key.into() });
                }
                Some(last) if last.key == entry.key => {}
                Some(last) if self.bytes.len() + entry.key.len() + entry.value.len() > most => {
                    self.next_fork = Some(shared_nibbles(last.key, entry.key, 0));
                    break;
                }
                _ => {
                    let start = self.bytes.len();
                    self.bytes.extend_from_slice(entry.key);
                    self.bytes.extend_from_slice(entry.value);
                    self.places.push((
                        [start, start + entry.key.len(), self.bytes.len()],
                        is_hashed(entry),
                    ));
                }
            }
            rows.advance();
        }
        Ok(())
    }

    fn add_to(&self, edge: &mut Edge) {
        edge.extend(
            &self.places.iter().map(|place| self.entry(place)).collect::<Vec<_>>(),
            self.next_fork,
        );
    }
}

fn build_trie(
    rows: &mut Sorted,
    trie: u32,
    is_hashed: impl Fn(Entry) -> bool + Sync,
) -> Result<Trie, BuildError> {
    let (mut edge, mut batch, mut next) = (Edge::default(), Batch::default(), Batch::default());
    batch.refill(rows, trie, &is_hashed)?;
    while batch.next_fork.is_some() {
        rayon::join(|| batch.add_to(&mut edge), || next.refill(rows, trie, &is_hashed)).1?;
        std::mem::swap(&mut batch, &mut next);
    }
    batch.add_to(&mut edge);
    Ok(edge.finish())
}
