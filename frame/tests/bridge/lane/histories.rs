//! Seeded histories of users, failures, releases and force calls, against a model that knows only values.
//!
//! Every call and hook checks what it reads, and `block` checks the limits and the real proof. Each history ends with a
//! referendum that ships new code, after which every entry must have been converted exactly once.

use super::*;
use fastrand::Rng;
use frame_support::migrations::FailedMigrationHandling::*;
use frame_support::traits::StorePreimage;
use frame_support::traits::schedule::{DispatchTime, v3::Anon};
use mbm_frame::lane::{self, Scope};
use mbm_frame::pallet::{Call, Cursor, HistoricCleanupSelector, MigrationCursor, RawCursorOf};
use std::collections::{BTreeMap, BTreeSet};

struct Model {
    funds: BTreeMap<u32, u32>,
    prices: Vec<u32>,
    vault: vault::Model,
    /// The inner cursors that the engine has had, for governance to set again.
    cursors: Vec<Option<RawCursorOf<Runtime>>>,
    /// The shop's prices as they were when governance gave their migration up.
    abandoned: Option<Vec<Option<u32>>>,
}

const WITH_PROXIES: Scope = Scope::Open(&[("Shop", &["Bank", "Proxy", "System"])]);

fn prices() -> Vec<Option<u32>> {
    (0..KEYS).map(shop::Prices::<Runtime>::get).collect()
}

fn through_a_proxy(call: RuntimeCall) -> RuntimeCall {
    pallet_proxy::Call::proxy { real: 2, force_proxy_type: None, call: Box::new(call) }.into()
}

/// Schedules calls for the shop that no block could read together. They fail when they run.
fn schedule_large_calls(when: u64) {
    for byte in 0..3 {
        let padding = frame_system::Call::kill_storage { keys: vec![vec![byte; 1_800_000]] };
        let call = Preimage::bound(batch([raise(KEYS), padding.into()])).unwrap();
        let (when, root) = (DispatchTime::At(when), frame_system::RawOrigin::Root.into());
        <Scheduler as Anon<_, _, _>>::schedule(when, None, 0, root, call).unwrap();
    }
}

impl Model {
    fn use_the_chain(&mut self, random: &mut Rng) {
        self.vault.act(random);
        let (key, new) = (random.u32(..KEYS + 4), random.bool().then(|| random.u32(..STEP)));
        let call = bank::Call::replace { key, old: self.funds.get(&key).copied(), new }.into();
        match (gets_in(if random.bool() { through_a_proxy(call) } else { call }), new) {
            (true, Some(new)) => _ = self.funds.insert(key, new),
            (true, None) => _ = self.funds.remove(&key),
            (false, _) => assert_eq!(SETUP.get().scope, Scope::Everyone, "{:?}", System::events()),
        }
        let key = random.u32(..KEYS);
        let call = shop::Call::raise { key, old: self.prices[key as usize] }.into();
        let call = if random.bool() { through_a_proxy(batch([call])) } else { batch([call]) };
        self.prices[key as usize] += u32::from(self.abandoned.is_none() && gets_in(call));
    }

    fn govern(&mut self, random: &mut Rng) {
        if random.u8(..6) == 0
            && by_root(lane::Call::unlock { migration: b"prices".into() }).is_ok()
        {
            set_up(|it| (it.is_given_up, it.has_single_block) = (true, false));
            self.abandoned = Some(prices());
        }
        let inner_cursor = random.choice(&self.cursors).cloned().flatten();
        _ = by_root(match random.u8(..6) {
            0 => Call::force_set_cursor { cursor: None },
            1 => Call::force_set_cursor { cursor: Some(MigrationCursor::Stuck) },
            2 => Call::force_onboard_mbms {},
            3 => Call::clear_historic {
                selector: HistoricCleanupSelector::Wildcard {
                    limit: Some(1),
                    previous_cursor: None,
                },
            },
            _ => Call::force_set_active_cursor {
                index: random.u32(..10),
                inner_cursor,
                started_at: None,
            },
        });
    }

    fn follow(&mut self, seed: u64, seen: &mut BTreeSet<String>) {
        assert_eq!(BTreeMap::from_iter(bank::Funds::<Runtime>::iter()), self.funds, "seed {seed}");
        self.vault.check();
        if let Some(MigrationCursor::Active(cursor)) = Cursor::<Runtime>::get() {
            self.cursors.push(cursor.inner_cursor);
        }
        let name = |event| format!("{event:?}").split([' ', ')']).next().unwrap().to_owned();
        seen.extend(System::events().into_iter().map(|it| name(it.event)));
    }

    fn conclude(&self, seed: u64) {
        self.vault.conclude();
        for key in 0..KEYS + 4 {
            let [funds, shop @ ..] =
                MAPS.map(|(pallet, item)| unhashed::get(&raw_key(pallet, item, key)));
            assert_eq!(funds, self.funds.get(&key).copied(), "seed {seed}, key {key}");
            let price = self.prices.get(key as usize).copied();
            assert!(
                self.abandoned.is_some() || shop == [price; 2],
                "seed {seed}, key {key}: {shop:?}"
            );
        }
        assert!(self.abandoned.as_ref().is_none_or(|it| *it == prices()), "seed {seed}");
        let records = mbm_primitives::storage::pallet_prefix("Mbm");
        let keys =
            std::iter::successors(Some(records.to_vec()), |key| sp_io::storage::next_key(key));
        let lasting =
            ["Finished", "GivenUp", ":__STORAGE_VERSION__:"].map(|it| Item::prefix_of("Mbm", it));
        for key in keys.skip(1).take_while(|key| key.starts_with(&records)) {
            assert!(lasting.iter().any(|it| key.starts_with(it)), "seed {seed}: {key:?} is left");
        }
    }
}

fn choose_a_release(random: &mut Rng) {
    set_up(|it| {
        it.scope = [WITH_PROXIES, Scope::Everyone][usize::from(random.u8(..4) == 0)];
        it.entries_per_block = random.u64(1..14);
        it.fails_at = random.bool().then(|| random.u32(..2 * KEYS));
        it.has_single_block = random.u8(..4) == 0 && !it.is_given_up;
        it.handling = [KeepStuck, ForceUnstuck, Ignore][random.usize(..3)];
    });
    between_blocks(release);
}

fn play(seed: u64, seen: &mut BTreeSet<String>) {
    let random = &mut Rng::with_seed(seed);
    let prices: Vec<_> = (0..KEYS).map(|key| key + STEP).collect();
    let funds = (0..).zip(prices.clone()).collect();
    let mut model =
        Model { funds, prices, vault: vault::Model::new(), cursors: vec![None], abandoned: None };
    PROVEN.set(Some(chain(seed)));
    if seed.is_multiple_of(25) {
        between_blocks(|| schedule_large_calls(seed + random.u64(1..5)));
    }
    choose_a_release(random);
    for _ in 0..random.u8(5..45) {
        block(|| {
            (0..random.u8(..4)).for_each(|_| model.use_the_chain(random));
            (random.u8(..4) == 0).then(|| model.govern(random));
            model.use_the_chain(random);
        });
        between_blocks(|| model.follow(seed, seen));
        (random.u8(..10) == 0).then(|| choose_a_release(random));
    }
    referendum::ship_by_authorization(vec![Call::force_set_cursor { cursor: None }.into()]);
    finish();
    // The scheduler catches up with the calls that have waited.
    (0..10)
        .take_while(|_| between_blocks(lane::Parked::<Runtime>::exists))
        .for_each(|_| block(|| ()));
    between_blocks(|| model.conclude(seed));
}

#[test]
fn every_entry_is_converted_once_and_never_read_in_the_old_layout() {
    let histories = std::env::var("MBM_HISTORIES").map_or(150, |count| count.parse().unwrap());
    let mut seen = BTreeSet::new();
    (0..histories).for_each(|seed| play(seed, &mut seen));
    PROVEN.set(None);
    for event in [
        "CursorCorrected",
        "UpgradeFault",
        "MigrationFailed",
        "MigrationSkipped",
        "UpgradeCompleted",
        "Unlocked",
        "ProxyExecuted",
        "TransactionFeePaid",
    ] {
        assert!(seen.iter().any(|it| it.ends_with(event)), "no history had {event}: {seen:?}");
    }
}
