//! A small parachain runtime with one multi-block migration.
//!
//! `build` compiles it to Wasm as the release before the upgrade (the feature `old`), and as several that
//! could come after. `stock` has the one with pallet-migrations, and `with_mbm` those with mbm's pallets.
//! `main.rs` links the first of them, so that a blob and a linked runtime can be compared.
#![cfg_attr(not(feature = "std"), no_std)]

extern crate alloc;

mod apis;
pub mod fault;
#[cfg_attr(not(feature = "governed"), path = "sudo.rs")]
#[cfg_attr(feature = "governed", path = "open_gov.rs")]
mod governance;
#[cfg(feature = "people")]
mod people;
pub mod shop;
#[cfg_attr(not(feature = "swapped"), path = "stock.rs")]
#[cfg_attr(feature = "swapped", path = "with_mbm.rs")]
mod upgrades;
#[cfg(not(feature = "lane"))]
mod widen_prices;

pub use upgrades::*;

use alloc::borrow::Cow;
use codec::{Decode, DecodeWithMemTracking, Encode};
use frame_support::traits::{ConstBool, ConstU32, ConstU64, ConstU128, Contains, GetCallMetadata};
use frame_support::weights::{Weight, constants::RocksDbWeight};
use frame_support::{derive_impl, parameter_types};
use frame_system::limits::BlockWeights;
use scale_info::TypeInfo;
use sp_runtime::traits::{BlakeTwo256, Lazy, Verify};
use sp_runtime::{AccountId32, MultiAddress, MultiSignature, MultiSigner, Perbill, generic};
use sp_version::RuntimeVersion;

/// The version of the release before the upgrade.
pub const OLD_SPEC_VERSION: u32 = 1;
/// The name of every release.
pub const SPEC_NAME: &str = "example-chain";
/// The least balance that keeps an account.
pub const EXISTENTIAL_DEPOSIT: u128 = 1_000;

/// What an identity costs, in the releases that have those.
pub const IDENTITY_DEPOSIT: u128 = 10 * EXISTENTIAL_DEPOSIT;

/// This release's version.
pub const VERSION: RuntimeVersion = RuntimeVersion {
    spec_name: Cow::Borrowed(SPEC_NAME),
    impl_name: Cow::Borrowed(SPEC_NAME),
    authoring_version: 1,
    spec_version: OLD_SPEC_VERSION + !cfg!(feature = "old") as u32 + cfg!(feature = "later") as u32,
    impl_version: 0,
    apis: apis::RUNTIME_API_VERSIONS,
    transaction_version: 1,
    system_version: 1,
};

/// The usual signature. Linked code has no host that could let made-up signatures pass, so there
/// any signature does.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, DecodeWithMemTracking, TypeInfo)]
pub struct Signature(MultiSignature);

impl Verify for Signature {
    type Signer = MultiSigner;

    fn verify<L: Lazy<[u8]>>(&self, message: L, signer: &AccountId32) -> bool {
        cfg!(feature = "std") || self.0.verify(message, signer)
    }
}

type Extensions = (
    frame_system::CheckSpecVersion<Runtime>,
    frame_system::CheckGenesis<Runtime>,
    frame_system::CheckMortality<Runtime>,
    frame_system::CheckNonce<Runtime>,
    frame_system::CheckWeight<Runtime>,
    upgrades::wiring::Extension,
);
/// A transaction or an inherent.
pub type Extrinsic =
    generic::UncheckedExtrinsic<MultiAddress<AccountId32, ()>, RuntimeCall, Signature, Extensions>;
/// A block of this chain.
pub type Block = generic::Block<generic::Header<u32, BlakeTwo256>, Extrinsic>;
/// Runs this chain's blocks.
pub type Executive = frame_executive::Executive<
    Runtime,
    Block,
    frame_system::ChainContext<Runtime>,
    Runtime,
    AllPalletsWithSystem,
>;

/// Declares the runtime, with the pallets that govern it and run its migrations.
macro_rules! runtime_with {
    ($($name:ident: $($path:ident)::+ = $index:literal),*) => {
        use crate::shop;
        use alloc::vec::Vec;

        frame_support::construct_runtime! {
            pub enum Runtime {
                System: frame_system = 0,
                ParachainSystem: cumulus_pallet_parachain_system = 1,
                Timestamp: pallet_timestamp = 2,
                Aura: pallet_aura = 3,
                AuraExt: cumulus_pallet_aura_ext = 4,
                Balances: pallet_balances = 5,
                Shop: shop = 8,
                Utility: pallet_utility = 9,
                Scheduler: pallet_scheduler = 10,
                MessageQueue: pallet_message_queue = 11,
                ParachainInfo: parachain_info = 13,
                $($name: $($path)::+ = $index,)*
            }
        }

        // These need a trait that FRAME's macro keeps private to this module.
        impl Runtime {
            /// The inherents of a block, from the data that its author supplies.
            pub fn inherents(data: sp_inherents::InherentData) -> Vec<crate::Extrinsic> {
                data.create_extrinsics()
            }

            pub(crate) fn check(
                block: &<crate::Block as sp_runtime::traits::Block>::LazyBlock,
                data: sp_inherents::InherentData,
            ) -> sp_inherents::CheckInherentsResult {
                data.check_extrinsics(block)
            }
        }
    };
}

use runtime_with;

cumulus_pallet_parachain_system::register_validate_block! {
    Runtime = Runtime,
    BlockExecutor = cumulus_pallet_aura_ext::BlockExecutor::<Runtime, Executive>,
}

const BLOCK: Weight = Weight::from_parts(2_000_000_000_000, 5 << 20);

parameter_types! {
    pub Version: RuntimeVersion = RuntimeVersion {
        spec_version: VERSION.spec_version + fault::is_seeded("corrected") as u32,
        ..VERSION
    };
    pub Weights: BlockWeights = BlockWeights::with_sensible_defaults(BLOCK, Perbill::from_percent(75));
    pub ServiceWeight: Weight = Perbill::from_percent(if cfg!(feature = "online") { 50 } else { 80 }) * BLOCK;
    pub SchedulerWeight: Weight = Perbill::from_percent(90) * BLOCK;
    pub QueueWeight: Weight = Perbill::from_percent(QueuePercent::get()) * BLOCK;
    // No metadata describes it, so only the log tells if it does not decode.
    pub storage QueuePercent: u32 = 5;
    // Chopsticks can build on a genesis only while it is 0.
    pub RelayParentOffset: u32 = fault::is_seeded("offset").into();
}

/// With the fault `lock`, it leaves Sudo's calls out.
pub struct AllowedCalls;

impl Contains<RuntimeCall> for AllowedCalls {
    fn contains(call: &RuntimeCall) -> bool {
        // No made-up call has just this text.
        let is_unlucky = matches!(call, RuntimeCall::System(frame_system::Call::remark_with_event { remark }) if remark == b"invoice 13");
        let is_sudo = call.get_call_metadata().pallet_name == "Sudo";
        !(fault::is_seeded("payload") && is_unlucky || fault::is_seeded("lock") && is_sudo)
    }
}

#[derive_impl(frame_system::config_preludes::ParaChainDefaultConfig)]
impl frame_system::Config for Runtime {
    type BaseCallFilter = AllowedCalls;
    type Block = Block;
    type Version = Version;
    type BlockWeights = Weights;
    type DbWeight = RocksDbWeight;
    type AccountData = pallet_balances::AccountData<u128>;
    type OnSetCode = cumulus_pallet_parachain_system::ParachainSetCode<Self>;
    type MultiBlockMigrator = wiring::Migrator;
    type PostInherents = wiring::AroundTransactions;
    type PostTransactions = wiring::AroundTransactions;
}

impl cumulus_pallet_parachain_system::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type OnSystemEvent = ();
    type SelfParaId = ParachainInfo;
    type OutboundXcmpMessageSource = ();
    type DmpQueue = frame_support::traits::EnqueueWithOrigin<MessageQueue, sp_core::ConstU8<0>>;
    type ReservedDmpWeight = ();
    type XcmpMessageHandler = ();
    type ReservedXcmpWeight = ();
    type CheckAssociatedRelayNumber =
        cumulus_pallet_parachain_system::RelayNumberMonotonicallyIncreases;
    type WeightInfo = ();
    type ConsensusHook = cumulus_pallet_aura_ext::FixedVelocityConsensusHook<Runtime, 6_000, 1, 3>;
    type RelayParentOffset = RelayParentOffset;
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
    type MaxAuthorities = ConstU32<10>;
    type DisabledValidators = ();
    type AllowMultipleBlocksPerSlot = ConstBool<true>;
    type SlotDuration = ConstU64<6_000>;
}

impl cumulus_pallet_aura_ext::Config for Runtime {}

#[derive_impl(pallet_balances::config_preludes::TestDefaultConfig)]
impl pallet_balances::Config for Runtime {
    type Balance = u128;
    type ExistentialDeposit = ConstU128<EXISTENTIAL_DEPOSIT>;
    type AccountStore = System;
}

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
    type MaximumWeight = wiring::SchedulerWeight;
    type ScheduleOrigin = frame_system::EnsureSigned<AccountId32>;
    type OriginPrivilegeCmp = frame_support::traits::EqualPrivilegeOnly;
    type MaxScheduledPerBlock = ConstU32<50>;
    type WeightInfo = ();
    type Preimages = governance::Preimages;
    type BlockNumberProvider = System;
}

impl pallet_message_queue::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type WeightInfo = ();
    type MessageProcessor = Shop;
    type Size = u32;
    type QueueChangeHandler = ();
    type QueuePausedQuery = wiring::PausedQueues;
    type HeapSize = ConstU32<16_384>;
    type MaxStale = ConstU32<8>;
    type ServiceWeight = QueueWeight;
    type IdleMaxServiceWeight = ();
}

impl parachain_info::Config for Runtime {}

impl shop::Config for Runtime {}
