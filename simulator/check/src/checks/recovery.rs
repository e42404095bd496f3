//! The check `recovery`: a failure drill, early, midway and late, under the chain's own handler.
//!
//! Each drill forks the rehearsal and breaks the cursor. It then sees whether blocks go on, whether
//! users reach unmigrated data, and whether governance can act.

use super::Check;
use crate::experiment::{Bystanders, Experiment};
use crate::findings::{Findings, Place};
use crate::unit::{Afterwards, Evidence, Skipped, unit};
use mbm_chain::accesses::{AccessLog, Area, Author};
use mbm_chain::{Ability, Halt, Position, Producer, Queue};
use mbm_migrations::Call;
use mbm_primitives::{Origin, storage::Actor};
use mbm_state::Joined;

unit! {
    /// If a migration failed, blocks would go on and users would stay off its data.
    Recovery "recovery" on Blocks by |_| Afterwards(check);

    HaltsAfterFailure "halts-after-failure" Error
        "Keep hooks off migrating data. Governance needs blocks in order to act.",
    NotUndone "not-undone" Error
        "Make every write through the storage that the runtime passes in, so that the journal sees it.",
    Exposed "users-reach-old-data" Error
        "Keep the cursor stuck on a failure.",
    ExposedByStockHandler "users-reach-old-data-on-frame" Warning
        "Have the failure handler filter users' calls before it clears the cursor.",
    OpenedByStockHandler "users-reach-old-data-on-frame" Note
        "Have the failure handler filter users' calls before it clears the cursor.",
    LockedOut "governance-locked-out" Note
        "A stuck FRAME chain takes only inherents. Add mbm's lane with governance's calls in it, or have the failure handler filter users' calls and clear the cursor.",
}

/// How many blocks follow a failure before governance is tried.
const BLOCKS_AFTER_FAILURE: u32 = 3;
/// Users must send something, or the drill could not tell whether they get in.
const MIN_TX_PER_BLOCK: u32 = 10;

fn check(Evidence { seen, .. }: &Evidence, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs(Ability::FailureHandler)?;
    seen.needs_blocks()?;
    // Holding the first migration back lets the failure strike before its first step.
    let mut early = seen.start.producer.fork();
    early.hold_migration = seen.description.has(Ability::HoldMigration).then_some(0);
    _ = early.produce(None);
    early.hold_migration = None;
    let midway = seen.snapshots.get(seen.snapshots.len().saturating_sub(1) / 2);
    let late = seen
        .snapshots
        .last()
        .filter(|late| midway.is_some_and(|midway| midway.height < late.height));
    let forks = [&early].into_iter().chain(midway).chain(late);
    let mut drills = 0;
    for (producer, index) in forks.filter_map(inject_failure) {
        let failing_block = producer.block_number().saturating_add(1);
        let place = Place::by(Author::Stepped(index)).in_block(failing_block);
        if let Err(halt) = drill(producer, index, place, seen, findings) {
            findings.add(Kind::HaltsAfterFailure, place, || {
                format!("after a failure, {}", seen.failure_of(halt).message)
            });
        }
        drills += 1;
    }
    match (drills, seen.start.lineup.stepped.len()) {
        (0, 0) if seen.is_complete() => {
            Err(findings.pass_over(Check::Recovery, "the upgrade has no stepped migration"))
        }
        (0, _)
            if seen.is_complete()
                && seen.snapshots.is_empty()
                && !seen.description.has(Ability::HoldMigration) =>
        {
            let reason = "the migrations end within one block, where mbm cannot make them fail";
            findings.leave_out(Check::Recovery, [format!("what a failure would do, as {reason}")]);
            Err(findings.pass_over(Check::Recovery, reason))
        }
        (0, _) => Err("no migration could be made to fail".into()),
        _ => Ok(()),
    }
}

/// A fork whose running migration will fail in the next block, and that migration's position.
fn inject_failure<'r>(producer: &Producer<'r>) -> Option<(Producer<'r>, u32)> {
    let (mut producer, index) = (producer.fork(), producer.active_cursor()?.index);
    producer.break_cursor().then_some((producer, index))
}

fn drill(
    mut producer: Producer,
    index: u32,
    place: Place,
    seen: &Experiment,
    findings: &mut Findings,
) -> Result<(), Halt> {
    producer.produce(None)?;
    if producer.reversal().is_some() {
        return roll_back(producer, place, seen, findings);
    }
    producer.settings.tx_per_block = producer.settings.tx_per_block.max(MIN_TX_PER_BLOCK);
    let (mut users, mut sent) = (Bystanders::default(), 0);
    for _ in 0..BLOCKS_AFTER_FAILURE {
        let mut accesses = AccessLog::default();
        producer.receive_traffic();
        let block = producer.produce(Some(&mut accesses))?.block;
        sent += block.transactions.included + block.transactions.dropped + block.transactions.held;
        for touch in accesses.touches().filter(|_| !block.built.paused) {
            match touch.actor {
                Actor::Transaction(_) => {
                    users.note(touch, index, block.built.number, &seen.start.lineup)
                }
                _ => users.note_mark(touch, block.built.number),
            }
        }
    }
    let rescue = producer.runtime.governance(&Call::force_set_cursor { cursor: None });
    let has_lane = seen.description.has_lane;
    let exposed =
        if rescue.is_some() || has_lane { Kind::Exposed } else { Kind::ExposedByStockHandler };
    for (place, count, ..) in users.intrusions(seen) {
        findings.add_many(exposed, place, count, || {
            "after a failure, a user's transaction reached data that had not all been migrated"
                .into()
        });
    }
    if producer.position() == Position::Idle {
        if sent == 0 && !producer.has_locks() {
            // No transaction was sent and no data is locked, so nothing shows that users are kept
            // off unmigrated data. That is due to the handler, whatever the upgrade.
            let kind = if rescue.is_some() { Kind::Exposed } else { Kind::OpenedByStockHandler };
            findings.add(kind, place, || "a failure opens the chain to users, and no traffic shows that they are kept off unmigrated data".into());
        }
        return Ok(());
    }
    let through_sudo = || {
        producer
            .transaction(Origin::Root, &producer.lane_call_to_set_cursor(serde_json::Value::Null)?)
    };
    match rescue.or_else(through_sudo) {
        Some(call) => producer.submit(Queue::Governance, call),
        None if has_lane => {
            let gap = "whether governance could repair a failure, as the chain has no Sudo key";
            findings.leave_out(Check::Recovery, [gap]);
            return Ok(());
        }
        None => {}
    }
    if producer.produce(None)?.block.position != Position::Idle {
        findings.add(Kind::LockedOut, place, || {
            "after a failure, no transaction of governance gets in, `force_set_cursor` included"
                .into()
        });
        let gap = "the repair of a failure, as governance could not repair one with a transaction";
        findings.leave_out(Check::Recovery, [gap]);
    }
    Ok(())
}

fn roll_back(
    mut producer: Producer,
    place: Place,
    seen: &Experiment,
    findings: &mut Findings,
) -> Result<(), Halt> {
    // Each block undoes at least one key, so this many is more than any rollback takes.
    for _ in 0..=producer.state().top().len() {
        if producer.reversal().is_none() {
            break;
        }
        producer.produce(None)?;
    }
    for Joined { child, key, .. } in seen.before().differences(producer.state()) {
        let is_bookkeeping = seen.sweeps.bookkeeping.contains(&Area::of(child, key));
        if !is_bookkeeping || seen.sweeps.history(child, key).written.is_some() {
            findings.add(Kind::NotUndone, place.at(child, key), || {
                "after a rollback, this entry is not as it was".into()
            });
        }
    }
    producer.receive_traffic();
    if producer.produce(None)?.block.built.paused {
        findings.add(Kind::NotUndone, place, || "after a rollback, users are still paused".into());
    }
    Ok(())
}

#[cfg(test)]
fn fixture() -> (mbm_runtime::Release, Kind) {
    use mbm_gallery::*;
    let on_initialize =
        |storage: &mut dyn mbm_primitives::Storage, _| match mbm_migrations::Config::default()
            .cursor()
            .get(storage)?
        {
            Some(mbm_migrations::Cursor::Stuck) => {
                Err(mbm_primitives::Error::rejected("it is stuck"))
            }
            _ => Ok(()),
        };
    (Gallery { on_initialize, ..Gallery::sound() }.release(), Kind::HaltsAfterFailure)
}
