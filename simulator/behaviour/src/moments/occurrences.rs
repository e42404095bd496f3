//! Compares the blocks in which hooks emitted events: whether they came, when, and what they paid.

use super::agenda::RELAY_PACE;
use super::{Shift, Traveller};
use crate::twins::Twins;
use mbm_chain::Ability;
use mbm_text::{duration, says, some_of};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// Fees during the upgrade leave the pots of the two chains a little apart. This share of the issuance covers that.
const DUST: u128 = 10_000_000;
/// A migration that scales block numbers does so from some block of the upgrade, so the two chains' moments
/// can be this far apart, and a hundredth of the time more.
const SLACK: Duration = Duration::from_secs(600);
const NAMED: usize = 3;

/// A block in which hooks emitted events.
#[derive(Clone)]
pub struct Occurrence {
    pub block: u32,
    pub time: Duration,
    pub kinds: BTreeSet<String>,
    /// Whether the state had named that very block.
    pub is_named: bool,
    /// What that block added to the issuance, and what its hooks transferred to each account.
    pub minted: i128,
    pub transfers: BTreeMap<String, u128>,
}

/// A shift, its block on the new chain, the kind of event that it is about, and its message.
type Found<'a> = (Shift, u32, &'a String, String);

struct Comparison<'a> {
    twins: &'a Twins<'a>,
    new: &'a Traveller<'a>,
    dust: u128,
}

/// The time between the first two, unless they are one run of blocks.
fn interval(all: &[Occurrence]) -> Option<Duration> {
    all.get(1).filter(|it| it.block > all[0].block + 1).map(|it| it.time - all[0].time)
}

fn partner<'a>(was: &Occurrence, after: &'a [Occurrence]) -> Option<&'a Occurrence> {
    let near = after.iter().filter(|it| it.time.abs_diff(was.time) <= SLACK + was.time / 100);
    near.min_by_key(|it| (it.kinds != was.kinds, it.time.abs_diff(was.time)))
}

/// Those of the pallets that only move the money say least.
fn is_generic(kind: &str) -> bool {
    kind.starts_with("Balances.") || kind.starts_with("System.")
}

impl Comparison<'_> {
    fn pay(&self, kind: &str, was: &Occurrence, is: &Occurrence) -> Option<(Shift, String)> {
        let total =
            |it: &Occurrence| it.transfers.values().copied().fold(0, u128::saturating_add) as i128;
        let mut amounts = vec![
            ("the issuance changed by".to_owned(), was.minted, is.minted),
            ("hooks transferred".into(), total(was), total(is)),
        ];
        // Other hooks may pay by who has authored, which differs between the chains.
        let payees = was.transfers.iter().filter(|_| kind.ends_with(".Dispatched"));
        amounts.extend(payees.map(|(to, it)| {
            (format!("{to} got"), *it as i128, is.transfers.get(to).copied().unwrap_or(0) as i128)
        }));
        let (words, old, new) = amounts
            .into_iter()
            .find(|(_, old, new)| old.abs_diff(*new) > self.dust.max(old.unsigned_abs() / 100))?;
        let (larger, smaller) = (
            old.unsigned_abs().max(new.unsigned_abs()),
            old.unsigned_abs().min(new.unsigned_abs()),
        );
        let shift = if old.signum() != new.signum() || larger / 2 >= smaller {
            Shift::FarOtherPay
        } else {
            Shift::OtherPay
        };
        let [old, new] = [old, new].map(|it| self.twins.setting.token.change(it));
        Some((
            shift,
            format!(
                "at {kind}, {} after the upgrade, {words} {old} on the old chain, and {new} on the new one",
                duration(was.time)
            ),
        ))
    }

    fn other_interval(
        &self,
        kind: &str,
        before: &[Occurrence],
        after: &[Occurrence],
    ) -> Option<(Shift, String)> {
        let (was, is) = interval(before)
            .zip(interval(after))
            .filter(|(was, is)| was.max(is).as_secs() * 2 >= was.min(is).as_secs() * 3)?;
        let explains = |it: &&mbm_interface::Figure| {
            let ratio = it.new as f64 / it.old as f64 / is.div_duration_f64(was);
            (kind.starts_with(&it.pallet) || says(&it.constant, "epoch era session"))
                && (0.99..1.01).contains(&ratio)
        };
        let figure = self.twins.setting.figures.iter().find(explains);
        let by_constant = figure
            .map(|it| format!(", as {} goes {}", it.name(), it.course(&self.twins.setting.token)));
        let fills_slots = self.new.producer.description.has(Ability::Validation)
            && is.as_millis() * RELAY_PACE.as_millis()
                == was.as_millis() * self.new.pace.as_millis();
        let cause = by_constant
            .or(fills_slots.then(|| ", unless the chain now has several blocks in a slot".into()));
        let shift = if cause.is_some() { Shift::ExplainedInterval } else { Shift::OtherInterval };
        Some((
            shift,
            format!(
                "{kind} came every {}, and now comes every {}{}",
                duration(was),
                duration(is),
                cause.unwrap_or_default()
            ),
        ))
    }
}

/// `is_whole` says whether both have reached all their stops.
pub(super) fn shifts<'a>(
    twins: &Twins,
    old: &'a Traveller,
    new: &Traveller,
    is_whole: bool,
) -> Vec<Found<'a>> {
    let comparison =
        Comparison { twins, new, dust: crate::cast::issuance(&old.producer).unwrap_or(0) / DUST };
    let still_exists =
        |kind: &str| new.producer.schema.event_names().any(|it| kind.split_once('.') == Some(it));
    // Events that first came in one block have one cause.
    let mut by_block = BTreeMap::<_, Vec<_>>::new();
    for (kind, all) in old.occurrences.iter().filter(|it| !is_generic(it.0) && still_exists(it.0)) {
        by_block.entry(all[0].block).or_default().push(kind);
    }
    // A task that has failed is reported as that.
    let (mut found, has_failures) =
        (Vec::new(), new.failures.keys().any(|it| !old.failures.contains_key(it)));
    for kinds in by_block.into_values() {
        let kind = *kinds.iter().find(|it| new.occurrences.contains_key(**it)).unwrap_or(&kinds[0]);
        let (before, after) =
            (&old.occurrences[kind], new.occurrences.get(kind).map_or(&[][..], Vec::as_slice));
        let interval = comparison.other_interval(kind, before, after);
        // A period may come at other times if its length in blocks has changed. A block that the state names may not.
        let named = before
            .iter()
            .enumerate()
            .filter(|(at, it)| it.is_named && (*at == 0 || interval.is_none()));
        let missed = named
            .map(|it| it.1)
            .find(|it| partner(it, after).is_none())
            .or(after.is_empty().then(|| &before[0]));
        if let Some(was) = missed.filter(|_| is_whole && !has_failures) {
            let course = if after.is_empty() { "never came" } else { "did not come then" };
            let message = format!(
                "{} came after {} on the old chain, and {course} on the new one",
                some_of(&kinds, NAMED),
                duration(was.time)
            );
            found.push((Shift::Missed, new.block_at(was.time), kind, message));
        }
        let alike = before
            .iter()
            .filter(|_| interval.is_none())
            .filter_map(|was| Some((was, partner(was, after).filter(|it| it.kinds == was.kinds)?)));
        let first =
            after.first().filter(|_| missed.is_none() && !has_failures).map(|is| (&before[0], is));
        // A block that has an event whose pay is reported already says nothing new.
        let is_told = |was: &Occurrence| {
            found.iter().any(|it: &Found| {
                matches!(it.0, Shift::OtherPay | Shift::FarOtherPay) && was.kinds.contains(it.2)
            })
        };
        let mut pairs = first.into_iter().chain(alike).filter(|it| !is_told(it.0));
        let pay = pairs.find_map(|(was, is)| Some((is.block, comparison.pay(kind, was, is)?)));
        found.extend(pay.map(|(block, (shift, message))| (shift, block, kind, message)));
        found.extend(interval.map(|(shift, message)| (shift, after[1].block, kind, message)));
    }
    found
}
