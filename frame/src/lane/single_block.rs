//! Keeps a corrected release's single-block migrations off data that is half migrated.
//!
//! They run before any pallet's hook, and see a storage version that the unfinished migration has yet
//! to raise. So for as long as they run, such a pallet's version reads as the greatest. One that asks
//! for no version shows by what it changes: a sweep cannot pass all of a sample of entries by.

use crate::{Ambient, LOG_TARGET, to_frame};
use alloc::{collections::BTreeSet, vec::Vec};
use codec::{Decode, Encode};
use core::marker::PhantomData;
use frame_support::storage::{TransactionOutcome, unhashed, with_transaction_unchecked};
use frame_support::traits::OnRuntimeUpgrade;
use frame_support::weights::Weight;
use mbm_migrations::policy::{RECORD_WEIGHT, Record, Unfinished};
use mbm_migrations::records::PALLET;
use mbm_migrations::shapes::KEY_WEIGHT;
use mbm_primitives::storage::{Item, Value};
use scale_info::TypeInfo;

/// Put before a stored version, so that FRAME, which decodes only the first two bytes, reads `u16::MAX`.
/// The true version follows the mask.
const MASK: [u8; 2] = u16::MAX.to_le_bytes();

/// How many items under each prefix of a half-done migration are watched.
const MAX_WATCHED: usize = 16;
const OVERTAKEN: Value<Overtaking> = Value::new(PALLET, "Overtaken");

/// A half-done migration whose data a release's single-block migrations have changed.
#[derive(Encode, Decode, TypeInfo)]
pub struct Overtaking {
    /// Its id.
    pub migration: Vec<u8>,
    /// Whether the lane has yet to start that release.
    is_new: bool,
}

/// The tuple of single-block migrations `M`, kept off the data that a multi-block migration has left half done.
///
/// One that is guarded by that pallet's storage version is skipped. If another passes over such a map,
/// it is undone, and users wait for a further release.
pub struct SingleBlock<M>(PhantomData<M>);

/// The storage version under `key`, also while it is masked.
#[cfg(feature = "online")]
pub(crate) fn true_version(key: &[u8]) -> u16 {
    let bytes = unhashed::get_raw(key).unwrap_or_default();
    bytes.strip_prefix(&MASK).unwrap_or(&bytes).first_chunk().copied().map_or(0, u16::from_le_bytes)
}

/// Call it as a release starts, after its single-block migrations.
pub(super) fn forget_earlier_overtaking() {
    match unhashed::take::<Overtaking>(OVERTAKEN.raw_key()) {
        Some(it) if it.is_new => {
            unhashed::put(OVERTAKEN.raw_key(), &Overtaking { is_new: false, ..it })
        }
        _ => {}
    }
}

fn half_done() -> Result<Vec<Record>, mbm_primitives::Error> {
    let storage = &mut Ambient::default();
    Ok(Unfinished::load(storage)?.half_done(storage)?.into_iter().cloned().collect())
}

/// Some entries of each item that `record` covers, converted ones and others. An online map converts its own.
fn sample(record: &Record) -> Vec<(Vec<u8>, Option<Vec<u8>>)> {
    use sp_io::storage::next_key;
    const SPREAD: [u8; 4] = [0x40, 0x80, 0xc0, 0xf8];
    let mut keys = BTreeSet::new();
    for prefix in record.known_prefixes().iter().filter(|_| record.shared_map().is_none()) {
        let in_next_item =
            |key: &Vec<u8>| next_key(&[key.get(..Item::PREFIX_LEN)?, &[u8::MAX; 64]].concat());
        let firsts = core::iter::successors(next_key(prefix), in_next_item)
            .take_while(|key| key.starts_with(prefix));
        let mut own = Vec::from_iter(record.swept_through().and_then(next_key));
        for first in firsts.take(MAX_WATCHED) {
            let item = first.get(..Item::PREFIX_LEN).unwrap_or_default();
            own.extend(
                SPREAD
                    .iter()
                    .filter_map(|byte| next_key(&[item, &[*byte]].concat()))
                    .filter(|key| key.starts_with(item)),
            );
            own.push(first);
        }
        keys.extend(own.into_iter().chain([prefix.clone()]).filter(|key| key.starts_with(prefix)));
    }
    keys.iter().map(|key| (key.clone(), unhashed::get_raw(key))).collect()
}

/// Runs `work`, and undoes it if it has changed what is half done. Also returns what the guarding costs.
fn guarded<R>(work: impl FnOnce() -> R) -> (R, Weight) {
    let records =
        half_done().inspect_err(|it| log::error!(target: LOG_TARGET, "{it}")).unwrap_or_default();
    if records.is_empty() {
        return (work(), to_frame(RECORD_WEIGHT));
    }
    let versions: BTreeSet<_> = records.iter().flat_map(Record::version_keys).collect();
    let before: Vec<_> = records.iter().map(sample).collect();
    let (result, overtaken) = with_transaction_unchecked(|| {
        let result = masked(&versions, work);
        match records.iter().zip(&before).find(|(record, before)| sample(record) != **before) {
            Some((record, _)) => {
                TransactionOutcome::Rollback((result, Some(record.migration.clone())))
            }
            None => TransactionOutcome::Commit((result, None)),
        }
    });
    if let Some(migration) = overtaken {
        unhashed::put(OVERTAKEN.raw_key(), &Overtaking { migration, is_new: true });
    }
    let keys = 2 * versions.len() + before.iter().map(Vec::len).sum::<usize>() + 1;
    let own = to_frame(RECORD_WEIGHT.plus(KEY_WEIGHT.times(keys as u64)));
    (result, own.saturating_add(Weight::from_parts(0, before.encoded_size() as u64)))
}

fn masked<R>(keys: &BTreeSet<Vec<u8>>, work: impl FnOnce() -> R) -> R {
    for key in keys {
        unhashed::put_raw(key, &[&MASK[..], &unhashed::get_raw(key).unwrap_or_default()].concat());
    }
    let result = work();
    for key in keys {
        match unhashed::get_raw(key).as_deref().and_then(|it| it.strip_prefix(&MASK)) {
            Some([]) => unhashed::kill(key),
            Some(version) => unhashed::put_raw(key, version),
            None => {}
        }
    }
    result
}

/// A tuple of migrations. Each is guarded by itself, as governance may need the others' work.
pub trait Members {
    fn run() -> Weight;

    #[cfg(feature = "try-runtime")]
    fn try_run(checks: bool) -> Result<Weight, sp_runtime::TryRuntimeError>;
}

#[impl_trait_for_tuples::impl_for_tuples(64)]
#[tuple_types_custom_trait_bound(OnRuntimeUpgrade)]
impl Members for Tuple {
    fn run() -> Weight {
        let mut total = Weight::zero();
        for_tuples!( #(
            let (weight, own) = guarded(Tuple::on_runtime_upgrade);
            total.saturating_accrue(weight.saturating_add(own));
        )* );
        total
    }

    #[cfg(feature = "try-runtime")]
    fn try_run(checks: bool) -> Result<Weight, sp_runtime::TryRuntimeError> {
        let mut total = Weight::zero();
        for_tuples!( #(
            let (weight, own) = guarded(|| Tuple::try_on_runtime_upgrade(checks));
            total.saturating_accrue(weight?.saturating_add(own));
        )* );
        Ok(total)
    }
}

impl<M: Members> OnRuntimeUpgrade for SingleBlock<M> {
    fn on_runtime_upgrade() -> Weight {
        M::run()
    }

    #[cfg(feature = "try-runtime")]
    fn try_on_runtime_upgrade(checks: bool) -> Result<Weight, sp_runtime::TryRuntimeError> {
        M::try_run(checks)
    }
}
