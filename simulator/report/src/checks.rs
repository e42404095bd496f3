//! The findings of a verdict, and how each check came out.

use crate::document::{Fact, Part, Section, Tone};
use mbm_check::{CheckResult, CheckStatus, Finding, Severity, Verdict};
use mbm_text::count;
use std::collections::BTreeSet;

fn card(finding: &Finding, reproduce: &dyn Fn(&Finding) -> String) -> Part {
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
    let again = (tone != Tone::Neutral).then(|| Fact::data("Again", reproduce(finding)));
    let scenario =
        finding.scenario.as_ref().filter(|_| tone != Tone::Neutral).map(|text| Part::Fold {
            summary: "A scenario that repeats it".into(),
            parts: vec![Part::Lines(text.lines().map(String::from).collect())],
            is_in_terminal: false,
        });
    let parts =
        [Part::Lines(finding.lines()), Part::Facts([course].into_iter().chain(again).collect())];
    Part::Card { tone, title: finding.title(), parts: parts.into_iter().chain(scenario).collect() }
}

pub fn findings(verdict: &Verdict, reproduce: &dyn Fn(&Finding) -> String) -> Section {
    let is_aside =
        |finding: &&Finding| finding.severity == Severity::Note && finding.allowed_by.is_none();
    let (notes, others): (Vec<_>, Vec<_>) = verdict.findings.iter().partition(is_aside);
    let cards = |findings: &[&Finding]| {
        findings.iter().map(|finding| card(finding, reproduce)).collect::<Vec<_>>()
    };
    let summary = format!("{}, with no effect on the verdict", count(notes.len() as u64, "note"));
    let notes = (!notes.is_empty()).then(|| Part::Fold {
        summary,
        parts: cards(&notes),
        is_in_terminal: true,
    });
    Section::new("Findings", cards(&others).into_iter().chain(notes))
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
            CheckStatus::Passed if check.reason.is_none() => Tone::Good,
            CheckStatus::Failed => Tone::Bad,
            _ => Tone::Warning,
        };
        let detail = check.reason.as_deref().unwrap_or(check.name.claim());
        (tone, [check.name.name(), check.status.name(), detail].map(String::from).into())
    };
    Section::new(
        "Checks",
        [Part::Table {
            headings: &["Check", "Result", "Detail"],
            rows: verdict.checks.iter().map(row).collect(),
        }],
    )
}
