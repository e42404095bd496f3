//! The command that runs histories for as long as one likes, and plays a shrunk one again.
//!
//! It calls `mbm_soak::run` for many seeds in parallel, and writes a counterexample to a scenario
//! file. `--play` hands such a file to the simulator's scenario player.

use clap::Parser;
use mbm_soak::Coverage;
use rayon::prelude::*;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// How many histories run between two lines of progress.
const BATCH: u64 = 10_000;

/// Checks seeded histories of releases, failures and governance calls against a model.
#[derive(Parser)]
struct Arguments {
    /// How many histories to run [default: until one fails]
    #[arg(long, value_name = "N")]
    histories: Option<u64>,
    /// The first seed
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Where to write the scenario of a history that fails
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
    /// Play such a scenario, and run no histories
    #[arg(long, value_name = "FILE", exclusive = true)]
    #[cfg(feature = "play")]
    play: Option<PathBuf>,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    #[cfg(feature = "play")]
    if let Some(path) = &arguments.play {
        return replay(path);
    }
    let Arguments { histories, seed, out, .. } = arguments;
    let (end, started) = (seed.saturating_add(histories.unwrap_or(u64::MAX)), Instant::now());
    let mut total = Coverage::default();
    for first in (seed..end).step_by(BATCH as usize) {
        let seeds = (first..end.min(first.saturating_add(BATCH))).into_par_iter();
        match seeds.map(mbm_soak::run).try_reduce(Coverage::default, |one, other| Ok(one + other)) {
            Ok(coverage) => total = total + coverage,
            Err(counterexample) => {
                let path = out.join(format!("soak-{}.toml", counterexample.seed));
                println!("FAIL: {counterexample}");
                match std::fs::write(&path, &counterexample.scenario) {
                    Ok(()) => println!("It shrinks to {}, which --play plays.", path.display()),
                    Err(cause) => println!(
                        "Cannot write {}: {cause}\n{}",
                        path.display(),
                        counterexample.scenario
                    ),
                }
                return ExitCode::FAILURE;
            }
        }
        eprintln!("{} histories in {:.0?}", total.histories, started.elapsed());
    }
    println!("PASS in {:.0?}: {total:#?}", started.elapsed());
    ExitCode::SUCCESS
}

#[cfg(feature = "play")]
fn replay(path: &std::path::Path) -> ExitCode {
    let text = std::fs::read_to_string(path).map_err(|cause| cause.to_string());
    let chain = text
        .and_then(|text| mbm_soak::chain_of(&text).ok_or("its first line names no seed".into()));
    match chain.map(|chain| mbm_simulator::scenario::play(&chain.into(), path)) {
        Ok(Ok(())) => {
            println!("{}: passed", path.display());
            ExitCode::SUCCESS
        }
        Ok(Err(error)) => {
            println!("{error}");
            ExitCode::FAILURE
        }
        Err(cause) => {
            eprintln!("error: cannot play {}: {cause}", path.display());
            ExitCode::from(2)
        }
    }
}
