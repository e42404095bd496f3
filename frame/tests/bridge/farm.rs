//! A runtime with a tuple of several migrations, each of which has a field of its own.

use frame_support::migrations::*;
use frame_support::pallet_prelude::*;
use frame_support::storage::{transactional::with_storage_layer, unhashed};
use frame_support::traits::{ConstU64, OnRuntimeUpgrade};
use frame_support::{derive_impl, parameter_types, weights::WeightMeter};
use mbm_frame::Upgrade;
use mbm_simulator::check::{Options, Verdict};
use sp_runtime::{generic, testing::UintAuthorityId, traits::BlakeTwo256};
use std::cell::Cell;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Twist {
    None,
    /// The migration of this field returns an error in its second step.
    Fails(u8),
    /// The migration of this field must end in the block in which it starts.
    Late(u8),
    /// `ResetPallet` has run in an earlier release.
    ResetBefore,
    /// The last field's migration is historic, and its crops are still in the old layout.
    SkippedTooEarly,
    SingleBlockReadsAll,
    /// FRAME only logs these faults: a call reads a corrupt value that metadata does not list, and
    /// the checks of two single-block migrations fail.
    #[allow(dead_code, reason = "the test `logged` uses it")]
    OnlyLogged,
    /// The pallet has checks of its own, and the named one fails.
    #[cfg_attr(not(feature = "try-runtime"), allow(dead_code))]
    Checks(&'static str),
}

thread_local! {
    static TWIST: Cell<Twist> = const { Cell::new(Twist::None) };
}

#[frame_support::pallet(dev_mode)]
pub mod pallet {
    use super::*;
    use frame_system::pallet_prelude::*;

    const VERSION: StorageVersion = StorageVersion::new(1);

    #[pallet::pallet]
    #[pallet::storage_version(VERSION)]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config: frame_system::Config {}

    /// By field and row.
    #[pallet::storage]
    pub type Crops<T> = StorageDoubleMap<_, Identity, u8, Identity, u8, u64>;

    #[pallet::storage]
    pub type Seasons<T> = StorageValue<_, u32, ValueQuery>;

    #[cfg(feature = "try-runtime")]
    fn check<T: Config>(name: &str) -> Result<(), sp_runtime::TryRuntimeError> {
        if let Twist::Checks(failing) = TWIST.get() {
            ensure!(Seasons::<T>::get() < u32::MAX && failing != name, "the barn is empty");
        }
        Ok(())
    }

    #[pallet::hooks]
    impl<T: Config> Hooks<BlockNumberFor<T>> for Pallet<T> {
        // It has a storage transaction of its own, just after the migrations' step.
        fn on_finalize(_: BlockNumberFor<T>) {
            _ = Seasons::<T>::get();
            _ = with_storage_layer::<_, DispatchError, _>(|| {
                Seasons::<T>::mutate(|it| *it += 1);
                Ok(())
            });
        }

        #[cfg(feature = "try-runtime")]
        fn pre_upgrade() -> Result<Vec<u8>, sp_runtime::TryRuntimeError> {
            check::<T>("pre_upgrade").map(|()| b"witness".into())
        }

        #[cfg(feature = "try-runtime")]
        fn post_upgrade(witness: Vec<u8>) -> Result<(), sp_runtime::TryRuntimeError> {
            ensure!(witness == b"witness", "the witness was lost");
            check::<T>("post_upgrade")
        }

        #[cfg(feature = "try-runtime")]
        fn try_state(_: BlockNumberFor<T>) -> Result<(), sp_runtime::TryRuntimeError> {
            check::<T>("try_state")
        }
    }

    #[pallet::call]
    impl<T: Config> Pallet<T> {
        pub fn harvest(_origin: OriginFor<T>, row: u8) -> DispatchResult {
            _ = (Crops::<T>::get(LAST_FIELD, row), unhashed::get::<u64>(b"scarecrow"));
            Ok(())
        }
    }
}

/// A pallet that is only there to be reset.
#[frame_support::pallet(dev_mode)]
pub mod shed {
    use super::*;

    #[pallet::pallet]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config: frame_system::Config {}

    #[pallet::storage]
    pub type Tools<T> = StorageValue<_, u8>;
}

pub const ROW: Weight = Weight::from_parts(300_000_000, 5_300);
/// How many rows each field has. The second field's migration is historic.
pub const ROWS: [u8; 4] = [100, 0, 2, 100];
const LAST_FIELD: u8 = 3;

pub fn crop_key(field: u8, row: u8) -> Vec<u8> {
    pallet::Crops::<Runtime>::hashed_key_for(field, row)
}

/// Widens the crops of one field. It is at the same position of the tuple.
pub struct Plough<const FIELD: u8>;

impl<const FIELD: u8> SteppedMigration for Plough<FIELD> {
    type Cursor = u8;
    type Identifier = MigrationId<4>;

    fn id() -> MigrationId<4> {
        MigrationId { pallet_id: *b"farm", version_from: FIELD, version_to: FIELD + 1 }
    }

    fn max_steps() -> Option<u32> {
        (TWIST.get() == Twist::Late(FIELD)).then_some(0)
    }

    fn step(
        next: Option<u8>,
        meter: &mut WeightMeter,
    ) -> Result<Option<u8>, SteppedMigrationError> {
        for row in next.unwrap_or(0)..ROWS[usize::from(FIELD)] {
            if meter.try_consume(ROW).is_err() {
                return Ok(Some(row));
            }
            let old = unhashed::get::<u32>(&crop_key(FIELD, row)).unwrap_or(0);
            let widen = || {
                pallet::Crops::<Runtime>::insert(FIELD, row, u64::from(old));
                Ok(())
            };
            _ = with_storage_layer::<_, DispatchError, _>(widen);
            ensure!(
                next.is_none() || TWIST.get() != Twist::Fails(FIELD),
                SteppedMigrationError::Failed
            );
        }
        if FIELD == LAST_FIELD {
            StorageVersion::new(1).put::<Farm>();
        }
        Ok(None)
    }
}

pub struct Survey;

impl OnRuntimeUpgrade for Survey {
    fn on_runtime_upgrade() -> Weight {
        if TWIST.get() != Twist::SingleBlockReadsAll {
            return Weight::zero();
        }
        let keys = (0..=u8::MAX).map(|page| [b"survey", &[page][..]].concat());
        frame_support::weights::constants::RocksDbWeight::get()
            .reads(keys.filter_map(|key| unhashed::get_raw(&key)).count() as u64)
    }
}

pub struct Inspection<const NUMBER: usize>;

impl<const NUMBER: usize> OnRuntimeUpgrade for Inspection<NUMBER> {
    #[cfg(feature = "try-runtime")]
    fn post_upgrade(_: Vec<u8>) -> Result<(), sp_runtime::TryRuntimeError> {
        ensure!(TWIST.get() != Twist::OnlyLogged, ["no hay", "no straw"][NUMBER]);
        Ok(())
    }
}

type SingleBlock = (Survey, Inspection<0>, Inspection<1>);
type Reset = pallet_migrations::migrations::ResetPallet<Runtime, Shed>;
type Migrations = (Plough<0>, Plough<1>, Plough<2>, Plough<3>, Reset);
type Extrinsic = generic::UncheckedExtrinsic<u64, RuntimeCall, UintAuthorityId, ()>;
type Block = generic::Block<generic::Header<u32, BlakeTwo256>, Extrinsic>;
type Context = frame_system::ChainContext<Runtime>;
type Executive = frame_executive::Executive<Runtime, Block, Context, Runtime, AllPalletsWithSystem>;

frame_support::construct_runtime! {
    pub enum Runtime {
        System: frame_system,
        Timestamp: pallet_timestamp,
        Upgrades: pallet_migrations,
        Farm: pallet,
        Shed: shed,
    }
}

parameter_types! {
    pub const Service: Weight = Weight::from_parts(500_000_000_000, 300_000);
}

#[derive_impl(frame_system::config_preludes::TestDefaultConfig)]
impl frame_system::Config for Runtime {
    type Block = Block;
    type Version = crate::reference::Version;
    type SingleBlockMigrations = SingleBlock;
    type MultiBlockMigrator = Upgrades;
}

#[derive_impl(pallet_timestamp::config_preludes::TestDefaultConfig)]
impl pallet_timestamp::Config for Runtime {
    type MinimumPeriod = ConstU64<1_000>;
}

#[derive_impl(pallet_migrations::config_preludes::TestDefaultConfig)]
impl pallet_migrations::Config for Runtime {
    type Migrations = Migrations;
    type FailedMigrationHandler = FreezeChainOnFailedMigration;
    type MaxServiceWeight = Service;
}

impl pallet::Config for Runtime {}
impl shed::Config for Runtime {}

fn mark_historic(id: impl Encode) {
    pallet_migrations::Historic::<Runtime>::insert(BoundedVec::truncate_from(id.encode()), ());
}

fn old_state(_: u64) {
    for (field, rows) in (0..).zip(ROWS) {
        (0..rows).for_each(|row| unhashed::put(&crop_key(field, row), &7u32));
    }
    shed::Tools::<Runtime>::put(3);
    StorageVersion::new(0).put::<Shed>();
    mark_historic(Plough::<1>::id());
    match TWIST.get() {
        Twist::ResetBefore => mark_historic(Reset::id()),
        Twist::SkippedTooEarly => mark_historic(Plough::<LAST_FIELD>::id()),
        Twist::OnlyLogged => unhashed::put(b"scarecrow", &1u8),
        Twist::SingleBlockReadsAll => (0..=u8::MAX)
            .for_each(|page| unhashed::put(&[b"survey", &[page][..]].concat(), &[page; 200])),
        _ => {}
    }
}

/// Through the executive, or with `is_light` the migrations alone.
pub fn upgrade(twist: Twist, is_light: bool) -> Upgrade {
    TWIST.set(twist);
    let harvest = |row: u8| pallet::Call::harvest { row: row % 100 }.into();
    let upgrade = match is_light {
        true => Upgrade::migrations_only::<Migrations, SingleBlock>("plough", Runtime::metadata),
        false => Upgrade::new::<Executive, Migrations>("plough", Runtime::metadata),
    };
    upgrade.service_weight(Service::get()).sample_state(old_state).sample_transaction(
        move |entropy| Some(Extrinsic::new_signed(harvest(entropy[0]), 1, UintAuthorityId(1), ())),
    )
}

pub fn verdict(
    upgrade: &dyn mbm_simulator::RuntimeUpgrade,
    change: impl FnOnce(&mut Options),
) -> Verdict {
    let mut options = Options::default();
    (options.settings.tx_per_block, options.aftermath_blocks) = (2, 5);
    change(&mut options);
    mbm_simulator::check(upgrade, mbm_simulator::sample_state(upgrade, 0).unwrap(), &options)
}
