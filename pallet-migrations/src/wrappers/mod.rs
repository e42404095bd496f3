//! Migrations that add one ability to another migration.

mod one_step;
mod packed;
mod versioned;

pub use one_step::OneStep;
pub use packed::{MAX_PACKED_ROUNDS, Packed};
pub use versioned::{Versioned, VersionedCursor};
