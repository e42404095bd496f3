//! The command line. Each command has a file, with its arguments and its output.

mod contexts;
mod error;
mod forecast;
mod input;
mod inspect;
mod output;
mod run;
mod store;
mod upgrades;

use crate::Chain;
use clap::{Parser, Subcommand};
use error::CliError;
use output::{Answer, Status};
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  mbm run                                   Migrate 100,000 made-up accounts
  mbm run --state chain.snap --db chain/    Migrate real state, and keep the chain on disk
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
    /// List the chain's named upgrades
    Upgrades,
    /// Show what a state file or a database holds
    Inspect(inspect::Arguments),
    /// Estimate what rewriting one map would cost
    Forecast(forecast::Arguments),
}

/// Gives `chain` the whole `mbm` command line. Return its result from your `main`.
pub fn main(chain: impl Into<Chain>) -> ExitCode {
    let Arguments { command, json } = Arguments::parse();
    _ = env_logger::try_init_from_env(env_logger::Env::new().default_filter_or("off"));
    let chain = &chain.into();
    let answer: Result<Answer, CliError> = match command {
        Command::Run(arguments) => run::run(chain, arguments, json),
        Command::Upgrades => Ok(upgrades::list(chain, json)),
        Command::Inspect(arguments) => inspect::inspect(chain, arguments, json),
        Command::Forecast(arguments) => forecast::forecast(chain, arguments, json),
    };
    let status = answer.and_then(Answer::print).unwrap_or_else(|error| {
        output::warn("error", &error.to_string());
        Status::Unusable
    });
    ExitCode::from(status as u8)
}
