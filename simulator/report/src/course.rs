//! How a run went, in sentences: its first line, and what a failure means.

use crate::document::{Notice, Part, Tone};
use crate::{Rehearsed, Subject};
use mbm_chain::status::Running;
use mbm_chain::summary::{Span, Summary};
use mbm_chain::{Misfit, Objection, Outcome, Position, Run, UpgradeState};
use mbm_text::{capitalised, count, hex, number};

pub fn headline(run: &Run) -> String {
    let (name, blocks) = (&run.description.name, count(run.blocks().len() as u64, "block"));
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
        (_, None) => match Running::in_run(run) {
            Some(running) => format!("stopped after {blocks}: {running}"),
            None => format!("stopped after {blocks}"),
        },
    };
    format!("Upgrade `{name}` {course}.")
}

/// What a failure means for the chain's users.
pub fn aftereffect(run: &Run) -> &'static str {
    let producer = &run.producer;
    match producer.position() {
        _ if producer.corruption.is_some() => "No later block can be built.",
        _ if run.has_halted() => "The block was discarded.",
        _ if matches!(run.outcome(), Some(Outcome::RolledBack(_))) => {
            "It was rolled back, and the previous release goes on."
        }
        _ if producer.upgrade_state() == UpgradeState::RollingBack => "It is being rolled back.",
        _ if producer.has_locks() => {
            "Users are kept off the data that is not migrated until governance acts."
        }
        Position::Stuck => "The cursor is Stuck: users stay locked out until governance acts.",
        Position::Running(_) => "The cursor is still active: users stay locked out.",
        Position::Idle => "The cursor is gone: users can reach half-migrated state.",
    }
}

/// What an operator needs in order to go on after a failure.
fn after_failure(run: &Run) -> Vec<String> {
    let Some(failure) = run.failure() else { return Vec::new() };
    let key = failure.key.as_ref().map(|key| format!("That key is {}.", run.schema.show_key(key)));
    let is_resumable =
        run.producer.reversal().is_none() && run.producer.position() == Position::Stuck;
    let cursor = failure.cursor.as_ref().filter(|_| is_resumable).map(|cursor| {
        let inner = cursor.inner_cursor.as_deref();
        let inner = inner
            .map_or("no inner cursor".into(), |inner| format!("the inner cursor {}", hex(inner)));
        format!(
            "`force_set_active_cursor` would resume it with the index {} and {inner}.",
            cursor.index
        )
    });
    key.into_iter().chain(cursor).collect()
}

pub fn notices(result: &Rehearsed) -> Vec<Notice> {
    let (run, summary) = (result.run, &result.summary);
    let diverged =
        result.disagreements().into_iter().map(|sentence| format!("DIVERGED: {sentence}."));
    let bad = summary
        .over_limit()
        .into_iter()
        .chain(diverged)
        .chain(result.proposal_faults().map(|it| format!("{}.", capitalised(&it))))
        .map(|it| Notice(Tone::Bad, it));
    let objections = run
        .enacted
        .enactment
        .objections
        .iter()
        .filter(|it| !matches!(it, Objection::Loading(Misfit::NewImport(_))))
        .map(|it| Notice(Tone::Warning, format!("Note: {it}.")));
    let can_go_on =
        matches!(result.subject, Subject::Run { is_stored: true, .. }) && !run.is_over();
    let others = after_failure(run)
        .into_iter()
        .chain(can_go_on.then(|| "Run the same command again to go on.".into()));
    bad.chain(objections).chain(others.map(|it| Notice(Tone::Neutral, it))).collect()
}

pub fn migrations(summary: &Summary) -> Option<Part> {
    let row = |span: &Span| {
        let items = if span.items == 0 { "-".into() } else { number(span.items) };
        (
            Tone::Neutral,
            vec![span.name.clone(), span.first_block.to_string(), number(span.blocks()), items],
        )
    };
    let (headings, rows) = (
        &["Migration", "From block>", "Blocks>", "Items>"],
        summary.migrations.iter().map(row).collect(),
    );
    (!summary.migrations.is_empty()).then_some(Part::Table { headings, rows })
}

/// Says how many replicas reached every root. After resuming from a database they have executed
/// only the new blocks, so the text then says how many those are.
pub fn agreement(result: &Rehearsed) -> Option<String> {
    let (Subject::Run { replicas, .. }, run) = (result.subject, result.run) else { return None };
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
