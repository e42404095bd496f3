//! Records for an upgrade that mbm 0.1.0 began.
//!
//! That release kept no record of progress. A paused migration had only the engine's cursor. A
//! locked one also had a checkpoint, and an online one a watermark and marks. This file makes
//! records from those, so that the rest of the module knows one format.

use super::progress::{Evidence, Record, Swept, Unfinished, Watermark};
use crate::records::{CHECKPOINTS, WATERMARKS};
use crate::{ActiveCursor, Config, Cursor};
use alloc::vec::Vec;
use mbm_primitives::{Error, Storage};

fn unrecorded(migration: Vec<u8>, prefixes: Option<Vec<Vec<u8>>>) -> Record {
    Record {
        migration,
        prefixes,
        pallets: Vec::new(),
        outline: Vec::new(),
        evidence: Evidence::Unrecorded,
        sweep: None,
    }
}

/// Makes a record for each lock that has none. Only mbm 0.1.0 left such locks.
pub fn import_locks(unfinished: &mut Unfinished, storage: &mut dyn Storage) -> Result<(), Error> {
    for (position, lock) in unfinished.locks.iter().enumerate() {
        if unfinished.get(&lock.migration).is_some() {
            continue;
        }
        let mut record = unrecorded(lock.migration.clone(), lock.prefixes.clone());
        let has_stepped = CHECKPOINTS.contains(storage, &lock.migration)?;
        // Locks are in running order. A later migration with no checkpoint has written nothing. The
        // first may have run under an earlier release that kept no locks or checkpoints, so it
        // stays `Unrecorded`.
        if position > 0 && !has_stepped {
            record.evidence = Evidence::Sweep;
        }
        let map = lock.prefixes.iter().flatten().next();
        if let Some((map, watermark)) = map.zip(WATERMARKS.get(storage, &lock.migration)?) {
            let mut swept = Swept { is_shared: true, ..Swept::at_start(map.clone()) };
            if watermark != Watermark::After(Vec::new()) {
                (swept.watermark, record.evidence) = (watermark, Evidence::Sweep);
            }
            record.sweep = Some(swept);
        }
        unfinished.records.push(record);
        unfinished.has_imports = true;
    }
    Ok(())
}

impl Unfinished {
    /// Gives the migration under the engine's cursor a record, if it may have run and has none.
    ///
    /// `plan` has the ids that the cursor is an index into. `can_be_half_done` leaves out the
    /// migrations that the executive knows to need no record.
    pub fn adopt_running(
        &mut self,
        config: &Config,
        plan: &[Vec<u8>],
        can_be_half_done: impl Fn(&[u8], &mut dyn Storage) -> Result<bool, Error>,
        storage: &mut dyn Storage,
    ) -> Result<(), Error> {
        let (first, cursor) = match config.read_cursor(storage)? {
            Some(Ok(Cursor::Active(ActiveCursor { inner_cursor: None, .. }))) | None => {
                return Ok(());
            }
            Some(Ok(Cursor::Active(active))) => (active.index as usize, active.inner_cursor),
            Some(Ok(Cursor::Stuck) | Err(_)) => (0, None),
        };
        // A plan that was onboarded with records already has one for its running migration.
        if plan.iter().any(|id| self.get(id).is_some()) {
            return Ok(());
        }
        // A stuck cursor has no index, so it stands for the first migration that is not historic.
        for id in plan.iter().skip(first).take(if cursor.is_some() { 1 } else { usize::MAX }) {
            if !config.historic().contains(storage, id)? && can_be_half_done(id, storage)? {
                self.records.push(unrecorded(id.clone(), None));
                self.adopted = cursor.map(|cursor| (id.clone(), cursor));
                break;
            }
        }
        Ok(())
    }
}
