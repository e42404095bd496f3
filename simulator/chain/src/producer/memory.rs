//! What a producer remembers of an upgrade, beyond what its state says.
//!
//! `Cursor::Stuck` stores neither the cause of a failure nor the inner cursor. The producer keeps both
//! here, for the status and for a scenario's `$resume_cursor`.

use super::{Block, Position, Producer};
use crate::runtime::Ability;
use crate::{BlockOutcome, Cause, UpgradeFailure};
use mbm_migrations::ActiveCursor;
use mbm_migrations::policy::Reversal;
use mbm_primitives::{BlockNumber, Label};

#[derive(Clone, Default)]
pub struct Memory {
    /// The last failure. It is cleared when a migration runs again, or when another release starts
    /// without failing.
    pub failure: Option<UpgradeFailure>,
    /// How many whole blocks the running migration has had. The cursor's `started_at` cannot tell,
    /// because resuming resets it.
    pub stepped_blocks: u32,
}

impl Memory {
    /// The memory of a producer that starts on a state, and so has seen none of its blocks.
    pub(super) fn from_state(producer: &Producer) -> Self {
        let has_failed = producer.reversal() == Some(Reversal::RollingBack)
            || producer.position() == Position::Stuck
            || (producer.position() == Position::Idle && producer.has_locks());
        let failure = || {
            UpgradeFailure::new(
                Cause::Error,
                "the state is from after an earlier failure of this upgrade",
            )
        };
        Self { failure: has_failed.then(failure), stepped_blocks: 0 }
    }

    pub(super) fn note(&mut self, block: &Block, starts_release: bool) {
        let built = &block.built;
        let is_running = !built.steps.is_empty() || matches!(block.position, Position::Running(_));
        let earlier = self.failure.take().filter(|_| !is_running);
        self.failure = match (built.failure.clone(), earlier) {
            // A release that meets a stuck cursor fails too, but the upgrade must still resume from
            // the cursor of the first failure.
            (Some(new), Some(earlier)) if new.migration.is_none() && new.cursor.is_none() => {
                Some(UpgradeFailure { migration: earlier.migration, cursor: earlier.cursor, ..new })
            }
            (new, earlier) => new.or(earlier.filter(|_| !starts_release)),
        };
        // A rollback has undone the migration's writes, so its cursor cannot be resumed from.
        if let Some(failure) = self.failure.as_mut().filter(|_| built.rolled_back) {
            failure.cursor = None;
        }
        self.stepped_blocks = match built.steps.first() {
            Some(step) if block.position == Position::Running(step.index) => {
                self.stepped_blocks + 1
            }
            Some(_) if built.failure.is_none() || built.steps.len() > 1 => 0,
            _ => self.stepped_blocks,
        };
    }
}

impl Producer<'_> {
    /// Adds what the runtime left out of the failure of the migration at `index`: a readable name, the
    /// logged cause, and the cursor. `parent` has the cursor and the number from before the block.
    pub(super) fn complete_failure(
        &self,
        failure: &mut UpgradeFailure,
        index: u32,
        outcome: &BlockOutcome,
        parent: (Option<ActiveCursor>, BlockNumber),
    ) {
        let is_reported = failure.cursor.is_some() && self.description.has_lane;
        if let Some(id) = &failure.migration {
            let [exact, readable] = [Label(id).to_string(), self.schema.name_migration(id)];
            failure.message =
                failure.message.replace(&format!("`{exact}`"), &format!("`{readable}`"));
        }
        // mbm's own pallet logs the very cause that it reports.
        let is_wanted = !is_reported && !self.description.has(Ability::FailureCauses);
        if let Some(warnings) = outcome.log.last_warnings().filter(|_| is_wanted) {
            failure.message += &format!("; the block logged: {warnings}");
        }
        // A step that fails is undone, so the upgrade can resume from the parent block's cursor. That
        // is used if the runtime reported none, or if the simulator broke the cursor on purpose.
        let is_broken = outcome.input.writes.iter().any(|(key, _)| *key == self.engine.cursor);
        if failure.cause != Cause::TimedOut && (is_broken || failure.cursor.is_none()) {
            let start = ActiveCursor { index, inner_cursor: None, started_at: parent.1 };
            failure.cursor = Some(parent.0.filter(|cursor| cursor.index == index).unwrap_or(start));
        }
    }

    /// The cursor that resumes from the last failure, with the migration's index in the current
    /// plan.
    ///
    /// There is none if that plan lacks the migration, or has an unfinished one before it.
    pub fn resume_cursor(&self) -> Option<ActiveCursor> {
        let failure = self.memory.failure.as_ref()?;
        let (cursor, Some(id)) = (failure.cursor.clone()?, &failure.migration) else {
            return failure.cursor.clone();
        };
        if !self.description.has(Ability::PlanAhead) {
            return Some(cursor);
        }
        let lineup = self.lineup().ok()?.stepped;
        let index = lineup.iter().position(|planned| planned.id == *id)?;
        let is_next = lineup[..index].iter().all(|earlier| self.is_historic(&earlier.id));
        is_next.then_some(ActiveCursor { index: index as u32, ..cursor })
    }
}
