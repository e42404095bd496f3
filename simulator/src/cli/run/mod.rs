//! `mbm run`: produces one upgrade's blocks, and prints what they came to.
//!
//! `start` makes the run or resumes it from a database, `pace` waits between blocks and attends to
//! the server, and `result` has the output.

mod pace;
mod result;
mod start;

use super::CliError;
use super::destination::Destination;
use super::input::Start;
use super::output::{Answer, ExitStatus};
use crate::chain::replicas::{MAX_REPLICAS, Replicas};
use crate::chain::status::Running;
use crate::chain::summary::Summary;
use crate::chain::{Run, UpgradeState};
use crate::report::{self, Subject};
use crate::runtime::Upgrades;
use crate::text::{self, number};
use indicatif::{ProgressBar, ProgressStyle};
use mbm_primitives::Progress;
use mbm_state::file::write_spec_holding_back;
use std::path::PathBuf;

const SERVED_REPLICAS: u8 = 2;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    start: Start,
    /// Stop after this many more blocks
    #[arg(long, value_name = "N")]
    blocks: Option<u64>,
    /// Keep the chain in this folder, and resume it if it is there
    #[arg(long, value_name = "DIR")]
    db: Option<PathBuf>,
    /// Write the final state as a raw chain spec
    #[arg(long, value_name = "FILE")]
    export: Option<PathBuf>,
    /// Also write the result as a self-contained page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Have this many replicas execute each block and compare roots [default: 0, or 2 with --serve]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(..=MAX_REPLICAS as i64))]
    replicas: Option<u8>,
    #[command(flatten)]
    pace: pace::Arguments,
}

pub fn run(upgrades: &Upgrades, arguments: Arguments, json: bool) -> Result<Answer, CliError> {
    let Arguments { start, blocks, db, export, report, replicas, pace } = &arguments;
    let report = Destination::for_page(
        report.as_ref(),
        &[start.state.as_ref(), db.as_ref(), export.as_ref(), start.blob.runtime.as_ref()],
    )?;
    let export = Destination::prepare(
        export.as_ref(),
        &[start.state.as_ref(), db.as_ref(), start.blob.runtime.as_ref()],
    )?;
    let listener = pace.listen()?;
    let (mut run, mut store) = start::start(upgrades, start, db.as_deref())?;
    let replicas = replicas.unwrap_or(if listener.is_some() { SERVED_REPLICAS } else { 0 });
    let mut replicas = Replicas::numbered(&run.node, replicas.into());

    let (mut pacer, bar) = (pace.start(listener, &run, &replicas)?, progress_bar());
    for _ in 0..blocks.unwrap_or(u64::MAX) {
        if run.is_over() || !pacer.await_block(&mut run) {
            break;
        }
        let Some(produced) = replicas.advance(&mut run) else { break };
        store.as_mut().map(|store| store.append(&run, produced)).transpose()?;
        pacer.publish(&run, &replicas, false);
        show_progress(&bar, &run);
    }
    drop(bar);
    store.map(start::RunStore::close).transpose()?;
    let held_back =
        run.node.description.shipped.as_ref().map_or(&[][..], |it| &it.ties_to_the_past);
    export
        .map(|file| file.write(|out| write_spec_holding_back(run.state(), held_back, out)))
        .transpose()?;
    let page = || report::page(&run, Subject::Run(&replicas), &super::command_line(&[]));
    report.map(|file| file.write(|out| out.write_all(page().as_bytes()))).transpose()?;
    pacer.publish(&run, &replicas, true);

    let summary = Summary::of(&run);
    let status = match run.failure() {
        Some(_) => ExitStatus::Fault,
        None if !(summary.over_limit_blocks.is_empty() && replicas.disagreements().is_empty()) => {
            ExitStatus::Fault
        }
        None if !run.is_over() && pacer.is_interrupted() => ExitStatus::Interrupted,
        None => ExitStatus::Well,
    };
    let answer = match json {
        true => Answer::json(status, result::document(&run, &summary, &replicas)),
        false => result::screen(&run, &summary, &replicas, db.is_some()).answer(status),
    };
    // Freeing millions of nodes one by one would only delay the exit.
    std::mem::forget((run, replicas));
    // Print the result now, because `linger` may keep the server up until Ctrl-C.
    let status = answer.print()?;
    pacer.linger();
    Ok(Answer { status, text: String::new() })
}

fn progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {wide_msg}");
    let bar = ProgressBar::new(Progress::DONE.millionths().into());
    bar.with_style(style.expect("the template is valid"))
        .with_finish(indicatif::ProgressFinish::AndClear)
}

fn show_progress(bar: &ProgressBar, run: &Run) {
    let Some(block) = run.blocks().last().filter(|_| !bar.is_hidden()) else { return };
    let (activity, progress) = match (run.node.upgrade_state(), Running::of(&run.node)) {
        (UpgradeState::RollingBack, _) => ("rolling back".into(), Progress::DONE),
        (_, Some(running)) => (text::plain(&running.name.unwrap_or_default()), running.overall),
        (_, None) => ("letting users in".into(), Progress::DONE),
    };
    bar.set_position(progress.millionths().into());
    let waiting = number(block.transactions.waiting.into());
    bar.set_message(format!("block {}: {activity}, {waiting} waiting", block.built.number));
}
