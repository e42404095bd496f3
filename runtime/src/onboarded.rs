//! The engine for the plan that was stored at onboarding.

use crate::policy::Tracked;
use crate::{Release, system};
use alloc::vec::Vec;
use mbm_migrations::{ActiveCursor, Cursor, Engine, Status};
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::{Error, Step, StepContext, SteppedMigration, Storage};

/// Bounds the stand-ins made for a cursor that has no plan. No real list is this long.
const MAX_UNPLANNED_INDEX: u32 = 1_024;

impl Release {
    /// Runs `work` with an engine for the stored plan.
    ///
    /// The plan is never derived again: the versions move as it runs, and the cursor is an index.
    pub(crate) fn with_engine<T>(
        &self,
        storage: &mut dyn Storage,
        hold: Option<u32>,
        work: impl FnOnce(&Engine, &mut dyn Storage) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let known = self.known_migrations();
        let stand_ins: Vec<_> = match system::PLAN.get(storage) {
            Ok(Some(ids)) => ids.into_iter().map(Absent).collect(),
            // With no readable plan, an empty list would pass for a completed upgrade.
            Ok(None) | Err(_) => {
                let cursor = self.active_cursor(storage);
                let index = cursor.map_or(0, |cursor| cursor.index.min(MAX_UNPLANNED_INDEX));
                (0..=index).map(|_| Absent(b"unplanned".into())).collect()
            }
        };
        let list = stand_ins.iter().map(|absent| {
            known.iter().copied().find(|migration| migration.id() == absent.0).unwrap_or(absent)
        });
        let tracked = Tracked::all(list, self.policy, storage)?;
        let list = tracked.iter().map(|migration| migration as &dyn ErasedMigration);
        work(&Engine::from_list(&self.engine, list.collect()).holding(hold), storage)
    }

    /// `None` also for a cursor that is stuck, or does not decode.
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
        self.with_engine(storage, None, |engine, storage| engine.status(storage))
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
