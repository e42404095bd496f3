//! The lane's integrity test. A runtime that lacks one of its parts would let users at half-migrated data.

use super::{Config, Held, HoldCalls, Pallet, Scope};
use crate::pallet::{self as engine, Cursor, MigrationCursor};
use core::any::type_name;
use frame_support::migrations::MultiStepMigrator;
use frame_support::traits::{Get, GetCallMetadata, PalletInfoAccess, PostInherents};
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::Item;
use sp_runtime::traits::Block;

pub fn integrity_test<T: Config>() {
    assert_eq!(
        Pallet::<T>::name(),
        mbm_migrations::records::PALLET,
        "the lane must have this name"
    );
    Cursor::<T>::put(MigrationCursor::Stuck);
    assert!(!T::MultiBlockMigrator::ongoing(), "the lane must be the `MultiBlockMigrator`");
    T::PostInherents::post_inherents();
    assert!(Held::<T>::exists(), "the lane must be among the `PostInherents`");

    // A trait bound on the extrinsic would be circular, as the extrinsic's calls include this pallet's.
    let has_extension =
        type_name::<<T::Block as Block>::Extrinsic>().contains(type_name::<HoldCalls<T>>());
    assert!(has_extension, "`HoldCalls` must be among the transaction extensions");

    if let Scope::Pallets(dependents) = T::Scope::get() {
        let with_calls = <T as frame_system::Config>::RuntimeCall::get_module_names();
        for name in dependents.iter().flat_map(|(_, users)| *users) {
            assert!(
                with_calls.contains(name),
                "the scope names `{name}`, which is no pallet with calls"
            );
        }
    }
    let accounts = Item::prefix_of(frame_system::Pallet::<T>::name(), "Account");
    for prefix in
        engine::Pallet::<T>::listed().iter().filter_map(ErasedMigration::prefixes).flatten()
    {
        assert!(
            !accounts.starts_with(&prefix) && !prefix.starts_with(&accounts),
            "governance's own transactions use `System.Account`, so it cannot be migrated with the lane open"
        );
    }
}
