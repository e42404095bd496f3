//! Migrations that add one ability to another migration.

mod one_step;
mod versioned;

pub use one_step::OneStep;
pub use versioned::{Versioned, VersionedCursor};
