//! `OneStep`: an `OnRuntimeUpgrade` as a `SteppedMigration` that completes in its first step.
//!
//! The executive wraps each single-block hop in it, so that the engine can run the hop after a
//! stepped one.

use alloc::vec::Vec;
use mbm_primitives::migration::Declarations;
use mbm_primitives::{Error, OnRuntimeUpgrade, Step, StepContext, SteppedMigration, Storage};

/// Runs a single-block migration as one step, so that it can wait its turn behind a stepped one.
#[derive(Clone, Debug)]
pub struct OneStep<M> {
    id: Vec<u8>,
    inner: M,
}

impl<M: OnRuntimeUpgrade> OneStep<M> {
    /// Wraps `inner`. The engine records it in the historic set under `id`.
    pub fn new(id: impl Into<Vec<u8>>, inner: M) -> Self {
        Self { id: id.into(), inner }
    }

    /// The single-block migration.
    #[doc(hidden)]
    pub fn inner(&self) -> &M {
        &self.inner
    }
}

impl<M: OnRuntimeUpgrade> SteppedMigration for OneStep<M> {
    type Cursor = ();

    fn id(&self) -> Vec<u8> {
        self.id.clone()
    }

    fn step(&self, _: Option<()>, cx: &mut StepContext) -> Result<Step<()>, Error> {
        let weight = self.inner.on_runtime_upgrade(cx.storage)?;
        // The cost is known only afterwards. If it did not fit, the writes are undone and the next
        // block tries again, but this block has done the work and must declare it.
        cx.charge(weight).inspect_err(|_| cx.meter.consume(weight))?;
        Ok(Step::Done)
    }

    fn max_steps(&self) -> Option<u32> {
        Some(1)
    }

    fn declarations(&self) -> Declarations {
        let mut declarations = Declarations::default();
        declarations.version_changes = self.inner.version_changes();
        declarations
    }

    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        self.inner.check_before(storage)
    }

    fn check_after(&self, witness: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
        self.inner.check_after(witness, storage)
    }
}
