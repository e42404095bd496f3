//! Declares the prefixes of a FRAME migration that has none, with no edit to its crate.

use alloc::vec::Vec;
use core::marker::PhantomData;
use frame_support::migrations::{SteppedMigration, SteppedMigrationError};
use frame_support::traits::PalletsInfoAccess;
use frame_support::weights::WeightMeter;
use mbm_primitives::storage::pallet_prefix;

/// The unchanged migration `M`, which writes only to the storage of `Pallets`: a pallet, or a tuple of them.
pub struct Within<M, Pallets>(PhantomData<(M, Pallets)>);

impl<M: SteppedMigration, Pallets: PalletsInfoAccess> SteppedMigration for Within<M, Pallets> {
    type Cursor = M::Cursor;
    type Identifier = M::Identifier;

    fn id() -> Self::Identifier {
        M::id()
    }

    fn max_steps() -> Option<u32> {
        M::max_steps()
    }

    fn migrating_prefixes() -> Option<impl IntoIterator<Item = Vec<u8>>> {
        let named = Pallets::infos().into_iter().map(|pallet| pallet_prefix(pallet.name).to_vec());
        Some(named.chain(M::migrating_prefixes().into_iter().flatten()))
    }

    fn step(
        cursor: Option<Self::Cursor>,
        meter: &mut WeightMeter,
    ) -> Result<Option<Self::Cursor>, SteppedMigrationError> {
        M::step(cursor, meter)
    }

    #[cfg(feature = "try-runtime")]
    fn pre_upgrade() -> Result<Vec<u8>, sp_runtime::TryRuntimeError> {
        M::pre_upgrade()
    }

    #[cfg(feature = "try-runtime")]
    fn post_upgrade(witness: Vec<u8>) -> Result<(), sp_runtime::TryRuntimeError> {
        M::post_upgrade(witness)
    }
}
