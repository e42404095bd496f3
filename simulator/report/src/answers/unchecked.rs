//! What was not checked: the largest gaps on the first screen, and all of them in a section.

use super::{NAMED, and_more};
use crate::Rehearsed;
use crate::document::{Anchor, Answer, Line, Part, Section, Tone};
use mbm_chain::Ability;
use mbm_check::{Check, CheckResult, Verdict};
use mbm_text::{capitalised, number};

const QUESTION: &str = "What was not checked?";
const TITLE: &str = "Not checked";
/// The checks whose gaps a voter should hear of first.
const FIRST: [Check; 6] =
    [Check::Loading, Check::Enactment, Check::Validators, Check::Time, Check::Calls, Check::Replay];

fn whether(check: &CheckResult) -> String {
    let (first, rest) = check.name.claim().trim_end_matches('.').split_at(1);
    format!("Whether {}{rest}", first.to_lowercase())
}

/// What no check can show for this kind of runtime.
fn beyond_all(result: &Rehearsed, verdict: &Verdict) -> String {
    match verdict.exhibits.replayed.as_ref().map(|it| it.compared()) {
        _ if !result.run.description.has(Ability::Shipping) => {
            "Most calls, fees, XCM, the next era, wallets, and whether nodes accept the blocks. Those need a `.wasm` file.".into()
        }
        Some(replayed @ 1..) => format!(
            "What users send beyond the real transactions and messages that were replayed ({}), and how real nodes behave.",
            number(replayed)
        ),
        _ => "What users really send, such as contracts and bridges, and how real nodes behave.".into(),
    }
}

/// What the checks that ran have left out, each once.
fn gaps(verdict: &Verdict) -> Vec<String> {
    let mut gaps = Vec::from_iter(&verdict.gaps);
    gaps.sort_by_key(|(check, _)| FIRST.iter().position(|it| it == check).unwrap_or(FIRST.len()));
    let mut sentences = Vec::new();
    for sentence in gaps.into_iter().map(|(_, gap)| format!("{}.", capitalised(gap))) {
        if !sentences.contains(&sentence) {
            sentences.push(sentence);
        }
    }
    sentences
}

pub fn answer(result: &Rehearsed) -> Answer {
    let Some(verdict) = result.verdict() else {
        let line = "Whether the result is right. `mbm check` does that.".to_owned();
        return Answer { question: QUESTION, tone: Tone::Neutral, lines: vec![line.into()] };
    };
    let skipped = Vec::from_iter(verdict.skipped());
    let of_checks = match skipped.len() {
        ..=NAMED => Vec::from_iter(skipped.iter().map(|it| format!("{}.", whether(it)))),
        many => vec![format!("{many} of the {} checks did not run.", verdict.checks.len())],
    };
    let mut gaps = gaps(verdict);
    let large = verdict.gaps.iter().filter(|(check, _)| FIRST.contains(check)).count();
    let rest = gaps.split_off(large.min(NAMED).min(gaps.len()));
    let is_grave = skipped.iter().any(|it| it.name != Check::Invariants);
    let mut sentences = Vec::from_iter(of_checks.into_iter().chain(gaps));
    sentences.insert(if is_grave { sentences.len() } else { 0 }, beyond_all(result, verdict));
    sentences.extend(and_more(rest.len(), "more gap"));
    let mut lines = vec![sentences.remove(0).into()];
    lines.extend(
        (!sentences.is_empty()).then(|| Line::to(Anchor::Section(TITLE), sentences.join(" "))),
    );
    Answer { question: QUESTION, tone: if is_grave { Tone::Warning } else { Tone::Neutral }, lines }
}

pub fn section(result: &Rehearsed, verdict: &Verdict) -> Section {
    let skipped = Vec::from_iter(verdict.skipped());
    let with_reason = |it: &&CheckResult| {
        format!("{}: {}.", whether(it), it.reason.as_deref().unwrap_or_default())
    };
    // The table of checks has them all.
    let skipped = match skipped.len() {
        ..=NAMED => Vec::from_iter(skipped.iter().map(with_reason)),
        many => vec![format!(
            "What {many} checks would show. The table of checks says why each did not run."
        )],
    };
    let all = skipped.into_iter().chain(gaps(verdict)).chain([beyond_all(result, verdict)]);
    Section::new(TITLE, [Part::List(all.collect())])
}
