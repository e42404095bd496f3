//! Migrations whose cursor is a map of named values, which an operator can read and supply.
//!
//! A *round* gets a [`Context`] and returns the next one, or an empty one when it is done. Rounds
//! repeat within a block while weight lasts.
//!
//! ```
//! use mbm_migrations::contexts::{Context, ContextMigration, KeyRange, page};
//! use mbm_migrations::prelude::*;
//!
//! const PRICES: Map<Twox64Concat, u32, u64> = Map::new("Shop", "Prices");
//!
//! let reprice = ContextMigration::new("reprice", |context, cx| {
//!     let factor = context.number("factor")?.unwrap_or(2);
//!     let page = page(cx, &KeyRange::under(PRICES.prefix()), context.bytes("bookmark")?, 10)?;
//!     for (key, bytes) in &page.entries {
//!         cx.charge(Weight::DB_WRITE)?;
//!         let price = PRICES.decode_value(key, bytes)?.saturating_mul(factor);
//!         PRICES.put(cx.storage, &PRICES.decode_key(key)?, &price)?;
//!     }
//!     Ok(page.bookmark.map_or_else(Context::default, |next| context.clone().with("bookmark", next)))
//! });
//!
//! let mut storage = MemoryStorage::default();
//! (0..25).try_for_each(|item| PRICES.put(&mut storage, &item, &100))?;
//! testing::run(&reprice, &mut storage, Weight::from_micros(2_000, 40_000))?;
//! assert_eq!(PRICES.get(&mut storage, &24)?, Some(200));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod context;
mod migration;
mod paging;

pub use context::{Context, ContextValue, MAX_CONTEXT_LEN};
pub use migration::{ContextCursor, ContextMigration, MAX_ROUNDS_PER_BLOCK, first_and_next};
pub use paging::{KeyRange, Page, page};
