//! Producing blocks, and noting what happens in them.
//!
//! Every block that a scenario keeps comes from `Player::produce`. It injects the step's failure,
//! has the `Node` build the block, passes that to the replicas, and records events and log lines
//! for `expect`.

use super::{Player, Stop};
use crate::chain::accesses::AccessLog;
use crate::chain::{Intervention, Produced, UpgradeState};
use crate::runtime::{Ability, logs};
use crate::scenario::error::{Locate, Located, Problem};
use crate::scenario::matching::{as_toml, asked_about, matches};
use crate::scenario::names::RESUME_CURSOR;
use crate::scenario::script::{At, Goal, Injection};
use crate::scenario::trace;
use crate::text::{count, hex};
use serde_json::{Value, json};

impl<'r> Player<'r> {
    /// Switches the node to the upgrade whose release builds the next block, because the node takes
    /// its plan and its traffic from that upgrade.
    pub(super) fn take_next_release(&mut self) {
        if self.node.has_started()
            && let Ok(upgrade) = self.upgrades.get(&self.node.next_release())
        {
            self.node.switch_to(upgrade);
        }
    }

    pub(super) fn note_cursor(&mut self) {
        let cursor = self.node.active_cursor().or_else(|| self.node.resume_cursor());
        let inner = cursor.map(|cursor| cursor.inner_cursor.as_deref().map(hex));
        // With no cursor, `$resume_cursor` is removed so that using it is an error. A null value
        // would mean the migration's start.
        match inner {
            Some(inner) => self.names.0.insert(RESUME_CURSOR.into(), json!(inner)),
            None => self.names.0.remove(RESUME_CURSOR),
        };
    }

    pub(super) fn need_code(&self) -> Result<(), Located> {
        let can_build = self.has_code || !self.node.has_started();
        can_build.then_some(()).ok_or(Problem::NoEarlierCode).at(self.at)
    }

    fn inject(&mut self, (at, injection): At<Injection>) -> Result<(), Located> {
        match (injection, self.node.description.lacks.get(&Ability::FallibleStorage)) {
            (Injection::Cursor, _) => _ = self.node.break_cursor(),
            (Injection::AfterWrites(writes), None) => {
                self.node.intervention.fails_after_writes = Some(writes)
            }
            (Injection::AfterWrites(_), Some(reason)) => {
                return Err(Problem::InfallibleStorage(reason).at(at));
            }
        }
        Ok(())
    }

    pub(super) fn produce(&mut self) -> Result<Produced<'r>, Stop> {
        self.need_code()?;
        self.take_next_release();
        let (injection, writes) = (self.injection.take(), self.node.intervention.writes.clone());
        injection.map(|injection| self.inject(injection)).transpose()?;
        self.node.receive_traffic();
        let mut accesses = AccessLog::default();
        let produce = || self.node.produce(self.replicas.observer(&mut accesses));
        let produced = logs::capture(self.happened.log.as_mut(), produce).map_err(|halt| {
            let plan = self.node.plan().unwrap_or_default();
            let message = halt.into_failure(&plan, &self.node.schema).message;
            // The block halted. Keep only the writes of `store` steps, for the next block that is
            // built.
            self.node.intervention = Intervention { writes, ..Intervention::default() };
            Stop::Refused(message)
        })?;
        self.replicas.follow(&self.node, &produced, accesses);
        let built = &produced.block.built;
        (self.has_code, self.was_paused) = (true, built.paused);
        self.note_cursor();
        let schema = self.schema();
        if let Some(lines) = &mut self.happened.events {
            let events = schema.events(&produced.block.events);
            let shown = events.iter().filter(|event| {
                !self.ignore_events.iter().any(|name| trace::is_called(event, name))
            });
            lines.extend(shown.map(|event| trace::line(built.number, event, &self.names)));
        }
        if let Some(record) = self.node.corruption {
            return Err(Stop::Refused(record.to_string()));
        }
        match injection.filter(|_| built.failure.is_none()) {
            Some((at, _)) => Err(Problem::unmet(
                "`fail` had no effect",
                "a step that fails",
                format!("no step came that far in block {}", built.number),
            )
            .at(at)
            .into()),
            None => Ok(produced),
        }
    }

    pub(super) fn produce_until(&mut self, goal: &Goal, within: u32) -> Result<(), Stop> {
        let wanted = if let Goal::Status(wanted) = goal {
            self.names.resolve(wanted).at(self.at)?
        } else {
            Value::Null
        };
        let (mut events, mut blocks, mut has_failed) = (Vec::new(), 0, false);
        loop {
            let is_reached = match goal {
                Goal::Event(name) => {
                    self.schema().events(&events).iter().any(|event| trace::is_called(event, name))
                }
                Goal::Status(_) => self.injection.is_none() && matches(&wanted, &self.status()),
            };
            if is_reached {
                return Ok(());
            } else if blocks == within || has_failed {
                return Err(self.unreached(goal, &wanted, blocks).at(self.at).into());
            }
            let block = self.produce()?.block;
            // Only governance moves a stuck cursor, so more blocks would not help.
            has_failed = block.built.failure.is_some() && block.state == UpgradeState::Stuck;
            (events, blocks) = (block.events, blocks + 1);
        }
    }

    fn unreached(&self, goal: &Goal, wanted: &Value, blocks: u32) -> Problem {
        let status = self.status();
        let (expected, actual) = match goal {
            Goal::Event(name) => {
                (name.clone(), format!("no such event; the state is {}", status["state"]))
            }
            Goal::Status(_) => (as_toml(wanted), as_toml(&asked_about(wanted, &status))),
        };
        let actual = [actual]
            .into_iter()
            .chain(self.node.memory.failure.iter().map(|failure| failure.message.clone()));
        let what = format!("`until` was not reached within {}", count(blocks.into(), "block"));
        Problem::Unmet { what, expected: vec![expected], actual: actual.collect() }
    }
}
