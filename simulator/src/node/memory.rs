//! What a node remembers of an upgrade, beyond what its state says.

use super::{Block, Node, Position};
use crate::logs;
use crate::runtime::{Ability, Cause, Failure};
use mbm_migrations::ActiveCursor;
use mbm_runtime::records::Reversal;

#[derive(Clone, Default)]
pub struct Memory {
    /// The last failure, until a migration runs again or another release starts well.
    pub failure: Option<Failure>,
    /// How many blocks the running migration has had to itself. Resuming resets `started_at`.
    pub stepped_blocks: u32,
}

impl Memory {
    /// That of a node which has seen no block.
    pub(super) fn from_state(node: &Node) -> Self {
        let has_failed = node.reversal() == Some(Reversal::RollingBack)
            || node.position() == Position::Stuck
            || (node.position() == Position::Idle && node.has_locks());
        let failure = || {
            Failure::new(Cause::Error, "the state is from after an earlier failure of this upgrade")
        };
        Self { failure: has_failed.then(failure), stepped_blocks: 0 }
    }

    pub(super) fn note(&mut self, block: &Block, starts_release: bool) {
        let built = &block.built;
        let is_running = !built.steps.is_empty() || matches!(block.position, Position::Running(_));
        let earlier = self.failure.take().filter(|_| !is_running);
        self.failure = match (built.failure.clone(), earlier) {
            // A release that meets a stuck cursor fails too. The place to resume is still the first one's.
            (Some(new), Some(earlier)) if new.migration.is_none() && new.cursor.is_none() => {
                Some(Failure { migration: earlier.migration, cursor: earlier.cursor, ..new })
            }
            (new, earlier) => new.or(earlier.filter(|_| !starts_release)),
        };
        // What has been undone cannot be resumed.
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

impl Node<'_> {
    /// Fills in what a runtime leaves out when the migration at `index` fails. The state is still the parent's.
    pub(super) fn complete_failure(&self, failure: &mut Failure, index: u32) {
        let warnings = logs::take_warnings();
        if !warnings.is_empty()
            && self.runtime.describe().lacks.contains_key(&Ability::FailureCauses)
        {
            failure.message += &format!("; the block logged: {}", warnings.join("; "));
        }
        // A step that fails is undone, so the parent's cursor serves where there is none, or a broken one.
        let is_broken = self.intervention.writes.iter().any(|(key, _)| *key == self.engine.cursor);
        if failure.cause != Cause::TimedOut && (is_broken || failure.cursor.is_none()) {
            let start = ActiveCursor { index, inner_cursor: None, started_at: self.block_number() };
            failure.cursor =
                Some(self.active_cursor().filter(|cursor| cursor.index == index).unwrap_or(start));
        }
    }

    /// The cursor that goes on from the last failure, with its index in today's plan.
    ///
    /// There is none if that plan lacks the migration, or has an unfinished one before it.
    pub fn resume_cursor(&self) -> Option<ActiveCursor> {
        let failure = self.memory.failure.as_ref()?;
        let (cursor, Some(id)) = (failure.cursor.clone()?, &failure.migration) else {
            return failure.cursor.clone();
        };
        let plan = self.plan().ok()?.stepped;
        let index = plan.iter().position(|planned| planned.id == *id)?;
        let is_next = plan[..index].iter().all(|earlier| self.is_historic(&earlier.id));
        is_next.then_some(ActiveCursor { index: index as u32, ..cursor })
    }
}
