//! Carries out a script's actions on a chain.

use super::error::{Locate, Located, Problem};
use super::matching::{as_toml, asked_about, matches};
use super::names::{Names, RESUME_CURSOR};
use super::script::{
    Action, At, Call, Content, Entry, Expectation, Goal, Injection, Origin, Start, Step,
};
use super::trace;
use crate::node::journal::Journal;
use crate::node::{Admission, Enactment, Intervention, Node, Position, Produced, Queue};
use crate::releases::Releases;
use crate::replicas::{Replica, Replicas, ResyncError, rebuilt};
use crate::runtime::Ability;
use crate::schema::{EncodeError, Schema};
use crate::status::Status;
use crate::text::{Unknown, count, hex};
use crate::upgrades::sample_state_in;
use crate::{Upgrades, logs};
use mbm_primitives::Storage;
use mbm_state::{StateVersion, file};
use serde_json::{Value, json};

/// Why an action did not go through.
enum Stop {
    /// The chain said no, in these words. A step may expect that.
    Refused(String),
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
    pub events: Option<Vec<String>>,
    pub log: Option<Vec<String>>,
}

pub struct Player<'r> {
    upgrades: &'r Upgrades,
    releases: &'r Releases,
    pub node: Node<'r>,
    pub replicas: Replicas<'r>,
    pub names: Names,
    ignore_events: Vec<String>,
    /// Whether there is code that can build the next block with no upgrade.
    has_code: bool,
    was_paused: bool,
    /// These three belong to the step being played.
    at: usize,
    injection: Option<At<Injection>>,
    happened: Happened,
}

impl<'r> Player<'r> {
    pub fn new(
        start: Start<'r>,
        names: Names,
        upgrades: &'r Upgrades,
        releases: &'r Releases,
    ) -> Result<Self, Located> {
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
        let mut node = Node::new(start.before, state, start.settings);
        let has_code = node.has_started()
            || node
                .ask(|session| Ok(start.before.next_release(session)))
                .is_ok_and(|name| name.is_some());
        node.intervention = Intervention::default();
        node.step_budget =
            start.budget_percent.map(|share| start.before.describe().service_weight.percent(share));
        let (replicas, ignore_events) = (Replicas::new(&node, start.replicas), start.ignore_events);
        let mut player = Self {
            upgrades,
            releases,
            node,
            replicas,
            names,
            ignore_events,
            has_code,
            was_paused: false,
            at: 0,
            injection: None,
            happened: Happened::default(),
        };
        player.take_next_release();
        player.note_cursor();
        Ok(player)
    }

    pub fn status(&self) -> Value {
        json!(Status::of(&self.node, self.was_paused, &self.replicas, self.releases))
    }

    /// The types of the release that built the last block.
    pub fn schema(&self) -> &'r Schema {
        let last = self.releases.find(&self.replicas.head().release);
        last.map_or_else(|| self.next_schema(), |release| &release.schema)
    }

    fn next_schema(&self) -> &'r Schema {
        &self.releases.get(&self.node.next_release()).schema
    }

    pub fn raw_key(&self, Entry { item, key }: &Entry) -> Result<Vec<u8>, EncodeError> {
        self.schema().encode_key(item, &self.names.resolve(key)?)
    }

    pub fn play(&mut self, step: &Step<'r>) -> Result<Happened, Located> {
        let asks = |about: fn(&Expectation) -> bool| {
            step.expectations.iter().any(|(_, expectation)| about(expectation)).then(Vec::new)
        };
        (self.at, self.injection) = (step.at, step.injection);
        self.happened.events =
            asks(|expectation| matches!(expectation, Expectation::Events { .. }));
        self.happened.log = asks(|expectation| matches!(expectation, Expectation::Log { .. }));
        if self.happened.log.is_some() && !logs::install() {
            return Err(Problem::ForeignLogger.at(step.at));
        }
        match step.action.as_ref().map_or(Ok(()), |action| self.act(action)) {
            Ok(()) => {}
            Err(Stop::Refused(words)) => self.happened.refusal = Some(words),
            Err(Stop::Problem(problem)) => return Err(problem),
        }
        self.replicas.catch_up();
        Ok(std::mem::take(&mut self.happened))
    }

    fn act(&mut self, action: &Action<'r>) -> Result<(), Stop> {
        let members = &mut self.replicas.members;
        match *action {
            Action::Upgrade(upgrade) => {
                self.node.switch_to(upgrade);
                self.node.intervention.enactment = Some(Enactment::Own);
                self.produce()?;
            }
            Action::Produce(blocks) => (0..blocks).try_for_each(|_| self.produce().map(drop))?,
            Action::Until { ref goal, within } => self.produce_until(goal, within)?,
            Action::Send(ref call) => self.send(call)?,
            Action::Smuggle(ref call) => self.smuggle(call)?,
            Action::Store { ref entry, ref content, replica } => {
                self.store(entry, content, replica)?
            }
            Action::Traffic(count) => self.node.settings.tx_per_block = count,
            Action::Restart(node) => {
                if let Some(state) = node
                    .map_or(Some(&mut self.node.state), |replica| members[replica].state.as_mut())
                {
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
                self.replicas.resync(replica, peer, &self.node.state, force)?
            }
        }
        Ok(())
    }

    /// The plan and the traffic are those of the upgrade that the node has, so it follows the chain.
    fn take_next_release(&mut self) {
        if let Ok(upgrade) = self.upgrades.get(&self.node.next_release()) {
            self.node.switch_to(upgrade);
        }
    }

    fn note_cursor(&mut self) {
        let inner = self.node.resume_cursor().map(|cursor| cursor.inner_cursor.as_deref().map(hex));
        // With no cursor to resume from, the name stands for nothing, and never for the migration's start.
        match inner {
            Some(inner) => self.names.0.insert(RESUME_CURSOR.into(), json!(inner)),
            None => self.names.0.remove(RESUME_CURSOR),
        };
    }

    fn need_code(&self) -> Result<(), Located> {
        let can_build = self.has_code || !self.node.has_started();
        can_build.then_some(()).ok_or(Problem::NoEarlierCode).at(self.at)
    }

    fn inject(&mut self, (at, injection): At<Injection>) -> Result<(), Located> {
        match (injection, self.node.runtime.describe().lacks.get(&Ability::FallibleStorage)) {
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

    fn produce(&mut self) -> Result<Produced<'r>, Stop> {
        self.need_code()?;
        self.take_next_release();
        let injection = self.injection.take();
        injection.map(|injection| self.inject(injection)).transpose()?;
        self.node.receive_traffic();
        let mut journal = Journal::default();
        let produce = || self.node.produce(self.replicas.observer(&mut journal));
        let produced = logs::capture(self.happened.log.as_mut(), produce).map_err(|halt| {
            let message = halt.into_failure(&self.node.plan().unwrap_or_default()).message;
            self.node.intervention = Intervention::default();
            Stop::Refused(message)
        })?;
        self.replicas.follow(&self.node, &produced, journal);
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

    fn produce_until(&mut self, goal: &Goal, within: u32) -> Result<(), Stop> {
        let wanted = if let Goal::Status(wanted) = goal {
            self.names.resolve(wanted).at(self.at)?
        } else {
            Value::Null
        };
        let mut events = Vec::new();
        for blocks in 0.. {
            let is_reached = match goal {
                Goal::Event(name) => {
                    self.schema().events(&events).iter().any(|event| trace::is_called(event, name))
                }
                Goal::Status(_) => self.injection.is_none() && matches(&wanted, &self.status()),
            };
            if is_reached {
                return Ok(());
            } else if blocks == within
                || (blocks > 0
                    && self.node.position() == Position::Stuck
                    && self.node.reversal().is_none())
            {
                // Only governance moves a stuck cursor, so more blocks would not help.
                return Err(self.unreached(goal, &wanted, blocks).at(self.at).into());
            }
            events = self.produce()?.block.events;
        }
        Ok(())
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
            .chain(self.node.failure.iter().map(|failure| failure.message.clone()));
        let what = format!("`until` was not reached within {}", count(blocks.into(), "block"));
        Problem::Unmet { what, expected: vec![expected], actual: actual.collect() }
    }

    /// Replaces each `{ item, value }` by its bytes, in the layout of any `release` that it names.
    fn with_stored_values(&self, given: &Value) -> Result<Value, EncodeError> {
        match (given, given["item"].as_str().zip(given.get("value"))) {
            (_, Some((item, value))) => {
                let named = |name| {
                    self.releases
                        .find(name)
                        .ok_or_else(|| Unknown::new("release", name, self.releases.names()))
                };
                let release = given["release"].as_str().map(named).transpose()?;
                Ok(hex(&release
                    .map_or(self.schema(), |release| &release.schema)
                    .encode_value(item, value)?)
                .into())
            }
            (Value::Array(items), _) => {
                items.iter().map(|item| self.with_stored_values(item)).collect()
            }
            _ => Ok(given.clone()),
        }
    }

    fn transaction(&self, Call { name, from, args }: &Call) -> Result<Vec<u8>, Problem> {
        let schema = self.next_schema();
        let origin = match from {
            Some(from) => {
                let id = schema.encode_bytes("from", &self.names.resolve(from)?)?.try_into();
                mbm_primitives::Origin::Signed(id.map_err(|_| Problem::WrongType {
                    key: "from".into(),
                    expected: "an account's 32 bytes".into(),
                })?)
            }
            None => mbm_primitives::Origin::Root,
        };
        let mut args = self.names.resolve(args)?;
        for argument in args.as_object_mut().into_iter().flat_map(|args| args.values_mut()) {
            *argument = self.with_stored_values(argument)?;
        }
        let call = schema.encode_call(name, &args)?;
        self.node.transaction(origin, &call).ok_or(Problem::NoTransaction)
    }

    fn send(&mut self, call: &Call) -> Result<(), Stop> {
        self.need_code()?;
        let queue = if call.from.is_some() { Queue::Users } else { Queue::Governance };
        self.node.submit(queue, self.transaction(call).at(self.at)?);
        match self.produce()?.pool_change.first_arrival {
            Some(Admission::Succeeded) => Ok(()),
            Some(
                Admission::Failed(refusal)
                | Admission::Dropped(refusal)
                | Admission::Closed(refusal)
                | Admission::Held(refusal),
            ) => Err(Stop::Refused(self.schema().name_refusal(&refusal))),
            None => Err(Stop::Refused("the block took no transactions".into())),
        }
    }

    /// A dishonest author adds the transaction to the next block, unasked. Nobody keeps that block.
    fn smuggle(&mut self, call: &Call) -> Result<(), Stop> {
        self.need_code()?;
        self.take_next_release();
        let mut forged = self
            .node
            .fork()
            .produce(None)
            .map_err(|halt| Stop::Refused(halt.cause.to_string()))?
            .sealed;
        forged.encoded.transactions.push(self.transaction(call).at(self.at)?);
        forged
            .import(&self.node.state, None)
            .map(drop)
            .map_err(|cause| Stop::Refused(cause.to_string()))
    }

    fn store(
        &mut self,
        entry: &Entry,
        content: &Content,
        replica: Option<usize>,
    ) -> Result<(), Located> {
        let (Content::Value(given) | Content::Bytes(given)) = content;
        let (key, given) =
            (self.raw_key(entry).at(self.at)?, self.names.resolve(given).at(self.at)?);
        let value = match content {
            Content::Value(_) => self.schema().encode_value(&entry.item, &given),
            Content::Bytes(_) => self.schema().encode_bytes("bytes", &given),
        }
        .at(self.at)?;
        let Some(replica) = replica.map(|index| &mut self.replicas.members[index]) else {
            self.node.intervention.writes.push((key, Some(value)));
            return Ok(());
        };
        let state = replica
            .state
            .as_mut()
            .ok_or_else(|| Problem::NoState(replica.name.clone()))
            .at(self.at)?;
        let mut session = state.session();
        session.put(&key, &value).at(self.at)?;
        state.commit(session.finish());
        Ok(())
    }
}
