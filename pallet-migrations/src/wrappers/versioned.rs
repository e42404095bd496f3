//! `Versioned`: runs a migration only if a pallet's storage version calls for it.
//!
//! It wraps stepped and single-block migrations alike. The executive wraps every hop in it, and
//! plans an upgrade from the `VersionChange` that it declares.

use alloc::vec::Vec;
use codec::{Decode, Encode, MaxEncodedLen};
use mbm_primitives::migration::{Declarations, VersionChange, decode_witness};
use mbm_primitives::storage::{Value, storage_version};
use mbm_primitives::{
    Error, ErrorKind, OnRuntimeUpgrade, Progress, Step, StepContext, SteppedMigration, Storage,
    Weight,
};

const WRITE_VERSION: Weight = Weight::KEY_READ.plus(Weight::DB_WRITE);

/// Guards a migration, stepped or single-block, by a pallet's storage version, and writes the new
/// version when it is done.
///
/// | Stored version | What happens |
/// |---|---|
/// | `from` | The migration runs |
/// | `to` or later | It is skipped |
/// | Any other | It fails, and is not recorded as done |
#[derive(Clone, Debug)]
pub struct Versioned<M> {
    change: VersionChange,
    inner: M,
}

/// The cursor of a stepped [`Versioned`].
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen)]
#[doc(hidden)]
pub enum VersionedCursor<C> {
    /// The guard has passed, and the inner migration stands here.
    Running(Option<C>),
    /// Only the version is left to write.
    Finishing,
}

impl<M> Versioned<M> {
    /// `inner`, taking `pallet` from version `from` to version `to`.
    ///
    /// # Panics
    /// If `to` is not above `from`: such a migration would always be skipped.
    pub const fn new(pallet: &'static str, from: u16, to: u16, inner: M) -> Self {
        assert!(from < to, "a migration must raise the version");
        Self { change: VersionChange { pallet, from, to }, inner }
    }

    fn version(&self) -> Value<u16> {
        storage_version(self.change.pallet)
    }

    fn is_due(&self, storage: &mut dyn Storage) -> Result<bool, Error> {
        let VersionChange { pallet, from, to } = self.change;
        match self.version().get(storage)?.unwrap_or(0) {
            stored if stored == from => Ok(true),
            stored if stored >= to => Ok(false),
            stored => Err(ErrorKind::WrongVersion { pallet, stored, expected: from }.into()),
        }
    }

    fn write_version(&self, cx: &mut StepContext) -> Result<(), Error> {
        cx.charge(WRITE_VERSION)?;
        // Check the version again, because a cursor that governance forces skips the check in the
        // first step.
        if self.is_due(cx.storage)? {
            self.version().put(cx.storage, &self.change.to)?;
        }
        Ok(())
    }

    /// The inner witness, or `None` if the migration will be skipped and its checks do not apply.
    fn witness(
        &self,
        storage: &mut dyn Storage,
        check: impl FnOnce(&mut dyn Storage) -> Result<Vec<u8>, Error>,
    ) -> Result<Vec<u8>, Error> {
        Ok(self.is_due(storage)?.then(|| check(storage)).transpose()?.encode())
    }
}

fn inner_witness(witness: &[u8]) -> Result<Option<Vec<u8>>, Error> {
    decode_witness(witness)
}

impl<M: OnRuntimeUpgrade> OnRuntimeUpgrade for Versioned<M> {
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        if !self.is_due(storage)? {
            return Ok(Weight::KEY_READ);
        }
        let weight = self.inner.on_runtime_upgrade(storage)?;
        self.version().put(storage, &self.change.to)?;
        Ok(weight.plus(WRITE_VERSION))
    }

    fn version_changes(&self) -> Vec<VersionChange> {
        [self.inner.version_changes(), [self.change].into()].concat()
    }

    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        self.witness(storage, |storage| self.inner.check_before(storage))
    }

    fn check_after(&self, witness: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
        inner_witness(witness)?.map_or(Ok(()), |inner| self.inner.check_after(&inner, storage))
    }
}

impl<M: SteppedMigration> SteppedMigration for Versioned<M> {
    type Cursor = VersionedCursor<M::Cursor>;

    fn id(&self) -> Vec<u8> {
        self.inner.id()
    }

    fn step(
        &self,
        cursor: Option<Self::Cursor>,
        cx: &mut StepContext,
    ) -> Result<Step<Self::Cursor>, Error> {
        let is_first = cursor.is_none();
        if is_first {
            cx.charge(Weight::KEY_READ)?;
            if !self.is_due(cx.storage)? {
                return Ok(Step::Done);
            }
        }
        if let VersionedCursor::Running(inner) = cursor.unwrap_or(VersionedCursor::Running(None)) {
            let paused_at = |inner| Ok(Step::Continue(VersionedCursor::Running(inner)));
            match self.inner.transactional_step(inner, cx) {
                Ok(Step::Continue(next)) => return paused_at(Some(next)),
                // Reading the version may have used the weight that the first item lacked. Try
                // again in the next block, which will not read it.
                Err(error) if is_first && error.required_weight().is_some() => {
                    return paused_at(None);
                }
                Err(error) => return Err(error),
                Ok(Step::Done) => {}
            }
            // The inner migration's last step may have used up the meter, or a journal's share of
            // it.
            return match self.write_version(cx) {
                Err(error) if error.required_weight().is_some() => {
                    Ok(Step::Continue(VersionedCursor::Finishing))
                }
                written => written.map(|()| Step::Done),
            };
        }
        self.write_version(cx).map(|()| Step::Done)
    }

    fn max_steps(&self) -> Option<u32> {
        // Checking the version and writing it can each take a block of their own.
        self.inner.max_steps().map(|steps| steps.saturating_add(2))
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        let mut prefixes = self.inner.prefixes()?;
        prefixes.push(self.version().raw_key().to_vec());
        Some(prefixes)
    }

    fn max_cursor_len(&self) -> usize {
        self.inner.max_cursor_len().saturating_add(VersionedCursor::<()>::max_encoded_len())
    }

    fn progress(&self, cursor: &Self::Cursor) -> Option<Progress> {
        match cursor {
            VersionedCursor::Running(None) => Some(Progress::NONE),
            VersionedCursor::Running(Some(inner)) => self.inner.progress(inner),
            VersionedCursor::Finishing => Some(Progress::DONE),
        }
    }

    fn declarations(&self) -> Declarations {
        let mut declarations = self.inner.declarations();
        declarations.min_step_weight = declarations.min_step_weight.max(WRITE_VERSION);
        declarations.needs_guard = false;
        declarations.version_changes.push(self.change);
        declarations
    }

    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        self.witness(storage, |storage| self.inner.check_before(storage))
    }

    fn check_after(&self, witness: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
        inner_witness(witness)?.map_or(Ok(()), |inner| self.inner.check_after(&inner, storage))
    }
}
