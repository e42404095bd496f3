//! One of the runtime's migrations, as the pallet hands it to the engine.
//!
//! In a `try-runtime` build, its checks run around its steps, and a check that fails panics. That is how
//! pallet-migrations tells `try-runtime` and other tools of a fault.

use crate::from_frame::Nth;
use alloc::vec::Vec;
use frame_support::migrations::SteppedMigrations;
use mbm_primitives::migration::{Declarations, ErasedMigration};
use mbm_primitives::{Error, Progress, Step, StepContext, Storage};

pub(crate) struct Listed<M> {
    pub nth: Nth<M>,
    /// The name of the engine's pallet.
    #[cfg_attr(not(feature = "try-runtime"), allow(dead_code))]
    pub pallet: &'static str,
}

#[cfg(feature = "try-runtime")]
impl<M: SteppedMigrations> Listed<M> {
    fn checked_step(
        &self,
        cursor: Option<&[u8]>,
        cx: &mut StepContext,
    ) -> Result<Step<Vec<u8>>, Error> {
        use mbm_primitives::storage::{Map, Twox64Concat};
        let witnesses = Map::<Twox64Concat, Vec<u8>, Vec<u8>>::new(self.pallet, "PreUpgradeBytes");
        let (id, storage) = (self.id(), &mut crate::Ambient::default());
        let fail = |check, error| -> ! {
            panic!("`{check}` of `{}` failed: {error}", mbm_primitives::Label(&id))
        };
        let witness = match witnesses.get(storage, &id)? {
            Some(witness) => witness,
            None => self.check_before(storage).unwrap_or_else(|error| fail("pre_upgrade", error)),
        };
        let step = self.nth.transactional_step(cursor, cx)?;
        if step == Step::Done {
            self.check_after(&witness, storage).unwrap_or_else(|error| fail("post_upgrade", error));
            return witnesses.remove(storage, &id).map(|()| step);
        }
        witnesses.put(storage, &id, &witness).map(|()| step)
    }
}

impl<M: SteppedMigrations> ErasedMigration for Listed<M> {
    fn transactional_step(
        &self,
        cursor: Option<&[u8]>,
        cx: &mut StepContext,
    ) -> Result<Step<Vec<u8>>, Error> {
        #[cfg(feature = "try-runtime")]
        return self.checked_step(cursor, cx);
        #[cfg(not(feature = "try-runtime"))]
        self.nth.transactional_step(cursor, cx)
    }

    fn reads_cursor(&self, cursor: &[u8]) -> bool {
        self.nth.ask(|migration, _| migration.reads_cursor(cursor)).unwrap_or(true)
    }

    fn id(&self) -> Vec<u8> {
        self.nth.id()
    }

    fn max_steps(&self) -> Option<u32> {
        self.nth.max_steps()
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        self.nth.prefixes()
    }

    fn max_cursor_len(&self) -> usize {
        self.nth.max_cursor_len()
    }

    fn progress(&self, cursor: &[u8]) -> Option<Progress> {
        self.nth.progress(cursor)
    }

    fn declarations(&self) -> Declarations {
        self.nth.declarations()
    }

    fn check_before(&self, storage: &mut dyn Storage) -> Result<Vec<u8>, Error> {
        self.nth.check_before(storage)
    }

    fn check_after(&self, witness: &[u8], storage: &mut dyn Storage) -> Result<(), Error> {
        self.nth.check_after(witness, storage)
    }
}
