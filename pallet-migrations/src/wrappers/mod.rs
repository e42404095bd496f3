//! Migrations that add one ability to another migration.
//!
//! `Versioned` guards by a storage version, `Packed` fills blocks by measured proof, and `OneStep`
//! makes a single-block migration a stepped one. Each is itself a migration, so they nest, and the
//! engine needs to know nothing of them.

mod one_step;
mod packed;
mod versioned;

pub use one_step::OneStep;
pub use packed::{MAX_PACKED_ROUNDS, Packed};
pub use versioned::{Versioned, VersionedCursor};

/// Implements the descriptive methods of `SteppedMigration` by forwarding to `self.inner`, for a
/// wrapper that keeps the inner migration's id and cursor.
macro_rules! describe_as_inner {
    () => {
        fn id(&self) -> alloc::vec::Vec<u8> {
            self.inner.id()
        }

        fn max_steps(&self) -> Option<u32> {
            self.inner.max_steps()
        }

        fn prefixes(&self) -> Option<alloc::vec::Vec<alloc::vec::Vec<u8>>> {
            self.inner.prefixes()
        }

        fn max_cursor_len(&self) -> usize {
            self.inner.max_cursor_len()
        }

        fn progress(&self, cursor: &Self::Cursor) -> Option<mbm_primitives::Progress> {
            self.inner.progress(cursor)
        }

        fn declarations(&self) -> mbm_primitives::migration::Declarations {
            self.inner.declarations()
        }
    };
}

pub(crate) use describe_as_inner;
