//! Finds what an upgrade would break, from the migration and the state alone.
//!
//! Checks see raw storage accesses and metadata, so they work on any migration. The upgrade is run
//! once, with every access recorded. Each check then reads that rehearsal, or forks it to try
//! something more, and adds its findings. Together they make the [`Verdict`].
//!
//! ```
//! use mbm_runtime::Release;
//! use mbm_simulator::{Upgrades, check, sample_state};
//!
//! let releases = mbm_runtime::Chain::new(Release::new("old", 1)).upgrade(Release::new("new", 2));
//! let chain = Upgrades::from(releases);
//! let runtime = chain.get("new").unwrap();
//!
//! let verdict = check(runtime, sample_state(runtime, 1_000)?, &Default::default());
//! assert!(verdict.passes(), "{verdict}");
//! # Ok::<(), mbm_simulator::runtime::Fault>(())
//! ```

// To add a check: list it and its findings in `kinds.rs`, write a file with its `check` function,
// call that from `check_run` below, and give it a row in `docs/checks.md`.
mod absent;
mod added_calls;
mod aftermath;
mod calls;
mod causes;
mod claims;
mod coverage;
mod decode;
mod determinism;
pub(crate) mod examples;
mod findings;
mod histories;
mod idle;
mod invariants;
mod isolation;
mod kinds;
mod learn;
mod ledger;
pub(crate) mod lookup;
mod orphans;
mod plan;
mod progress;
mod recovery;
mod rehearsal;
mod rerun;
mod resume;
mod sweeps;
mod usage;
mod verdict;
mod versions;
mod weight;
mod wording;

pub use findings::{Example, Finding, Severity};
pub use kinds::Check;
pub(crate) use kinds::Kind;
pub(crate) use learn::{FieldFate, ItemChange};
pub use ledger::LedgerRow;
pub(crate) use verdict::unmatched_sentence;
pub use verdict::{CheckResult, CheckStatus, Standing, Verdict};

/// The name that [`CheckStatus`] had in release 0.1.0.
pub use CheckStatus as Status;

use crate::chain::{Run, Settings};
use crate::runtime::Runtime;
use crate::schema::Schema;
use findings::Findings;
use mbm_state::State;
use rehearsal::Rehearsal;
use std::collections::{BTreeMap, BTreeSet};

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
    pub(crate) reasons: BTreeMap<String, String>,
    /// The entries to look up in both states.
    pub(crate) show: Vec<lookup::Query>,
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
        }
    }
}

/// Why a check could not run.
type Skipped = std::borrow::Cow<'static, str>;

/// Rehearses `runtime`'s upgrade on `state` in every way there is.
pub fn check(runtime: &dyn Runtime, state: State, options: &Options) -> Verdict {
    check_run(Run::new(runtime, state, options.settings.clone()), options, &mut |_| {}).0
}

/// What the upgrade of `start` does to the data, with no check run. `None` unless it ends as `ended` did.
pub(crate) fn compare(start: Run, ended: &Run, show: &[lookup::Query]) -> Option<Verdict> {
    let options = Options { checks: BTreeSet::new(), show: show.into(), ..Options::default() };
    let (verdict, again) = check_run(start, &options, &mut |_| {});
    (again.state().root() == ended.state().root()).then_some(verdict)
}

/// As [`check`], for a run that has produced no block. Also returns it, ended.
pub(crate) fn check_run<'r>(
    run: Run<'r>,
    options: &Options,
    on_progress: &mut dyn FnMut(&str),
) -> (Verdict, Run<'r>) {
    on_progress("rehearsing");
    let mut findings = Findings::default();
    let mut rehearsal = Rehearsal::record(run, options, &mut findings);
    let ledger = ledger::Ledger::of(&rehearsal, options, &mut findings);
    // `resume` and `invariants` share a second run. They come last, so that this run can take over
    // the start state, and the first need not be kept in memory beside it.
    let needs_second_run = |check: &Check| matches!(check, Check::Resume | Check::Invariants);
    let (late, early): (Vec<_>, Vec<_>) =
        options.checks.iter().copied().partition(needs_second_run);
    let (mut ran, mut second_run) = (BTreeMap::new(), None);
    for check in early.into_iter().chain(late) {
        on_progress(check.name());
        if needs_second_run(&check) && second_run.is_none() {
            findings.illustrate(&rehearsal);
            second_run = Some(resume::SecondRun::of(rehearsal.take_start(), &rehearsal));
        }
        let (seen, findings) = (&rehearsal, &mut findings);
        let second = || second_run.as_ref().expect("it was just made");
        let result = match check {
            Check::Plan => plan::check(seen, findings),
            Check::Weight => weight::check(seen, findings),
            Check::Ledger => idle::check(seen, findings),
            Check::Decode => decode::check(seen, findings),
            Check::Meaning | Check::Relations => seen.needs_both_types(),
            Check::Versions => versions::check(seen, findings),
            Check::Isolation => isolation::check(seen, findings),
            Check::Progress => progress::check(seen, options, findings),
            Check::Resume => resume::check(seen, second(), findings),
            Check::Determinism => seen.needs_blocks(),
            Check::Rerun => rerun::check(seen, findings),
            Check::Recovery => recovery::check(seen, findings),
            Check::Aftermath => aftermath::check(seen, options.aftermath_blocks, findings),
            Check::Invariants => invariants::check(seen, second(), findings),
        };
        ran.insert(check, result);
    }
    if second_run.is_none() {
        findings.illustrate(&rehearsal);
    }
    (Verdict::new(&rehearsal, &ran, findings, ledger, options), rehearsal.run)
}
