//! The check `progress`: whether the upgrade ends, and how near to its deadlines it comes on this
//! state.
//!
//! `Cycles` follows the rehearsal, and ends it early if a migration goes in circles.

use super::findings::{Findings, Place};
use super::sweeps::Sweeps;
use super::{Check, Kind, Options, Rehearsal, Skipped};
use crate::chain::accesses::Author;
use crate::chain::summary::Summary;
use crate::chain::{Produced, Run};
use crate::runtime::Cause;
use crate::text::count;
use codec::Encode;
use xxhash_rust::xxh3::xxh3_128;

/// How many blocks in a row must repeat earlier ones before a migration is taken to go in circles.
const REPEATED_BLOCKS: u32 = 50;

/// Remembers each block by its cursor and by what migrations changed in it.
#[derive(Default)]
pub struct Cycles {
    cursors: foldhash::HashSet<u128>,
    blocks: foldhash::HashSet<u128>,
    repeated: u32,
}

impl Cycles {
    pub fn follow(&mut self, run: &mut Run, index: u32, produced: &Produced, sweeps: &Sweeps) {
        let cursor = run.node.cursor().unwrap_or_default();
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

pub fn check(seen: &Rehearsal, options: &Options, findings: &mut Findings) -> Result<(), Skipped> {
    if let Some(failure) = seen.failure() {
        if failure.cause == Cause::Halt
            && seen.blocks().is_empty()
            && seen.start.node.plan().is_err()
            && options.checks.contains(&Check::Plan)
        {
            return Err("the plan is refused".into());
        }
        let kind = match failure.cause {
            Cause::Halt => Kind::Halts,
            Cause::Endless => Kind::Endless,
            Cause::TimedOut => Kind::TimedOut,
            _ => Kind::Failed,
        };
        // A block that halts is never built, so it is the one after the last.
        let block = seen.ended.block_number().saturating_add(seen.run.has_halted().into());
        let place = seen.place_of(failure);
        findings.add(kind, place.in_block(block), || failure.message.clone());
        return Ok(());
    }
    seen.needs_blocks()?;
    for span in Summary::of(&seen.run).migrations {
        let deadline = seen.deadline(span.index);
        // A migration cannot time out in the step that completes it, so its last block does not
        // count.
        if let Some(max_steps) =
            deadline.filter(|max_steps| 2 * (span.blocks() - 1) > u64::from(*max_steps))
        {
            let message = || {
                format!(
                    "it took {}, and its `max_steps` is {max_steps}, so twice the state would time out",
                    count(span.blocks(), "block")
                )
            };
            findings.add(
                Kind::LittleHeadroom,
                Place::by(Author::Stepped(span.index)).in_block(span.last_block),
                message,
            );
        }
    }
    Ok(())
}
