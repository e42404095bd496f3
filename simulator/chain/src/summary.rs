//! Adds a run's blocks up into the figures that a person acts on: the pause, the peaks, and what
//! became of transactions.
//!
//! The terminal, the page and the verdict all take their figures from a `Summary`.

use crate::{Ability, Block, Execution, Position, Run, TrafficFacts};
use mbm_primitives::Weight;
use mbm_schema::Schema;
use mbm_text as text;
use mbm_text::{bytes, count, number};
use serde::Serialize;
use std::collections::BTreeMap;
use std::time::Duration;

/// A block counts as full, for `Summary::limit`, if its steps used at least this share of the
/// budget.
const FULL_SHARE: f64 = 0.5;

/// The dimension of weight that sets the length of the pause.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Limit {
    RefTime,
    ProofSize,
}

impl Limit {
    pub fn name(self) -> &'static str {
        match self {
            Self::RefTime => "time",
            Self::ProofSize => "proof size",
        }
    }

    /// The dimension in which `used` comes nearest to `budget`, and how near.
    pub fn nearest(used: Weight, budget: Weight) -> (Self, f64) {
        let share = |used: u64, budget: u64| used as f64 / budget.max(1) as f64;
        match (share(used.ref_time, budget.ref_time), share(used.proof_size, budget.proof_size)) {
            (time, proof) if time > proof => (Self::RefTime, time),
            (_, proof) => (Self::ProofSize, proof),
        }
    }
}

/// One stepped migration's part in a run.
#[derive(Clone, Debug, Serialize)]
pub struct Span {
    #[serde(skip)]
    pub index: u32,
    pub id: String,
    /// The id as its author wrote it.
    pub name: String,
    pub first_block: u32,
    pub last_block: u32,
    pub items: u64,
}

impl Span {
    pub fn blocks(&self) -> u64 {
        u64::from(self.last_block - self.first_block) + 1
    }
}

#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub paused_blocks: u64,
    pub block_interval: Duration,
    pub migrations: Vec<Span>,
    /// The positions of the migrations that the engine skipped, as their ids are historic.
    pub skipped: Vec<u32>,
    /// `None` if no migration filled a block.
    pub limit: Option<Limit>,
    /// The fullest block of the upgrade, by each measure.
    pub peak_declared: Weight,
    pub peak_proof_size: u64,
    /// For a runtime that runs as Wasm.
    pub peak_execution: Option<Execution>,
    pub is_measured: bool,
    pub validator_memory: Option<u64>,
    pub traffic: Vec<TrafficFacts>,
    pub block_limit: Weight,
    /// The numbers of the blocks that are over it.
    pub over_limit_blocks: Vec<u32>,
    pub included: u64,
    pub failed: u64,
    pub delayed: u64,
    pub dropped: u64,
    pub waiting: u64,
    pub longest_wait_blocks: u64,
    /// The most transactions that waited for a migration's data at one time.
    pub held: u64,
    /// The commonest reason why transactions failed, and how often.
    pub refusal: Option<(String, u64)>,
}

pub fn commonest_refusal(blocks: &[Block], schema: &Schema) -> Option<(String, u64)> {
    let mut counts = BTreeMap::<_, u64>::new();
    for (refusal, count) in blocks.iter().flat_map(|block| &block.refusals) {
        *counts.entry(refusal).or_default() += u64::from(*count);
    }
    let (refusal, count) = counts.into_iter().max_by_key(|(_, count)| *count)?;
    Some((refusal.name(schema), count))
}

impl Summary {
    pub fn of(run: &Run) -> Self {
        let description = run.description;
        let paused_blocks = run.paused_blocks() as u64;
        let mut summary = Self {
            paused_blocks,
            block_limit: description.block_limit,
            block_interval: description.block_interval,
            is_measured: description.has(Ability::Measurements),
            validator_memory: description.validator_memory,
            traffic: run
                .producer
                .sources
                .iter()
                .map(|it| it.describe(run.upgrade.target()))
                .collect(),
            ..Self::default()
        };
        let (mut by_time, mut by_proof) = (0, 0);
        for (height, block) in run.blocks().iter().enumerate() {
            summary.add_transactions(block);
            summary.add_steps(block, run);
            summary.skipped.extend(&block.skipped);
            summary
                .over_limit_blocks
                .extend(block.excess(description.block_limit).map(|_| block.built.number));
            if height == 0 || block.built.paused || !block.built.steps.is_empty() {
                summary.peak_declared = summary.peak_declared.max(block.built.declared);
                summary.peak_proof_size = summary.peak_proof_size.max(block.proof_size);
                if let Some(Execution { micros, memory_bytes }) = block.built.execution {
                    let peak = summary.peak_execution.get_or_insert_default();
                    (peak.micros, peak.memory_bytes) =
                        (peak.micros.max(micros), peak.memory_bytes.max(memory_bytes));
                }
            }
            match Limit::nearest(block.built.steps_weight(), description.step_weight()) {
                _ if !matches!(block.position, Position::Running(_)) => {}
                (Limit::RefTime, FULL_SHARE..) => by_time += 1,
                (Limit::ProofSize, FULL_SHARE..) => by_proof += 1,
                _ => {}
            }
        }
        summary.refusal = commonest_refusal(run.blocks(), run.schema);
        let commoner = if by_time > by_proof { Limit::RefTime } else { Limit::ProofSize };
        summary.limit = (by_time + by_proof > 0).then_some(commoner);
        summary
    }

    fn add_transactions(&mut self, Block { transactions, .. }: &Block) {
        self.included += u64::from(transactions.included);
        self.failed += u64::from(transactions.failed);
        self.delayed += u64::from(transactions.delayed);
        self.dropped += u64::from(transactions.dropped);
        self.waiting = transactions.waiting.into();
        self.held = self.held.max(transactions.held.into());
        self.longest_wait_blocks =
            self.longest_wait_blocks.max(transactions.longest_wait_blocks.into());
    }

    fn add_steps(&mut self, Block { built, .. }: &Block, run: &Run) {
        for step in &built.steps {
            if self.migrations.last().is_none_or(|span| span.index != step.index) {
                self.migrations.push(Span {
                    index: step.index,
                    id: run.migration_id(step.index),
                    name: run.migration_name(step.index),
                    first_block: built.number,
                    last_block: 0,
                    items: 0,
                });
            }
            if let Some(span) = self.migrations.last_mut() {
                span.last_block = built.number;
                span.items = span.items.saturating_add(step.items);
            }
        }
    }

    pub fn paused_minutes(&self) -> f64 {
        text::minutes(self.paused_blocks, self.block_interval)
    }

    /// What the figures are, for the end of a result.
    pub fn method(&self) -> &'static str {
        match self.is_measured {
            true => {
                "Proof sizes, time and memory are measured. The time leaves out a node's database, which is slower than mbm's storage, and checking signatures."
            }
            false => "Proof sizes are measured. Time is what the runtime declares.",
        }
    }

    /// A sentence for each migration that was skipped.
    pub fn skips(&self, run: &Run) -> Vec<String> {
        let sentence = |index: &u32| {
            let name = run.migration_name(*index);
            format!("Migration `{name}` was skipped, because its id is in the historic set.")
        };
        self.skipped.iter().map(sentence).collect()
    }

    /// A sentence on the blocks that are over their limits, if any are.
    pub fn over_limit(&self) -> Option<String> {
        let (first, all) =
            (self.over_limit_blocks.first()?, count(self.over_limit_blocks.len() as u64, "block"));
        Some(format!("OVER THE LIMITS: {all}, from block {first}. A real chain could stall there."))
    }

    /// Labelled lines, the same on a terminal and on a page.
    pub fn lines(&self) -> Vec<(&'static str, String)> {
        let limit = self.limit.map(|it| {
            format!("the {} that the migration declares fills each block first", it.name())
        });
        let (declared, measured) = (self.peak_declared.proof_size, self.peak_proof_size);
        let excess = match declared as f64 / measured.max(1) as f64 {
            _ if self.block_limit.proof_size >= text::UNLIMITED => String::new(),
            ratio @ 1.05.. => format!(" ({ratio:.1} times as much is declared)"),
            ..1.0 => " (more than is declared)".into(),
            _ => String::new(),
        };
        let mut lines = vec![
            ("Paused", text::pause(self.paused_blocks, self.block_interval)),
            ("Transactions", self.transactions()),
        ];
        lines.extend(self.refusal.iter().map(|(reason, times)| {
            ("Commonest refusal", format!("{}: {reason}", count(*times, "time")))
        }));
        lines.extend(limit.map(|it| ("Pace", it)));
        lines.extend([
            (
                "Peak declared",
                format!(
                    "{}, of a block's {}",
                    text::weight(self.peak_declared),
                    text::weight(self.block_limit)
                ),
            ),
            ("Peak measured", format!("{} of proof{excess}", bytes(measured))),
        ]);
        if let Some(peak) = self.peak_execution {
            let (time, memory) =
                (text::time(peak.micros.saturating_mul(1_000_000)), bytes(peak.memory_bytes));
            let limit =
                self.validator_memory.map(|most| format!(", of a validator's {}", bytes(most)));
            lines.push((
                "Peak execution",
                format!("{time} and {memory} of memory{}", limit.unwrap_or_default()),
            ));
        }
        let signatures = self.traffic.iter().find_map(|it| it.signatures);
        let has_traffic = self.included + self.dropped + self.waiting > 0;
        lines.extend(signatures.filter(|_| has_traffic).map(|it| ("Signatures", it.into())));
        lines
    }

    /// Estimates the pause on a state of twice the size, taking all work to grow in proportion.
    pub fn at_twice_the_size(&self, run: &Run) -> String {
        let service = run.description.step_weight();
        let shares =
            run.blocks().iter().map(|block| Limit::nearest(block.built.steps_weight(), service).1);
        // Every paused block but the last is taken to be full, and doubles. The last is partly
        // filled, and becomes two only if it was more than half full.
        let blocks =
            match (self.paused_blocks, shares.take(self.paused_blocks as usize).next_back()) {
                (full @ 1.., Some(last)) => 2 * (full - 1) + (2.0 * last).ceil().max(1.0) as u64,
                _ => 0,
            };
        let unmetered = run
            .blocks()
            .first()
            .map(|first| first.built.declared.minus(first.built.steps_weight()).times(2));
        let overflows = unmetered.is_some_and(|weight| {
            run.blocks()[0].transactions.included == 0 && !weight.fits_in(self.block_limit)
        });
        let risk = if overflows { ", and the first block would be over its limits" } else { "" };
        format!("about {} paused{risk}", text::pause(blocks, self.block_interval))
    }

    fn transactions(&self) -> String {
        let wait = format!("delayed by up to {}", count(self.longest_wait_blocks, "block"));
        let figures = [
            (self.included, "included"),
            (self.delayed, &wait),
            (self.held, "held for a migration"),
            (self.failed, "failed"),
            (self.dropped, "dropped"),
            (self.waiting, "still waiting"),
        ];
        let told = figures.iter().filter(|(figure, _)| *figure > 0);
        let parts: Vec<_> =
            told.map(|(figure, what)| format!("{} {what}", number(*figure))).collect();
        match (parts.is_empty(), self.traffic.iter().find_map(|it| it.silence)) {
            (true, Some(reason)) => format!("none sent, as {reason}"),
            (true, None) => "none sent".into(),
            (false, _) => parts.join(", "),
        }
    }
}
