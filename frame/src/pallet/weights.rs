//! The pallet's weights, in the form that FRAME's benchmarks generate and in the engine's own.

use crate::{from_frame, to_frame};
use core::marker::PhantomData;
use frame_support::weights::Weight;
use mbm_migrations::{self as engine, shapes::KEY_WEIGHT};

/// What the pallet's own work costs. `frame-omni-bencher` generates an implementation.
///
/// The functions are those of pallet-migrations, so its generated file fits too. `()` has that pallet's
/// default figures. Any `mbm_migrations::WeightInfo` can also stand in.
pub trait WeightInfo {
    /// Onboarding an upgrade.
    fn onboard_new_mbms() -> Weight;
    /// Looking at the cursor.
    fn progress_mbms_none() -> Weight;
    /// Finding the end of the list.
    fn exec_migration_completed() -> Weight;
    /// Skipping a historic migration.
    fn exec_migration_skipped_historic() -> Weight;
    /// The bookkeeping around a step that advances.
    fn exec_migration_advance() -> Weight;
    /// The bookkeeping around a step that completes.
    fn exec_migration_complete() -> Weight;
    /// The bookkeeping around a step that fails.
    fn exec_migration_fail() -> Weight;
    /// The call `force_set_cursor`.
    fn force_set_cursor() -> Weight;
    /// The call `force_set_active_cursor`.
    fn force_set_active_cursor() -> Weight;
    /// The call `force_onboard_mbms`.
    fn force_onboard_mbms() -> Weight;
    /// The call `clear_historic`, for `n` ids.
    fn clear_historic(n: u32) -> Weight;
    /// A step of [`ResetPallet`](crate::ResetPallet) that removes `n` keys.
    fn reset_pallet_migration(n: u32) -> Weight;
    /// Not used. A file that was generated for pallet-migrations has it.
    fn on_init_loop() -> Weight {
        Weight::zero()
    }
}

/// The engine's view of `W`.
pub(super) struct ForEngine<W>(pub PhantomData<fn() -> W>);

macro_rules! in_both_forms {
    ($($frame:ident = $own:ident,)*) => {
        impl<W: engine::WeightInfo + Default> WeightInfo for W {
            $(fn $frame() -> Weight { to_frame(engine::WeightInfo::$own(&W::default())) })*

            fn clear_historic(n: u32) -> Weight {
                to_frame(engine::WeightInfo::clear_historic(&W::default(), n))
            }

            fn reset_pallet_migration(n: u32) -> Weight {
                to_frame(KEY_WEIGHT.times(u64::from(n) + 1))
            }
        }

        impl<W: WeightInfo> engine::WeightInfo for ForEngine<W> {
            $(fn $own(&self) -> mbm_primitives::Weight { from_frame(W::$frame()) })*

            fn clear_historic(&self, ids: u32) -> mbm_primitives::Weight {
                from_frame(W::clear_historic(ids))
            }
        }
    };
}

in_both_forms! {
    onboard_new_mbms = onboard,
    progress_mbms_none = idle_block,
    exec_migration_completed = complete_upgrade,
    exec_migration_skipped_historic = skip,
    exec_migration_advance = advance,
    exec_migration_complete = complete,
    exec_migration_fail = fail,
    force_set_cursor = force_set_cursor,
    force_set_active_cursor = force_set_active_cursor,
    force_onboard_mbms = force_onboard_mbms,
}
