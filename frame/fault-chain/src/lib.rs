//! A small parachain, as the release before an upgrade (the feature `old`) and as the one after it.
//!
//! The new release goes from 12-second to 6-second blocks, changes some calls and a runtime API, tightens
//! its filters, and migrates several pallets. As it stands it is sound. See `fault` for the rest.
#![cfg_attr(not(feature = "std"), no_std)]

extern crate alloc;

mod apis;
mod council;
pub mod fault;
#[cfg(not(feature = "old"))]
mod migrations;
mod names;
mod proxy;
mod staking;
mod treasury;
mod upgrades;
mod vesting;

use alloc::{borrow::Cow, vec::Vec};
use frame_support::traits::{ConstBool, ConstU8, ConstU32, ConstU64, ConstU128, Contains};
use frame_support::weights::constants::{ExtrinsicBaseWeight, RocksDbWeight};
use frame_support::weights::{ConstantMultiplier, Weight, WeightToFee};
use frame_support::{PalletId, derive_impl, parameter_types};
use frame_system::limits::BlockWeights;
use sp_runtime::traits::BlakeTwo256;
use sp_runtime::{AccountId32, FixedU128, MultiAddress, MultiSignature, Perbill, generic};
use sp_version::RuntimeVersion;

pub type AccountId = AccountId32;
pub type Balance = u128;
pub type BlockNumber = u32;

const IS_OLD: bool = cfg!(feature = "old");
const UNIT: Balance = 1_000_000_000_000;
const BLOCK_MILLIS: u64 = if IS_OLD { 12_000 } else { 6_000 };
const HOURS: BlockNumber = (3_600_000 / BLOCK_MILLIS) as BlockNumber;
const BLOCK: Weight = Weight::from_parts(2_000_000_000_000, 5 << 20);

fn version() -> RuntimeVersion {
    RuntimeVersion {
        spec_name: Cow::Borrowed("fault-chain"),
        impl_name: Cow::Borrowed("fault-chain"),
        authoring_version: 1,
        spec_version: if IS_OLD { 7 } else { 8 },
        impl_version: 0,
        apis: apis::RUNTIME_API_VERSIONS,
        transaction_version: transaction_version(),
        system_version: 1,
    }
}

fn transaction_version() -> u32 {
    // fault:txversion
    if fault::is_seeded("txversion") {
        return 3;
    }
    // end
    if IS_OLD { 3 } else { 4 }
}

/// The weight of touching so many entries.
const fn weight_of(reads: u64, writes: u64) -> Weight {
    Weight::from_parts(10_000_000 + reads * 25_000_000 + writes * 100_000_000, reads * 2_700)
}

type Extensions = (
    frame_system::CheckSpecVersion<Runtime>,
    frame_system::CheckTxVersion<Runtime>,
    frame_system::CheckGenesis<Runtime>,
    frame_system::CheckMortality<Runtime>,
    frame_system::CheckNonce<Runtime>,
    frame_system::CheckWeight<Runtime>,
    pallet_transaction_payment::ChargeTransactionPayment<Runtime>,
);
pub type Extrinsic = generic::UncheckedExtrinsic<
    MultiAddress<AccountId, ()>,
    RuntimeCall,
    MultiSignature,
    Extensions,
>;
pub type Block = generic::Block<generic::Header<BlockNumber, BlakeTwo256>, Extrinsic>;
type Executive = frame_executive::Executive<
    Runtime,
    Block,
    frame_system::ChainContext<Runtime>,
    Runtime,
    AllPalletsWithSystem,
>;

frame_support::construct_runtime! {
    pub enum Runtime {
        System: frame_system = 0,
        ParachainSystem: cumulus_pallet_parachain_system = 1,
        Timestamp: pallet_timestamp = 2,
        ParachainInfo: parachain_info = 3,
        MultiBlockMigrations: pallet_migrations = 4,
        Upgrades: upgrades = 5,
        Balances: pallet_balances = 10,
        TransactionPayment: pallet_transaction_payment = 11,
        Vesting: vesting = 12,
        Treasury: treasury = 13,
        Sudo: pallet_sudo = 15,
        Council: council = 16,
        Staking: staking = 20,
        Aura: pallet_aura = 21,
        AuraExt: cumulus_pallet_aura_ext = 22,
        MessageQueue: pallet_message_queue = 30,
        Utility: pallet_utility = 40,
        Scheduler: pallet_scheduler = 41,
        Proxy: proxy = 42,
        Names: names = 50,
    }
}

cumulus_pallet_parachain_system::register_validate_block! {
    Runtime = Runtime,
    BlockExecutor = cumulus_pallet_aura_ext::BlockExecutor::<Runtime, Executive>,
}

// These need a trait that FRAME's macro keeps private to this module.
impl Runtime {
    fn inherents(data: sp_inherents::InherentData) -> Vec<Extrinsic> {
        data.create_extrinsics()
    }

    fn check(
        block: &<Block as sp_runtime::traits::Block>::LazyBlock,
        data: sp_inherents::InherentData,
    ) -> sp_inherents::CheckInherentsResult {
        data.check_extrinsics(block)
    }
}

parameter_types! {
    pub Version: RuntimeVersion = version();
    pub Weights: BlockWeights = BlockWeights::with_sensible_defaults(BLOCK, Perbill::from_percent(75));
    pub ServiceWeight: Weight = Perbill::from_percent(70) * BLOCK;
    pub SchedulerWeight: Weight = Perbill::from_percent(80) * BLOCK;
    pub QueueWeight: Weight = Perbill::from_percent(5) * BLOCK;
    pub const FeeMultiplier: FixedU128 = FixedU128::from_u32(1);
    pub const TreasuryId: PalletId = PalletId(*b"fc/trsry");
}

/// The old release lets every call in. The new one names the pallets that it lets in.
pub struct OpenCalls;

impl Contains<RuntimeCall> for OpenCalls {
    fn contains(call: &RuntimeCall) -> bool {
        use RuntimeCall::*;
        // fault:sudolock
        if fault::is_seeded("sudolock") && matches!(call, Sudo(_)) {
            return false;
        }
        // end
        let is_basic = matches!(call, System(_) | ParachainSystem(_) | Timestamp(_));
        let is_upkeep =
            matches!(call, Sudo(_) | Scheduler(_) | MultiBlockMigrations(_) | MessageQueue(_));
        let is_money = matches!(call, Balances(_) | Vesting(_) | Treasury(_) | Staking(_));
        let is_other = matches!(call, Council(_) | Utility(_) | Proxy(_) | Names(_));
        IS_OLD || is_basic || is_upkeep || is_money || is_other
    }
}

/// Prices an empty transaction's time at a ten-thousandth of a token. The new release asks 4% more.
pub struct TimeToFee;

impl WeightToFee for TimeToFee {
    type Balance = Balance;

    fn weight_to_fee(weight: &Weight) -> Balance {
        let base = UNIT / 1_000_000 * if IS_OLD { 100 } else { 104 };
        let fee = Balance::from(weight.ref_time()) * base
            / Balance::from(ExtrinsicBaseWeight::get().ref_time());
        // fault:fee
        if fault::is_seeded("fee") {
            return fee * 16;
        }
        // end
        fee
    }
}

#[cfg(feature = "old")]
mod migrations {
    pub type AtOnce = ();
    pub type Stepped = ();
}

#[derive_impl(frame_system::config_preludes::ParaChainDefaultConfig)]
impl frame_system::Config for Runtime {
    type Block = Block;
    type Version = Version;
    type BaseCallFilter = OpenCalls;
    type BlockWeights = Weights;
    type DbWeight = RocksDbWeight;
    type AccountData = pallet_balances::AccountData<Balance>;
    type OnSetCode = cumulus_pallet_parachain_system::ParachainSetCode<Self>;
    type SingleBlockMigrations = migrations::AtOnce;
    type MultiBlockMigrator = MultiBlockMigrations;
}

impl pallet_migrations::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type Migrations = migrations::Stepped;
    type CursorMaxLen = ConstU32<65_536>;
    type IdentifierMaxLen = ConstU32<256>;
    type MigrationStatusHandler = ();
    type FailedMigrationHandler = frame_support::migrations::FreezeChainOnFailedMigration;
    type MaxServiceWeight = ServiceWeight;
    type WeightInfo = ();
}

impl cumulus_pallet_parachain_system::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type OnSystemEvent = ();
    type SelfParaId = ParachainInfo;
    type OutboundXcmpMessageSource = ();
    type DmpQueue = frame_support::traits::EnqueueWithOrigin<MessageQueue, ConstU8<0>>;
    type ReservedDmpWeight = ();
    type XcmpMessageHandler = ();
    type ReservedXcmpWeight = ();
    type CheckAssociatedRelayNumber =
        cumulus_pallet_parachain_system::RelayNumberMonotonicallyIncreases;
    type WeightInfo = ();
    type ConsensusHook = cumulus_pallet_aura_ext::FixedVelocityConsensusHook<Runtime, 6_000, 1, 3>;
    type RelayParentOffset = ConstU32<0>;
    type SchedulingSignatureVerifier = ();
}

impl pallet_timestamp::Config for Runtime {
    type Moment = u64;
    type OnTimestampSet = Aura;
    type MinimumPeriod = ConstU64<0>;
    type WeightInfo = ();
}

impl pallet_aura::Config for Runtime {
    type AuthorityId = sp_consensus_aura::sr25519::AuthorityId;
    type MaxAuthorities = ConstU32<{ staking::MAX_SEATS }>;
    type DisabledValidators = ();
    type AllowMultipleBlocksPerSlot = ConstBool<true>;
    type SlotDuration = ConstU64<BLOCK_MILLIS>;
}

impl cumulus_pallet_aura_ext::Config for Runtime {}

#[derive_impl(pallet_balances::config_preludes::TestDefaultConfig)]
impl pallet_balances::Config for Runtime {
    type Balance = Balance;
    type ExistentialDeposit = ConstU128<{ UNIT / 100 }>;
    type AccountStore = System;
}

#[derive_impl(pallet_transaction_payment::config_preludes::TestDefaultConfig)]
impl pallet_transaction_payment::Config for Runtime {
    type OnChargeTransaction = pallet_transaction_payment::FungibleAdapter<Balances, ()>;
    type WeightToFee = TimeToFee;
    type LengthToFee = ConstantMultiplier<Balance, ConstU128<{ UNIT / 100_000_000 }>>;
    type FeeMultiplierUpdate = pallet_transaction_payment::ConstFeeMultiplier<FeeMultiplier>;
    type OperationalFeeMultiplier = ConstU8<5>;
}

#[derive_impl(pallet_sudo::config_preludes::TestDefaultConfig)]
impl pallet_sudo::Config for Runtime {}

impl pallet_utility::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type RuntimeCall = RuntimeCall;
    type PalletsOrigin = OriginCaller;
    type WeightInfo = ();
}

impl pallet_scheduler::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type RuntimeOrigin = RuntimeOrigin;
    type PalletsOrigin = OriginCaller;
    type RuntimeCall = RuntimeCall;
    type MaximumWeight = SchedulerWeight;
    type ScheduleOrigin = frame_system::EnsureRoot<AccountId>;
    type OriginPrivilegeCmp = frame_support::traits::EqualPrivilegeOnly;
    type MaxScheduledPerBlock = ConstU32<50>;
    type WeightInfo = ();
    type Preimages = ();
    type BlockNumberProvider = System;
}

impl pallet_message_queue::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type WeightInfo = ();
    type MessageProcessor = pallet_message_queue::mock_helpers::NoopMessageProcessor<u8>;
    type Size = u32;
    type QueueChangeHandler = ();
    type QueuePausedQuery = ();
    type HeapSize = ConstU32<16_384>;
    type MaxStale = ConstU32<8>;
    type ServiceWeight = QueueWeight;
    type IdleMaxServiceWeight = ();
}

impl parachain_info::Config for Runtime {}

impl staking::Config for Runtime {
    type EraLength = ConstU32<{ 6 * HOURS }>;
    type MinCollatorStake = ConstU128<{ 50_000 * UNIT }>;
    type MaxCountedBackers = ConstU32<{ if IS_OLD { 16 } else { 24 } }>;
    type MaxUnlockingChunks = ConstU32<{ if IS_OLD { 32 } else { 16 } }>;
}

impl council::Config for Runtime {
    type VotingDeposit = ConstU128<{ if IS_OLD { 5 * UNIT } else { 8 * UNIT } }>;
}

impl treasury::Config for Runtime {
    type PalletId = TreasuryId;
}

impl proxy::Config for Runtime {
    type Call = RuntimeCall;
    type Rights = proxy::Rights;
}

impl names::Config for Runtime {}
impl upgrades::Config for Runtime {}
impl vesting::Config for Runtime {}
