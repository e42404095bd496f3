//! The check `rerun`: a later release that still lists the same migrations must change nothing.
//!
//! It enacts the upgrade again on the rehearsal's last state, and looks at what migrations write.

use crate::findings::{Findings, Place};
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_chain::Position;
use mbm_chain::accesses::{AccessLog, Author};

unit! {
    /// A later upgrade leaves the migrated data alone.
    Rerun "rerun" on Blocks by |_| Afterwards(check);

    RunsAgain "runs-again" Error
        "Guard the migration with a storage version, and write the new one.",
}

fn check(Evidence { seen, .. }: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    seen.migrated()?;
    let (before, mut producer) = (seen.run.state(), seen.run.producer.fork());
    producer.next.writes = seen.run.upgrade.repeat(before).map_err(|cause| cause.to_string())?;
    // Skipping historic migrations can take several blocks, but never more than running them did.
    for _ in 0..=seen.blocks().len() + seen.start.lineup.stepped.len() {
        let mut accesses = AccessLog::default();
        let produced = producer.produce(Some(&mut accesses)).map_err(|halt| seen.failure_of(halt));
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
            if before.get_in(touch.child, touch.key)
                != producer.state().get_in(touch.child, touch.key)
            {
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

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let raise =
        Once(|storage| FEE.get(storage).and_then(|fee| FEE.put(storage, &(fee.unwrap_or(0) + 1))));
    (Gallery::unchanged().release().single_block(raise), Kind::RunsAgain)
}
