//! The check `determinism`: a second node imports each block of the rehearsal, and must get the
//! same root.
//!
//! That node runs in this process, so differences between machines do not show.

use super::Kind;
use super::findings::{Findings, Place};
use crate::chain::Produced;
use crate::chain::accesses::{AccessLog, Author};
use crate::chain::replicas::Divergence;
use mbm_state::State;

/// Whether importing the block on `parent` gives the root that building it did.
pub fn agrees(
    parent: &State,
    produced: &Produced,
    built: &State,
    accesses: &AccessLog,
    findings: &mut Findings,
) -> bool {
    let steps = &produced.block.built.steps;
    let only_step = steps.last().filter(|last| steps.iter().all(|step| step.index == last.index));
    let author = only_step.map(|step| Author::Stepped(step.index));
    let place = Place { author, ..Place::default() }.in_block(produced.block.built.number);
    match produced.sealed.import(parent, None) {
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
