//! The one observed run that most checks read.
//!
//! `Rehearsal::record` runs the upgrade with every access logged. It hands each block's log to the
//! followers in `sweeps`, `isolation`, `progress` and `determinism`, and then drops it, to keep
//! memory small. It also keeps a few forks, from which checks can try something else.

use super::added_calls::AddedCalls;
use super::findings::{Findings, Place};
use super::histories::KeyHistory;
use super::isolation::Bystanders;
use super::progress::Cycles;
use super::resume::Boundaries;
use super::sweeps::Sweeps;
use super::usage::Usage;
use super::{Check, Options, Skipped, coverage, determinism};
use crate::chain::accesses::{AccessLog, Area, Author};
use crate::chain::{Block, Halt, Node, Outcome, Position, Run, partial};
use crate::runtime::{Ability, Description, Failure, Inconclusive};
use crate::schema::{PALLET_PREFIX_LEN, Schema};
use crate::text::hex;
use mbm_primitives::Label;
use mbm_state::State;
use std::sync::Arc;

/// The most evenly spaced forks in `Rehearsal::snapshots`. That is enough for `recovery` to find
/// one near the upgrade's middle, without keeping every block's state.
const MAX_SNAPSHOTS: usize = 8;

pub struct Rehearsal<'r> {
    /// Before the first block.
    pub start: Run<'r>,
    /// After the block in which the upgrade ended.
    pub ended: Node<'r>,
    /// The run, after its last block.
    pub run: Run<'r>,
    pub description: Arc<Description>,
    pub schema: Arc<Schema>,
    pub old_schema: Option<Schema>,
    /// The same, also if it is too old to have types.
    pub old_names: Option<Schema>,
    pub sweeps: Sweeps,
    pub bystanders: Bystanders,
    pub added_calls: AddedCalls,
    /// What the migrations used in each block of the upgrade.
    pub used: Vec<Usage>,
    /// If the upgrade was rolled back, the state after the last block of that.
    pub restored: Option<State>,
    /// The number of the state's keys, if it is a real state with almost no data.
    pub few_keys: Option<u64>,
    /// For a partial state, the prefixes that it has.
    pub fetched: Option<Vec<Vec<u8>>>,
    pub inconclusive: Option<Inconclusive>,
    /// The cursors from which a block went on, for `resume` to compare its own with.
    pub boundaries: Boundaries,
    /// Evenly spaced nodes on which a migration is running, and then the last such node.
    pub snapshots: Vec<Node<'r>>,
}

/// The metadata from before the upgrade, for a run that has produced no block.
pub fn old_names(start: &Run, options: &Options) -> Option<Schema> {
    // A blob's state already has the new code when the first block starts.
    let has_old_code = start.node.description.shipped.is_none();
    let own =
        || has_old_code.then(|| Schema::from_state(start.state()).ok())?.filter(Schema::has_types);
    let previous = || Schema::from_bytes(&start.node.runtime.previous()?.metadata).ok();
    options.old_schema.clone().or_else(own).or_else(previous)
}

/// Produces the blocks that follow the upgrade's end. Returns the state after a rollback, if there is one.
fn finish(run: &mut Run, sweeps: &mut Sweeps, added_calls: &mut AddedCalls) -> Option<State> {
    let is_restored = |run: &Run| matches!(run.outcome(), Some(Outcome::RolledBack(_)));
    let mut restored = is_restored(run).then(|| run.state().clone());
    loop {
        let is_undoing = run.failure().is_some() && restored.is_none();
        let mut accesses = AccessLog::default();
        let Some(produced) = run.advance(is_undoing.then_some(&mut accesses as _)) else {
            return restored;
        };
        added_calls.follow(&produced.pool_change);
        if is_undoing && run.node.reversal().is_some() || produced.block.built.rolled_back {
            sweeps.follow_bystanders(&accesses);
        }
        restored = restored.or_else(|| is_restored(run).then(|| run.state().clone()));
    }
}

impl<'r> Rehearsal<'r> {
    pub fn record(mut run: Run<'r>, options: &Options, findings: &mut Findings) -> Self {
        let mut start = run.clone();
        let (mut sweeps, mut bystanders, mut cycles) =
            (Sweeps::default(), Bystanders::default(), Cycles::default());
        let (mut used, mut snapshots, mut spacing, mut latest) = (Vec::new(), Vec::new(), 1, None);
        let mut boundaries = Boundaries::default();
        let mut imports = options.checks.contains(&Check::Determinism);
        let (mut added_calls, mut accesses) = (AddedCalls::of(&run.node), AccessLog::default());
        while run.outcome().is_none() {
            let parent = run.node.fork();
            accesses = AccessLog::default();
            let Some(produced) = run.advance(Some(&mut accesses)) else { break };
            let block = &produced.block;
            let work =
                sweeps.follow(&accesses, block.built.number, start.state(), &run.plan, findings);
            used.push(Usage::of(&accesses, work));
            added_calls.follow(&produced.pool_change);
            let online = run.node.online_maps().iter().filter(|_| run.node.description.has_lane);
            bystanders.online.extend(online.map(|map| Area::of(None, map)));
            bystanders.follow(&accesses, parent.position(), block, &run.plan);
            imports = imports
                && determinism::agrees(&parent.state, &produced, run.state(), &accesses, findings);
            if let Position::Running(index) = block.position {
                cycles.follow(&mut run, index, &produced, &sweeps);
                boundaries.insert(&run.node);
                latest = Some(run.node.fork());
                snapshots.extend(latest.clone().filter(|node| node.height.is_multiple_of(spacing)));
                if snapshots.len() > MAX_SNAPSHOTS {
                    spacing *= 2;
                    snapshots.retain(|node: &Node| node.height.is_multiple_of(spacing));
                }
            }
        }
        snapshots.extend(latest);
        let ended = run.node.fork();
        let restored = finish(&mut run, &mut sweeps, &mut added_calls);

        let old_names = old_names(&start, options);
        let old_schema = old_names.clone().filter(Schema::has_types);
        let (description, schema) = (run.node.description.clone(), run.node.schema.clone());
        if !description.has(Ability::PlanAhead) {
            start.plan = run.plan.clone();
        }
        let mut seen = Self {
            few_keys: coverage::few_keys(start.state()),
            fetched: partial::fetched_prefixes(start.state().marks()),
            inconclusive: None,
            added_calls,
            restored,
            start,
            ended,
            run,
            description,
            schema,
            old_schema,
            old_names,
            sweeps,
            bystanders,
            used,
            boundaries,
            snapshots,
        };
        seen.inconclusive = seen.failure_for_lack_of_data(&accesses);
        seen
    }

    /// The state that the chain goes on with, and its types.
    pub fn left(&self) -> (&State, &Schema) {
        match &self.restored {
            Some(state) => (state, self.old_schema.as_ref().unwrap_or(&self.schema)),
            None => (&self.ended.state, &self.schema),
        }
    }

    /// The migration whose write `key` has at the end, and the block. A rollback takes writes back.
    pub fn lasting_write(
        &self,
        history: KeyHistory,
        child: Option<&[u8]>,
        key: &[u8],
    ) -> Option<(Author, u32)> {
        let is_undone = |restored: &State| {
            history.is_written_by_others
                || restored.get_in(child, key) == self.before().get_in(child, key)
        };
        history.written.filter(|_| !self.restored.as_ref().is_some_and(is_undone))
    }

    /// Returns the run before its first block, and drops every other fork of that state, so that the
    /// caller can change it in place. `self.start` keeps only its plan.
    pub fn take_start(&mut self) -> Run<'r> {
        let start = self.start.clone();
        self.start.node.state = State::empty(start.state().version());
        self.snapshots.clear();
        start
    }

    /// The blocks up to the one in which the upgrade ended.
    pub fn blocks(&self) -> &[Block] {
        &self.run.blocks()[..self.used.len()]
    }

    pub fn before(&self) -> &State {
        self.start.state()
    }

    /// The `max_steps` of the migration at `index`.
    pub fn deadline(&self, index: u32) -> Option<u32> {
        self.start.plan.stepped.get(index as usize)?.max_steps
    }

    /// Why the upgrade itself failed. A halt after it had completed is for `aftermath` to report.
    pub fn failure(&self) -> Option<&Failure> {
        self.run.failure().filter(|_| !self.is_complete())
    }

    pub fn is_complete(&self) -> bool {
        let last = self.blocks().last();
        last.is_some_and(|block| block.position == Position::Idle && block.built.failure.is_none())
    }

    pub fn is_online(&self, key: &[u8]) -> bool {
        let mut online = self
            .start
            .plan
            .stepped
            .iter()
            .filter_map(|planned| planned.declarations.on_access.as_ref());
        online.any(|on_access| key.starts_with(&on_access.prefix))
            || self.description.has_lane && self.bystanders.online.contains(&Area::of(None, key))
    }

    pub fn needs_blocks(&self) -> Result<(), Skipped> {
        match (self.blocks().is_empty(), self.run.outcome()) {
            (false, _) => Ok(()),
            (true, Some(Outcome::Completed)) => {
                Err("the upgrade has already run on this state".into())
            }
            (true, _) => Err("the first block could not be built".into()),
        }
    }

    /// The state that the upgrade left.
    pub fn migrated(&self) -> Result<&State, Skipped> {
        self.needs_blocks()?;
        self.is_complete().then_some(&self.ended.state).ok_or("the upgrade did not complete".into())
    }

    /// For the checks that compare the old state with the new.
    pub fn needs_both_types(&self) -> Result<(), Skipped> {
        self.migrated()?;
        let has_types = self.old_schema.is_some() && self.schema.has_types();
        has_types
            .then_some(())
            .ok_or("it needs the types before and after; give --old-metadata".into())
    }

    pub fn needs(&self, ability: Ability) -> Result<(), Skipped> {
        self.description.lacks.get(&ability).map_or(Ok(()), |reason| Err((*reason).into()))
    }

    pub fn place_of<'f>(&self, failure: &'f Failure) -> Place<'f> {
        let position = self
            .run
            .plan
            .stepped
            .iter()
            .position(|planned| Some(&planned.id) == failure.migration.as_ref());
        let author = position.map(|index| Author::Stepped(index as u32));
        Place { author, key: failure.key.as_deref(), ..Place::default() }
    }

    /// The exact id of `author`, and its name for people.
    pub fn author_names(&self, author: Author) -> (String, String) {
        let name = match author {
            Author::Genesis(index) => format!("genesis-of-pallet-{index}"),
            Author::SingleBlock(index) => format!("single-block-{index}"),
            Author::Stepped(index) => {
                return (self.run.migration_id(index), self.run.migration_name(index));
            }
        };
        (name.clone(), name)
    }

    pub fn failure_of(&self, halt: Halt) -> Failure {
        halt.into_failure(&self.start.plan, &self.schema)
    }

    /// The new schema, unless only the old one knows the key.
    pub fn schema_for(&self, key: &[u8]) -> &Schema {
        let knows =
            |schema: &&Schema| schema.owner(key).is_some() || schema.version_of(key).is_some();
        [&*self.schema].into_iter().chain(&self.old_names).find(knows).unwrap_or(&self.schema)
    }

    /// The area's pallet and item, or their hashes where no metadata knows them.
    pub fn area_name(&self, area: &Area) -> (String, String) {
        let (prefix, schema) = (area.prefix(), self.schema_for(area.prefix()));
        match (area, schema.owner(prefix), schema.version_of(prefix)) {
            (Area::Child(id), ..) => ("(child trie)".into(), Label(id).to_string()),
            (_, Some(item), _) => (item.pallet.clone(), item.name.clone()),
            (_, _, Some(pallet)) => (pallet.into(), "(version)".into()),
            _ if prefix.starts_with(b":") => ("(well known)".into(), Label(prefix).to_string()),
            _ => {
                let (pallet, item) = prefix.split_at(prefix.len().min(PALLET_PREFIX_LEN));
                (schema.pallet_of(prefix).map_or_else(|| hex(pallet), String::from), hex(item))
            }
        }
    }
}
