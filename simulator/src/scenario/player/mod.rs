//! Carries out a script's actions on a chain.
//!
//! A `Player` owns the `Node` and its `Replicas`. `perform` gives it one `Step` at a time, and
//! passes what `Happened` on to `expect`. `blocks` produces the blocks, and `calls` makes
//! transactions and storage writes.

mod blocks;
mod calls;

use super::error::{Locate, Located, Problem};
use super::names::Names;
use super::script::{Action, At, Entry, Expectation, Injection, Origin, Start, Step};
use crate::chain::replicas::{Replica, Replicas, ResyncError, rebuilt};
use crate::chain::status::ChainStatus;
use crate::chain::{Enactment, Intervention, Node};
use crate::runtime::{Ability, Releases, Upgrades, logs, sample_state_in};
use crate::schema::{EncodeError, Schema};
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
    /// Whether the runtime can build a block without enacting its upgrade. A FRAME runtime cannot
    /// at first, because only its new code is linked.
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
        let state = start.before.prepare(state).map_err(Problem::Unprepared).at(origin_at)?;
        let mut node = Node::new(start.before, state, start.settings);
        let has_code = node.has_started()
            || node
                .ask(|session| Ok(start.before.next_release(session)))
                .is_ok_and(|name| name.is_some());
        node.intervention = Intervention::default();
        if let Some(reason) =
            start.budget_percent.and(node.description.lacks.get(&Ability::ChangeBudget))
        {
            return Err(Problem::FixedBudget(reason).at(origin_at));
        }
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
        json!(ChainStatus::of(&self.node, self.was_paused, &self.replicas, self.releases))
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
                if self.produce()?.release != upgrade.describe().name {
                    return Err(Stop::Refused(
                        "it is scheduled, and waits until the last upgrade's journal is gone"
                            .into(),
                    ));
                }
            }
            Action::Produce(blocks) => (0..blocks).try_for_each(|_| self.produce().map(drop))?,
            Action::Until { ref goal, within } => self.produce_until(goal, within)?,
            Action::Send(ref call) => self.send(call)?,
            Action::Queue(ref call) => self.queue(call)?,
            Action::Smuggle(ref call) => self.smuggle(call)?,
            Action::Message(ref bytes) => self.receive_message(bytes)?,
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
}
