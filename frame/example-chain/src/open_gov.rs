//! Governance by referenda, on one track that takes a few blocks.

use crate::*;
use frame_system::{EnsureRoot, EnsureSigned};
use pallet_referenda::{Curve, Track, TrackInfo};

pub type Preimages = Preimage;

impl pallet_preimage::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type WeightInfo = ();
    type Currency = Balances;
    type ManagerOrigin = EnsureRoot<AccountId32>;
    type Consideration = ();
}

pub struct Tracks;

impl pallet_referenda::TracksInfo<u128, u32> for Tracks {
    type Id = u8;
    type RuntimeOrigin = OriginCaller;

    fn tracks() -> impl Iterator<Item = Cow<'static, Track<u8, u128, u32>>> {
        let at_least =
            |share| Curve::LinearDecreasing { length: Perbill::one(), floor: share, ceil: share };
        let info = TrackInfo {
            name: sp_runtime::str_array("root"),
            max_deciding: 1,
            decision_deposit: 10 * EXISTENTIAL_DEPOSIT,
            prepare_period: 3,
            decision_period: 20,
            confirm_period: 2,
            min_enactment_period: 1,
            min_approval: at_least(Perbill::from_percent(50)),
            // One seller's balance is enough.
            min_support: at_least(Perbill::from_rational(1u32, 50_000)),
        };
        [Cow::Owned(Track { id: 0, info })].into_iter()
    }

    fn track_for(origin: &OriginCaller) -> Result<u8, ()> {
        matches!(origin, OriginCaller::system(frame_system::RawOrigin::Root)).then_some(0).ok_or(())
    }
}

impl pallet_referenda::Config for Runtime {
    type RuntimeCall = RuntimeCall;
    type RuntimeEvent = RuntimeEvent;
    type WeightInfo = ();
    type Scheduler = Scheduler;
    type Currency = Balances;
    type SubmitOrigin = EnsureSigned<AccountId32>;
    type CancelOrigin = EnsureRoot<AccountId32>;
    type KillOrigin = EnsureRoot<AccountId32>;
    type Slash = ();
    type Votes = u128;
    type Tally = pallet_conviction_voting::TallyOf<Runtime>;
    type SubmissionDeposit = ConstU128<EXISTENTIAL_DEPOSIT>;
    type MaxQueued = ConstU32<3>;
    type UndecidingTimeout = ConstU32<20>;
    type AlarmInterval = ConstU32<1>;
    type Tracks = Tracks;
    type Preimages = Preimage;
    type BlockNumberProvider = System;
}

impl pallet_conviction_voting::Config for Runtime {
    type RuntimeEvent = RuntimeEvent;
    type WeightInfo = ();
    type Currency = Balances;
    type Polls = Referenda;
    type MaxTurnout =
        frame_support::traits::tokens::currency::ActiveIssuanceOf<Balances, AccountId32>;
    type MaxVotes = ConstU32<8>;
    type VoteLockingPeriod = ConstU32<10>;
    type BlockNumberProvider = System;
    type VotingHooks = ();
}
