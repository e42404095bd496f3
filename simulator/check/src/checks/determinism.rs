//! The check `determinism`: a second node imports each block of the rehearsal, and must get the
//! same root.
//!
//! That node runs in this process, so differences between machines do not show.

use crate::findings::{Findings, Place};
use crate::unit::{Evidence, Followed, Rule, Skipped, unit};
use mbm_chain::accesses::{AccessLog, Author};
use mbm_chain::replicas::Divergence;
use mbm_chain::{Blockchain, Produced};

unit! {
    /// A second node gets the same result.
    Determinism "determinism" on Blocks by |_| SecondNode { agrees: true };

    Diverges "diverges" Error + Leads
        "Use no hash-map order, clock or randomness, and keep nothing in memory between steps.",
}

struct SecondNode {
    /// After one divergence, every later block would differ too.
    agrees: bool,
}

impl Rule for SecondNode {
    fn follow(&mut self, followed: &Followed, findings: &mut Findings) {
        if let Some((parent, accesses)) = followed.migrating.filter(|_| self.agrees) {
            self.agrees = agrees(parent, followed.produced, followed.state, accesses, findings);
        }
    }

    fn conclude(&mut self, evidence: &Evidence, _: &mut Findings) -> Result<(), Skipped> {
        evidence.seen.needs_blocks()
    }
}

/// Whether importing the block on `parent` gives the root that building it did.
fn agrees(
    parent: &Blockchain,
    produced: &Produced,
    built: &mbm_state::State,
    accesses: &AccessLog,
    findings: &mut Findings,
) -> bool {
    let author = produced.block.built.sole_author();
    let place = Place { author, ..Place::default() }.in_block(produced.block.built.number);
    match parent.execute(&produced.outcome, None) {
        Ok(imported) if imported.root() == built.root() => return true,
        Ok(imported) => {
            let place = Divergence::between(built, &imported, &[accesses]).map_or(place, |found| {
                Place { author: found.actor.and_then(Author::of).or(author), ..place }
                    .at(found.child, found.key)
            });
            findings.add(Kind::Diverges, place, || {
                "a second node that executed this block got another state root".into()
            });
        }
        Err(fault) => findings
            .add(Kind::Diverges, place, || format!("a second node refused this block: {fault}")),
    }
    false
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
    static CALLS: AtomicU64 = AtomicU64::new(0);
    let count = || {
        mbm_migrations::shapes::translate("count", OLD, NEW, |(edition, _), _| {
            Ok((edition, CALLS.fetch_add(1, Relaxed)))
        })
    };
    (Gallery::widened_by(count).release(), Kind::Diverges)
}
