//! What has happened to each key in the rehearsal, in about 20 bytes for a key.
//!
//! A key is known by 72 bits of its hash. Among 40 million keys, two share those once in five million runs.
//! The keys that one block converts all have the same history, so each distinct history is stored once.

use hashbrown::HashMap;
use mbm_chain::accesses::Author;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128_with_seed};

/// Tables grow by doubling, and need their old and their new memory meanwhile. With many, that is little.
const TABLES: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct KeyId {
    table: u8,
    /// Two halves, which need no padding beside a `u32`.
    rest: [u32; 2],
}

impl KeyId {
    pub fn of(child: Option<&[u8]>, key: &[u8]) -> Self {
        let hash = xxh3_128_with_seed(key, child.map_or(0, |id| xxh3_64(id) | 1));
        Self { table: (hash >> 64) as u8, rest: [hash as u32, (hash >> 32) as u32] }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct KeyHistory {
    /// The last migration that wrote or removed it, and the block.
    pub written: Option<(Author, u32)>,
    /// The last migration that read the key, or got it from `next_key`, since it was last written.
    pub seen_by: Option<Author>,
    /// The pass of its item during which it was last given a value. 0 is none.
    pub written_in_pass: u16,
    /// The block in which a step last read it, modulo 256, plus one.
    pub read_in: u16,
    pub is_removed: bool,
    /// Whether `next_key` returned the key in the same pass that had written it.
    pub is_met_again: bool,
    pub is_listed: bool,
    pub is_written_by_others: bool,
}

impl KeyHistory {
    /// Whether neither a migration, a hook nor a transaction has written it.
    pub fn is_unwritten(self) -> bool {
        self.written.is_none() && !self.is_written_by_others
    }
}

pub struct Histories {
    /// For each key, where its history is in `distinct`.
    tables: Vec<HashMap<[u32; 2], u32>>,
    distinct: Vec<KeyHistory>,
    positions: HashMap<KeyHistory, u32>,
    /// The key that was changed last. A sweep lists, reads and writes one key in a row.
    latest: Option<(KeyId, KeyHistory)>,
}

impl Default for Histories {
    fn default() -> Self {
        Self {
            tables: vec![HashMap::new(); TABLES],
            distinct: Vec::new(),
            positions: HashMap::new(),
            latest: None,
        }
    }
}

impl Histories {
    pub fn get(&self, id: KeyId) -> KeyHistory {
        let stored = || {
            self.tables[usize::from(id.table)].get(&id.rest).map(|at| self.distinct[*at as usize])
        };
        self.latest
            .filter(|(latest, _)| *latest == id)
            .map(|(_, history)| history)
            .or_else(stored)
            .unwrap_or_default()
    }

    pub fn get_mut(&mut self, id: KeyId) -> &mut KeyHistory {
        if let Some((last, history)) = self.latest.take_if(|(latest, _)| *latest != id) {
            let position = *self.positions.entry(history).or_insert_with(|| {
                self.distinct.push(history);
                self.distinct.len() as u32 - 1
            });
            self.tables[usize::from(last.table)].insert(last.rest, position);
        }
        let history = self.get(id);
        &mut self.latest.insert((id, history)).1
    }
}
