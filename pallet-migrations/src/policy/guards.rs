//! Storage as pallet code sees it while migrations are unfinished.
//!
//! An access under a locked prefix is refused, and the caller must then undo the whole transaction
//! or hook. The map of an online translation is not locked. An entry that the record shows as
//! unconverted is converted when it is read, and gets a mark when it is written.

use super::UpgradePolicy;
use super::progress::{Evidence, Record, Swept, Unfinished};
use crate::rounds::KEY_WEIGHT;
use alloc::vec::Vec;
use codec::{Decode, Encode};
use mbm_primitives::migration::OnAccess;
use mbm_primitives::storage::Item;
use mbm_primitives::{Error, ErrorKind, Storage, Weight};
use scale_info::TypeInfo;

/// The key prefixes that one unfinished migration keeps pallet code away from.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Lock {
    /// The migration's id.
    pub migration: Vec<u8>,
    /// The locked prefixes. `None` pauses all users.
    pub prefixes: Option<Vec<Vec<u8>>>,
}

/// The locks and conversions in force. They are valid until the records next change.
#[derive(Default)]
pub struct Guards {
    locks: Vec<Lock>,
    pauses_everyone: bool,
    /// In running order, so that an entry passes through each conversion that it still needs.
    converters: Vec<Converter>,
}

/// Makes one map look migrated while its sweep is under way.
struct Converter {
    id: Vec<u8>,
    on_access: OnAccess,
    swept: Swept,
    marks: Vec<u8>,
}

/// What the guards saw while `Guards::run` ran some pallet code: what stopped it, and what it cost
/// beyond its declared weight.
#[derive(Default)]
pub struct Passage {
    /// The migration whose lock refused an access. The caller must then undo the work.
    pub held_by: Option<Vec<u8>>,
    /// The migration whose conversions needed more weight than `room`. The caller must then undo
    /// the work too.
    pub crowded_by: Option<Vec<u8>>,
    /// What conversions cost.
    pub extra: Weight,
}

impl Guards {
    /// The guards of every unfinished migration. `conversion` looks up an online migration's `OnAccess`
    /// by the migration's id.
    pub fn load(
        policy: UpgradePolicy,
        conversion: impl Fn(&[u8]) -> Option<OnAccess>,
        storage: &mut dyn Storage,
    ) -> Result<Self, Error> {
        Ok(Self::over(Unfinished::load(storage)?.records.iter(), policy, conversion))
    }

    /// Locks on all that is half done, with nothing converted on access.
    pub fn of_half_done(storage: &mut dyn Storage) -> Result<Self, Error> {
        let unfinished = Unfinished::load(storage)?;
        Ok(Self::over(unfinished.half_done(storage)?.into_iter(), UpgradePolicy::paused(), |_| {
            None
        }))
    }

    fn over<'r>(
        records: impl Iterator<Item = &'r Record>,
        policy: UpgradePolicy,
        conversion: impl Fn(&[u8]) -> Option<OnAccess>,
    ) -> Self {
        let mut guards = Self::default();
        for record in records {
            let id = record.migration.clone();
            let shared = record.sweep.clone().filter(|swept| {
                swept.is_shared && record.evidence == Evidence::Sweep && policy.converts_on_access
            });
            match shared.and_then(|swept| Some((conversion(&id)?, swept))) {
                Some((on_access, swept)) if on_access.prefix == swept.map => guards
                    .converters
                    .push(Converter { id, on_access, swept, marks: record.marks() }),
                _ => {
                    // A migration that declares no prefixes pauses users, but hooks and governance still run.
                    let prefixes = Some(record.known_prefixes());
                    guards.pauses_everyone |= record.prefixes.is_none();
                    guards.locks.push(Lock { migration: id, prefixes });
                }
            }
        }
        guards
    }

    /// Whether there is nothing to guard.
    pub fn is_empty(&self) -> bool {
        self.locks.is_empty() && self.converters.is_empty()
    }

    /// Whether pallet code may cause conversions, which cost weight that it has not declared.
    pub fn converts(&self) -> bool {
        !self.converters.is_empty()
    }

    /// The locks in force. A transaction that a lock has held will be held again until this list
    /// changes.
    pub fn locks(&self) -> &[Lock] {
        &self.locks
    }

    /// Whether a migration that declares no prefixes holds a lock.
    pub fn pause_everyone(&self) -> bool {
        self.pauses_everyone
    }

    /// Runs `work` behind the guards. Its conversions may cost up to `room`.
    pub fn run<T>(
        &self,
        storage: &mut dyn Storage,
        room: Weight,
        work: impl FnOnce(&mut dyn Storage) -> T,
    ) -> (T, Passage) {
        let mut guarded = Guarded { storage, guards: self, room, passage: Passage::default() };
        (work(&mut guarded), guarded.passage)
    }
}

impl Converter {
    /// The raw key of the mark of `key`, if that is an entry which the sweep has yet to come to.
    fn mark_ahead(&self, key: &[u8]) -> Option<Vec<u8>> {
        (key.starts_with(&self.swept.map) && !self.swept.has_passed(key))
            .then(|| [&self.marks, key].concat())
    }
}

struct Guarded<'a> {
    storage: &'a mut dyn Storage,
    guards: &'a Guards,
    room: Weight,
    passage: Passage,
}

impl Guarded<'_> {
    /// Refuses an access to `key` if a lock covers it. Only the first `len` bytes of each locked
    /// prefix are compared.
    fn admit(&mut self, key: &[u8], len: usize) -> Result<(), Error> {
        let covers = |prefix: &Vec<u8>| key.starts_with(prefix.get(..len).unwrap_or(prefix));
        let mut locks = self.guards.locks.iter();
        let Some(lock) = locks.find(|lock| lock.prefixes.iter().flatten().any(covers)) else {
            return Ok(());
        };
        // Pallet code may swallow the error, so the refusal is also noted in the `Passage`.
        self.passage.held_by.get_or_insert_with(|| lock.migration.clone());
        Err(Error::from(ErrorKind::Refused("a migration has not finished with it")).at(key))
    }

    fn pay(&mut self, required: Weight, converter: &Converter) -> Result<(), Error> {
        if !self.passage.extra.plus(required).fits_in(self.room) {
            self.passage.crowded_by.get_or_insert_with(|| converter.id.clone());
            return Err(ErrorKind::InsufficientWeight { required }.into());
        }
        self.passage.extra = self.passage.extra.plus(required);
        Ok(())
    }

    /// Records that `key` is about to get a value in the newest layout, or to lose its value.
    fn before_write(&mut self, key: &[u8], has_value: bool) -> Result<(), Error> {
        self.admit(key, usize::MAX)?;
        for converter in &self.guards.converters {
            let Some(mark) = converter.mark_ahead(key) else { continue };
            self.pay(KEY_WEIGHT, converter)?;
            if has_value { self.storage.put(&mark, &[]) } else { self.storage.remove(&mark) }?;
        }
        Ok(())
    }
}

impl Storage for Guarded<'_> {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.admit(key, usize::MAX)?;
        let Some(mut value) = self.storage.get(key)? else { return Ok(None) };
        for converter in &self.guards.converters {
            let Some(mark) = converter.mark_ahead(key) else { continue };
            self.pay(Weight::KEY_READ, converter)?;
            if !self.storage.contains(&mark)? {
                // The conversion's weight includes a read and a write. The caller has paid for its
                // own read, and the converted value is not written, so both are taken off.
                self.pay(converter.on_access.weight.minus(KEY_WEIGHT), converter)?;
                value = (converter.on_access.convert)(key, &value)?;
            }
        }
        Ok(Some(value))
    }

    fn contains(&mut self, key: &[u8]) -> Result<bool, Error> {
        self.admit(key, usize::MAX).and_then(|()| self.storage.contains(key))
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
        self.before_write(key, true).and_then(|()| self.storage.put(key, value))
    }

    fn remove(&mut self, key: &[u8]) -> Result<(), Error> {
        self.before_write(key, false).and_then(|()| self.storage.remove(key))
    }

    // A migration may have moved keys away for now, so a listing could miss them. Listing is
    // therefore refused in the whole item, even if only part of the item is locked.
    fn next_key(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.admit(key, Item::PREFIX_LEN).and_then(|()| self.storage.next_key(key))
    }

    mbm_primitives::forward_to_storage!(storage);
}
