//! Ends a rehearsal early if a migration goes in circles.

use super::sweeps::Sweeps;
use codec::Encode;
use mbm_chain::{Produced, Run};
use xxhash_rust::xxh3::xxh3_128;

/// How many blocks in a row must repeat earlier ones before a migration is taken to go in circles.
const REPEATED_BLOCKS: u32 = 50;

/// Remembers each block by its cursor and by what migrations changed in it.
#[derive(Default)]
pub struct Cycles {
    cursors: hashbrown::HashSet<u128>,
    blocks: hashbrown::HashSet<u128>,
    repeated: u32,
}

impl Cycles {
    pub fn follow(&mut self, run: &mut Run, index: u32, produced: &Produced, sweeps: &Sweeps) {
        let cursor = run.producer.cursor().unwrap_or_default();
        // A migration that removes entries as it goes can keep the same cursor. A block is
        // therefore a repeat only if its changes were seen before too.
        let is_repeat = !self.cursors.insert(xxh3_128(cursor)) && produced.block.made_progress && {
            let own = produced
                .commit
                .changes
                .iter()
                .filter(|it| sweeps.history(it.child.as_deref(), &it.key).written.is_some());
            let changes: Vec<_> = own.map(|it| (&it.child, &it.key, &it.value)).collect();
            !self.blocks.insert(xxh3_128(&(cursor, changes).encode()))
        };
        self.repeated = if is_repeat { self.repeated + 1 } else { 0 };
        if self.repeated == REPEATED_BLOCKS && run.outcome().is_none() {
            let name = run.migration_name(index);
            run.give_up(index, format!("migration `{name}` goes in circles: {REPEATED_BLOCKS} blocks in a row repeated the cursors and the writes of earlier ones"));
        }
    }
}
