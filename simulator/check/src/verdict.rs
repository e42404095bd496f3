//! Turns the checks' results and findings into one verdict.
//!
//! The command line and the page show a `Verdict`, and a test can assert on it. It never reads
//! better than what was checked: skips are counted in its first line, and each check says what it
//! left out.

use crate::comparison::DataChanges;
use crate::comparison::lookup::Lookup;
use crate::experiment::Experiment;
use crate::findings::Findings;
use crate::unit::{Skipped, Topic};
use crate::{Check, Finding, ItemChange, LedgerRow, Options, Severity};
use mbm_chain::Inconclusive;
use mbm_chain::summary::Summary;
use mbm_text::{count, number, plain};
use serde::Serialize;
use std::{collections::BTreeMap, fmt};

/// How a check came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum CheckStatus {
    /// It ran, and found no error and no warning.
    Passed,
    /// It found an error.
    Failed,
    /// It could not run, or was not selected.
    Skipped,
    /// It found a warning, and no error.
    Review,
}

/// A [`Verdict`] in one word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Standing {
    /// The checks that ran found nothing that is not allowed.
    Pass,
    /// There is no error, and a person must accept the warnings.
    Review,
    /// There is an error, or a check that is needed did not run.
    Fail,
}

/// One check's line in a [`Verdict`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CheckResult {
    /// The check.
    pub name: Check,
    /// How it came out.
    pub status: CheckStatus,
    /// Why it was skipped, or the names of what it found and any part of it that did not run.
    pub reason: Option<String>,
    /// Whether a skip of this check fails the verdict.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub required: bool,
    /// Whether it was skipped because nothing could make it run on this upgrade.
    #[serde(skip)]
    pub is_moot: bool,
}

/// What the checks came to. Displaying it lists the findings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verdict {
    /// Every check that applies to the runtime.
    pub checks: Vec<CheckResult>,
    /// What they found, the gravest first.
    pub findings: Vec<Finding>,
    /// What became of each item's keys.
    pub ledger: Vec<LedgerRow>,
    /// The entries of `Options::allow` that matched no finding, though their check was selected.
    pub unmatched_allow: Vec<String>,
    /// Whether the upgrade itself failed. If no selected check reports that, the first line does.
    has_failed: bool,
    denies_warnings: bool,
    /// Why the rehearsal says nothing about the upgrade, if that is so.
    pub inconclusive: Option<Inconclusive>,
    /// The number of the state's keys, if they are too few to teach the checks much.
    pub few_keys: Option<u64>,
    /// The items that lost most of their entries. The first line names them, even where that is allowed.
    pub losses: Vec<(String, u64, u64)>,
    pub changes: Vec<ItemChange>,
    pub shown: Vec<Lookup>,
    /// What each check left out, in words that can follow "Not checked:".
    pub gaps: Vec<(Check, String)>,
    reasons: BTreeMap<String, String>,
    /// The name and the size of the largest value that a migration wrote over, or wrote.
    pub largest: Option<(String, u64)>,
    pub exhibits: crate::Exhibits,
}

impl CheckStatus {
    pub fn name(self) -> &'static str {
        match self {
            Self::Passed => "passed",
            Self::Failed => "FAILED",
            Self::Skipped => "skipped",
            Self::Review => "REVIEW",
        }
    }
}

impl Severity {
    pub fn name(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warning => "warning",
            Self::Note => "note",
        }
    }
}

impl Verdict {
    pub(super) fn new(
        seen: &Experiment,
        ran: &BTreeMap<Check, Result<(), Skipped>>,
        mut findings: Findings,
        data: DataChanges,
        options: &Options,
    ) -> Self {
        let (run, summary) = (&seen.run, Summary::of(&seen.run));
        let gaps = gaps(seen, &summary, ran, std::mem::take(&mut findings.gaps));
        let moot = std::mem::take(&mut findings.moot);

        let exhibits = std::mem::take(&mut findings.exhibits);
        let mut findings = findings.finish(seen, options);
        let mut inconclusive =
            run.producer.chain.inconclusive().or(seen.inconclusive.as_ref()).cloned();
        // Code that no node loads is at fault, however far mbm came with it.
        let is_unloadable =
            findings.iter().any(|it| it.check == Check::Loading && it.severity == Severity::Error);
        let is_cut_short = inconclusive.take_if(|_| is_unloadable).is_some();
        findings.retain(|it| !is_cut_short || it.check == Check::Loading);
        let result = |name| {
            let own = || {
                findings.iter().flat_map(Finding::with_consequences).filter(move |finding| {
                    finding.check == name && finding.severity != Severity::Note
                })
            };
            let mut found: Vec<_> = own()
                .map(|finding| format!("{} {}", finding.severity.name(), finding.name))
                .collect();
            found.dedup();
            let found = (!found.is_empty()).then(|| found.join(", "));
            let own_gaps = Vec::from_iter(gaps.iter().filter(|it| it.0 == name).map(|it| &*it.1));
            let caveat =
                (!own_gaps.is_empty()).then(|| format!("not checked: {}", own_gaps.join("; ")));
            let (status, reason) = match ran.get(&name) {
                _ if own().any(|finding| finding.severity == Severity::Error) => {
                    (CheckStatus::Failed, found)
                }
                _ if is_cut_short => {
                    (CheckStatus::Skipped, Some("mbm cannot run this code".into()))
                }
                _ if let Some(found) = found => {
                    let parts: Vec<_> = [found].into_iter().chain(caveat).collect();
                    (CheckStatus::Review, Some(parts.join("; ")))
                }
                Some(Ok(())) => (CheckStatus::Passed, caveat),
                Some(Err(reason)) => (CheckStatus::Skipped, Some(reason.to_string())),
                None => {
                    let lack = name.unit().applies_with.and_then(|it| seen.needs(it).err());
                    (
                        CheckStatus::Skipped,
                        Some(lack.unwrap_or("it was not selected".into()).into()),
                    )
                }
            };
            let required = options.require.contains(&name);
            let is_moot = status == CheckStatus::Skipped && moot.contains(&name) && !required;
            CheckResult { name, status, reason, required, is_moot }
        };
        // One that means nothing here is listed only for whoever has asked for it by name.
        let applies = |check: &Check| check.applies_to(seen.description, options);
        let is_asked_for = |check: &Check| {
            options.require.contains(check)
                || options.checks.contains(check) && !options.checks.iter().any(applies)
        };
        let checks = Vec::from_iter(
            Check::ALL.into_iter().filter(|it| applies(it) || is_asked_for(it)).map(result),
        );
        let is_unmatched = |allowance: &&String| {
            let name = allowance.split(':').next().unwrap_or_default();
            let check =
                Check::ALL.into_iter().find(|check| check.findings().any(|own| own == name));
            check.is_none_or(|check| options.checks.contains(&check))
                && !findings
                    .iter()
                    .flat_map(Finding::with_consequences)
                    .any(|finding| finding.is_allowed_by(allowance))
        };
        let unmatched_allow = options.allow.iter().filter(is_unmatched).cloned().collect();
        Self {
            checks,
            findings,
            ledger: data.ledger,
            changes: data.changes,
            shown: data.shown,
            gaps,
            reasons: options.reasons.clone(),
            losses: data.losses,
            unmatched_allow,
            has_failed: run.failure().is_some(),
            denies_warnings: options.deny_warnings,
            inconclusive,
            exhibits,
            few_keys: seen.few_keys,
            largest: data.largest,
        }
    }

    /// What the checks came to, in one word.
    pub fn standing(&self) -> Standing {
        let to_review = self.count(CheckStatus::Review);
        let has_run = self.count(CheckStatus::Passed) + to_review > 0;
        let is_complete = has_run && self.missing().next().is_none() && self.inconclusive.is_none();
        match self.count(CheckStatus::Failed) == 0 && is_complete {
            true if to_review > 0 && self.denies_warnings => Standing::Review,
            true => Standing::Pass,
            false => Standing::Fail,
        }
    }

    /// Whether there is no error and no denied warning, at least one check ran, and none that is
    /// required was skipped.
    pub fn passes(&self) -> bool {
        self.standing() == Standing::Pass
    }

    pub fn count(&self, status: CheckStatus) -> usize {
        self.checks.iter().filter(|check| check.status == status).count()
    }

    /// The checks that did not run, and could have.
    pub fn skipped(&self) -> impl Iterator<Item = &CheckResult> {
        self.checks.iter().filter(|check| check.status == CheckStatus::Skipped && !check.is_moot)
    }

    /// The names of the required checks that were skipped.
    fn missing(&self) -> impl Iterator<Item = &str> {
        self.skipped().filter(|check| check.required).map(|check| check.name.name())
    }

    pub fn headline(&self) -> String {
        let [passed, failed] =
            [CheckStatus::Passed, CheckStatus::Failed].map(|it| self.count(it) as u64);
        let skipped = self.skipped().count() as u64;
        let warnings = self.findings.iter().filter(|it| it.severity == Severity::Warning).count();
        let missing = self.missing().collect::<Vec<_>>().join(", ");
        let reservations: Vec<_> = [
            self.has_failed.then(|| "an upgrade that FAILED".into()),
            self.skipped().next().map(|first| match (skipped, first.name) {
                (1, Check::Invariants) => "the authors' own checks skipped".into(),
                _ => format!("{} SKIPPED", count(skipped, "check")),
            }),
            (warnings > 0).then(|| format!("{} to read", count(warnings as u64, "warning"))),
        ]
        .into_iter()
        .flatten()
        .collect();
        let with = |word: &str| match reservations.is_empty() {
            true => word.into(),
            false => format!("{word}, with {}", reservations.join(" and ")),
        };
        let verdict = match self.standing() {
            _ if let Some(cause) = &self.inconclusive => return format!("NO VERDICT: {cause}"),
            Standing::Pass => with("PASS"),
            Standing::Review => with("REVIEW"),
            Standing::Fail if missing.is_empty() => "FAIL".into(),
            Standing::Fail => format!("FAIL, as what is required was skipped ({missing})"),
        };
        let to_review = Some(self.count(CheckStatus::Review)).filter(|checks| *checks > 0);
        let to_review = to_review.map(|checks| format!("{checks} to review, ")).unwrap_or_default();
        let losses: String = self.loss_sentences().map(|it| format!(". {it}")).collect();
        format!(
            "{verdict}: {} passed, {to_review}{failed} failed, {skipped} skipped{losses}",
            count(passed, "check")
        )
    }

    pub fn loss_sentences(&self) -> impl Iterator<Item = String> {
        self.losses.iter().map(|(item, lost, all)| {
            let share =
                if lost == all { "all".into() } else { format!("{} of the", number(*lost)) };
            format!("It DELETES {share} {} of {item}", count(*all, "entry"))
        })
    }

    /// A sentence for each allowance that matched nothing, which may be misspelt or no longer needed.
    pub fn unmatched_sentences(&self) -> impl Iterator<Item = String> {
        self.unmatched_allow.iter().map(|allowance| {
            let name = allowance.split(':').next();
            let alike = self
                .findings
                .iter()
                .find(|it| Some(it.name) == name && it.severity != Severity::Note);
            let hint = alike.map(|it| {
                format!(" To allow the `{}` that was found, write `{}`.", it.name, it.allowance())
            });
            unmatched_sentence(allowance, &self.reasons, "finding") + &hint.unwrap_or_default()
        })
    }
}

/// What each check left out: what it says itself, and what the state or the traffic kept it from.
fn gaps(
    seen: &Experiment,
    summary: &Summary,
    ran: &BTreeMap<Check, Result<(), Skipped>>,
    mut gaps: Vec<(Check, String)>,
) -> Vec<(Check, String)> {
    let has_no_traffic = summary.included + summary.dropped + summary.waiting == 0;
    let is_partial = !seen.run.state().marks().only_pallets.is_empty();
    for (applies, topic, gap) in [
        (
            has_no_traffic,
            Topic::Traffic,
            "users' transactions during and after the upgrade, as none were sent",
        ),
        (seen.few_keys.is_some(), Topic::Values, "users' data, as the state has almost no data"),
        (is_partial, Topic::Values, "the data of the pallets that were not fetched"),
    ] {
        let checks =
            ran.iter().filter(|(check, it)| applies && it.is_ok() && check.unit().topic == topic);
        gaps.extend(checks.map(|(check, _)| (*check, gap.into())));
    }
    gaps.sort_by_key(|(check, _)| *check);
    gaps.dedup();
    gaps
}

/// Says that `allowance` matches no `what`. One that has a reason is from the project's settings.
pub fn unmatched_sentence(
    allowance: &str,
    reasons: &BTreeMap<String, String>,
    what: &str,
) -> String {
    match reasons.get(allowance) {
        Some(reason) => format!(
            "The project allows `{allowance}` ({reason}), which matches no {what}. Remove that entry."
        ),
        None => format!("--allow {allowance} matches no {what}."),
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.headline())?;
        for finding in &self.findings {
            writeln!(f, "{}", plain(&finding.title()))?;
            finding.lines().iter().try_for_each(|line| writeln!(f, "  {}", plain(line)))?;
        }
        self.unmatched_sentences().try_for_each(|sentence| writeln!(f, "{}", plain(&sentence)))?;
        self.skipped().try_for_each(|check| {
            writeln!(
                f,
                "skipped {}: {}",
                check.name.name(),
                check.reason.as_deref().unwrap_or_default()
            )
        })
    }
}
