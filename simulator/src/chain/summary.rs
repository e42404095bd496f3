//! Adds a run's blocks up into the figures that a person acts on: the pause, the peaks, and what
//! became of transactions.
//!
//! The terminal, the page and the verdict all take their figures from a `Summary`.

use crate::chain::{Block, Position, Run};
use crate::runtime::{Execution, ShippedCode};
use crate::schema::Schema;
use crate::text::{self, bytes, count, number};
use mbm_primitives::Weight;
use mbm_state::wasm::{CODE_KEY, RuntimeCode};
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
    pub shipped: Option<ShippedCode>,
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
    Some((schema.name_refusal(refusal), count))
}

impl Summary {
    pub fn of(run: &Run) -> Self {
        let description = &run.node.description;
        let paused_blocks = run.paused_blocks() as u64;
        let mut summary = Self {
            paused_blocks,
            block_limit: description.block_limit,
            block_interval: description.block_interval,
            shipped: description.shipped.clone(),
            ..Self::default()
        };
        let (mut by_time, mut by_proof) = (0, 0);
        for (height, block) in run.blocks().iter().enumerate() {
            summary.add_transactions(block);
            summary.add_steps(block, run);
            // Decoding events is slow, and a migration is skipped only where the cursor moves on.
            if height == 0 || run.blocks()[height - 1].position != block.position {
                summary.add_skipped(block, run);
            }
            summary.over_limit_blocks.extend(
                block.excess(description.block_limit, &run.node.schema).map(|_| block.built.number),
            );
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
        summary.refusal = commonest_refusal(run.blocks(), &run.node.schema);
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

    fn add_skipped(&mut self, block: &Block, run: &Run) {
        let (events, engine) =
            (run.node.schema.events(&block.events), &run.node.description.engine_pallet);
        let skips =
            events.iter().filter(|it| it["pallet"] == **engine && it["name"] == "MigrationSkipped");
        self.skipped.extend(skips.filter_map(|event| u32::try_from(event["index"].as_u64()?).ok()));
    }

    pub fn paused_minutes(&self) -> f64 {
        text::minutes(self.paused_blocks, self.block_interval)
    }

    /// What the figures are, for the end of a result.
    pub fn method(&self) -> &'static str {
        match self.shipped {
            Some(_) => {
                "Proof sizes, time and memory are measured. The time leaves out a node's database, which is slower than mbm's storage, and checking signatures."
            }
            None => "Proof sizes are measured. Time is what the runtime declares.",
        }
    }

    /// Why a chain would refuse the code. A run builds its blocks all the same.
    pub fn objections(&self) -> Vec<String> {
        let objections = self.shipped.iter().flat_map(|shipped| &shipped.objections);
        objections.map(ToString::to_string).collect()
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
        let limit = match self.limit {
            Some(limit) => format!("declared {}", limit.name()),
            None => "nothing: no stepped migration filled a block".into(),
        };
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
        lines.extend([
            ("Bound by", limit),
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
        if let Some((peak, shipped)) = self.peak_execution.zip(self.shipped.as_ref()) {
            let (time, memory) =
                (text::time(peak.micros.saturating_mul(1_000_000)), bytes(peak.memory_bytes));
            let limit =
                shipped.validator_memory.map(|most| format!(", of a validator's {}", bytes(most)));
            lines.push((
                "Peak execution",
                format!("{time} and {memory} of memory{}", limit.unwrap_or_default()),
            ));
        }
        if let Some(shipped) =
            self.shipped.as_ref().filter(|_| self.included + self.dropped + self.waiting > 0)
        {
            let senders = if shipped.has_stand_ins {
                "; the senders are accounts that mbm funded"
            } else {
                ""
            };
            lines.push(("Signatures", format!("made up, and let through by mbm's host{senders}")));
        }
        lines
    }

    /// Estimates the pause on a state of twice the size, taking all work to grow in proportion.
    pub fn at_twice_the_size(&self, run: &Run) -> String {
        let service = run.node.description.step_weight();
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
        match (parts.is_empty(), self.shipped.as_ref().and_then(|it| it.no_traffic)) {
            (true, Some(reason)) => format!("none sent, as {reason}"),
            (true, None) => "none sent".into(),
            (false, _) => parts.join(", "),
        }
    }
}

/// A sentence on whose upgrade `run` is, and on whose state it ran if the state has a runtime.
pub fn ownership(run: &Run) -> Option<String> {
    let chain = run.node.description.chain.as_deref();
    if let Some(chain) = chain.filter(|_| run.node.description.shipped.is_some()) {
        let from = run
            .node
            .description
            .old_runtime
            .as_ref()
            .map(|old| format!(" from {old}"))
            .unwrap_or_default();
        return Some(format!("This is the upgrade{from} to {chain}, run as Wasm."));
    }
    let Some(code) = run.state().get(CODE_KEY) else {
        return chain.map(|chain| format!("This is an upgrade of {chain}."));
    };
    let chain = chain.unwrap_or("the chain that is linked into this program");
    let is_own = |name: &str| chain.split(' ').next() == Some(name);
    let name = match RuntimeCode::new(code).and_then(|code| code.version()) {
        Ok(own) if is_own(&own.spec_name) => {
            return Some(format!(
                "This is an upgrade to {chain}, from version {}.",
                own.spec_version
            ));
        }
        Ok(own) => Some(own.spec_name),
        // A state whose code was stripped still records the runtime's name.
        Err(_) => run.recorded_name.clone().filter(|name| code.is_empty() && !is_own(name)),
    };
    Some(match name {
        Some(name) => {
            format!("This is an upgrade of {chain}, and NOT of {name}, whose state it ran on.")
        }
        None => format!("This is an upgrade of {chain}, on a state that has another runtime."),
    })
}
