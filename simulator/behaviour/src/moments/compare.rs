//! Tells what differs between two chains that have come the same way through time.

use super::agenda::{RELAY_PACE, Stop};
use super::{Occurrence, Traveller};
use crate::jump::JumpError;
use crate::scenario;
use crate::twins::Twins;
use mbm_chain::Ability;
use mbm_text::{count, duration, length_of, says, some_of};
use std::collections::BTreeMap;

/// Fees during the upgrade leave the pots of the two chains a little apart. This share of the issuance covers that.
const DUST: u128 = 10_000_000;
const NAMED: usize = 3;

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
        steps: scenario::journey(new.start, stops),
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

/// The time between its first two occurrences that are not in one run of blocks.
fn interval(all: &[Occurrence]) -> Option<std::time::Duration> {
    all.get(1).filter(|it| it.block > all[0].block + 1).map(|it| it.time - all[0].time)
}

/// `is_whole` says whether both have reached all their stops.
pub(super) fn divergences(
    twins: &Twins,
    old: &Traveller,
    new: &Traveller,
    is_whole: bool,
) -> Vec<Divergence> {
    let (mut found, token, last) = (Vec::new(), &twins.setting.token, new.producer.block_number());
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

    // Events that first came in one block have one cause. Those of the pallets that only move the money say least.
    let mut by_block = BTreeMap::<_, Vec<_>>::new();
    old.occurrences
        .iter()
        .for_each(|(kind, all)| by_block.entry(all[0].block).or_default().push(kind));
    let dust = crate::cast::issuance(&old.producer).unwrap_or(0) / DUST;
    let is_generic = |kind: &&String| kind.starts_with("Balances.") || kind.starts_with("System.");
    let still_exists = |kind: &&String| {
        new.producer
            .schema
            .event_names()
            .any(|(pallet, name)| kind.split_once('.') == Some((pallet, name)))
    };
    for kinds in by_block.into_values() {
        let own =
            Vec::from_iter(kinds.into_iter().filter(|it| !is_generic(it)).filter(still_exists));
        let Some((kind, after)) = own.iter().find_map(|it| Some((*it, new.occurrences.get(*it)?)))
        else {
            if let Some(first) = own.first().filter(|_| is_whole && new.failures.is_empty()) {
                let time = duration(old.occurrences[*first][0].time);
                add(
                    Shift::Missed,
                    last,
                    Some(first),
                    format!(
                        "{} came after {time} on the old chain, and never came on the new one",
                        some_of(&own, NAMED)
                    ),
                );
            }
            continue;
        };
        let before = &old.occurrences[kind];
        let pay = |it: &Occurrence| [it.minted, it.transferred as i128];
        let differs = |(_, (was, is)): &(&str, (i128, i128))| {
            was.abs_diff(*is) > dust.max(was.unsigned_abs() / 100)
        };
        let course = ["the issuance changed by", "hooks transferred"]
            .into_iter()
            .zip(pay(&before[0]).into_iter().zip(pay(&after[0])))
            .find(differs);
        if let Some((words, (was, is))) =
            course.filter(|_| new.failures.len() <= old.failures.len())
        {
            let is_far = was.signum() != is.signum()
                || was.unsigned_abs().max(is.unsigned_abs()) / 2
                    >= was.unsigned_abs().min(is.unsigned_abs());
            let message = format!(
                "at {kind}, {words} {} on the old chain, and {} on the new one",
                token.change(was),
                token.change(is)
            );
            add(
                if is_far { Shift::FarOtherPay } else { Shift::OtherPay },
                after[0].block,
                Some(kind),
                message,
            );
        }
        if let Some((was, is)) = interval(before)
            .zip(interval(after))
            .filter(|(was, is)| was.max(is).as_secs() * 2 >= was.min(is).as_secs() * 3)
        {
            let ratio = |figure: &&mbm_interface::Figure| {
                figure.new as f64 / figure.old as f64 / is.div_duration_f64(was)
            };
            let figure = twins.setting.figures.iter().find(|it| {
                (kind.starts_with(&it.pallet) || says(&it.constant, "epoch era session"))
                    && (0.99..1.01).contains(&ratio(it))
            });
            let by_constant =
                figure.map(|it| format!(", as {} goes {}", it.name(), it.course(token)));
            let fills_slots = new.producer.description.has(Ability::Validation)
                && is.as_millis() * RELAY_PACE.as_millis()
                    == was.as_millis() * new.pace.as_millis();
            let by_slots = fills_slots
                .then(|| ", unless the chain now has several blocks in a slot".to_owned());
            let cause = by_constant.or(by_slots);
            let shift =
                if cause.is_some() { Shift::ExplainedInterval } else { Shift::OtherInterval };
            let cause = cause.unwrap_or_default();
            let message = format!(
                "{kind} came every {}, and now comes every {}{cause}",
                duration(was),
                duration(is)
            );
            add(shift, after[1].block, Some(kind), message);
        }
    }
    found
}
