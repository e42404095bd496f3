//! Storage as users and hooks see it during an upgrade: locked here, converted there.

use crate::Release;
use crate::records::{CHECKPOINTS, LOCKS, Lock};
use alloc::vec::Vec;
use mbm_migrations::online::{self, Converter};
use mbm_primitives::migration::ErasedMigration;
use mbm_primitives::storage::{Item, storage_version};
use mbm_primitives::{Error, ErrorKind, Storage, Weight};

#[derive(Default)]
pub struct Guards {
    locks: Vec<Lock>,
    converters: Vec<Converter>,
}

/// What came of some work behind the guards, beside its own result.
#[derive(Default)]
pub struct Passage {
    /// The migration whose lock it ran into. The caller must then undo the work.
    pub held_by: Option<Vec<u8>>,
    /// What conversions cost.
    pub extra: Weight,
}

impl Guards {
    /// An online migration that this release does not have is a plain lock.
    pub fn load(release: &Release, storage: &mut dyn Storage) -> Result<Self, Error> {
        let mut guards = Self::default();
        let Some(locks) = LOCKS.get(storage)? else { return Ok(guards) };
        let known = release.known_migrations();
        for lock in locks {
            let own = known.iter().find(|known| known.id() == lock.migration);
            let on_access = own.and_then(|own| own.declarations().on_access);
            match on_access
                .map(|on_access| Converter::load(storage, lock.migration.clone(), on_access))
                .transpose()?
                .flatten()
            {
                Some(converter) => guards.converters.push(converter),
                None => guards.locks.push(lock),
            }
        }
        Ok(guards)
    }

    /// Locks each of `migrations` that has yet to run. Locks from an earlier attempt stay.
    pub fn claim(
        release: &Release,
        migrations: &[&dyn ErasedMigration],
        storage: &mut dyn Storage,
    ) -> Result<(), Error> {
        let mut locks = LOCKS.get(storage)?.unwrap_or_default();
        for migration in migrations.iter().filter(|_| release.policy.keeps_locks()) {
            let id = migration.id();
            if release.engine.historic().contains(storage, &id)?
                || locks.iter().any(|lock| lock.migration == id)
            {
                continue;
            }
            if release.policy.converts_on_access && converts_anything(*migration, storage)? {
                online::start(storage, &id)?;
            }
            locks.push(Lock { migration: id, prefixes: migration.prefixes() });
        }
        if locks.is_empty() { Ok(()) } else { LOCKS.put(storage, &locks) }
    }

    /// Drops the locks that `is_over` picks, with their records.
    pub fn release(
        storage: &mut dyn Storage,
        mut is_over: impl FnMut(&Vec<u8>, &mut dyn Storage) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        let Some(locks) = LOCKS.get(storage)? else { return Ok(()) };
        let mut kept = Vec::new();
        for lock in locks {
            if is_over(&lock.migration, storage)? {
                CHECKPOINTS.remove(storage, &lock.migration)?;
                online::finish(storage, &lock.migration)?;
            } else {
                kept.push(lock);
            }
        }
        if kept.is_empty() { LOCKS.remove(storage) } else { LOCKS.put(storage, &kept) }
    }

    pub fn len(&self) -> usize {
        self.locks.len() + self.converters.len()
    }

    pub fn pause_everyone(&self) -> bool {
        self.locks.iter().any(|lock| lock.prefixes.is_none())
    }

    /// Runs `work` behind the guards. Governance passes the locks, but not the conversions.
    pub fn run<T>(
        &self,
        storage: &mut dyn Storage,
        is_governance: bool,
        work: impl FnOnce(&mut dyn Storage) -> T,
    ) -> (T, Passage) {
        let locks = if is_governance { &[][..] } else { &self.locks };
        let mut guarded =
            Guarded { storage, locks, converters: &self.converters, passage: Passage::default() };
        (work(&mut guarded), guarded.passage)
    }
}

/// A migration that its version guard will skip must not convert on access: that has been done.
fn converts_anything(
    migration: &dyn ErasedMigration,
    storage: &mut dyn Storage,
) -> Result<bool, Error> {
    let declared = migration.declarations();
    for change in &declared.version_changes {
        if storage_version(change.pallet).get(storage)?.unwrap_or(0) >= change.to {
            return Ok(false);
        }
    }
    Ok(declared.on_access.is_some())
}

struct Guarded<'a> {
    storage: &'a mut dyn Storage,
    locks: &'a [Lock],
    converters: &'a [Converter],
    passage: Passage,
}

impl Guarded<'_> {
    /// Only the first `len` bytes of each locked prefix count.
    fn admit(&mut self, key: &[u8], len: usize) -> Result<(), Error> {
        let covers = |prefix: &Vec<u8>| key.starts_with(prefix.get(..len).unwrap_or(prefix));
        let Some(lock) = self.locks.iter().find(|lock| lock.prefixes.iter().flatten().any(covers))
        else {
            return Ok(());
        };
        // The caller may swallow the error, so it is noted here too.
        self.passage.held_by.get_or_insert_with(|| lock.migration.clone());
        Err(Error::from(ErrorKind::Refused("a migration has not finished with it")).at(key))
    }

    fn before_write(&mut self, key: &[u8], has_value: bool) -> Result<(), Error> {
        self.admit(key, usize::MAX)?;
        self.converters.iter().try_for_each(|converter| {
            converter.note_write(self.storage, key, has_value, &mut self.passage.extra)
        })
    }
}

impl Storage for Guarded<'_> {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.admit(key, usize::MAX)?;
        let Some(stored) = self.storage.get(key)? else { return Ok(None) };
        let convert = |value, converter: &Converter| {
            converter.read(self.storage, key, value, &mut self.passage.extra)
        };
        self.converters.iter().try_fold(stored, convert).map(Some)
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

    // Listing any part of an item could miss keys that a migration has moved away for now.
    fn next_key(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.admit(key, Item::PREFIX_LEN).and_then(|()| self.storage.next_key(key))
    }

    mbm_primitives::forward_to_storage!(storage);
}
