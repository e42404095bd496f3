//! Tells what differs between two chains that have come the same way through time.

use super::Traveller;
use super::agenda::Stop;
use crate::jump::JumpError;
use crate::scenario;
use crate::twins::Twins;
use mbm_text::{count, duration, length_of};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shift {
    Halts,
    OverLimit,
    /// A call that a hook makes now fails.
    TaskFails,
    NoAuthors,
    OtherAuthors,
    /// A moment mints or pays at least twice as much, or at most half.
    FarOtherPay,
    OtherPay,
    Missed,
    OtherInterval,
    /// The same, with a constant that changes just as much, or with slots that may have several blocks.
    ExplainedInterval,
}

#[derive(Clone, Debug)]
pub struct Divergence {
    pub shift: Shift,
    /// The event that it is about, if any is.
    pub subject: Option<String>,
    /// On the new chain.
    pub block: u32,
    pub message: String,
    /// The steps of a scenario that comes to that block.
    pub steps: String,
}

fn divergence(
    new: &Traveller,
    shift: Shift,
    block: u32,
    subject: Option<&String>,
    message: String,
) -> Divergence {
    let eventful = new.occurrences.values().flatten().map(|it| it.block).filter(|it| *it < block);
    let stops = std::collections::BTreeSet::from_iter(eventful.chain([block]));
    Divergence {
        shift,
        subject: subject.cloned(),
        block,
        message,
        steps: scenario::journey(new.start, stops, shift == Shift::TaskFails),
    }
}

pub(super) fn halt(new: &Traveller, stop: &Stop, error: &JumpError) -> Divergence {
    let block = mbm_chain::records::block_number(new.producer.state()).unwrap_or(new.start) + 1;
    let (blocks, interval) = (u64::from(block - new.start), new.pace);
    let message = format!(
        "the chain halts {} ({}) after the upgrade, at the moment that comes from {}, and the old one goes on: {error}",
        count(blocks, "block"),
        length_of(blocks, interval),
        stop.reason
    );
    divergence(new, Shift::Halts, block, None, message)
}

/// `is_whole` says whether both have reached all their stops.
pub(super) fn divergences(
    twins: &Twins,
    old: &Traveller,
    new: &Traveller,
    is_whole: bool,
) -> Vec<Divergence> {
    let (mut found, last) = (Vec::new(), new.producer.block_number());
    let mut add = |shift, block, subject: Option<&String>, message| {
        found.push(divergence(new, shift, block, subject, message))
    };
    let when = |block| format!("{} after the upgrade", duration(new.time_of(block)));
    for (failure, block) in new.failures.iter().filter(|it| !old.failures.contains_key(it.0)) {
        add(
            Shift::TaskFails,
            *block,
            None,
            format!(
                "{}, a call that the chain makes by itself fails, as it does not on the old chain: {failure}",
                when(*block)
            ),
        );
    }
    if let Some((block, excess)) = new.excess.as_ref().filter(|_| old.excess.is_none()) {
        add(Shift::OverLimit, *block, None, format!("{}, {excess}", when(*block)));
    }
    if let Some(((were, before), (are, after))) =
        old.authors.as_ref().zip(new.authors.as_ref()).filter(|it| it.0.0 > 0)
    {
        let common = before.intersection(after).count();
        if are < were {
            add(
                if *are == 0 { Shift::NoAuthors } else { Shift::OtherAuthors },
                last,
                None,
                format!(
                    "{} may build blocks, where the old chain keeps {were}",
                    count(*are as u64, "author")
                ),
            );
        } else if 2 * common < before.len() {
            add(
                Shift::OtherAuthors,
                last,
                None,
                format!(
                    "only {common} of the old chain's {} may still build blocks",
                    count(before.len() as u64, "author")
                ),
            );
        }
    }

    for (shift, block, kind, message) in super::occurrences::shifts(twins, old, new, is_whole) {
        add(shift, block, Some(kind), message);
    }
    found
}
