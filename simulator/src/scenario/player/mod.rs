//! Carries out a script's actions on a chain.
//!
//! A `Player` owns the `Producer` and its `Replicas`. `perform` gives it one `ScriptStep` at a time, and
//! passes what `Happened` on to `expect`. `blocks` produces the blocks, and `calls` makes
//! transactions and storage writes.

mod blocks;
mod calls;

use super::Stage;
use super::error::{Locate, Located, Problem};
use super::names::Names;
use super::script::{Action, At, Entry, Expectation, Injection, Origin, ScriptStep, Start};
use mbm_chain::replicas::{Replica, Replicas, ResyncError, UNKNOWN_RELEASE, rebuilt};
use mbm_chain::status::ChainStatus;
use mbm_chain::{Ability, Blockchain, Producer, Releases, Writes, sample_state_in};
use mbm_schema::{EncodeError, Schema};
use mbm_state::{StateVersion, file};
use serde_json::{Value, json};

/// Why an action did not go through.
enum Stop {
    /// The chain said no, in these words. A step may expect that.
    Refused(String),
    /// The same, of a transaction that stays in the pool.
    Waits(String),
    Problem(Located),
}

impl From<Located> for Stop {
    fn from(problem: Located) -> Self {
        Self::Problem(problem)
    }
}

impl From<ResyncError> for Stop {
    fn from(error: ResyncError) -> Self {
        Self::Refused(error.to_string())
    }
}

/// What happened during one step. Events and log lines are kept only if the step asks about them.
#[derive(Default)]
pub struct Happened {
    pub refusal: Option<String>,
    /// Whether that refusal only makes a transaction wait.
    pub is_waiting: bool,
    pub events: Option<Vec<String>>,
    pub log: Option<Vec<String>>,
    /// The first failure that an event has told of, or `ok`.
    pub inner: Option<String>,
}

pub struct Player<'r> {
    pub releases: Releases,
    pub producer: Producer<'r>,
    pub replicas: Replicas<'r>,
    pub names: Names,
    ignore_events: Vec<String>,
    /// Why no block can be built before an upgrade, until one has been.
    lacks_code: Option<String>,
    /// How many of the scenario's blocks enacted an upgrade. The producer does not count those.
    pub enacting_blocks: u32,
    was_paused: bool,
    /// These three belong to the step being played.
    at: usize,
    injection: Option<At<Injection>>,
    happened: Happened,
}

impl<'r> Player<'r> {
    pub fn new(start: Start<'r>, names: Names, stage: &'r Stage) -> Result<Self, Located> {
        let origin_at = start.origin.0;
        let state = match start.origin {
            (at, Origin::File(path)) => {
                file::load(&path, start.state_version)
                    .map_err(|cause| Problem::State { path, cause })
                    .at(at)?
                    .state
            }
            (at, Origin::Accounts(count)) => sample_state_in(
                start.before,
                count,
                start.state_version.unwrap_or(StateVersion::V1),
            )
            .map_err(Problem::Sample)
            .at(at)?,
        };
        let mut chain = Blockchain::new(start.before.backend(), state);
        chain.stall_policy = stage.stall_policy.clone();
        let mut producer = Producer::new(chain, start.before.target(), start.settings);
        producer.set_up_traffic().at(origin_at)?;
        let lacks_code = match producer.chain.runtime_after(&Writes::new()) {
            Err(cause) => Some(cause.to_string()),
            Ok(_) if start.before.has_started(producer.state()).unwrap_or(false) => None,
            Ok(runtime) => {
                runtime.describe().lacks.get(&Ability::EarlierCode).map(|it| (*it).into())
            }
        };
        let mut releases = Releases::of(stage.upgrades.iter());
        releases.learn(producer.runtime);
        let release = match lacks_code {
            None => producer.description.name.clone(),
            Some(_) => start.before.previous().map_or(UNKNOWN_RELEASE.into(), |it| it.name),
        };
        if let Some(reason) =
            start.budget_percent.and(producer.description.lacks.get(&Ability::ChangeBudget))
        {
            return Err(Problem::FixedBudget(reason).at(origin_at));
        }
        producer.step_budget = start
            .budget_percent
            .map(|share| start.before.target().describe().service_weight.percent(share));
        let (replicas, ignore_events) =
            (Replicas::new(&producer, release, start.replicas), start.ignore_events);
        let mut player = Self {
            releases,
            producer,
            replicas,
            names,
            ignore_events,
            lacks_code,
            enacting_blocks: 0,
            was_paused: false,
            at: 0,
            injection: None,
            happened: Happened::default(),
        };

        player.note_cursor();
        Ok(player)
    }

    pub fn status(&self) -> Value {
        json!(ChainStatus::of(&self.producer, self.was_paused, &self.replicas, &self.releases))
    }

    /// The types of the release that built the last block.
    pub fn schema(&self) -> &Schema {
        let last = self.releases.find(&self.replicas.head().release);
        last.map_or(self.producer.schema, |release| &release.schema)
    }

    pub fn raw_key(&self, Entry { item, key }: &Entry) -> Result<Vec<u8>, EncodeError> {
        self.schema().encode_key(item, &self.names.resolve(key)?)
    }

    pub fn play(&mut self, step: &ScriptStep<'r>) -> Result<Happened, Located> {
        let asks = |about: fn(&Expectation) -> bool| {
            step.expectations.iter().any(|(_, expectation)| about(expectation)).then(Vec::new)
        };
        (self.at, self.injection) = (step.at, step.injection);
        self.happened.events =
            asks(|expectation| matches!(expectation, Expectation::Events { .. }));
        self.happened.inner = asks(|it| matches!(it, Expectation::Inner(_)))
            .map(|_: Vec<String>| blocks::NO_FAILURE.into());
        self.happened.log = asks(|expectation| matches!(expectation, Expectation::Log { .. }));
        self.producer.log_level = self.happened.log.as_ref().map(|_| log::Level::Debug);
        if let Some(reason) =
            self.producer.log_level.and_then(|_| self.producer.description.why_no_log())
        {
            return Err(Problem::NoLog(reason).at(step.at));
        }
        match step.action.as_ref().map_or(Ok(()), |action| self.act(action)) {
            Ok(()) => {}
            Err(Stop::Refused(words)) => self.happened.refusal = Some(words),
            Err(Stop::Waits(words)) => {
                (self.happened.refusal, self.happened.is_waiting) = (Some(words), true)
            }
            Err(Stop::Problem(problem)) => return Err(problem),
        }
        self.replicas.catch_up();
        Ok(std::mem::take(&mut self.happened))
    }

    fn act(&mut self, action: &Action<'r>) -> Result<(), Stop> {
        let members = &mut self.replicas.members;
        match *action {
            Action::Upgrade(upgrade) => self.upgrade(upgrade)?,
            Action::Produce(blocks) => (0..blocks).try_for_each(|_| self.produce().map(drop))?,
            Action::Until { ref goal, within } => self.produce_until(goal, within)?,
            Action::Send(ref call) => self.send(call)?,
            Action::Queue(ref call) => self.queue(call)?,
            Action::Smuggle(ref call) => self.smuggle(call)?,
            Action::Message(ref bytes, from) => self.receive_message(bytes, from)?,
            Action::Jump(ref distance) => self.jump(distance)?,
            Action::Store { ref entry, ref content, replica } => {
                self.store(entry, content, replica)?
            }
            Action::Traffic(count) => self.producer.settings.tx_per_block = count,
            Action::Restart(None) => {
                let state = rebuilt(self.producer.state()).map_err(ResyncError::from)?;
                self.producer.chain.reload(state)
            }
            Action::Restart(Some(replica)) => {
                if let Some(state) = &mut members[replica].state {
                    *state = rebuilt(state).map_err(ResyncError::from)?;
                }
            }
            Action::Join(ref name) => members.push(Replica::new(name.clone(), None)),
            Action::SetOnline { replica, is_online } => members[replica].is_online = is_online,
            Action::SetRelease { replica, ref release, has_it: true } => {
                _ = members[replica].lacks.remove(release)
            }
            Action::SetRelease { replica, ref release, has_it: false } => {
                _ = members[replica].lacks.insert(release.clone())
            }
            Action::Resync { replica, peer, force } => {
                self.replicas.resync(replica, peer, self.producer.state(), force)?
            }
        }
        Ok(())
    }
}
