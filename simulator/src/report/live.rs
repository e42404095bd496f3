//! What the page has in addition while a run is served.
//!
//! For `Subject::Live`, `report::page` adds the script `live.js`, and a headline and tables that
//! show the current `ChainStatus`.

use crate::chain::UpgradeState;
use crate::chain::replicas::ReplicaState;
use crate::chain::status::ChainStatus;
use crate::text::{count, number, plain, version};
use maud::{Markup, PreEscaped, html};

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

pub fn script() -> Markup {
    html! {
        p #offline .headline.bad hidden { "The server does not answer. This is the last that it showed." }
        script { (PreEscaped(include_str!("live.js"))) }
    }
}

pub fn tables(status: &ChainStatus) -> Markup {
    html! {
        @if let Some(running) = &status.migration {
            div.track { div style=(format!("width:{}%", running.overall.millionths() / 10_000)) {} }
        }
        h2 { "Now" }
        table {
            tr { th { "Block" } td #block { (status.block) ", built by " (status.release) } }
            tr { th { "Users" } td { (if status.paused { "paused" } else { "not paused" }) ", " (number(status.waiting)) " waiting" } }
            @for (pallet, target) in &status.target_versions {
                tr { th { (pallet) } td { "version " (version(status.versions[pallet])) " of " (target) } }
            }
            @for (item, owners) in &status.owners_remaining {
                tr { th { (item) } td { (count((*owners).into(), "owner")) " yet to convert" } }
            }
            @for (name, replica) in &status.replicas {
                tr {
                    th { (name) }
                    td.good[replica.state == ReplicaState::Migrated].bad[replica.state == ReplicaState::Failed] {
                        (replica.state.name())
                        @if let Some(message) = &replica.message { ": " (plain(message)) }
                    }
                }
            }
        }
        h2 { "So far" }
    }
}
