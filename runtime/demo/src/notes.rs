//! Ratings that only their authors may rewrite, which go from ten points to five stars.
//!
//! This is the example of an `OwnedMap`. The release `notes` has `OldNotes`. The release `stars`
//! has `Notes`, whose hop carries the ratings over, and whose call lets an owner convert them.

use crate::accounts::v2::ACCOUNT;
use crate::sample;
use codec::{Decode, Encode};
use mbm_migrations::owned::{Conversions, OwnedEntry, OwnedMap};
use mbm_primitives::storage::{Blake2_128Concat, DoubleMap, ItemInfo};
use mbm_primitives::{AccountId, Error, Origin, Storage, Weight};
use mbm_runtime::{CallError, Hops, Never, Pallet, PalletContext, Sample};
use scale_info::TypeInfo;

const POINTS: OwnedMap<u32, (), u16> = OwnedMap::new(Notes::NAME, "Ratings");
const STARS: OwnedMap<u32, u16, u8> = OwnedMap::new(Notes::NAME, "Ratings");

pub struct OldNotes;

impl Pallet for OldNotes {
    const NAME: &str = Notes::NAME;
    const INDEX: u8 = Notes::INDEX;
    type Call = Never;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        vec![POINTS.info()]
    }

    fn sample_state(&self, accounts: u64, sample: &mut Sample) {
        type Raw =
            DoubleMap<Blake2_128Concat, AccountId, Blake2_128Concat, u32, OwnedEntry<(), u16>>;
        // Two ratings each, by one account in twenty.
        sample::entries(Raw::new(Self::NAME, "Ratings"), accounts / 10, sample, |i| {
            ((sample::id(i / 2), i), OwnedEntry::New(8))
        });
    }
}

#[derive(Encode, Decode, TypeInfo)]
#[allow(non_camel_case_types, reason = "metadata names calls in snake case")]
pub enum Call {
    convert_own { limit: u32 },
}

#[derive(Encode, TypeInfo)]
pub enum Event {
    Converted { converted: u32, remaining: u32 },
}

pub struct Notes;

impl Pallet for Notes {
    const NAME: &str = "Notes";
    const INDEX: u8 = 7;
    type Call = Call;
    type Event = Event;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        vec![STARS.info()]
    }

    fn version(&self) -> u16 {
        1
    }

    fn hops(&self, hops: &mut Hops) {
        hops.stepped(0, STARS.carry_over("carry-ratings"));
    }

    fn weigh(&self, Call::convert_own { limit }: &Call) -> Weight {
        OwnedMap::<u32, u16, u8>::weight(*limit)
    }

    fn dispatch(
        &self,
        origin: Origin,
        Call::convert_own { limit }: Call,
        cx: &mut PalletContext<Self>,
    ) -> Result<(), CallError<Never>> {
        let stars = |points: u16| Ok(points.min(10).div_ceil(2) as u8);
        let Conversions { converted, remaining } =
            STARS.convert_own(cx.storage, origin, limit, stars)?;
        cx.emit(Event::Converted { converted, remaining });
        Ok(())
    }

    fn sample_call(
        &self,
        storage: &mut dyn Storage,
        entropy: [u8; 32],
    ) -> Result<Option<(Origin, Call)>, Error> {
        Ok(ACCOUNT
            .sample_key(storage, &entropy)?
            .map(|owner| (Origin::Signed(owner), Call::convert_own { limit: 2 })))
    }
}
