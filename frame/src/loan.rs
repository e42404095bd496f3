//! Carries what FRAME's migration traits have no room for, between mbm's engine and an `AsFrame`.
//!
//! A runtime lists its migrations as a tuple of FRAME types, which passes on only a cursor, a meter and a
//! bare error. So `Nth` sets a value for the length of each call into the tuple, in the way that FRAME
//! passes storage itself, and an `AsFrame` at the other end picks that up.

use crate::as_frame::MapAccess;
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::{Error, Storage};

/// The engine's side of one step.
pub struct Loan<'a> {
    pub storage: &'a mut dyn Storage,
    pub items: u64,
    pub error: Option<Error>,
}

/// `Loan`, without its lifetime.
pub trait Lender {
    fn storage(&mut self) -> &mut dyn Storage;
    fn report(&mut self, outcome: Result<u64, Error>);
}

impl Lender for Loan<'_> {
    fn storage(&mut self) -> &mut dyn Storage {
        self.storage
    }

    fn report(&mut self, outcome: Result<u64, Error>) {
        match outcome {
            Ok(items) => self.items = items,
            Err(error) => self.error = Some(error),
        }
    }
}

/// Is shown the mbm migration behind a FRAME one.
pub trait Visitor {
    /// `online_map` is the storage type that converts its entries on access, if one does.
    fn visit(&mut self, migration: &dyn ErasedMigration, online_map: Option<MapAccess>);
}

impl<F: FnMut(&dyn ErasedMigration, Option<MapAccess>)> Visitor for F {
    fn visit(&mut self, migration: &dyn ErasedMigration, online_map: Option<MapAccess>) {
        self(migration, online_map);
    }
}

pub use lent::{borrow, lending};
pub use visited::{show, visiting};

// Each use of the macro needs a module of its own, as it names its global the same.
mod lent {
    use super::{Lender, Loan};

    environmental::environmental!(lender: trait Lender);

    pub fn lending<R>(loan: &mut Loan, work: impl FnOnce() -> R) -> R {
        lender::using(loan, work)
    }

    /// `None` if the caller is not mbm's engine.
    pub fn borrow<R>(work: impl FnOnce(&mut dyn Lender) -> R) -> Option<R> {
        lender::with(|lender| work(lender))
    }
}

mod visited {
    use super::{ErasedMigration, MapAccess, Visitor};

    environmental::environmental!(visitor: trait Visitor);

    pub fn visiting<R>(
        mut visit: impl FnMut(&dyn ErasedMigration, Option<MapAccess>),
        work: impl FnOnce() -> R,
    ) -> R {
        visitor::using(&mut visit, work)
    }

    pub fn show(migration: &dyn ErasedMigration, online_map: Option<MapAccess>) {
        visitor::with(|visitor| visitor.visit(migration, online_map));
    }
}
