//! The check `rerun`: a later release that still lists the same migrations must change nothing.
//!
//! It enacts the upgrade again on the rehearsal's last state, and looks at what migrations write.

use super::findings::{Findings, Place};
use super::{Kind, Rehearsal, Skipped};
use crate::chain::accesses::{AccessLog, Author};
use crate::chain::{Enactment, Position};

pub fn check(seen: &Rehearsal, findings: &mut Findings) -> Result<(), Skipped> {
    seen.migrated()?;
    let (before, mut node) = (seen.run.state(), seen.run.node.fork());
    node.intervention.enactment = Some(Enactment::Repeat);
    // Skipping historic migrations can take several blocks, but never more than running them did.
    for _ in 0..=seen.blocks().len() + seen.start.plan.stepped.len() {
        let mut accesses = AccessLog::default();
        let produced = node.produce(Some(&mut accesses)).map_err(|halt| seen.failure_of(halt));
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
        for touch in accesses.touches().filter(|touch| touch.is_lasting_write()) {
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
