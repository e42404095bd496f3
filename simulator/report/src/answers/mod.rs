//! The first screen: five answers, in words for a reader who is no engineer.
//!
//! Each error and warning is named under the question that the `glossary` gives it. Where there is none, an
//! answer says no more than the checks that ran have shown.

mod chain;
mod loss;
pub mod unchecked;
mod users;
mod wait;

use crate::Rehearsed;
use crate::document::{Anchor, Answer, Line, Tone};
use crate::glossary::{self, Concern};
use mbm_check::{Check, CheckStatus, Finding, Severity, Standing, Verdict};
use mbm_text::{capitalised, count};

/// The most findings, items or checks that an answer names.
const NAMED: usize = 3;
/// A longer sentence of a finding is left to its card.
const DETAIL_CHARS: usize = 200;

pub fn all(result: &Rehearsed) -> Vec<Answer> {
    [chain::answer, loss::answer, users::answer, wait::answer, unchecked::answer]
        .map(|answer| answer(result))
        .into()
}

fn with(verdict: &Verdict, severity: Severity) -> u64 {
    verdict.findings.iter().filter(|it| it.severity == severity).count() as u64
}

/// The whole result's tone, and for a verdict one sentence on whether the upgrade is safe.
pub fn gist(result: &Rehearsed) -> (Tone, Option<String>) {
    let Some(verdict) = result.verdict() else {
        return (if result.has_fault() { Tone::Bad } else { Tone::Neutral }, None);
    };
    let [errors, warnings] = [Severity::Error, Severity::Warning].map(|it| with(verdict, it));
    let (faults, to_judge) = (count(errors, "fault"), count(warnings, "warning"));
    let ran = count(verdict.count(CheckStatus::Passed) as u64, "check");
    let (tone, sentence) = match (errors, warnings) {
        (1.., 0) => (Tone::Bad, format!("Not safe: mbm found {faults}.")),
        (1.., _) => (Tone::Bad, format!("Not safe: mbm found {faults}, and has {to_judge}.")),
        _ if result.run.failure().is_some() => (Tone::Bad, "Not safe: the upgrade failed.".into()),
        _ if result.has_fault() => (Tone::Bad, "Not safe: a block is over its limits.".into()),
        _ if verdict.standing() == Standing::Fail => {
            (Tone::Bad, "Not known to be safe: a check that is needed did not run.".into())
        }
        (_, 1..) => {
            (Tone::Warning, format!("No fault is proven, but a person must judge {to_judge}."))
        }
        _ if verdict.findings.iter().any(|it| it.allowed_by.is_some()) => {
            (Tone::Warning, format!("{ran} found no fault but what the authors allow."))
        }
        _ if verdict.few_keys.is_some() => {
            (Tone::Warning, format!("{ran} found no fault, but the state has almost no data."))
        }
        _ => (Tone::Good, format!("{ran} found no fault.")),
    };
    (tone, Some(sentence))
}

/// The sentence that counts what an answer does not name, if there is any.
fn and_more(left_out: usize, noun: &str) -> Option<String> {
    (left_out > 0).then(|| format!("And {}.", count(left_out as u64, noun)))
}

fn has_run(verdict: &Verdict, check: Check) -> bool {
    verdict.checks.iter().any(|it| it.name == check && it.status != CheckStatus::Skipped)
}

/// What a finding does to whom, and then where: in its own first sentence if that is short.
fn in_a_line(finding: &Finding) -> String {
    let message = &finding.first.message;
    let first = message.split_once(". ").map_or(&**message, |(first, _)| first);
    let first = Some(first.trim_end_matches('.')).filter(|it| it.chars().count() <= DETAIL_CHARS);
    // A message about a storage version names its pallet.
    let item = finding.item.as_ref().filter(|it| !it.ends_with(".(version)"));
    let subject = item.or(finding.call.as_ref()).or(finding.migration_name.as_ref());
    let detail = match (subject.filter(|it| first.is_none_or(|first| !first.contains(*it))), first)
    {
        (Some(subject), Some(first)) if finding.call.is_none() || first.starts_with("its ") => {
            format!(" {subject}: {first}.")
        }
        (_, Some(first)) => format!(" {}.", capitalised(first)),
        (Some(subject), None) if subject.contains('.') => format!(" This is about {subject}."),
        _ => String::new(),
    };
    format!("{}{detail}", glossary::of(finding.name).1.harm)
}

/// The errors, the warnings and the allowed findings that bear on one question.
#[derive(Default)]
struct Found<'v> {
    /// Each with its position among all findings, and the one of its family that bears on the question.
    grave: Vec<(usize, &'v Finding)>,
    allowed: Vec<(usize, &'v Finding)>,
}

impl<'v> Found<'v> {
    fn about(concern: Concern, verdict: Option<&'v Verdict>) -> Self {
        let findings = verdict.into_iter().flat_map(|it| it.findings.iter().enumerate());
        // A consequence can bear on another question than its cause, as when lost data makes a call fail.
        let own = findings.filter_map(|(at, cause)| {
            let counts = |it: &&Finding| it.severity != Severity::Note || it.allowed_by.is_some();
            let mut family = cause.with_consequences().filter(counts);
            Some((at, family.find(|it| glossary::of(it.name).0 == concern)?))
        });
        let (allowed, mut grave): (Vec<_>, Vec<_>) =
            own.partition(|(_, it)| it.severity == Severity::Note);
        // Of the warnings, which may not all be named, a reader hears first of those that hit everybody.
        grave.sort_by_key(|(_, it)| {
            (it.severity, it.severity == Severity::Warning && !glossary::hits_everybody(it.name))
        });
        Self { grave, allowed }
    }

    /// `None` if there is no such finding.
    fn tone(&self) -> Option<Tone> {
        match self.grave.first() {
            Some((_, first)) if first.severity == Severity::Error => Some(Tone::Bad),
            Some(_) => Some(Tone::Warning),
            None => (!self.allowed.is_empty()).then_some(Tone::Warning),
        }
    }

    /// Such as `2 faults and 1 warning`.
    fn tally(&self) -> String {
        let errors = self.grave.iter().filter(|(_, it)| it.severity == Severity::Error).count();
        let figures = [
            (errors, "fault"),
            (self.grave.len() - errors, "warning"),
            (self.allowed.len(), "allowed finding"),
        ];
        let told = figures
            .into_iter()
            .filter(|it| it.0 > 0)
            .map(|(figure, noun)| count(figure as u64, noun));
        Vec::from_iter(told).join(" and ")
    }

    /// One line for each kind, so that many findings of one kind do not hide another.
    fn lines(&self) -> Vec<Line> {
        let mut kinds = Vec::<&(usize, &Finding)>::new();
        for own in self.grave.iter().chain(&self.allowed) {
            if kinds.iter().all(|(_, it)| it.name != own.1.name) {
                kinds.push(own);
            }
        }
        let errors = kinds.iter().filter(|(_, it)| it.severity == Severity::Error).count();
        let is_named = |at: usize| {
            let is_felt = (errors..errors + NAMED).contains(&at)
                && glossary::hits_everybody(kinds[at].1.name);
            at < NAMED || is_felt || kinds.len() == NAMED + 1
        };
        let [named, rest] = [true, false].map(|wanted| {
            Vec::from_iter(
                kinds.iter().enumerate().filter(|(at, _)| is_named(*at) == wanted).map(|it| *it.1),
            )
        });
        let line = |(at, finding): &&(usize, &Finding)| {
            let lead = match finding.severity {
                Severity::Error => "Fault",
                Severity::Warning => "Warning",
                _ => "Allowed as intended",
            };
            Line::to(Anchor::Finding(*at), format!("{lead}: {}", in_a_line(finding)))
        };
        let rest = rest.first().map(|(at, _)| {
            let harms = rest.iter().map(|(_, it)| -> &str { glossary::of(it.name).1.harm });
            let more = and_more(rest.len().saturating_sub(NAMED), "more kind");
            let sentences = Vec::from_iter(harms.take(NAMED).chain(more.as_deref()));
            Line::to(Anchor::Finding(*at), format!("Also: {}", sentences.join(" ")))
        });
        named.iter().map(line).chain(rest).collect()
    }
}

/// An answer that opens with `first`.
fn answer(
    concern: Concern,
    tone: Tone,
    first: impl Into<Line>,
    rest: impl IntoIterator<Item = Line>,
) -> Answer {
    Answer {
        question: concern.question(),
        tone,
        lines: [first.into()].into_iter().chain(rest).collect(),
    }
}

/// Whether each check that could find an error under this question has run. That of the authors' own checks is
/// exempt, since most runtimes come without them, and the last answer says so.
fn is_fully_checked(verdict: &Verdict, concern: Concern) -> bool {
    let bears = |check: Check| {
        check.kinds().any(|(name, severity, _)| {
            severity == Severity::Error && glossary::of(name).0 == concern
        })
    };
    !verdict.skipped().any(|it| it.name != Check::Invariants && bears(it.name))
}

/// Why this state says little about the live chain, if it does.
fn thin_state(result: &Rehearsed) -> Option<&'static str> {
    let is_partial = !result.run.state().marks().only_pallets.is_empty();
    (result.comparison()?.few_keys.map(|_| "this state has almost no data"))
        .or(is_partial.then_some("only a part of the state was fetched"))
}
