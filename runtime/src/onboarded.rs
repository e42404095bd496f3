//! Reads an onboarded upgrade back from storage: its migrations, its record of progress and its
//! guards. The executive calls this in each block, since a `Release` keeps no state.
//!
//! The plan is stored at onboarding and never derived again, because the versions move as it runs
//! and the engine's cursor is an index into it.

use crate::{Release, system};
use alloc::vec::Vec;
use mbm_migrations::policy::{Guards, Unfinished, is_superseded};
use mbm_migrations::records::FINISHED;
use mbm_migrations::{ActiveCursor, Cursor, Engine, Status};
use mbm_primitives::migration::{ErasedMigration, OnAccess};
use mbm_primitives::{Error, Step, StepContext, SteppedMigration, Storage};

/// The highest cursor index for which `Absent` stand-ins are made when no plan is stored. No real
/// list is this long.
const MAX_UNPLANNED_INDEX: u32 = 1_024;

/// The stored plan, with each id resolved to this release's migration, or else to an `Absent`.
pub(crate) struct Planned<'a> {
    known: Vec<&'a dyn ErasedMigration>,
    stand_ins: Vec<Absent>,
}

impl Planned<'_> {
    pub fn list(&self) -> impl Iterator<Item = &dyn ErasedMigration> {
        self.stand_ins.iter().map(|absent| {
            self.known
                .iter()
                .copied()
                .find(|migration| migration.id() == absent.0)
                .unwrap_or(absent)
        })
    }
}

impl Release {
    pub(crate) fn planned(&self, storage: &mut dyn Storage) -> Planned<'_> {
        let stand_ins = match system::PLAN.get(storage) {
            Ok(Some(ids)) => ids.into_iter().map(Absent).collect(),
            // With no readable plan, an empty list would pass for a completed upgrade.
            Ok(None) | Err(_) => {
                let cursor = self.active_cursor(storage);
                let index = cursor.map_or(0, |cursor| cursor.index.min(MAX_UNPLANNED_INDEX));
                (0..=index).map(|_| Absent(b"unplanned".into())).collect()
            }
        };
        Planned { known: self.known_migrations(), stand_ins }
    }

    /// The record of progress, with the running migration added if it has none. It writes nothing.
    pub(crate) fn unfinished(&self, storage: &mut dyn Storage) -> Result<Unfinished, Error> {
        let mut unfinished = Unfinished::load(storage)?;
        if self.engine.cursor().exists(storage)? {
            let plan = system::PLAN.get(storage).ok().flatten().unwrap_or_default();
            let can_be_half_done = |id: &[u8], storage: &mut dyn Storage| match self
                .known_migrations()
                .into_iter()
                .find(|known| known.id() == id)
            {
                Some(_) if self.is_single_block_hop(id) => Ok(false),
                Some(known) => is_superseded(known, storage).map(|is_over| !is_over),
                None => FINISHED.contains(storage, &id.into()).map(|is_over| !is_over),
            };
            unfinished.adopt_running(&self.engine, &plan, can_be_half_done, storage)?;
        }
        Ok(unfinished)
    }

    /// The conversion of the online migration `id`, if this release has it.
    pub(crate) fn conversion(&self, id: &[u8]) -> Option<OnAccess> {
        self.known_migrations().iter().find(|known| known.id() == id)?.declarations().on_access
    }

    pub(crate) fn guards(&self, storage: &mut dyn Storage) -> Result<Guards, Error> {
        Guards::load(self.policy, |id| self.conversion(id), storage)
    }

    /// The engine's cursor, if it is active. `None` if it is absent, stuck or does not decode.
    pub(crate) fn active_cursor(&self, storage: &mut dyn Storage) -> Option<ActiveCursor> {
        let Ok(Some(Cursor::Active(cursor))) = self.engine.cursor().get(storage) else {
            return None;
        };
        Some(cursor)
    }

    /// The stepped migrations that were last onboarded, as far as this release has them.
    #[doc(hidden)]
    pub fn onboarded(&self, storage: &mut dyn Storage) -> Result<Vec<&dyn ErasedMigration>, Error> {
        let (known, ids) =
            (self.known_migrations(), system::PLAN.get(storage)?.unwrap_or_default());
        Ok(ids
            .iter()
            .map_while(|id| known.iter().copied().find(|known| known.id() == *id))
            .collect())
    }

    /// Where the upgrade stands.
    pub fn status(&self, storage: &mut dyn Storage) -> Result<Status, Error> {
        Engine::from_list(&self.engine, self.planned(storage).list().collect()).status(storage)
    }
}

/// Stands in for a planned migration that this release lacks, so that reaching it fails loudly.
struct Absent(Vec<u8>);

impl SteppedMigration for Absent {
    type Cursor = ();

    fn id(&self) -> Vec<u8> {
        self.0.clone()
    }

    fn step(&self, _: Option<()>, _: &mut StepContext) -> Result<Step<()>, Error> {
        Err(Error::rejected("the cursor points at a migration that this release does not have"))
    }
}
