//! A read-only view of an upgrade: idle, running or stuck, with an estimate of its progress.
//!
//! `Engine::status` builds it from the stored cursor and the running migration's `progress`. It is
//! for display, and stepping does not use it.

use super::{Cursor, Engine};
use alloc::vec::Vec;
use mbm_primitives::{BlockNumber, Error, Progress, Storage};

/// Where an upgrade stands, for people and tools.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// No upgrade is ongoing.
    Idle,
    /// Migrations are running.
    Running(Running),
    /// The upgrade failed, and waits for governance.
    Stuck,
}

/// The migration that is running.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Running {
    /// Its position in the list.
    pub index: u32,
    /// The length of the list.
    pub count: u32,
    /// Its id. `None` when only completing the upgrade is left.
    pub id: Option<Vec<u8>>,
    /// The block from which its deadline counts.
    pub started_at: BlockNumber,
    /// How far it has come, if it can tell.
    pub progress: Option<Progress>,
}

impl Running {
    /// How many blocks after block `now` this migration is likely to need.
    pub fn blocks_left(&self, now: BlockNumber) -> Option<u32> {
        self.progress?.blocks_left(now.saturating_sub(self.started_at))
    }
}

impl Engine<'_> {
    /// Reads where the upgrade stands. A corrupt cursor is an error.
    pub fn status(&self, storage: &mut dyn Storage) -> Result<Status, Error> {
        let cursor = match self.config.cursor().get(storage)? {
            None => return Ok(Status::Idle),
            Some(Cursor::Stuck) => return Ok(Status::Stuck),
            Some(Cursor::Active(cursor)) => cursor,
        };
        let migration = self.migration(cursor.index);
        Ok(Status::Running(Running {
            index: cursor.index,
            count: u32::try_from(self.migrations.len()).unwrap_or(u32::MAX),
            id: migration.map(|migration| migration.id()),
            started_at: cursor.started_at,
            progress: match &cursor.inner_cursor {
                Some(inner) => migration.and_then(|migration| migration.progress(inner)),
                None => Some(Progress::NONE),
            },
        }))
    }
}
