//! Upgrades that leave data which decodes and is wrong. Each has sound twins that come close to it.
//!
//! This file has the kit. The others each have the cases of some rules.

mod fields;
mod meaning;
mod missing;
mod moves;
mod relations;

use codec::Codec;
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::{KeyLayout, ReversibleKeys, Table};
use mbm_runtime::prelude::*;
use mbm_simulator::check::{Options, Severity, Standing, Verdict};
use mbm_simulator::{Upgrades, check, sample_state};
use std::sync::Arc;

const USERS: u32 = 120;
const NAMES: [&str; 4] = ["Shop", "Bank", "Lottery", "Market"];

type Shop = Stub<0>;
type Bank = Stub<1>;
type Lottery = Stub<2>;
type Market = Stub<3>;
type ByUser<V> = Map<Blake2_128Concat, AccountId, V>;
type Work = Arc<dyn Fn(&mut dyn Storage) -> Result<(), Error> + Send + Sync>;
/// Returns whether the call succeeds.
type Dispatch = fn(&mut dyn Storage, u32) -> Result<bool, Error>;

#[derive(codec::Encode, codec::Decode, scale_info::TypeInfo)]
enum Call {
    Look(u32),
    Act(u32),
}

type Sampler = Arc<dyn Fn(&mut Sample) + Send + Sync>;

/// A pallet that is put together from closures. A call that only looks always succeeds.
#[derive(Clone, Default)]
struct Stub<const INDEX: usize> {
    storage: Vec<ItemInfo>,
    samples: Vec<Sampler>,
    migration: Option<Work>,
    genesis: Option<Work>,
    hook: Option<Work>,
    act: Option<Dispatch>,
}

fn user(index: u32) -> AccountId {
    blake2_256(&index.to_le_bytes())
}

impl<const INDEX: usize> Stub<INDEX> {
    fn with(storage: impl Into<Vec<ItemInfo>>) -> Self {
        Self { storage: storage.into(), ..Self::default() }
    }

    fn sample(mut self, sample: impl Fn(&mut Sample) + Send + Sync + 'static) -> Self {
        self.samples.push(Arc::new(sample));
        self
    }

    /// Gives `map` an entry for each user.
    fn filled<L: KeyLayout + 'static, V: Codec + 'static>(
        self,
        map: Table<L, V>,
        entry: fn(u32) -> (L::Key, V),
    ) -> Self {
        self.sample(move |sample| {
            (0..USERS).map(entry).for_each(|(key, value)| sample.put(map, &key, &value))
        })
    }

    fn migrating(
        self,
        work: impl Fn(&mut dyn Storage) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Self {
        Self { migration: Some(Arc::new(work)), ..self }
    }

    fn at_genesis(
        self,
        work: impl Fn(&mut dyn Storage) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Self {
        Self { genesis: Some(Arc::new(work)), ..self }
    }

    fn each_block(
        self,
        work: impl Fn(&mut dyn Storage) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Self {
        Self { hook: Some(Arc::new(work)), ..self }
    }

    fn acting(self, act: Dispatch) -> Self {
        Self { act: Some(act), ..self }
    }
}

impl<const INDEX: usize> Pallet for Stub<INDEX> {
    const NAME: &str = NAMES[INDEX];
    const INDEX: u8 = INDEX as u8 + 2;
    type Call = Call;
    type Event = Never;
    type Error = ();

    fn storage(&self) -> Vec<ItemInfo> {
        self.storage.clone()
    }

    fn version(&self) -> u16 {
        self.migration.is_some().into()
    }

    fn hops(&self, hops: &mut Hops) {
        if let Some(work) = self.migration.clone() {
            hops.single_block(
                0,
                shapes::single_block(Weight::BLOCK.percent(50), move |storage| work(storage)),
            );
        }
    }

    fn genesis(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        self.genesis.as_ref().map_or(Ok(()), |work| work(storage)).map(|()| shapes::ENTRY_WEIGHT)
    }

    fn on_initialize(&self, cx: &mut PalletContext<Self>) -> Result<Weight, Error> {
        self.hook.as_ref().map_or(Ok(()), |work| work(cx.storage)).map(|()| shapes::ENTRY_WEIGHT)
    }

    fn weigh(&self, _: &Call) -> Weight {
        shapes::ENTRY_WEIGHT
    }

    fn dispatch(
        &self,
        _: Origin,
        call: Call,
        cx: &mut PalletContext<Self>,
    ) -> Result<(), CallError<()>> {
        match (call, self.act) {
            (Call::Act(index), Some(act)) if !act(cx.storage, index)? => Err(CallError::Pallet(())),
            _ => Ok(()),
        }
    }

    fn sample_state(&self, _: u64, sample: &mut Sample) {
        self.samples.iter().for_each(|fill| fill(sample));
    }

    fn sample_call(
        &self,
        _: &mut dyn Storage,
        entropy: [u8; 32],
    ) -> Result<Option<(Origin, Call)>, Error> {
        let index = u32::from(entropy[0]) % USERS;
        let call = if entropy[1] < 200 { Call::Look(index) } else { Call::Act(index) };
        Ok(self.act.map(|_| (Origin::Signed(user(index)), call)))
    }
}

/// Calls `visit` on each entry that `map` has now.
fn each<L: ReversibleKeys, V: Codec>(
    storage: &mut dyn Storage,
    map: Table<L, V>,
    mut visit: impl FnMut(&mut dyn Storage, L::Key, V) -> Result<(), Error>,
) -> Result<(), Error> {
    let entries = map.iter(storage).collect::<Result<Vec<_>, _>>()?;
    entries.into_iter().try_for_each(|entry| visit(storage, entry.key, entry.value))
}

/// A shop that rewrites each entry of `old` in place.
fn translating<Old, New>(
    old: ByUser<Old>,
    new: ByUser<New>,
    convert: impl Fn(Old) -> New + Send + Sync + 'static,
) -> Shop
where
    Old: Codec + 'static,
    New: Codec + scale_info::TypeInfo + 'static,
{
    Shop::with([new.info()]).migrating(move |storage| {
        each(storage, old, |storage, who, value| new.put(storage, &who, &convert(value)))
    })
}

trait Pallets {
    fn add_to(self, release: Release) -> Release;
}

impl<const INDEX: usize> Pallets for Stub<INDEX> {
    fn add_to(self, release: Release) -> Release {
        release.pallet(self)
    }
}

impl<A: Pallets, B: Pallets> Pallets for (A, B) {
    fn add_to(self, release: Release) -> Release {
        self.1.add_to(self.0.add_to(release))
    }
}

fn verdict(old: impl Pallets, new: impl Pallets) -> Verdict {
    let chain =
        Chain::new(old.add_to(Release::new("old", 1))).upgrade(new.add_to(Release::new("new", 2)));
    let (upgrades, mut options) = (Upgrades::from(chain), Options::default());
    let upgrade = upgrades.get("new").unwrap();
    options.aftermath_blocks = 10;
    check(upgrade, sample_state(upgrade, 0).unwrap(), &options)
}

fn grave(verdict: &Verdict) -> Vec<String> {
    let grave = verdict.findings.iter().filter(|finding| finding.severity != Severity::Note);
    grave
        .map(|it| format!("{} {} {}", it.name, it.item.as_deref().unwrap_or("-"), it.count))
        .collect()
}

/// The one error or warning must be `expected`: its name, its item and, unless that is left out, its count.
#[track_caller]
fn finds(old: impl Pallets, new: impl Pallets, expected: &str) -> Verdict {
    let verdict = verdict(old, new);
    let is_expected = |it: &String| it == expected || it.starts_with(&format!("{expected} "));
    assert!(
        matches!(&grave(&verdict)[..], [found] if is_expected(found)),
        "expected {expected}\n{verdict}"
    );
    verdict
}

#[track_caller]
fn is_clean(old: impl Pallets, new: impl Pallets) {
    let verdict = verdict(old, new);
    assert!(verdict.passes() && grave(&verdict).is_empty(), "{verdict}");
}

/// Declares types that can be stored.
macro_rules! stored {
    ($($item:item)*) => {
        $(#[derive(Clone, Default, codec::Encode, codec::Decode, scale_info::TypeInfo)] $item)*
    };
}
use stored;
