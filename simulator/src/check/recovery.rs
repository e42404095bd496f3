//! The check `recovery`: a failure drill, early, midway and late, under the chain's own handler.
//!
//! Each drill forks the rehearsal and breaks the cursor. It then sees whether blocks go on, whether
//! users reach unmigrated data, and whether governance can act.

use super::findings::{Findings, Place};
use super::isolation::Bystanders;
use super::{Check, Kind, Rehearsal, Skipped};
use crate::chain::accesses::{AccessLog, Area, Author};
use crate::chain::{Halt, Node, Position};
use crate::runtime::{Ability, Queue};
use mbm_migrations::Call;
use mbm_primitives::{Origin, storage::Actor};
use mbm_state::Joined;

/// How many blocks follow a failure before governance is tried.
const BLOCKS_AFTER_FAILURE: u32 = 3;
/// Users must send something, or the drill could not tell whether they get in.
const MIN_TX_PER_BLOCK: u32 = 10;

pub fn check(seen: &Rehearsal, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs(Ability::FailureHandler)?;
    seen.needs_blocks()?;
    // Holding the first migration back lets the failure strike before its first step.
    let mut early = seen.start.node.fork();
    early.hold_migration = seen.description.has(Ability::HoldMigration).then_some(0);
    _ = early.produce(None);
    early.hold_migration = None;
    let midway = seen.snapshots.get(seen.snapshots.len().saturating_sub(1) / 2);
    let late = seen
        .snapshots
        .last()
        .filter(|late| midway.is_some_and(|midway| midway.height < late.height));
    let nodes = [&early].into_iter().chain(midway).chain(late);
    let mut drills = 0;
    for (node, index) in nodes.filter_map(inject_failure) {
        let failing_block = node.block_number().saturating_add(1);
        let place = Place::by(Author::Stepped(index)).in_block(failing_block);
        if let Err(halt) = drill(node, index, place, seen, findings) {
            findings.add(Kind::HaltsAfterFailure, place, || {
                format!("after a failure, {}", seen.failure_of(halt).message)
            });
        }
        drills += 1;
    }
    match (drills, seen.start.plan.stepped.len()) {
        (0, 0) => Err("the upgrade has no stepped migration".into()),
        (0, _) => Err("no migration could be made to fail".into()),
        _ => Ok(()),
    }
}

/// A node whose running migration will fail in the next block, and that migration's position.
fn inject_failure<'r>(node: &Node<'r>) -> Option<(Node<'r>, u32)> {
    let (mut node, index) = (node.fork(), node.active_cursor()?.index);
    node.break_cursor().then_some((node, index))
}

fn drill(
    mut node: Node,
    index: u32,
    place: Place,
    seen: &Rehearsal,
    findings: &mut Findings,
) -> Result<(), Halt> {
    node.produce(None)?;
    if node.reversal().is_some() {
        return roll_back(node, place, seen, findings);
    }
    node.settings.tx_per_block = node.settings.tx_per_block.max(MIN_TX_PER_BLOCK);
    let (mut users, mut sent) = (Bystanders::default(), 0);
    for _ in 0..BLOCKS_AFTER_FAILURE {
        let mut accesses = AccessLog::default();
        node.receive_traffic();
        let block = node.produce(Some(&mut accesses))?.block;
        sent += block.transactions.included + block.transactions.dropped + block.transactions.held;
        for touch in accesses.touches().filter(|_| !block.built.paused) {
            match touch.actor {
                Actor::Transaction(_) => {
                    users.note(touch, index, block.built.number, &seen.start.plan)
                }
                _ => users.note_mark(touch, block.built.number),
            }
        }
    }
    let rescue = node.runtime.governance(&Call::force_set_cursor { cursor: None });
    let has_lane = seen.description.has_lane;
    let exposed =
        if rescue.is_some() || has_lane { Kind::Exposed } else { Kind::ExposedByStockHandler };
    for (place, count, ..) in users.intrusions(seen) {
        findings.add_many(exposed, place, count, || {
            "after a failure, a user's transaction reached data that had not all been migrated"
                .into()
        });
    }
    if node.position() == Position::Idle {
        if sent == 0 && !node.has_locks() {
            // No transaction was sent and no data is locked, so nothing shows that users are kept
            // off unmigrated data. That is due to the handler, whatever the upgrade.
            let kind = if rescue.is_some() { Kind::Exposed } else { Kind::OpenedByStockHandler };
            findings.add(kind, place, || "a failure opens the chain to users, and no traffic shows that they are kept off unmigrated data".into());
        }
        return Ok(());
    }
    let through_sudo =
        || node.transaction(Origin::Root, &node.lane_call_to_set_cursor(serde_json::Value::Null)?);
    match rescue.or_else(through_sudo) {
        Some(call) => node.submit(Queue::Governance, call),
        None if has_lane => {
            let caveat = "with no call of governance tried, as the chain has no Sudo key";
            findings.caveats.insert(Check::Recovery, caveat.into());
            return Ok(());
        }
        None => {}
    }
    if node.produce(None)?.block.position != Position::Idle {
        findings.add(Kind::LockedOut, place, || {
            "after a failure, no transaction of governance gets in, `force_set_cursor` included"
                .into()
        });
        let caveat = "blocks go on, but governance could not repair a failure";
        findings.caveats.insert(Check::Recovery, caveat.into());
    }
    Ok(())
}

fn roll_back(
    mut node: Node,
    place: Place,
    seen: &Rehearsal,
    findings: &mut Findings,
) -> Result<(), Halt> {
    // Each block undoes at least one key, so this many is more than any rollback takes.
    for _ in 0..=node.state.top().len() {
        if node.reversal().is_none() {
            break;
        }
        node.produce(None)?;
    }
    for Joined { child, key, .. } in seen.before().differences(&node.state) {
        let is_bookkeeping = seen.sweeps.bookkeeping.contains(&Area::of(child, key));
        if !is_bookkeeping || seen.sweeps.history(child, key).written.is_some() {
            findings.add(Kind::NotUndone, place.at(child, key), || {
                "after a rollback, this entry is not as it was".into()
            });
        }
    }
    node.receive_traffic();
    if node.produce(None)?.block.built.paused {
        findings.add(Kind::NotUndone, place, || "after a rollback, users are still paused".into());
    }
    Ok(())
}
