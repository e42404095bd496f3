//! The demo's main migration, written by hand: it converts `System.Account` from `v0` to `v1`.
//!
//! The release `accounts` runs it, and the benchmarks measure it. The layouts and the conversion of
//! one account are in `accounts`.

use crate::accounts::{CONVERSION_WEIGHT, merge_frozen, v0};
use codec::Encode;
use mbm_primitives::migration::Declarations;
use mbm_primitives::storage::Bookmark;
use mbm_primitives::{Error, Progress, Step, StepContext, SteppedMigration};

/// Enough for 300 million accounts.
pub(crate) const DEADLINE_BLOCKS: u32 = 100_000;

/// The accounts migration, written by hand to show what a stepped migration has to do.
#[derive(Clone, Copy, Debug)]
pub struct MergeFrozen;

impl SteppedMigration for MergeFrozen {
    type Cursor = Bookmark;

    fn id(&self) -> Vec<u8> {
        b"merge-frozen".to_vec()
    }

    fn step(
        &self,
        cursor: Option<Bookmark>,
        cx: &mut StepContext,
    ) -> Result<Step<Bookmark>, Error> {
        // Pay for the first account with `charge`. If not even one fits, its error tells the engine
        // how much weight a step needs.
        cx.charge(CONVERSION_WEIGHT)?;
        let mut next = v0::ACCOUNT.next_entry(cx.storage, cursor.as_deref())?;
        while let Some(entry) = next {
            cx.storage.put(&entry.raw_key, &merge_frozen(entry.value).encode())?;
            cx.count_items(1);
            if !cx.meter.try_consume(CONVERSION_WEIGHT) {
                return Ok(Step::Continue(Bookmark::new(entry.raw_key)?));
            }
            next = v0::ACCOUNT.next_entry(cx.storage, Some(&entry.raw_key))?;
        }
        Ok(Step::Done)
    }

    fn max_steps(&self) -> Option<u32> {
        Some(DEADLINE_BLOCKS)
    }

    fn prefixes(&self) -> Option<Vec<Vec<u8>>> {
        Some(vec![v0::ACCOUNT.prefix().to_vec()])
    }

    fn progress(&self, cursor: &Bookmark) -> Option<Progress> {
        Some(Progress::of_key(v0::ACCOUNT.prefix(), cursor))
    }

    fn declarations(&self) -> Declarations {
        Declarations::needing(CONVERSION_WEIGHT)
    }
}
