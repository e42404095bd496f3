//! `mbm play`: plays scenario files with `scenario/`, and prints a line for each.

use super::error::CliError;
use super::output::{ExitStatus, Output};
use super::program::Program;
use crate::Upgrades;
use crate::scenario::{Played, Problem, ScenarioError, Stage, play_file};
use mbm_text::count;
use mbm_text::screen::Screen;
use serde_json::{Value, json};
use std::path::PathBuf;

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
pub fn play(program: &Program, arguments: Arguments) -> Result<Output, CliError> {
    let (blob, options) = (
        arguments.blob.load(true, None)?.map(Upgrades::only),
        arguments.blob.options(arguments.blob.flags(), true),
    );
    let stage = Stage::new(
        blob.as_ref().unwrap_or(&program.upgrades),
        options,
        program.stall_policy.clone(),
    );
    Ok(play_all(program, &stage, &arguments))
}

fn play_all(program: &Program, stage: &Stage, arguments: &Arguments) -> Output {
    let (mut screen, mut rows, mut statuses) = (Screen::default(), Vec::new(), Vec::new());

    for path in &arguments.files {
        let (played, result) = play_file(stage, path, arguments.rewrite);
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
                program.invocation.report(error);
                ExitStatus::Unusable
            }
        };
        rows.push(row(
            &program.invocation.redact(&path.to_string_lossy()),
            played,
            status,
            result.err(),
        ));
        statuses.push(status);
    }
    let worst = statuses.iter().copied().max().unwrap_or(ExitStatus::Well);
    if program.json {
        return Output::json(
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
    Output::screen(worst, screen)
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

fn row(file: &str, played: Played, status: ExitStatus, error: Option<ScenarioError>) -> Value {
    let error = error.map(|error| {
        let sides = if let Problem::Unmet { expected, actual, .. } = &*error.problem { Some((expected, actual)) } else { None };
        let (expected, actual) = sides.unzip();
        json!({ "line": error.line(), "message": error.problem.to_string(), "expected": expected, "actual": actual })
    });
    json!({
        "file": file,
        "status": match status { ExitStatus::Well => "passed", ExitStatus::Fault => "failed", _ => "unusable" },
        "steps": played.steps,
        "blocks": played.blocks,
        "rewritten_traces": played.rewritten_traces,
        "error": error,
    })
}
