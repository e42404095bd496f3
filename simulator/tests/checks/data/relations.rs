//! Counters, totals and references, and what a removed pallet leaves behind.

use super::*;

stored! {
    struct Funds { free: u64, held: u64 }
    struct Lock { id: [u8; 8], amount: u64 }
}

const FUNDS: ByUser<Funds> = Map::new("Bank", "Accounts");
const ISSUED: Value<u64> = Value::new("Bank", "Issued");

fn funds(index: u32) -> Funds {
    Funds { free: 1_000 + u64::from(index), held: u64::from(index % 4) * 9 }
}

fn bank() -> Bank {
    let issued = (0..USERS).map(funds).map(|it| it.free + it.held).sum();
    Bank::with([FUNDS.info(), ISSUED.info()])
        .filled(FUNDS, |i| (user(i), funds(i)))
        .sample(move |it| it.put_value(ISSUED, &issued))
}

#[test]
fn a_counter_must_follow_its_map_also_when_the_map_moves_or_is_newly_counted() {
    const OLD: ByUser<u8> = Map::new("Shop", "Staff");
    const NEW: ByUser<u8> = Map::new("Shop", "Crew");
    const SIZE: Value<u32> = Value::new("Shop", "HeadCount");
    const COUNTER: Value<u32> = Value::new("Shop", "CounterForStaff");
    let old = |size| {
        Shop::with([OLD.info(), SIZE.info()])
            .filled(OLD, |i| (user(i), 1))
            .sample(move |it| it.put_value(SIZE, &size))
    };
    let hiring = |size| {
        Shop::with([NEW.info(), SIZE.info()]).migrating(move |storage| {
            each(storage, OLD, |storage, who, it| {
                OLD.remove(storage, &who).and(NEW.put(storage, &who, &it))
            })?;
            NEW.put(storage, &user(USERS), &1).and(SIZE.put(storage, &size))
        })
    };
    finds(old(USERS), hiring(USERS), "total-broken Shop.HeadCount");
    is_clean(old(USERS), hiring(USERS + 1));
    is_clean(old(USERS - 9), hiring(USERS - 9));

    let counted = || Shop::with([OLD.info(), SIZE.info(), COUNTER.info()]);
    finds(old(0), counted(), "counter-wrong Shop.CounterForStaff");
    is_clean(old(0), counted().migrating(|storage| COUNTER.put(storage, &USERS)));
}

#[test]
fn a_total_of_two_fields_must_follow_them() {
    let changing = |change: fn(Funds) -> Funds, issued: fn(u64) -> u64| {
        bank().migrating(move |storage| {
            each(storage, FUNDS, |storage, who, it| FUNDS.put(storage, &who, &change(it)))?;
            ISSUED.get(storage).and_then(|it| ISSUED.put(storage, &issued(it.unwrap())))
        })
    };
    let tenfold = |it: Funds| Funds { free: it.free * 10, held: it.held * 10 };
    finds(bank(), changing(tenfold, |it| it), "total-broken Bank.Issued");
    is_clean(bank(), changing(tenfold, |it| it * 10));
    is_clean(bank(), changing(|it| Funds { free: it.free + it.held, held: 0 }, |it| it));
    // The lost field is the cause, and the total only follows from it.
    let verdict = finds(
        bank(),
        changing(|it| Funds { held: 0, ..it }, |it| it),
        "field-constant Bank.Accounts 90",
    );
    assert_eq!(verdict.findings[0].consequences[0].item.as_deref(), Some("Bank.Issued"));
}

#[test]
fn an_index_must_follow_the_keys_that_it_refers_to() {
    const OLD: Map<Twox64Concat, u32, u64> = Map::new("Shop", "Goods");
    const NEW: Map<Twox64Concat, u32, u64> = Map::new("Shop", "Wares");
    const INDEX: ByUser<u32> = Map::new("Shop", "Favourite");
    let old = || {
        Shop::with([OLD.info(), INDEX.info()])
            .filled(OLD, |i| (i, 70 + u64::from(i) * 3))
            .filled(INDEX, |i| (user(i), i))
    };
    let renumbering = |shift: u32, index_shift: u32| {
        Shop::with([NEW.info(), INDEX.info()]).migrating(move |storage| {
            each(storage, OLD, |storage, id, it| {
                OLD.remove(storage, &id).and(NEW.put(storage, &(id + shift), &it))
            })?;
            each(storage, INDEX, |storage, who, id| INDEX.put(storage, &who, &(id + index_shift)))
        })
    };
    finds(old(), renumbering(1_000, 0), "reference-broken Shop.Favourite 119");
    is_clean(old(), renumbering(1_000, 1_000));
    is_clean(old(), renumbering(0, 0));
}

#[test]
fn moved_keys_must_still_be_accounts() {
    const OLD: ByUser<u32> = Map::new("Shop", "Points");
    const NEW: ByUser<u32> = Map::new("Shop", "Credits");
    let old = |entry| (bank(), Shop::with([OLD.info()]).filled(OLD, entry));
    let moving = |key: fn(AccountId) -> AccountId| {
        let shop = Shop::with([NEW.info()]);
        (
            bank(),
            shop.migrating(move |storage| {
                each(storage, OLD, |storage, who, it| {
                    OLD.remove(storage, &who).and(NEW.put(storage, &key(who), &it))
                })
            }),
        )
    };
    finds(
        old(|i| (user(i), i + 1)),
        moving(|who| blake2_256(&who)),
        "reference-broken Shop.Credits 120",
    );
    is_clean(old(|i| (user(i), i + 1)), moving(|who| who));
    is_clean(old(|i| (user(i + 60), i + 1)), moving(|who| blake2_256(&who)));
}

#[test]
fn locks_of_a_removed_pallet_are_found_by_their_id_or_by_their_holders() {
    const LOCKS: ByUser<Vec<Lock>> = Map::new("Bank", "Locks");
    const TICKETS: ByUser<u8> = Map::new("Lottery", "Tickets");
    let players = |sample: &mut Sample| (0..30).for_each(|i| sample.put(TICKETS, &user(i), &1));
    let old = |id: [u8; 8]| {
        let locks = move |i| {
            [(i < 30).then_some(id), Some(*b"banking ")]
                .into_iter()
                .flatten()
                .map(|id| Lock { id, amount: 5 })
                .collect()
        };
        let bank = Bank::with([LOCKS.info()])
            .sample(move |sample| (0..USERS).for_each(|i| sample.put(LOCKS, &user(i), &locks(i))));
        (bank, Lottery::with([TICKETS.info()]).sample(players))
    };
    let new = |unlocks: bool| {
        Bank::with([LOCKS.info()]).migrating(move |storage| {
            each(storage, TICKETS, |storage, who, _| {
                let mut locks = LOCKS.get(storage, &who)?.unwrap();
                locks.retain(|lock| lock.id == *b"banking ");
                TICKETS.remove(storage, &who).and(if unlocks {
                    LOCKS.put(storage, &who, &locks)
                } else {
                    Ok(())
                })
            })
        })
    };
    for id in [*b"py/lotry", *b"jackpot!"] {
        finds(old(id), new(false), "pallet-leftover Bank.Locks 30");
        is_clean(old(id), new(true));
    }
    is_clean(old(*b"bank/fee"), new(false));
}
