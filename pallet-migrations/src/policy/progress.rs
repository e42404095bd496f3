//! The record of progress: which entries each unfinished migration has converted.
//!
//! A migration gets a [`Record`] when it is onboarded, under every policy, and loses it when it
//! completes. Each step updates the record in the step's own storage transaction. So a failure, a
//! force call or a new release can erase the engine's cursor, and the record is still right.
//!
//! For a sweep in place, an entry is converted if it is at or before the *watermark*, or if it has
//! a *mark* because pallet code wrote it ahead of the sweep. For any other migration, only its last
//! cursor, the *checkpoint*, tells how far it has come.

use super::{Lock, UpgradePolicy, format_1, outline};
use crate::Config;
use crate::records::{
    CHECKPOINTS, CONVERTED, FINISHED, LOCKS, PREVIOUSLY_UNFINISHED, UNFINISHED, WATERMARKS,
};
use crate::rounds::KEY_WEIGHT;
use alloc::{string::String, vec::Vec};
use codec::{Codec, Decode, Encode};
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::{
    HasherKind, STORAGE_VERSION_ITEM, Value, next_key_under, pallet_prefix, storage_version,
};
use mbm_primitives::{Error, Storage, Weight, decode_strict};
use scale_info::TypeInfo;

/// What a block pays for reading and writing the records and one checkpoint, not counting the proof
/// of their bytes.
pub const RECORD_WEIGHT: Weight = KEY_WEIGHT.times(2);

/// What one migration that has not completed has done so far.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Record {
    /// The migration's id.
    pub migration: Vec<u8>,
    /// The prefixes that the migration declares, or `None` if it does not say.
    pub(super) prefixes: Option<Vec<Vec<u8>>>,
    /// The pallets whose storage versions the migration changes.
    pub(super) pallets: Vec<String>,
    /// The `Declarations::outline` of the code that wrote the checkpoint. It is empty where that
    /// code is not known.
    pub(super) outline: Vec<u8>,
    pub(super) evidence: Evidence,
    pub(super) sweep: Option<Swept>,
}

/// What tells which entries a migration has converted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub(super) enum Evidence {
    /// The watermark and the marks say exactly which entries are converted. If the record has no
    /// `sweep`, the migration has written nothing.
    Sweep,
    /// The migration has done more than sweep one map in place, so only its checkpoint says how far
    /// it has come.
    Checkpoint,
    /// The migration's earlier steps were not recorded, so the engine's cursor has to be trusted.
    Unrecorded,
}

/// How far a sweep in place has come.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub(super) struct Swept {
    /// The map's prefix.
    pub map: Vec<u8>,
    pub watermark: Watermark,
    /// Whether pallet code or an earlier release may have converted entries that the migration's
    /// own cursor does not account for. `Walk` then hides converted entries from the migration.
    pub is_shared: bool,
    /// Whether the code that wrote the checkpoint has itself come to the end of the map.
    pub has_ended: bool,
}

/// The place up to which a sweep has converted every entry.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Watermark {
    /// This raw key, itself included.
    After(Vec<u8>),
    /// The end of the map.
    Done,
}

impl Swept {
    pub fn at_start(map: Vec<u8>) -> Self {
        Self { watermark: Watermark::After(map.clone()), map, is_shared: false, has_ended: false }
    }

    /// As `clone_from`, without allocating.
    pub fn copy_from(&mut self, other: &Self) {
        self.map.clone_from(&other.map);
        match (&mut self.watermark, &other.watermark) {
            (Watermark::After(own), Watermark::After(last)) => own.clone_from(last),
            (own, watermark) => *own = watermark.clone(),
        }
        (self.is_shared, self.has_ended) = (other.is_shared, other.has_ended);
    }

    /// Whether the sweep has passed `key`, which is a key of its map.
    pub fn has_passed(&self, key: &[u8]) -> bool {
        match &self.watermark {
            Watermark::After(last) => key <= last.as_slice(),
            Watermark::Done => true,
        }
    }
}

impl Record {
    /// The record of a migration that has done nothing yet.
    pub(super) fn fresh(migration: &dyn ErasedMigration) -> Self {
        let changes = migration.declarations().version_changes;
        Self {
            migration: migration.id(),
            prefixes: migration.prefixes(),
            pallets: changes.iter().map(|change| change.pallet.into()).collect(),
            outline: outline(migration),
            evidence: Evidence::Sweep,
            sweep: None,
        }
    }

    /// The prefix of this migration's marks in `CONVERTED`. The entry's raw key follows it, so
    /// marks sort as their entries do.
    pub(super) fn marks(&self) -> Vec<u8> {
        CONVERTED.prefix_under(&self.migration)
    }

    /// The prefix of the map whose entries pallet code may convert on access.
    pub fn shared_map(&self) -> Option<&[u8]> {
        self.sweep.as_ref().filter(|swept| swept.is_shared).map(|swept| &swept.map[..])
    }

    /// Whether its sweep has passed `key`, which is a key of its map.
    pub fn has_passed(&self, key: &[u8]) -> bool {
        self.sweep.as_ref().is_some_and(|swept| swept.has_passed(key))
    }

    /// The key after which its sweep goes on.
    pub fn swept_through(&self) -> Option<&[u8]> {
        let Watermark::After(last) = &self.sweep.as_ref()?.watermark else { return None };
        Some(last)
    }

    /// Whether any entry may have been converted.
    pub(super) fn has_work(&self, storage: &mut dyn Storage) -> Result<bool, Error> {
        Ok(match (self.evidence, &self.sweep) {
            (Evidence::Checkpoint | Evidence::Unrecorded, _) => true,
            (Evidence::Sweep, None) => false,
            (Evidence::Sweep, Some(swept)) => {
                !matches!(&swept.watermark, Watermark::After(last) if *last == swept.map)
                    || next_key_under(storage, &self.marks(), None)?.is_some()
            }
        })
    }

    /// Whether `key` may be one of those that the migration converts.
    pub fn may_cover(&self, key: &[u8]) -> bool {
        self.prefixes.as_ref().is_none_or(|all| all.iter().any(|prefix| key.starts_with(prefix)))
    }

    /// The raw keys of the storage versions of the pallets whose data the migration converts.
    pub fn version_keys(&self) -> impl Iterator<Item = Vec<u8>> {
        let named = self.pallets.iter().map(|pallet| pallet_prefix(pallet));
        let written = self.prefixes.iter().flatten().filter_map(|it| it.first_chunk().copied());
        named.chain(written).map(|pallet| [pallet, pallet_prefix(STORAGE_VERSION_ITEM)].concat())
    }

    /// The prefixes of its data. If it declares none, those are the pallets whose versions it changes,
    /// and the map that it is seen to sweep.
    pub fn known_prefixes(&self) -> Vec<Vec<u8>> {
        self.prefixes.clone().unwrap_or_else(|| {
            let pallets = self.pallets.iter().map(|it| pallet_prefix(it).into());
            pallets.chain(self.sweep.iter().map(|swept| swept.map.clone())).collect()
        })
    }

    /// The lock that keeps pallet code off its data.
    pub fn lock(&self) -> Lock {
        Lock { migration: self.migration.clone(), prefixes: self.prefixes.clone() }
    }

    /// Adds the prefixes and pallets of `migration`, which has this record's id in a new plan.
    fn extend_to(&mut self, migration: &dyn ErasedMigration) {
        let Self { prefixes, pallets, .. } = Self::fresh(migration);
        // Earlier code may have left data under prefixes that the new code does not declare.
        self.prefixes = prefixes.map(|new| merged(self.prefixes.take().unwrap_or_default(), new));
        self.pallets = merged(core::mem::take(&mut self.pallets), pallets);
    }

    /// Lets pallet code convert entries of `map`. It does nothing unless the evidence is `Sweep`,
    /// because only a watermark and marks can track such conversions.
    pub(super) fn share(&mut self, map: &[u8]) {
        if self.evidence == Evidence::Sweep {
            let swept = self.sweep.get_or_insert_with(|| Swept::at_start(map.into()));
            swept.is_shared = true;
        }
    }
}

/// The raw key of the mark which says that the entry at `key` was converted ahead of `migration`'s sweep.
pub fn mark_key(migration: &Vec<u8>, key: &[u8]) -> Vec<u8> {
    [&CONVERTED.prefix_under(migration), key].concat()
}

/// The key of the entry that `mark` is for. `None` if it is no mark.
pub fn marked_entry(mark: &[u8]) -> Option<&[u8]> {
    let mut rest =
        mark.strip_prefix(CONVERTED.prefix())?.get(HasherKind::Twox64Concat.hash_len()..)?;
    Vec::<u8>::skip(&mut rest).ok().map(|()| rest)
}

fn merged<T: PartialEq>(mut first: Vec<T>, second: Vec<T>) -> Vec<T> {
    for item in second {
        if !first.contains(&item) {
            first.push(item);
        }
    }
    first
}

/// The records, locks and checkpoints at one moment. A rollback puts them back.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Snapshot {
    records: Vec<Record>,
    locks: Vec<Lock>,
    checkpoints: Vec<(Vec<u8>, Vec<u8>)>,
}

/// The records and the locks of all migrations that have not completed.
///
/// Changes are made in memory, and [`save`](Self::save) stores them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Unfinished {
    /// In the order in which their migrations run.
    pub(super) records: Vec<Record>,
    pub(super) locks: Vec<Lock>,
    /// A migration's id and a checkpoint that `adopt_running` took from the engine's cursor. `save`
    /// stores it.
    pub(super) adopted: Option<(Vec<u8>, Vec<u8>)>,
    /// Whether some records were made up from what mbm 0.1.0 stored.
    pub(super) has_imports: bool,
}

impl Unfinished {
    /// Reads the records and the locks from storage.
    pub fn load(storage: &mut dyn Storage) -> Result<Self, Error> {
        let mut unfinished = Self {
            records: UNFINISHED.get(storage)?.unwrap_or_default(),
            locks: LOCKS.get(storage)?.unwrap_or_default(),
            ..Self::default()
        };
        format_1::import_locks(&mut unfinished, storage)?;
        Ok(unfinished)
    }

    /// Writes the records and the locks to storage.
    pub fn save(&mut self, storage: &mut dyn Storage) -> Result<(), Error> {
        if let Some((id, cursor)) = self.adopted.take() {
            CHECKPOINTS.put(storage, &id, &cursor)?;
        }
        if core::mem::take(&mut self.has_imports) {
            self.locks.iter().try_for_each(|lock| WATERMARKS.remove(storage, &lock.migration))?;
        }
        store_list(UNFINISHED, &self.records, storage)?;
        store_list(LOCKS, &self.locks, storage)
    }

    /// The records, in the order in which their migrations run.
    pub fn records(&self) -> &[Record] {
        &self.records
    }

    /// The records of the migrations that may have converted some entry.
    pub fn half_done(&self, storage: &mut dyn Storage) -> Result<Vec<&Record>, Error> {
        let with_work = |record| Ok(Record::has_work(record, storage)?.then_some(record));
        self.records.iter().map(with_work).filter_map(Result::transpose).collect()
    }

    /// The record of the migration `id`.
    pub fn get(&self, id: &[u8]) -> Option<&Record> {
        self.records.iter().find(|record| record.migration == id)
    }

    /// The encoded size of the records and the locks, which is the proof that reading them adds.
    pub fn encoded_size(&self) -> u64 {
        (self.records.encoded_size() + self.locks.encoded_size()) as u64
    }

    pub(super) fn checkpoint(
        &self,
        id: &Vec<u8>,
        storage: &mut dyn Storage,
    ) -> Result<Option<Vec<u8>>, Error> {
        match &self.adopted {
            Some((own, cursor)) if own == id => Ok(Some(cursor.clone())),
            _ => CHECKPOINTS.get(storage, id),
        }
    }

    /// Gives a record to each of `planned` that has yet to run, and lists its lock if `policy` does.
    ///
    /// A migration that is half done keeps its record, also if it is no longer planned.
    pub fn claim(
        &mut self,
        policy: UpgradePolicy,
        config: &Config,
        planned: &[&dyn ErasedMigration],
        storage: &mut dyn Storage,
    ) -> Result<(), Error> {
        self.save(storage)?;
        let mut earlier = core::mem::take(&mut self.records);
        let earlier_locks = core::mem::take(&mut self.locks);
        for &migration in planned {
            let id = migration.id();
            let found = earlier.extract_if(.., |record| record.migration == id).last();
            if config.historic().contains(storage, &id)? {
                continue;
            }
            let mut record = match found {
                Some(mut record) if record.has_work(storage)? => {
                    record.extend_to(migration);
                    record
                }
                // The migration has written nothing, so it can start again, whatever its checkpoint
                // was.
                Some(_) => CHECKPOINTS.remove(storage, &id).map(|()| Record::fresh(migration))?,
                None => Record::fresh(migration),
            };
            if let Some(map) = map_to_share(policy, migration, storage)? {
                record.share(&map);
            }
            if policy.lists_locks() || earlier_locks.iter().any(|lock| lock.migration == id) {
                self.locks.push(record.lock());
            }
            self.records.push(record);
        }
        for record in earlier {
            if record.has_work(storage)? {
                self.locks.push(record.lock());
                self.records.push(record);
            } else {
                CHECKPOINTS.remove(storage, &record.migration)?;
            }
        }
        self.save(storage)
    }

    /// Drops the record, the checkpoint and the lock of each migration that `is_over` picks.
    pub fn forget(
        &mut self,
        storage: &mut dyn Storage,
        mut is_over: impl FnMut(&Vec<u8>, &mut dyn Storage) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        self.save(storage)?;
        for record in core::mem::take(&mut self.records) {
            if is_over(&record.migration, storage)? {
                CHECKPOINTS.remove(storage, &record.migration)?;
                self.locks.retain(|lock| lock.migration != record.migration);
            } else {
                self.records.push(record);
            }
        }
        self.save(storage)
    }

    /// Keeps a copy for [`restore`](Self::restore), before a reversible upgrade changes anything.
    pub fn keep_copy(&mut self, storage: &mut dyn Storage) -> Result<(), Error> {
        if self.records.is_empty() {
            return Ok(());
        }
        let mut checkpoints = Vec::new();
        for Record { migration, .. } in &self.records {
            let cursor = self.checkpoint(migration, storage)?;
            checkpoints.extend(cursor.map(|cursor| (migration.clone(), cursor)));
        }
        let (records, locks) = (self.records.clone(), self.locks.clone());
        PREVIOUSLY_UNFINISHED.put(storage, &Snapshot { records, locks, checkpoints })
    }

    /// Drops the copy that `keep_copy` made, once a reversible upgrade has completed.
    pub fn drop_copy(storage: &mut dyn Storage) -> Result<(), Error> {
        PREVIOUSLY_UNFINISHED.remove(storage)
    }

    /// Ends a rollback: replaces the records, locks and checkpoints by the copy that `keep_copy`
    /// made, or removes them if there is no copy.
    pub fn restore(&mut self, storage: &mut dyn Storage) -> Result<(), Error> {
        self.forget(storage, |_, _| Ok(true))?;
        let Snapshot { records, locks, checkpoints } =
            PREVIOUSLY_UNFINISHED.get(storage)?.unwrap_or_default();
        checkpoints.iter().try_for_each(|(id, cursor)| CHECKPOINTS.put(storage, id, cursor))?;
        (self.records, self.locks) = (records, locks);
        Self::drop_copy(storage)?;
        self.save(storage)
    }
}

/// Writes `list` if it has changed. An empty list is removed, so that a finished upgrade leaves
/// nothing behind.
fn store_list<T: Codec>(
    item: Value<Vec<T>>,
    list: &Vec<T>,
    storage: &mut dyn Storage,
) -> Result<(), Error> {
    let encoded = (!list.is_empty()).then(|| list.encode());
    if storage.get(item.raw_key())? == encoded {
        return Ok(());
    }
    match encoded {
        Some(bytes) => storage.put(item.raw_key(), &bytes),
        None => item.remove(storage),
    }
}

/// The map whose entries pallet code may convert on access while `migration` is unfinished.
pub(super) fn map_to_share(
    policy: UpgradePolicy,
    migration: &dyn ErasedMigration,
    storage: &mut dyn Storage,
) -> Result<Option<Vec<u8>>, Error> {
    if !policy.converts_on_access || is_superseded(migration, storage)? {
        return Ok(None);
    }
    Ok(migration.declarations().on_access.map(|on_access| on_access.prefix))
}

/// Whether `migration` has run before, so that its guard will skip it.
pub fn is_superseded(
    migration: &dyn ErasedMigration,
    storage: &mut dyn Storage,
) -> Result<bool, Error> {
    let mut declared = migration.declarations();
    if declared.needs_guard && FINISHED.contains(storage, &migration.id())? {
        return Ok(true);
    }
    // The last version change belongs to the outermost `Versioned`, or to the last stage.
    let Some(change) = declared.version_changes.pop() else { return Ok(false) };
    let stored = storage.get(storage_version(change.pallet).raw_key())?.unwrap_or_default();
    Ok(decode_strict::<u16>(&stored).is_ok_and(|stored| stored >= change.to))
}

/// Whether `migration` is sure to write nothing: it converts one map, under a guard that will skip it.
///
/// A migration of several stages is never sure to, because one of them may have no guard.
pub fn will_be_skipped(
    migration: &dyn ErasedMigration,
    storage: &mut dyn Storage,
) -> Result<bool, Error> {
    let declared = migration.declarations();
    Ok((declared.in_place.is_some() || declared.on_access.is_some())
        && is_superseded(migration, storage)?)
}
