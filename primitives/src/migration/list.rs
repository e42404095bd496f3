//! Flattens one migration, a tuple of them or a `MigrationList` into one ordered list.
//!
//! The engine, the test kit and a release accept any `SteppedMigrations`, and work on the list of
//! `ErasedMigration`s that it gives.

use super::{ErasedMigration, SteppedMigration};
use alloc::{boxed::Box, vec::Vec};
use impl_trait_for_tuples::impl_for_tuples;

/// Migrations in the order in which they run: one, a tuple (nested or not), or a [`MigrationList`].
pub trait SteppedMigrations {
    /// Appends each migration to `list`.
    fn append_to<'a>(&'a self, list: &mut Vec<&'a dyn ErasedMigration>);

    /// The migrations as a flat list. The engine's cursor is an index into it.
    fn list(&self) -> Vec<&dyn ErasedMigration> {
        let mut list = Vec::new();
        self.append_to(&mut list);
        list
    }
}

impl<M: SteppedMigration> SteppedMigrations for M {
    fn append_to<'a>(&'a self, list: &mut Vec<&'a dyn ErasedMigration>) {
        list.push(self);
    }
}

#[impl_for_tuples(30)]
impl SteppedMigrations for Tuple {
    fn append_to<'a>(&'a self, list: &mut Vec<&'a dyn ErasedMigration>) {
        for_tuples!( #( Tuple.append_to(list); )* );
    }
}

/// Migrations gathered at run time.
#[derive(Default)]
pub struct MigrationList(Vec<Box<dyn SteppedMigrations + Send + Sync>>);

impl MigrationList {
    /// Adds `migrations` at the end.
    pub fn push(&mut self, migrations: impl SteppedMigrations + Send + Sync + 'static) {
        self.0.push(Box::new(migrations));
    }
}

impl SteppedMigrations for MigrationList {
    fn append_to<'a>(&'a self, list: &mut Vec<&'a dyn ErasedMigration>) {
        self.0.iter().for_each(|migrations| migrations.append_to(list));
    }
}
