//! A pallet with a map of prices, which the upgrade widens from 32 to 64 bits.

use crate::fault::is_seeded;
use alloc::{vec, vec::Vec};
use core::hint::black_box;
use frame_support::migrations::{MigrationId, SteppedMigration, SteppedMigrationError};
use frame_support::pallet_prelude::*;
use frame_support::storage::unhashed;
use frame_support::traits::{ProcessMessage, ProcessMessageError};
use frame_support::weights::WeightMeter;
use frame_system::pallet_prelude::*;
use sp_runtime::SaturatedConversion;

pub use pallet::*;

/// The price that the release `failing` cannot convert.
pub const REFUSED_PRICE: u32 = 7_777;

/// What reading and writing one price declares.
const PRICE_WEIGHT: Weight = Weight::from_parts(135_000_000, 2_600);

#[cfg(feature = "old")]
type Price = u32;
#[cfg(not(feature = "old"))]
type Price = u64;

#[cfg(not(feature = "online"))]
type Hasher = Blake2_128Concat;
#[cfg(feature = "online")]
type Hasher = mbm_frame::online::Online<Blake2_128Concat, Widen>;

/// How the online map converts a price.
pub struct Widen;

impl mbm_frame::online::Conversion for Widen {
    const VERSION: u16 = 1;
    type Old = u32;
    type New = u64;

    fn convert(old: u32) -> u64 {
        old.into()
    }
}

/// What raising one price declares. An online map also looks its mark and its record up.
const RAISE_WEIGHT: Weight =
    PRICE_WEIGHT.saturating_mul(if cfg!(feature = "online") { 3 } else { 1 });

#[frame_support::pallet]
pub mod pallet {
    use super::*;
    #[cfg(feature = "online")]
    use mbm_frame::online::StorageMap;

    const VERSION: StorageVersion = StorageVersion::new(!cfg!(feature = "old") as u16);

    #[pallet::pallet]
    #[pallet::storage_version(VERSION)]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config: frame_system::Config {}

    /// What each seller asks.
    #[pallet::storage]
    pub type Prices<T: Config> = StorageMap<_, Hasher, T::AccountId, Price>;

    #[pallet::error]
    pub enum Error<T> {
        /// The sender has no price.
        NotASeller,
    }

    #[pallet::hooks]
    impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
        /// Raises the first price by nothing, but not while prices have to wait for their migration.
        fn on_initialize(_: BlockNumberFor<T>) -> Weight {
            if (is_seeded("race") || mbm_frame::is_ready::<T, Self>())
                && let Some(seller) = Prices::<T>::iter_keys().next()
            {
                _ = raise::<T>(seller, 0);
            }
            RAISE_WEIGHT.saturating_mul(2)
        }

        /// With the fault `raw`, reads a price without the map's own type.
        fn on_idle(_: BlockNumberFor<T>, _: Weight) -> Weight {
            if !is_seeded("raw") {
                return Weight::zero();
            }
            let after_the_first =
                [&<Prices<T> as frame_support::StoragePrefixedMap<_>>::final_prefix()[..], &[0xfe]]
                    .concat();
            black_box(
                sp_io::storage::next_key(&after_the_first).map(|key| unhashed::get_raw(&key)),
            );
            PRICE_WEIGHT
        }
    }

    #[pallet::call]
    impl<T: Config> Pallet<T> {
        /// Raises the sender's price.
        #[pallet::call_index(0)]
        #[pallet::weight(RAISE_WEIGHT)]
        pub fn raise(origin: OriginFor<T>, by: u8) -> DispatchResult {
            raise::<T>(ensure_signed(origin)?, by)
        }
    }
}

fn raise<T: Config>(seller: T::AccountId, by: u8) -> DispatchResult {
    let price = Prices::<T>::get(&seller).ok_or(Error::<T>::NotASeller)?;
    Prices::<T>::insert(seller, price.saturating_add(by.into()));
    Ok(())
}

/// A message from the relay chain is a seller, and the amount by which to raise that seller's price.
impl<T: Config> ProcessMessage for Pallet<T> {
    type Origin = u8;

    fn process_message(
        mut message: &[u8],
        _: u8,
        meter: &mut WeightMeter,
        _: &mut [u8; 32],
    ) -> Result<bool, ProcessMessageError> {
        let (seller, by) =
            Decode::decode(&mut message).map_err(|_| ProcessMessageError::BadFormat)?;
        meter
            .try_consume(RAISE_WEIGHT)
            .map_err(|()| ProcessMessageError::Overweight(RAISE_WEIGHT))?;
        Ok(raise::<T>(seller, by).is_ok())
    }
}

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
