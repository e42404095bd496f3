//! `Stages`: several stepped migrations in sequence, which the engine sees as one.
//!
//! Use it where one change of version needs several shapes. The cursor holds the current stage's
//! index and that stage's own cursor, encoded.

use alloc::{boxed::Box, vec::Vec};
use codec::{Decode, Encode, MaxEncodedLen};
use mbm_primitives::migration::{Declarations, ErasedMigration, decode_witness};
use mbm_primitives::{Error, ErrorKind, Progress, Step, StepContext, Storage};

/// Migrations in sequence, behind one id and one cursor. The stages' own ids are not recorded.
///
/// A stage starts in the block in which the last one ends. All checks run around the whole, so a
/// stage's `check_before` sees the state before the first stage.
pub struct Stages {
    id: Vec<u8>,
    stages: Vec<Box<dyn ErasedMigration + Send + Sync>>,
}

/// Where [`Stages`] stand.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode)]
#[doc(hidden)]
pub struct StagesCursor {
    stage: u32,
    inner: Option<Vec<u8>>,
}

/// What a `StagesCursor` adds to a stage's cursor: the index, an `Option` byte and a compact
/// length.
const CURSOR_OVERHEAD: usize = 4 + 1 + 5;

impl MaxEncodedLen for StagesCursor {
    // The bound depends on the stages, so the type has none. The engine asks `max_cursor_len`,
    // which computes it.
    fn max_encoded_len() -> usize {
        usize::MAX
    }
}

impl Stages {
    /// No stages yet.
    pub fn new(id: impl Into<Vec<u8>>) -> Self {
        Self { id: id.into(), stages: Vec::new() }
    }

    /// Adds a stage at the end.
    pub fn then(
        mut self,
        stage: impl mbm_primitives::SteppedMigration + Send + Sync + 'static,
    ) -> Self {
        self.stages.push(Box::new(stage));
        self
    }
}

impl mbm_primitives::SteppedMigration for Stages {
    type Cursor = StagesCursor;

    fn id(&self) -> Vec<u8> {
        self.id.clone()
    }

    fn step(
        &self,
        cursor: Option<StagesCursor>,
        cx: &mut StepContext,
    ) -> Result<Step<StagesCursor>, Error> {
        let StagesCursor { stage: first, mut inner } = cursor.unwrap_or_default();
        if first > 0 && first as usize >= self.stages.len() {
            return Err(ErrorKind::InvalidCursor.into());
        }
        for (stage, migration) in (0..).zip(&self.stages).skip(first as usize) {
            let inner = match migration.transactional_step(inner.take().as_deref(), cx) {
                Ok(Step::Done) => continue,
                Ok(Step::Continue(next)) => Some(next),
                Err(error) if stage > first && error.required_weight().is_some() => None,
                Err(error) => return Err(error),
            };
            return Ok(Step::Continue(StagesCursor { stage, inner }));
        }
        Ok(Step::Done)
    }

    fn max_steps(&self) -> Option<u32> {
        // Each stage gets two extra blocks. The engine allows a migration one block more than its
        // `max_steps`, and a stage may start in a block that has no weight left.
        self.stages.iter().try_fold(0, |sum: u32, stage| {
            Some(sum.saturating_add(stage.max_steps()?).saturating_add(2))
        })
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        self.stages
            .iter()
            .map(|stage| stage.prefixes())
            .collect::<Option<Vec<_>>>()
            .map(|all| all.concat())
    }

    fn max_cursor_len(&self) -> usize {
        self.stages
            .iter()
            .map(|stage| stage.max_cursor_len())
            .max()
            .unwrap_or(0)
            .saturating_add(CURSOR_OVERHEAD)
    }

    fn progress(&self, cursor: &StagesCursor) -> Option<Progress> {
        let stage = self.stages.get(cursor.stage as usize)?;
        let within =
            cursor.inner.as_ref().and_then(|inner| stage.progress(inner)).unwrap_or_default();
        Some(within.as_part(cursor.stage, self.stages.len() as u32))
    }

    fn declarations(&self) -> Declarations {
        let mut whole = Declarations::default();
        (whole.only_reads, whole.outline) = (!self.stages.is_empty(), "stages".encode());
        for stage in &self.stages {
            // A later release may add stages at the end, and still go on from a stored cursor.
            (stage.id(), crate::policy::outline(&**stage)).encode_to(&mut whole.outline);
            whole = whole.then(stage.declarations());
        }
        whole
    }

    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        Ok(self
            .stages
            .iter()
            .map(|stage| stage.check_before(storage))
            .collect::<Result<Vec<_>, _>>()?
            .encode())
    }

    fn check_after(&self, witness: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
        let witnesses: Vec<Vec<u8>> = decode_witness(witness)?;
        self.stages
            .iter()
            .zip(witnesses)
            .try_for_each(|(stage, witness)| stage.check_after(&witness, storage))
    }
}
