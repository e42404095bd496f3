//! The check `progress`: whether the upgrade ends, and how near to its deadlines it comes on this
//! state.

use super::Check;
use crate::findings::{Findings, Place};
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_chain::Cause;
use mbm_chain::accesses::Author;
use mbm_chain::summary::Summary;
use mbm_text::count;

unit! {
    /// The upgrade ends, and in time.
    Progress "progress" on Blocks by |_| Afterwards(check);

    Failed "failed" Error
        "Correct the migration, or repair the entry first.",
    Halts "halts" Error
        "Return an error instead. A chain cannot get past this block.",
    Endless "endless" Error
        "Move the cursor forward in every step, and end a step when its meter runs out.",
    TimedOut "timed-out" Error
        "Raise `max_steps`.",
    LittleHeadroom "little-headroom" Warning
        "Raise `max_steps`. The state will have grown by the time of the upgrade.",
}

fn check(
    Evidence { seen, options, .. }: &Evidence,
    findings: &mut Findings,
) -> Result<(), Skipped> {
    if let Some(failure) = seen.failure() {
        if failure.cause == Cause::Halt
            && seen.blocks().is_empty()
            && seen.start.ask_for_lineup().is_err()
            && options.checks.contains(&Check::Plan)
        {
            return Err("the plan is refused".into());
        }
        let kind = match failure.cause {
            Cause::Halt => Kind::Halts,
            Cause::Endless => Kind::Endless,
            Cause::TimedOut => Kind::TimedOut,
            _ => Kind::Failed,
        };
        // A block that halts is never built, so it is the one after the last.
        let block = seen.ended.block_number().saturating_add(seen.run.has_halted().into());
        let place = seen.place_of(failure);
        findings.add(kind, place.in_block(block), || failure.message.clone());
        return Ok(());
    }
    seen.needs_blocks()?;
    for span in Summary::of(&seen.run).migrations {
        let deadline = seen.deadline(span.index);
        // A migration cannot time out in the step that completes it, so its last block does not
        // count.
        if let Some(max_steps) =
            deadline.filter(|max_steps| 2 * (span.blocks() - 1) > u64::from(*max_steps))
        {
            let message = || {
                format!(
                    "it took {}, and its `max_steps` is {max_steps}, so twice the state would time out",
                    count(span.blocks(), "block")
                )
            };
            findings.add(
                Kind::LittleHeadroom,
                Place::by(Author::Stepped(span.index)).in_block(span.last_block),
                message,
            );
        }
    }
    Ok(())
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let migration = ByHand { max_steps: Some(1), ..ByHand::sound() };
    (Gallery::widened_by(move || migration).release(), Kind::TimedOut)
}
