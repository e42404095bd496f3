//! The lane's part in each block: what it tells the executive, and when it steps.
//!
//! FRAME runs `PostInherents` inside a block's first transaction, and again for each first one that is
//! refused. So that only reserves the step's weight, and the step comes after the transactions.

use super::held::waiting;
use super::{Config, Held, Pallet, Reserved, SkipsPoll, Stalled};
use crate::pallet::{Cursor, MigrationCursor};
use crate::{from_frame, to_frame};
use frame_support::dispatch::DispatchClass;
use frame_support::migrations::MultiStepMigrator;
use frame_support::storage::{transactional::is_transactional, unhashed};
use frame_support::traits::{Get, PostInherents, PostTransactions};
use frame_support::weights::Weight as FrameWeight;
use frame_system::{BlockWeight, Phase};
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_primitives::Weight;
use mbm_primitives::storage::Item;

/// The share of a block that a step leaves for transactions and later hooks, whatever the service weight.
const KEPT_BACK_PERCENT: u8 = 10;
const EXECUTION_PHASE: [u8; 32] = Item::prefix_of("System", "ExecutionPhase");

/// Whether the block is in its `on_initialize` hooks. A pool validates in the same phase, but in a block
/// that has no weight yet.
pub(super) fn is_initializing<T: Config>() -> bool {
    matches!(unhashed::get(&EXECUTION_PHASE), Some(Phase::Initialization))
        && BlockWeight::<T>::exists()
}

pub(super) fn charge<T: Config>(weight: FrameWeight) {
    frame_system::Pallet::<T>::register_extra_weight_unchecked(weight, DispatchClass::Mandatory);
}

pub(super) fn block_limit<T: Config>() -> Weight {
    from_frame(T::BlockWeights::get().max_block)
}

pub(super) fn left_in_block<T: Config>() -> Weight {
    block_limit::<T>().minus(from_frame(BlockWeight::<T>::get().total()))
}

fn is_running<T: Config>() -> bool {
    matches!(Cursor::<T>::get(), Some(MigrationCursor::Active(_)))
}

/// What a step may use now, of a block that has `reserved` so much for it.
pub(super) fn budget<T: Config>(reserved: Weight) -> Weight {
    let left = left_in_block::<T>();
    left.minus(block_limit::<T>().percent(KEPT_BACK_PERCENT)).max(reserved.min(left))
}

impl<T: Config> PostInherents for Pallet<T> {
    fn post_inherents() {
        charge::<T>(to_frame(Weight::KEY_READ.times(4)));
        if waiting().is_some() {
            charge::<T>(to_frame(KEY_WEIGHT));
            SkipsPoll::<T>::put(());
        }
        let (has_cursor, is_stalled) = (Cursor::<T>::exists(), Stalled::<T>::exists());
        if has_cursor || is_stalled || Held::<T>::exists() {
            charge::<T>(to_frame(KEY_WEIGHT));
            let engine = match has_cursor && !is_stalled {
                true => T::MaxServiceWeight::get(),
                false => to_frame(crate::pallet::Pallet::<T>::config().overhead()),
            };
            // The records' own bytes come on top of their keys.
            let wanted = engine.saturating_add(Self::bookkeeping_weight().saturating_mul(2));
            let reserved = wanted.min(to_frame(budget::<T>(Weight::ZERO)));
            charge::<T>(reserved);
            Reserved::<T>::put(reserved);
        }
    }
}

impl<T: Config> PostTransactions for Pallet<T> {
    fn post_transactions() {
        let reserved = Reserved::<T>::take().unwrap_or_default();
        BlockWeight::<T>::mutate(|used| used.reduce(reserved, DispatchClass::Mandatory));
        if Cursor::<T>::exists() {
            Self::serve(from_frame(reserved));
        } else if Held::<T>::exists() || Stalled::<T>::exists() {
            charge::<T>(Self::bookkeeping_weight());
        } else {
            return;
        }
        Self::update_held();
        Stalled::<T>::set((Held::<T>::exists() && !is_running::<T>()).then_some(()));
    }
}

impl<T: Config> MultiStepMigrator for Pallet<T> {
    /// FRAME asks this one question for several purposes, which the place of asking tells apart.
    fn ongoing() -> bool {
        match unhashed::get(&EXECUTION_PHASE) {
            // A call, or a pool, asks whether new code may be set. A correction must get past a failure.
            _ if is_transactional() => is_running::<T>(),
            Some(Phase::Initialization) if !is_initializing::<T>() => is_running::<T>(),
            // The executive asks whether transactions get in, and then whether `on_poll` runs.
            Some(Phase::ApplyExtrinsic(_)) => SkipsPoll::<T>::exists(),
            // It asks whether `on_idle` runs.
            Some(Phase::Finalization) => waiting().is_some(),
            // Hooks that were written for pallet-migrations go on standing back.
            Some(Phase::Initialization) | None => Held::<T>::exists() || Cursor::<T>::exists(),
        }
    }

    /// The executive calls this in the place of `on_poll`. `post_transactions` does the work.
    fn step() -> FrameWeight {
        SkipsPoll::<T>::kill();
        FrameWeight::zero()
    }
}
