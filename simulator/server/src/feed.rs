//! The server-sent events of one block.
//!
//! They depend on the block's record alone, so a run that is resumed from a database sends the same
//! events under the same ids.

use mbm_chain::{Block, Description};
use mbm_schema::Schema;
use mbm_text::hex;
use mbm_text::json::merged;
use serde_json::{Value, json};

/// Each event's kind and data.
pub fn events(
    block: &Block,
    events: &[u8],
    parent: Option<&Block>,
    schema: &Schema,
    description: &Description,
) -> Vec<(&'static str, Value)> {
    let kind = |event: &Value| match event["pallet"].as_str()? {
        pallet if pallet == description.engine_pallet => Some("engine"),
        pallet if description.upgrade_events.contains(&(pallet, event["name"].as_str()?)) => {
            Some("upgrade")
        }
        _ => None,
    };
    let emitted =
        schema.events(events).into_iter().filter_map(|event| Some((kind(&event)?, event)));
    let versions = block.versions.iter().map(|moved| {
        let pallet = schema.pallet_of(&moved.key).map_or_else(|| hex(&moved.key[..16]), String::from);
        ("version", json!({ "name": "VersionChanged", "pallet": pallet, "from": moved.from, "to": moved.to }))
    });
    let numbered = |(kind, event)| (kind, merged([json!({ "block": block.built.number }), event]));
    // Governance can stop an upgrade with no event of the engine's.
    let is_changed = parent.is_none_or(|parent| parent.state != block.state);
    let state =
        is_changed.then(|| ("state", json!({ "name": "StateChanged", "state": block.state })));
    emitted.chain(versions).chain(state).map(numbered).collect()
}
