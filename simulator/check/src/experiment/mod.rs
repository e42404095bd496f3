//! The experiment that all checks read: the chain that upgrades, and beside it the one that does not.
//!
//! `Experiment::conduct` runs the upgrade with every access logged, and `recorder` takes note of each block. A
//! few forks are kept, from which checks can try something else. `control` is the chain with no upgrade.

mod bystanders;
mod coverage;
mod cycles;
mod historic;
mod histories;
mod irregularities;
mod recorder;
mod second_run;
mod sweeps;
mod usage;
mod witnesses;

pub use bystanders::Bystanders;
pub use historic::force_step;
pub use irregularities::{Irregularities, Irregularity};
pub use recorder::Recorder;
pub use second_run::{BUDGET_PERCENT, SecondRun};
pub use sweeps::Work;
pub use usage::{Share, Usage};
pub use witnesses::{CheckRun, run_checks};

use crate::findings::{Findings, Place};
use crate::unit::{Followed, Rule, Skipped};
use crate::{Check, Options};
use cycles::Cycles;
use histories::KeyHistory;
use mbm_chain::accesses::{AccessLog, Area, Author};
use mbm_chain::{
    Ability, Block, Description, Halt, Inconclusive, Outcome, Position, Producer, Run,
    UpgradeFailure,
};
use mbm_primitives::Label;
use mbm_schema::{PALLET_PREFIX_LEN, Schema};
use mbm_state::State;
use mbm_text::hex;
use second_run::Boundaries;
use sweeps::Sweeps;

/// The most evenly spaced forks in `Experiment::snapshots`. That is enough for `recovery` to find
/// one near the upgrade's middle, without keeping every block's state.
const MAX_SNAPSHOTS: usize = 8;

pub struct Experiment<'r> {
    /// Before the first block.
    pub start: Run<'r>,
    /// After the block in which the upgrade ended.
    pub ended: Producer<'r>,
    /// The run, after its last block.
    pub run: Run<'r>,
    pub description: &'r Description,
    pub schema: &'r Schema,
    pub old_schema: Option<Schema>,
    /// The old schema, for looking up names. Unlike `old_schema`, it is also there if the metadata is too
    /// old to have types.
    pub old_names: Option<Schema>,
    pub sweeps: Sweeps,
    pub bystanders: Bystanders,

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
    /// Evenly spaced forks on which a migration is running, and then the last such fork.
    pub snapshots: Vec<Producer<'r>>,
}

/// The metadata from before the upgrade, for a run that has produced no block.
pub fn old_names(start: &Run, options: &Options) -> Option<Schema> {
    // A blob's state already has the new code when the first block starts.
    let has_old_code = start.description.id.as_ref().is_none_or(|id| id.code_hash.is_none());
    let own =
        || has_old_code.then(|| Schema::from_state(start.state()).ok())?.filter(Schema::has_types);
    let previous = || {
        Some(Schema::clone(&start.previous.as_ref()?.schema)).filter(|it| !it.pallets.is_empty())
    };
    options.old_schema.clone().or_else(own).or_else(previous)
}

impl<'r> Experiment<'r> {
    /// Runs the upgrade to its end, and shows each block to the `rules`.
    pub fn conduct(
        mut run: Run<'r>,
        options: &Options,
        rules: &mut [(Check, Box<dyn Rule>)],
        findings: &mut Findings,
    ) -> Self {
        let (mut recorder, mut cycles, mut boundaries) =
            (Recorder::new(&run), Cycles::default(), Boundaries::default());
        let (mut snapshots, mut spacing, mut latest) = (Vec::<Producer>::new(), 1, None);
        let mut last_accesses = AccessLog::default();
        loop {
            let (is_observed, mut accesses) = (recorder.prepare(&run), AccessLog::default());
            let parent = run.outcome().is_none().then(|| run.producer.chain.clone());
            run.producer.next.wants_candidate =
                rules.iter().any(|(_, rule)| rule.wants_candidate());
            let produced = run.advance(is_observed.then_some(&mut accesses as _));
            if let Some(produced) = &produced {
                recorder.follow(&run, produced, &accesses);
                let migrating = parent.as_ref().map(|parent| (parent, &accesses));
                let followed = Followed { produced, state: run.state(), migrating };
                rules.iter_mut().for_each(|(_, rule)| rule.follow(&followed, findings));
                if let (Position::Running(index), Some(_)) = (produced.block.position, &parent) {
                    cycles.follow(&mut run, index, produced, &recorder.sweeps);
                    boundaries.insert(&run.producer);
                    latest = Some(run.producer.fork());
                    snapshots.extend(latest.clone().filter(|it| it.height.is_multiple_of(spacing)));
                    if snapshots.len() > MAX_SNAPSHOTS {
                        spacing *= 2;
                        snapshots.retain(|it| it.height.is_multiple_of(spacing));
                    }
                }
            }
            if parent.is_some() && run.outcome().is_some() {
                last_accesses = accesses;
            }
            if produced.is_none() {
                break;
            }
        }
        run.producer.next.wants_candidate = false;
        snapshots.extend(latest);
        let seen = Self { snapshots, boundaries, ..recorder.finish(run, options) };
        Self { inconclusive: seen.failure_for_lack_of_data(&last_accesses), ..seen }
    }

    /// The chain that does not upgrade, before the block that was the new release's first. `None` if the
    /// old code cannot be run.
    pub fn control(&self) -> Option<Producer<'r>> {
        self.start.without_upgrade()
    }

    /// The state that the chain goes on with, and its types.
    pub fn left(&self) -> (&State, &Schema) {
        match &self.restored {
            Some(state) => (state, self.old_schema.as_ref().unwrap_or(self.schema)),
            None => (self.ended.state(), self.schema),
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
    /// caller can change it in place. `self.start` keeps only its lineup.
    pub fn take_start(&mut self) -> Run<'r> {
        let start = self.start.clone();
        self.start.forget_state();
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
        self.start.lineup.stepped.get(index as usize)?.max_steps
    }

    /// Why the upgrade itself failed. A halt after it had completed is for `aftermath` to report.
    pub fn failure(&self) -> Option<&UpgradeFailure> {
        self.run.failure().filter(|_| !self.is_complete())
    }

    pub fn is_complete(&self) -> bool {
        let last = self.blocks().last();
        last.is_some_and(|block| block.position == Position::Idle && block.built.failure.is_none())
    }

    pub fn is_online(&self, key: &[u8]) -> bool {
        let mut online = self
            .start
            .lineup
            .stepped
            .iter()
            .filter_map(|planned| planned.declarations.on_access.as_ref());
        online.any(|on_access| key.starts_with(&on_access.prefix))
            || self.sweeps.online.contains(&Area::of(None, key))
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
        self.is_complete()
            .then_some(self.ended.state())
            .ok_or("the upgrade did not complete".into())
    }

    pub fn needs(&self, ability: Ability) -> Result<(), Skipped> {
        self.description.lacks.get(&ability).map_or(Ok(()), |reason| Err((*reason).into()))
    }

    pub fn place_of<'f>(&self, failure: &'f UpgradeFailure) -> Place<'f> {
        let author = failure.migration.as_ref().and_then(|id| self.run.lineup.author_of(id));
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

    pub fn failure_of(&self, halt: Halt) -> UpgradeFailure {
        halt.into_failure(&self.start.lineup, self.schema)
    }

    /// The new schema, unless only the old one knows the key.
    pub fn schema_for(&self, key: &[u8]) -> &Schema {
        let knows =
            |schema: &&Schema| schema.owner(key).is_some() || schema.version_of(key).is_some();
        [self.schema].into_iter().chain(&self.old_names).find(knows).unwrap_or(self.schema)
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
