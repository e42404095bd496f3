//! The blocks after the upgrade, with traffic. A fault that takes longer to show is not found.

use super::findings::{Findings, Place};
use super::{Kind, Rehearsal, Skipped};
use crate::Block;
use crate::runtime::Ability;
use crate::text::count;

pub fn check(seen: &Rehearsal, blocks: u32, findings: &mut Findings) -> Result<(), Skipped> {
    seen.needs(Ability::Hooks)?;
    seen.migrated()?;
    if blocks == 0 {
        return Err("no blocks were asked for");
    }
    seen.run.blocks()[seen.blocks().len()..]
        .iter()
        .for_each(|block| examine(block, seen, findings));
    let (mut node, mut halt) = (seen.run.node.fork(), seen.run.failure().cloned());
    for _ in 0..blocks {
        if halt.is_some() {
            break;
        }
        node.receive_traffic();
        match node.produce(None) {
            Ok(produced) => examine(&produced.block, seen, findings),
            Err(cause) => halt = Some(cause.into_failure(&seen.start.plan)),
        }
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

fn examine(block: &Block, seen: &Rehearsal, findings: &mut Findings) {
    let (place, transactions) = (Place::default().in_block(block.built.number), block.transactions);
    if let Some(message) = block.excess(seen.description.block_limit) {
        findings.add(Kind::OverLimitLater, place, || message);
    }
    let (refused, offered) =
        (transactions.failed + transactions.dropped, transactions.included + transactions.dropped);
    let events =
        if transactions.failed > 0 { seen.schema.events(&block.events) } else { Vec::new() };
    // Some of any traffic fails, for lack of funds. None should for its data, and not all of it.
    if let Some(cause) =
        events.iter().find_map(|event| event["failure"]["Storage"]["message"].as_str())
    {
        findings.add(Kind::TransactionsFail, place, || {
            format!("a transaction met data that it could not use: {cause}")
        });
    } else if offered >= 10 && refused == offered {
        findings.add(Kind::TransactionsFail, place, || {
            format!("all {} failed", count(offered.into(), "transaction"))
        });
    }
}
