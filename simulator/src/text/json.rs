//! What all JSON documents share.
//!
//! The output of `--json` and the server's JSON answers go through `document`, which puts the
//! `format` number first.

use serde_json::{Value, json};

const FORMAT: u32 = 1;

/// The members of some objects, in order, as one object.
pub fn merged(objects: impl IntoIterator<Item = Value>) -> Value {
    objects
        .into_iter()
        .filter_map(|object| if let Value::Object(members) = object { Some(members) } else { None })
        .flatten()
        .collect()
}

/// A document's text: its format, then `members`. What a terminal or a CI runner would obey is
/// written with JSON's own escapes, so that a parser gets it unchanged.
pub fn document(members: Value) -> String {
    let text = format!("{:#}\n", merged([json!({ "format": FORMAT }), members]));
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        let starts_command = c == '[' && (safe.ends_with("##") || safe.ends_with("##vso"));
        match starts_command || c != '\n' && super::is_steering(c) {
            true => safe += &format!("\\u{:04x}", u32::from(c)),
            false => safe.push(c),
        }
    }
    safe
}
