//! The first block of a release.

use super::{BlockBuilder, BlockError};
use crate::system;
use mbm_migrations::{Cursor, Engine};
use mbm_primitives::storage::Actor;
use mbm_primitives::{BlockNumber, Weight};

/// Finding whether one module has storage, and at which version.
const PLAN_PER_MODULE: Weight = Weight::DB_READ.plus(Weight::TRIE_PATH).times(2);

impl BlockBuilder<'_> {
    /// Whether this block starts the release. Fails if the block is not this release's to build.
    pub(super) fn starts_release(&mut self) -> Result<bool, BlockError> {
        let (own, height) = (self.release.name(), self.summary.number);
        match system::SCHEDULED.get(self.storage)?.filter(|upgrade| upgrade.height <= height) {
            Some(due) if due.name == own => Ok(true),
            Some(due) => Err(BlockError::UpgradeDue { release: due.name, height }),
            None if self.release.is_current(self.storage)? => Ok(false),
            None => Err(BlockError::NotScheduled { release: own, height }),
        }
    }

    /// As in FRAME, this comes before the new block number, so deadlines count from `parent`.
    pub(super) fn upgrade(&mut self, parent: BlockNumber) -> Result<(), BlockError> {
        let release = self.release;
        let plan = release.plan(self.storage)?;
        log::info!(target: "mbm::runtime", "starting the release `{}`", release.name());
        system::SCHEDULED.remove(self.storage)?;
        system::RELEASE.put(self.storage, &release.id())?;
        self.deposit_system(system::Event::ReleaseStarted { release: release.name().into() });
        self.charge(PLAN_PER_MODULE.times(release.modules.len() as u64));
        self.charge(Weight::DB_WRITE.times(3));

        // Genesis comes first, so that it cannot erase what a migration moves into a new module.
        for installed in &plan.new_modules {
            let weight = self
                .act(Actor::Genesis(installed.info.index), |storage| installed.install(storage))
                .map_err(|error| BlockError::Hook { module: installed.info.name, error })?;
            self.charge(weight);
        }
        for (index, migration) in (0..).zip(plan.single_block()) {
            let weight = self
                .act(Actor::SingleBlockMigration(index), |storage| {
                    migration.on_runtime_upgrade(storage)
                })
                .map_err(|error| BlockError::SingleBlockMigration { index, error })?;
            self.charge(weight);
        }

        self.storage.set_actor(Actor::Engine);
        let engine = Engine::from_list(&release.engine, plan.stepped().into());
        let report = engine.onboard(self.storage, parent)?;
        // A handler that ignores the failure leaves the old cursor, which needs the old plan.
        let old_cursor_survives = report.failure.is_some()
            && matches!(release.engine.cursor().get(self.storage), Ok(Some(Cursor::Active(_))));
        if !old_cursor_survives {
            plan.store(self.storage)?;
        }
        self.charge(report.weight);
        self.record(report);
        Ok(())
    }
}
