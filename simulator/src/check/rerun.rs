//! A later release that still lists the same migrations must change nothing.

use super::findings::{Findings, Place};
use super::{Kind, Rehearsal, Skipped};
use crate::Position;
use crate::node::Enactment;
use crate::node::journal::{Author, Journal};

pub fn check(seen: &Rehearsal, findings: &mut Findings) -> Result<(), Skipped> {
    seen.migrated()?;
    let (before, mut node) = (seen.run.state(), seen.run.node.fork());
    node.intervention.enactment = Some(Enactment::Repeat);
    // Skipping takes a block for every few migrations. More than the first time is no skipping.
    for _ in 0..=seen.blocks().len() + seen.start.plan.stepped.len() {
        let mut journal = Journal::default();
        let produced =
            node.produce(Some(&mut journal)).map_err(|halt| halt.into_failure(&seen.start.plan));
        let block = match produced.and_then(|produced| {
            produced.block.built.failure.clone().map_or(Ok(produced.block), Err)
        }) {
            Ok(block) => block,
            Err(failure) => {
                let place = seen.place_of(&failure);
                findings.add(Kind::RunsAgain, place, || {
                    format!("in a second upgrade, {}", failure.message)
                });
                break;
            }
        };
        for touch in journal.touches().filter(|touch| touch.is_lasting_write()) {
            let Some(author) = Author::of(touch.actor) else { continue };
            if before.get_in(touch.child, touch.key) != node.state.get_in(touch.child, touch.key) {
                let place =
                    Place::by(author).in_block(block.built.number).at(touch.child, touch.key);
                findings
                    .add(Kind::RunsAgain, place, || "a second upgrade changed this entry".into());
            }
        }
        if block.position == Position::Idle {
            break;
        }
    }
    Ok(())
}
