//! Each call's share of refusals after the upgrade, against its share under the old release.
//!
//! Both get the same few blocks of traffic from their start, because a call that uses something up, such as a
//! claim, fails more often the longer the traffic runs. The old release runs only if some call fails.

use super::Kind;
use crate::checks::Check;
use crate::experiment::Experiment;
use crate::findings::{Findings, Place};
use mbm_chain::accesses::{AccessLog, Area};
use mbm_chain::{Departure, Producer};

use mbm_text::{count, number};
use std::collections::BTreeMap;
use std::collections::BTreeSet;

const MAX_BLOCKS: u32 = 100;
const ENOUGH_TRANSACTIONS: u64 = 1_000;
/// Fewer refusals, or fewer calls under the old release, could be chance.
const MIN_CALLS: u64 = 10;

#[derive(Clone, Copy, Default)]
struct Outcomes {
    indices: [u8; 2],
    sent: u64,
    refused: u64,
}

impl Outcomes {
    fn share(self) -> f64 {
        self.refused as f64 / self.sent as f64
    }
}

/// What some blocks of traffic came to.
#[derive(Default)]
pub struct Trial {
    calls: BTreeMap<String, Outcomes>,
    /// For each item, how many calls failed right after reading it, and the first key.
    last_reads: BTreeMap<Area, (u64, Vec<u8>)>,
    /// Why transactions were refused.
    reasons: BTreeSet<String>,
}

impl Trial {
    pub fn of(mut producer: Producer, blocks: u32) -> Self {
        let (mut trial, mut waiting) = (Self::default(), BTreeMap::new());
        for _ in 0..blocks.min(MAX_BLOCKS) {
            producer.receive_traffic();
            let mut accesses = AccessLog::default();
            let Ok(produced) = producer.produce(Some(&mut accesses)) else { break };
            let change = produced.pool_change;
            trial.reasons.extend(change.refused.iter().map(|(_, it)| it.name(producer.schema)));
            waiting.extend(
                change
                    .arrived
                    .iter()
                    .map(|(ticket, bytes)| (*ticket, producer.runtime.call_of(bytes))),
            );
            for (ticket, departure) in change.left {
                let Some(indices) = waiting.remove(&ticket).flatten() else { continue };
                let call = trial
                    .calls
                    .entry(producer.schema.name_call(indices))
                    .or_insert(Outcomes { indices, ..Outcomes::default() });
                (call.sent, call.refused) =
                    (call.sent + 1, call.refused + u64::from(departure != Departure::Succeeded));
            }
            for key in accesses.fatal_reads() {
                trial.last_reads.entry(Area::of(None, key)).or_insert_with(|| (0, key.into())).0 +=
                    1;
            }
            let sent: u64 = trial.calls.values().map(|it| it.sent).sum();
            if sent >= ENOUGH_TRANSACTIONS || change.arrived.is_empty() {
                break;
            }
        }
        trial
    }

    /// A key of the item after which about `refused` calls failed, or most of all failures if that is `None`.
    fn blame(&self, refused: Option<u64>) -> Option<&[u8]> {
        let refused = refused.unwrap_or_else(|| self.last_reads.values().map(|it| it.0).sum());
        let likely = self.last_reads.values().filter(|(calls, _)| 2 * calls > refused);
        likely.min_by_key(|(calls, _)| calls.abs_diff(refused)).map(|(_, key)| &key[..])
    }

    /// The same traffic under the old release, if that can be run.
    fn without_upgrade(seen: &Experiment, blocks: u32) -> Option<Self> {
        let control = seen.control()?;
        let trial = Self::of(control.fork(), blocks);
        control.chain.inconclusive().is_none().then_some(trial)
    }

    /// All `failed` transactions since the upgrade have failed, most for `reason`. The old release tells
    /// whether that is the upgrade's doing or the made-up traffic's.
    pub fn explain_total_failure(
        &self,
        seen: &Experiment,
        blocks: u32,
        (failed, reason): (u64, &str),
        findings: &mut Findings,
    ) {
        let message =
            format!("all {} failed, most of them with: {reason}", count(failed, "transaction"));
        let Self { calls: old, reasons, .. } =
            Self::without_upgrade(seen, blocks).unwrap_or_default();
        let (sent, refused) =
            old.values().fold((0, 0), |sum, it| (sum.0 + it.sent, sum.1 + it.refused));
        let (kind, message) = match sent - refused {
            0 if sent >= MIN_CALLS && reasons.contains(reason) => {
                let gap = format!(
                    "transactions after the upgrade, as each fails under the old release too, with: {reason}"
                );
                findings.leave_out(Check::Aftermath, [gap]);
                return;
            }
            // A call that uses something up may have had its last success before the upgrade's end.
            succeeded if succeeded >= MIN_CALLS && 2 * succeeded >= sent => {
                let before = format!(
                    "under the old release, {} of {} succeed",
                    number(succeeded),
                    number(sent)
                );
                (Kind::TransactionsBroken, format!("{message}; {before}"))
            }
            _ => (Kind::TransactionsFail, message),
        };
        findings.add(kind, Place { key: self.blame(None), ..Place::default() }, || message);
    }

    pub fn compare(&self, seen: &Experiment, blocks: u32, findings: &mut Findings) {
        let mut failing = self.calls.iter().filter(|(_, it)| it.refused >= MIN_CALLS).peekable();
        if failing.peek().is_none() {
            return;
        }
        let Some(old) = Self::without_upgrade(seen, blocks) else {
            let gap = "why some calls fail, as the old release cannot be run to compare";
            findings.leave_out(Check::Aftermath, [gap]);
            return;
        };
        for (name, new) in failing {
            let renamed = || {
                old.calls
                    .iter()
                    .find(|(name, it)| it.indices == new.indices && !self.calls.contains_key(*name))
            };
            let Some(was) = old
                .calls
                .get(name)
                .or_else(|| Some(renamed()?.1))
                .filter(|it| it.sent >= MIN_CALLS)
            else {
                continue;
            };
            if new.share() >= (3.0 * was.share() + 0.02).min(was.share() + 0.3) {
                let place = Place {
                    key: self.blame(Some(new.refused)),
                    call: Some(name),
                    ..Place::default()
                };
                findings.add_many(Kind::CallRefused, place, new.refused, || {
                    format!(
                        "{name} was refused in {} of {} under the old release, and now in {} of {}",
                        number(was.refused),
                        count(was.sent, "call"),
                        number(new.refused),
                        number(new.sent)
                    )
                });
            }
        }
    }
}
