//! The check `validators`: a parachain's blocks go through its own `validate_block`, on their proofs alone.
//!
//! An ordinary block of the old runtime comes first. If that is refused, mbm is at fault and not the upgrade.

use super::Check;
use crate::experiment::Experiment;
use crate::findings::{Findings, Place};
use crate::unit::{Evidence, Followed, Rule, Skipped, unit};
use mbm_chain::accesses::Author;
use mbm_chain::{BACKING_TIME, BlockOutcome, Runtime, Stage, Unvalidated, Validation};
use mbm_text::{bytes, number};

unit! {
    /// The relay chain's validators would accept its blocks.
    Validators "validators" on Blocks with Validation by |_| Validators::default();

    Invalid "invalid-block" Error + Leads
        "Correct the cause. The chain stops at a block that validators refuse, and its own governance cannot start it again.",
    OverPov "pov-too-large" Error + Leads
        "Do less in this block. The relay chain's limit holds, whatever the runtime's weights allow.",
    TooSlow "too-slow-to-back" Error + Leads
        "Do less in this block, or benchmark its work and declare what it takes.",
}

/// The blocks that let the waiting transactions in are the fullest, and all alike.
const BACKLOG_BLOCKS: usize = 2;
/// How many blocks after those are built. The first and the last are validated.
const LATER_BLOCKS: usize = 8;

/// One block, as validators met it.
#[derive(Clone, Debug)]
pub struct Validated {
    pub block: u32,
    pub validation: Validation,
    author: Option<Author>,
}

#[derive(Default)]
struct Validators {
    blocks: Vec<Validated>,
    obstacle: Option<Unvalidated>,
    backlog_blocks: usize,
    /// A refusal or an overrun takes long, and the next block would most likely have the same.
    has_stopped: bool,
}

impl Validators {
    fn goes_on(&self) -> bool {
        self.obstacle.is_none() && !self.has_stopped
    }

    fn add(&mut self, runtime: &dyn Runtime, block: &BlockOutcome) {
        match runtime.validate(block) {
            Ok(validation) => {
                self.has_stopped |=
                    validation.refusal.is_some() || validation.time > Some(BACKING_TIME);
                let author = block.built.sole_author();
                self.blocks.push(Validated { block: block.built.number, validation, author });
            }
            Err(obstacle) => self.obstacle = Some(obstacle),
        }
    }

    fn add_later_blocks(&mut self, seen: &Experiment) {
        let mut producer = seen.run.producer.fork();
        for position in 1..=LATER_BLOCKS {
            producer.receive_traffic();
            producer.next.wants_candidate = [1, LATER_BLOCKS].contains(&position);
            let Some(produced) = self.goes_on().then(|| producer.produce(None).ok()).flatten()
            else {
                return;
            };
            if produced.outcome.input.wants_candidate {
                self.add(produced.runtime, &produced.outcome);
            }
        }
    }

    /// The old runtime's blocks. An error says why validating shows nothing on this chain.
    fn of_enactment(seen: &Experiment) -> Result<Self, Skipped> {
        let (enacted, mut old) = (&seen.start.enacted, Self::default());
        let runtime = seen.start.old_runtime().unwrap_or(seen.start.upgrade.target());
        for block in &enacted.blocks {
            let Some(stage) =
                enacted.enactment.stages.get(&block.built.number).filter(|_| old.goes_on())
            else {
                continue;
            };
            old.add(runtime, block);
            if let (Stage::Ordinary, Some(cause)) =
                (stage, old.blocks.last().and_then(|it| it.validation.refusal.as_ref()))
            {
                return Err(format!("mbm cannot make a block that even the old runtime's `validate_block` accepts: {cause}").into());
            }
        }
        Ok(old)
    }
}

fn report(Validated { block, validation, author }: &Validated, findings: &mut Findings) {
    let place = Place { author: *author, ..Place::default() }.in_block(*block);
    if let Some(cause) = &validation.refusal {
        findings
            .add(Kind::Invalid, place, || format!("`validate_block` refused the block: {cause}"));
    }
    if validation.pov_bytes > validation.max_pov_bytes {
        findings.add(Kind::OverPov, place, || {
            let (size, most) = (validation.pov_bytes, validation.max_pov_bytes);
            format!("the block and its proof compress to {}, which is {} bytes over the relay chain's {}", bytes(size), number(size - most), bytes(most))
        });
    }
    if let Some(time) = validation.time.filter(|time| *time > BACKING_TIME) {
        let [time, most] = [time, BACKING_TIME].map(mbm_text::elapsed);
        let over = if validation.was_stopped { "more than " } else { "" };
        findings.add(Kind::TooSlow, place, || {
            format!("`validate_block` would take {over}{time} on reference hardware, and validators allow {most}")
        });
    }
}

impl Rule for Validators {
    fn wants_candidate(&self) -> bool {
        self.goes_on() && self.backlog_blocks < BACKLOG_BLOCKS
    }

    fn follow(&mut self, followed: &Followed, _: &mut Findings) {
        if self.wants_candidate() {
            self.add(followed.produced.runtime, &followed.produced.outcome);
            self.backlog_blocks += usize::from(followed.migrating.is_none());
        }
    }

    fn conclude(
        &mut self,
        Evidence { seen, .. }: &Evidence,
        findings: &mut Findings,
    ) -> Result<(), Skipped> {
        seen.needs_blocks()?;
        if let Some(obstacle) = self.obstacle.as_ref().filter(|_| self.blocks.is_empty()) {
            return Err(obstacle.to_string().into());
        }
        let old = Self::of_enactment(seen);
        if seen.migrated().is_ok() {
            self.add_later_blocks(seen);
        }
        // The new runtime can be judged by itself, as long as it accepts some of mbm's blocks.
        let is_any_accepted = self.blocks.iter().any(|it| it.validation.refusal.is_none());
        let (old, old_obstacle) = match old {
            Ok(old) => (old.blocks, old.obstacle.map(|it| it.to_string())),
            Err(reason) if is_any_accepted => (Vec::new(), Some(reason.into())),
            Err(reason) => return Err(reason),
        };
        let is_unlimited = self.blocks.iter().any(|it| !it.validation.has_stack_limit);
        let gaps = [
            old_obstacle.map(|cause| {
                format!("whether validators accept the old runtime's blocks, as {cause}")
            }),
            self.obstacle
                .as_ref()
                .map(|cause| format!("whether validators accept all blocks, as {cause}")),
            self.has_stopped.then(|| "the blocks after the first that validators refuse".into()),
            is_unlimited.then(|| {
                "validators' limit on the stack, as they could not prepare this code".into()
            }),
        ];
        findings.leave_out(Check::Validators, gaps.into_iter().flatten());
        let all = Vec::from_iter(old.into_iter().chain(std::mem::take(&mut self.blocks)));
        all.iter().for_each(|it| report(it, findings));
        findings.exhibits.validated = all;
        Ok(())
    }
}
