use super::ledger::{Ledger, LedgerRow};
use super::{Check, Finding, Options, Severity, Skipped};
use crate::Run;
use crate::summary::Summary;
use crate::text::{self, count, number, plain};
use serde::Serialize;
use std::{collections::BTreeMap, fmt};

/// How a check came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// It ran, and found no error.
    Passed,
    /// It found an error, or a warning where those are denied.
    Failed,
    /// It could not run, or was not selected.
    Skipped,
}

/// One check's line in a [`Verdict`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CheckResult {
    /// The check.
    pub name: Check,
    /// How it came out.
    pub status: Status,
    /// Why it was skipped, or the names of what it found.
    pub reason: Option<String>,
}

/// What the checks came to. Displaying it lists the findings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verdict {
    /// Every check.
    pub checks: Vec<CheckResult>,
    /// What they found, the gravest first.
    pub findings: Vec<Finding>,
    /// What became of each item's keys.
    pub ledger: Vec<LedgerRow>,
    pub(crate) facts: Vec<(&'static str, String)>,
}

impl Status {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Failed => "FAILED",
            Self::Skipped => "skipped",
        }
    }
}

impl Severity {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Note => "note",
        }
    }
}

impl Verdict {
    pub(super) fn new(
        run: &Run,
        ran: &BTreeMap<Check, Result<(), Skipped>>,
        findings: Vec<Finding>,
        ledger: Ledger,
        options: &Options,
    ) -> Self {
        let worst_allowed = if options.deny_warnings { Severity::Note } else { Severity::Warning };
        let summary = Summary::of(run);
        let has_no_traffic = summary.included + summary.dropped + summary.waiting == 0;
        let result = |name| {
            let own = || {
                findings.iter().filter(move |finding| {
                    finding.check == name && finding.severity != Severity::Note
                })
            };
            let mut found: Vec<_> = own()
                .map(|finding| format!("{} {}", finding.severity.name(), finding.name))
                .collect();
            found.dedup();
            let found = (!found.is_empty()).then(|| found.join(", "));
            let (status, reason) = match ran.get(&name) {
                _ if own().any(|finding| finding.severity < worst_allowed) => {
                    (Status::Failed, found)
                }
                Some(Ok(()))
                    if has_no_traffic && matches!(name, Check::Isolation | Check::Aftermath) =>
                {
                    (
                        Status::Passed,
                        found.or(Some("for hooks alone, as no transactions were sent".into())),
                    )
                }
                Some(Ok(())) => (Status::Passed, found),
                Some(Err(reason)) => (Status::Skipped, Some((*reason).into())),
                None => (Status::Skipped, Some("it was not selected".into())),
            };
            CheckResult { name, status, reason }
        };
        let checks = Check::ALL.map(result).into();
        let mut facts = summary.lines();
        facts.extend(
            ledger
                .largest
                .map(|(name, len)| ("Largest item", format!("{}, at {name}", text::bytes(len)))),
        );
        facts.extend(
            run.failure().is_none().then(|| ("At twice the size", summary.at_twice_the_size(run))),
        );
        Self { checks, findings, ledger: ledger.rows, facts }
    }

    /// Whether no check failed, and at least one ran.
    pub fn passes(&self) -> bool {
        self.count(Status::Failed) == 0 && self.count(Status::Passed) > 0
    }

    fn count(&self, status: Status) -> usize {
        self.checks.iter().filter(|check| check.status == status).count()
    }

    pub(crate) fn headline(&self) -> String {
        let [passed, failed, skipped] =
            [Status::Passed, Status::Failed, Status::Skipped].map(|status| self.count(status));
        let warnings =
            self.findings.iter().filter(|finding| finding.severity == Severity::Warning).count();
        let verdict = match (self.passes(), warnings) {
            (true, 0) => "PASS".into(),
            (true, _) => format!("PASS, with {} to read", count(warnings as u64, "warning")),
            (false, _) => "FAIL".into(),
        };
        format!(
            "{verdict}: {} passed, {failed} failed, {skipped} skipped",
            count(passed as u64, "check")
        )
    }
}

impl Finding {
    pub(crate) fn title(&self) -> String {
        let migration =
            self.migration.as_ref().map(|name| format!(" by `{name}`")).unwrap_or_default();
        let item = self.item.as_ref().map(|name| format!(" in {name}")).unwrap_or_default();
        let times =
            if self.count > 1 { format!(", {} times", number(self.count)) } else { String::new() };
        format!(
            "{} {}/{}{migration}{item}{times}",
            self.severity.name(),
            self.check.name(),
            self.name
        )
    }

    /// Its examples. A message that repeats the one before is left out.
    pub(crate) fn lines(&self) -> Vec<String> {
        let (mut lines, mut last) = (Vec::new(), None);
        for example in [&self.first].into_iter().chain(&self.examples) {
            lines.extend(
                (last.replace(&example.message) != Some(&example.message))
                    .then(|| example.message.clone()),
            );
            let place: Vec<_> = example
                .block
                .map(|block| format!("block {block}"))
                .into_iter()
                .chain(example.key_name.clone())
                .collect();
            lines.extend((!place.is_empty()).then(|| format!("  at {}", place.join(", "))));
        }
        lines
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.headline())?;
        for finding in &self.findings {
            writeln!(f, "{}", plain(&finding.title()))?;
            finding.lines().iter().try_for_each(|line| writeln!(f, "  {}", plain(line)))?;
        }
        let mut skipped = self.checks.iter().filter(|check| check.status == Status::Skipped);
        skipped.try_for_each(|check| {
            writeln!(
                f,
                "skipped {}: {}",
                check.name.name(),
                check.reason.as_deref().unwrap_or_default()
            )
        })
    }
}
