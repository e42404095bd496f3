//! Entries that move, merge or are deleted.

use super::*;
use mbm_primitives::storage::{Blake2_128, Twox128};

const DEPOSITS: ByUser<u64> = Map::new("Shop", "Deposits");
const HOLDS: Map<Twox64Concat, AccountId, u128> = Map::new("Shop", "Holds");

fn deposits() -> Shop {
    Shop::with([DEPOSITS.info()]).filled(DEPOSITS, |i| (user(i), 500 + u64::from(i)))
}

/// Removes the deposits up to `removed`, and makes holds of those up to `held`.
fn holding(storage: impl Into<Vec<ItemInfo>>, removed: u64, held: u64) -> Shop {
    Shop::with(storage).migrating(move |storage| {
        each(storage, DEPOSITS, |storage, who, amount| {
            (amount < removed).then(|| DEPOSITS.remove(storage, &who)).transpose()?;
            if amount < held { HOLDS.put(storage, &who, &amount.into()) } else { Ok(()) }
        })
    })
}

#[test]
fn a_move_or_a_backfill_that_is_a_few_short_is_found() {
    let both = || [DEPOSITS.info(), HOLDS.info()];
    finds(deposits(), holding(both(), 618, 618), "move-incomplete Shop.Deposits 2");
    finds(deposits(), holding([HOLDS.info()], 999, 617), "move-incomplete Shop.Deposits 3");
    finds(deposits(), holding(both(), 0, 619), "move-incomplete Shop.Holds 1");
    finds(deposits(), holding([HOLDS.info()], 618, 618), "unowned Shop.Deposits 2");
    for (removed, held) in [(999, 999), (560, 560), (0, 999), (0, 560)] {
        is_clean(deposits(), holding(both(), removed, held));
    }
}

#[test]
fn keys_that_collide_or_do_not_hash_as_their_type_says_are_found() {
    const WIDE: Map<Twox64Concat, u32, u64> = Map::new("Shop", "Wide");
    const NARROW: Map<Twox64Concat, u16, u64> = Map::new("Shop", "Narrow");
    let old = |entry| Shop::with([WIDE.info()]).filled(WIDE, entry);
    let narrowing = |key: fn(u32) -> Vec<u8>| {
        Shop::with([NARROW.info()]).migrating(move |storage| {
            each(storage, WIDE, |storage, id, value| {
                WIDE.remove(storage, &id).and(storage.put(&key(id), &value.to_le_bytes()))
            })
        })
    };
    let (small, rightly) = (|i| (i, 900 + u64::from(i)), |id| NARROW.raw_key(&(id as u16)));
    is_clean(old(small), narrowing(rightly));
    finds(
        old(|i| (if i < 4 { i + 65_540 } else { i }, 900 + u64::from(i))),
        narrowing(rightly),
        "move-incomplete Shop.Wide",
    );
    let cut_short = |id| [NARROW.prefix(), &WIDE.raw_key(&id)[32..42]].concat();
    finds(old(small), narrowing(cut_short), "wrong-hash Shop.Narrow 120");

    const OPAQUE: Map<Blake2_128, u32, u64> = Map::new("Shop", "Wide");
    let old = Shop::with([OPAQUE.info()]).filled(OPAQUE, |i| (i, 1));
    finds(
        old,
        Shop::with([Map::<Twox128, u32, u64>::new("Shop", "Wide").info()]),
        "wrong-hash Shop.Wide 120",
    );
}

#[test]
fn deleting_entries_whose_data_arrives_elsewhere_is_sound() {
    const FUNDS: ByUser<u64> = Map::new("Bank", "Funds");
    const POT: Value<u64> = Value::new("Shop", "Pot");
    const LIST: Value<Vec<(AccountId, u64)>> = Value::new("Shop", "List");
    let bank =
        || Bank::with([FUNDS.info()]).filled(FUNDS, |i| (user(i), 70_000 + u64::from(i) * 3));
    let emptying = |put: fn(&mut dyn Storage, AccountId, u64) -> Result<(), Error>| {
        let shop = Shop::with([DEPOSITS.info(), POT.info(), LIST.info()]);
        (
            bank(),
            shop.migrating(move |storage| {
                each(storage, DEPOSITS, |storage, who, it| {
                    DEPOSITS.remove(storage, &who).and(put(storage, who, it))
                })
            }),
        )
    };
    let old = || {
        (
            bank(),
            Shop { storage: [DEPOSITS.info(), POT.info()].into(), ..deposits() }
                .sample(|it| it.put_value(POT, &3)),
        )
    };
    is_clean(
        old(),
        emptying(|storage, who, amount| {
            FUNDS
                .get(storage, &who)
                .and_then(|it| FUNDS.put(storage, &who, &(it.unwrap() + amount)))
        }),
    );
    // This also writes one value for each entry.
    is_clean(
        old(),
        emptying(|storage, _, amount| {
            POT.get(storage).and_then(|it| POT.put(storage, &(it.unwrap() + amount)))
        }),
    );
    is_clean(
        old(),
        emptying(|storage, who, amount| {
            LIST.get(storage).and_then(|it| {
                LIST.put(storage, &[it.unwrap_or_default(), vec![(who, amount)]].concat())
            })
        }),
    );

    let verdict = finds(
        old(),
        emptying(|storage, who, _| {
            FUNDS.get(storage, &who).and_then(|it| FUNDS.put(storage, &who, &it.unwrap()))
        }),
        "entries-deleted Shop.Deposits 120",
    );
    let headline = verdict.to_string().lines().next().unwrap().to_owned();
    assert!(
        headline.starts_with("FAIL")
            && headline.ends_with("It DELETES all 120 entries of Shop.Deposits"),
        "{headline}"
    );
    let few =
        finds(deposits(), holding([DEPOSITS.info()], 505, 0), "entries-deleted Shop.Deposits 5");
    assert_eq!(few.standing(), Standing::Review);
}

#[test]
fn unrelated_new_entries_make_up_for_no_deleted_one() {
    const NAMES: Map<Twox64Concat, u32, Vec<u8>> = Map::new("Shop", "Names");
    const FLAGS: ByUser<()> = Map::new("Shop", "Flags");
    // It deletes every deposit, and keeps ten as holds.
    let deleting = |names: u32, has_flags: bool| {
        let storage = [DEPOSITS.info(), HOLDS.info(), NAMES.info(), FLAGS.info()];
        Shop::with(storage).migrating(move |storage| {
            (0..names).try_for_each(|id| NAMES.put(storage, &(id + 9_000), &vec![b'x'; 9]))?;
            each(storage, DEPOSITS, |storage, who, amount| {
                has_flags.then(|| FLAGS.put(storage, &who, &())).transpose()?;
                (amount < 510).then(|| HOLDS.put(storage, &who, &amount.into())).transpose()?;
                DEPOSITS.remove(storage, &who)
            })
        })
    };
    for (names, has_flags, standing) in [
        (100, false, Standing::Fail),
        (500, false, Standing::Fail),
        (0, true, Standing::Fail),
        // Just as many may be the same data in another form, so a person must look.
        (110, false, Standing::Review),
    ] {
        let verdict =
            finds(deposits(), deleting(names, has_flags), "entries-deleted Shop.Deposits 110");
        assert_eq!(verdict.standing(), standing, "{verdict}");
    }
}

#[test]
fn an_entry_that_gets_a_new_key_and_a_new_field_has_moved() {
    const BY_ID: Map<Twox64Concat, u32, (u128, bool)> = Map::new("Shop", "ById");
    let numbering = Shop::with([DEPOSITS.info(), BY_ID.info()]).migrating(|storage| {
        let mut id = 70_000;
        each(storage, DEPOSITS, |storage, who, amount| {
            id += 1;
            DEPOSITS.remove(storage, &who).and(BY_ID.put(storage, &id, &(amount.into(), true)))
        })
    });
    is_clean(deposits(), numbering);
}

#[test]
fn a_deleted_value_has_moved_only_if_its_data_turns_up() {
    const SLOT: Value<(u64, u32)> = Value::new("Shop", "Slot");
    const LIST: Value<Vec<u64>> = Value::new("Bank", "List");
    let replacing = |list: &'static [u64]| {
        let work = move |storage: &mut dyn Storage| {
            SLOT.remove(storage).and(LIST.put(storage, &list.into()))
        };
        (Shop::with([SLOT.info()]).migrating(work), Bank::with([LIST.info()]))
    };
    let old = || {
        (
            Shop::with([SLOT.info()]).sample(|it| it.put_value(SLOT, &(150_000_001, 1))),
            Bank::with([]),
        )
    };
    finds(old(), replacing(&[]), "entries-deleted Shop.Slot 1");
    finds(old(), replacing(&[1]), "entries-deleted Shop.Slot 1");
    is_clean(old(), replacing(&[150_000_001]));
}

#[test]
fn an_entry_that_keeps_only_its_name_has_moved_within_its_item() {
    const TASKS: Map<Twox64Concat, u32, (AccountId, u32)> = Map::new("Shop", "Tasks");
    // As when blocks get shorter: each task has another block and another period.
    let rescheduled = |dropped: u32| {
        let old = Shop::with([TASKS.info()]).filled(TASKS, |i| (1_000 + i, (user(i), 7_000 + i)));
        let new = Shop::with([TASKS.info()]).migrating(move |storage| {
            each(storage, TASKS, |storage, when, (name, period)| {
                TASKS.remove(storage, &when)?;
                match when < 1_000 + dropped {
                    true => Ok(()),
                    false => TASKS.put(storage, &(2 * when), &(name, 2 * period)),
                }
            })
        });
        verdict(old, new).changes.iter().map(|it| it.lost).sum::<u64>()
    };
    assert_eq!([rescheduled(0), rescheduled(3)], [0, 3]);
}
