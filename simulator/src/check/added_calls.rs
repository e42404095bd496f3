//! Whether each call that the user has asked for ever ran. It is a part of `aftermath`.
//!
//! A call that is never sent, or never gets past its first lines, leaves the checks with nothing to find.
//! Unreported, that would read as a pass of the pallet that it was meant to try.

use super::findings::{Findings, Place};
use super::{Kind, Rehearsal};
use crate::chain::Node;
use crate::runtime::pool::{Departure, Ticket};
use crate::runtime::{AddedCall, PoolChange, Refusal};
use crate::text::count;
use std::collections::BTreeMap;

#[derive(Clone)]
struct Tally {
    call: AddedCall,
    sent: u64,
    has_succeeded: bool,
    refusals: BTreeMap<Refusal, u64>,
}

/// Follows the added calls through the blocks of one chain.
#[derive(Clone)]
pub struct AddedCalls {
    tallies: Vec<Tally>,
    /// For each waiting transaction, the tallies that it counts in. The user may have given a call twice.
    waiting: BTreeMap<Ticket, Vec<usize>>,
}

impl AddedCalls {
    pub fn of(node: &Node) -> Self {
        let calls = node.description.shipped.iter().flat_map(|it| it.added_calls.clone());
        let tally = |call| Tally { call, sent: 0, has_succeeded: false, refusals: BTreeMap::new() };
        Self { tallies: calls.map(tally).collect(), waiting: BTreeMap::new() }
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
    pub fn report(&self, seen: &Rehearsal, findings: &mut Findings) {
        for Tally { call, sent, refusals, .. } in self.tallies.iter().filter(|it| !it.has_succeeded)
        {
            let all = count(*sent, "time");
            let cause = match refusals.iter().max_by_key(|(_, times)| **times) {
                _ if findings.has(Kind::CallRefused, &call.name) => continue,
                Some((refusal, _)) => {
                    let refusal = seen.schema.name_refusal(refusal);
                    format!("was sent {all} and never succeeded, most often with: {refusal}")
                }
                None if *sent > 0 => {
                    format!("was sent {all}, and no block had room for it or let it in")
                }
                None => format!("was never sent, as {}", why_unsent(seen)),
            };
            let place = Place { call: Some(&call.name), ..Place::default() };
            findings.add(Kind::CallNotRun, place, || format!("{} {cause}", call.name));
        }
    }
}

fn why_unsent(seen: &Rehearsal) -> String {
    let senders = seen.description.shipped.as_ref().map_or("", |shipped| &shipped.senders);
    let is_empty = |(prefix, _): (&[u8], _)| seen.run.state().top().under(prefix).next().is_none();
    match seen.run.node.settings.tx_per_block {
        0 => "--tx-per-block is 0".into(),
        _ if seen.schema.item(senders).is_ok_and(is_empty) => {
            format!("{senders} has no entries to draw its senders from")
        }
        _ => "too few transactions were made up; raise --tx-per-block or --aftermath-blocks".into(),
    }
}
