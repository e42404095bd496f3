//! Keeps a corrected release's single-block migrations off data that is half migrated.
//!
//! They run before any pallet's hook, and see a storage version that the unfinished migration has yet
//! to raise. So for as long as they run, such a pallet's version reads as the greatest.

use crate::{Ambient, LOG_TARGET, to_frame};
use alloc::{collections::BTreeSet, vec::Vec};
use core::marker::PhantomData;
use frame_support::storage::unhashed;
use frame_support::traits::OnRuntimeUpgrade;
use frame_support::weights::Weight;
use mbm_migrations::policy::{RECORD_WEIGHT, Unfinished};
use mbm_migrations::shapes::KEY_WEIGHT;

/// The true version follows these bytes. FRAME reads no further than them.
const MASK: [u8; 2] = u16::MAX.to_le_bytes();

/// The single-block migrations `M`. One that is guarded by a storage version is skipped if a multi-block
/// migration has left its pallet half done.
pub struct SingleBlock<M>(PhantomData<M>);

/// The storage version under `key`, also while it is masked.
#[cfg(feature = "online")]
pub(crate) fn true_version(key: &[u8]) -> u16 {
    let bytes = unhashed::get_raw(key).unwrap_or_default();
    bytes.strip_prefix(&MASK).unwrap_or(&bytes).first_chunk().copied().map_or(0, u16::from_le_bytes)
}

fn half_done_versions() -> Result<BTreeSet<Vec<u8>>, mbm_primitives::Error> {
    let storage = &mut Ambient::default();
    let unfinished = Unfinished::load(storage)?;
    Ok(unfinished.half_done(storage)?.iter().flat_map(|it| it.version_keys()).collect())
}

/// Also returns what the masking costs.
fn masked<R>(work: impl FnOnce() -> R) -> (R, Weight) {
    let keys = half_done_versions().inspect_err(|it| log::error!(target: LOG_TARGET, "{it}"));
    let keys = keys.unwrap_or_default();
    for key in &keys {
        unhashed::put_raw(key, &[&MASK[..], &unhashed::get_raw(key).unwrap_or_default()].concat());
    }
    let result = work();
    for key in &keys {
        match unhashed::get_raw(key).as_deref().and_then(|it| it.strip_prefix(&MASK)) {
            Some([]) => unhashed::kill(key),
            Some(version) => unhashed::put_raw(key, version),
            None => {}
        }
    }
    (result, to_frame(RECORD_WEIGHT.plus(KEY_WEIGHT.times(2 * keys.len() as u64))))
}

impl<M: OnRuntimeUpgrade> OnRuntimeUpgrade for SingleBlock<M> {
    fn on_runtime_upgrade() -> Weight {
        let (weight, own) = masked(M::on_runtime_upgrade);
        weight.saturating_add(own)
    }

    #[cfg(feature = "try-runtime")]
    fn try_on_runtime_upgrade(checks: bool) -> Result<Weight, sp_runtime::TryRuntimeError> {
        let (weight, own) = masked(|| M::try_on_runtime_upgrade(checks));
        Ok(weight?.saturating_add(own))
    }
}
