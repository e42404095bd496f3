//! What all JSON documents share.
//!
//! The output of `--json` and the server's JSON answers go through `document`, which puts the
//! `format` number first.

use serde_json::{Value, json, value::RawValue};
use std::collections::BTreeMap;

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

/// Reads JSON that a person has typed. An integer of more than 64 bits becomes text, as in mbm's own
/// documents, where serde_json would round it.
pub fn parse(text: &str) -> serde_json::Result<Value> {
    fn restore(value: &mut Value, raw: &RawValue) -> serde_json::Result<()> {
        match value {
            Value::Array(items) => {
                let raws: Vec<&RawValue> = serde_json::from_str(raw.get())?;
                items.iter_mut().zip(raws).try_for_each(|(item, raw)| restore(item, raw))?;
            }
            Value::Object(members) => {
                let raws: BTreeMap<String, &RawValue> = serde_json::from_str(raw.get())?;
                members.iter_mut().try_for_each(|(name, member)| restore(member, raws[name]))?;
            }
            Value::Number(number) if number.is_f64() && !raw.get().contains(['.', 'e', 'E']) => {
                *value = raw.get().into();
            }
            _ => {}
        }
        Ok(())
    }
    let mut value = serde_json::from_str(text)?;
    restore(&mut value, serde_json::from_str(text)?).map(|()| value)
}

/// How a scenario writes a value that is not there.
pub const NONE: &str = "none";

/// A value as a scenario would write it.
pub fn as_toml(value: &Value) -> String {
    match value {
        Value::Null => format!("\"{NONE}\""),
        Value::Array(items) => {
            format!("[{}]", items.iter().map(as_toml).collect::<Vec<_>>().join(", "))
        }
        Value::Object(members) if !members.is_empty() => {
            let key = |key: &String| {
                if key.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c)) {
                    key.clone()
                } else {
                    Value::from(&key[..]).to_string()
                }
            };
            let members: Vec<_> = members
                .iter()
                .map(|(name, value)| format!("{} = {}", key(name), as_toml(value)))
                .collect();
            format!("{{ {} }}", members.join(", "))
        }
        other => other.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_integer_keeps_its_digits() {
        let typed = r#" {"a": [18446744073709551617, 7, 1.5], "b": {"c": -99999999999999999999}} "#;
        let expected =
            json!({ "a": ["18446744073709551617", 7, 1.5], "b": { "c": "-99999999999999999999" } });
        assert_eq!(parse(typed).unwrap(), expected);
    }
}
