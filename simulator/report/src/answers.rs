//! The four answers of the first screen, in words for a reader who is no engineer.

use crate::document::{Answer, Tone};
use crate::{Rehearsed, changes, course};
use mbm_chain::{Ability, Outcome};
use mbm_check::{Check, CheckStatus, Finding, Severity, Standing, Verdict};
use mbm_text as text;
use mbm_text::{count, cut, number, some_of};

/// The most findings, items or checks that an answer names.
const NAMED: usize = 3;
const LINE_CHARS: usize = 150;

fn in_a_sentence(finding: &Finding) -> String {
    let (message, item) = (&finding.first.message, finding.item.as_ref());
    // A message about a storage version names its pallet.
    let sentence =
        match item.filter(|it| !it.ends_with(".(version)")).or(finding.migration_name.as_ref()) {
            Some(subject) => format!("{subject}: {message}"),
            None => text::capitalised(message),
        };
    format!("{} ({}).", cut(&sentence, LINE_CHARS), finding.name)
}

fn by_checks(result: &Rehearsed, verdict: &Verdict) -> (Tone, Vec<String>) {
    let with = |severity| verdict.findings.iter().filter(move |it| it.severity == severity);
    let [errors, warnings] = [Severity::Error, Severity::Warning].map(|it| with(it).count() as u64);
    let ran = count(verdict.count(CheckStatus::Passed) as u64, "check");
    let (tone, answer) = match (errors, warnings) {
        (1.., 0) => (Tone::Bad, format!("No. mbm found {}.", count(errors, "fault"))),
        (1.., _) => (
            Tone::Bad,
            format!(
                "No. mbm found {}, and has {}.",
                count(errors, "fault"),
                count(warnings, "warning")
            ),
        ),
        _ if result.run.failure().is_some() => (Tone::Bad, "No. The upgrade failed.".into()),
        _ if result.has_fault() => (Tone::Bad, "No. A block is over its limits.".into()),
        _ if verdict.standing() == Standing::Fail => {
            (Tone::Bad, "Not known. A check that is needed did not run.".into())
        }
        (_, 1..) => (
            Tone::Warning,
            format!("No fault is proven, but a person must judge {}.", count(warnings, "warning")),
        ),
        _ if verdict.findings.iter().any(|it| it.allowed_by.is_some()) => {
            (Tone::Warning, format!("{ran} found no fault but what the authors allow."))
        }
        _ if verdict.few_keys.is_some() => {
            (Tone::Warning, format!("{ran} found no fault, but the state has almost no data."))
        }
        _ => (Tone::Good, format!("{ran} found no fault.")),
    };
    let grave = with(Severity::Error).chain(with(Severity::Warning)).take(NAMED).map(in_a_sentence);
    let allowed: Vec<_> =
        verdict.findings.iter().filter(|it| it.allowed_by.is_some()).map(|it| it.name).collect();
    let allowed =
        (!allowed.is_empty()).then(|| format!("Allowed as intended: {}.", some_of(allowed, NAMED)));
    (tone, [answer].into_iter().chain(grave).chain(allowed).collect())
}

pub fn safety(result: &Rehearsed) -> Answer {
    let (tone, lines) = match result.verdict() {
        Some(verdict) => by_checks(result, verdict),
        None if result.run.failure().is_some() => {
            (Tone::Bad, vec!["No. The upgrade failed.".into()])
        }
        None if result.proposal_faults().next().is_some() => {
            (Tone::Bad, vec!["No. The proposal is at fault.".into()])
        }
        None if !result.disagreements().is_empty() => {
            (Tone::Bad, vec!["No. Nodes would disagree.".into()])
        }
        None if result.has_fault() => (Tone::Bad, vec!["No. A block is over its limits.".into()]),
        None => (Tone::Neutral, vec!["Not known, as no checks were run.".into()]),
    };
    Answer { question: "Is it safe?", tone, lines }
}

pub fn wait(result: &Rehearsed) -> Answer {
    let (run, summary) = (result.run, &result.summary);
    let length = |blocks| text::length_of(blocks, summary.block_interval);
    let (pause, blocks) = (length(summary.paused_blocks), count(summary.paused_blocks, "block"));
    let (tone, line) = match run.outcome() {
        Some(Outcome::RolledBack(_)) => {
            (Tone::Warning, format!("{pause}, for nothing. {}", course::aftereffect(run)))
        }
        Some(Outcome::Failed(_)) => {
            (Tone::Bad, format!("Until it is repaired. {}", course::aftereffect(run)))
        }
        None => (Tone::Neutral, format!("{pause} so far. The upgrade has not ended.")),
        _ if run.blocks().is_empty() => (Tone::Neutral, "Not known, as no block was built.".into()),
        _ if summary.paused_blocks > 0 => {
            (Tone::Neutral, format!("{pause}. No transaction gets in for {blocks}."))
        }
        _ if let Some(longest) = run.locked_blocks.values().max() => {
            let versions = run.blocks().iter().flat_map(|it| &it.versions);
            let migrated = Vec::from_iter(versions.filter_map(|it| run.schema.version_of(&it.key)));
            let mut pallets = Vec::from_iter(run.locked_blocks.keys().map(String::as_str));
            pallets.sort_by_key(|it| !migrated.contains(it));
            let pallets = some_of(pallets, NAMED);
            let wait = length(summary.longest_wait_blocks.max(*longest));
            (
                Tone::Neutral,
                format!("No block is paused, but those who use {pallets} wait for up to {wait}."),
            )
        }
        _ if summary.delayed > 0 => {
            let (some, longest) =
                (count(summary.delayed, "transaction"), length(summary.longest_wait_blocks));
            (
                Tone::Neutral,
                format!("No block is paused, but {some} had to wait for up to {longest}."),
            )
        }
        _ => (Tone::Neutral, "Not at all. No block is paused.".into()),
    };
    let cost = result.verdict().and_then(|it| {
        crate::replay::pause(it.exhibits.replayed.as_ref()?, summary.block_interval)
    });
    let hint = result.verdict().and_then(|it| crate::openness::hint(&it.exhibits));
    Answer {
        question: "How long do users wait?",
        tone,
        lines: [line].into_iter().chain(cost).chain(hint).collect(),
    }
}

pub fn data(result: &Rehearsed) -> Answer {
    let answer = |tone, lines| Answer { question: "What data changes?", tone, lines };
    let Some(comparison) = result.comparison() else {
        let how =
            "Not compared. --report and --show do that, if one command runs the whole upgrade.";
        return answer(Tone::Neutral, vec![how.into()]);
    };
    let mut lines: Vec<_> = comparison.loss_sentences().map(|it| format!("{it}.")).collect();
    let tone = if lines.is_empty() { Tone::Neutral } else { Tone::Bad };
    let rows = changes::ranked(comparison).into_iter().filter(|row| !changes::is_version(row));
    let rows: Vec<_> =
        rows.filter(|row| comparison.losses.iter().all(|(item, ..)| *item != row.name())).collect();
    lines.extend(
        rows.iter().take(NAMED).map(|row| format!("{}.", changes::in_a_line(comparison, row))),
    );
    lines.extend(
        (rows.len() > NAMED)
            .then(|| format!("And {} more, below.", number((rows.len() - NAMED) as u64))),
    );
    let nothing = match result.run.outcome() {
        Some(Outcome::RolledBack(_)) => "None. The upgrade was rolled back.",
        _ => "None, apart from any storage versions.",
    };
    lines.extend(lines.is_empty().then(|| nothing.into()));
    answer(tone, lines)
}

pub fn unchecked(result: &Rehearsed) -> Answer {
    let question = "What was not checked?";
    let Some(verdict) = result.verdict() else {
        return Answer {
            question,
            tone: Tone::Neutral,
            lines: vec!["Whether the result is right. `mbm check` does that.".into()],
        };
    };
    let skipped = verdict.checks.iter().filter(|it| it.status == CheckStatus::Skipped);
    let skipped: Vec<_> = skipped.map(|it| it.name).collect();
    let names = |checks: &[Check]| checks.iter().map(|it| it.name()).collect::<Vec<_>>().join(", ");
    let whether = |check: &Check| {
        let (first, rest) = check.claim().trim_end_matches('.').split_at(1);
        format!("Whether {}{rest} ({}).", first.to_lowercase(), check.name())
    };
    let mut lines = match skipped.len() {
        0 => Vec::new(),
        few @ ..=NAMED => [format!("{} did not run.", count(few as u64, "check"))]
            .into_iter()
            .chain(skipped.iter().map(whether))
            .collect(),
        many => vec![format!("{many} checks did not run: {}.", names(&skipped))],
    };
    lines.extend(
        (!verdict.partial.is_empty())
            .then(|| format!("Checked only in part: {}.", names(&verdict.partial))),
    );
    let [tried, succeeded] = verdict
        .exhibits
        .calls
        .as_ref()
        .map(|it| it.coverage().map(|it| it.len() as u64))
        .unwrap_or_default();
    lines.extend((succeeded < tried).then(|| {
        format!(
            "{} of the {}, which mbm could not get to succeed.",
            number(tried - succeeded),
            count(tried, "call")
        )
    }));
    lines.push(match result.run.description.has(Ability::Shipping) {
        true if let Some(replayed) = verdict.exhibits.replayed.as_ref().filter(|it| it.compared() > 0) => {
            format!("What users send beyond the real transactions and messages that were replayed ({}), and how real nodes behave.", number(replayed.compared()))
        }
        true => "What users really send, such as contracts and bridges, and how real nodes behave.".into(),
        false => "Most calls, fees, XCM, the next era, wallets, and whether nodes accept the blocks. Those need a `.wasm` file.".into(),
    });
    Answer { question, tone: if skipped.is_empty() { Tone::Neutral } else { Tone::Warning }, lines }
}
