//! Draws the timeline, with no script.
//!
//! A column of radio buttons lies over the charts, one for each block or group of blocks. The style sheet
//! shows the reading of the one under the pointer or else the chosen one, which the arrow keys move. The
//! heaviest block is marked, and chosen at first.

use crate::timeline::{Chart, Timeline, peak};
use maud::{Markup, html};
use std::fmt::Write;
use std::ops::Range;

/// Beyond this many blocks, each column stands for several.
const MAX_COLUMNS: usize = 300;
const HEIGHT: f64 = 100.0;
const SERIES_CLASSES: [&str; 2] = ["one", "two"];

fn chart(chart: &Chart, columns: &[Range<usize>]) -> Markup {
    let highest = chart.series.iter().flat_map(|(_, values)| values).copied().max().unwrap_or(0);
    let top = highest.max(chart.limit.unwrap_or(0)).max(1);
    let y = |value: u64| HEIGHT - HEIGHT * value as f64 / top as f64;
    let steps = |values: &[u64]| {
        let mut path = format!("M0 {HEIGHT}");
        (1..)
            .zip(columns)
            .for_each(|(x, blocks)| _ = write!(path, "V{:.1}H{x}", y(peak(values, blocks))));
        path
    };
    html! {
        figure {
            figcaption {
                b { (chart.title) } span.faint { " 0 to " ((chart.unit)(top)) }
                @for ((name, _), class) in chart.series.iter().zip(SERIES_CLASSES) { " " span class={ "key " (class) } { (name) } }
                @if let Some(limit) = chart.limit { " " span.key.limit { "limit, " ((chart.unit)(limit)) } }
            }
            svg viewBox=(format!("0 0 {} {HEIGHT}", columns.len())) preserveAspectRatio="none" aria-hidden="true" {
                @if let Some(limit) = chart.limit { path.limit d=(format!("M0 {:.1}H{}", y(limit), columns.len())) {} }
                @for ((_, values), class) in chart.series.iter().zip(SERIES_CLASSES) { path class=(class) d=(steps(values)) {} }
            }
        }
    }
}

fn reading(timeline: &Timeline, blocks: &Range<usize>) -> Vec<String> {
    let (name, activity) = (timeline.name(blocks), timeline.activity(blocks));
    let title = if blocks.len() == 1 {
        format!("Block {name}: {activity}")
    } else {
        format!("Peaks of blocks {name}: {activity}")
    };
    [title]
        .into_iter()
        .chain(timeline.charts.iter().map(|it| format!("{}: {}", it.title, it.reading(blocks))))
        .collect()
}

pub fn render(timeline: &Timeline) -> Markup {
    let columns = timeline.groups(MAX_COLUMNS);
    let percent = |blocks: usize| 100.0 * blocks as f64 / timeline.len() as f64;
    let readings = Vec::from_iter(columns.iter().map(|blocks| reading(timeline, blocks)));
    let longest =
        |row: usize| readings.iter().map(|lines| &lines[row]).max_by_key(|it| it.chars().count());
    let longest = Vec::from_iter((0..=timeline.charts.len()).filter_map(longest).cloned());
    let shown =
        |lines: &[String]| html! { b { (lines[0]) } @for line in &lines[1..] { br; (line) } };
    html! {
        h3 { "Block by block" }
        p { (timeline.heaviest_sentence) }
        p.faint.screen { "A triangle marks it. For another block, point at the charts, or focus them and use the arrow keys." }
        div.timeline {
            // The readings lie over this, which keeps room for the longest at any width.
            div.room aria-hidden="true" { (shown(&longest)) }
            div.plots {
                figure {
                    figcaption { b { "Migrations" } }
                    div.band { @for (_, blocks) in timeline.migrations.iter().take(MAX_COLUMNS) {
                        div style=(format!("left:{:.2}%;width:{:.2}%", percent(blocks.start), percent(blocks.len()))) {}
                    } }
                }
                @for each in &timeline.charts { (chart(each, &columns)) }
            }
            div.columns role="radiogroup" aria-label="Blocks" {
                @for (blocks, lines) in columns.iter().zip(&readings) {
                    @let is_heaviest = blocks.contains(&timeline.heaviest);
                    label.heaviest[is_heaviest] {
                        input type="radio" name="block" checked[is_heaviest] aria-label=(lines.join(". "));
                        span.reading { (shown(lines)) }
                    }
                }
            }
        }
        p.faint.axis {
            span { "block " (timeline.name(&(0..1))) }
            span { "block " (timeline.name(&(timeline.len() - 1..timeline.len()))) }
        }
    }
}
