//! Removes all of a pallet's storage, over as many blocks as that takes.

use crate::pallet::{Config, Historic, IdentifierOf, WeightInfo};
use alloc::{format, vec::Vec};
use codec::Encode;
use core::marker::PhantomData;
use frame_support::migrations::{
    SteppedMigration, SteppedMigrationError, StoreInCodeStorageVersion,
};
use frame_support::pallet_prelude::GetStorageVersion;
use frame_support::traits::{Get, PalletInfoAccess};
use frame_support::weights::WeightMeter;

/// Empties the pallet `P`, and then stores the storage version that its code has.
///
/// A migration runs only once under its id, and `ROUND` is a part of this one's. To reset the same pallet
/// in a later release, raise it. One that is left in the list unchanged does nothing, and the first round
/// does nothing if pallet-migrations' own `ResetPallet` has run.
pub struct ResetPallet<T, P, const ROUND: u32 = 1>(PhantomData<(T, P)>);

/// The most bytes of an id, which leaves a hundred for the pallet's name.
pub struct IdLen;

impl Get<usize> for IdLen {
    fn get() -> usize {
        128
    }
}

/// Removes keys under `prefix` for as long as `may_remove` agrees. Returns whether none is left.
pub fn remove_keys(prefix: &[u8], mut may_remove: impl FnMut() -> bool) -> bool {
    let mut last = prefix.to_vec();
    while let Some(key) = sp_io::storage::next_key(&last).filter(|key| key.starts_with(prefix)) {
        if !may_remove() {
            return false;
        }
        sp_io::storage::clear(&key);
        last = key;
    }
    true
}

fn has_stock_reset_run<T: Config>(pallet: &str) -> bool {
    let id = ("RemovePallet::", pallet).using_encoded(sp_io::hashing::twox_128);
    IdentifierOf::<T>::try_from(id.to_vec()).is_ok_and(Historic::<T>::contains_key)
}

impl<T, P, const ROUND: u32> SteppedMigration for ResetPallet<T, P, ROUND>
where
    T: Config,
    P: PalletInfoAccess + GetStorageVersion<InCodeStorageVersion: StoreInCodeStorageVersion<P>>,
{
    type Cursor = ();
    type Identifier = crate::from_frame::Raw<IdLen>;

    fn id() -> Self::Identifier {
        format!("ResetPallet<{}> {ROUND}", P::name()).into_bytes().into()
    }

    fn migrating_prefixes() -> Option<impl IntoIterator<Item = Vec<u8>>> {
        Some([P::name_hash().to_vec()])
    }

    fn step(
        cursor: Option<()>,
        meter: &mut WeightMeter,
    ) -> Result<Option<()>, SteppedMigrationError> {
        let [base, required] = [0, 1].map(T::WeightInfo::reset_pallet_migration);
        if !meter.can_consume(required) {
            return Err(SteppedMigrationError::InsufficientWeight { required });
        }
        meter.consume(base);
        if cursor.is_none() && ROUND == 1 && has_stock_reset_run::<T>(P::name()) {
            return Ok(None);
        }
        if !remove_keys(&P::name_hash(), || {
            meter.try_consume(required.saturating_sub(base)).is_ok()
        }) {
            return Ok(Some(()));
        }
        P::InCodeStorageVersion::store_in_code_storage_version();
        Ok(None)
    }
}
