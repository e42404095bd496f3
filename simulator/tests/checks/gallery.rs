//! Puts an upgrade of the gallery's chain on trial.

pub use mbm_gallery::*;

use mbm_primitives::{Error, Storage};
use mbm_runtime::Release;
use mbm_simulator::check::{Check, CheckStatus, Options, Severity, Verdict};
use mbm_simulator::state::State;
use mbm_simulator::{Upgrades, check, sample_state};
use std::collections::BTreeSet;

pub struct Trial {
    pub works: u32,
    pub edit: fn(&mut dyn Storage) -> Result<(), Error>,
    pub options: Options,
}

impl Default for Trial {
    fn default() -> Self {
        let mut options = Options::default();
        (options.settings.tx_per_block, options.aftermath_blocks) = (10, 10);
        Self { works: WORKS, edit: |_| Ok(()), options }
    }
}

impl Trial {
    /// The upgrade to `release`, and the state before it.
    pub fn chain(&self, old: Gallery, release: Release) -> (Upgrades, State) {
        let chain = mbm_runtime::Chain::new(Release::new("old", 1).pallet(old)).upgrade(release);
        let chain = Upgrades::from(chain);
        let mut state = sample_state(chain.get("new").unwrap(), self.works.into()).unwrap();
        let mut session = state.session();
        (self.edit)(&mut session).unwrap();
        state.commit(session.finish());
        (chain, state)
    }

    pub fn verdict(&self, release: Release) -> Verdict {
        let (chain, state) = self.chain(Gallery::unchanged(), release);
        check(chain.get("new").unwrap(), state, &self.options)
    }

    /// `expected` lists all errors and warnings as `check/name`, in any order.
    #[track_caller]
    pub fn finds(&self, release: Release, expected: &[&str]) -> Verdict {
        let verdict = self.verdict(release);
        let expected: BTreeSet<_> = expected.iter().map(ToString::to_string).collect();
        assert_eq!(names(&verdict), expected, "{verdict}");
        verdict
    }

    #[track_caller]
    pub fn is_clean(&self, release: Release) -> Verdict {
        let verdict = self.verdict(release);
        assert!(verdict.passes() && names(&verdict).is_empty(), "{verdict}");
        verdict
    }
}

/// The errors and warnings, and their consequences, as `check/name`.
pub fn names(verdict: &Verdict) -> BTreeSet<String> {
    let all = verdict.findings.iter().flat_map(|it| [it].into_iter().chain(&it.consequences));
    let grave = all.filter(|finding| finding.severity != Severity::Note);
    grave.map(|finding| format!("{}/{}", finding.check.name(), finding.name)).collect()
}

pub fn result_of(verdict: &Verdict, check: Check) -> (CheckStatus, &str) {
    let result = verdict.checks.iter().find(|result| result.name == check).unwrap();
    (result.status, result.reason.as_deref().unwrap_or_default())
}
