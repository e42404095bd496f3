//! Whether the runtime has each of the lane's parts in its place.

use super::pallets;
use crate::lane::calls::CallOf;
use crate::lane::probe::{Part, reached_by};
use crate::lane::{Config, Held, Pallet, SingleBlock, SkipsPoll};
use crate::pallet::{Cursor, MigrationCursor};
use codec::{Decode, Encode};
use core::any::type_name;
use frame_support::migrations::MultiStepMigrator;
use frame_support::traits::{
    GetCallMetadata, IntegrityTest, PalletInfoAccess, PostInherents, PostTransactions,
    UnfilteredDispatchable,
};
use frame_system::RawOrigin;
use sp_runtime::traits::{Block, TrailingZeroInput};

/// Whether decoding a transaction comes to `HoldCalls`. A trait bound on the extrinsic would be circular,
/// and its type's name need not show its extensions.
fn has_extension<Extrinsic: Decode>() -> bool {
    const SIGNED_V4: u8 = 0x84;
    const GENERAL_V5: u8 = 0x45;
    let decode = |form| {
        let blank = [&[form][..], &[0; 4_096]].concat().encode();
        _ = Extrinsic::decode(&mut &blank[..]);
    };
    reached_by(|| [SIGNED_V4, GENERAL_V5].into_iter().for_each(decode)).contains(&Part::Extension)
}

pub fn check_executive<T: Config>() {
    assert_eq!(
        Pallet::<T>::name(),
        mbm_migrations::records::PALLET,
        "the lane must have this name"
    );
    let all = pallets::names::<T>();
    assert!(
        CallOf::<T>::get_module_names().iter().all(|name| all.contains(name)),
        "the lane's `AllPallets` must be `AllPalletsWithSystem`"
    );

    Cursor::<T>::put(MigrationCursor::Stuck);
    frame_system::Pallet::<T>::note_finished_initialize();
    assert!(!T::MultiBlockMigrator::ongoing(), "the lane must be the `MultiBlockMigrator`");
    T::PostTransactions::post_transactions();
    assert!(Held::<T>::exists(), "the lane must be among the `PostTransactions`");
    Held::<T>::put(mbm_migrations::policy::Held::Everyone);
    T::PostInherents::post_inherents();
    assert!(SkipsPoll::<T>::exists(), "the lane must be among the `PostInherents`");

    assert!(
        has_extension::<<T::Block as Block>::Extrinsic>(),
        "`HoldCalls` must be among the transaction extensions"
    );
    let (single_block, wrapper) = (
        type_name::<T::SingleBlockMigrations>(),
        type_name::<SingleBlock<()>>().trim_end_matches("()>"),
    );
    assert!(
        single_block == "()" || single_block.starts_with(wrapper),
        "`lane::SingleBlock` must be the outermost type of the `SingleBlockMigrations`"
    );
}

/// The scheduler's own integrity test asks for its limit.
pub fn check_scheduler<T: Config>() {
    assert!(
        pallets::from_crate::<T>("pallet_scheduler").is_empty()
            || reached_by(T::AllPallets::integrity_test).contains(&Part::Scheduler),
        "`lane::Deferring` must be the scheduler's `MaximumWeight`; it needs the feature `scheduler`"
    );
}

/// Returns the name of the queue's pallet, if some origin's messages never wait.
pub fn check_queues<T: Config>() -> Option<&'static str> {
    let pallet = *pallets::from_crate::<T>("pallet_message_queue").first()?;
    // This call starts by asking whether its queue is paused.
    let call = pallets::blank_calls::<T>().into_iter().find(|call| {
        let it = call.get_call_metadata();
        (it.pallet_name, it.function_name) == (pallet, "execute_overweight")
    });
    let sender = T::AccountId::decode(&mut TrailingZeroInput::zeroes()).ok();
    let (call, sender) = call.zip(sender).expect("pallet-message-queue must have its calls");
    let reached = reached_by(|| _ = call.dispatch_bypass_filter(RawOrigin::Signed(sender).into()));
    let has = |has_exemptions| reached.contains(&Part::Queues { has_exemptions });
    assert!(has(false) || has(true), "`lane::PauseQueues` must be in the `QueuePausedQuery`");
    (!has(false)).then_some(pallet)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lane::HoldCalls;
    use sp_runtime::generic::UncheckedExtrinsic;

    /// As pallet-revive's extrinsic, it has a name that says nothing of its extensions.
    #[derive(Decode)]
    struct Opaque(#[expect(dead_code)] UncheckedExtrinsic<u64, u8, [u8; 64], (u32, HoldCalls<()>)>);

    #[test]
    fn the_extension_is_found_inside_a_type_whose_name_hides_it() {
        assert!(!type_name::<Opaque>().contains("HoldCalls") && has_extension::<Opaque>());
        assert!(!has_extension::<UncheckedExtrinsic<u64, u8, [u8; 64], (u32,)>>());
    }
}
