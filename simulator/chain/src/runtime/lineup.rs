//! The migrations that an upgrade runs.

use crate::Observed;
use crate::accesses::Author;
use mbm_primitives::migration::{Declarations, VersionChange};

/// No real upgrade has this many migrations, so a higher position comes from a corrupt cursor.
const MAX_OBSERVED: u32 = 4_096;

/// What an upgrade runs, in order.
#[derive(Clone, Debug, Default)]
pub struct Lineup {
    /// The version changes of each single-block migration.
    pub single_block: Vec<Vec<VersionChange>>,
    /// The stepped migrations.
    pub stepped: Vec<Planned>,
}

/// What a stepped migration says of itself.
#[derive(Clone, Debug, Default)]
pub struct Planned {
    /// Its id.
    pub id: Vec<u8>,
    /// Its deadline, in blocks.
    pub max_steps: Option<u32>,
    /// The prefixes that it writes under, if it says.
    pub prefixes: Option<Vec<Vec<u8>>>,
    /// Its version changes, and what else it declares.
    pub declarations: Declarations,
}

impl Lineup {
    /// The stepped migration `id`, as the author of what it writes.
    pub fn author_of(&self, id: &[u8]) -> Option<Author> {
        let index = self.stepped.iter().position(|planned| planned.id == id)?;
        Some(Author::Stepped(index as u32))
    }

    /// Adds the migrations that a block has observed, for a runtime that cannot plan ahead.
    pub fn learn(&mut self, observed: &[Observed]) {
        for Observed { index, id } in observed.iter().filter(|it| it.index < MAX_OBSERVED) {
            let index = *index as usize;
            self.stepped.resize_with(self.stepped.len().max(index + 1), Planned::default);
            self.stepped[index].id.clone_from(id);
        }
    }
}

impl From<&dyn mbm_primitives::migration::ErasedMigration> for Planned {
    fn from(migration: &dyn mbm_primitives::migration::ErasedMigration) -> Self {
        Self {
            id: migration.id(),
            max_steps: migration.max_steps(),
            prefixes: migration.prefixes(),
            declarations: migration.declarations(),
        }
    }
}
