//! What came of replaying real blocks.

use crate::document::{Part, Section};
use mbm_behaviour::replay::Replayed;
use mbm_text::{count, length_of, number};
use serde_json::{Value, json};
use std::time::Duration;

/// How many reasons for leaving transactions out are named.
const NAMED: usize = 8;

pub fn json(replayed: &Replayed) -> Value {
    let omitted = replayed
        .omitted
        .iter()
        .map(|(reason, count)| json!({ "reason": reason.to_string(), "count": count }));
    json!({ "replay": {
        "blocks": replayed.matched,
        "matched": replayed.matched,
        "transactions": replayed.transactions,
        "differing": replayed.differing,
        "messages": replayed.messages,
        "other_fees": replayed.other_fees,
        "not_replayed": Vec::from_iter(omitted),
        "pause": replayed.pause,
    }})
}

pub fn pause(replayed: &Replayed, interval: Duration) -> Option<String> {
    let cost = replayed.pause.filter(|it| it.waited > 0)?;
    let backlog = match cost.backlog_blocks {
        _ if cost.expired == cost.waited => String::new(),
        Some(blocks) => {
            format!(" The backlog would clear in {}.", length_of(blocks.max(1), interval))
        }
        None => " The backlog would not clear, as blocks are full.".into(),
    };
    Some(format!(
        "At the busiest time of the replayed blocks, {} would have waited, and {} would have expired.{backlog}",
        count(cost.waited, "real transaction"),
        if cost.expired == 0 { "none".into() } else { number(cost.expired) }
    ))
}

pub fn sentences(replayed: &Replayed, interval: Duration) -> Vec<String> {
    let roots = format!(
        "{} gave the published state roots on the chain's own code.",
        count(replayed.matched, "real block")
    );
    let upgraded = (replayed.compared_blocks < replayed.matched).then(|| {
        format!(
            "The chain was upgraded within them, so only the last {} could be compared.",
            number(replayed.compared_blocks)
        )
    });
    let compared = format!(
        "Of {} and {}, {} went otherwise after the upgrade, and {} differed only in the fee.",
        count(replayed.transactions, "transaction"),
        count(replayed.messages, "message"),
        number(replayed.differing),
        number(replayed.other_fees)
    );
    let mut omitted = Vec::from_iter(&replayed.omitted);
    omitted.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
    let rest = omitted
        .iter()
        .skip(NAMED)
        .map(|it| *it.1)
        .reduce(|a, b| a + b)
        .map(|it| format!("Not replayed for other reasons: {}.", number(it)));
    let omitted = omitted
        .iter()
        .take(NAMED)
        .map(|(reason, count)| format!("Not replayed: {}, as {reason}.", number(**count)));
    [roots]
        .into_iter()
        .chain(upgraded)
        .chain([compared])
        .chain(omitted)
        .chain(rest)
        .chain(pause(replayed, interval))
        .collect()
}

pub(crate) fn section(replayed: &Replayed, interval: Duration) -> Section {
    Section::new("Real traffic", sentences(replayed, interval).into_iter().map(Part::Prose))
}
