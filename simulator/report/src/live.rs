//! What the page has in addition while a run is served: where the chain stands now.

use crate::document::{Fact, Part, Section};
use mbm_chain::UpgradeState;
use mbm_chain::status::ChainStatus;
use mbm_text::{count, number, version};

pub fn headline(status: &ChainStatus) -> String {
    let activity = match (status.state, &status.migration) {
        (UpgradeState::Scheduled, _) => "the upgrade starts in the next block".into(),
        (_, Some(running)) => running.to_string(),
        _ => {
            format!("everything is migrated, and {} waiting", count(status.waiting, "transaction"))
        }
    };
    format!("Block {}: {activity}.", status.block)
}

pub fn now(status: &ChainStatus) -> Section {
    let users = if status.paused { "paused" } else { "not paused" };
    let mut facts = vec![
        Fact::prose("Block", format!("{}, built by {}", status.block, status.release)),
        Fact::prose("Users", format!("{users}, {} waiting", number(status.waiting))),
    ];
    for (pallet, target) in &status.target_versions {
        facts.push(Fact::prose(
            pallet.to_string(),
            format!("version {} of {target}", version(status.versions[pallet])),
        ));
    }
    for (item, owners) in &status.owners_remaining {
        facts.push(Fact::prose(
            item.to_string(),
            format!("{} yet to convert", count((*owners).into(), "owner")),
        ));
    }
    for (name, replica) in &status.replicas {
        let message = replica.message.as_ref().map(|it| format!(": {it}")).unwrap_or_default();
        facts.push(Fact::prose(name.to_string(), format!("{}{message}", replica.state.name())));
    }
    let bar = status
        .migration
        .as_ref()
        .map(|running| Part::Progress(running.overall.millionths() / 10_000));
    Section::new("Now", bar.into_iter().chain([Part::Facts(facts)]))
}
