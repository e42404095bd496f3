//! A document as one page that needs no other file and no script. maud escapes all text.

use super::{chart, field, label, mark, spans};
use crate::document::{Anchor, Document, Fact, Line, Notice, Part, Tone};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use mbm_check::Sample;
use mbm_text::cut;

/// A longer value is folded.
const OPEN_CHARS: usize = 100;
const SUMMARY_CHARS: usize = 40;
const ABOUT: &str = "What this is about";

fn class(tone: Tone) -> &'static str {
    match tone {
        Tone::Good => "good",
        Tone::Neutral => "neutral",
        Tone::Warning => "warning",
        Tone::Bad => "bad",
    }
}

fn slug(title: &str) -> String {
    title.to_lowercase().replace(|c: char| !c.is_ascii_alphanumeric(), "-")
}

fn id(anchor: Anchor) -> String {
    match anchor {
        Anchor::Finding(at) => format!("finding-{}", at + 1),
        Anchor::Section(title) => slug(title),
    }
}

/// A page that was cut to its size may lack the place.
fn has(document: &Document, anchor: Anchor) -> bool {
    document.sections.iter().any(|section| match anchor {
        Anchor::Section(title) => section.title == title,
        _ => section
            .parts
            .iter()
            .any(|it| matches!(it, Part::Card { anchor: own, .. } if *own == Some(anchor))),
    })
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
    let side = |text: &Option<String>, heading, class, differs: bool| {
        html! { @match text {
            Some(text) => td class=[differs.then_some(class)] data-heading=(heading) { (value(text)) },
            None => td.faint data-heading=(heading) { "absent" },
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
                (side(&row.before, "Before", "was", row.differs()))
                (side(&row.after, "After", "now", row.differs()))
            } } }
        }
    }
}

fn table(headings: &[&str], rows: &[(Tone, Vec<String>)]) -> Markup {
    html! {
        table.list {
            thead { tr { @for heading in headings { th.figure[heading.ends_with('>')] { (heading.trim_end_matches('>')) } } } }
            tbody { @for (tone, cells) in rows { tr class=(class(*tone)) {
                @for (cell, heading) in cells.iter().zip(headings) {
                    td.figure[heading.ends_with('>')] data-heading=(heading.trim_end_matches('>')) { (prose(cell)) }
                }
            } } }
        }
    }
}

fn parts(all: &[Part]) -> Markup {
    html! { @for part in all { @match part {
        Part::Prose(text) => p { (prose(text)) },
        Part::Aside(text) => p.faint { (prose(text)) },
        Part::Lines(lines) => pre { (lines.join("\n")) },
        Part::List(lines) => ul { @for line in lines { li { (prose(line)) } } },
        Part::Facts(all) => (facts(all)),
        Part::Table { headings, rows } => (table(headings, rows)),
        Part::Card { tone, title, anchor, parts: inner } => div id=[anchor.map(id)] class={ "card " (class(*tone)) } {
            h3 { (prose(title)) } (parts(inner))
        },
        Part::Entry(sample) | Part::Illustration(sample) => (entry(sample)),
        Part::Fold { summary, parts: inner, .. } => details { summary { (summary) } (parts(inner)) },
        Part::Timeline(timeline) => (chart::render(timeline)),
        Part::Progress(percent) => progress #progress max="100" value=(percent) aria-label="Progress" {},
        Part::Abort => p #stop {
            button #abort { "Abort the upgrade" }
            span.faint { " Governance stops it in the next block. Scripts can do the same with " code { "POST /abort" } "." }
        },
    } } }
}

fn line(document: &Document, Line { text, link }: &Line) -> Markup {
    html! { p {
        (prose(text))
        @if let Some(anchor) = link.filter(|it| has(document, *it)) { " " a href={ "#" (id(anchor)) } { "Details" } }
    } }
}

fn first_screen(document: &Document) -> Markup {
    html! {
        h1 { (document.title) }
        div #headline class={ "headline " (class(document.tone)) } {
            @for text in document.gist.iter().chain([&document.headline]) { p { (prose(text)) } }
        }
        div #notices { @for Notice(tone, text) in &document.notices { p class={ "notice " (class(*tone)) } { (prose(text)) } } }
        @if !document.now.is_empty() { div #now { (parts(&document.now)) } }
        div #answers .first {
            @if !document.answers.is_empty() {
                dl.answers { @for answer in &document.answers {
                    dt { (answer.question) }
                    dd class=(class(answer.tone)) { @for each in &answer.lines { (line(document, each)) } }
                } }
            }
            div.beside {
                @if let Some(sample) = &document.featured { (entry(sample)) }
                @if let Some(subject) = &document.subject { p.faint { (prose(subject)) } }
                @if let Some(hash) = &document.code_hash { p.faint { "Hash of the new code: " code { (hash) } } }
                nav aria-label="Contents" { b { "Contents" } ul {
                    @for title in document.sections.iter().map(|it| &*it.title).chain([ABOUT]) {
                        li { a href={ "#" (slug(title)) } { (title) } }
                    }
                } }
            }
        }
    }
}

fn section(title: &str, body: Markup) -> Markup {
    html! { section id=(slug(title)) { h2 { (title) } (body) } }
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
                    p #aborted .notice.warning role="status" hidden {}
                    script { (PreEscaped(include_str!("live.js"))) }
                }
                main {
                    (first_screen(document))
                    @for each in &document.sections { (section(&each.title, parts(&each.parts))) }
                    (section(ABOUT, facts(&document.provenance)))
                    p #footnote .faint { (prose(&document.footnote)) }
                }
            }
        }
    };
    page.into_string()
}
