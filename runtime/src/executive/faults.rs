//! The event `UpgradeFault`. The engine's own events and its `Cursor::Stuck` do not say which
//! migration failed, why, or where it stood, so the executive reports that.

use super::BlockBuilder;
use crate::records::REVERSAL;
use crate::{Release, system};
use alloc::{string::ToString, vec::Vec};
use mbm_migrations::{ActiveCursor, Failure};
use mbm_primitives::{Error, Storage};

impl BlockBuilder<'_> {
    pub(super) fn record_failure(&mut self, failure: Failure) {
        self.deposit_system(system::Event::UpgradeFault {
            migration: failure.id.clone(),
            key: failure.key().map(Vec::from),
            message: failure.to_string(),
            cursor: failure.cursor.clone(),
        });
        self.summary.failure = Some(failure);
    }
}

impl Release {
    /// The failure to report if a force call has just removed the active cursor `before`, or made
    /// it `Stuck`.
    ///
    /// The step earlier in this block wrote `before`, so no block's final state has it. The event
    /// is the only place from which an operator can take it in order to resume.
    pub(super) fn stopped_at(
        &self,
        before: ActiveCursor,
        storage: &mut dyn Storage,
    ) -> Result<Option<Failure>, Error> {
        // A reversible upgrade is not resumed. The next block reports that it is being undone.
        if self.active_cursor(storage).is_some() || REVERSAL.exists(storage)? {
            return Ok(None);
        }
        let mut failure = Failure::outside_steps(Error::rejected("governance stopped it"));
        (failure.index, failure.id) = (Some(before.index), planned_id(before.index, storage));
        failure.cursor = Some(before);
        Ok(Some(failure))
    }

    /// Rewrites the cursor of `failure`, an index into the stored plan, as an index into the new
    /// plan `next`.
    ///
    /// The cursor is dropped if `next` lacks the migration, or has one before it that has yet to
    /// run. Resuming there would run the wrong migration, or skip one.
    pub(super) fn carry_over(
        &self,
        failure: &mut Failure,
        next: &[Vec<u8>],
        storage: &mut dyn Storage,
    ) -> Result<(), Error> {
        let Some(mut cursor) = failure.cursor.take() else { return Ok(()) };
        failure.id = planned_id(cursor.index, storage);
        for (index, id) in (0..).zip(next) {
            if failure.id.as_ref() == Some(id) {
                cursor.index = index;
                failure.cursor = Some(cursor);
                break;
            } else if !self.engine.historic().contains(storage, id)? {
                break;
            }
        }
        Ok(())
    }
}

fn planned_id(index: u32, storage: &mut dyn Storage) -> Option<Vec<u8>> {
    system::PLAN.get(storage).ok()??.into_iter().nth(index as usize)
}
