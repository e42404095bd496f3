//! Each block's figures: what it declared and what was measured, what ran in it, and who waited.

use mbm_chain::summary::Summary;
use mbm_chain::{Block, Run};
use mbm_text as text;
use mbm_text::{cut, number, plain, some_of};
use std::collections::BTreeSet;
use std::ops::Range;

const NAME_CHARS: usize = 60;

/// One quantity over the blocks.
#[derive(Clone)]
pub struct Chart {
    pub title: &'static str,
    /// One or two lines, each with a value for every block.
    pub series: Vec<(&'static str, Vec<u64>)>,
    pub limit: Option<u64>,
    pub unit: fn(u64) -> String,
}

#[derive(Clone)]
pub struct Timeline {
    numbers: Vec<u32>,
    /// Each migration's name, and the positions of its blocks.
    pub migrations: Vec<(String, Range<usize>)>,
    pub charts: Vec<Chart>,
    /// The position of the block that comes nearest to a limit, or passes it furthest.
    pub heaviest: usize,
    /// Names that block, and says by what it is the heaviest.
    pub heaviest_sentence: String,
}

/// The highest of some blocks' values, so that no peak is lost where blocks are drawn together.
pub fn peak(values: &[u64], blocks: &Range<usize>) -> u64 {
    values[blocks.clone()].iter().copied().max().unwrap_or(0)
}

/// The first block with the largest share of any limit, and that share in words.
fn heaviest(charts: &[Chart]) -> Option<(usize, String)> {
    let series = charts.iter().filter_map(|it| Some((it, it.limit?))).flat_map(|(chart, limit)| {
        chart.series.iter().filter_map(move |(name, values)| {
            let (at, value) = values.iter().enumerate().rev().max_by_key(|(_, value)| **value)?;
            Some((*value as f64 / limit.max(1) as f64, at, chart, name, *value))
        })
    });
    let (share, at, chart, name, value) = series.max_by(|a, b| a.0.total_cmp(&b.0))?;
    let (title, value) = (chart.title.to_lowercase(), (chart.unit)(value));
    Some((at, format!("its {name} {title} is {value}, or {:.0}% of the limit", 100.0 * share)))
}

impl Chart {
    /// Such as `8.1 MiB declared, 663.4 KiB measured`.
    pub fn reading(&self, blocks: &Range<usize>) -> String {
        let each = self
            .series
            .iter()
            .map(|(name, values)| format!("{} {name}", (self.unit)(peak(values, blocks))));
        each.collect::<Vec<_>>().join(", ")
    }
}

impl Timeline {
    /// `None` if the upgrade's work takes one block at most, since one figure makes no chart.
    pub fn of(run: &Run, summary: &Summary) -> Option<Self> {
        run.blocks().iter().filter(|it| it.built.paused || !it.built.steps.is_empty()).nth(1)?;
        let first = run.blocks().first()?.built.number;
        let each = |figure: fn(&Block) -> u64| run.blocks().iter().map(figure).collect::<Vec<_>>();
        let proof = vec![
            ("declared", each(|it| it.built.declared.proof_size)),
            ("measured", each(|it| it.proof_size)),
        ];
        let mut time = vec![("declared", each(|it| it.built.declared.ref_time))];
        let picoseconds =
            |it: &Block| it.built.execution.map_or(0, |it| it.micros.saturating_mul(1_000_000));
        time.extend(summary.is_measured.then(|| ("measured", each(picoseconds))));
        let pool = vec![
            ("waiting", each(|it| it.transactions.waiting.into())),
            ("included", each(|it| it.transactions.included.into())),
        ];
        let proof_limit = run.description.limits_proof().then_some(summary.block_limit.proof_size);
        let memory = summary.is_measured.then(|| Chart {
            title: "Memory",
            series: vec![(
                "measured",
                each(|it| it.built.execution.map_or(0, |it| it.memory_bytes)),
            )],
            limit: summary.validator_memory,
            unit: text::bytes,
        });
        let charts = [
            Some(Chart {
                title: "Proof size",
                series: proof,
                limit: proof_limit,
                unit: text::bytes,
            }),
            Some(Chart {
                title: "Time",
                series: time,
                limit: Some(summary.block_limit.ref_time),
                unit: text::time,
            }),
            memory,
            Some(Chart { title: "Transactions", series: pool, limit: None, unit: number }),
        ];
        let charts = Vec::from_iter(charts.into_iter().flatten());
        let (heaviest, figure) = heaviest(&charts).unwrap_or_default();
        let name = number(run.blocks()[heaviest].built.number.into());
        let position = |number: u32| number.saturating_sub(first) as usize;
        let spans = summary.migrations.iter();
        Some(Self {
            numbers: run.blocks().iter().map(|block| block.built.number).collect(),
            migrations: spans
                .map(|it| {
                    (
                        cut(&plain(&it.name), NAME_CHARS),
                        position(it.first_block)..position(it.last_block) + 1,
                    )
                })
                .collect(),
            charts,
            heaviest,
            heaviest_sentence: format!("The heaviest block is {name}: {figure}."),
        })
    }

    pub fn len(&self) -> usize {
        self.numbers.len()
    }

    /// The blocks' positions, in at most `most` groups.
    pub fn groups(&self, most: usize) -> Vec<Range<usize>> {
        let size = self.len().div_ceil(most).max(1);
        (0..self.len()).step_by(size).map(|start| start..(start + size).min(self.len())).collect()
    }

    /// Such as `7`, or `7 to 12`.
    pub fn name(&self, blocks: &Range<usize>) -> String {
        let [first, last] =
            [blocks.start, blocks.end - 1].map(|at| number(self.numbers[at].into()));
        if blocks.len() == 1 { first } else { format!("{first} to {last}") }
    }

    /// The migrations that ran in these blocks.
    pub fn activity(&self, blocks: &Range<usize>) -> String {
        let during = self
            .migrations
            .iter()
            .filter(|(_, own)| own.start < blocks.end && blocks.start < own.end);
        let names: BTreeSet<_> = during.map(|(name, _)| name).collect();
        if names.is_empty() { "no stepped migration".into() } else { some_of(names, 1) }
    }
}
