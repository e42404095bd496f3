//! What calls, messages and the passing of time did on the two chains.

use crate::document::{Part, Section, Tone};
use mbm_behaviour::moments::Moment;
use mbm_behaviour::{Observations, Outcome, Row};
use mbm_check::Exhibits;
use mbm_text::{Token, count, duration, number, some_of};
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::time::Duration;

const NAMED: usize = 4;

pub fn json(exhibits: &Exhibits) -> Value {
    let rows = |observed: &Option<Observations>| observed.as_ref().map(|it| json!(it.rows));
    let members = [
        ("calls", rows(&exhibits.calls)),
        ("messages", rows(&exhibits.messages)),
        ("moments", exhibits.moments.as_ref().map(|it| json!(it))),
    ];
    Value::Object(
        members.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect(),
    )
}

fn fold(summary: impl Into<String>, part: Part) -> Part {
    Part::Fold { summary: summary.into(), parts: vec![part], is_in_terminal: false }
}

fn row(row: &Row, token: &Token) -> (Tone, Vec<String>) {
    let [before, after] = [&row.before, &row.after].map(|it| {
        let fee = it.fee.filter(|it| *it > 0);
        let outcome = it.outcome.name();
        fee.map_or(outcome.into(), |fee| format!("{outcome}, for {}", token.amount(fee)))
    });
    let tone = if row.before.outcome == row.after.outcome { Tone::Neutral } else { Tone::Warning };
    (tone, vec![row.call.clone(), row.origin.clone(), before, after])
}

fn acts(observed: &Observations, noun: &str, token: &Token) -> Vec<Part> {
    let [tried, succeeded] = observed.coverage();
    let line = format!(
        "{} of {} succeeded on the old chain, and were compared.",
        number(succeeded.len() as u64),
        count(tried.len() as u64, noun)
    );
    let is_telling = |it: &&Row| {
        it.before.outcome != it.after.outcome
            || it.before.outcome == Outcome::Ok && it.before.fee.is_some()
    };
    let mut rows = Vec::from_iter(observed.rows.iter().filter(is_telling).map(|it| row(it, token)));
    rows.sort_by_key(|it| it.0 == Tone::Neutral);
    let never = Vec::from_iter(tried.difference(&succeeded).copied());
    let list = Part::Lines(
        never
            .chunk_by(|a, b| a.split('.').next() == b.split('.').next())
            .map(|it| it.join(", "))
            .collect(),
    );
    let never = (!never.is_empty()).then(|| {
        fold(
            format!(
                "Not compared, as they never succeeded or are gone: {}",
                count(never.len() as u64, noun)
            ),
            list,
        )
    });
    let table = (!rows.is_empty()).then(|| {
        fold(
            format!("Each {noun}"),
            Part::Table { headings: &["What", "By", "Old chain", "New chain"], rows },
        )
    });
    [Part::Prose(line)].into_iter().chain(table).chain(never).collect()
}

fn time(moments: &[Moment]) -> Vec<Part> {
    let after = |moment: &Moment| duration(Duration::from_secs(moment.seconds));
    let eventful =
        Vec::from_iter(moments.iter().filter(|it| it.events.iter().any(|it| !it.is_empty())));
    let kinds = BTreeSet::from_iter(
        eventful
            .iter()
            .flat_map(|it| &it.events[0])
            .filter(|it| !it.starts_with("Balances.") && !it.starts_with("System.")),
    );
    let reached = moments.iter().rfind(|it| it.reached).map(|last| {
        match eventful.first().and_then(|it| it.blocks) {
            Some([_, block]) => format!(
                "Both chains went {} ahead, and from block {} on came to {}.",
                after(last),
                number(block.into()),
                some_of(kinds, NAMED)
            ),
            None => {
                format!("Both chains went {} ahead, and no hook emitted an event.", after(last))
            }
        }
    });
    let missed = Vec::from_iter(moments.iter().filter(|it| !it.reached).map(|it| &it.reason));
    let missed = (!missed.is_empty()).then(|| format!("Not reached: {}.", some_of(missed, NAMED)));
    let row = |it: &&Moment| {
        let [before, now] = it.events.each_ref().map(|kinds| some_of(kinds, 2 * NAMED));
        (
            if before == now { Tone::Neutral } else { Tone::Warning },
            vec![after(it), it.reason.clone(), before, now],
        )
    };
    let table = Part::Table {
        headings: &["After", "From", "Old chain", "New chain"],
        rows: eventful.iter().map(row).collect(),
    };
    reached
        .into_iter()
        .chain(missed)
        .map(Part::Prose)
        .chain((!eventful.is_empty()).then(|| fold("Each moment", table)))
        .collect()
}

pub fn section(exhibits: &Exhibits, token: &Token) -> Section {
    let calls = exhibits.calls.iter().flat_map(|it| acts(it, "call", token));
    let messages = exhibits.messages.iter().flat_map(|it| acts(it, "message", token));
    Section::new(
        "With and without the upgrade",
        calls.chain(messages).chain(exhibits.moments.iter().flat_map(|it| time(it))),
    )
}
