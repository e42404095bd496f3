//! A document as one page that needs no other file and no script. maud escapes all text.

use super::{chart, field, label, mark, spans};
use crate::document::{Document, Fact, Notice, Part, Tone};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use mbm_check::Sample;
use mbm_text::cut;

/// A longer value is folded.
const OPEN_CHARS: usize = 100;
const SUMMARY_CHARS: usize = 40;

fn class(tone: Tone) -> &'static str {
    match tone {
        Tone::Good => "good",
        Tone::Neutral => "neutral",
        Tone::Warning => "warning",
        Tone::Bad => "bad",
    }
}

fn prose(text: &str) -> Markup {
    html! { @for (is_code, piece) in spans(text) { @if is_code { code { (piece) } } @else { (piece) } } }
}

fn facts(facts: &[Fact]) -> Markup {
    html! {
        dl.facts { @for fact in facts {
            dt { (fact.label) }
            dd { @if fact.is_data { code { (fact.value) } } @else { (prose(&fact.value)) } }
        } }
    }
}

fn value(text: &str) -> Markup {
    html! {
        @if text.chars().count() > OPEN_CHARS {
            details { summary { code { (cut(text, SUMMARY_CHARS)) } } code { (text) } }
        } @else { code { (text) } }
    }
}

fn entry(entry: &Sample) -> Markup {
    let side = |text: &Option<String>, class, differs: bool| {
        html! { @match text {
            Some(text) => td class=[differs.then_some(class)] { (value(text)) },
            None => td.faint { "absent" },
        } }
    };
    html! {
        table.entry {
            caption {
                (label(entry)) ": " code { (entry.key_name) }
                @if let Some(key) = &entry.moved_to { ", now under " code { (key) } }
            }
            thead { tr { th { "Field" } th { "Before" } th { "After" } } }
            tbody { @for row in &entry.rows { tr {
                th scope="row" { code { span.mark { (mark(row)) } (field(row)) } }
                (side(&row.before, "was", row.differs()))
                (side(&row.after, "now", row.differs()))
            } } }
        }
    }
}

fn table(headings: &[&str], rows: &[(Tone, Vec<String>)]) -> Markup {
    html! {
        table.list {
            thead { tr { @for heading in headings { th.figure[heading.ends_with('>')] { (heading.trim_end_matches('>')) } } } }
            tbody { @for (tone, cells) in rows { tr class=(class(*tone)) {
                @for (cell, heading) in cells.iter().zip(headings) { td.figure[heading.ends_with('>')] { (prose(cell)) } }
            } } }
        }
    }
}

fn parts(all: &[Part]) -> Markup {
    html! { @for part in all { @match part {
        Part::Prose(text) => p { (prose(text)) },
        Part::Aside(text) => p.faint { (prose(text)) },
        Part::Lines(lines) => pre { (lines.join("\n")) },
        Part::Facts(all) => (facts(all)),
        Part::Table { headings, rows } => (table(headings, rows)),
        Part::Card { tone, title, parts: inner } => div class={ "card " (class(*tone)) } { h3 { (prose(title)) } (parts(inner)) },
        Part::Entry(sample) => (entry(sample)),
        Part::Fold { summary, parts: inner, .. } => details { summary { (summary) } (parts(inner)) },
        Part::Timeline(timeline) => (chart::render(timeline)),
        Part::Progress(percent) => progress max="100" value=(percent) aria-label="Progress of the upgrade" {},
    } } }
}

fn first_screen(document: &Document) -> Markup {
    html! {
        h1 { (document.title) }
        p class={ "headline " (class(document.tone)) } { (prose(&document.headline)) }
        @for Notice(tone, text) in &document.notices { p class={ "notice " (class(*tone)) } { (prose(text)) } }
        @if let Some(subject) = &document.subject { p.faint { (prose(subject)) } }
        @if let Some(hash) = &document.code_hash { p.faint { "Hash of the new code: " code { (hash) } } }
        div.first {
            @if !document.answers.is_empty() {
                dl.answers { @for answer in &document.answers {
                    dt { (answer.question) }
                    dd class=(class(answer.tone)) { @for line in &answer.lines { p { (prose(line)) } } }
                } }
            }
            @if let Some(sample) = &document.featured { (entry(sample)) }
        }
    }
}

pub fn render(document: &Document, is_live: bool) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                // Without this, a browser asks the server for an icon.
                link rel="icon" href="data:,";
                title { (document.title) }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                @if is_live {
                    p #offline .headline.bad role="alert" hidden { "The server does not answer. This is the last that it showed." }
                    script { (PreEscaped(include_str!("live.js"))) }
                }
                main {
                    (first_screen(document))
                    h2 { "What this is about" }
                    (facts(&document.provenance))
                    @for section in &document.sections { h2 { (section.title) } (parts(&section.parts)) }
                    p.faint.footnote { (prose(&document.footnote)) }
                }
            }
        }
    };
    page.into_string()
}
