//! Takes note of a run's blocks as they are built, and makes an `Experiment` of them.
//!
//! Each block's accesses are read once and dropped, to keep memory small.

use super::second_run::Boundaries;
use super::sweeps::Sweeps;
use super::{Bystanders, Experiment, Usage, coverage, old_names};
use crate::Options;
use mbm_chain::accesses::AccessLog;
use mbm_chain::{Ability, Outcome, Position, Produced, Producer, Run, partial};
use mbm_schema::Schema;
use mbm_state::State;

pub struct Recorder<'r> {
    start: Run<'r>,
    pub(super) sweeps: Sweeps,
    bystanders: Bystanders,
    used: Vec<Usage>,
    position: Position,
    ended: Option<Producer<'r>>,
    restored: Option<State>,
    is_undoing: bool,
}

impl<'r> Recorder<'r> {
    /// `run` must not have produced a block.
    pub fn new(run: &Run<'r>) -> Self {
        Self {
            start: run.clone(),
            sweeps: Sweeps::default(),
            bystanders: Bystanders::default(),
            used: Vec::new(),
            position: run.producer.position(),
            ended: None,
            restored: None,
            is_undoing: false,
        }
    }

    /// Call it before each block. Returns whether it needs that block's accesses.
    pub fn prepare(&mut self, run: &Run<'r>) -> bool {
        if let Some(outcome) = run.outcome() {
            self.ended.get_or_insert_with(|| run.producer.fork());
            if let Outcome::RolledBack(_) = outcome {
                self.restored.get_or_insert_with(|| run.state().clone());
            }
        }
        self.is_undoing = run.failure().is_some() && self.restored.is_none();
        self.ended.is_none() || self.is_undoing
    }

    pub fn follow(
        &mut self,
        run: &Run,
        Produced { block, outcome, .. }: &Produced,
        accesses: &AccessLog,
    ) {
        if self.ended.is_none() {
            self.sweeps.learn(&outcome.unfinished);
            let work =
                self.sweeps.follow(accesses, block.built.number, self.start.state(), &run.lineup);
            self.used.push(Usage::of(accesses, work));
            let before = std::mem::replace(&mut self.position, block.position);
            self.bystanders.follow(accesses, before, block, &run.lineup);
        } else if self.is_undoing && run.producer.reversal().is_some() || block.built.rolled_back {
            self.sweeps.follow_bystanders(accesses);
        }
    }

    pub(crate) fn finish(mut self, run: Run<'r>, options: &Options) -> Experiment<'r> {
        self.prepare(&run);
        let Self { mut start, sweeps, bystanders, used, ended, restored, .. } = self;
        if !run.description.has(Ability::PlanAhead) {
            start.lineup = run.lineup.clone();
        }
        let old_names = old_names(&start, options);
        Experiment {
            few_keys: coverage::few_keys(start.state()),
            fetched: partial::fetched_prefixes(start.state().marks()),
            ended: ended.unwrap_or_else(|| run.producer.fork()),
            description: run.description,
            schema: run.schema,
            old_schema: old_names.clone().filter(Schema::has_types),
            inconclusive: None,
            boundaries: Boundaries::default(),
            snapshots: Vec::new(),
            old_names,
            restored,
            start,
            run,
            sweeps,
            bystanders,
            used,
        }
    }
}
