//! The pallet `Shop`, and `Market`, which it becomes in the release `tour`.
//!
//! The upgrade renames the pallet, reshapes its four maps with `Stages`, and then multiplies the
//! prices in a context migration.

use crate::sample;
use codec::Encode;
use mbm_migrations::Packed;
use mbm_migrations::contexts::{Context, ContextMigration, KeyRange, page};
use mbm_migrations::shapes::{self, Stages};
use mbm_primitives::storage::{Blake2_128Concat, DoubleMap, ItemInfo, Map, Twox64Concat};
use mbm_primitives::{AccountId, Error, StepContext, Weight};
use mbm_runtime::{Hops, Never, Pallet, Sample};

const PAGE_SIZE: u32 = 100;

/// The old layouts. They are under the name `Shop` until the rename, and `Market` after it.
struct Old {
    prices: Map<Twox64Concat, u32, u64>,
    baskets: Map<Blake2_128Concat, AccountId, Vec<u32>>,
    sales: DoubleMap<Blake2_128Concat, AccountId, Twox64Concat, u32, u64>,
    drafts: Map<Twox64Concat, u32, Vec<u8>>,
}

const fn old(pallet: &'static str) -> Old {
    Old {
        prices: Map::new(pallet, "Prices"),
        baskets: Map::new(pallet, "Baskets"),
        sales: DoubleMap::new(pallet, "Sales"),
        drafts: Map::new(pallet, "Drafts"),
    }
}

/// Each product's price.
pub const PRICES: Map<Twox64Concat, u64, u64> = Map::new(Market::NAME, "Prices");
/// The product at each position of each buyer's basket.
pub const BASKET_ITEMS: DoubleMap<Blake2_128Concat, AccountId, Twox64Concat, u32, u64> =
    DoubleMap::new(Market::NAME, "BasketItems");
/// What each seller has taken in.
pub const REVENUE: Map<Blake2_128Concat, AccountId, u128> = Map::new(Market::NAME, "Revenue");

/// Multiplies each price by the context's `factor`, which an operator can supply.
fn redenominate(context: &Context, cx: &mut StepContext) -> Result<Context, Error> {
    let factor = context.number("factor")?.unwrap_or(100);
    let page = page(cx, &KeyRange::under(PRICES.prefix()), context.bytes("bookmark")?, PAGE_SIZE)?;
    for (key, bytes) in &page.entries {
        cx.charge(Weight::DB_WRITE)?;
        let price = PRICES.decode_value(key, bytes)?.checked_mul(factor);
        cx.storage.put(
            key,
            &price.ok_or_else(|| Error::rejected("the price overflows").at(key))?.encode(),
        )?;
        cx.count_items(1);
    }
    Ok(page.bookmark.map_or_else(Context::default, |next| context.clone().with("bookmark", next)))
}

pub(super) struct Market;

impl Pallet for Market {
    const NAME: &str = "Market";
    const INDEX: u8 = 4;
    type Call = Never;
    type Event = Never;
    type Error = Never;

    fn former_name(&self) -> Option<&'static str> {
        Some(Shop::NAME)
    }

    fn storage(&self) -> Vec<ItemInfo> {
        vec![PRICES.info(), BASKET_ITEMS.info(), REVENUE.info()]
    }

    fn version(&self) -> u16 {
        2
    }

    fn hops(&self, hops: &mut Hops) {
        let old = old(Self::NAME);
        let reshape = Stages::new("reshape-market")
            .then(shapes::rekey("widen-ids", old.prices, PRICES, |id, price, _| {
                Ok((id.into(), price))
            }))
            .then(shapes::fan_out(
                "split-baskets",
                old.baskets,
                BASKET_ITEMS,
                |buyer, products, _| {
                    Ok((0..)
                        .zip(products)
                        .map(move |(position, id)| ((buyer, position), id.into())))
                },
            ))
            .then(shapes::fan_in(
                "sum-sales",
                old.sales,
                REVENUE,
                |(seller, _), _| *seller,
                |sum, _, amount| Ok(sum.unwrap_or(0) + u128::from(amount)),
            ))
            .then(shapes::clear_item("drop-drafts", old.drafts.item()));
        hops.stepped(0, Packed::new(reshape));
        hops.stepped(
            1,
            ContextMigration::new("redenominate", redenominate).writes_under(PRICES.prefix()),
        );
    }
}

pub(super) struct Shop;

impl Pallet for Shop {
    const NAME: &str = "Shop";
    const INDEX: u8 = Market::INDEX;
    type Call = Never;
    type Event = Never;
    type Error = Never;

    fn storage(&self) -> Vec<ItemInfo> {
        let Old { prices, baskets, sales, drafts } = old(Self::NAME);
        vec![prices.info(), baskets.info(), sales.info(), drafts.info()]
    }

    fn sample_state(&self, accounts: u64, sample: &mut Sample) {
        let Old { prices, baskets, sales, drafts } = old(Self::NAME);
        sample::entries(prices, accounts / 20, sample, |i| (i, u64::from(i) + 1));
        sample::entries(baskets, accounts / 50, sample, |i| {
            (sample::id(i), (i..=i + i % 4).collect())
        });
        sample::entries(sales, accounts / 20, sample, |i| ((sample::id(i / 5), i), 10));
        sample::entries(drafts, accounts / 50, sample, |i| (i, b"coming soon".to_vec()));
    }
}
