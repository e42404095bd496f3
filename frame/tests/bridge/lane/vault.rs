//! A pallet with one map for each further online form, and a model of what users must find in them.

use super::runtime::{Runtime, STEP};
use fastrand::Rng;
use frame_support::pallet_prelude::*;
use frame_support::storage::{types as stock, unhashed};
use mbm_frame::online::{KeyedConversion, Move};
use mbm_primitives::storage::Item;
use std::collections::BTreeMap;

pub use pallet::*;

/// Each old map has an entry for every number below this.
const NUMBERS: u32 = 8;
const FIRST_LOAN: u64 = 1_000;

/// Each conversion drops this number's entry.
const fn dropped_by(version: u16) -> u32 {
    version as u32 + 1
}

fn converted(version: u16, number: u32, old: u32) -> Option<u32> {
    (number != dropped_by(version)).then_some(old + STEP + number)
}

fn three(number: u32) -> (u8, u8, u32) {
    (number as u8 % 2, number as u8 % 3, number)
}

macro_rules! conversion {
    ($name:ident, $version:literal, $key:ty, $number:expr) => {
        pub struct $name;

        impl KeyedConversion for $name {
            const VERSION: u16 = $version;
            type Key = $key;
            type Old = u32;
            type New = u32;

            fn convert(key: &$key, old: u32) -> Option<u32> {
                converted($version, ($number as fn(&$key) -> u32)(key), old)
            }
        }
    };
}

conversion!(ThinCards, 1, u32, |key| *key);
conversion!(FromDebts, 2, u64, |key| (key - FIRST_LOAN) as u32);
conversion!(Rehash, 3, (u8, u8, u32), |key| key.2);
conversion!(ThinTags, 4, (u8, u8, u32), |key| key.2);

impl Move for FromDebts {
    const FROM: &'static str = "Debts";
    type OldKeys = NMapKey<Twox64Concat, u32>;

    fn new_key(old: &u32) -> u64 {
        FIRST_LOAN + u64::from(*old)
    }

    // It cuts a large key short, which must not lead to another's entry.
    fn old_key(key: &u64) -> Option<u32> {
        u64::checked_sub(*key, FIRST_LOAN).map(|it| it as u32)
    }
}

type OldThree = (NMapKey<Twox64Concat, u8>, NMapKey<Identity, u8>, NMapKey<Twox64Concat, u32>);

impl Move for Rehash {
    const FROM: &'static str = "Slots";
    type OldKeys = OldThree;

    fn new_key(old: &Self::Key) -> Self::Key {
        *old
    }

    fn old_key(key: &Self::Key) -> Option<Self::Key> {
        Some(*key)
    }
}

#[frame_support::pallet]
pub mod pallet {
    use super::*;
    use mbm_frame::online::{CountedStorageMap, CountedStorageNMap, Keyed, Moved, StorageNMap};

    const VERSION: StorageVersion = StorageVersion::new(4);

    #[pallet::pallet]
    #[pallet::storage_version(VERSION)]
    pub struct Pallet<T>(_);

    #[pallet::config]
    pub trait Config: frame_system::Config {}

    #[pallet::storage]
    pub type Cards<T> = CountedStorageMap<_, Keyed<Twox64Concat, ThinCards>, u32, u32>;

    #[pallet::storage]
    pub type Loans<T> = CountedStorageMap<_, Moved<Blake2_128Concat, FromDebts>, u64, u32>;

    #[pallet::storage]
    pub type Slots<T> = StorageNMap<
        _,
        (
            NMapKey<Moved<Blake2_128Concat, Rehash>, u8>,
            NMapKey<Identity, u8>,
            NMapKey<Twox64Concat, u32>,
        ),
        u32,
    >;

    #[pallet::storage]
    pub type Tags<T> = CountedStorageNMap<
        _,
        (
            NMapKey<Keyed<Twox64Concat, ThinTags>, u8>,
            NMapKey<Identity, u8>,
            NMapKey<Twox64Concat, u32>,
        ),
        u32,
    >;
}

impl Config for Runtime {}

/// Writes the old layouts.
pub fn fill() {
    let three_keys = |item, number| {
        let hashed = <OldThree as stock::KeyGenerator>::final_key(three(number));
        [&Item::prefix_of("Vault", item)[..], &hashed].concat()
    };
    for number in 0..NUMBERS {
        let one_key = ["Cards", "Debts"].map(|item| super::raw_key("Vault", item, number));
        let keys =
            one_key.into_iter().chain(["Slots", "Tags"].map(|item| three_keys(item, number)));
        keys.for_each(|key| unhashed::put(&key, &number));
    }
    for counter in ["CounterForCards", "CounterForDebts", "CounterForTags"] {
        unhashed::put(&Item::prefix_of("Vault", counter), &NUMBERS);
    }
}

/// What each map holds, by the number that its keys stand for.
pub struct Model([BTreeMap<u32, u32>; 4]);

/// Runs `$body` for each map, with its model, the key of a number, and the number of a key.
macro_rules! for_each_map {
    ($models:expr, |$map:ident, $model:ident, $key:pat_param, $number:pat_param| $body:block) => {
        let [cards, loans, slots, tags] = $models;
        for_each_map!(@ $map = Cards, ($model, $key, $number) = (cards, |it: u32| it, |it: u32| it), $body);
        for_each_map!(@ $map = Loans, ($model, $key, $number) = (loans, |it| FromDebts::new_key(&it), |it: u64| (it - FIRST_LOAN) as u32), $body);
        for_each_map!(@ $map = Slots, ($model, $key, $number) = (slots, three, |it: (u8, u8, u32)| it.2), $body);
        for_each_map!(@ $map = Tags, ($model, $key, $number) = (tags, three, |it: (u8, u8, u32)| it.2), $body);
    };
    (@ $map:ident = $name:ident, $names:pat = $values:expr, $body:block) => {{
        type $map = $name<Runtime>;
        let $names = $values;
        $body
    }};
}

impl Model {
    pub fn new() -> Self {
        let entry = |version, number| Some((number, converted(version, number, number)?));
        Self([1, 2, 3, 4].map(|version| (0..NUMBERS).filter_map(|it| entry(version, it)).collect()))
    }

    /// Does one thing to each map.
    pub fn act(&mut self, random: &mut Rng) {
        for_each_map!(&mut self.0, |Map, model, key, number| {
            let (at, other, value) =
                (random.u32(..NUMBERS + 2), random.u32(..NUMBERS + 2), random.u32(..STEP));
            assert_eq!(Map::get(key(at)), model.get(&at).copied());
            match random.u8(..24) {
                0..3 => _ = (Map::insert(key(at), value), model.insert(at, value)),
                3..5 => assert_eq!(Map::take(key(at)), model.remove(&at)),
                5..8 => {
                    Map::mutate_extant(key(at), |it| *it += 1);
                    model.entry(at).and_modify(|it| *it += 1);
                }
                8 => {
                    Map::swap(key(at), key(other));
                    let values = [(other, model.remove(&at)), (at, model.remove(&other))];
                    model.extend(values.into_iter().filter_map(|(at, value)| Some((at, value?))));
                }
                9 => match Map::drain().next() {
                    Some((key, value)) => assert_eq!(model.remove(&number(key)), Some(value)),
                    None => assert!(model.is_empty()),
                },
                10 => {
                    Map::iter_keys().for_each(|key| Map::mutate_extant(key, |it| *it += 1));
                    model.values_mut().for_each(|it| *it += 1);
                }
                _ => {}
            }
        });
    }

    pub fn check(&self) {
        for_each_map!(&self.0, |Map, model, _, number| {
            let mut entries = Vec::from_iter(Map::iter().map(|(key, value)| (number(key), value)));
            entries.sort();
            assert_eq!(
                (entries, Map::iter_keys().count()),
                (Vec::from_iter(model.clone()), model.len())
            );
        });
        let [cards, loans, _, tags] = &self.0;
        for (count, model) in [
            (Cards::<Runtime>::count(), cards),
            (Loans::<Runtime>::count(), loans),
            (Tags::<Runtime>::count(), tags),
        ] {
            assert!((model.len()..=model.len() + 1).contains(&(count as usize)));
        }
        let under_one =
            Tags::<Runtime>::iter_prefix((1,)).map(|((_, number), value)| (number, value));
        assert!(BTreeMap::from_iter(under_one).iter().eq(tags.iter().filter(|it| it.0 % 2 == 1)));
        assert_eq!(Loans::<Runtime>::get(FIRST_LOAN + (1 << 32)), None);
    }

    /// After the sweeps, the pallet has each entry once, true counters and its version, and nothing else.
    pub fn conclude(&self) {
        self.check();
        let [cards, loans, slots, tags] = self.0.each_ref().map(|it| it.len() as u32);
        let counters = ["CounterForCards", "CounterForLoans", "CounterForTags"];
        assert_eq!(
            counters.map(|it| unhashed::get(&Item::prefix_of("Vault", it))),
            [cards, loans, tags].map(Some)
        );
        let prefix = mbm_primitives::storage::pallet_prefix("Vault");
        let keys =
            std::iter::successors(Some(prefix.to_vec()), |key| sp_io::storage::next_key(key));
        let count = keys.skip(1).take_while(|key| key.starts_with(&prefix)).count();
        assert_eq!(count as u32, cards + loans + slots + tags + counters.len() as u32 + 1);
    }
}
