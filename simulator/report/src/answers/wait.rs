//! How long users wait.

use super::{Found, NAMED};
use crate::document::{Anchor, Answer, Line, Tone};
use crate::glossary::Concern;
use crate::{Rehearsed, course, openness, replay};
use mbm_chain::{Outcome, UpgradeState};
use mbm_text::{count, length_of, some_of};

pub fn answer(result: &Rehearsed) -> Answer {
    let (run, summary) = (result.run, &result.summary);
    let length = |blocks| length_of(blocks, summary.block_interval);
    let (pause, blocks) = (length(summary.paused_blocks), count(summary.paused_blocks, "block"));
    let (tone, first) = match run.outcome() {
        Some(Outcome::RolledBack(_)) => {
            (Tone::Warning, format!("{pause}, for nothing. {}", course::aftereffect(run)))
        }
        _ if run.producer.upgrade_state() == UpgradeState::RollingBack && !run.has_halted() => {
            (Tone::Warning, format!("{pause} so far, and until the upgrade has been undone."))
        }
        Some(Outcome::Failed(_)) => {
            (Tone::Bad, format!("Until it is repaired. {}", course::aftereffect(run)))
        }
        None => (Tone::Neutral, format!("{pause} so far. The upgrade has not ended.")),
        _ if run.blocks().is_empty() => (Tone::Neutral, "Not known, as no block was built.".into()),
        _ if summary.paused_blocks > 0 => {
            (Tone::Neutral, format!("{pause}. No transaction gets in for {blocks}."))
        }
        _ if let Some(longest) = run.locked_blocks.values().max() => {
            let versions = run.blocks().iter().flat_map(|it| &it.versions);
            let migrated = Vec::from_iter(versions.filter_map(|it| run.schema.version_of(&it.key)));
            let mut pallets = Vec::from_iter(run.locked_blocks.keys().map(String::as_str));
            pallets.sort_by_key(|it| !migrated.contains(it));
            let pallets = some_of(pallets, NAMED);
            let wait = length(summary.longest_wait_blocks.max(*longest));
            (
                Tone::Neutral,
                format!("No block is paused, but those who use {pallets} wait for up to {wait}."),
            )
        }
        _ if summary.delayed > 0 => {
            let (some, longest) =
                (count(summary.delayed, "transaction"), length(summary.longest_wait_blocks));
            (
                Tone::Neutral,
                format!("No block is paused, but {some} had to wait for up to {longest}."),
            )
        }
        _ => (Tone::Neutral, "Not at all. No block is paused.".into()),
    };
    let (found, exhibits) =
        (Found::about(Concern::Wait, result.verdict()), result.verdict().map(|it| &it.exhibits));
    let cost = exhibits.and_then(|it| replay::pause(it.replayed.as_ref()?, summary.block_interval));
    let hint =
        exhibits.and_then(openness::hint).map(|it| Line::to(Anchor::Section(openness::TITLE), it));
    let tone = found.tone().filter(|_| tone == Tone::Neutral).unwrap_or(tone);
    super::answer(
        Concern::Wait,
        tone,
        first,
        found.lines().into_iter().chain(cost.map(Line::from)).chain(hint),
    )
}
