//! Steps the engine, and keeps the record of each migration's progress.
//!
//! A failure or a force call erases the engine's cursor. The record outlives that, decides where a step
//! starts, and says whose data is still locked.

use super::executive::{budget, charge};
use super::{
    Config, Conflict, Error as Refusal, Event, Finished, GivenUp, Inspected, Overtaken, Pallet,
    WeightInfo,
};
use crate::LOG_TARGET;
use crate::as_frame::MapAccess;
use crate::pallet::{self as engine, numbers::Numbered, service::erased};
use alloc::{format, string::String, vec::Vec};
use frame_support::dispatch::DispatchResult;
use frame_support::migrations::SteppedMigrations;
use frame_support::{ensure, weights::Weight as FrameWeight};
use mbm_migrations::policy::{Tracked, Unfinished, UpgradePolicy, honours, is_superseded};
use mbm_migrations::{Cursor, Engine, Failure, Report};
use mbm_primitives::migration::{ErasedMigration, OnAccess};
use mbm_primitives::storage::next_key_under;
use mbm_primitives::{Error, Label, Weight};
use sp_runtime::DispatchError;

/// Every unfinished migration has a lock, and the map of an online one is open.
pub(super) const POLICY: UpgradePolicy = UpgradePolicy::online(100);

impl<T: Config> Pallet<T> {
    /// Reading and writing the records, the locks and `Held`, and looking each migration up.
    pub(super) fn bookkeeping_weight() -> FrameWeight {
        <T as Config>::WeightInfo::bookkeeping(T::Migrations::len())
    }

    /// How the online map of the migration `id` converts an entry.
    pub(super) fn conversion(id: &[u8]) -> Option<OnAccess> {
        engine::Pallet::<T>::listed()
            .iter()
            .find(|migration| migration.id() == id)?
            .declarations()
            .on_access
    }

    /// The online map that has `key`, and the id of its sweep.
    pub(super) fn online_map(key: &[u8]) -> Option<(Vec<u8>, MapAccess)> {
        engine::Pallet::<T>::listed().iter().find_map(|listed| {
            let map = listed.nth.ask(|_, map| map)?.filter(|map| (map.has)(key))?;
            Some((listed.id(), map))
        })
    }

    /// The id of each listed sweep of an online map.
    pub(super) fn online_sweeps() -> impl Iterator<Item = Vec<u8>> {
        let listed = engine::Pallet::<T>::listed().into_iter();
        listed.filter(|it| it.declarations().on_access.is_some()).map(|it| it.id())
    }

    /// A sweep whose map has entries and counts as converted, though the sweep has never run.
    fn with_wrong_version() -> Result<Option<Vec<u8>>, Error> {
        let (historic, storage) =
            (engine::Pallet::<T>::config().historic(), &mut Numbered::<T>::new());
        for migration in engine::Pallet::<T>::listed() {
            let (id, Some(on_access)) = (migration.id(), migration.declarations().on_access) else {
                continue;
            };
            if is_superseded(&migration, storage)?
                && !(Finished::<T>::contains_key(&id) || historic.contains(storage, &id)?)
                && next_key_under(storage, &on_access.prefix, None)?.is_some()
            {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    /// The migration for whose sake this release cannot run, and the reason.
    fn obstacle(unfinished: &Unfinished) -> Result<Option<(Vec<u8>, String)>, Error> {
        if let Some(overtaken) = Overtaken::<T>::get() {
            let reason = "is half done, and one of this release's single-block migrations changed its data, so that one was undone; ship a release without that change";
            return Ok(Some((overtaken.migration, reason.into())));
        } else if let Some(id) = Self::with_wrong_version()? {
            let reason = "has never run, and its pallet has its version already; raise `Conversion::VERSION` and `STORAGE_VERSION`, or drop the sweep if the map is converted";
            return Ok(Some((id, reason.into())));
        }
        let (config, listed) = (engine::Pallet::<T>::config(), engine::Pallet::<T>::listed());
        let conflict =
            honours(unfinished, &config, &[], &erased(&listed), &mut Numbered::<T>::new())?;
        Ok(conflict.err().map(|it| (it.id, format!("is half done, and {}", it.obstacle))))
    }

    /// Gives each migration that has yet to run a record and a lock. The inner error says why this release
    /// cannot go on from what an earlier one has left half done.
    fn claim(unfinished: &mut Unfinished) -> Result<Result<(), Failure>, Error> {
        let (config, listed, storage) = (
            engine::Pallet::<T>::config(),
            engine::Pallet::<T>::listed(),
            &mut Numbered::<T>::new(),
        );
        // The engine skips what is historic, and governance may have cleared that set.
        for id in listed.iter().map(ErasedMigration::id).filter(|id| GivenUp::<T>::contains_key(id))
        {
            config.historic().put(storage, &id, &())?;
        }
        if let Some((id, reason)) = Self::obstacle(unfinished)? {
            Conflict::<T>::put(&id);
            let reason = format!("`{}` {reason}", Label(&id));
            return Ok(Err(Failure::outside_steps(Error::rejected(reason))));
        }
        Conflict::<T>::kill();
        unfinished.claim(POLICY, &config, &erased(&listed), storage).map(Ok)
    }

    pub(super) fn start_release() -> FrameWeight {
        super::single_block::forget_earlier_overtaking();
        // A conflict is reported by the first step, which comes in this same block.
        let claimed =
            Unfinished::load(&mut Numbered::<T>::new()).and_then(|mut it| Self::claim(&mut it));
        _ = claimed.inspect_err(|error| log::error!(target: LOG_TARGET, "{error}"));
        Inspected::<T>::kill();
        Self::update_held();
        Self::bookkeeping_weight().saturating_add(Self::remember_historic())
    }

    /// What completed before `Finished` was kept must not run again after `clear_historic` either.
    fn remember_historic() -> FrameWeight {
        let (historic, storage) =
            (engine::Pallet::<T>::config().historic(), &mut Numbered::<T>::new());
        let listed = engine::Pallet::<T>::listed().into_iter().map(|it| it.id());
        let done = listed.filter(|id| historic.contains(storage, id).unwrap_or(false));
        let count = done.map(|id| Finished::<T>::insert(id, ())).count();
        crate::to_frame(mbm_migrations::shapes::KEY_WEIGHT.times(count as u64))
    }

    /// Whether some migration has yet to run, and has no record. A force call can bring that about.
    fn has_unclaimed(unfinished: &Unfinished) -> Result<bool, Error> {
        let (historic, storage) =
            (engine::Pallet::<T>::config().historic(), &mut Numbered::<T>::new());
        for id in engine::Pallet::<T>::listed().iter().map(ErasedMigration::id) {
            if unfinished.get(&id).is_none() && !historic.contains(storage, &id)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Stops a running upgrade for a cause outside any step.
    fn stop(failure: Failure) {
        if let Some(engine::MigrationCursor::Active(_)) = engine::Cursor::<T>::get() {
            log::error!(target: LOG_TARGET, "{failure}");
            engine::Cursor::<T>::put(engine::MigrationCursor::Stuck);
            engine::Pallet::<T>::deposit_event(engine::Event::UpgradeFailed);
            engine::Pallet::<T>::deposit_fault(failure);
        }
    }

    /// Makes the block's step.
    pub(super) fn serve(reserved: Weight) {
        let stepped = Self::step_engine(reserved).and_then(|report| {
            charge::<T>(engine::Pallet::<T>::settle(Ok(report)));
            Self::drop_completed()
        });
        stepped.unwrap_or_else(|error| Self::stop(Failure::outside_steps(error)));
    }

    fn step_engine(reserved: Weight) -> Result<Report, Error> {
        let (config, listed, storage) = (
            engine::Pallet::<T>::config(),
            engine::Pallet::<T>::listed(),
            &mut Numbered::<T>::new(),
        );
        let (mut unfinished, now) = (Unfinished::load(storage)?, storage.now);
        charge::<T>(
            Self::bookkeeping_weight()
                .saturating_add(FrameWeight::from_parts(0, unfinished.encoded_size())),
        );
        if Conflict::<T>::exists() || Self::has_unclaimed(&unfinished)? {
            Self::claim(&mut unfinished)?.unwrap_or_else(Self::stop);
        }
        let mut tracked = Tracked::all(erased(&listed).into_iter(), POLICY, &unfinished, storage)?;
        if let Ok(Some(Cursor::Active(mut cursor))) = config.cursor().get(storage) {
            if let Some((corrected, due)) = Tracked::correction(&tracked, &cursor) {
                config.cursor().put(storage, &Cursor::Active(corrected.clone()))?;
                Self::deposit_event(Event::CursorCorrected { migration: due.id() });
                cursor = corrected;
            }
            // A step that never finds room would otherwise wait past any deadline.
            let is_overdue = |it: &&mut Tracked| {
                it.max_steps().is_some_and(|most| now.saturating_sub(cursor.started_at) > most)
            };
            tracked
                .get_mut(cursor.index as usize)
                .filter(is_overdue)
                .into_iter()
                .for_each(Tracked::set_overdue);
        }
        mbm_migrations::MultiStepMigrator::step(
            &Engine::from_list(&config, erased(&tracked)),
            storage,
            now,
            budget::<T>(reserved),
        )
    }

    pub(super) fn drop_completed() -> Result<(), Error> {
        let (historic, storage) =
            (engine::Pallet::<T>::config().historic(), &mut Numbered::<T>::new());
        Unfinished::load(storage)?.forget(storage, |id, storage| historic.contains(storage, id))
    }

    pub(super) fn give_up(migration: &Vec<u8>) -> DispatchResult {
        let storage = &mut Numbered::<T>::new();
        let mut unfinished = Unfinished::load(storage).map_err(|_| DispatchError::Corruption)?;
        ensure!(unfinished.get(migration).is_some(), Refusal::<T>::NotBeingMigrated);
        let is_listed = engine::Pallet::<T>::listed().iter().any(|it| it.id() == *migration);
        ensure!(
            !(is_listed && engine::Cursor::<T>::exists()) && Self::conversion(migration).is_none(),
            Refusal::<T>::StillInUse
        );
        unfinished
            .forget(storage, |id, _| Ok(id == migration))
            .map_err(|_| DispatchError::Corruption)?;
        GivenUp::<T>::insert(migration, ());
        if Conflict::<T>::get().as_ref() == Some(migration) {
            _ = Self::claim(&mut unfinished).map_err(|_| DispatchError::Corruption)?;
        }
        Self::update_held();
        Ok(())
    }
}
