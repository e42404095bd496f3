//! `mbm run`: produces one upgrade's blocks, and prints what they came to.
//!
//! `start` makes the run or resumes it from a database, and `pace` waits between blocks and attends
//! to the server.

mod pace;
mod start;

use super::destination::{Destination, Kind, Reports};
use super::error::CliError;
use super::input::Start;
use super::output::{ExitStatus, Output};
use super::program::Program;
use indicatif::{ProgressBar, ProgressStyle};
use mbm_chain::accesses::AccessLog;
use mbm_chain::replicas::{MAX_REPLICAS, Replicas};
use mbm_chain::status::Running;
use mbm_chain::{Run, UpgradeState};
use mbm_check::{Options, Query, Recorder, validate_queries};
use mbm_primitives::Progress;
use mbm_report::{Rehearsed, Subject};
use mbm_state::file::write_spec_holding_back;
use mbm_text as text;
use mbm_text::number;
use std::path::PathBuf;

const SERVED_REPLICAS: u8 = 2;

#[derive(clap::Args)]
pub struct Arguments {
    /// Stop after this many more blocks
    #[arg(long, value_name = "N")]
    blocks: Option<u64>,
    /// Keep the chain in this folder, and resume it if it is there
    #[arg(long, value_name = "DIR")]
    db: Option<PathBuf>,
    /// Write the final state as a raw chain spec
    #[arg(long, value_name = "FILE")]
    export: Option<PathBuf>,
    #[command(flatten)]
    reports: Reports,
    /// Show these entries before and after: an item's, one key's, or an account's
    #[arg(long, value_name = "PALLET.ITEM[:KEY]|ADDRESS")]
    show: Vec<Query>,
    /// Have this many replicas execute each block and compare roots [default: 0, or 2 with --serve]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(..=MAX_REPLICAS as i64))]
    replicas: Option<u8>,
    #[command(flatten)]
    pace: pace::Arguments,
    // It comes last, since its headings would go on over the flags after it.
    #[command(flatten)]
    start: Start,
}

pub fn run(program: &Program, arguments: Arguments) -> Result<Output, CliError> {
    let Arguments { start, blocks, db, export, reports, show, replicas, pace } = &arguments;
    let inputs = Vec::from_iter(start.inputs().chain(db).chain(&program.invocation.project.path));
    let reports = reports.prepare(&Vec::from_iter(inputs.iter().copied().chain(export)))?;
    let export = export.as_ref().map(|path| Destination::prepare(path, Kind::Export, &inputs));
    let export = export.transpose()?;
    let listener = pace.listen()?;
    let start::Started { mut run, provenance, mut store, mut events } =
        start::start(program, start, db.as_deref())?;
    validate_queries(show, &run, &Options::default())?;
    let wants_comparison = !(reports.is_empty() && show.is_empty()) || listener.is_some();
    let mut recorder = (wants_comparison && run.blocks().is_empty()).then(|| Recorder::new(&run));
    let replicas = replicas.unwrap_or(if listener.is_some() { SERVED_REPLICAS } else { 0 });
    let mut replicas = Replicas::numbered(&run, replicas.into());

    let blocks_before = run.blocks().len();
    let (mut pacer, bar) =
        (pace.start(listener, &run, &events, &replicas, &provenance)?, progress_bar());
    for _ in 0..blocks.unwrap_or(u64::MAX) {
        if run.is_over() || !pacer.await_block(&mut run) {
            break;
        }
        let is_observed =
            recorder.as_mut().is_some_and(|it| it.prepare(&run)) || replicas.are_following();
        let mut accesses = AccessLog::default();
        let Some(produced) = run.advance(is_observed.then_some(&mut accesses as _)) else { break };
        recorder.iter_mut().for_each(|it| it.follow(&run, &produced, &accesses));
        replicas.follow(&run.producer, &produced, accesses);
        let outcome = produced.outcome.clone();
        store.as_mut().map(|store| store.append(produced)).transpose()?;
        pacer.publish(&run, std::slice::from_ref(&outcome.events), &replicas);
        // Only JSON lists them, and a long run has many.
        events.extend(program.json.then(|| outcome.events.clone()));
        show_progress(&bar, &run);
    }
    drop(bar);
    if run.blocks().len() > blocks_before {
        super::contexts::warn_of_unread(start.initial_ctx.as_ref(), &run);
    }
    store.map(start::RunStore::close).transpose()?;
    run.producer.chain.inconclusive().cloned().map_or(Ok(()), Err)?;
    let held_back = &run.description.ties_to_the_past;
    let exported =
        export.map(|file| file.write(|out| write_spec_holding_back(run.state(), held_back, out)));

    let comparison =
        recorder.filter(|_| run.is_over()).map(|it| mbm_check::compare(it, &run, show));
    pacer.conclude(&run, &replicas, comparison.as_ref());
    let subject = Subject::Run {
        replicas: &replicas,
        comparison: comparison.as_ref(),
        is_stored: db.is_some(),
        events: &events,
    };
    let result = Rehearsed::new(&run, &provenance, subject);
    let status = match result.has_fault() {
        true => ExitStatus::Fault,
        false if !run.is_over() && pacer.is_interrupted() => ExitStatus::Interrupted,
        false => ExitStatus::Well,
    };
    let document = result.document();
    let unwritten =
        exported.and_then(Result::err).into_iter().chain(reports.write(&document)).collect();
    // The result comes now, because `linger` may keep the server up until Ctrl-C.
    let output = program.deliver(status, (&document, &|| result.json()), unwritten)?;
    // Freeing a large state would only delay the exit.
    std::mem::forget((run, replicas));
    pacer.linger();
    Ok(output)
}

fn progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {wide_msg}");
    let bar = ProgressBar::new(Progress::DONE.millionths().into());
    bar.with_style(style.expect("the template is valid"))
        .with_finish(indicatif::ProgressFinish::AndClear)
}

fn show_progress(bar: &ProgressBar, run: &Run) {
    let Some(block) = run.blocks().last().filter(|_| !bar.is_hidden()) else { return };
    let (activity, progress) = match (run.producer.upgrade_state(), Running::in_run(run)) {
        (UpgradeState::RollingBack, _) => ("rolling back".into(), Progress::DONE),
        (_, Some(running)) => (text::plain(&running.name.unwrap_or_default()), running.overall),
        (_, None) => ("letting users in".into(), Progress::DONE),
    };
    bar.set_position(progress.millionths().into());
    let waiting = number(block.transactions.waiting.into());
    bar.set_message(format!("block {}: {activity}, {waiting} waiting", block.built.number));
}
