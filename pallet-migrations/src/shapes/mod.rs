//! The common migrations, with the loop, the metering and the decoding built in.
//!
//! | To | Use |
//! |---|---|
//! | Change values | [`translate`], or [`translate_keyed`] to see keys or drop entries |
//! | Change a map's name or hasher | [`move_map`] |
//! | Change keys | [`rekey`] |
//! | Split or merge entries | [`fan_out`], [`fan_in`] |
//! | Build an index | [`backfill`] |
//! | Delete | [`clear_item`], [`clear_pallet`] |
//! | Rename a pallet | [`rename_pallet`] |
//! | Do several in order | [`Stages`] |
//!
//! Each works on maps and double maps, and handles every entry exactly once, whatever the budget.
//! None replaces an entry that it did not mean to: a taken destination fails the migration.
//! If the map that it sweeps is one of FRAME's counted maps, it keeps that map's counter true.
//!
//! ```
//! use mbm_migrations::prelude::*;
//!
//! const OLD: Map<Twox64Concat, u32, u16> = Map::new("Game", "Scores");
//! const NEW: Map<Twox64Concat, u32, u64> = Map::new("Game", "Scores");
//!
//! let migration = shapes::translate("widen-scores", OLD, NEW, |old, _| Ok(old.into()));
//!
//! let mut storage = MemoryStorage::default();
//! OLD.put(&mut storage, &7, &300)?;
//! testing::run(&migration, &mut storage, shapes::ENTRY_WEIGHT)?;
//! assert_eq!(NEW.get(&mut storage, &7)?, Some(300));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod closure;
mod prefixes;
mod stages;
mod sweep;
mod tables;

pub use crate::rounds::{DEFAULT_MAX_STEPS, KEY_WEIGHT};
pub use closure::single_block;
pub use prefixes::{clear_item, clear_pallet, rename_pallet};
pub use stages::{Stages, StagesCursor};
pub use sweep::{ENTRY_WEIGHT, Sweep, SweepCursor};
pub use tables::{backfill, fan_in, fan_out, move_map, rekey, translate, translate_keyed};
