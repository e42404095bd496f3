//! What a block adds to the stream. It depends on the block's record alone, so ids outlive a restart.

use crate::Block;
use crate::json::merged;
use crate::schema::Schema;
use crate::text::hex;
use serde_json::{Value, json};

/// The system's events about an upgrade as a whole.
const UPGRADE_EVENTS: [&str; 3] = ["ReleaseStarted", "UpgradeFault", "UpgradeRolledBack"];

/// Each event's kind and data.
pub fn events(
    block: &Block,
    parent: Option<&Block>,
    schema: &Schema,
    engine_pallet: &str,
) -> Vec<(&'static str, Value)> {
    let kind = |event: &Value| match event["pallet"].as_str()? {
        pallet if pallet == engine_pallet => Some("engine"),
        "System" if UPGRADE_EVENTS.contains(&event["name"].as_str()?) => Some("upgrade"),
        _ => None,
    };
    let emitted =
        schema.events(&block.events).into_iter().filter_map(|event| Some((kind(&event)?, event)));
    let versions = block.versions.iter().map(|moved| {
        let pallet = schema.pallet_of(&moved.key).map_or_else(|| hex(&moved.key[..16]), String::from);
        ("version", json!({ "name": "VersionChanged", "pallet": pallet, "from": moved.from, "to": moved.to }))
    });
    let numbered = |(kind, event)| (kind, merged([json!({ "block": block.built.number }), event]));
    // Governance can stop an upgrade with no event of the engine's.
    let is_changed = parent.is_none_or(|parent| parent.stage != block.stage);
    let state =
        is_changed.then(|| ("state", json!({ "name": "StateChanged", "state": block.stage })));
    emitted.chain(versions).chain(state).map(numbered).collect()
}
