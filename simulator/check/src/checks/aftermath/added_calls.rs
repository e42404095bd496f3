//! Whether each call that the user has asked for ever ran. It is a part of `aftermath`.
//!
//! A call that is never sent, or never gets past its first lines, leaves the checks with nothing to find.
//! Unreported, that would read as a pass of the pallet that it was meant to try.

use super::Kind;
use crate::experiment::Experiment;
use crate::findings::{Findings, Place};
use mbm_chain::{AddedCall, Departure, PoolChange, Refusal, Run, Ticket};
use mbm_text::count;
use std::collections::BTreeMap;

struct Tally {
    call: AddedCall,
    sent: u64,
    has_succeeded: bool,
    refusals: BTreeMap<Refusal, u64>,
}

/// Follows the added calls through the blocks of one chain.
pub struct AddedCalls {
    tallies: Vec<Tally>,
    /// For each waiting transaction, the tallies that it counts in. The user may have given a call twice.
    waiting: BTreeMap<Ticket, Vec<usize>>,
}

impl AddedCalls {
    pub fn of(run: &Run) -> Self {
        let calls = run
            .producer
            .sources
            .iter()
            .flat_map(|it| it.describe(run.upgrade.target()).added_calls);
        let tally = |call| Tally { call, sent: 0, has_succeeded: false, refusals: BTreeMap::new() };
        Self { tallies: calls.map(tally).collect(), waiting: BTreeMap::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.tallies.is_empty()
    }

    pub fn follow(&mut self, change: &PoolChange) {
        for (ticket, pooled) in &change.arrived {
            let tallies = self.tallies.iter_mut().enumerate();
            for (at, tally) in tallies.filter(|(_, it)| !it.has_succeeded && it.call.is(pooled)) {
                tally.sent += 1;
                self.waiting.entry(*ticket).or_default().push(at);
            }
        }
        for (ticket, refusal) in &change.refused {
            for at in ticket.and_then(|it| self.waiting.get(&it)).into_iter().flatten() {
                *self.tallies[*at].refusals.entry(refusal.clone()).or_default() += 1;
            }
        }
        for (ticket, departure) in &change.left {
            for at in self.waiting.remove(ticket).into_iter().flatten() {
                self.tallies[at].has_succeeded |= *departure == Departure::Succeeded;
            }
        }
    }

    /// Reports each call that never succeeded, unless the upgrade is known to have broken it.
    pub fn report(&self, seen: &Experiment, findings: &mut Findings) {
        for Tally { call, sent, refusals, .. } in self.tallies.iter().filter(|it| !it.has_succeeded)
        {
            let all = count(*sent, "time");
            let cause = match refusals.iter().max_by_key(|(_, times)| **times) {
                _ if findings.has(Kind::CallRefused, &call.name) => continue,
                Some((refusal, _)) => {
                    let refusal = refusal.name(seen.schema);
                    format!("was sent {all} and never succeeded, most often with: {refusal}")
                }
                None if *sent > 0 => {
                    format!("was sent {all}, and no block had room for it or let it in")
                }
                None => format!("was never sent, as {}", why_unsent(&call.senders, seen)),
            };
            let place = Place { call: Some(&call.name), ..Place::default() };
            findings.add(Kind::CallNotRun, place, || format!("{} {cause}", call.name));
        }
    }
}

fn why_unsent(senders: &str, seen: &Experiment) -> String {
    let is_empty = |(prefix, _): (&[u8], _)| seen.run.state().top().under(prefix).next().is_none();
    match seen.run.producer.settings.tx_per_block {
        0 => "--tx-per-block is 0".into(),
        _ if seen.schema.item(senders).is_ok_and(is_empty) => {
            format!("{senders} has no entries to draw its senders from")
        }
        _ => "too few transactions were made up; raise --tx-per-block or --aftermath-blocks".into(),
    }
}
