//! A chain with one pallet, whose upgrade widens each artwork's price.

use codec::{Decode, Encode};
use mbm_migrations::shapes::{self, ENTRY_WEIGHT, Sweep};
use mbm_primitives::storage::*;
use mbm_primitives::*;
use mbm_runtime::{CallError, Hops, Never, Pallet, PalletContext, Release, Sample};
use std::sync::Arc;

pub const WORKS: u32 = 200;
/// Its price is 0.
pub const GIFT: u32 = 0;

/// An artwork's edition and price.
pub const OLD: Map<Blake2_128Concat, u32, (u32, u32)> = Map::new("Gallery", "Works");
pub const NEW: Map<Blake2_128Concat, u32, (u32, u64)> = Map::new("Gallery", "Works");
pub const FEE: Value<u32> = Value::new("Gallery", "Fee");
pub const NOTES: Value<Vec<u8>> = Value::new("Gallery", "Notes");

type Hook = fn(&mut dyn Storage, BlockNumber) -> Result<(), Error>;

pub struct Gallery {
    pub version: u16,
    pub is_wide: bool,
    pub hops: Arc<dyn Fn(&mut Hops) + Send + Sync>,
    pub on_initialize: Hook,
    /// One more storage item.
    pub extra: Option<fn() -> ItemInfo>,
}

impl Gallery {
    /// The old layout, at version 0.
    pub fn unchanged() -> Self {
        Self {
            version: 0,
            is_wide: false,
            hops: Arc::new(|_| {}),
            on_initialize: |_, _| Ok(()),
            extra: None,
        }
    }

    /// The new layout, which `migration` leads to.
    pub fn widened_by<M: SteppedMigration + Send + Sync + 'static>(
        migration: impl Fn() -> M + Send + Sync + 'static,
    ) -> Self {
        Self {
            version: 1,
            is_wide: true,
            hops: Arc::new(move |hops| hops.stepped(0, migration())),
            ..Self::unchanged()
        }
    }

    pub fn sound() -> Self {
        Self::widened_by(widen)
    }

    /// A release with room for about 30 artworks a block.
    pub fn release(self) -> Release {
        Release::new("new", 2)
            .pallet(self)
            .block_limit(Weight::new(Weight::BLOCK.ref_time, 190_000))
    }
}

impl Pallet for Gallery {
    const NAME: &str = "Gallery";
    const INDEX: u8 = 2;
    /// Looks at an artwork.
    type Call = u32;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        let works = if self.is_wide { NEW.info() } else { OLD.info() };
        [works, FEE.info(), NOTES.info()].into_iter().chain(self.extra.map(|info| info())).collect()
    }

    fn version(&self) -> u16 {
        self.version
    }

    fn hops(&self, hops: &mut Hops) {
        (self.hops)(hops);
    }

    fn weigh(&self, _: &u32) -> Weight {
        Weight::ZERO
    }

    fn dispatch(
        &self,
        _: Origin,
        id: u32,
        cx: &mut PalletContext<Self>,
    ) -> Result<(), CallError<Never>> {
        Ok(if self.is_wide {
            NEW.get(cx.storage, &id).map(drop)
        } else {
            OLD.get(cx.storage, &id).map(drop)
        }?)
    }

    fn on_initialize(&self, cx: &mut PalletContext<Self>) -> Result<Weight, Error> {
        (self.on_initialize)(cx.storage, cx.block).map(|()| ENTRY_WEIGHT)
    }

    fn sample_state(&self, works: u64, sample: &mut Sample) {
        (0..works as u32).for_each(|id| sample.put(OLD, &id, &(1, id)));
        sample.put_raw(FEE.raw_key(), &5u32.encode());
    }

    fn sample_call(
        &self,
        _: &mut dyn Storage,
        entropy: [u8; 32],
    ) -> Result<Option<(Origin, u32)>, Error> {
        Ok(Some((Origin::Signed(entropy), u32::from(entropy[0]) % WORKS)))
    }
}

pub fn widen() -> Sweep {
    shapes::translate("widen", OLD, NEW, |(edition, price), _| Ok((edition, price.into())))
}

/// What FRAME's own decoding does: it ignores bytes that are left over.
pub fn leniently<T: Decode>(bytes: &[u8]) -> Option<T> {
    T::decode(&mut &*bytes).ok()
}

/// Returns whether to go on.
type Convert = fn(&[u8], Vec<u8>, &mut StepContext) -> Result<bool, Error>;

/// A hand-written sweep over the artworks, in which anything can be wrong.
#[derive(Clone, Copy)]
pub struct ByHand {
    pub cost: Weight,
    pub per_step: u32,
    pub max_steps: Option<u32>,
    pub convert: Convert,
}

impl ByHand {
    pub fn sound() -> Self {
        let convert = |key: &[u8], value: Vec<u8>, cx: &mut StepContext| {
            cx.storage.put(key, &[value, vec![0; 4]].concat()).map(|()| true)
        };
        Self { cost: ENTRY_WEIGHT.times(2), per_step: u32::MAX, max_steps: Some(1_000), convert }
    }
}

impl SteppedMigration for ByHand {
    type Cursor = Bookmark;

    fn id(&self) -> Vec<u8> {
        b"by-hand".into()
    }

    fn step(
        &self,
        cursor: Option<Bookmark>,
        cx: &mut StepContext,
    ) -> Result<Step<Bookmark>, Error> {
        let mut last = cursor.map_or(OLD.prefix().into(), |last| last.to_vec());
        for _ in 0..self.per_step {
            if !cx.meter.try_consume(self.cost) {
                break;
            }
            let Some(key) = next_key_under(cx.storage, OLD.prefix(), Some(&last))? else {
                return Ok(Step::Done);
            };
            if !(self.convert)(&key, cx.storage.get(&key)?.unwrap(), cx)? {
                return Ok(Step::Done);
            }
            last = key;
        }
        Ok(Step::Continue(Bookmark::new(last)?))
    }

    fn max_steps(&self) -> Option<u32> {
        self.max_steps
    }
}

/// A single-block migration.
pub struct Once(pub fn(&mut dyn Storage) -> Result<(), Error>);

impl OnRuntimeUpgrade for Once {
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        self.0(storage).map(|()| ENTRY_WEIGHT)
    }
}
