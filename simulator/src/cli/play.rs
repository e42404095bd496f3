//! `mbm play`: plays scenario files with `scenario/`, and prints a line for each.

use super::CliError;
use super::output::{self, Answer, ExitStatus, Screen};
use crate::runtime::{Releases, Upgrades};
use crate::scenario::{Played, Problem, ScenarioError, play_file};
use crate::text::count;
use serde_json::{Value, json};
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    /// Scenario files, in TOML
    #[arg(required = true, value_name = "SCENARIO")]
    files: Vec<PathBuf>,
    /// Replace each expected event trace by the actual one, in files where all else holds
    #[arg(long)]
    rewrite: bool,
    #[command(flatten)]
    blob: super::runtime::Arguments,
}

/// Every file is played, whatever became of those before it.
pub fn play(upgrades: &Upgrades, arguments: Arguments, json: bool) -> Result<Answer, CliError> {
    let blob = arguments.blob.load(true)?.map(Upgrades::only);
    Ok(play_all(blob.as_ref().unwrap_or(upgrades), &arguments, json))
}

fn play_all(upgrades: &Upgrades, arguments: &Arguments, json: bool) -> Answer {
    let (mut screen, mut rows, mut statuses) = (Screen::default(), Vec::new(), Vec::new());
    let releases = Releases::of(upgrades.iter());
    for path in &arguments.files {
        let (played, result) = play_file(upgrades, &releases, path, arguments.rewrite);
        let status = match &result {
            Ok(()) => {
                screen.line(format!("{}: passed, {}", path.display(), extent(played)));
                ExitStatus::Well
            }
            Err(error) if error.is_unmet_expectation() => {
                error.to_string().lines().for_each(|line| _ = screen.line(line));
                ExitStatus::Fault
            }
            Err(error) => {
                output::warn("error", &error.to_string());
                ExitStatus::Unusable
            }
        };
        rows.push(row(path, played, status, result.err()));
        statuses.push(status);
    }
    let worst = statuses.iter().copied().max().unwrap_or(ExitStatus::Well);
    if json {
        return Answer::json(
            worst,
            json!({ "verdict": if worst == ExitStatus::Well { "pass" } else { "fail" }, "scenarios": rows }),
        );
    }
    if statuses.len() > 1 {
        let passed = statuses.iter().filter(|status| **status == ExitStatus::Well).count();
        let verdict = if worst == ExitStatus::Well { "PASS" } else { "FAIL" };
        screen.gap().line(format!(
            "{verdict}: {passed} of {} passed.",
            count(statuses.len() as u64, "scenario")
        ));
    }
    screen.answer(worst)
}

fn extent(Played { steps, blocks, rewritten_traces }: Played) -> String {
    let rewritten = (rewritten_traces > 0)
        .then(|| format!(", with {} rewritten", count(rewritten_traces as u64, "trace")));
    format!(
        "{} in {}{}",
        count(steps as u64, "step"),
        count(blocks.into(), "block"),
        rewritten.unwrap_or_default()
    )
}

fn row(path: &Path, played: Played, status: ExitStatus, error: Option<ScenarioError>) -> Value {
    let error = error.map(|error| {
        let sides = if let Problem::Unmet { expected, actual, .. } = &*error.problem { Some((expected, actual)) } else { None };
        let (expected, actual) = sides.unzip();
        json!({ "line": error.line(), "message": error.problem.to_string(), "expected": expected, "actual": actual })
    });
    json!({
        "file": super::invocation::redact(&path.display().to_string()),
        "status": match status { ExitStatus::Well => "passed", ExitStatus::Fault => "failed", _ => "unusable" },
        "steps": played.steps,
        "blocks": played.blocks,
        "rewritten_traces": played.rewritten_traces,
        "error": error,
    })
}
