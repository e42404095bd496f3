//! A pallet with a map of prices, which the upgrade widens from 32 to 64 bits.

use crate::fault::is_seeded;
use core::hint::black_box;
use frame_support::pallet_prelude::*;
use frame_support::storage::unhashed;
use frame_support::traits::{ProcessMessage, ProcessMessageError};
use frame_support::weights::WeightMeter;
use frame_system::pallet_prelude::*;

#[cfg(not(feature = "lane"))]
pub use crate::widen_prices::WidenPrices;
pub use pallet::*;

/// The price that the release `failing` cannot convert.
pub const REFUSED_PRICE: u32 = 7_777;

/// What reading and writing one price declares.
pub const PRICE_WEIGHT: Weight = Weight::from_parts(135_000_000, 2_600);

/// Whether this release has the prices as the chain started with them.
const IS_AS_AT_FIRST: bool = cfg!(any(feature = "old", feature = "people"));

#[cfg(any(feature = "old", feature = "people"))]
type Price = u32;
#[cfg(not(any(feature = "old", feature = "people")))]
type Price = u64;

#[cfg(not(feature = "online"))]
type Hasher = Blake2_128Concat;
#[cfg(all(feature = "online", not(feature = "moved")))]
type Hasher = mbm_frame::online::Online<Blake2_128Concat, Widen>;
#[cfg(feature = "moved")]
type Hasher = mbm_frame::online::Moved<Twox64Concat, moved::Rehash>;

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

/// How the release `moved` gives the prices other keys.
#[cfg(feature = "moved")]
pub mod moved {
    use frame_support::pallet_prelude::*;
    use mbm_frame::online::{KeyedConversion, Move};
    use sp_runtime::AccountId32;

    pub struct Rehash;

    impl KeyedConversion for Rehash {
        const VERSION: u16 = 1;
        type Key = AccountId32;
        type Old = u32;
        type New = u64;

        fn convert(_seller: &AccountId32, old: u32) -> Option<u64> {
            (old > 0).then_some(old.into())
        }
    }

    impl Move for Rehash {
        const FROM: &'static str = "Prices";
        type OldKeys = NMapKey<Blake2_128Concat, AccountId32>;

        fn new_key(old: &AccountId32) -> AccountId32 {
            old.clone()
        }

        fn old_key(seller: &AccountId32) -> Option<AccountId32> {
            Some(seller.clone())
        }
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

    const VERSION: StorageVersion = StorageVersion::new(!IS_AS_AT_FIRST as u16);

    #[pallet::pallet]
    #[pallet::storage_version(VERSION)]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config: frame_system::Config<AccountId = sp_runtime::AccountId32> {}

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
            let prefix = frame_support::storage::storage_prefix(b"Shop", b"Prices");
            let after_the_first = [&prefix[..], &[0xfe]].concat();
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
