//! Draws a chart with one value for each block, as inline SVG.
//!
//! `charts` in the parent module fills in a `Chart` for proof size, for time and for transactions.

use maud::{Markup, html};
use std::fmt::Write;

const WIDTH: f64 = 880.0;
const HEIGHT: f64 = 170.0;
const LEFT: f64 = 84.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = HEIGHT - 22.0;
/// Beyond this many blocks, each point is the highest of several, so that no peak is lost.
const MAX_POINTS: usize = 400;

pub struct Chart<'a> {
    pub title: &'a str,
    /// The numbers of the first block and the last.
    pub blocks: (u32, u32),
    pub series: Vec<(&'a str, Vec<u64>)>,
    pub limit: Option<u64>,
    pub unit: fn(u64) -> String,
}

impl Chart<'_> {
    pub fn render(&self) -> Markup {
        let values = self.series.iter().flat_map(|(_, values)| values.iter().copied());
        let top = values.chain(self.limit).max().unwrap_or(0).max(1);
        let y = |value: u64| BOTTOM - (BOTTOM - TOP) * value as f64 / top as f64;
        let rule = |value| format!("M{LEFT} {:.1}H{WIDTH}", y(value));
        let steps = |values: &[u64]| {
            let points = values.chunks(values.len().div_ceil(MAX_POINTS).max(1));
            let (mut path, width) =
                (format!("M{LEFT} {BOTTOM}"), (WIDTH - LEFT) / points.len() as f64);
            for (position, point) in (1..).zip(points) {
                _ = write!(
                    path,
                    "V{:.1}H{:.1}",
                    y(point.iter().copied().max().unwrap_or(0)),
                    LEFT + width * f64::from(position)
                );
            }
            path
        };
        let classes = ["first", "second"];
        html! {
            figure {
                figcaption {
                    b { (self.title) }
                    @for ((name, _), class) in self.series.iter().zip(classes) { " " span class=(class) { "■ " (name) } }
                    @if let Some(limit) = self.limit { " " span.bad { "┄ limit, " ((self.unit)(limit)) } }
                }
                svg viewBox=(format!("0 0 {WIDTH} {HEIGHT}")) role="img" aria-label=(self.title) {
                    @for value in [0, top / 2, top] {
                        path.axis d=(rule(value)) {}
                        text x=(LEFT - 8.0) y=(format!("{:.1}", y(value) + 4.0)) text-anchor="end" { ((self.unit)(value)) }
                    }
                    @if let Some(limit) = self.limit { path.limit d=(rule(limit)) {} }
                    @for ((_, values), class) in self.series.iter().zip(classes) { path class=(class) d=(steps(values)) {} }
                    text x=(LEFT) y=(HEIGHT - 4.0) { "block " (self.blocks.0) }
                    text x=(WIDTH) y=(HEIGHT - 4.0) text-anchor="end" { "block " (self.blocks.1) }
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ten_thousand_blocks_stay_small_and_keep_their_peak() {
        let values = (0..10_000).map(|block| if block == 4_321 { 100 } else { 1 }).collect();
        let chart = Chart {
            title: "",
            blocks: (1, 10_000),
            series: vec![("", values)],
            limit: None,
            unit: crate::text::number,
        };
        let svg = chart.render().into_string();
        assert!(svg.len() < 6_000 && svg.contains(&format!("V{TOP:.1}")), "{}", svg.len());
    }
}
