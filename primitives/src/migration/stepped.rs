//! `SteppedMigration`: the trait of a migration that runs over many blocks.
//!
//! Authors implement it by hand, or take a shape from `mbm-migrations`. The engine calls it through
//! `ErasedMigration`, and stores the cursor that each step returns for the next block.

use super::{Declarations, Progress, StepContext};
use crate::{Error, Storage, decode_strict};
use alloc::vec::Vec;
use codec::{Codec, Decode, MaxEncodedLen};

/// Where a step leaves its migration.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step<C> {
    /// There is more to do, from this cursor.
    Continue(C),
    /// The migration is complete.
    Done,
}

impl<C> Step<C> {
    /// Converts the cursor.
    pub fn map<D>(self, convert: impl FnOnce(C) -> D) -> Step<D> {
        match self {
            Self::Continue(cursor) => Step::Continue(convert(cursor)),
            Self::Done => Step::Done,
        }
    }
}

/// A migration that does a bounded amount of work at a time.
///
/// The [crate's front page](crate) has an example.
pub trait SteppedMigration {
    /// Where to go on from. It is the only thing that survives from one block to the next.
    type Cursor: Codec + MaxEncodedLen;

    /// The name under which the chain remembers that this has run. Never reuse one.
    fn id(&self) -> Vec<u8>;

    /// Does what fits in the meter, from `cursor` or from the start.
    ///
    /// Pay before working. If nothing at all fits, return the error of [`StepContext::charge`].
    fn step(
        &self,
        cursor: Option<Self::Cursor>,
        cx: &mut StepContext,
    ) -> Result<Step<Self::Cursor>, Error>;

    /// [`step`](Self::step), with its writes and events undone if it fails.
    fn transactional_step(
        &self,
        cursor: Option<Self::Cursor>,
        cx: &mut StepContext,
    ) -> Result<Step<Self::Cursor>, Error> {
        cx.transactional(|cx| self.step(cursor, cx))
    }

    /// The deadline, in blocks. With none, a migration that never ends pauses the chain for ever.
    fn max_steps(&self) -> Option<u32> {
        None
    }

    /// The key prefixes that it writes under, or `None` if it does not say.
    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        None
    }

    /// The most bytes that its encoded cursor can take.
    fn max_cursor_len(&self) -> usize {
        Self::Cursor::max_encoded_len()
    }

    /// How far it has come at `cursor`, if it can tell.
    fn progress(&self, _cursor: &Self::Cursor) -> Option<Progress> {
        None
    }

    /// What else planners and checks should know about the migration. A wrapper must pass on the
    /// declarations of its inner migration.
    fn declarations(&self) -> Declarations {
        Declarations::default()
    }

    /// Checks the state beforehand, and returns a witness for [`check_after`](Self::check_after).
    ///
    /// Checks run in tests and rehearsals, never in a block. They are unmetered and must not write.
    fn check_before(&self, _storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        Ok(Vec::new())
    }

    /// Checks the state afterwards.
    fn check_after(&self, _witness: &[u8], _storage: &mut dyn Storage) -> Result<(), Error> {
        Ok(())
    }
}

/// Decodes, in a `check_after`, what its `check_before` encoded.
pub fn decode_witness<T: Decode>(witness: &[u8]) -> Result<T, Error> {
    decode_strict(witness).map_err(|_| Error::rejected("the witness is not from `check_before`"))
}
