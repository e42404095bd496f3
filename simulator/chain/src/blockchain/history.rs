//! Earlier blocks and their states, by hash.
//!
//! A kept state holds on to whatever later blocks have overwritten, so a chain keeps none unless asked.

use crate::BlockOutcome;
use hashbrown::HashMap;
use mbm_state::{Hash, State};
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, PoisonError};

#[derive(Clone)]
pub(super) struct Kept {
    pub state: State,
    /// `None` for the state that the chain started on.
    pub block: Option<Arc<BlockOutcome>>,
}

#[derive(Default)]
struct Archive {
    by_hash: HashMap<Hash, Kept>,
    oldest_first: VecDeque<Hash>,
}

/// All forks of a chain share one, as they share a node's database.
#[derive(Clone)]
pub(super) struct History {
    most: usize,
    archive: Arc<Mutex<Archive>>,
}

impl History {
    pub fn new(most: usize) -> Self {
        Self { most, archive: Arc::default() }
    }

    pub fn insert(&self, hash: Hash, kept: Kept) {
        let mut archive = self.archive.lock().unwrap_or_else(PoisonError::into_inner);
        if archive.by_hash.insert(hash, kept).is_none() {
            archive.oldest_first.push_back(hash);
        }
        if archive.oldest_first.len() > self.most
            && let Some(oldest) = archive.oldest_first.pop_front()
        {
            archive.by_hash.remove(&oldest);
        }
    }

    pub fn get(&self, hash: &Hash) -> Option<Kept> {
        self.archive.lock().unwrap_or_else(PoisonError::into_inner).by_hash.get(hash).cloned()
    }
}
