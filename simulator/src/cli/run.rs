use super::input::{Destination, Rehearsal};
use super::output::{Answer, Screen, Status};
use super::{CliError, store};
use crate::schema::Schema;
use crate::summary::Summary;
use crate::text::{self, count, hex, number};
use crate::{Block, Outcome, Position, Run, Upgrades};
use indicatif::{ProgressBar, ProgressStyle};
use mbm_primitives::{Label, Progress};
use mbm_runtime::modes::Reversal;
use serde_json::{Value, json};
use signal_hook::consts::SIGINT;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

const SHOWN_MIGRATIONS: usize = 20;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    rehearsal: Rehearsal,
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
}

pub fn run(upgrades: &Upgrades, arguments: Arguments, json: bool) -> Result<Answer, CliError> {
    let Arguments { rehearsal, blocks, db, export, report } = &arguments;
    let report = Destination::for_page(
        report.as_ref(),
        &[rehearsal.state.as_ref(), db.as_ref(), export.as_ref()],
    )?;
    let export = Destination::prepare(export.as_ref(), &[rehearsal.state.as_ref(), db.as_ref()])?;
    let (mut run, mut store) = store::start(upgrades, rehearsal, db.as_deref())?;

    let (interrupted, bar) = (catch_interrupt(), progress_bar());
    for _ in (0..blocks.unwrap_or(u64::MAX)).take_while(|_| !interrupted.load(Ordering::Relaxed)) {
        let Some(produced) = run.advance(None) else { break };
        store.as_mut().map(|store| store.append(produced)).transpose()?;
        show_progress(&bar, &run);
    }
    drop(bar);
    store.map(store::Store::close).transpose()?;
    export
        .map(|file| file.write(|out| mbm_state::file::write_spec(run.state(), out)))
        .transpose()?;
    let page = |out: &mut dyn std::io::Write| {
        out.write_all(crate::report::page(&run, None, &super::command_line(&[])).as_bytes())
    };
    report.map(|file| file.write(page)).transpose()?;

    let summary = Summary::of(&run);
    let status = match run.outcome() {
        Some(Outcome::Failed(_) | Outcome::RolledBack(_)) => Status::Fault,
        _ if !summary.overweight_blocks.is_empty() => Status::Fault,
        _ if !run.is_over() && interrupted.load(Ordering::Relaxed) => Status::Interrupted,
        _ => Status::Well,
    };
    let answer = if json {
        Answer::json(status, document(&run, &summary))
    } else {
        screen(&run, &summary, db.is_some()).answer(status)
    };
    // Freeing millions of nodes one by one would only delay the exit.
    std::mem::forget(run);
    Ok(answer)
}

/// The first Ctrl-C sets the flag. A second one ends the process at once.
fn catch_interrupt() -> Arc<AtomicBool> {
    let flag = Arc::new(AtomicBool::new(false));
    _ = signal_hook::flag::register_conditional_shutdown(
        SIGINT,
        Status::Interrupted as i32,
        flag.clone(),
    );
    _ = signal_hook::flag::register(SIGINT, flag.clone());
    flag
}

fn progress_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}%  {wide_msg}");
    let bar = ProgressBar::new(Progress::DONE.millionths().into());
    bar.with_style(style.expect("the template is valid"))
        .with_finish(indicatif::ProgressFinish::AndClear)
}

fn show_progress(bar: &ProgressBar, run: &Run) {
    let Some(block) = run.blocks().last().filter(|_| !bar.is_hidden()) else { return };
    let (activity, progress) = match run.progress() {
        Some((index, own)) => {
            let overall = own.unwrap_or_default().as_part(index, run.plan.stepped.len() as u32);
            (text::plain(&run.migration_name(index)), overall)
        }
        None if block.reversal == Some(Reversal::RollingBack) => {
            ("rolling back".into(), Progress::DONE)
        }
        None => ("letting users in".into(), Progress::DONE),
    };
    bar.set_position(progress.millionths().into());
    let waiting = number(block.transactions.waiting.into());
    bar.set_message(format!("block {}: {activity}, {waiting} waiting", block.built.number));
}

fn outcome_name(run: &Run) -> &'static str {
    match run.outcome() {
        Some(Outcome::Failed(_)) => "failed",
        Some(Outcome::RolledBack(_)) => "rolled_back",
        Some(Outcome::Completed) if run.is_over() => "completed",
        _ => "stopped",
    }
}

fn document(run: &Run, summary: &Summary) -> Value {
    let schema = Schema::from_bytes(&run.node.runtime.metadata()).ok();
    let failure = run.failure();
    let block = |block: &Block| {
        let declared = block.built.declared;
        json!({
            "number": block.built.number,
            "state_root": hex(&block.state_root),
            "paused": block.built.paused,
            "declared": { "ref_time": declared.ref_time, "proof_size": declared.proof_size },
            "proof_size": block.proof_size,
            "transactions": block.transactions,
            "events": schema.as_ref().map(|schema| schema.events(&block.events)).unwrap_or_default(),
        })
    };
    json!({
        "upgrade": run.node.runtime.describe().name,
        "outcome": outcome_name(run),
        "error": failure.map(|failure| &failure.message),
        "failure": failure.map(|failure| json!({
            "migration": failure.migration.as_ref().map(|id| Label(id).to_string()),
            "key": failure.key.as_deref().map(hex),
            "halts_chain": run.has_halted(),
        })),
        "state_version": run.state().version().number(),
        "state_root": hex(&run.state().root()),
        "paused_blocks": summary.paused_blocks,
        "paused_minutes": text::minutes(summary.paused_blocks),
        "bound_by": summary.limit,
        "overweight_blocks": summary.overweight_blocks,
        "migrations": summary.migrations,
        "blocks": run.blocks().iter().map(block).collect::<Vec<_>>(),
    })
}

fn screen(run: &Run, summary: &Summary, is_stored: bool) -> Screen {
    let mut screen = Screen::default();
    let (name, blocks) =
        (run.node.runtime.describe().name, count(run.blocks().len() as u64, "block"));
    match run.outcome() {
        Some(outcome @ (Outcome::Failed(failure) | Outcome::RolledBack(failure))) => {
            let place = run.blocks().iter().find(|block| block.built.failure.is_some());
            let place = place.map_or_else(|| format!("after {blocks}"), |block| format!("in block {}", block.built.number));
            screen.line(format!("Upgrade `{name}` FAILED {place}: {}.", failure.message));
            let schema = Schema::from_bytes(&run.node.runtime.metadata()).ok();
            if let Some((schema, key)) = schema.zip(failure.key.as_ref()) {
                screen.line(format!("That key is {}.", schema.name_key(key)));
            }
            screen.line(match run.node.position() {
                _ if run.has_halted() => "The block was discarded.",
                _ if matches!(outcome, Outcome::RolledBack(_)) => "It was rolled back, and the previous release goes on.",
                _ if run.node.reversal() == Some(Reversal::RollingBack) => "It is being rolled back.",
                _ if run.node.has_locks() => "Users are kept off the data that is not migrated until governance acts.",
                Position::Stuck => "The cursor is Stuck: users stay locked out until governance acts.",
                Position::Running(_) => "The cursor is still active: users stay locked out.",
                Position::Idle => "The cursor is gone: users can reach half-migrated state.",
            })
        }
        Some(_) if run.blocks().is_empty() => screen.line(format!("Upgrade `{name}` has already completed on this state.")),
        Some(_) if run.is_over() => screen.line(format!("Upgrade `{name}` completed.")),
        Some(_) => screen.line(format!("Upgrade `{name}` has migrated everything, and stopped after {blocks} with work left for later blocks.")),
        None => screen.line(format!("Upgrade `{name}` stopped after {blocks}{}.", estimate(run, summary))),
    };
    summary.overweight().into_iter().for_each(|sentence| _ = screen.line(sentence));
    if is_stored && !run.is_over() {
        screen.line("Run the same command again to go on.");
    }
    let spans = summary.migrations.iter().take(SHOWN_MIGRATIONS);
    screen.table(
        ["Migration", "From block>", "Blocks>", "Items>"],
        spans.map(|span| {
            let items = if span.items == 0 { "-".into() } else { number(span.items) };
            [span.id.clone(), span.first_block.to_string(), number(span.blocks()), items]
        }),
    );
    screen.more(summary.migrations.len(), SHOWN_MIGRATIONS).gap();
    if !run.blocks().is_empty() {
        screen.facts(summary.lines());
    }
    screen.facts([("State root", hex(&run.state().root()))]);
    screen.gap().line("Proof sizes are measured. Time is what the runtime declares.");
    screen
}

fn estimate(run: &Run, summary: &Summary) -> String {
    let running = run.progress().and_then(|(index, progress)| {
        let span = summary.migrations.last().filter(|span| span.index == index)?;
        Some((span, progress?, progress?.blocks_left(span.blocks() as u32)?))
    });
    running.map_or_else(String::new, |(span, progress, left)| {
        let (percent, left) = (progress.millionths() / 10_000, count(left.into(), "block"));
        format!(", with `{}` {percent}% done and about {left} from its end", span.id)
    })
}
