//! The SDK's pallets in the test runtime. It has OpenGov, and no Sudo.

use super::runtime::*;
use frame_support::pallet_prelude::*;
use frame_support::traits::tokens::currency::ActiveIssuanceOf;
use frame_support::traits::{
    EqualPrivilegeOnly, Everything, ProcessMessage, ProcessMessageError, QueuePausedQuery,
};
use frame_support::{derive_impl, parameter_types, weights::FixedFee, weights::WeightMeter};
use frame_system::{EnsureRoot, EnsureSigned};
use mbm_frame::lane::{Deferring, PauseQueues};
use pallet_referenda::{Curve, Track, TrackInfo};
use sp_runtime::{Perbill, traits::ConstU64};
use std::borrow::Cow;

parameter_types! {
    pub Limit: Weight = Perbill::from_percent(80) * BLOCK;
    pub SchedulerWeight: Weight = match is_miswired(Miswiring::NoDeferring) {
        true => Limit::get(),
        false => Deferring::<Runtime, Limit>::get(),
    };
    pub QueueWeight: Weight = Perbill::from_percent(10) * BLOCK;
}

impl pallet_scheduler::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type RuntimeOrigin = RuntimeOrigin;
    type PalletsOrigin = OriginCaller;
    type RuntimeCall = RuntimeCall;
    type MaximumWeight = SchedulerWeight;
    type ScheduleOrigin = EnsureRoot<u64>;
    type OriginPrivilegeCmp = EqualPrivilegeOnly;
    type MaxScheduledPerBlock = ConstU32<4>;
    type WeightInfo = ();
    type Preimages = Preimage;
    type BlockNumberProvider = System;
}

impl pallet_utility::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type RuntimeCall = RuntimeCall;
    type PalletsOrigin = OriginCaller;
    type WeightInfo = ();
}

#[derive_impl(pallet_balances::config_preludes::TestDefaultConfig)]
impl pallet_balances::Config for Runtime {
    type AccountStore = System;
}

impl pallet_preimage::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type WeightInfo = ();
    type Currency = Balances;
    type ManagerOrigin = EnsureRoot<u64>;
    type Consideration = ();
}

impl pallet_proxy::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type RuntimeCall = RuntimeCall;
    type Currency = Balances;
    type ProxyType = ();
    type ProxyDepositBase = ConstU64<1>;
    type ProxyDepositFactor = ConstU64<1>;
    type MaxProxies = ConstU32<4>;
    type WeightInfo = ();
    type MaxPending = ConstU32<4>;
    type CallHasher = sp_runtime::traits::BlakeTwo256;
    type AnnouncementDepositBase = ConstU64<1>;
    type AnnouncementDepositFactor = ConstU64<1>;
    type BlockNumberProvider = System;
}

#[derive_impl(pallet_transaction_payment::config_preludes::TestDefaultConfig)]
impl pallet_transaction_payment::Config for Runtime {
    type OnChargeTransaction = pallet_transaction_payment::FungibleAdapter<Balances, ()>;
    type WeightToFee = FixedFee<1, u64>;
    type LengthToFee = FixedFee<0, u64>;
}

/// One track, for root, on which a referendum takes a few blocks.
pub struct Tracks;

impl pallet_referenda::TracksInfo<u64, u64> for Tracks {
    type Id = u8;
    type RuntimeOrigin = OriginCaller;

    fn tracks() -> impl Iterator<Item = Cow<'static, Track<u8, u64, u64>>> {
        let half = Perbill::from_percent(50);
        let majority = Curve::LinearDecreasing { length: Perbill::one(), floor: half, ceil: half };
        let info = TrackInfo {
            name: sp_runtime::str_array("root"),
            max_deciding: 1,
            decision_deposit: 10,
            prepare_period: 1,
            decision_period: 10,
            confirm_period: 1,
            min_enactment_period: 1,
            min_approval: majority.clone(),
            min_support: majority,
        };
        [Cow::Owned(Track { id: 0, info })].into_iter()
    }

    fn track_for(_: &OriginCaller) -> Result<u8, ()> {
        Ok(0)
    }
}

impl pallet_referenda::Config for Runtime {
    type RuntimeCall = RuntimeCall;
    type RuntimeEvent = RuntimeEvent;
    type WeightInfo = ();
    type Scheduler = Scheduler;
    type Currency = Balances;
    type SubmitOrigin = EnsureSigned<u64>;
    type CancelOrigin = EnsureRoot<u64>;
    type KillOrigin = EnsureRoot<u64>;
    type Slash = ();
    type Votes = u64;
    type Tally = pallet_conviction_voting::TallyOf<Runtime>;
    type SubmissionDeposit = ConstU64<1>;
    type MaxQueued = ConstU32<3>;
    type UndecidingTimeout = ConstU64<20>;
    type AlarmInterval = ConstU64<1>;
    type Tracks = Tracks;
    type Preimages = Preimage;
    type BlockNumberProvider = System;
}

impl pallet_conviction_voting::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type WeightInfo = ();
    type Currency = Balances;
    type Polls = Referenda;
    type MaxTurnout = ActiveIssuanceOf<Balances, u64>;
    type MaxVotes = ConstU32<8>;
    type VoteLockingPeriod = ConstU64<1>;
    type BlockNumberProvider = System;
    type VotingHooks = ();
}

pub struct Messages;

impl ProcessMessage for Messages {
    type Origin = u8;

    fn process_message(
        _: &[u8],
        _: u8,
        _: &mut WeightMeter,
        _: &mut [u8; 32],
    ) -> Result<bool, ProcessMessageError> {
        Err(ProcessMessageError::Unsupported)
    }
}

impl QueuePausedQuery<u8> for Messages {
    fn is_paused(origin: &u8) -> bool {
        match SETUP.get().miswired {
            Some(Miswiring::NoPausedQueues) => false,
            Some(Miswiring::ExemptQueue) => PauseQueues::<Everything>::is_paused(origin),
            _ => <PauseQueues>::is_paused(origin),
        }
    }
}

impl pallet_message_queue::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type WeightInfo = ();
    type MessageProcessor = Messages;
    type Size = u32;
    type QueueChangeHandler = ();
    type QueuePausedQuery = Messages;
    type HeapSize = ConstU32<1_024>;
    type MaxStale = ConstU32<8>;
    type ServiceWeight = QueueWeight;
    type IdleMaxServiceWeight = ();
}
