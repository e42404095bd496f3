//! The command line. Each command has a file, with its arguments and its output.
//!
//! Commands only parse, call the other crates, and print. Each gets the `Program`. `input` has the arguments
//! that several share, `output` the printing and the exit statuses, and `error` every message for status 2.

mod cache;
mod check;
mod contexts;
mod destination;
mod diff;
mod error;
mod explain;
mod forecast;
mod fork;
mod help;
mod import;
mod input;
mod inspect;
mod invocation;
mod memory;
mod output;
mod play;
mod program;
mod project;
mod proposal;
mod recorded;
mod remote;
mod replay;
mod run;
mod runtime;
mod scenarios;
#[cfg(not(feature = "serve"))]
#[path = "no_server.rs"]
mod server;
mod snapshot;
mod stages;
mod upgrades;
mod values;

use crate::Upgrades;
use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use error::CliError;
use invocation::Invocation;
use mbm_chain::{DEFAULT_STALL_SECONDS, Stall, StallPolicy};
#[cfg(feature = "serve")]
use mbm_server as server;
use output::{ExitStatus, Output};
use program::Program;
use std::process::ExitCode;

/// Rehearses a runtime upgrade on a chain's real state, and says what it would cost and break.
///
/// The chain is simulated in one process, with no consensus or network. Roots and proof
/// sizes are measured. So are time and memory, where the runtime runs as Wasm.
#[derive(Parser)]
#[command(name = "mbm", version, after_help = help::OVERVIEW)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON document
    #[arg(long, global = true, help_heading = help::GLOBAL)]
    json: bool,
    /// Give up on a block that uses this much CPU time with no storage access, as an endless loop does
    #[arg(long, global = true, help_heading = help::GLOBAL, value_name = "N", default_value_t = DEFAULT_STALL_SECONDS, value_parser = clap::value_parser!(u32).range(1..))]
    stall_seconds: u32,
    /// Keep what a state has beyond this on disk [default: 2GB, or half of the machine's memory]
    #[arg(long, global = true, help_heading = help::GLOBAL, value_name = "SIZE", env = mbm_state::memory::VARIABLE, value_parser = memory::size)]
    memory: Option<u64>,
}

#[derive(Subcommand)]
enum Command {
    /// Rehearse an upgrade in every way there is, and give a verdict
    #[command(after_help = help::CHECK)]
    Check(check::Arguments),
    /// Say what a finding means, and how to correct or allow it
    #[command(after_help = help::EXPLAIN)]
    Explain(explain::Arguments),
    /// Enact one upgrade, and produce blocks until it ends
    #[command(after_help = help::RUN)]
    Run(run::Arguments),
    /// Serve the chain as a node, for wallets and scripts
    #[command(after_help = help::FORK)]
    Fork(fork::Arguments),
    /// Execute recorded blocks, and compare their traffic after an upgrade
    #[command(after_help = help::REPLAY)]
    Replay(replay::Arguments),
    /// Fetch a chain's state from a node, and verify it
    #[command(after_help = help::SNAPSHOT, alias = "create-snapshot", allow_missing_positional = true)]
    Snapshot(snapshot::Arguments),
    /// List the storage items that need a migration
    #[command(after_help = help::DIFF, allow_missing_positional = true)]
    Diff(diff::Arguments),
    /// Show what a state file, a runtime or a database holds
    #[command(after_help = help::INSPECT)]
    Inspect(inspect::Arguments),
    /// Estimate what rewriting one map would cost
    #[command(after_help = help::FORECAST, allow_missing_positional = true)]
    Forecast(forecast::Arguments),
    /// Play scenario files: drills with steps and expectations
    #[command(after_help = help::PLAY)]
    Play(play::Arguments),
    /// List the upgrades that are linked into this program
    Upgrades,
    /// Show or clear the states, indexes and compiled runtimes that mbm keeps
    #[command(after_help = help::CACHE)]
    Cache(cache::Arguments),
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = help::COMPLETIONS)]
    Completions { shell: clap_complete::Shell },
}

/// Gives a chain's `upgrades` the whole `mbm` command line. Return its result from your `main`.
pub fn main(upgrades: impl Into<Upgrades>) -> ExitCode {
    let mut invocation = Invocation::typed();
    if let Err(error) = invocation.read_project(Arguments::command()) {
        invocation.report(&error);
        return ExitCode::from(ExitStatus::Unusable as u8);
    }
    let Arguments { command, json, stall_seconds, memory } = parse(&invocation);
    memory::configure(memory);
    cache::tidy();
    mbm_chain::install_logger();
    let report = std::sync::Arc::new(move |stall: &Stall| report_stall(stall, json));
    let stall_policy = StallPolicy { seconds: stall_seconds, report };
    let program = &Program { upgrades: upgrades.into(), invocation, json, stall_policy };
    let output = match command {
        Command::Run(arguments) => run::run(program, arguments),
        Command::Check(arguments) => check::check(program, arguments),
        Command::Explain(arguments) => Ok(explain::explain(arguments, json)),
        Command::Fork(arguments) => fork::fork(program, &arguments),
        Command::Replay(arguments) => replay::replay(program, arguments),
        Command::Diff(arguments) => diff::diff(program, arguments),
        Command::Play(arguments) => play::play(program, arguments),
        Command::Snapshot(arguments) => snapshot::snapshot(arguments, json),
        Command::Completions { shell } => Ok(completions(shell, &program.invocation)),
        Command::Cache(arguments) => cache::cache(arguments, json),
        Command::Upgrades => Ok(upgrades::list(&program.upgrades, json)),
        Command::Inspect(arguments) => inspect::inspect(&program.upgrades, arguments, json),
        Command::Forecast(arguments) => forecast::forecast(&program.upgrades, arguments, json),
    };
    let status =
        output.and_then(|it| it.print().map_err(CliError::Stdout)).unwrap_or_else(|error| {
            program.invocation.report(&error);
            ExitStatus::Unusable
        });
    ExitCode::from(status as u8)
}

/// As clap's own `parse`, whose errors can quote an argument, and with it a URL's credential.
fn parse(invocation: &Invocation) -> Arguments {
    let matches = help::arranged(Arguments::command()).try_get_matches_from(&invocation.arguments);
    matches.and_then(|it| Arguments::from_arg_matches(&it)).unwrap_or_else(|error| {
        let (text, redacted) = (error.to_string(), invocation.redact(&error.to_string()));
        if text == redacted {
            error.exit();
        }
        eprint!("{redacted}");
        std::process::exit(ExitStatus::Unusable as i32)
    })
}

/// Prints the result and ends the process, since linked code that has stalled cannot be stopped.
fn report_stall(stall: &Stall, json: bool) {
    output::warn("error", &format!("{stall}; if it is only slow, raise --stall-seconds"));
    if json {
        let error = stall.to_string();
        let members = serde_json::json!({ "verdict": "fail", "outcome": "failed", "error": error });
        _ = Output::json(ExitStatus::Fault, members).print();
    }
    std::process::exit(ExitStatus::Fault as i32)
}

fn completions(shell: clap_complete::Shell, invocation: &Invocation) -> Output {
    let mut script = Vec::new();
    clap_complete::generate(
        shell,
        &mut Arguments::command(),
        invocation.program_name(),
        &mut script,
    );
    Output { status: ExitStatus::Well, text: String::from_utf8_lossy(&script).into() }
}
