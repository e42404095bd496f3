//! The blocks after the upgrade, with traffic. A fault that takes longer to show is not found.

use super::findings::{Findings, Place};
use super::{Kind, Rehearsal, Skipped};
use crate::runtime::Ability;
use crate::summary::commonest_refusal;
use crate::text::count;
use crate::{Block, Transactions};

/// Fewer could all fail by chance.
const MIN_REFUSED: u64 = 10;

pub fn check(seen: &Rehearsal, blocks: u32, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs(Ability::Hooks)?;
    seen.migrated()?;
    if blocks == 0 {
        return Err("no blocks were asked for");
    }
    let mut later = seen.run.blocks()[seen.blocks().len()..].to_vec();
    later.iter_mut().for_each(|block| examine(block, seen, findings));
    let (mut node, mut halt) = (seen.run.node.fork(), seen.run.failure().cloned());
    for _ in 0..blocks {
        if halt.is_some() {
            break;
        }
        node.receive_traffic();
        match node.produce(None) {
            Ok(produced) => examine(later.push_mut(produced.block), seen, findings),
            Err(cause) => halt = Some(cause.into_failure(&seen.start.plan)),
        }
    }
    // Some of any traffic fails, for lack of funds, and made-up traffic can run dry. But not all of it.
    let sum = |figure: fn(&Transactions) -> u32| {
        later.iter().map(|block| u64::from(figure(&block.transactions))).sum::<u64>()
    };
    let refused = sum(|it| it.failed + it.dropped);
    if refused >= MIN_REFUSED && refused == sum(|it| it.included + it.dropped) {
        let reason =
            commonest_refusal(&later, node.runtime).map(|(reason, _)| reason).unwrap_or_default();
        findings.add(Kind::TransactionsFail, Place::default(), || {
            format!("all {} failed, most of them with: {reason}", count(refused, "transaction"))
        });
    }
    if let Some(failure) = halt {
        let later = count((node.height + 1 - seen.ended.height).into(), "block");
        let place = Place::default().in_block(node.block_number().saturating_add(1));
        findings.add(Kind::HaltsLater, place, || {
            format!("{later} after the upgrade, {}", failure.message)
        });
    }
    Ok(())
}

/// It takes the block's events, so that hundreds of blocks need little memory.
fn examine(block: &mut Block, seen: &Rehearsal, findings: &mut Findings) {
    let (place, events) =
        (Place::default().in_block(block.built.number), std::mem::take(&mut block.events));
    if let Some(message) = block.excess(seen.description.block_limit) {
        findings.add(Kind::OverLimitLater, place, || message);
    }
    let events =
        if block.transactions.failed > 0 { seen.schema.events(&events) } else { Vec::new() };
    for failure in events.iter().map(|event| &event["failure"]["Storage"]) {
        let Some((key, cause)) = failure["key"]
            .as_str()
            .and_then(|key| const_hex::decode(key).ok())
            .zip(failure["message"].as_str())
        else {
            continue;
        };
        let was_corrupt = seen
            .old_schema
            .as_ref()
            .zip(seen.before().get(&key))
            .is_some_and(|(old, before)| old.validate(&key, before).is_err());
        if !was_corrupt {
            findings.add(Kind::Unreadable, place.at(None, &key), || {
                format!("a transaction could not use this entry: {cause}")
            });
        }
    }
}
