//! What the new code needs, and the upgrade does not give it.

use super::*;

const RATE: Value<u32> = Value::new("Shop", "Rate");
const CARDS: ByUser<u32> = Map::new("Shop", "Cards");

fn cards() -> Shop {
    Shop::with([CARDS.info()]).filled(CARDS, |i| (user(i), i))
}

#[test]
fn what_a_new_genesis_sets_must_be_set_by_the_upgrade() {
    const TIERS: Map<Twox64Concat, u8, u32> = Map::new("Shop", "Tiers");
    let with_rate =
        || Shop::with([CARDS.info(), RATE.info()]).at_genesis(|storage| RATE.put(storage, &4));
    let verdict = finds(cards(), with_rate(), "genesis-unset Shop.Rate");
    assert!(verdict.findings[0].first.message.contains("sets it, to 4,"), "{verdict}");
    finds(
        cards(),
        Shop::with([CARDS.info(), TIERS.info()]).at_genesis(|storage| TIERS.put(storage, &1, &9)),
        "genesis-unset Shop.Tiers",
    );
    is_clean(cards(), with_rate().migrating(|storage| RATE.put(storage, &3)));
    let fee = Value::<u32>::new("Bank", "Fee");
    is_clean(
        cards(),
        (cards(), Bank::with([fee.info()]).at_genesis(move |storage| fee.put(storage, &1))),
    );
}

#[test]
fn a_new_item_that_is_read_and_never_filled_is_found() {
    const BANNED: ByUser<()> = Map::new("Shop", "Banned");
    const CLOSED: Value<bool> = Value::new("Shop", "Closed");
    let shop = || Shop::with([CARDS.info(), RATE.info(), BANNED.info(), CLOSED.info()]);
    let reading = || shop().each_block(|storage| RATE.get(storage).map(drop));
    finds(cards(), reading(), "always-absent Shop.Rate 10");
    finds(
        cards(),
        shop().acting(|storage, i| BANNED.contains(storage, &user(i))),
        "always-absent Shop.Banned",
    );
    is_clean(cards(), reading().migrating(|storage| RATE.put(storage, &3)));
    is_clean(
        cards(),
        shop().each_block(|storage| {
            RATE.get(storage).and_then(|it| RATE.put(storage, &it.map_or(0, |it| it + 1)))
        }),
    );
    is_clean(
        cards(),
        shop()
            .each_block(|storage| CLOSED.get(storage).map(drop))
            .acting(|storage, i| Ok(!BANNED.contains(storage, &user(i))?)),
    );
}

#[test]
fn a_call_is_judged_by_itself_and_against_the_old_release() {
    let (often, seldom): (Dispatch, Dispatch) = (
        |storage, i| Ok(CARDS.get(storage, &user(i))? > Some(60)),
        |storage, i| Ok(CARDS.get(storage, &user(i))? > Some(3)),
    );
    let verdict = finds(cards().acting(seldom), cards().acting(often), "call-refused Shop.Cards");
    assert!(verdict.findings[0].first.message.starts_with("Shop.Act was refused in "), "{verdict}");
    finds(cards().acting(seldom), cards().acting(|_, _| Ok(false)), "call-refused -");
    is_clean(cards().acting(often), cards().acting(often));
    is_clean(cards().acting(often), cards().acting(seldom));
    // Each card can be used once, so ever more calls fail under either release.
    let once: Dispatch = |storage, i| {
        CARDS
            .contains(storage, &user(i))
            .and_then(|had| CARDS.remove(storage, &user(i)).map(|()| had))
    };
    is_clean(cards().acting(once), cards().acting(once));
}
