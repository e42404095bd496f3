//! Tells who is accessing storage, from the part of the block and from the accesses themselves.
//!
//! The executive runs several actors in one call. The engine looks a migration's id up in its
//! historic set, and then steps it in a transaction. The single-block part ends when the executive
//! writes `LastRuntimeUpgrade`.

use mbm_migrations::Config;
use mbm_primitives::storage::{Actor, Item, pallet_prefix};
use std::collections::BTreeMap;

/// FRAME does not say whose hook is running.
pub const ANY_HOOK: Actor = Actor::Hook(u8::MAX);
pub const LAST_UPGRADE_KEY: [u8; 32] = Item::prefix_of("System", "LastRuntimeUpgrade");

/// What every block writes, whoever is running.
const BOOKKEEPING: [[u8; 32]; 9] = [
    LAST_UPGRADE_KEY,
    Item::prefix_of("System", "BlockWeight"),
    Item::prefix_of("System", "Digest"),
    Item::prefix_of("System", "EventCount"),
    Item::prefix_of("System", "EventTopics"),
    Item::prefix_of("System", "Events"),
    Item::prefix_of("System", "ExecutionPhase"),
    Item::prefix_of("System", "InherentsApplied"),
    Item::prefix_of("System", "Number"),
];
const BOOKKEEPING_KEYS: [&[u8]; 3] =
    [b":transaction_level:", b":extrinsic_index", b":intrablock_entropy"];

#[derive(Default)]
pub struct Attribution {
    /// Who runs, unless an access says otherwise.
    phase: Option<Actor>,
    engine_prefix: Option<[u8; 16]>,
    historic_keys: BTreeMap<Vec<u8>, u32>,
    depth: u32,
    /// The migration that the engine has just looked up.
    looked_up: Option<u32>,
    /// The migrations that have stepped, in order.
    pub stepped: Vec<u32>,
    pub lookups: u64,
    /// The last key that a migration accessed.
    pub last_key: Option<Vec<u8>>,
}

impl Attribution {
    pub fn new(engine: &Config, ids: impl Iterator<Item = Vec<u8>>) -> Self {
        let historic = engine.historic();
        let historic_keys = ids.map(|id| historic.raw_key(&id)).zip(0..).collect();
        Self { engine_prefix: Some(pallet_prefix(engine.pallet)), historic_keys, ..Self::default() }
    }

    pub fn enter(&mut self, phase: Actor) {
        (self.phase, self.looked_up) = (Some(phase), None);
    }

    fn running(&self) -> Actor {
        match (self.phase, self.looked_up) {
            (_, Some(index)) if self.depth > 0 => Actor::Migration(index),
            (phase, _) => phase.unwrap_or(Actor::System),
        }
    }

    /// `key` is `None` in a child trie.
    pub fn of_access(&mut self, key: Option<&[u8]>) -> Actor {
        let (running, Some(key)) = (self.running(), key) else { return self.running() };
        if BOOKKEEPING_KEYS.contains(&key)
            || key.first_chunk().is_some_and(|prefix| BOOKKEEPING.contains(prefix))
        {
            return Actor::System;
        }
        if let Actor::Migration(_) = running {
            key.clone_into(self.last_key.get_or_insert_default());
        } else if self.engine_prefix.is_some_and(|prefix| key.starts_with(&prefix)) {
            if running == Actor::Engine {
                self.looked_up = self.historic_keys.get(key).copied();
                self.lookups += u64::from(self.looked_up.is_some());
            }
            return Actor::Engine;
        }
        running
    }

    pub fn note_write(&mut self, key: &[u8]) {
        if key == LAST_UPGRADE_KEY && self.phase == Some(Actor::SingleBlockMigration(0)) {
            self.enter(ANY_HOOK);
        } else if self.depth == 0
            && self.looked_up.is_some()
            && self.historic_keys.contains_key(key)
        {
            // That was the engine recording a completion, and not looking a migration up.
            (self.looked_up, self.lookups) = (None, self.lookups - 1);
        }
    }

    pub fn start_transaction(&mut self) -> Actor {
        self.depth += 1;
        self.stepped.extend(self.looked_up.filter(|_| self.depth == 1));
        self.running()
    }

    pub fn end_transaction(&mut self) -> Actor {
        let running = self.running();
        self.depth = self.depth.saturating_sub(1);
        self.looked_up = self.looked_up.filter(|_| self.depth > 0);
        running
    }
}
