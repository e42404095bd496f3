//! What a run came to, as JSON and for a terminal.
//!
//! After its last block, `run` calls `document` for `--json`, and otherwise `screen`. Both take
//! their totals from the run's `Summary`.

use crate::chain::provenance::StateKind;
use crate::chain::records::CursorView;
use crate::chain::replicas::Replicas;
use crate::chain::status::{ChainStatus, Running};
use crate::chain::summary::{Summary, ownership};
use crate::chain::{Block, Outcome, Position, Run};
use crate::cli::output::Screen;
use crate::runtime::Releases;
use crate::text::{count, hex, number};
use mbm_migrations::policy::Reversal;
use mbm_primitives::Label;
use serde_json::{Value, json};

const SHOWN_MIGRATIONS: usize = 20;

pub fn document(run: &Run, summary: &Summary, replicas: &Replicas) -> Value {
    let (releases, name) =
        (Releases::of([run.node.runtime].into_iter()), run.node.runtime.describe().name);
    let (schema, failure) = (&releases.get(&name).schema, run.failure());
    let status = ChainStatus::of(&run.node, false, replicas, &releases);
    let block = |block: &Block| {
        let declared = block.built.declared;
        let mut members = json!({
            "number": block.built.number,
            "state_root": hex(&block.state_root),
            "paused": block.built.paused,
            "declared": { "ref_time": declared.ref_time, "proof_size": declared.proof_size },
            "proof_size": block.proof_size,
            "transactions": block.transactions,
            "events": schema.events(&block.events),
        });
        if let Some(execution) = block.built.execution {
            members["execution_micros"] = execution.micros.into();
            members["wasm_memory_bytes"] = execution.memory_bytes.into();
        }
        members
    };
    json!({
        "upgrade": name,
        "provenance": { "state": { "kind": StateKind::of(run.state().marks()) } },
        "upgrade_of": run.node.description.chain,
        "outcome": run.outcome_name(),
        "error": failure.map(|failure| &failure.message),
        "failure": failure.map(|failure| json!({
            "migration": failure.migration.as_ref().map(|id| Label(id).to_string()),
            "key": failure.key.as_deref().map(hex),
            "resume_cursor": failure.cursor.as_ref().map(CursorView::from),
            "halts_chain": run.has_halted(),
        })),
        "state_version": run.state().version().number(),
        "state_root": hex(&run.state().root()),
        "paused_blocks": summary.paused_blocks,
        "paused_minutes": summary.paused_minutes(),
        "bound_by": summary.limit,
        "over_limit_blocks": summary.over_limit_blocks,
        "migrations": summary.migrations,
        "skipped_migrations": summary.skipped.iter().map(|index| run.migration_id(*index)).collect::<Vec<_>>(),
        "notes": summary.objections(),
        "rollup": status.rollup,
        "replicas": status.replicas,
        "blocks": run.blocks().iter().map(block).collect::<Vec<_>>(),
    })
}

fn headline(run: &Run) -> String {
    let (name, blocks) = (&run.node.description.name, count(run.blocks().len() as u64, "block"));
    let course = match (run.failure(), run.outcome()) {
        (Some(failure), _) => match run.blocks().iter().find(|it| it.built.failure.is_some()) {
            Some(block) => format!("FAILED in block {}: {}", block.built.number, failure.message),
            None => format!("FAILED after {blocks}: {}", failure.message),
        },
        (_, Some(_)) if run.blocks().is_empty() => "has already completed on this state".into(),
        (_, Some(_)) if run.is_over() => "completed".into(),
        (_, Some(_)) => {
            format!(
                "has migrated everything, and stopped after {blocks} with work left for later blocks"
            )
        }
        (_, None) => match Running::of(&run.node) {
            Some(running) => format!("stopped after {blocks}: {running}"),
            None => format!("stopped after {blocks}"),
        },
    };
    format!("Upgrade `{name}` {course}.")
}

/// What a failure means for the chain's users.
fn aftereffect(run: &Run) -> &'static str {
    let node = &run.node;
    match node.position() {
        _ if node.corruption.is_some() => "No later block can be built.",
        _ if run.has_halted() => "The block was discarded.",
        _ if matches!(run.outcome(), Some(Outcome::RolledBack(_))) => {
            "It was rolled back, and the previous release goes on."
        }
        _ if node.reversal() == Some(Reversal::RollingBack) => "It is being rolled back.",
        _ if node.has_locks() => {
            "Users are kept off the data that is not migrated until governance acts."
        }
        Position::Stuck => "The cursor is Stuck: users stay locked out until governance acts.",
        Position::Running(_) => "The cursor is still active: users stay locked out.",
        Position::Idle => "The cursor is gone: users can reach half-migrated state.",
    }
}

pub fn screen(run: &Run, summary: &Summary, replicas: &Replicas, is_stored: bool) -> Screen {
    let mut screen = Screen::default();
    screen.headline(headline(run), ownership(run));
    if let Some(key) = run.failure().and_then(|failure| failure.key.as_ref()) {
        screen.line(format!("That key is {}.", run.node.schema.name_key(key)));
    }
    if run.failure().is_some() {
        screen.line(aftereffect(run));
    }
    summary.objections().iter().for_each(|it| _ = screen.line(format!("Note: {it}.")));
    summary.skips(run).into_iter().for_each(|sentence| _ = screen.line(sentence));
    if let Some(cursor) = run
        .failure()
        .and_then(|failure| failure.cursor.as_ref())
        .filter(|_| run.node.reversal().is_none() && run.node.position() == Position::Stuck)
    {
        let inner = cursor
            .inner_cursor
            .as_deref()
            .map_or("no inner cursor".into(), |inner| format!("the inner cursor {}", hex(inner)));
        screen.line(format!(
            "`force_set_active_cursor` would resume it with the index {} and {inner}.",
            cursor.index
        ));
    }
    summary.over_limit().into_iter().for_each(|sentence| _ = screen.line(sentence));
    let disagreements = replicas.disagreements();
    disagreements.iter().for_each(|sentence| _ = screen.line(format!("DIVERGED: {sentence}.")));
    if is_stored && !run.is_over() {
        screen.line("Run the same command again to go on.");
    }
    let spans = summary.migrations.iter().take(SHOWN_MIGRATIONS);
    screen.table(
        ["Migration", "From block>", "Blocks>", "Items>"],
        spans.map(|span| {
            let items = if span.items == 0 { "-".into() } else { number(span.items) };
            [span.name.clone(), span.first_block.to_string(), number(span.blocks()), items]
        }),
    );
    screen.more(summary.migrations.len(), SHOWN_MIGRATIONS).gap();
    if !run.blocks().is_empty() {
        screen.facts(summary.lines());
    }
    screen.facts(agreement(replicas, run).map(|words| ("Replicas", words)));
    screen.facts([("State root", hex(&run.state().root()))]);
    screen.gap().line(summary.method());
    screen
}

/// Says how many replicas reached every root. After resuming from a database they have executed
/// only the new blocks, so the text then says how many those are.
fn agreement(replicas: &Replicas, run: &Run) -> Option<String> {
    let (all, followed) = (replicas.members.len(), replicas.blocks());
    let agreeing = all - replicas.disagreements().len();
    (all > 0).then(|| match followed {
        0 => "had no block to execute".into(),
        _ if followed == run.blocks().len() => format!("{agreeing} of {all} reached every root"),
        _ => format!(
            "{agreeing} of {all} reached every root of the last {}",
            count(followed as u64, "block")
        ),
    })
}
