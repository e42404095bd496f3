//! Events as lines, such as `2 MultiBlockMigrations.MigrationAdvanced index=0 took=2`.
//!
//! The player formats each decoded event with `line`, and `expect` compares those lines with a
//! step's `expect.events`.

use super::matching::as_text;
use super::names::Names;
use mbm_text::plain;
use serde_json::Value;

/// Bytes are shown as text only from this length on, as shorter ones are often printable by chance.
const MIN_TEXT_LEN: usize = 3;

/// Whether `name` is the event's own, its pallet's, or both joined by a dot.
pub fn is_called(event: &Value, name: &str) -> bool {
    match name.split_once('.') {
        Some((pallet, own)) => event["pallet"] == pallet && event["name"] == own,
        None => event["pallet"] == name || event["name"] == name,
    }
}

pub fn line(block: u32, event: &Value, names: &Names) -> String {
    let text = |member: &str| event[member].as_str().unwrap_or_default();
    let fields = event
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(key, _)| !["pallet", "name"].contains(&key.as_str()));
    let fields: String =
        fields.map(|(key, value)| format!(" {key}={}", show(value, names))).collect();
    plain(&format!("{block} {}.{}{fields}", text("pallet"), text("name")))
}

fn show(value: &Value, names: &Names) -> String {
    let is_readable = |text: &String| {
        text.len() >= MIN_TEXT_LEN && text.chars().all(|c| c.is_ascii_graphic() || c == ' ')
    };
    match value {
        Value::Null => "none".into(),
        Value::String(hex) if hex.starts_with("0x") => {
            let name = names.name_of(hex).map(|name| format!("${name}"));
            name.or_else(|| as_text(hex).filter(is_readable)).unwrap_or_else(|| hex.clone())
        }
        Value::String(text) => text.clone(),
        Value::Array(items) => format!(
            "[{}]",
            items.iter().map(|item| show(item, names)).collect::<Vec<_>>().join(", ")
        ),
        Value::Object(members) => {
            let members: Vec<_> = members
                .iter()
                .map(|(key, value)| format!("{key}={}", show(value, names)))
                .collect();
            format!("{{{}}}", members.join(" "))
        }
        other => other.to_string(),
    }
}
