//! Producing blocks, and noting what happens in them.
//!
//! Every block but those that enact an upgrade comes from `Player::produce`. It injects the step's failure,
//! has the `Producer` build the block, passes that to the replicas, and records events and log lines
//! for `expect`.

use super::{Happened, Player, Stop};
use crate::RuntimeUpgrade;
use crate::scenario::error::{Locate, Located, Problem};
use crate::scenario::matching::{asked_about, matches};
use crate::scenario::names::RESUME_CURSOR;
use crate::scenario::script::{At, Distance, Goal, Injection};
use crate::scenario::trace;
use mbm_chain::accesses::AccessLog;
use mbm_chain::{
    Ability, BlockOutcome, Inconclusive, Log, Objection, Produced, Runtime, UpgradeState,
};
use mbm_text::json::as_toml;
use mbm_text::{count, hex};
use serde_json::{Value, json};

pub const NO_FAILURE: &str = "ok";

impl Happened {
    fn note_log(&mut self, log: &Log) {
        let messages = log.lines().iter().map(|it| it.message.clone());
        self.log.iter_mut().for_each(|lines| lines.extend(messages.clone()));
    }
}

impl<'r> Player<'r> {
    /// Enacts `upgrade`, and produces the first block of its release.
    pub(super) fn upgrade(&mut self, upgrade: &'r dyn RuntimeUpgrade) -> Result<(), Stop> {
        let (old, mut enacting) = (self.producer.runtime, self.producer.clone());
        let enacted =
            enacting.enact(upgrade).map_err(|cause| match cause.downcast::<Inconclusive>() {
                Ok(limit) => Stop::from(Problem::from(*limit).at(self.at)),
                Err(cause) => Stop::Refused(cause.to_string()),
            })?;
        // Under another name the upgrade runs whatever its version, and drills may use another chain's state.
        let objections = &enacted.enactment.objections;
        if let Some(objection @ Objection::VersionNotRaised { .. }) = objections.first() {
            // An export from the middle of this upgrade goes on.
            return match self.producer.height == 0
                && upgrade.has_started(self.producer.state()).unwrap_or(false)
            {
                true => self.produce().map(drop),
                false => Err(Stop::Refused(objection.to_string())),
            };
        }
        // A queued transaction was made for the old runtime, and a block that enacts takes none.
        if !enacted.blocks.is_empty() && !self.producer.next.arrivals.is_empty() {
            let injection = self.injection.take();
            self.produce()?;
            self.injection = injection;
            return self.upgrade(upgrade);
        }
        let is_refusal =
            |it: &&Objection| matches!(it, Objection::Refused(_) | Objection::TooLarge { .. });
        if let Some(objection) = objections.iter().find(is_refusal) {
            return Err(Stop::Refused(objection.to_string()));
        }
        // As in a run, a block that comes before all others only sets the stage.
        let is_under_way = self.producer.height > 0;
        for block in enacted.blocks.iter().filter(|_| is_under_way) {
            self.happened.note_log(&block.log);
            self.note_events(old, block);
            self.enacting_blocks += 1;
        }
        let before = std::mem::replace(&mut self.producer, enacting);
        self.replicas.follow_enactment(&self.producer, old, &enacted);
        let produced = self.produce().inspect_err(|_| {
            if self.producer.height == before.height {
                self.producer.call_off(before.next.writes);
            }
        })?;
        match produced.runtime.describe().name == upgrade.name() {
            true => Ok(()),
            false => Err(Stop::Refused(
                "it is scheduled, and waits until the last upgrade's journal is gone".into(),
            )),
        }
    }

    fn note_events(&mut self, runtime: &dyn Runtime, block: &BlockOutcome) {
        if let Some(inner) = self.happened.inner.as_mut().filter(|it| *it == NO_FAILURE)
            && let Some(failure) = runtime
                .schema()
                .events(&block.events)
                .iter()
                .find_map(|it| runtime.failure_in_event(it))
        {
            *inner = failure.error.unwrap_or(failure.event);
        }
        let Some(lines) = &mut self.happened.events else { return };
        let events = runtime.schema().events(&block.events);
        let shown = events
            .iter()
            .filter(|event| !self.ignore_events.iter().any(|name| trace::is_called(event, name)));
        lines.extend(shown.map(|event| trace::line(block.built.number, event, &self.names)));
    }

    pub(super) fn note_cursor(&mut self) {
        let cursor = self.producer.active_cursor().or_else(|| self.producer.resume_cursor());
        let inner = cursor.map(|cursor| cursor.inner_cursor.as_deref().map(hex));
        // With no cursor, `$resume_cursor` is removed so that using it is an error. A null value
        // would mean the migration's start.
        match inner {
            Some(inner) => self.names.0.insert(RESUME_CURSOR.into(), json!(inner)),
            None => self.names.0.remove(RESUME_CURSOR),
        };
    }

    pub(super) fn need_code(&self) -> Result<(), Located> {
        let reason = self.lacks_code.clone().filter(|_| self.producer.has_started());
        reason.map_or(Ok(()), |reason| Err(Problem::NoEarlierCode(reason).at(self.at)))
    }

    fn inject(&mut self, (at, injection): At<Injection>) -> Result<(), Located> {
        match (injection, self.producer.description.lacks.get(&Ability::FallibleStorage)) {
            (Injection::Cursor, _) => _ = self.producer.break_cursor(),
            (Injection::AfterWrites(writes), None) => {
                self.producer.next.fails_after_writes = Some(writes)
            }
            (Injection::AfterWrites(_), Some(reason)) => {
                return Err(Problem::InfallibleStorage(reason).at(at));
            }
        }
        Ok(())
    }

    pub(super) fn produce(&mut self) -> Result<Produced<'r>, Stop> {
        self.need_code()?;

        let (injection, writes) = (self.injection.take(), self.producer.next.writes.clone());
        injection.map(|injection| self.inject(injection)).transpose()?;
        self.producer.receive_traffic();
        let mut accesses = AccessLog::default();
        let result =
            self.producer.produce(self.replicas.are_following().then_some(&mut accesses as _));
        let log = result.as_ref().map_or_else(|halt| &*halt.log, |produced| &produced.outcome.log);
        self.happened.note_log(log);
        let produced = result.map_err(|halt| {
            let failure = halt
                .into_failure(&self.producer.lineup().unwrap_or_default(), self.producer.schema);
            // The writes of `store` steps are kept for the next block that is built, and an injected failure is not.
            self.producer.next.writes = writes;
            Stop::Refused(failure.message)
        })?;
        self.replicas.follow(&self.producer, &produced, accesses);
        let built = &produced.block.built;
        (self.lacks_code, self.was_paused) = (None, built.paused);
        self.note_cursor();
        self.releases.learn(produced.runtime);
        self.note_events(produced.runtime, &produced.outcome);
        if let Some(record) = self.producer.corruption {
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

    /// Skips all blocks before the one that is `distance` ahead, and produces that one.
    pub(super) fn jump(&mut self, distance: &Distance) -> Result<(), Stop> {
        self.need_code()?;
        let (now, interval) =
            (self.producer.block_number(), self.producer.description.block_interval);
        let blocks = match *distance {
            Distance::Blocks(blocks) => blocks,
            Distance::Time(time) => time.div_duration_f64(interval).ceil() as u32,
            Distance::To(block) => block.saturating_sub(now),
        };
        let skipped = blocks.checked_sub(1).ok_or(Problem::JumpBack(now)).at(self.at)?;
        self.schema().is_frame().then_some(()).ok_or(Problem::NoJump).at(self.at)?;
        if skipped > 0 {
            let writes = mbm_behaviour::jump(&self.producer, skipped, interval)
                .map_err(|it| Stop::Refused(it.to_string()))?;
            self.producer.chain.edit(writes).at(self.at)?;
        }
        self.produce().map(drop)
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
            let Produced { block, outcome, .. } = self.produce()?;
            // Only governance moves a stuck cursor, so more blocks would not help.
            has_failed = block.built.failure.is_some() && block.state == UpgradeState::Stuck;
            (events, blocks) = (outcome.events.clone(), blocks + 1);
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
            .chain(self.producer.memory.failure.iter().map(|failure| failure.message.clone()));
        let what = format!("`until` was not reached within {}", count(blocks.into(), "block"));
        Problem::Unmet { what, expected: vec![expected], actual: actual.collect() }
    }
}
