//! A second node executes each block. It shares the process, so it shares the machine's quirks.

use super::Kind;
use super::findings::{Findings, Place};
use super::journal::Author;
use super::sweeps::Sweeps;
use crate::node::{Node, Produced};
use mbm_state::State;

/// Whether importing the block on `parent` gives the root that building it did.
pub fn agrees(
    parent: &Node,
    produced: &Produced,
    built: &State,
    sweeps: &Sweeps,
    findings: &mut Findings,
) -> bool {
    let author = produced.block.built.steps.last().map(|step| Author::Stepped(step.index));
    let place = Place { author, ..Place::default() }.in_block(produced.block.built.number);
    match parent.import(&produced.encoded) {
        Ok(imported) if imported.root() == built.root() => return true,
        Ok(imported) => {
            // Events and weights differ as a consequence, so a migration's own key says more.
            let differing = built.join(&imported).filter(|joined| joined.own != joined.other);
            let writer = |joined: &mbm_state::Joined| {
                sweeps.history(joined.child, joined.key).written.map(|(author, _)| author)
            };
            let first = differing.min_by_key(|joined| writer(joined).is_none());
            let place = first.map_or(place, |joined| {
                Place { author: writer(&joined).or(author), ..place }.at(joined.child, joined.key)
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
