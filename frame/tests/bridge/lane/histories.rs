//! Seeded histories of users, failures, releases and force calls, against a model that knows only values.
//!
//! Every call and hook checks what it reads, and `block` checks the limits. Each history ends with a
//! referendum that ships new code, after which every entry must have been converted exactly once.

use super::*;
use fastrand::Rng;
use frame_support::migrations::FailedMigrationHandling::*;
use mbm_frame::lane::Scope;
use mbm_frame::pallet::{Call, Cursor, HistoricCleanupSelector, MigrationCursor, RawCursorOf};
use std::collections::{BTreeMap, BTreeSet};

struct Model {
    funds: BTreeMap<u32, u32>,
    prices: Vec<u32>,
    /// The inner cursors that the engine has had, for governance to set again.
    cursors: Vec<Option<RawCursorOf<Runtime>>>,
}

impl Model {
    fn use_the_chain(&mut self, random: &mut Rng) {
        let (key, new) = (random.u32(..KEYS + 4), random.bool().then(|| random.u32(..STEP)));
        let call = bank::Call::replace { key, old: self.funds.get(&key).copied(), new };
        match (gets_in(call), new) {
            (true, Some(new)) => _ = self.funds.insert(key, new),
            (true, None) => _ = self.funds.remove(&key),
            (false, _) => assert_eq!(SETUP.get().scope, Scope::Everyone, "{:?}", System::events()),
        }
        let key = random.u32(..KEYS);
        let call = shop::Call::raise { key, old: self.prices[key as usize] }.into();
        self.prices[key as usize] += u32::from(gets_in(batch([call])));
    }

    fn govern(&self, random: &mut Rng) {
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
                index: random.u32(..6),
                inner_cursor,
                started_at: None,
            },
        });
    }
}

fn choose_a_release(random: &mut Rng) {
    set_up(|it| {
        it.scope = [BESIDE_THE_SHOP, Scope::Everyone][usize::from(random.u8(..4) == 0)];
        it.entries_per_block = random.u64(1..14);
        it.fails_at = random.bool().then(|| random.u32(..2 * KEYS));
        it.has_single_block = random.u8(..4) == 0;
        it.handling = [KeepStuck, ForceUnstuck, Ignore][random.usize(..3)];
    });
    release();
}

fn play(seed: u64, seen: &mut BTreeSet<String>) {
    let random = &mut Rng::with_seed(seed);
    let prices: Vec<_> = (0..KEYS).map(|key| key + STEP).collect();
    let mut model =
        Model { funds: (0..).zip(prices.clone()).collect(), prices, cursors: vec![None] };
    choose_a_release(random);
    for _ in 0..random.u8(5..45) {
        block(|| {
            (0..random.u8(..4)).for_each(|_| model.use_the_chain(random));
            (random.u8(..4) == 0).then(|| model.govern(random));
            model.use_the_chain(random);
        });
        assert_eq!(BTreeMap::from_iter(bank::Funds::<Runtime>::iter()), model.funds, "seed {seed}");
        if let Some(MigrationCursor::Active(cursor)) = Cursor::<Runtime>::get() {
            model.cursors.push(cursor.inner_cursor);
        }
        seen.extend(
            System::events()
                .iter()
                .map(|it| format!("{:?}", it.event).split([' ', ')']).next().unwrap().to_owned()),
        );
        (random.u8(..10) == 0).then(|| choose_a_release(random));
    }
    referendum::ship_by_authorization(vec![Call::force_set_cursor { cursor: None }.into()]);
    finish();
    for key in 0..KEYS + 4 {
        let price = model.prices.get(key as usize).copied();
        let stored = MAPS.map(|(pallet, item)| unhashed::get(&raw_key(pallet, item, key)));
        assert_eq!(
            stored,
            [model.funds.get(&key).copied(), price, price],
            "seed {seed}, key {key}"
        );
    }
    let records = mbm_primitives::storage::pallet_prefix("Mbm");
    let left =
        std::iter::successors(Some(records.to_vec()), |key| sp_io::storage::next_key(key)).skip(1);
    let left: Vec<_> = left.take_while(|key| key.starts_with(&records)).collect();
    let version = mbm_primitives::storage::storage_version("Mbm");
    assert_eq!(left, [version.raw_key()], "seed {seed}: only its version stays");
}

#[test]
fn every_entry_is_converted_once_and_never_read_in_the_old_layout() {
    let histories = std::env::var("MBM_HISTORIES").map_or(150, |count| count.parse().unwrap());
    let mut seen = BTreeSet::new();
    (0..histories).for_each(|seed| before_the_upgrade(seed, || play(seed, &mut seen)));
    for event in [
        "CursorCorrected",
        "UpgradeFault",
        "MigrationFailed",
        "MigrationSkipped",
        "UpgradeCompleted",
    ] {
        assert!(seen.iter().any(|it| it.ends_with(event)), "no history had {event}: {seen:?}");
    }
}
