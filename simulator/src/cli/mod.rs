//! The command line. Each command has a file, with its arguments and its output.

mod check;
mod contexts;
mod diff;
mod error;
mod forecast;
mod input;
mod inspect;
mod output;
mod play;
mod run;

mod upgrades;

use crate::Upgrades;
use clap::{Parser, Subcommand};
use error::CliError;
use output::{Answer, Status};
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  mbm run                                   Migrate 100,000 made-up accounts
  mbm run --state chain.snap --db chain/    Migrate real state, and keep the chain on disk
  mbm check --state chain.snap              Find what the upgrade would break
  mbm diff old.wasm new.wasm                See which items need a migration
  mbm inspect chain.snap                    See what a state holds
  mbm forecast chain.snap System.Account    See what rewriting one map would cost

Exit status: 0 all well, 1 a fault was found, 2 the input or the call is unusable.";

/// Rehearses storage migrations that are too big for one block.
///
/// The chain is simulated in one process, with no consensus, network or signatures. Roots and proof
/// sizes are measured. Time is what the runtime declares.
#[derive(Parser)]
#[command(name = "mbm", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON document
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Enact one upgrade, and produce blocks until it ends
    Run(run::Arguments),
    /// Rehearse an upgrade in every way there is, and give a verdict
    Check(check::Arguments),
    /// List the chain's named upgrades
    Upgrades,
    /// Show what a state file or a database holds
    Inspect(inspect::Arguments),
    /// Estimate what rewriting one map would cost
    Forecast(forecast::Arguments),
    /// List the storage items that need a migration
    Diff(diff::Arguments),
    /// Play scenario files: drills with steps and expectations
    Play(play::Arguments),
}

/// Gives a chain's `upgrades` the whole `mbm` command line. Return its result from your `main`.
pub fn main(upgrades: impl Into<Upgrades>) -> ExitCode {
    let Arguments { command, json } = Arguments::parse();
    crate::logs::install();
    let upgrades = &upgrades.into();
    let answer: Result<Answer, CliError> = match command {
        Command::Run(arguments) => run::run(upgrades, arguments, json),
        Command::Check(arguments) => check::check(upgrades, arguments, json),
        Command::Diff(arguments) => diff::diff(upgrades, arguments, json),
        Command::Play(arguments) => Ok(play::play(upgrades, arguments, json)),
        Command::Upgrades => Ok(upgrades::list(upgrades, json)),
        Command::Inspect(arguments) => inspect::inspect(upgrades, arguments, json),
        Command::Forecast(arguments) => forecast::forecast(upgrades, arguments, json),
    };
    let status = answer.and_then(Answer::print).unwrap_or_else(|error| {
        output::warn("error", &error.to_string());
        Status::Unusable
    });
    ExitCode::from(status as u8)
}

/// This process's command line as a shell would take it, less its outputs and the `dropped` flags.
fn command_line(dropped: &[&str]) -> String {
    let mut arguments = std::env::args_os().map(|argument| argument.to_string_lossy().into_owned());
    let program = arguments
        .next()
        .and_then(|path| Some(std::path::Path::new(&path).file_name()?.to_str()?.to_owned()));
    let mut words = vec![program.unwrap_or_else(|| "mbm".into())];
    while let Some(argument) = arguments.next() {
        let flag = argument.split('=').next().unwrap_or_default();
        if dropped.contains(&flag) || ["--report", "--export"].contains(&flag) {
            _ = (flag == argument).then(|| arguments.next());
        } else if argument != "--json" {
            let is_plain = !argument.is_empty()
                && argument.chars().all(|c| c.is_alphanumeric() || "-_./:,=".contains(c));
            words.push(if is_plain {
                argument
            } else {
                format!("'{}'", argument.replace('\'', r"'\''"))
            });
        }
    }
    words.join(" ")
}
