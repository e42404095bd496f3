//! The check `weight`: blocks against their limits, and migrations against the proof and the
//! storage accesses that they used.
//!
//! Proof is always measured. Time and memory are measured where the runtime runs as Wasm.

mod blame;

use crate::experiment::{Experiment, Share, Usage, Work};
use crate::findings::{Findings, Place};
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_chain::accesses::Author;
use mbm_chain::summary::Limit;
use mbm_chain::{Ability, BACKING_TIME, Block, Cause, Position};
use mbm_primitives::Weight;
use mbm_text as text;
use mbm_text::{bytes, count};
use std::time::Duration;

unit! {
    /// Blocks stay within their limits, and migrations declare what they use.
    Weight "weight" on Blocks by |_| Afterwards(check);

    OverLimit "over-limit" Error
        "Move the work into a stepped migration, or lower the service weight.",
    TooHeavy "too-heavy" Error
        "Split the work on this entry, or raise the service weight.",
    Undeclared "undeclared-proof" Error
        "Charge each entry's proof before reading it. Database weights have none.",
    SlightlyUndeclared "slightly-undeclared-proof" Note
        "Charge each entry's proof before reading it. Database weights have none.",
    UndeclaredWork "undeclared-work" Warning
        "Charge for each read and each write.",
    OverTime "over-time" Error
        "Do less in this block, or benchmark its work and declare what it takes.",
    SlowBlock "slow-block" Note
        "Benchmark this work, and declare what it takes. The time was measured on this machine.",
    OverMemory "over-memory" Error
        "Hold less in memory at once, such as by migrating in smaller steps.",
    EmptyBlocks "empty-blocks" Warning
        "Loop within the step until the meter runs out.",
}

/// How many keys a step may use without declaring them, such as for a version guard, before that is
/// an error.
const FEW_KEYS: u64 = 4;
/// A block counts as nearly empty if its unfinished migration used less than this share of the
/// budget.
const NEARLY_EMPTY: f64 = 0.1;
/// How much of its slot a node gives to building a block.
const AUTHORS_SHARE: f64 = 2.0 / 3.0;
const MIN_EMPTY_BLOCKS: usize = 3;

fn check(Evidence { seen, .. }: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs_blocks()?;
    for (block, usage) in seen.blocks().iter().zip(&seen.used) {
        let limit = seen.description.block_limit;
        if let Some(message) = block.excess(limit) {
            let is_proof = block.proof_size.max(block.built.declared.proof_size) > limit.proof_size;
            let blame =
                usage.for_block(&block.built, if is_proof { |it| it.proof } else { Share::time });
            findings.add(Kind::OverLimit, blame.place, || blame.explain(message, seen));
        }
        // A linked runtime may be a mock without limits, whose pallets are meant for a parachain.
        let needs_proof =
            !seen.description.has(Ability::TrueLimits) || seen.description.limits_proof();
        // Once a hook has declared an unlimited proof, the block's total hides what the steps add.
        if needs_proof && block.built.declared.proof_size < u64::MAX {
            compare_proof(block, usage, seen, findings);
        }
        compare_work(block, usage, seen, findings);
        compare_execution(block, usage, seen, findings);
    }
    for block in seen.run.blocks()[seen.blocks().len()..].iter().filter(|_| !seen.is_complete()) {
        if let Some(message) = block.excess(seen.description.block_limit) {
            findings
                .add(Kind::OverLimit, Place::default().in_block(block.built.number), || message);
        }
    }
    if let Some(failure) = seen.failure().filter(|failure| failure.cause == Cause::TooHeavy) {
        let place = seen.place_of(failure);
        findings.add(Kind::TooHeavy, place.in_block(seen.ended.block_number()), || {
            failure.message.clone()
        });
    }
    let running = |block: &Block| {
        if let Position::Running(index) = block.position { Some(index) } else { None }
    };
    for blocks in seen.blocks().chunk_by(|a, b| running(a) == running(b)) {
        let share = |block: &Block| {
            Limit::nearest(block.built.steps_weight(), seen.description.step_weight()).1
        };
        let empty: Vec<_> = blocks
            .iter()
            .filter(|block| block.made_progress && share(block) < NEARLY_EMPTY)
            .collect();
        if let (Some(index), true) =
            (running(&blocks[0]), empty.len() >= MIN_EMPTY_BLOCKS.max(blocks.len() / 2))
        {
            let place = Place::by(Author::Stepped(index)).in_block(empty[0].built.number);
            let message = || {
                format!(
                    "it used under a tenth of its budget in {}",
                    count(empty.len() as u64, "block")
                )
            };
            findings.add_many(Kind::EmptyBlocks, place, empty.len() as u64, message);
        }
    }
    Ok(())
}

fn compare_proof(block: &Block, usage: &Usage, seen: &Experiment, findings: &mut Findings) {
    let (built, shares) = (&block.built, usage.proof);
    let (declared, slack) =
        (block.built.steps_weight(), Weight::TRIE_PATH.times(FEW_KEYS).proof_size);
    let short = |what: &str, declared: u64, used: u64| {
        format!("{what} declared {} of proof, and used {}", bytes(declared), bytes(used))
    };
    let single_block =
        block.built.single_block_proof.filter(|it| shares.single_block > it.saturating_add(slack));
    if let Some(declared) = single_block {
        // The engine's own declared proof would hide this shortfall in the block's total.
        findings.add(Kind::Undeclared, usage.for_single_block(built).place, || {
            short("the single-block migrations", declared, shares.single_block)
        });
    }
    if shares.steps > declared.proof_size {
        let kind = if shares.steps > declared.proof_size + slack {
            Kind::Undeclared
        } else {
            Kind::SlightlyUndeclared
        };
        let blame = usage.for_shortfall(built, |it| it.proof, |weight| weight.proof_size);
        findings.add(kind, blame.place, || {
            blame.explain(short("the block's steps", declared.proof_size, shares.steps), seen)
        });
    } else if single_block.is_none()
        && block.proof_size.saturating_sub(shares.transactions + slack)
            > block.built.declared.proof_size
    {
        // The block's total also covers hooks, and what computing the root adds to the proof.
        let blame = usage.for_block(built, |it| it.proof);
        findings.add(Kind::Undeclared, blame.place, || {
            blame.explain(short("the block", built.declared.proof_size, block.proof_size), seen)
        });
    }
}

fn compare_work(block: &Block, usage: &Usage, seen: &Experiment, findings: &mut Findings) {
    let (declared, work) = (block.built.steps_weight().ref_time, usage.work_of_steps());
    let (reads, writes) = (work.reads.saturating_sub(FEW_KEYS), work.writes.saturating_sub(1));
    if (Work { reads, writes }).time() > declared {
        let blame = usage.for_shortfall(&block.built, Share::time, |weight| weight.ref_time);
        findings.add(Kind::UndeclaredWork, Place { key: None, ..blame.place }, || {
            let (reads, writes) = (count(work.reads, "read"), count(work.writes, "write"));
            let [declared, time] = [declared, work.time()].map(text::time);
            let message = format!(
                "the block's steps declared {declared}, and their {reads} and {writes} take {time}"
            );
            blame.explain(message, seen)
        });
    }
}

fn compare_execution(block: &Block, usage: &Usage, seen: &Experiment, findings: &mut Findings) {
    let Some(execution) = block.built.execution else { return };
    // Code can be slow or greedy with no access to storage, so no measure singles a migration out.
    let blame = usage.for_block(&block.built, |_| 0);
    let place = Place { key: None, ..blame.place };
    if execution.is_far_over(block.built.declared) {
        let [declared, taken] =
            [block.built.declared.ref_time, execution.micros.saturating_mul(1_000_000)]
                .map(text::time);
        findings.add(Kind::SlowBlock, place, || {
            blame.explain(format!("the block declared {declared}, and took {taken}"), seen)
        });
    }
    // If the check `validators` has timed blocks, it reports the slow ones, and `over-time` is left out.
    let is_parachain = seen.description.has(Ability::Validation);
    let most = if is_parachain {
        BACKING_TIME
    } else {
        seen.description.block_interval.mul_f64(AUTHORS_SHARE)
    };
    let time = Duration::from_micros(execution.micros);
    if time > most / 3 && findings.exhibits.validated.is_empty() {
        let time = seen.start.upgrade.target().on_reference_hardware(time);
        if time > most {
            let [time, most] = [time, most].map(text::elapsed);
            let who = if is_parachain { "validators allow" } else { "its author has" };
            findings.add(Kind::OverTime, place, || {
                blame.explain(
                    format!("the block would take {time} on reference hardware, and {who} {most}"),
                    seen,
                )
            });
        }
    }
    let needed = execution.memory_bytes + block.proof_size;
    let most = seen.description.validator_memory;
    if let Some(most) = most.filter(|most| needed > *most) {
        findings.add(Kind::OverMemory, place, || {
            let [needed, most] = [needed, most].map(bytes);
            blame.explain(
                format!("the block and its proof need {needed}, and a validator has {most}"),
                seen,
            )
        });
    }
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let migration =
        ByHand { cost: Weight::new(Weight::BLOCK.ref_time / 1_000, 0), ..ByHand::sound() };
    (Gallery::widened_by(move || migration).release(), Kind::SlightlyUndeclared)
}
