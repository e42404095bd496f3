//! A migration as the engine gets it from the executive.

use crate::UpgradePolicy;
use crate::policy::Journalled;
use crate::records::{CHECKPOINTS, LOCKS, REVERSAL, Reversal};
use alloc::vec::Vec;
use mbm_primitives::migration::{Declarations, ErasedMigration};
use mbm_primitives::{Error, Progress, Step, StepContext, Storage, WeightMeter};

/// A journalled migration's own share of a step. The rest is kept for journalling its writes.
const MIGRATION_PERCENT: u8 = 40;
/// That of a check, which writes only its own records.
const CHECK_PERCENT: u8 = 90;

pub struct Tracked<'a> {
    inner: &'a dyn ErasedMigration,
    policy: UpgradePolicy,
    is_journalled: bool,
    is_locked: bool,
    /// Where an earlier attempt stood, which a failure has made the engine forget.
    checkpoint: Option<Vec<u8>>,
}

impl<'a> Tracked<'a> {
    pub fn all(
        list: impl Iterator<Item = &'a dyn ErasedMigration>,
        policy: UpgradePolicy,
        storage: &mut dyn Storage,
    ) -> Result<Vec<Self>, Error> {
        let (locks, is_journalled) = (
            LOCKS.get(storage)?.unwrap_or_default(),
            REVERSAL.get(storage)? == Some(Reversal::Journalling),
        );
        let track = |inner: &'a dyn ErasedMigration| {
            let lock = locks.iter().find(|lock| lock.migration == inner.id());
            let checkpoint =
                lock.map(|lock| CHECKPOINTS.get(storage, &lock.migration)).transpose()?.flatten();
            Ok(Self { inner, policy, is_journalled, is_locked: lock.is_some(), checkpoint })
        };
        list.map(track).collect()
    }

    fn journalled_step(
        &self,
        cursor: Option<&[u8]>,
        cx: &mut StepContext,
    ) -> Result<Step<Vec<u8>>, Error> {
        let (block, left) = (cx.block(), cx.meter.remaining());
        let declared = self.inner.declarations();
        let share = if declared.only_reads { CHECK_PERCENT } else { MIGRATION_PERCENT };
        let own = left.percent(share).max(declared.min_step_weight).min(left);
        let (mut meter, mut storage) = (
            WeightMeter::new(own),
            Journalled { storage: cx.storage, meter: WeightMeter::new(left.minus(own)) },
        );
        let mut inner = StepContext::new(&mut storage, &mut meter, block);
        let result = self.inner.transactional_step(cursor, &mut inner);
        let (output, journalling) = (inner.into_output(), storage.meter.consumed());
        cx.absorb(output);
        cx.meter.consume(meter.consumed().plus(journalling));
        result
    }
}

impl ErasedMigration for Tracked<'_> {
    fn transactional_step(
        &self,
        cursor: Option<&[u8]>,
        cx: &mut StepContext,
    ) -> Result<Step<Vec<u8>>, Error> {
        let cursor = cursor.or(self.checkpoint.as_deref());
        cx.transactional(|cx| {
            let step = if self.is_journalled {
                self.journalled_step(cursor, cx)
            } else {
                self.inner.transactional_step(cursor, cx)
            }?;
            // It commits with the step, so it is also right after a timeout, which keeps the step.
            if let (Step::Continue(next), true) = (&step, self.is_locked) {
                CHECKPOINTS.put(cx.storage, &self.id(), next)?;
            }
            Ok(step)
        })
    }

    fn max_steps(&self) -> Option<u32> {
        self.policy.max_steps(self.inner.max_steps())
    }

    fn id(&self) -> Vec<u8> {
        self.inner.id()
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        self.inner.prefixes()
    }

    fn max_cursor_len(&self) -> usize {
        self.inner.max_cursor_len()
    }

    fn progress(&self, cursor: &[u8]) -> Option<Progress> {
        self.inner.progress(cursor)
    }

    fn declarations(&self) -> Declarations {
        self.inner.declarations()
    }

    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        self.inner.check_before(storage)
    }

    fn check_after(&self, witness: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
        self.inner.check_after(witness, storage)
    }
}
