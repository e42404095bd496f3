//! What a run came to, as JSON and for a terminal.

use crate::cli::output::Screen;
use crate::records::CursorView;
use crate::releases::Releases;
use crate::replicas::Replicas;
use crate::schema::Schema;
use crate::status::{Running, Status};
use crate::summary::Summary;
use crate::text::{self, count, hex, number};
use crate::{Block, Outcome, Position, Run};
use mbm_primitives::Label;
use mbm_runtime::records::Reversal;
use serde_json::{Value, json};

const SHOWN_MIGRATIONS: usize = 20;

pub fn document(run: &Run, summary: &Summary, replicas: &Replicas) -> Value {
    let (releases, name) =
        (Releases::of([run.node.runtime].into_iter()), run.node.runtime.describe().name);
    let (schema, failure) = (&releases.get(&name).schema, run.failure());
    let status = Status::of(&run.node, false, replicas, &releases);
    let block = |block: &Block| {
        let declared = block.built.declared;
        json!({
            "number": block.built.number,
            "state_root": hex(&block.state_root),
            "paused": block.built.paused,
            "declared": { "ref_time": declared.ref_time, "proof_size": declared.proof_size },
            "proof_size": block.proof_size,
            "transactions": block.transactions,
            "events": schema.events(&block.events),
        })
    };
    json!({
        "upgrade": name,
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
        "paused_minutes": text::minutes(summary.paused_blocks),
        "bound_by": summary.limit,
        "over_limit_blocks": summary.over_limit_blocks,
        "migrations": summary.migrations,
        "rollup": status.rollup,
        "replicas": status.replicas,
        "blocks": run.blocks().iter().map(block).collect::<Vec<_>>(),
    })
}

pub fn screen(run: &Run, summary: &Summary, replicas: &Replicas, is_stored: bool) -> Screen {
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
        None => screen.line(format!("Upgrade `{name}` stopped after {blocks}{}.", Running::of(&run.node).map(|running| format!(": {running}")).unwrap_or_default())),
    };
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
            [span.id.clone(), span.first_block.to_string(), number(span.blocks()), items]
        }),
    );
    screen.more(summary.migrations.len(), SHOWN_MIGRATIONS).gap();
    if !run.blocks().is_empty() {
        screen.facts(summary.lines());
    }
    screen.facts(agreement(replicas, run).map(|words| ("Replicas", words)));
    screen.facts([("State root", hex(&run.state().root()))]);
    screen.gap().line("Proof sizes are measured. Time is what the runtime declares.");
    screen
}

/// Replicas start from the state as this command found it, so they vouch for no earlier block.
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
