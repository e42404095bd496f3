//! The findings of a verdict, and how each check came out.

use crate::document::{Anchor, Fact, Part, Section, Tone};
use crate::{entries, glossary};
use mbm_check::{CheckResult, CheckStatus, Finding, Severity, Verdict};
use mbm_text::{Token, capitalised, count};
use std::collections::BTreeSet;

/// The most fields of the entry beside a finding.
const SAMPLE_ROWS: usize = 8;

fn card(
    at: usize,
    finding: &Finding,
    token: &Token,
    reproduce: &dyn Fn(&Finding) -> String,
) -> Part {
    let tone = match finding.severity {
        Severity::Error => Tone::Bad,
        Severity::Warning => Tone::Warning,
        _ => Tone::Neutral,
    };
    let course = match (&finding.allowed_by, &finding.reason) {
        (_, Some(reason)) => Fact::prose("Allowed", reason),
        (Some(name), None) => {
            Fact::prose("Allowed", format!("by --allow {name}, with no reason given"))
        }
        (None, None) => Fact::prose("To do", finding.advice),
    };
    let again = (tone != Tone::Neutral).then(|| Fact::data("To repeat", reproduce(finding)));
    let scenario =
        finding.scenario.as_ref().filter(|_| tone != Tone::Neutral).map(|text| Part::Fold {
            summary: "A scenario that repeats it".into(),
            parts: vec![Part::Lines(text.lines().map(String::from).collect())],
            is_in_terminal: false,
        });
    let sample = finding.first.sample.as_ref().filter(|it| !it.rows.is_empty());
    let sample = sample.map(|it| {
        Part::Illustration(entries::readable(&entries::abridged(it, SAMPLE_ROWS), token))
    });
    let parts =
        [Part::Prose(glossary::of(finding.name).1.harm.into()), Part::Lines(finding.lines())];
    // Warnings have their entries in a section, ready to paste. An error should take more thought.
    let allow = (tone == Tone::Bad)
        .then(|| Fact::prose("If intended", format!("allow it as `{}`", finding.allowance())));
    let facts = Part::Facts([course].into_iter().chain(allow).chain(again).collect());
    let parts = parts.into_iter().chain(sample).chain([facts]).chain(scenario).collect();
    Part::Card { tone, title: finding.title(), anchor: Some(Anchor::Finding(at)), parts }
}

pub fn findings(
    verdict: &Verdict,
    token: &Token,
    reproduce: &dyn Fn(&Finding) -> String,
) -> Section {
    let is_aside =
        |(_, it): &(usize, &Finding)| it.severity == Severity::Note && it.allowed_by.is_none();
    let (notes, others): (Vec<_>, Vec<_>) = verdict.findings.iter().enumerate().partition(is_aside);
    let cards = |findings: &[(usize, &Finding)]| {
        findings
            .iter()
            .map(|(at, finding)| card(*at, finding, token, reproduce))
            .collect::<Vec<_>>()
    };
    let summary = format!("{}, with no effect on the verdict", count(notes.len() as u64, "note"));
    let notes = (!notes.is_empty()).then(|| Part::Fold {
        summary,
        parts: cards(&notes),
        is_in_terminal: true,
    });
    let first = verdict.findings.first();
    let help = first
        .map(|it| Part::Aside(format!("`mbm explain {}` says more about a finding. The page and `--json` have a row for each call and each change.", it.name)));
    Section::new("Findings", cards(&others).into_iter().chain(notes).chain(help))
}

/// The entries of `mbm.toml` that would accept the warnings.
pub fn to_allow(verdict: &Verdict) -> Section {
    let warnings = verdict.findings.iter().filter(|it| it.severity == Severity::Warning);
    let allowances: BTreeSet<_> = warnings.map(Finding::allowance).collect();
    // A JSON string is a TOML string too.
    let entry = |allowance: String| {
        let finding = format!("finding = {}", serde_json::Value::from(allowance));
        Part::Lines(vec!["[[allow]]".into(), finding, "reason = \"\"".into()])
    };
    let lead = "If a warning is intended, paste its entry into `mbm.toml` and fill in the reason.";
    let lead = (!allowances.is_empty()).then(|| Part::Prose(lead.into()));
    Section::new("To allow", lead.into_iter().chain(allowances.into_iter().map(entry)))
}

pub fn table(verdict: &Verdict) -> Section {
    let row = |check: &CheckResult| {
        let tone = match check.status {
            _ if check.is_moot => Tone::Neutral,
            CheckStatus::Passed => Tone::Good,
            CheckStatus::Failed => Tone::Bad,
            _ => Tone::Warning,
        };
        let (claim, reason) = (check.name.claim(), check.reason.as_deref());
        let detail = match check.status {
            CheckStatus::Passed => reason
                .into_iter()
                .fold(claim.into(), |claim: String, it| format!("{claim} {}.", capitalised(it))),
            _ => reason.unwrap_or(claim).into(),
        };
        let status = if check.is_moot { "cannot run" } else { check.status.name() };
        (tone, vec![check.name.name().into(), status.into(), detail])
    };
    Section::new(
        "Checks",
        [Part::Table {
            headings: &["Check", "Result", "Detail"],
            rows: verdict.checks.iter().map(row).collect(),
        }],
    )
}
