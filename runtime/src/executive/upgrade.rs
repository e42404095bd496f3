//! The first block of a release: its plan is derived, new pallets and single-block migrations run,
//! and the stepped migrations are onboarded. A reversible release does all of it through the
//! journal.

use super::{BlockBuilder, BlockError, BlockSummary};
use crate::records::{PREVIOUS_RELEASE, REVERSAL, Reversal, THROTTLE};
use crate::{Plan, PlanError, Release, system};
use alloc::string::ToString;
use mbm_migrations::policy::{Guards, Journalled, Obstacle};
use mbm_migrations::{ActiveCursor, Cursor, Engine, Report};
use mbm_primitives::storage::{Actor, transactional};
use mbm_primitives::{BlockNumber, Storage, Weight};

/// Finding whether one pallet has storage, and at which version.
const PLAN_PER_PALLET: Weight = Weight::KEY_READ.times(2);

impl BlockBuilder<'_> {
    /// Whether this block starts the release. Fails if the block is not this release's to build.
    pub(super) fn starts_release(&mut self) -> Result<bool, BlockError> {
        let (own, height) = (self.release.name(), self.summary.number);
        match system::due_upgrade(self.storage, height)? {
            Some(due) if due == own => Ok(true),
            Some(release) => Err(BlockError::UpgradeDue { release, height }),
            None if self.release.may_continue(self.storage)? => Ok(false),
            None => Err(BlockError::NotScheduled { release: own, height }),
        }
    }

    /// Starts the release. As in FRAME, this runs before the new block number is stored, so
    /// deadlines count from `parent`.
    pub(super) fn upgrade(&mut self, parent: BlockNumber) -> Result<(), BlockError> {
        let release = self.release;
        let plan = release.plan(self.storage)?;
        log::info!(target: "mbm::runtime", "starting the release `{}`", release.name());
        let previous = self.storage.get(system::RELEASE.raw_key())?;
        system::SCHEDULED.remove(self.storage)?;
        system::RELEASE.put(self.storage, &release.id())?;
        self.deposit_system(system::Event::ReleaseStarted { release: release.name().into() });
        self.charge(PLAN_PER_PALLET.times(release.pallets.len() as u64));
        self.charge(Weight::DB_WRITE.times(3));
        // A throttle was meant for the last upgrade.
        if THROTTLE.exists(self.storage)? {
            THROTTLE.remove(self.storage)?;
        }
        let mut unfinished = release.unfinished(self.storage)?;
        if release.policy.is_reversible {
            unfinished.keep_copy(self.storage)?;
        }
        unfinished.claim(release.policy, &release.engine, plan.stepped(), self.storage)?;
        // The step later in this block pays for the proof of the records and the locks.
        self.charge(Weight::DB_WRITE.times(2));
        if !release.policy.is_reversible {
            let report = start(release, &plan, parent, self.storage, &mut self.summary)?;
            self.charge(report.weight);
            self.record(report);
            return Ok(());
        }

        previous.map(|previous| PREVIOUS_RELEASE.put(self.storage, &previous)).transpose()?;
        REVERSAL.put(self.storage, &Reversal::Journalling)?;
        let mut journalled = Journalled::unmetered(self.storage);
        // The engine's later writes to its cursor and its historic set bypass the journal, so
        // journal those keys now.
        journalled.remember(release.engine.cursor().raw_key())?;
        plan.stepped()
            .iter()
            .try_for_each(|it| journalled.remember(&release.engine.historic().raw_key(&it.id())))?;
        let started = transactional(&mut journalled, |storage| {
            start(release, &plan, parent, storage, &mut self.summary)
        });
        let journalling = journalled.meter.consumed();
        self.storage.set_actor(Actor::Engine);
        self.charge(journalling);
        let report = match started {
            Ok(report) => report,
            Err(error) => return Ok(self.give_up(error.to_string())?),
        };
        let has_failed = report.failure.is_some();
        self.charge(report.weight);
        self.record(report);
        match (has_failed, plan.stepped().is_empty()) {
            (true, _) => self.start_rollback()?,
            (false, true) => self.commit_reversible()?,
            (false, false) => {}
        }
        Ok(())
    }
}

/// Runs new pallets' genesis and the single-block migrations, and onboards the stepped ones. The
/// report's weight covers all three.
fn start(
    release: &Release,
    plan: &Plan,
    parent: BlockNumber,
    storage: &mut dyn Storage,
    summary: &mut BlockSummary,
) -> Result<Report, BlockError> {
    let mut weight = Weight::ZERO;
    release.record_owned_items(storage)?;
    // Genesis comes first, so that it cannot erase what a migration moves into a new pallet.
    for installed in &plan.new_pallets {
        storage.set_actor(Actor::Genesis(installed.info.index));
        let failed = |error| BlockError::Hook { pallet: installed.info.name, error };
        weight = weight.plus(installed.install(storage).map_err(failed)?);
    }
    let genesis_weight = weight;
    storage.set_actor(Actor::Engine);
    // One with no version to guard it would meet both layouts, and could convert entries twice.
    let guards = Guards::of_half_done(storage)?;
    for (index, migration) in (0..).zip(plan.single_block()) {
        storage.set_actor(Actor::SingleBlockMigration(index));
        let failed = |error| BlockError::SingleBlockMigration { index, error };
        let (result, passage) =
            guards.run(storage, Weight::MAX, |storage| migration.on_runtime_upgrade(storage));
        if let Some(id) = passage.held_by {
            return Err(PlanError::HalfDone {
                id,
                obstacle: Obstacle::OvertakenUnversioned { index },
            }
            .into());
        }
        weight = weight.plus(result.map_err(failed)?);
    }
    summary.single_block_weight = Some(weight.minus(genesis_weight));

    storage.set_actor(Actor::Engine);
    let mut report =
        Engine::from_list(&release.engine, plan.stepped().into()).onboard(storage, parent)?;
    if let Some(failure) = &mut report.failure {
        weight = weight.plus(Weight::KEY_READ.times(plan.stepped().len() as u64));
        release.carry_over(failure, &plan.ids(), storage)?;
        // A handler that ignores the failure leaves the old cursor, whose index is into the old
        // plan. The records say where each migration stands, so the new plan can start at its top.
        if release.active_cursor(storage).is_some() {
            let top = ActiveCursor { index: 0, inner_cursor: None, started_at: parent };
            release.engine.cursor().put(storage, &Cursor::Active(top))?;
        }
    }
    plan.store(storage)?;
    report.weight = report.weight.plus(weight);
    Ok(report)
}
