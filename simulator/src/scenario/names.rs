//! Resolves `$name` in a scenario's values.
//!
//! `parse` fills `Names` from the file's `[names]` table. The player keeps one more name,
//! `$resume_cursor`, up to date after each block. `trace` uses the names to shorten event lines.

use mbm_text::{Unknown, address};
use serde_json::Value;
use std::collections::BTreeMap;

/// The inner cursor at which the upgrade stands, or failed.
pub const RESUME_CURSOR: &str = "resume_cursor";

#[derive(Clone)]
pub struct Names(pub BTreeMap<String, Value>);

impl Default for Names {
    fn default() -> Self {
        Self([(RESUME_CURSOR.into(), Value::Null)].into())
    }
}

impl Names {
    /// `value`, with each text that is `$` and a name replaced. `$$` starts a text with a `$`.
    pub fn resolve(&self, value: &Value) -> Result<Value, Unknown> {
        match value {
            Value::String(text) if let Some(name) = text.strip_prefix('$') => {
                match name.starts_with('$') {
                    true => Ok(name.into()),
                    false => self
                        .0
                        .get(name)
                        .cloned()
                        .ok_or_else(|| Unknown::new("entry of [names]", name, self.0.keys())),
                }
            }
            Value::Array(items) => items.iter().map(|item| self.resolve(item)).collect(),
            Value::Object(members) => {
                members.iter().map(|(key, value)| Ok((key.clone(), self.resolve(value)?))).collect()
            }
            other => Ok(other.clone()),
        }
    }

    /// The name that the file gives these bytes.
    pub fn name_of(&self, hex: &str) -> Option<&str> {
        let is_it = |value: &Value| {
            value.as_str().is_some_and(|text| address::in_hex(text).eq_ignore_ascii_case(hex))
        };
        self.0
            .iter()
            .find(|(name, value)| *name != RESUME_CURSOR && is_it(value))
            .map(|(name, _)| &name[..])
    }
}
