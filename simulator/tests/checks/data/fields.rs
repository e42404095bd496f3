//! What a migration does to each field.

use super::*;

stored! {
    enum Standing { #[default] Good, Late, Barred }
    struct Tab { owed: u64, paid: u64, note: Option<Vec<u8>>, standing: Standing }
    struct WideTab { owed: u128, paid: u128, note: Option<Vec<u8>>, standing: Standing, since: u32 }
    struct NarrowTab { owed: u32, paid: u32 }
    struct Rules { fee: u32, delay: u32 }
    struct MoreRules { fee: u32, delay: u32, cap: u64 }
}

const TABS: ByUser<Tab> = Map::new("Shop", "Tabs");

fn tabs() -> Shop {
    Shop::with([TABS.info()]).filled(TABS, |i| {
        let owed = if i == 9 { 1 << 40 } else { 1_000 + u64::from(i) * 7 };
        let standing = [Standing::Good, Standing::Late, Standing::Barred][i as usize % 3].clone();
        (
            user(i),
            Tab { owed, paid: u64::from(i % 11), note: Some(vec![7; 1 + i as usize]), standing },
        )
    })
}

fn widening(change: fn(WideTab) -> WideTab) -> Shop {
    translating(TABS, Map::new("Shop", "Tabs"), move |Tab { owed, paid, note, standing }| {
        change(WideTab { owed: owed.into(), paid: paid.into(), note, standing, since: 0 })
    })
}

#[test]
fn a_field_that_varied_and_is_now_constant_is_found_unless_its_data_went_elsewhere() {
    finds(tabs(), widening(|tab| WideTab { paid: 1, ..tab }), "field-constant Shop.Tabs");
    finds(
        tabs(),
        widening(|tab| WideTab { standing: Standing::Good, ..tab }),
        "field-constant Shop.Tabs 80",
    );
    finds(
        tabs(),
        translating(TABS, Map::new("Shop", "Tabs"), |_| 0u8),
        "field-constant Shop.Tabs 120",
    );
    is_clean(tabs(), widening(|tab| tab));
    is_clean(tabs(), widening(|tab| WideTab { paid: 0, owed: tab.owed + tab.paid, ..tab }));
    is_clean(tabs(), widening(|tab| WideTab { paid: 0, since: tab.paid as u32, ..tab }));
    is_clean(tabs(), translating(TABS, Map::new("Shop", "Tabs"), |tab| tab.owed));
}

#[test]
fn the_summary_says_where_a_dropped_field_went() {
    stored! { struct Debt { owed: u64 } }
    const DEBTS: ByUser<Debt> = Map::new("Shop", "Tabs");
    const PAID: ByUser<u64> = Map::new("Shop", "Paid");
    let detail = |keeps_paid: bool| {
        let shop = Shop::with([DEBTS.info(), PAID.info()]).migrating(move |storage| {
            each(storage, TABS, |storage, who, tab| {
                PAID.put(storage, &who, &if keeps_paid { tab.paid } else { 1 })?;
                DEBTS.put(storage, &who, &Debt { owed: tab.owed })
            })
        });
        // The summary is public only in reports, which need the command line.
        let verdict = format!("{:?}", verdict(tabs(), shop));
        let (_, rest) = verdict.split_once(r#""paid", fate: Dropped, detail: ""#).unwrap();
        rest.split('"').next().unwrap().to_owned()
    };
    assert_eq!(detail(true), "dropped here, and seems to have gone to Shop.Paid");
    assert_eq!(detail(false), "dropped");
}

#[test]
fn swapped_fields_swapped_variants_and_a_field_copied_twice_are_found() {
    finds(
        tabs(),
        widening(|tab| WideTab { owed: tab.paid, paid: tab.owed, ..tab }),
        "fields-swapped Shop.Tabs 120",
    );
    finds(
        tabs(),
        widening(|tab| WideTab { paid: tab.owed, ..tab }),
        "fields-swapped Shop.Tabs 120",
    );
    let swap = |tab: WideTab| WideTab {
        standing: [Standing::Good, Standing::Barred, Standing::Late][tab.standing as usize].clone(),
        ..tab
    };
    finds(tabs(), widening(swap), "fields-swapped Shop.Tabs 80");
    let pardon = |tab: WideTab| WideTab {
        standing: [Standing::Good, Standing::Late, Standing::Late][tab.standing as usize].clone(),
        ..tab
    };
    is_clean(tabs(), widening(pardon));
}

#[test]
fn what_a_few_entries_alone_lose_is_found() {
    let drop_long = |tab: WideTab| WideTab { note: tab.note.filter(|it| it.len() <= 116), ..tab };
    finds(tabs(), widening(drop_long), "field-lost Shop.Tabs 4");
    let narrow = |Tab { owed, paid, .. }| NarrowTab {
        owed: owed.min(u32::MAX.into()) as u32,
        paid: paid as u32,
    };
    finds(tabs(), translating(TABS, Map::new("Shop", "Tabs"), narrow), "field-lost Shop.Tabs 1");
    is_clean(
        tabs(),
        widening(|tab| WideTab { owed: tab.owed * 1_000, paid: tab.paid / 10, ..tab }),
    );
    is_clean(
        tabs(),
        widening(|tab| WideTab { note: tab.note.map(|it| it[..it.len().min(116)].into()), ..tab }),
    );
}

#[test]
fn a_value_that_governance_set_must_not_go_back_to_its_default() {
    const OLD: Value<Rules> = Value::new("Shop", "Rules");
    const NEW: Value<MoreRules> = Value::new("Shop", "Rules");
    let old = |fee| {
        let shop = Shop::with([OLD.info()])
            .at_genesis(|storage| OLD.put(storage, &Rules { fee: 5, delay: 10 }));
        shop.sample(move |sample| sample.put_value(OLD, &Rules { fee, delay: 10 }))
    };
    let new = |fee: fn(u32) -> u32| {
        let shop = Shop::with([NEW.info()])
            .at_genesis(|storage| NEW.put(storage, &MoreRules { fee: 6, delay: 20, cap: 9 }));
        shop.migrating(move |storage| {
            let rules = MoreRules {
                fee: fee(OLD.get(storage)?.unwrap_or_default().fee),
                delay: 20,
                cap: 9,
            };
            NEW.put(storage, &rules)
        })
    };
    finds(old(8), new(|_| 6), "back-to-default Shop.Rules 1");
    is_clean(old(8), new(|fee| fee));
    is_clean(old(8), new(|_| 7));
    is_clean(old(5), new(|_| 6));
}

#[test]
fn a_field_that_becomes_zero_everywhere_is_an_error() {
    let standing = |change| finds(tabs(), widening(change), "field-constant Shop.Tabs").standing();
    assert_eq!(standing(|tab| WideTab { paid: 0, ..tab }), super::Standing::Fail);
    assert_eq!(standing(|tab| WideTab { paid: 1, ..tab }), super::Standing::Review);
}

#[test]
fn a_field_that_is_always_none_can_be_renamed() {
    stored! {
        struct Old { owed: u64, note: Option<u32>, limit: Option<u32> }
        struct Renamed { owed: u128, memo: Option<u32>, limit: Option<u32> }
        struct Reordered { memo: Option<u32>, owed: u128 }
        struct Shifted { owed: u128, limit: Option<u32>, cap: Option<u64> }
        struct Alone { memo: Option<u32> }
        struct Nested { debt: u128, extra: Alone }
    }
    const OLD: ByUser<Old> = Map::new("Shop", "Tabs");
    let old = || {
        Shop::with([OLD.info()]).filled(OLD, |i| {
            (user(i), Old { owed: 9 + u64::from(i), note: None, limit: (i % 3 == 0).then_some(i) })
        })
    };
    let new = || Map::new("Shop", "Tabs");
    is_clean(
        old(),
        translating(OLD, new(), |it| Renamed {
            owed: it.owed.into(),
            memo: it.note,
            limit: it.limit,
        }),
    );
    is_clean(
        old(),
        translating(OLD, Map::new("Shop", "Tabs"), |it| Reordered {
            owed: it.owed.into(),
            memo: it.note,
        }),
    );
    is_clean(
        old(),
        translating(OLD, Map::new("Shop", "Tabs"), |it| Nested {
            debt: it.owed.into(),
            extra: Alone { memo: it.note },
        }),
    );
    is_clean(
        old(),
        translating(OLD, Map::new("Shop", "Tabs"), |it| Shifted {
            owed: it.owed.into(),
            limit: it.note,
            cap: it.limit.map(Into::into),
        }),
    );
    is_clean(old(), translating(OLD, Map::new("Shop", "Tabs"), |it| (it.note, it.owed, it.limit)));
}
