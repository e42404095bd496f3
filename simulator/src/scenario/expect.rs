//! Compares a step's expectations with what happened.
//!
//! `perform` calls `check` after the `Player` has played each step. `matching` decides whether a
//! value matches, and the first mismatch ends the scenario as `Problem::Unmet`.

use super::error::{Locate, Located, Problem};
use super::matching::{asked_about, fits, matches};
use super::player::{Happened, Player};
use super::script::{At, Entry, Expectation, ScriptStep};
use super::source::Rewrite;
use mbm_text::json::as_toml;
use mbm_text::{address, hex};
use serde_json::{Value, json};
use std::cell::LazyCell;

/// With `rewrites`, a trace that differs is noted there and is no failure.
///
/// `disagreed` lists the replicas' disagreements from before the step, which are not reported
/// again.
pub fn check(
    step: &ScriptStep,
    happened: &Happened,
    player: &Player,
    disagreed: &[String],
    mut rewrites: Option<&mut Vec<Rewrite>>,
) -> Result<(), Located> {
    let counts_waiting = |(_, it): &At<Expectation>| matches!(it, Expectation::Status(member, _) if member == "waiting");
    match (&step.refused, &happened.refusal) {
        (Some((at, expected)), actual) => compare("refused", expected, &json!(actual)).at(*at)?,
        (None, _) if happened.is_waiting && step.expectations.iter().any(counts_waiting) => {}
        (None, Some(refusal)) => {
            return Err(Problem::unmet(
                "the step was refused",
                "no refusal, or `expect.refused`",
                refusal,
            )
            .at(step.at));
        }
        (None, None) => {}
    }
    for replica in &player.replicas.members {
        let gives_reason = |(_, expectation): &At<Expectation>| {
            matches!(expectation, Expectation::Status(member, expected)
                if member == "replicas" && expected[&replica.name].get("reason").is_some())
        };
        if let Some(new) = replica.disagreement().filter(|sentence| !disagreed.contains(sentence))
            && !step.expectations.iter().any(gives_reason)
        {
            let expected = format!("agreement, or `expect.replicas.{}.reason`", replica.name);
            return Err(Problem::unmet("a replica fell out", expected, new).at(step.at));
        }
    }
    let status = LazyCell::new(|| player.status());
    for (at, expectation) in &step.expectations {
        match expectation {
            Expectation::Status(member, expected) => {
                compare(member, &player.names.resolve(expected).at(*at)?, &status[member])
                    .at(*at)?
            }
            Expectation::Inner(expected) => {
                compare("inner", expected, &json!(happened.inner)).at(*at)?
            }
            Expectation::Stored(entry, expected) => stored(entry, expected, player).at(*at)?,
            Expectation::Log { pattern, is_present } => {
                log(pattern, *is_present, happened.log.as_deref().unwrap_or_default()).at(*at)?
            }
            Expectation::Events { list, lines } => {
                let actual = happened.events.as_deref().unwrap_or_default();
                match (events(*at, lines, actual), &mut rewrites) {
                    (Err(_), Some(rewrites)) => {
                        rewrites.push((list.clone(), keeping_patterns(lines, actual)))
                    }
                    (result, _) => result?,
                }
            }
        }
    }
    Ok(())
}

fn compare(name: &str, expected: &Value, actual: &Value) -> Result<(), Problem> {
    match matches(expected, actual) {
        true => Ok(()),
        false => Err(Problem::unmet(
            format!("`expect.{name}` is not met"),
            as_toml(expected),
            as_toml(&asked_about(expected, actual)),
        )),
    }
}

fn stored(entry: &Entry, expected: &Value, player: &Player) -> Result<(), Problem> {
    let (schema, state, expected) =
        (player.schema(), player.producer.state(), player.names.resolve(expected)?);
    let (prefix, layout) = schema.item(&entry.item)?;
    let mut actual = json!({});
    if expected.get("entries").is_some() {
        actual["entries"] = state.top().under(prefix).count().into();
    }
    if expected.as_object().is_some_and(|facts| facts.keys().any(|fact| fact != "entries")) {
        let bytes = state.get(&player.raw_key(entry)?);
        let value = bytes.map(|bytes| {
            schema
                .decode(layout.value, bytes)
                .unwrap_or_else(|cause| json!({ "undecodable": cause.to_string() }))
        });
        (actual["exists"], actual["bytes"], actual["value"]) =
            (bytes.is_some().into(), json!(bytes.map(hex)), json!(value));
    }
    compare("stored", &expected, &actual)
}

fn log(pattern: &str, is_present: bool, lines: &[String]) -> Result<(), Problem> {
    match (lines.iter().find(|line| fits(pattern, line)), is_present) {
        (Some(_), true) | (None, false) => Ok(()),
        (Some(line), false) => {
            Err(Problem::unmet("`expect.no_log` is not met", format!("no line {pattern}"), line))
        }
        (None, true) => Err(Problem::Unmet {
            what: "`expect.log` is not met".into(),
            expected: vec![pattern.into()],
            actual: lines.into(),
        }),
    }
}

/// A trace has accounts as hex, and a file may write them as addresses.
fn describes(pattern: &str, line: &str) -> bool {
    fits(&address::in_hex(pattern), &address::in_hex(line))
}

/// A mismatch shows both traces from the first line on which they differ.
fn events(at: usize, expected: &[At<String>], actual: &[String]) -> Result<(), Located> {
    let same = expected
        .iter()
        .zip(actual)
        .take_while(|((_, pattern), line)| describes(pattern, line))
        .count();
    if same == expected.len() && same == actual.len() {
        return Ok(());
    }
    let problem = Problem::Unmet {
        what: format!(
            "`expect.events` differs from event {} on; if that is right, --rewrite updates it",
            same + 1
        ),
        expected: expected[same..].iter().map(|(_, pattern)| pattern.clone()).collect(),
        actual: actual[same..].into(),
    };
    Err(problem.at(expected.get(same).map_or(at, |(at, _)| *at)))
}

/// The trace that `--rewrite` writes: the actual lines, except that an expected pattern with a `*`
/// is kept in place of the line that it matches.
fn keeping_patterns(expected: &[At<String>], actual: &[String]) -> Vec<String> {
    let mut patterns: Vec<_> = expected
        .iter()
        .map(|(_, pattern)| pattern)
        .filter(|pattern| pattern.contains('*'))
        .collect();
    let keep = |line: &String| {
        patterns
            .iter()
            .position(|pattern| describes(pattern, line))
            .map_or(line, |index| patterns.remove(index))
            .clone()
    };
    actual.iter().map(keep).collect()
}
