//! Collators, their backers, and eras. At each era's end the best-backed collators are seated and paid.

use crate::{Balance, UNIT, weight_of};
use frame_support::weights::Weight;
pub use pallet::*;

pub const MAX_SEATS: u32 = 32;

/// How many eras unbonded funds stay held.
fn bonding_eras() -> u32 {
    // fault:nowait
    if crate::fault::is_seeded("nowait") {
        return 0;
    }
    // end
    28
}

/// What one era mints: 8% a year of a fixed base.
fn era_reward(era_millis: u64) -> Balance {
    const YEAR_MILLIS: Balance = 31_557_600_000;
    let share_of = |base: Balance| base * 8 / 100 * Balance::from(era_millis) / YEAR_MILLIS;
    // fault:reward
    if crate::fault::is_seeded("reward") {
        return share_of(60_000_000 * UNIT);
    }
    // end
    share_of(50_000_000 * UNIT)
}

/// The new release has been benchmarked afresh.
fn withdraw_weight() -> Weight {
    // fault:heavy
    if crate::fault::is_seeded("heavy") {
        return weight_of(4, 3).add_proof_size(5 << 20);
    }
    // end
    weight_of(4, 3).add_proof_size(if crate::IS_OLD { 0 } else { 450 })
}

#[frame_support::pallet]
pub mod pallet {
    use super::*;
    use crate::{AccountId, Aura, BLOCK_MILLIS, Balances, BlockNumber, IS_OLD, System};
    use alloc::vec::Vec;
    use frame_support::pallet_prelude::*;
    use frame_support::traits::fungible::{Mutate, MutateHold};
    use frame_support::traits::tokens::Precision::Exact;
    use frame_system::pallet_prelude::*;
    use sp_core::sr25519::Public;

    const VERSION: StorageVersion = StorageVersion::new(if IS_OLD { 3 } else { 4 });
    const MAX_CANDIDATES: u64 = 64;

    #[pallet::pallet]
    #[pallet::storage_version(VERSION)]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config: frame_system::Config<AccountId = AccountId> {
        #[pallet::constant]
        type EraLength: Get<BlockNumber>;
        /// The least counted stake with which a candidate can be seated.
        #[pallet::constant]
        type MinCollatorStake: Get<Balance>;
        /// How many of a candidate's largest backers count.
        #[pallet::constant]
        type MaxCountedBackers: Get<u32>;
        #[pallet::constant]
        type MaxUnlockingChunks: Get<u32>;
    }

    #[pallet::composite_enum]
    pub enum HoldReason {
        Bond,
    }

    #[derive(Encode, Decode, MaxEncodedLen, TypeInfo)]
    pub struct Candidate {
        pub bond: Balance,
        /// The bond, and the stake of the backers that count.
        pub counted: Balance,
    }

    #[derive(Encode, Decode, MaxEncodedLen, TypeInfo)]
    pub struct Backer {
        pub who: AccountId,
        pub amount: Balance,
    }

    #[derive(Encode, Decode, MaxEncodedLen, TypeInfo)]
    pub struct Chunk {
        pub value: Balance,
        pub era: u32,
    }

    #[derive(Encode, Decode, MaxEncodedLen, TypeInfo)]
    #[scale_info(skip_type_params(T))]
    #[codec(mel_bound())]
    pub struct Ledger<T: Config> {
        pub candidate: AccountId,
        pub active: Balance,
        pub unlocking: BoundedVec<Chunk, T::MaxUnlockingChunks>,
    }

    #[derive(
        Clone, Debug, PartialEq, Encode, Decode, DecodeWithMemTracking, MaxEncodedLen, TypeInfo,
    )]
    pub struct SessionKeys {
        pub aura: [u8; 32],
        #[cfg(not(feature = "old"))]
        pub oracle: [u8; 32],
    }

    #[derive(Default, Encode, Decode, MaxEncodedLen, TypeInfo)]
    pub struct EraInfo {
        pub index: u32,
        pub ends_at: BlockNumber,
    }

    #[pallet::storage]
    pub type Era<T> = StorageValue<_, EraInfo, ValueQuery>;

    #[pallet::storage]
    pub type Seats<T> = StorageValue<_, u32, ValueQuery>;

    /// Who may author blocks in this era.
    #[pallet::storage]
    pub type Seated<T> = StorageValue<_, BoundedVec<AccountId, ConstU32<MAX_SEATS>>, ValueQuery>;

    #[pallet::storage]
    pub type Candidates<T> = StorageMap<_, Twox64Concat, AccountId, Candidate>;

    #[pallet::storage]
    pub type Keys<T> = StorageMap<_, Twox64Concat, AccountId, SessionKeys>;

    /// Each candidate's backers, the largest first.
    #[pallet::storage]
    pub type Backers<T> =
        StorageMap<_, Twox64Concat, AccountId, BoundedVec<Backer, ConstU32<64>>, ValueQuery>;

    #[pallet::storage]
    pub type Ledgers<T: Config> = StorageMap<_, Blake2_128Concat, AccountId, Ledger<T>>;

    /// The sum of the ledgers' active stake.
    #[pallet::storage]
    pub type TotalActive<T> = StorageValue<_, Balance, ValueQuery>;

    #[pallet::event]
    #[pallet::generate_deposit(fn deposit_event)]
    pub enum Event<T: Config> {
        NewEra { index: u32, seated: u32, minted: Balance },
    }

    #[pallet::error]
    pub enum Error<T> {
        NotCandidate,
        AlreadyBonded,
        NotBonded,
        TooManyBackers,
        TooManyChunks,
        BadAmount,
        BadSeats,
    }

    #[pallet::hooks]
    impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
        fn on_initialize(_: BlockNumberFor<T>) -> Weight {
            let (era, seated) = (Era::<T>::get(), Seated::<T>::get());
            assert!(!seated.is_empty(), "no collator may author this block");
            if System::block_number() < era.ends_at {
                return weight_of(2, 0);
            }
            Self::end_era(era, &seated);
            weight_of(2 * MAX_CANDIDATES + u64::from(MAX_SEATS) + 4, u64::from(MAX_SEATS) + 4)
        }
    }

    #[pallet::call]
    impl<T: Config> Pallet<T> {
        #[pallet::call_index(0)]
        #[pallet::weight(weight_of(8, 6))]
        pub fn bond(origin: OriginFor<T>, candidate: AccountId, amount: Balance) -> DispatchResult {
            let who = ensure_signed(origin)?;
            ensure!(!Ledgers::<T>::contains_key(&who), Error::<T>::AlreadyBonded);
            ensure!(amount > 0, Error::<T>::BadAmount);
            Balances::hold(&HoldReason::Bond.into(), &who, amount)?;
            Self::set_backing(&candidate, &who, amount)?;
            TotalActive::<T>::mutate(|total| *total += amount);
            let unlocking = BoundedVec::new();
            Ledgers::<T>::insert(who, Ledger { candidate, active: amount, unlocking });
            Ok(())
        }

        #[pallet::call_index(1)]
        #[pallet::weight(weight_of(7, 4))]
        pub fn unbond(origin: OriginFor<T>, value: Balance) -> DispatchResult {
            let who = ensure_signed(origin)?;
            let mut ledger = Ledgers::<T>::get(&who).ok_or(Error::<T>::NotBonded)?;
            ledger.active = ledger.active.checked_sub(value).ok_or(Error::<T>::BadAmount)?;
            let chunk = Chunk { value, era: Era::<T>::get().index + bonding_eras() };
            ledger.unlocking.try_push(chunk).map_err(|_| Error::<T>::TooManyChunks)?;
            Self::set_backing(&ledger.candidate, &who, ledger.active)?;
            TotalActive::<T>::mutate(|total| *total -= value);
            Ledgers::<T>::insert(who, ledger);
            Ok(())
        }

        /// Frees the sender's unbonded funds whose wait is over.
        #[pallet::call_index(2)]
        #[pallet::weight(withdraw_weight())]
        pub fn withdraw(origin: OriginFor<T>) -> DispatchResult {
            let who = ensure_signed(origin)?;
            let mut ledger = Ledgers::<T>::get(&who).ok_or(Error::<T>::NotBonded)?;
            let now = Era::<T>::get().index;
            let due = ledger.unlocking.iter().filter(|it| it.era <= now).map(|it| it.value).sum();
            ledger.unlocking.retain(|it| it.era > now);
            Balances::release(&HoldReason::Bond.into(), &who, due, Exact)?;
            let is_needed = ledger.active > 0 || !ledger.unlocking.is_empty();
            Ledgers::<T>::set(who, is_needed.then_some(ledger));
            Ok(())
        }

        #[pallet::call_index(3)]
        #[pallet::weight(weight_of(2, 1))]
        pub fn set_keys(origin: OriginFor<T>, keys: SessionKeys) -> DispatchResult {
            let who = ensure_signed(origin)?;
            ensure!(Candidates::<T>::contains_key(&who), Error::<T>::NotCandidate);
            Keys::<T>::insert(who, keys);
            Ok(())
        }

        /// Governance sets how many collators the next eras have.
        #[pallet::call_index(4)]
        #[pallet::weight(weight_of(1, 1))]
        pub fn set_seats(origin: OriginFor<T>, seats: u32) -> DispatchResult {
            Self::ensure_governance(origin)?;
            ensure!((1..=MAX_SEATS).contains(&seats), Error::<T>::BadSeats);
            Seats::<T>::put(seats);
            Ok(())
        }
    }

    impl<T: Config> Pallet<T> {
        fn ensure_governance(origin: OriginFor<T>) -> DispatchResult {
            let verdict = ensure_root(origin);
            // fault:origin
            if crate::fault::is_seeded("origin") {
                return Ok(());
            }
            // end
            Ok(verdict?)
        }

        /// The stake of those of these backers that count.
        pub fn counted_backing(backers: &[Backer]) -> Balance {
            backers.iter().take(T::MaxCountedBackers::get() as usize).map(|it| it.amount).sum()
        }

        fn set_backing(candidate: &AccountId, who: &AccountId, amount: Balance) -> DispatchResult {
            let mut entry = Candidates::<T>::get(candidate).ok_or(Error::<T>::NotCandidate)?;
            let mut backers = Backers::<T>::get(candidate);
            let before = Self::counted_backing(&backers);
            backers.retain(|it| it.who != *who);
            if amount > 0 {
                let place = backers.partition_point(|it| it.amount >= amount);
                let backer = Backer { who: who.clone(), amount };
                backers.try_insert(place, backer).map_err(|_| Error::<T>::TooManyBackers)?;
            }
            entry.counted = entry.counted + Self::counted_backing(&backers) - before;
            Candidates::<T>::insert(candidate, entry);
            Backers::<T>::insert(candidate, backers);
            Ok(())
        }

        fn end_era(era: EraInfo, seated: &[AccountId]) {
            let each =
                era_reward(u64::from(T::EraLength::get()) * BLOCK_MILLIS) / seated.len() as Balance;
            let minted = seated.iter().filter_map(|who| Balances::mint_into(who, each).ok()).sum();

            let mut best: Vec<_> = Candidates::<T>::iter()
                .filter(|(_, it)| it.counted >= T::MinCollatorStake::get())
                .filter_map(|(who, it)| Some((it.counted, Keys::<T>::get(&who)?, who)))
                .collect();
            best.sort_unstable_by_key(|it| core::cmp::Reverse(it.0));
            best.truncate(Seats::<T>::get() as usize);
            let authorities = best.iter().map(|it| Public::from_raw(it.1.aura).into()).collect();
            Aura::change_authorities(BoundedVec::truncate_from(authorities));
            let index = era.index + 1;
            Self::deposit_event(Event::NewEra { index, seated: best.len() as u32, minted });
            Seated::<T>::set(BoundedVec::truncate_from(best.into_iter().map(|it| it.2).collect()));
            Era::<T>::put(EraInfo { index, ends_at: era.ends_at + T::EraLength::get() });
        }
    }
}
