//! The usual checks around a migration: equal counts, conserved totals, no orphaned references.
//!
//! `Checked` adds them to a migration's `check_before` and `check_after`. They therefore run in
//! tests and rehearsals, never in a block. For a check on the chain, see `witness`.
//!
//! ```
//! use mbm_migrations::prelude::*;
//!
//! const OLD: Map<Twox64Concat, u32, u64> = Map::new("Bank", "Balances");
//! const NEW: Map<Twox64Concat, u32, u32> = Map::new("Bank", "Balances");
//!
//! let lossy = shapes::translate("narrow", OLD, NEW, |old, _| Ok(old as u32));
//! let checked = Checked::new(lossy)
//!     .equal_counts(OLD.item(), NEW.item())
//!     .conserved_total((OLD, |balance| balance.into()), (NEW, |balance| balance.into()));
//!
//! let mut storage = MemoryStorage::default();
//! OLD.put(&mut storage, &1, &(1 << 32))?;
//! let error = testing::run(&checked, &mut storage, shapes::ENTRY_WEIGHT).unwrap_err();
//! assert!(error.to_string().ends_with("the total of Bank.Balances was 4294967296, and is 0"));
//! # Ok::<(), mbm_primitives::Error>(())
//! ```

use alloc::{boxed::Box, format, string::String, vec::Vec};
use codec::{Codec, Encode};
use mbm_primitives::migration::decode_witness;
use mbm_primitives::storage::{Item, KeyLayout, ReversibleKeys, Table, next_key_under};
use mbm_primitives::{Error, Step, StepContext, SteppedMigration, Storage};

type Measure = Box<dyn Fn(&mut dyn Storage) -> Result<u128, Error> + Send + Sync>;

/// A figure that must be the same after the migration as before.
struct Invariant {
    what: String,
    before: Measure,
    after: Measure,
}

/// A migration with more checks. Its steps are unchanged.
pub struct Checked<M> {
    inner: M,
    invariants: Vec<Invariant>,
}

/// Adds up a figure for each key under `item`.
fn sum(
    item: Item,
    figure: impl Fn(&[u8], &mut dyn Storage) -> Result<u128, Error> + Send + Sync + 'static,
) -> Measure {
    Box::new(move |storage| {
        let (mut total, mut last) = (0u128, None);
        while let Some(key) = next_key_under(storage, item.prefix(), last.as_deref())? {
            total = total
                .checked_add(figure(&key, storage)?)
                .ok_or_else(|| Error::rejected("the total overflows"))?;
            last = Some(key);
        }
        Ok(total)
    })
}

fn total<L: KeyLayout + 'static, V: Codec + 'static>(
    (table, figure): (Table<L, V>, fn(V) -> u128),
) -> Measure {
    sum(table.item(), move |key, storage| {
        table.decode_value(key, &storage.get(key)?.unwrap_or_default()).map(figure)
    })
}

impl<M> Checked<M> {
    /// Wraps `inner`. Its own checks still run, and the methods below add to them.
    pub fn new(inner: M) -> Self {
        Self { inner, invariants: Vec::new() }
    }

    fn keeping(mut self, what: &str, item: Item, before: Measure, after: Measure) -> Self {
        self.invariants.push(Invariant {
            what: format!("{what} {}.{}", item.pallet(), item.name()),
            before,
            after,
        });
        self
    }

    /// `new` has as many entries afterwards as `old` had before.
    pub fn equal_counts(self, old: Item, new: Item) -> Self {
        self.keeping(
            "the number of entries in",
            new,
            sum(old, |_, _| Ok(1)),
            sum(new, |_, _| Ok(1)),
        )
    }

    /// A figure of each value adds up to the same in `new` afterwards as in `old` before.
    pub fn conserved_total<
        L: KeyLayout + 'static,
        V: Codec + 'static,
        K: KeyLayout + 'static,
        W: Codec + 'static,
    >(
        self,
        old: (Table<L, V>, fn(V) -> u128),
        new: (Table<K, W>, fn(W) -> u128),
    ) -> Self {
        self.keeping("the total of", new.0.item(), total(old), total(new))
    }

    /// Afterwards, each entry of `from` refers to an entry of `to` that exists.
    pub fn no_orphans<
        L: ReversibleKeys + 'static,
        V: Codec + 'static,
        K: KeyLayout + 'static,
        W: Codec + 'static,
    >(
        self,
        from: Table<L, V>,
        to: Table<K, W>,
        reference: fn(L::Key, V) -> K::Key,
    ) -> Self {
        let orphans = sum(from.item(), move |key, storage| {
            let target = reference(
                from.decode_key(key)?,
                from.decode_value(key, &storage.get(key)?.unwrap_or_default())?,
            );
            let orphaned = || {
                Error::rejected(format!(
                    "it refers to an entry of {} that is not there",
                    to.item().name()
                ))
            };
            to.contains(storage, &target)?.then_some(0).ok_or_else(|| orphaned().at(key))
        });
        self.keeping("the number of orphans in", from.item(), Box::new(|_| Ok(0)), orphans)
    }
}

impl<M: SteppedMigration> SteppedMigration for Checked<M> {
    type Cursor = M::Cursor;

    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        let figures: Result<Vec<_>, _> =
            self.invariants.iter().map(|invariant| (invariant.before)(storage)).collect();
        Ok((figures?, self.inner.check_before(storage)?).encode())
    }

    fn check_after(&self, witness: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
        let (figures, inner): (Vec<u128>, Vec<u8>) = decode_witness(witness)?;
        for (Invariant { what, after, .. }, before) in self.invariants.iter().zip(figures) {
            let after = after(storage)?;
            if after != before {
                return Err(Error::rejected(format!("{what} was {before}, and is {after}")));
            }
        }
        self.inner.check_after(&inner, storage)
    }

    fn step(
        &self,
        cursor: Option<M::Cursor>,
        cx: &mut StepContext,
    ) -> Result<Step<M::Cursor>, Error> {
        self.inner.step(cursor, cx)
    }

    crate::wrappers::describe_as_inner!();
}
