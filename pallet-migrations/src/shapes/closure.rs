//! A single-block migration that is just a closure.

use mbm_primitives::{Error, OnRuntimeUpgrade, Storage, Weight};

struct Closure<F>(Weight, F);

impl<F: Fn(&mut dyn Storage) -> Result<(), Error>> OnRuntimeUpgrade for Closure<F> {
    fn on_runtime_upgrade(&self, storage: &mut dyn Storage) -> Result<Weight, Error> {
        self.1(storage).map(|()| self.0)
    }
}

/// Runs `work` once, in one block, and declares `weight` for it. Nothing meters it, so it is for a few keys.
///
/// ```
/// use mbm_migrations::prelude::*;
///
/// const FEE: Value<u32> = Value::new("Shop", "Fee");
/// let set_fee = shapes::single_block(shapes::ENTRY_WEIGHT, |storage| FEE.put(storage, &5));
///
/// let storage = &mut MemoryStorage::default();
/// assert_eq!(set_fee.on_runtime_upgrade(storage)?, shapes::ENTRY_WEIGHT);
/// assert_eq!(FEE.get(storage)?, Some(5));
/// # Ok::<(), Error>(())
/// ```
pub fn single_block<F>(weight: Weight, work: F) -> impl OnRuntimeUpgrade
where
    F: Fn(&mut dyn Storage) -> Result<(), Error>,
{
    Closure(weight, work)
}
