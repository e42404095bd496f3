//! The check `aftermath`: the chain must keep working in the blocks after the upgrade, with
//! traffic.
//!
//! A fault that takes more blocks to show, or needs other traffic, is not found.

use super::absent::AbsentItems;
use super::calls::Trial;
use super::findings::{Findings, Place};
use super::{Kind, Rehearsal, Skipped};
use crate::chain::accesses::AccessLog;
use crate::chain::summary::commonest_refusal;
use crate::chain::{Block, Node, Produced};
use crate::runtime::{Ability, Failure, Transactions, Unreadable};
use crate::text::count;
use mbm_primitives::storage::Actor;
use mbm_state::Operation;
use std::collections::BTreeSet;

/// Fewer transactions than this could all fail by chance.
const MIN_REFUSED: u64 = 10;

pub fn check(seen: &Rehearsal, blocks: u32, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs(Ability::Hooks)?;
    seen.migrated()?;
    let mut added_calls = seen.added_calls.clone();
    if blocks == 0 {
        added_calls.report(seen, findings);
        return Err("no blocks were asked for".into());
    }
    let mut later = seen.run.blocks()[seen.blocks().len()..].to_vec();
    later.iter_mut().for_each(|block| examine(block, seen, findings));
    let (mut node, mut halt) = (seen.run.node.fork(), seen.run.failure().cloned());
    // A runtime without `FallibleStorage` reads a corrupt value as absent, and at most logs that.
    // Its transactions' reads are therefore recorded, and decoded here.
    let reads_leniently = !seen.description.has(Ability::FallibleStorage);
    let mut absent = AbsentItems::new(seen);
    for _ in 0..blocks {
        if halt.is_some() {
            break;
        }
        node.receive_traffic();
        let mut accesses = AccessLog::default();
        match node.produce((reads_leniently || !absent.is_empty()).then_some(&mut accesses as _)) {
            Ok(Produced { mut block, pool_change, .. }) => {
                added_calls.follow(&pool_change);
                if reads_leniently {
                    add_undecodable_reads(&accesses, &node, &mut block);
                }
                absent.follow(&accesses, block.built.number);
                examine(later.push_mut(block), seen, findings);
            }
            Err(cause) => halt = Some(seen.failure_of(cause)),
        }
    }
    absent.report(seen, findings);
    let sum = |figure: fn(&Transactions) -> u32| {
        later.iter().map(|block| u64::from(figure(&block.transactions))).sum::<u64>()
    };
    let refused = sum(|it| it.failed + it.dropped);
    let trial = if refused >= MIN_REFUSED {
        Trial::of(seen.ended.fork(), blocks)
    } else {
        Trial::default()
    };
    // Some transactions always fail, such as for lack of funds. Unless all do, the old release is the measure.
    if refused < MIN_REFUSED || refused < sum(|it| it.included + it.dropped) {
        trial.compare(seen, blocks, findings);
    } else {
        let reason =
            commonest_refusal(&later, &seen.schema).map(|(reason, _)| reason).unwrap_or_default();
        let message =
            format!("all {} failed, most of them with: {reason}", count(refused, "transaction"));
        trial.explain_total_failure(seen, blocks, message, findings);
    }
    added_calls.report(seen, findings);
    if let Some(failure) = halt {
        if halts_without_upgrade(seen, node.height + 1, &failure) {
            return Err(
                format!("the old release halts on this state too: {}", failure.message).into()
            );
        }
        let later = count((node.height + 1 - seen.ended.height).into(), "block");
        let place = Place::default().in_block(node.block_number().saturating_add(1));
        findings.add(Kind::HaltsLater, place, || {
            format!("{later} after the upgrade, {}", failure.message)
        });
    }
    Ok(())
}

/// Whether the old release meets the same `failure` within as many blocks. The fault is then the state's,
/// or that of mbm's made-up surroundings.
fn halts_without_upgrade(seen: &Rehearsal, blocks: u32, failure: &Failure) -> bool {
    // A panic's place in the source differs between releases.
    let cause = |failure: &Failure| failure.message.split(", at ").next().map(String::from);
    let Some((runtime, state)) = seen.ended.runtime.without_upgrade(seen.before()) else {
        return false;
    };
    let mut node = Node::new(&*runtime, state, seen.ended.settings.clone());
    let halt = (0..blocks).find_map(|_| {
        node.receive_traffic();
        node.produce(None).err()
    });
    halt.is_some_and(|halt| cause(&seen.failure_of(halt)) == cause(failure))
}

/// Adds the entries that the block's transactions read, and that do not decode under the metadata.
fn add_undecodable_reads(accesses: &AccessLog, node: &Node, block: &mut Block) {
    let reads = accesses.touches().filter(|touch| {
        matches!(
            (touch.actor, touch.operation, touch.child),
            (Actor::Transaction(_), Operation::Read, None)
        )
    });
    let reported: BTreeSet<_> = block.built.unreadable.iter().map(|it| it.key.clone()).collect();
    for key in reads.map(|touch| touch.key).filter(|key| !reported.contains(*key)) {
        if let Some(Err(cause)) = node.state.get(key).map(|value| node.schema.validate(key, value))
        {
            block.built.unreadable.push(Unreadable::new(key.into(), cause.to_string()));
        }
    }
}

/// Adds findings for a block that is over its limits or met unreadable entries. It then leaves the
/// block without its events and those entries, so that hundreds of blocks need little memory.
fn examine(block: &mut Block, seen: &Rehearsal, findings: &mut Findings) {
    let place = Place::default().in_block(block.built.number);
    if let Some(message) = block.excess(seen.description.block_limit, &seen.schema) {
        findings.add(Kind::OverLimitLater, place, || message);
    }
    block.events = Vec::new();
    for Unreadable { key, cause } in std::mem::take(&mut block.built.unreadable) {
        let was_corrupt = seen
            .old_schema
            .as_ref()
            .zip(seen.before().get(&key))
            .is_some_and(|(old, before)| old.validate(&key, before).is_err());
        if !was_corrupt {
            findings.add(Kind::Unreadable, place.at(None, &key), || {
                format!("the runtime could not use this entry: {cause}")
            });
        }
    }
}
