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
    /// The fault to report if a call has just done away with the cursor `before`.
    ///
    /// The step earlier in this block wrote that cursor, so it cannot be read from any stored state.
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

    /// Has a failure whose cursor is an index into the stored plan point into `next` instead.
    ///
    /// It loses its cursor where resuming would run another migration, or pass one over.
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
