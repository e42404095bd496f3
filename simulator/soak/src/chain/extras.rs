//! Two pallets whose hooks run in every block, and which a rollback must cope with.
//!
//! `Blueprint` puts `Fees` into every release and `Clock` into some. Both fail the block if they
//! run on a state that is not ready for them, which the simulation reports as a halt.

use codec::{Decode, Encode};
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_runtime::InherentData;
use mbm_runtime::prelude::*;
use scale_info::TypeInfo;

const OLD_FEE: Value<u32> = Value::new(Fees::NAME, "Fee");
const FEE: Value<u64> = Value::new(Fees::NAME, "Fee");
const TICKS: Value<u32> = Value::new(Clock::NAME, "Ticks");
const SEEN: Map<Identity, u8, u32> = Map::new(Clock::NAME, "Seen");

/// A pallet with a single-block hop. Its hook halts the chain if the stored fee is in another
/// layout than the pallet's version expects.
pub struct Fees {
    pub version: u16,
}

struct Widen;

impl OnRuntimeUpgrade for Widen {
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        let fee = OLD_FEE.get(storage)?.unwrap_or(0);
        FEE.put(storage, &fee.into()).map(|()| KEY_WEIGHT)
    }
}

impl Pallet for Fees {
    const NAME: &str = "Fees";
    const INDEX: u8 = 4;
    type Call = Never;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        vec![if self.version == 0 { OLD_FEE.info() } else { FEE.info() }]
    }

    fn version(&self) -> u16 {
        self.version
    }

    fn hops(&self, hops: &mut Hops) {
        hops.single_block(0, Widen);
    }

    fn genesis(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        OLD_FEE.put(storage, &5).map(|()| KEY_WEIGHT)
    }

    fn on_initialize(&self, cx: &mut PalletContext<Self>) -> Result<Weight, Error> {
        if self.version == 0 {
            OLD_FEE.get(cx.storage)?;
        } else {
            let fee = FEE.get(cx.storage)?.unwrap_or(0);
            FEE.put(cx.storage, &(fee + 1))?;
        }
        Ok(KEY_WEIGHT)
    }
}

/// A pallet that an upgrade adds. Its inherent fails if its genesis has not run, and its hook
/// creates keys, which a rollback must remove.
pub struct Clock;

#[derive(Encode, Decode, TypeInfo)]
#[allow(non_camel_case_types, reason = "metadata names calls in snake case")]
pub enum Call {
    tick,
}

impl Pallet for Clock {
    const NAME: &str = "Clock";
    const INDEX: u8 = 5;
    type Call = Call;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        vec![TICKS.info(), SEEN.info()]
    }

    fn genesis(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        TICKS.put(storage, &0).map(|()| KEY_WEIGHT)
    }

    fn weigh(&self, _: &Call) -> Weight {
        KEY_WEIGHT.times(2)
    }

    fn inherent(&self, _: InherentData) -> Option<Call> {
        Some(Call::tick)
    }

    fn dispatch(
        &self,
        _: Origin,
        _: Call,
        cx: &mut PalletContext<Self>,
    ) -> Result<(), CallError<Never>> {
        let ticks = TICKS.get(cx.storage)?.ok_or(Error::rejected("it has had no genesis"))?;
        Ok(TICKS.put(cx.storage, &(ticks + 1))?)
    }

    fn on_finalize(&self, cx: &mut PalletContext<Self>) -> Result<(), Error> {
        SEEN.put(cx.storage, &((cx.block % 3) as u8), &cx.block)
    }
}
