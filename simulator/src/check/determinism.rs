//! A second node executes each block. It shares the process, so it shares the machine's quirks.

use super::Kind;
use super::findings::{Findings, Place};
use crate::node::Produced;
use crate::node::journal::{Author, Journal};
use crate::replicas::Difference;
use mbm_state::State;

/// Whether importing the block on `parent` gives the root that building it did.
pub fn agrees(
    parent: &State,
    produced: &Produced,
    built: &State,
    journal: &Journal,
    findings: &mut Findings,
) -> bool {
    let author = produced.block.built.steps.last().map(|step| Author::Stepped(step.index));
    let place = Place { author, ..Place::default() }.in_block(produced.block.built.number);
    match produced.sealed.import(parent, None) {
        Ok(imported) if imported.root() == built.root() => return true,
        Ok(imported) => {
            let place = Difference::between(built, &imported, &[journal]).map_or(place, |found| {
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
