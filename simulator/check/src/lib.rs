//! Finds what an upgrade would break, from the chain that upgrades and the one that does not.
//!
//! The upgrade is run once, with every access recorded: that is the `experiment`. Its states go through the
//! `comparison`. Each of the `checks` reads those, or forks a chain to try something more, and adds its
//! `findings`. Together they make the [`Verdict`].
//!
//! This crate is for mbm's own simulator, and may change in any release.

mod checks;
mod comparison;
mod experiment;
mod findings;
mod schedule;
mod unit;
mod verdict;

pub use checks::{Check, Validated, finding_of};
pub use comparison::examples::Sample;
pub use comparison::lookup::{Lookup, Query, QueryError, validate_queries};
pub use comparison::{FieldFate, ItemChange, LedgerRow};
pub use experiment::Recorder;
pub use findings::{Example, Exhibits, Finding, Severity};
pub use verdict::{CheckResult, CheckStatus, Standing, Verdict, unmatched_sentence};

use comparison::compare_states;
use experiment::{Experiment, SecondRun};
use findings::Findings;
use mbm_chain::{Run, RuntimeUpgrade, Settings};
use mbm_schema::Schema;
use mbm_state::State;
use std::collections::{BTreeMap, BTreeSet};
use unit::Evidence;

/// What to check, and what to let pass.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The traffic.
    pub settings: Settings,
    /// The checks to run. The default is all of them.
    pub checks: BTreeSet<Check>,
    /// The checks that must run. The verdict fails if one of them is skipped.
    pub require: BTreeSet<Check>,
    /// Findings that are intended: a finding's name, alone or followed by `:` and its item or migration.
    pub allow: Vec<String>,
    /// Whether a warning that is not allowed keeps the verdict from passing. By default it does.
    pub deny_warnings: bool,
    /// The types before the upgrade. The default is the state's own runtime, or the previous release.
    pub old_schema: Option<Schema>,
    /// How many blocks `aftermath` produces.
    pub aftermath_blocks: u32,
    /// Why each of some entries of `allow` is there.
    pub reasons: BTreeMap<String, String>,
    /// The entries to look up in both states.
    pub show: Vec<Query>,
    /// The real blocks that led to the state, or why they could not be had. With `None`, the check `replay` is left out.
    #[doc(hidden)]
    pub replay: Option<Result<std::sync::Arc<mbm_chain::Recording>, String>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            settings: Settings::default(),
            checks: Check::ALL.into(),
            require: BTreeSet::new(),
            allow: Vec::new(),
            deny_warnings: true,
            old_schema: None,
            aftermath_blocks: 600,
            reasons: BTreeMap::new(),
            show: Vec::new(),
            replay: None,
        }
    }
}

/// Rehearses `upgrade` on `state` in every way there is.
pub fn check(upgrade: &dyn RuntimeUpgrade, state: State, options: &Options) -> Verdict {
    check_run(Run::new(upgrade, state, options.settings.clone()), options, &mut |_, _| {}).0
}

/// What the upgrade that `recorder` has followed in `run` did to the data, as a verdict with no checks.
pub fn compare<'r>(recorder: Recorder<'r>, run: &Run<'r>, show: &[Query]) -> Verdict {
    let options = Options { checks: BTreeSet::new(), ..Options::default() };
    let seen = recorder.finish(run.clone(), &options);
    Verdict::new(
        &seen,
        &BTreeMap::new(),
        Findings::default(),
        compare_states(&seen, show, |_| {}),
        &options,
    )
}

/// As [`check`], for a run that has produced no block. Also returns it, ended. `on_progress` gets each
/// stage, and the share of the work that is done.
pub fn check_run<'r>(
    run: Run<'r>,
    options: &Options,
    on_progress: &mut dyn FnMut(&str, f64),
) -> (Verdict, Run<'r>) {
    let checks = options.checks.iter().filter(|check| check.applies_to(run.description, options));
    let mut rules = Vec::from_iter(checks.map(|check| (*check, (check.unit().start)(&run))));
    let (mut findings, mut ran) = (Findings::default(), BTreeMap::new());
    let progress = &mut schedule::Progress::start(&rules, on_progress);
    let mut seen = Experiment::conduct(run, options, &mut rules, &mut findings);

    // The second run comes last, so that it can take over the start state, which then need not be kept twice.
    let (late, early): (Vec<_>, Vec<_>) =
        rules.into_iter().partition(|(_, rule)| rule.needs_second_run());
    let data = compare_states(&seen, &options.show, |study| {
        ran = schedule::conclude(
            early,
            &Evidence::new(&seen, options, study, None),
            &mut findings,
            progress,
        )
    });
    findings.illustrate(&seen);
    if !late.is_empty() {
        let second_run = Some(&SecondRun::of(seen.take_start(), &seen));
        ran.extend(schedule::conclude(
            late,
            &Evidence::new(&seen, options, None, second_run),
            &mut findings,
            progress,
        ));
    }
    (Verdict::new(&seen, &ran, findings, data, options), seen.run)
}
