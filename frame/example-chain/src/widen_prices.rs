//! The shop's migration as FRAME's authors would write it, and the faults that are seeded into its steps.

use crate::fault::is_seeded;
use crate::shop::{Config, PRICE_WEIGHT, Pallet, Prices};
use alloc::{vec, vec::Vec};
use core::hint::black_box;
use frame_support::migrations::{MigrationId, SteppedMigration, SteppedMigrationError};
use frame_support::pallet_prelude::*;
use frame_support::storage::unhashed;
use frame_support::weights::WeightMeter;
use sp_runtime::SaturatedConversion;

/// Moves the pallet from version 0 to version 1.
pub struct WidenPrices<T>(PhantomData<T>);

impl<T: Config> SteppedMigration for WidenPrices<T> {
    /// The last seller whose price is converted.
    type Cursor = T::AccountId;
    type Identifier = MigrationId<4>;

    fn id() -> Self::Identifier {
        MigrationId { pallet_id: *b"shop", version_from: 0, version_to: 1 }
    }

    fn step(
        last: Option<Self::Cursor>,
        meter: &mut WeightMeter,
    ) -> Result<Option<Self::Cursor>, SteppedMigrationError> {
        let each = if is_seeded("proof") { PRICE_WEIGHT.set_proof_size(0) } else { PRICE_WEIGHT };
        if !meter.can_consume(each) {
            return Err(SteppedMigrationError::InsufficientWeight { required: each });
        }
        misbehave(last.is_some(), frame_system::Pallet::<T>::block_number().saturated_into());
        let start = last.as_ref().map(Prices::<T>::hashed_key_for);
        let mut sellers = start.map_or_else(Prices::<T>::iter_keys, Prices::<T>::iter_keys_from);
        let mut last = last;
        while meter.try_consume(each).is_ok() {
            let Some(seller) = sellers.next() else {
                if !is_seeded("version") {
                    StorageVersion::new(1).put::<Pallet<T>>();
                }
                return Ok(None);
            };
            let key = Prices::<T>::hashed_key_for(&seller);
            let old = unhashed::get::<u32>(&key).ok_or(SteppedMigrationError::Failed)?;
            unhashed::put(&key, &u64::from(old));
            last = Some(seller);
        }
        Ok(last)
    }
}

/// The seeded faults that are about a step's time and memory. They spare the first step.
fn misbehave(is_later_step: bool, block: u32) {
    if is_later_step && block.is_multiple_of(8) && is_seeded("slow") {
        black_box((0..4_000_000_000u64).fold(1u64, |hash, n| (hash ^ n).wrapping_mul(0x100_0193)));
    }
    while is_later_step && is_seeded("loop") {}
    let mut hoard = Vec::new();
    while is_later_step && is_seeded("memory") {
        hoard.push(black_box(vec![1u8; 1 << 20]));
    }
}
