//! What a migration would do if it were not skipped as historic.

use super::Experiment;
use codec::Encode;
use mbm_chain::accesses::AccessLog;
use mbm_migrations::{ActiveCursor, Cursor};

/// Has a migration that was skipped as historic take one step on a fork. Returns that block's accesses,
/// and whether the migration completed in it.
pub fn force_step(seen: &Experiment, index: u32, id: &[u8]) -> (AccessLog, bool) {
    let (mut producer, mut accesses) = (seen.ended.fork(), AccessLog::default());
    let cursor = ActiveCursor { index, inner_cursor: None, started_at: producer.block_number() };
    producer.next.writes = vec![
        (producer.engine.historic_key(id), None),
        (producer.engine.cursor.into(), Some(Cursor::Active(cursor).encode())),
    ];
    let has_completed = producer.produce(Some(&mut accesses)).is_ok() && producer.is_historic(id);
    (accesses, has_completed)
}
