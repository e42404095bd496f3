//! A bank with two online maps, and a shop whose two maps are converted by a shape and by hand.
//!
//! Each conversion adds `STEP` and keeps the width, so an entry that is converted twice or never shows.

use super::vault;
use frame_support::migrations::*;
use frame_support::pallet_prelude::*;
use frame_support::traits::{Contains, OnRuntimeUpgrade, UncheckedOnRuntimeUpgrade};
use frame_support::{derive_impl, parameter_types, weights::WeightMeter};
use frame_system::limits::BlockWeights;
use frame_system::pallet_prelude::*;
use mbm_frame::lane::{self, Scope};
use mbm_frame::online::Conversion;
use sp_runtime::{Perbill, generic, testing::UintAuthorityId, traits::BlakeTwo256};
use std::cell::Cell;

pub const STEP: u32 = 1_000_000;
pub const MAPS: [(&str, &str); 3] = [("Bank", "Funds"), ("Shop", "Prices"), ("Shop", "Stock")];
pub const BLOCK: Weight = Weight::from_parts(2_000_000_000_000, 5 << 20);
/// The key in `Bank.Branches` that counts releases.
pub const RELEASES: u32 = u32::MAX;
const ENTRY: Weight = Weight::from_parts(135_000_000, 2_603);

/// What a release has chosen.
#[derive(Clone, Copy)]
pub struct Setup {
    pub scope: Scope,
    pub entries_per_block: u64,
    /// The old value at which the shop's migrations fail.
    pub fails_at: Option<u32>,
    pub handling: FailedMigrationHandling,
    /// Whether the shape has another kind of cursor, and converts another map first.
    pub is_rewritten: bool,
    /// Whether governance lets the shop open in whatever layouts it has.
    pub is_given_up: bool,
    /// Whether the release converts the prices in its first block too, under a version guard.
    pub has_single_block: bool,
    pub miswired: Option<Miswiring>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Miswiring {
    NoDeferring,
    NoPausedQueues,
    ExemptQueue,
    ExemptShop,
    NoReferenda,
    LowVersion,
    MigratesLocks,
    NoPrefixes,
    UnguardedSingleBlock,
    ExemptOnePrice,
}

pub fn is_miswired(how: Miswiring) -> bool {
    SETUP.get().miswired == Some(how)
}

pub const BESIDE_THE_SHOP: Scope = Scope::Open(&[("Shop", &["Bank", "System"])]);

impl Default for Setup {
    fn default() -> Self {
        Self {
            scope: BESIDE_THE_SHOP,
            entries_per_block: 5,
            fails_at: None,
            handling: FailedMigrationHandling::KeepStuck,
            is_rewritten: false,
            is_given_up: false,
            has_single_block: false,
            miswired: None,
        }
    }
}

thread_local! {
    pub static SETUP: Cell<Setup> = Cell::default();
    /// How often `on_poll` and `on_idle` have run.
    pub static OPTIONAL_HOOKS: Cell<u32> = Cell::default();
    /// What a single-block migration last read from an online map.
    pub static FUNDS_AT_RELEASE: Cell<Vec<(u32, u32)>> = Cell::default();
}

pub fn set_up(change: impl FnOnce(&mut Setup)) {
    let mut setup = SETUP.get();
    change(&mut setup);
    SETUP.set(setup);
}

pub struct AddStep;

impl Conversion for AddStep {
    const VERSION: u16 = 1;
    type Old = u32;
    type New = u32;

    fn convert(old: u32) -> u32 {
        old + STEP
    }
}

pub struct WidenNotes;

impl Conversion for WidenNotes {
    const VERSION: u16 = 2;
    type Old = Vec<u16>;
    type New = BoundedVec<u32, ConstU32<3>>;

    fn convert(old: Vec<u16>) -> Self::New {
        BoundedVec::truncate_from([0].into_iter().chain(old.into_iter().map(u32::from)).collect())
    }
}

#[frame_support::pallet]
pub mod bank {
    use super::*;
    use mbm_frame::online::{Online, StorageDoubleMap, StorageMap};

    const VERSION: StorageVersion = StorageVersion::new(2);

    #[pallet::pallet]
    #[pallet::storage_version(VERSION)]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config: frame_system::Config {}

    #[pallet::storage]
    #[pallet::getter(fn funds)]
    pub type Funds<T> = StorageMap<_, Online<Twox64Concat, AddStep>, u32, u32>;

    #[pallet::storage]
    pub type Notes<T> = StorageDoubleMap<
        _,
        Online<Twox64Concat, WidenNotes>,
        u32,
        Identity,
        u32,
        BoundedVec<u32, ConstU32<3>>,
        ValueQuery,
    >;

    /// It stays FRAME's own, though it is declared through the same name.
    #[pallet::storage]
    pub type Branches<T> = StorageMap<_, Twox64Concat, u32, u32>;

    #[pallet::call]
    impl<T: Config> Pallet<T> {
        #[pallet::call_index(0)]
        #[pallet::weight(ENTRY)]
        pub fn replace(
            _origin: OriginFor<T>,
            key: u32,
            old: Option<u32>,
            new: Option<u32>,
        ) -> DispatchResult {
            ensure!(Funds::<T>::get(key) == old, "it read something else");
            Funds::<T>::set(key, new);
            Ok(())
        }
    }
}

#[frame_support::pallet]
pub mod shop {
    use super::*;

    const VERSION: StorageVersion = StorageVersion::new(2);

    #[pallet::pallet]
    #[pallet::storage_version(VERSION)]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config: frame_system::Config {}

    #[pallet::storage]
    pub type Prices<T> = StorageMap<_, Twox64Concat, u32, u32>;

    #[pallet::storage]
    pub type Stock<T> = StorageMap<_, Twox64Concat, u32, u32>;

    #[pallet::hooks]
    impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
        fn on_initialize(_: BlockNumberFor<T>) -> Weight {
            // As a pallet that knows nothing of mbm would ask.
            assert!(T::MultiBlockMigrator::ongoing() || is_converted::<T>());
            Weight::zero()
        }

        fn on_poll(block: BlockNumberFor<T>, _: &mut WeightMeter) {
            <Self as Hooks<_>>::on_idle(block, Weight::zero());
        }

        fn on_idle(_: BlockNumberFor<T>, _: Weight) -> Weight {
            assert!(is_converted::<T>(), "an unguarded hook has met the old layout");
            OPTIONAL_HOOKS.set(OPTIONAL_HOOKS.get() + 1);
            Weight::zero()
        }

        fn on_finalize(_: BlockNumberFor<T>) {
            assert!(!mbm_frame::is_ready::<T, Self>() || is_converted::<T>());
        }
    }

    fn is_converted<T: Config>() -> bool {
        SETUP.get().is_given_up
            || Prices::<T>::iter_values().chain(Stock::<T>::iter_values()).all(|it| it / STEP == 1)
    }

    #[pallet::call]
    impl<T: Config> Pallet<T> {
        #[pallet::call_index(0)]
        #[pallet::weight(ENTRY)]
        pub fn raise(_origin: OriginFor<T>, key: u32, old: u32) -> DispatchResult {
            ensure!(
                [Prices::<T>::get(key), Stock::<T>::get(key)] == [Some(old); 2],
                "it read something else"
            );
            Prices::<T>::insert(key, old + 1);
            Stock::<T>::insert(key, old + 1);
            Ok(())
        }
    }
}

pub mod shape {
    use mbm_frame::prelude::*;

    const PRICES: Map<Twox64Concat, u32, u32> = Map::new("Shop", "Prices");

    pub struct RaisePrices;

    impl Migration for RaisePrices {
        fn build() -> impl SteppedMigration {
            let sweep = shapes::translate("prices", PRICES, PRICES, |old, _| {
                match super::SETUP.get().fails_at == Some(old) {
                    true => Err(Error::rejected("it is unlucky")),
                    false => Ok(old + super::STEP),
                }
            });
            let other = || shapes::clear_item("prices", PRICES.item());
            Versioned::new(
                "Shop",
                0,
                1,
                if super::SETUP.get().is_rewritten { other() } else { sweep },
            )
        }
    }
}

pub struct RaiseStock;

impl SteppedMigration for RaiseStock {
    type Cursor = u32;
    type Identifier = [u8; 5];

    fn id() -> [u8; 5] {
        *b"stock"
    }

    fn step(
        next: Option<u32>,
        meter: &mut WeightMeter,
    ) -> Result<Option<u32>, SteppedMigrationError> {
        if StorageVersion::get::<Shop>() != 1 {
            return Ok(None);
        }
        for key in next.unwrap_or(0)..super::KEYS {
            if meter.try_consume(ENTRY).is_err() {
                return Ok(Some(key));
            }
            ensure!(SETUP.get().fails_at != Some(super::KEYS + key), SteppedMigrationError::Failed);
            shop::Stock::<Runtime>::mutate(key, |it| *it = it.map(|old| old + STEP));
        }
        StorageVersion::new(2).put::<Shop>();
        Ok(None)
    }

    #[cfg(feature = "try-runtime")]
    fn pre_upgrade() -> Result<Vec<u8>, sp_runtime::TryRuntimeError> {
        Ok(shop::Stock::<Runtime>::get(0).encode())
    }

    #[cfg(feature = "try-runtime")]
    fn post_upgrade(witness: Vec<u8>) -> Result<(), sp_runtime::TryRuntimeError> {
        ensure!(witness == Some(0u32).encode(), "the first entry was not 0");
        Ok(())
    }
}

pub struct RaisePricesAtOnce;

impl UncheckedOnRuntimeUpgrade for RaisePricesAtOnce {
    fn on_runtime_upgrade() -> Weight {
        shop::Prices::<Runtime>::translate_values(|old: u32| Some(old + STEP));
        ENTRY.saturating_mul(super::KEYS.into())
    }
}

pub struct CountReleases;

impl OnRuntimeUpgrade for CountReleases {
    fn on_runtime_upgrade() -> Weight {
        bank::Branches::<Runtime>::mutate(RELEASES, |count| *count = Some(count.unwrap_or(0) + 1));
        ENTRY
    }
}

impl OnRuntimeUpgrade for RaisePricesAtOnce {
    fn on_runtime_upgrade() -> Weight {
        type Guarded = VersionedMigration<0, 1, RaisePricesAtOnce, Shop, ()>;
        if is_miswired(Miswiring::UnguardedSingleBlock) {
            // As FRAME's `translate` does with a layout that differs, it passes over what is converted.
            shop::Prices::<Runtime>::translate_values(|old: u32| Some(old % STEP + STEP));
            return ENTRY.saturating_mul(super::KEYS.into());
        }
        FUNDS_AT_RELEASE.set(bank::Funds::<Runtime>::iter().collect());
        SETUP.get().has_single_block.then(Guarded::on_runtime_upgrade).unwrap_or_default()
    }
}

type Extensions = (
    frame_system::CheckWeight<Runtime>,
    pallet_transaction_payment::ChargeTransactionPayment<Runtime>,
    lane::HoldCalls<Runtime>,
);
pub type Extrinsic = generic::UncheckedExtrinsic<u64, RuntimeCall, UintAuthorityId, Extensions>;
type Block = generic::Block<generic::Header<u64, BlakeTwo256>, Extrinsic>;
pub type Executive = frame_executive::Executive<
    Runtime,
    Block,
    frame_system::ChainContext<Runtime>,
    Runtime,
    AllPalletsWithSystem,
>;

frame_support::construct_runtime! {
    pub enum Runtime {
        System: frame_system,
        Scheduler: pallet_scheduler,
        Utility: pallet_utility,
        Bank: bank,
        Shop: shop,
        Mbm: mbm_frame::lane,
        Upgrades: mbm_frame::pallet,
        Balances: pallet_balances,
        Preimage: pallet_preimage,
        Referenda: pallet_referenda,
        ConvictionVoting: pallet_conviction_voting,
        MessageQueue: pallet_message_queue,
        Proxy: pallet_proxy,
        TransactionPayment: pallet_transaction_payment,
        Vault: vault,
    }
}

parameter_types! {
    // The engine's own overhead comes first, and the versions' guards need a little too.
    pub Service: Weight = Weight::from_parts(500_000_000_000, 80_000 + SETUP.get().entries_per_block * ENTRY.proof_size());
    pub ChosenScope: Scope = SETUP.get().scope;
    pub Limits: BlockWeights = BlockWeights::with_sensible_defaults(BLOCK, Perbill::from_percent(75));
}

pub struct Chosen;

impl FailedMigrationHandler for Chosen {
    fn failed(_: Option<u32>) -> FailedMigrationHandling {
        SETUP.get().handling
    }
}

impl Contains<RuntimeCall> for Chosen {
    fn contains(call: &RuntimeCall) -> bool {
        use RuntimeCall::*;
        matches!(call, Preimage(_) | ConvictionVoting(_))
            || matches!(call, Referenda(_)) && !is_miswired(Miswiring::NoReferenda)
            || matches!(call, Shop(shop::Call::raise { key: 7, .. }))
                && is_miswired(Miswiring::ExemptOnePrice)
            || matches!(call, Shop(_)) && is_miswired(Miswiring::ExemptShop)
    }
}

#[derive_impl(frame_system::config_preludes::TestDefaultConfig)]
impl frame_system::Config for Runtime {
    type Block = Block;
    type Version = crate::reference::Version;
    type MultiBlockMigrator = Mbm;
    type PostInherents = Mbm;
    type PostTransactions = Mbm;
    type SingleBlockMigrations = lane::SingleBlock<(RaisePricesAtOnce, CountReleases)>;
    type BlockWeights = Limits;
    type AccountData = pallet_balances::AccountData<u64>;
}

#[derive_impl(mbm_frame::pallet::config_preludes::TestDefaultConfig)]
impl mbm_frame::pallet::Config for Runtime {
    type Migrations = super::listed::Listed;
    type FailedMigrationHandler = Chosen;
    type MaxServiceWeight = Service;
}

impl lane::Config for Runtime {
    type AllPallets = AllPalletsWithSystem;
    type Scope = ChosenScope;
    type Governance = Chosen;
    type WeightInfo = ();
}

impl bank::Config for Runtime {}
impl shop::Config for Runtime {}

/// Has the next block start a release.
#[cfg(not(feature = "try-runtime"))]
pub fn release() {
    frame_system::LastRuntimeUpgrade::<Runtime>::kill();
}
