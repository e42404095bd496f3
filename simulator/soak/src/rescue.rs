//! The runbook, followed to the letter after a history's last turn. It must end every failure.
//!
//! `next_move` reads the state as an operator would, and picks one action: wait, send a governance
//! call, or ship a corrected release. At the end, no record of the upgrade may be left.

use crate::calls::Effect;
use crate::chain::vault::KEYS;
use crate::chain::{Mode, RELEASES};
use crate::history::{Inner, Intent};
use crate::node::Sent;
use crate::world::World;
use crate::{Property, Violation};
use mbm_migrations::Cursor;
use mbm_migrations::records::{PALLET, QUARANTINE, UNFINISHED};
use mbm_primitives::Hex;
use mbm_primitives::storage::{Item, pallet_prefix};
use mbm_runtime::records::{REVERSAL, Reversal, THROTTLE};
use mbm_runtime::system::Layout;

/// Far more than the longest upgrade here takes, with its rollback and a second attempt.
const MAX_BLOCKS: u32 = 300;

/// What the operator does next.
enum Move {
    Wait,
    Send(Option<Sent<Effect>>),
    Ship(usize),
}

impl World<'_> {
    pub fn rescue(&mut self) -> Result<(), Violation> {
        for _ in 0..MAX_BLOCKS {
            match self.next_move()? {
                None => return self.check_nothing_is_left(),
                Some(Move::Wait) => self.block(None, None)?,
                Some(Move::Send(sent)) => {
                    sent.into_iter().for_each(|sent| self.node.submit(sent));
                    self.block(None, None)?;
                }
                Some(Move::Ship(position)) => self.block(Some(position), None)?,
            }
        }
        let message = format!("the upgrade has not ended {MAX_BLOCKS} blocks into the rescue");
        Err(Property::CanBeRescued.broken(message).shown_by_state("idle"))
    }

    fn next_move(&mut self) -> Result<Option<Move>, Violation> {
        let send = |world: &Self, intent| Ok(Some(Move::Send(world.make(intent))));
        let (cursor, reversal) = (self.cursor(), self.read(REVERSAL));
        if self.read(THROTTLE) == Some(0) {
            return send(self, Intent::Resume);
        }
        let is_running = matches!(cursor, Some(Cursor::Active(_))) && !self.has_just_failed;
        if is_running
            || reversal.is_some_and(|stage| stage != Reversal::Tidying || cursor.is_none())
        {
            return Ok(Some(Move::Wait));
        }
        let layout = self.design().map_or(0, |design| design.sweepers.len());
        let is_migrated = usize::from(self.vault_version()) == layout
            && ["Depot", "Fees"].map(|pallet| self.version(pallet)) == [1, 1];
        let is_unfinished = self.read(UNFINISHED).is_some();
        if is_migrated && cursor.is_none() && !is_unfinished {
            return Ok((!self.node.is_pool_empty()).then_some(Move::Wait));
        }
        if let Some(key) = (0..KEYS).find(|key| self.stored(*key) == Some(None)) {
            return Ok(Some(Move::Send(
                self.mend(key, Layout::Old, true).or_else(|| self.kill(key)),
            )));
        }
        // The state can look migrated while a record is left, if this release has dropped a hop
        // that an earlier one left half done.
        let is_dropped = is_migrated && cursor.is_none() && self.any_longer_than(layout);
        if self.design().is_none_or(|design| design.is_flawed()) || is_dropped {
            return self.corrected_release(cursor.is_some()).map(Some);
        }
        match cursor {
            Some(_) => send(self, Intent::ForceCursor { index: 0, inner: Inner::None }),
            None => send(self, Intent::Onboard),
        }
    }

    fn any_longer_than(&self, hops: usize) -> bool {
        self.started.iter().any(|position| self.blueprint.designs[*position].sweepers.len() > hops)
    }

    /// Ships the corrected twin of the latest release that the chain accepts.
    fn corrected_release(&mut self, has_cursor: bool) -> Result<Move, Violation> {
        if self.read(REVERSAL).is_some() {
            return Ok(Move::Wait);
        }
        let tried = self.started.iter().rev().copied().chain([0]);
        let mut twins: Vec<_> = tried.map(|position| RELEASES + position % RELEASES).collect();
        twins.sort_by_key(|twin| std::cmp::Reverse(self.blueprint.designs[*twin].sweepers.len()));
        for twin in twins {
            if self.accepts(twin)? {
                // A release fails on arrival if a cursor exists, and a reversible one is then
                // undone.
                let must_clear =
                    has_cursor && self.blueprint.designs[twin].mode == Mode::Reversible;
                return Ok(if must_clear {
                    Move::Send(self.make(Intent::ClearCursor))
                } else {
                    Move::Ship(twin)
                });
            }
        }
        Err(Property::CanBeRescued.broken("the corrected twin of every release is refused"))
    }

    /// Quarantined values, the counts of owned entries and the ids of finished shapes are meant to stay.
    /// Nothing else is.
    fn check_nothing_is_left(&self) -> Result<(), Violation> {
        let lasting =
            ["Unconverted", "UnconvertedCounts", "OwnersRemaining", "OwnedItems", "Finished"]
                .map(|item| Item::prefix_of(PALLET, item));
        let is_lasting = |key: &[u8]| {
            key.starts_with(QUARANTINE.prefix()) || lasting.iter().any(|item| key.starts_with(item))
        };
        let prefix = pallet_prefix(PALLET);
        let left = self.node.state.top().under(&prefix).find(|entry| !is_lasting(entry.key));
        match left {
            Some(entry) => {
                Err(Property::CanBeRescued.broken(format!("the record {} is left", Hex(entry.key))))
            }
            None => Ok(()),
        }
    }
}
