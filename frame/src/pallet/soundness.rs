//! The pallet's integrity test, which needs no state, and its `try_state`, which looks at one.

use super::{Config, Cursor, Pallet};

#[cfg(feature = "std")]
pub fn integrity_test<T: Config>() {
    use super::{ActiveCursor, MigrationCursor};
    use crate::as_frame::{NEEDS_LANE, NEEDS_ONLINE_MAP};
    use frame_support::migrations::MultiStepMigrator;
    use frame_support::traits::{Get, PostTransactions};

    let (service, block) = (T::MaxServiceWeight::get(), T::BlockWeights::get().max_block);
    assert!(service.all_lte(block), "a block cannot hold the service weight");
    Pallet::<T>::with_engine(|engine, _| engine.integrity_check())
        .unwrap_or_else(|error| panic!("{error}"));

    let has_lane = frame_support::storage::with_transaction_unchecked(|| {
        let running = ActiveCursor { index: 0, inner_cursor: None, started_at: 0u8.into() };
        Cursor::<T>::put(MigrationCursor::Active(running));
        assert!(
            T::MultiBlockMigrator::ongoing(),
            "this pallet, or the lane, must be the `MultiBlockMigrator`"
        );
        Cursor::<T>::put(MigrationCursor::Stuck);
        T::PostTransactions::post_transactions();
        sp_runtime::TransactionOutcome::Rollback(sp_io::storage::exists(
            mbm_migrations::policy::HELD.raw_key(),
        ))
    });
    for listed in Pallet::<T>::listed() {
        match listed.nth.ask(|migration, online_map| {
            (migration.declarations().on_access.is_some(), online_map.is_some())
        }) {
            Some((true, false)) => panic!("{NEEDS_ONLINE_MAP}"),
            Some((_, true)) => assert!(has_lane, "{NEEDS_LANE}"),
            _ => {}
        }
    }
}

#[cfg(feature = "try-runtime")]
pub fn try_state<T: Config>() -> Result<(), sp_runtime::TryRuntimeError> {
    use frame_support::{ensure, migrations::SteppedMigrations};
    use mbm_migrations::Status;

    ensure!(Cursor::<T>::exists() == Cursor::<T>::get().is_some(), "the cursor does not decode");
    let (storage, config) = (&mut crate::Ambient::default(), Pallet::<T>::config());
    ensure!(config.historic().iter(storage).all(|id| id.is_ok()), "a historic id does not decode");
    if let Ok(Status::Running(running)) =
        Pallet::<T>::with_engine(|engine, storage| engine.status(storage))
    {
        ensure!(
            running.index <= T::Migrations::len(),
            "the cursor is past the end of the migrations"
        );
    }
    Ok(())
}
