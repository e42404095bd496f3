//! Governance's calls about an upgrade: the engine's force calls, and the system's.
//!
//! A call is written some blocks before it lands, and the upgrade may have ended by then. The
//! engine's calls do what they are told, as in pallet-migrations. The system's calls look at the
//! upgrade first, and do nothing to one that they were not meant for. `transactions` sends both
//! kinds here.

use super::BlockBuilder;
use super::transactions::Outcome;
use crate::metadata::EngineError;
use crate::pallet::{Env, ErasedPallet};
use crate::plan::Start;
use crate::records::{OWNED_ITEMS, PREVIOUS_RELEASE, REVERSAL, Reversal, THROTTLE};
use crate::system::{self, Call, Error as Refusal, Layout};
use crate::{ENGINE_INDEX, Pallet, System, TransactionFailure};
use alloc::{string::ToString, vec::Vec};
use codec::Encode;
use mbm_migrations::policy::{Journalled, MendError, Passage, Tracked, Unfinished, mend};
use mbm_migrations::{CallError, Cursor, Engine, HistoricSelector, records::FINISHED};
use mbm_primitives::{Error, Origin, Weight};

impl From<Refusal> for TransactionFailure {
    fn from(error: Refusal) -> Self {
        Self::Pallet { index: System::INDEX, error: error.encode() }
    }
}

impl BlockBuilder<'_> {
    pub(super) fn call_engine(&mut self, origin: Origin, call: mbm_migrations::Call) -> Outcome {
        let refused = |error: EngineError| TransactionFailure::Pallet {
            index: ENGINE_INDEX,
            error: error.encode(),
        };
        if origin != Origin::Root {
            return Err(TransactionFailure::BadOrigin);
        }
        let (release, now) = (self.release, self.summary.number);
        let before = release.active_cursor(self.storage);
        // For a migration with no record, the cursor is the only sign that it has run. Save a
        // record now, since the call may erase the cursor.
        let mut unfinished = release.unfinished(self.storage)?;
        unfinished.save(self.storage)?;
        self.end_throttle_with_cursor()?;
        let mut migrations = Vec::new();
        if call == mbm_migrations::Call::force_onboard_mbms {
            // A reversible upgrade is not over until it has completed or been undone.
            if self.is_journalled || release.engine.cursor().exists(self.storage)? {
                return Err(refused(EngineError::Ongoing));
            }
            let plan = release.plan_for(Start::Governance, self.storage);
            let plan = plan.map_err(|refusal| Error::rejected(refusal.to_string()))?;
            plan.store(self.storage)?;
            unfinished.claim(release.policy, &release.engine, plan.stepped(), self.storage)?;
            migrations = plan.stepped().into();
        }
        if let mbm_migrations::Call::clear_historic { selector } = &call {
            self.remember_finished(selector)?;
        }
        let engine = Engine::from_list(&release.engine, migrations);
        let report =
            engine.dispatch(self.storage, now, origin, call).map_err(|error| match error {
                CallError::BadOrigin => TransactionFailure::BadOrigin,
                CallError::Ongoing => refused(EngineError::Ongoing),
                CallError::Storage(error) => error.into(),
                _ => refused(EngineError::TooLong),
            })?;
        self.record(report);
        self.end_throttle_with_cursor()?;
        if let Some(before) = before
            && let Some(failure) = release.stopped_at(before, self.storage)?
        {
            self.record_failure(failure);
        }
        Ok(())
    }

    /// Keeps the ids that are about to be cleared, unless this release knows that something else guards them.
    fn remember_finished(&mut self, selector: &HistoricSelector) -> Result<(), Error> {
        let (historic, known) = (self.release.engine.historic(), self.release.known_migrations());
        let ids: Vec<_> = match selector {
            HistoricSelector::Specific(ids) => ids.clone(),
            HistoricSelector::Wildcard { .. } => {
                let entries = historic.iter(self.storage).take(selector.limit() as usize);
                entries.flatten().map(|entry| entry.key).collect()
            }
        };
        let planned = system::PLAN.get(self.storage).ok().flatten().unwrap_or_default();
        for id in ids {
            let is_guarded = known.iter().any(|it| it.id() == id && !it.declarations().needs_guard);
            // A later release, which may not know the plan, must not take its migrations for half done.
            if is_guarded && !planned.contains(&id) || !historic.contains(self.storage, &id)? {
                continue;
            } else if !(self.is_journalled && planned.contains(&id)) {
                FINISHED.put(self.storage, &id, &())?;
            } else if !self.is_undoing {
                FINISHED.put(&mut Journalled::unmetered(self.storage), &id, &())?;
            }
        }
        Ok(())
    }

    pub(super) fn call_system(&mut self, origin: Origin, call: Call) -> (Outcome, Passage) {
        let mut passage = Passage::default();
        let outcome = match origin {
            Origin::Root => self.govern(call, &mut passage.extra),
            _ => Err(TransactionFailure::BadOrigin),
        };
        (outcome, passage)
    }

    fn govern(&mut self, call: Call, journalling: &mut Weight) -> Outcome {
        let has_upgrade = self.release.engine.cursor().exists(self.storage)?;
        match call {
            Call::throttle_upgrade { percent: 1..=100 } | Call::suspend_upgrade if !has_upgrade => {
                self.deposit_system(system::Event::NoUpgradeToSlow);
                Ok(())
            }
            Call::stop_upgrade { release } => {
                self.stop(release.is_none_or(|name| name == self.release.name()))
            }
            Call::set_storage { items } => items.into_iter().try_for_each(|(key, value)| {
                self.write(&key, Some(value), Layout::Old, journalling)
            }),
            Call::kill_storage { keys } => {
                keys.iter().try_for_each(|key| self.write(key, None, Layout::Old, journalling))
            }
            Call::mend_entry { migration, key, value, layout } => {
                let unfinished = self.release.unfinished(self.storage)?;
                // `mend` reads `layout` as referring to the first unfinished migration that covers
                // the key, so the call must name that migration.
                let next = unfinished.records().iter().find(|record| record.may_cover(&key));
                if next.is_none_or(|record| record.migration != migration) {
                    return Err(Refusal::NotBeingMigrated.into());
                }
                self.write(&key, Some(value), layout, journalling)
            }
            call => {
                let (block, mut events) = (self.summary.number, Vec::new());
                let env = Env { storage: self.storage, block, events: &mut events };
                ErasedPallet::dispatch(&System::default(), Origin::Root, &call.encode(), env)?;
                events.into_iter().for_each(|event| self.deposit(event));
                Ok(())
            }
        }
    }

    /// Ends the running upgrade as a failure would, unless the call was meant for another.
    fn stop(&mut self, is_meant: bool) -> Outcome {
        let reversal = REVERSAL.get(self.storage)?;
        if !is_meant || self.release.active_cursor(self.storage).is_none() {
            return Err(Refusal::NothingToStop.into());
        }
        let cursor = match reversal {
            Some(Reversal::Journalling) => {
                return Ok(REVERSAL.put(self.storage, &Reversal::Aborted)?);
            }
            _ if self.is_journalled => return Err(Refusal::NothingToStop.into()),
            _ => (!self.release.policy.fails_safely).then_some(Cursor::Stuck),
        };
        self.call_engine(Origin::Root, mbm_migrations::Call::force_set_cursor { cursor })
    }

    /// Writes or removes a raw key, and keeps the record of progress and the journal true.
    fn write(
        &mut self,
        key: &[u8],
        value: Option<Vec<u8>>,
        layout: Layout,
        journalling: &mut Weight,
    ) -> Outcome {
        let release = self.release;
        // Records that do not decode are ignored, because this write may be what repairs them.
        let unfinished = release.unfinished(self.storage).unwrap_or_default();
        let is_migrated = self.is_journalled
            && release.known_migrations().iter().any(|migration| {
                migration.prefixes().iter().flatten().any(|prefix| key.starts_with(prefix))
            });
        let conversion = |id: &[u8]| release.conversion(id);
        let result = if !is_migrated {
            mend(&unfinished, conversion, key, value, layout, self.storage)
        } else if self.is_undoing {
            return Err(Refusal::RollingBack.into());
        } else {
            let mut journalled = Journalled::unmetered(self.storage);
            let result = mend(&unfinished, conversion, key, value, layout, &mut journalled);
            *journalling = journalling.plus(journalled.meter.consumed());
            result
        };
        match result {
            Ok(()) => Ok(self.check_own_records(key)?),
            Err(MendError::AlreadyConverted) => Err(Refusal::AlreadyConverted.into()),
            Err(MendError::NotConverted) => Err(Refusal::NotConverted.into()),
            Err(MendError::Storage(error)) => Err(error.into()),
        }
    }

    /// Fails if the write has left `key` undecodable, and every block must decode that key. Such a
    /// write would halt the chain.
    fn check_own_records(&mut self, key: &[u8]) -> Result<(), Error> {
        let storage = &mut *self.storage;
        match key {
            _ if key == system::NUMBER.raw_key() => system::NUMBER.get(storage).map(drop),
            _ if key == system::SCHEDULED.raw_key() => system::SCHEDULED.get(storage).map(drop),
            _ if key == THROTTLE.raw_key() => THROTTLE.get(storage).map(drop),
            _ if key == REVERSAL.raw_key() => REVERSAL.get(storage).map(drop),
            _ if key == OWNED_ITEMS.raw_key() => OWNED_ITEMS.get(storage).map(drop),
            _ if key == PREVIOUS_RELEASE.raw_key() => PREVIOUS_RELEASE.get(storage).map(drop),
            _ if key.starts_with(&crate::records::PREFIX) => {
                let (release, unfinished) = (self.release, Unfinished::load(storage)?);
                Tracked::all(
                    release.planned(storage).list(),
                    release.policy,
                    &unfinished,
                    storage,
                )?;
                mbm_migrations::policy::check_journal_entry(key, storage)
            }
            _ => Ok(()),
        }
    }
}
