//! Renders a rehearsal as one self-contained HTML page.
//!
//! `run --report` and `check --report` write it to a file, and `serve` shows it live. Only the live
//! page has a script. maud escapes all text, so nothing from a chain can become markup.

mod chart;
mod live;

use crate::chain::replicas::Replicas;
use crate::chain::summary::{Summary, ownership};
use crate::chain::{Block, Outcome, Run};
use crate::check::{CheckStatus, LedgerRow, Verdict};
use crate::text::{self, count, hex, number, plain};
use chart::Chart;
use maud::{DOCTYPE, Markup, PreEscaped, html};

/// Bounds each table, and with them the page.
const MAX_ROWS: usize = 200;

/// What a page is about, beside the run.
#[derive(Clone, Copy)]
pub enum Subject<'a> {
    Run(&'a Replicas<'a>),
    Check(&'a Verdict),
    #[cfg_attr(not(feature = "serve"), allow(dead_code))]
    Live(&'a crate::chain::status::ChainStatus),
}

/// Whether all is well, and a sentence.
fn headline(run: &Run, summary: &Summary, subject: Subject) -> (bool, String) {
    let disagreement = match subject {
        Subject::Check(verdict) => return (verdict.passes(), verdict.headline()),
        Subject::Run(replicas) => replicas.disagreements().into_iter().next(),
        Subject::Live(status) => {
            status.replicas.values().find_map(|replica| replica.message.clone())
        }
    };
    match (run.outcome(), subject) {
        _ if let Some(sentence) = disagreement => (false, format!("DIVERGED: {sentence}.")),
        (Some(Outcome::Failed(failure)), _) if run.node.reversal().is_some() => {
            (false, format!("The upgrade failed, and is being rolled back: {}.", failure.message))
        }
        (Some(Outcome::Failed(failure)), _) => {
            (false, format!("The upgrade failed: {}.", failure.message))
        }
        (Some(Outcome::RolledBack(failure)), _) => {
            (false, format!("The upgrade failed, and was rolled back: {}.", failure.message))
        }
        _ if let Some(sentence) = summary.over_limit() => (false, sentence),
        _ if run.is_over() => (true, "The upgrade completed. No checks were run.".into()),
        (_, Subject::Live(status)) => (true, live::headline(status)),
        _ => (true, "The run was stopped before its end. No checks were run.".into()),
    }
}

/// `command` is the one that reproduces the rehearsal.
pub fn page(run: &Run, subject: Subject, command: &str) -> String {
    let (description, summary) = (&run.node.description, Summary::of(run));
    let (is_well, headline) = headline(run, &summary, subject);
    let verdict = if let Subject::Check(verdict) = subject { Some(verdict) } else { None };
    let facts = verdict.map_or_else(|| summary.lines(), |verdict| verdict.facts.clone());
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { "Rehearsal of " (description.name) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                @if let Subject::Live(_) = subject { (live::script()) }
                main {
                    h1 { "Rehearsal of " (description.name) }
                    p.faint { (description.about) }
                    @if let Some(sentence) = ownership(run) { p { b { (plain(&sentence)) } } }
                    p.headline.good[is_well].bad[!is_well] { (plain(&headline)) }
                    @for sentence in summary.skips(run).into_iter().chain(summary.objections().into_iter().filter(|_| verdict.is_none()).map(|it| format!("Note: {it}."))).chain(verdict.into_iter().flat_map(Verdict::unmatched_sentences)) {
                        p { (plain(&sentence)) }
                    }
                    @if let Subject::Live(status) = subject { (live::tables(status)) }
                    table {
                        @for (label, value) in facts { tr { th { (label) } td { (plain(&value)) } } }
                        tr { th { "State root" } td { code { (hex(&run.state().root())) } } }
                        tr { th { "Command" } td { code { (plain(command)) } } }
                    }
                    @if let Some(verdict) = verdict { (checks(verdict)) (ledger(&verdict.ledger)) }
                    @if let [first, .., last] | [first @ last] = run.blocks() {
                        (timeline(&summary, (first.built.number, last.built.number)))
                        (charts(run, &summary, (first.built.number, last.built.number)))
                    }
                    p.faint {
                        "Simulated by mbm in one process, with no consensus, network or signatures. "
                        (summary.method())
                    }
                }
            }
        }
    };
    page.into_string()
}

fn left_out(total: usize, noun: &str) -> Markup {
    html! { @if total > MAX_ROWS { p.faint { "And " (count((total - MAX_ROWS) as u64, noun)) " more, which --json lists." } } }
}

fn checks(verdict: &Verdict) -> Markup {
    html! {
        @if !verdict.findings.is_empty() { h2 { "Findings" } }
        @for finding in verdict.findings.iter().take(MAX_ROWS) {
            section class={ "finding " (finding.severity.name()) } {
                h3 { (plain(&finding.title())) }
                @for line in finding.lines() { p { (plain(&line)) } }
                p { i { (finding.advice) } }
            }
        }
        (left_out(verdict.findings.len(), "finding"))
        h2 { "Checks" }
        table {
            @for check in &verdict.checks {
                tr {
                    td { (check.name.name()) }
                    td.status.good[check.status == CheckStatus::Passed].bad[check.status == CheckStatus::Failed] { (check.status.name()) }
                    td.faint { (check.reason.as_deref().unwrap_or_default()) }
                }
            }
        }
    }
}

fn ledger(rows: &[LedgerRow]) -> Markup {
    let (quiet, changed): (Vec<_>, Vec<_>) = rows.iter().partition(|row| row.is_quiet());
    html! {
        h2 { "Ledger" }
        div.scroll { table {
            tr { th { "Item" } @for heading in LedgerRow::HEADINGS { th.figure { (heading) } } }
            @for row in changed.iter().take(MAX_ROWS) {
                tr { td { (row.pallet) "." (row.item) } @for figure in row.figures() { td.figure { (number(figure)) } } }
            }
        } }
        (left_out(changed.len(), "item"))
        p.faint { (LedgerRow::describe_quiet(&quiet)) }
    }
}

fn timeline(summary: &Summary, (first, last): (u32, u32)) -> Markup {
    let percent = |blocks: u64| 100.0 * blocks as f64 / (f64::from(last - first) + 1.0);
    html! {
        h2 { "Migrations" }
        @if summary.migrations.is_empty() { p { "No stepped migration ran." } }
        div.scroll { table width="100%" {
            @for span in summary.migrations.iter().take(MAX_ROWS) {
                @let bar = format!("margin-left:{:.2}%;width:{:.2}%", percent((span.first_block - first).into()), percent(span.blocks()));
                tr {
                    td { (span.name) }
                    th.figure { "blocks " (span.first_block) " to " (span.last_block) }
                    td width="55%" { div.track { div style=(bar) {} } }
                }
            }
        } }
        (left_out(summary.migrations.len(), "migration"))
    }
}

fn charts(run: &Run, summary: &Summary, blocks: (u32, u32)) -> Markup {
    let each = |figure: fn(&Block) -> u64| run.blocks().iter().map(figure).collect::<Vec<_>>();
    let proof = vec![
        ("declared", each(|block| block.built.declared.proof_size)),
        ("measured", each(|block| block.proof_size)),
    ];
    let mut time = vec![("declared", each(|block| block.built.declared.ref_time))];
    let micros =
        each(|block| block.built.execution.map_or(0, |it| it.micros.saturating_mul(1_000_000)));
    time.extend(summary.shipped.as_ref().map(|_| ("measured", micros)));
    let memory =
        vec![("measured", each(|block| block.built.execution.map_or(0, |it| it.memory_bytes)))];
    let pool = vec![
        ("waiting", each(|block| block.transactions.waiting.into())),
        ("included", each(|block| block.transactions.included.into())),
    ];
    let limit = summary.block_limit;
    html! {
        h2 { "Blocks" }
        (Chart { title: "Proof size", blocks, series: proof, limit: run.node.description.limits_proof().then_some(limit.proof_size), unit: text::bytes }.render())
        (Chart { title: "Time", blocks, series: time, limit: Some(limit.ref_time), unit: text::time }.render())
        @if let Some(shipped) = &summary.shipped {
            (Chart { title: "Memory", blocks, series: memory, limit: shipped.validator_memory, unit: text::bytes }.render())
        }
        (Chart { title: "Transactions", blocks, series: pool, limit: None, unit: number }.render())
    }
}
