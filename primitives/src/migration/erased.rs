//! `ErasedMigration`: the object-safe form of `SteppedMigration`, with the cursor as bytes.
//!
//! The engine and the executive hold migrations in this form. The blanket implementation decodes
//! the cursor before each step and encodes the next one, so authors never implement this trait.

use super::{Declarations, Progress, Step, StepContext, SteppedMigration};
use crate::{Error, ErrorKind, Storage, decode_strict};
use alloc::vec::Vec;
use codec::Encode;

/// A [`SteppedMigration`] with its cursor as bytes, so that different ones can share a list.
///
/// Every stepped migration has this form.
pub trait ErasedMigration {
    /// See [`SteppedMigration::id`].
    fn id(&self) -> Vec<u8>;
    /// See [`SteppedMigration::transactional_step`].
    fn transactional_step(
        &self,
        cursor: Option<&[u8]>,
        cx: &mut StepContext,
    ) -> Result<Step<Vec<u8>>, Error>;
    /// See [`SteppedMigration::max_steps`].
    fn max_steps(&self) -> Option<u32>;
    /// See [`SteppedMigration::prefixes`].
    fn prefixes(&self) -> Option<Vec<Vec<u8>>>;
    /// See [`SteppedMigration::max_cursor_len`].
    fn max_cursor_len(&self) -> usize;
    /// See [`SteppedMigration::progress`].
    fn progress(&self, cursor: &[u8]) -> Option<Progress>;
    /// Whether `cursor` decodes as this migration's cursor.
    #[doc(hidden)]
    fn reads_cursor(&self, _cursor: &[u8]) -> bool {
        true
    }
    /// See [`SteppedMigration::declarations`].
    fn declarations(&self) -> Declarations;
    /// See [`SteppedMigration::check_before`].
    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error>;
    /// See [`SteppedMigration::check_after`].
    fn check_after(&self, witness: &[u8], storage: &mut dyn Storage) -> Result<(), Error>;
}

impl<M: SteppedMigration> ErasedMigration for M {
    fn id(&self) -> Vec<u8> {
        SteppedMigration::id(self)
    }

    fn transactional_step(
        &self,
        cursor: Option<&[u8]>,
        cx: &mut StepContext,
    ) -> Result<Step<Vec<u8>>, Error> {
        let cursor = cursor.map(decode_strict).transpose().map_err(|_| ErrorKind::InvalidCursor)?;
        Ok(SteppedMigration::transactional_step(self, cursor, cx)?.map(|next| next.encode()))
    }

    fn max_steps(&self) -> Option<u32> {
        SteppedMigration::max_steps(self)
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        SteppedMigration::prefixes(self)
    }

    fn max_cursor_len(&self) -> usize {
        SteppedMigration::max_cursor_len(self)
    }

    fn progress(&self, cursor: &[u8]) -> Option<Progress> {
        SteppedMigration::progress(self, &decode_strict(cursor).ok()?)
    }

    fn reads_cursor(&self, cursor: &[u8]) -> bool {
        decode_strict::<M::Cursor>(cursor).is_ok()
    }

    fn declarations(&self) -> Declarations {
        SteppedMigration::declarations(self)
    }

    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        SteppedMigration::check_before(self, storage)
    }

    fn check_after(&self, witness: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
        SteppedMigration::check_after(self, witness, storage)
    }
}
