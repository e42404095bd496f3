//! The pallet `Depot`, which tests the shapes that move, split, merge or remove entries.
//!
//! The `Blueprint` picks one `Shape` for a whole history. `Shape::result` gives the model what the
//! pallet must hold after the migration.

use codec::{Decode, Encode};
use mbm_migrations::owned::{OwnedEntry, OwnedMap};
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_migrations::witness;
use mbm_primitives::storage::storage_version;
use mbm_runtime::prelude::*;
use scale_info::TypeInfo;
use std::collections::BTreeMap;

type Numbers = Map<Identity, u8, u32>;
type Owned = DoubleMap<Blake2_128Concat, AccountId, Blake2_128Concat, u8, OwnedEntry<u32, u32>>;

const FORMER_NAME: &str = "Shed";
const CRATES: Numbers = Map::new(Depot::NAME, "Crates");
const STOCK: Numbers = Map::new(Depot::NAME, "Stock");
const OWNED: Owned = DoubleMap::new(Depot::NAME, "Owned");
const OWNER: AccountId = [1; 32];
/// The keys of the old entries. Each holds its own key plus ten.
const OLD_KEYS: std::ops::Range<u8> = 0..9;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    Move,
    Rekey,
    FanOut,
    FanIn,
    Backfill,
    Clear,
    Rename,
    Audited,
    CarryOver,
}

impl Shape {
    pub const ALL: [Self; 9] = [
        Self::Move,
        Self::Rekey,
        Self::FanOut,
        Self::FanIn,
        Self::Backfill,
        Self::Clear,
        Self::Rename,
        Self::Audited,
        Self::CarryOver,
    ];

    /// The map that users change after the migration.
    pub fn target(self) -> Numbers {
        match self {
            Self::Move | Self::FanOut | Self::FanIn | Self::Backfill => STOCK,
            _ => CRATES,
        }
    }

    /// The model: all that the depot must hold once it is migrated, worked out with plain loops.
    pub fn result(self) -> BTreeMap<Vec<u8>, Vec<u8>> {
        let mut raw =
            BTreeMap::from([(storage_version(Depot::NAME).raw_key().into(), 1u16.encode())]);
        let mut numbers = BTreeMap::<u8, u32>::new();
        for (key, value) in OLD_KEYS.map(|key| (key, u32::from(key) + 10)) {
            match self {
                Self::Move => numbers.extend([(key, value)]),
                Self::Rename | Self::Audited => numbers.extend([(key, value + 1)]),
                Self::Rekey => numbers.extend([(key + 1, value + 1)]),
                Self::FanOut => numbers.extend([(2 * key, value), (2 * key + 1, 1)]),
                Self::FanIn => *numbers.entry(key / 3).or_default() += value,
                Self::Backfill => {
                    numbers.insert(key, 2 * value);
                    raw.insert(CRATES.raw_key(&key), value.encode());
                }
                Self::Clear => {}
                Self::CarryOver => {
                    raw.insert(
                        OWNED.raw_key(&(OWNER, key)),
                        OwnedEntry::<_, u32>::Old(value).encode(),
                    );
                }
            }
        }
        raw.extend(numbers.iter().map(|(key, value)| (self.target().raw_key(key), value.encode())));
        raw
    }
}

/// Adds one to an entry of the [`Shape::target`], which must exist.
#[derive(Encode, Decode, TypeInfo)]
#[allow(non_camel_case_types, reason = "metadata names calls in snake case")]
pub enum Call {
    bump { key: u8 },
}

pub struct Depot {
    pub shape: Shape,
    pub is_packed: bool,
    pub broken_at: Option<u8>,
}

impl Depot {
    fn register(&self, migration: impl SteppedMigration + Send + Sync + 'static, hops: &mut Hops) {
        match self.is_packed {
            true => hops.stepped(0, Packed::new(migration)),
            false => hops.stepped(0, migration),
        }
    }
}

impl Pallet for Depot {
    const NAME: &str = "Depot";
    const INDEX: u8 = 3;
    type Call = Call;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        vec![CRATES.info(), STOCK.info(), OWNED.info()]
    }

    fn version(&self) -> u16 {
        1
    }

    fn former_name(&self) -> Option<&'static str> {
        (self.shape == Shape::Rename).then_some(FORMER_NAME)
    }

    fn hops(&self, hops: &mut Hops) {
        let broken_at = self.broken_at.map(|key| key / 2);
        let check = move |key| match broken_at == Some(key) {
            true => Err(Error::rejected("this release is broken")),
            false => Ok(()),
        };
        let raise = shapes::translate_keyed("depot", CRATES, CRATES, move |key, value, _| {
            check(key).map(|()| Some(value + 1))
        });
        let sweep = match self.shape {
            Shape::Move => shapes::move_map("depot", CRATES, STOCK),
            Shape::Rekey => shapes::rekey("depot", CRATES, CRATES, move |key, value, _| {
                check(key).map(|()| (key + 1, value + 1))
            }),
            Shape::FanOut => shapes::fan_out("depot", CRATES, STOCK, move |key, value, _| {
                check(key).map(|()| [(2 * key, value), (2 * key + 1, 1)])
            }),
            Shape::FanIn => {
                let add = move |sum: Option<u32>, key, value| {
                    check(key).map(|()| sum.unwrap_or(0) + value)
                };
                shapes::fan_in("depot", CRATES, STOCK, |key, _| key / 3, add)
            }
            Shape::Backfill => {
                shapes::backfill("depot", CRATES, STOCK, |key, value| Some((key, 2 * value)))
            }
            Shape::Clear => shapes::clear_item("depot", CRATES.item()),
            Shape::Rename => raise,
            Shape::CarryOver => {
                OwnedMap::<u8, u32, u32>::new(Self::NAME, "Owned").carry_over("depot")
            }
            Shape::Audited => {
                let witnessed = shapes::translate("raise", CRATES, CRATES, |value, cx| {
                    witness::add(cx, "crates", u128::from(value) + 1).map(|()| value + 1)
                });
                let audit = witness::audit("audit", CRATES, "crates", u128::from);
                return self.register(Stages::new("depot").then(witnessed).then(audit), hops);
            }
        };
        self.register(sweep, hops);
    }

    fn weigh(&self, _: &Call) -> Weight {
        KEY_WEIGHT
    }

    fn dispatch(
        &self,
        _: Origin,
        Call::bump { key }: Call,
        cx: &mut PalletContext<Self>,
    ) -> Result<(), CallError<Never>> {
        let target = self.shape.target();
        let value = target.get(cx.storage, &key)?.ok_or(Error::rejected("no such entry"))?;
        Ok(target.put(cx.storage, &key, &(value + 1))?)
    }
}

/// The depot of the first release, which may have another name.
pub struct OldDepot<const IS_RENAMED: bool>(pub Shape);

impl<const IS_RENAMED: bool> Pallet for OldDepot<IS_RENAMED> {
    const NAME: &str = if IS_RENAMED { FORMER_NAME } else { Depot::NAME };
    const INDEX: u8 = Depot::INDEX;
    type Call = Never;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        vec![Numbers::new(Self::NAME, "Crates").info()]
    }

    fn sample_state(&self, _: u64, sample: &mut Sample) {
        for (key, value) in OLD_KEYS.map(|key| (key, u32::from(key) + 10)) {
            match self.0 {
                Shape::CarryOver => sample.put(OWNED, &(OWNER, key), &OwnedEntry::New(value)),
                _ => sample.put(Numbers::new(Self::NAME, "Crates"), &key, &value),
            }
        }
    }
}
