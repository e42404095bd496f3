//! A check that runs on the chain, over many blocks, against totals gathered while migrating.
//!
//! The migration calls `add` for each entry that it converts. List the [`audit`] after it, to add
//! up the new entries and compare. In a reversible upgrade, a failed audit rolls the upgrade back.
//!
//! ```
//! use mbm_migrations::{prelude::*, witness};
//!
//! const OLD: Map<Twox64Concat, u32, u64> = Map::new("Bank", "Balances");
//! const NEW: Map<Twox64Concat, u32, u32> = Map::new("Bank", "Balances");
//!
//! let lossy = shapes::translate("narrow", OLD, NEW, |old, cx| {
//!     witness::add(cx, "money", old.into()).map(|()| old as u32)
//! });
//! let upgrade = (lossy, witness::audit("audit", NEW, "money", u128::from));
//!
//! let mut storage = MemoryStorage::default();
//! OLD.put(&mut storage, &1, &(1 << 32)).unwrap();
//! let error = testing::run(&upgrade, &mut storage, Weight::BLOCK).unwrap_err();
//! assert!(error.to_string().ends_with("`money` was 4294967296 before the migration, and is 0"));
//! ```

use crate::records::WITNESS;
use crate::rounds::{self, DEFAULT_MAX_STEPS, KEY_WEIGHT, charge_read};
use alloc::{format, vec, vec::Vec};
use codec::Codec;
use mbm_primitives::migration::Declarations;
use mbm_primitives::storage::{Bookmark, KeyLayout, Table, next_key_under};
use mbm_primitives::{Error, Progress, Step, StepContext, SteppedMigration, Weight};

/// Reading one entry, and a little other work.
const READ_WEIGHT: Weight = Weight::KEY_READ.plus(Weight::from_micros(10, 0));

/// Decoding and encoding the totals.
const ADD_MICROS: u64 = 10;
const TOTAL_BYTES: u64 = 17;

fn sum(total: u128, more: u128) -> Result<u128, Error> {
    total.checked_add(more).ok_or_else(|| Error::rejected("a total overflows"))
}

/// Adds `amount` to the total `name`, and charges for that. All totals share one key, which a block
/// reads from its database only once.
pub fn add(cx: &mut StepContext, name: &str, amount: u128) -> Result<(), Error> {
    let mut totals = WITNESS.get(cx.storage)?.unwrap_or_default();
    cx.charge(Weight::from_micros(ADD_MICROS, name.len() as u64 + TOTAL_BYTES))?;
    let total = totals.entry(name.into()).or_default();
    *total = sum(*total, amount)?;
    WITNESS.put(cx.storage, &totals)
}

/// A migration that only reads. [`audit`] makes one.
pub struct Audit<L, V> {
    id: Vec<u8>,
    table: Table<L, V>,
    name: &'static str,
    figure: fn(V) -> u128,
}

/// Fails unless every entry of `table` decodes, and their figures add up to the total `name`.
pub fn audit<L, V>(
    id: impl Into<Vec<u8>>,
    table: Table<L, V>,
    name: &'static str,
    figure: fn(V) -> u128,
) -> Audit<L, V> {
    Audit { id: id.into(), table, name, figure }
}

impl<L: KeyLayout, V: Codec> Audit<L, V> {
    fn conclude(&self, found: u128, cx: &mut StepContext) -> Result<(), Error> {
        cx.charge(KEY_WEIGHT)?;
        let mut totals = WITNESS.get(cx.storage)?.unwrap_or_default();
        match totals.remove(self.name).unwrap_or(0) {
            before if before != found => Err(Error::rejected(format!(
                "`{}` was {before} before the migration, and is {found}",
                self.name
            ))),
            _ if totals.is_empty() => WITNESS.remove(cx.storage),
            _ => WITNESS.put(cx.storage, &totals),
        }
    }
}

impl<L: KeyLayout, V: Codec> SteppedMigration for Audit<L, V> {
    /// The last key, and the total so far.
    type Cursor = (Option<Bookmark>, u128);

    fn id(&self) -> Vec<u8> {
        self.id.clone()
    }

    fn step(
        &self,
        cursor: Option<Self::Cursor>,
        cx: &mut StepContext,
    ) -> Result<Step<Self::Cursor>, Error> {
        rounds::run(cursor.unwrap_or_default(), u32::MAX, cx, |(last, total), cx| {
            cx.charge(READ_WEIGHT)?;
            let Some(key) = next_key_under(cx.storage, self.table.prefix(), last.as_deref())?
            else {
                return self.conclude(*total, cx).map(|()| Step::Done);
            };
            let value = cx.storage.get(&key)?.unwrap_or_default();
            charge_read(cx, (key.len() + value.len()) as u64).map_err(|error| error.at(&key))?;
            let total = sum(*total, (self.figure)(self.table.decode_value(&key, &value)?))?;
            cx.count_items(1);
            Ok(Step::Continue((Some(Bookmark::new(key)?), total)))
        })
    }

    fn max_steps(&self) -> Option<u32> {
        Some(DEFAULT_MAX_STEPS)
    }

    // The audit does not write to the map. It declares the prefix so that the map is locked while
    // it is being added up.
    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        Some(vec![self.table.prefix().into()])
    }

    fn progress(&self, (last, _): &Self::Cursor) -> Option<Progress> {
        Some(Progress::of_key(self.table.prefix(), last.as_deref().unwrap_or_default()))
    }

    fn declarations(&self) -> Declarations {
        let mut declarations = Declarations::needing(READ_WEIGHT.plus(KEY_WEIGHT));
        declarations.only_reads = true;
        declarations
    }
}
