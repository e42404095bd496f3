//! Builds a whole `State` from entries, faster than writing them one at a time.
//!
//! The file readers and the database feed a `StateBuilder`. It checks lengths, sorts the entries,
//! refuses conflicting ones, and builds each trie in one pass with `Trie::from_sorted`.

use crate::CHILD_PREFIX;
use crate::state::{State, StateVersion, child_root_key};
use crate::trie::{Leaf, Trie};
use mbm_primitives::Hex;
use mbm_primitives::storage::MAX_KEY_LEN;
use rayon::slice::ParallelSliceMut;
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
    top: Vec<Leaf>,
    children: BTreeMap<Vec<u8>, Vec<Leaf>>,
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
        let leaves = match child {
            None => &mut self.top,
            Some(id) => {
                check_key(&child_root_key(id))?;
                self.children.entry(id.into()).or_default()
            }
        };
        leaves.push(Leaf::new(key, value, hashed));
        Ok(())
    }

    /// A value in the top trie, found by a linear search.
    pub(crate) fn find(&self, key: &[u8]) -> Option<&[u8]> {
        self.top.iter().find(|leaf| leaf.key() == key).map(Leaf::value)
    }

    /// Builds the state, with every value stored as `version` does.
    pub fn build(self, version: StateVersion) -> Result<State, BuildError> {
        self.build_mixed(version, |_, _| version)
    }

    /// Builds the state, with each value stored under the version given for its child and key.
    pub(crate) fn build_mixed(
        mut self,
        version: StateVersion,
        version_of: impl Fn(Option<&[u8]>, &[u8]) -> StateVersion,
    ) -> Result<State, BuildError> {
        let children = self.children.iter_mut().map(|(id, leaves)| (Some(&id[..]), leaves));
        for (child, leaves) in children.chain([(None, &mut self.top)]) {
            for leaf in leaves {
                leaf.set_hashed(version_of(child, leaf.key()).hashes(leaf.value()));
            }
        }
        self.build_as_pushed(version)
    }

    /// Builds the state, with each value hashed or not as it was pushed.
    pub(crate) fn build_as_pushed(mut self, version: StateVersion) -> Result<State, BuildError> {
        let mut children = BTreeMap::new();
        for (id, leaves) in self.children {
            let trie = build_trie(leaves)?;
            self.top.push(Leaf::new(&child_root_key(&id), &trie.root(), false));
            children.insert(id, trie);
        }
        let child_id = |key: &[u8]| key.strip_prefix(CHILD_PREFIX).map(Vec::from);
        let top = build_trie(self.top).map_err(|error| match &error {
            BuildError::Conflict { key } => {
                child_id(key).map_or(error, |id| BuildError::WrongChildRoot { id })
            }
            _ => error,
        })?;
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

fn build_trie(mut leaves: Vec<Leaf>) -> Result<Trie, BuildError> {
    if !leaves.is_sorted_by(|a, b| a.key() < b.key()) {
        // The stable sort merges runs, and most input is a few sorted runs.
        leaves.par_sort_by(|a, b| a.key().cmp(b.key()));
        let differ = |pair: &&[Leaf; 2]| {
            pair[0].key() == pair[1].key() && pair[0].value() != pair[1].value()
        };
        if let Some([leaf, _]) = leaves.array_windows().find(differ) {
            return Err(BuildError::Conflict { key: leaf.key().into() });
        }
        leaves.dedup_by(|a, b| a.key() == b.key());
    }
    Ok(Trie::from_sorted(leaves))
}
