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

/// A document's text: its format, then `members`.
pub fn document(members: Value) -> String {
    format!("{:#}\n", merged([json!({ "format": FORMAT }), members]))
}
