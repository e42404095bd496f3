//! Decides whether an actual value matches the one that a scenario expects.
//!
//! `expect` uses these rules for expectations, and the player for the goal of `until`.
//! `asked_about` cuts the actual side of a mismatch down to what was expected.

use mbm_text::address;
use mbm_text::json::NONE;
use serde_json::Value;

/// Whether `actual` matches `expected`. A table is compared only in the members that `expected`
/// names. A list must match in its length and in every item.
pub fn matches(expected: &Value, actual: &Value) -> bool {
    match (expected, actual) {
        (Value::Object(expected), Value::Object(actual)) if !expected.is_empty() => expected
            .iter()
            .all(|(key, expected)| actual.get(key).is_some_and(|actual| matches(expected, actual))),
        (Value::Array(expected), Value::Array(actual)) => {
            expected.len() == actual.len()
                && expected.iter().zip(actual).all(|(expected, actual)| matches(expected, actual))
        }
        // An account also matches the `Id` of a `MultiAddress`.
        (Value::String(_), Value::Object(actual)) => {
            actual.get("state").or(actual.get("Id")).is_some_and(|inner| matches(expected, inner))
        }
        (Value::String(expected), Value::Null) => expected == NONE,
        (Value::String(expected), Value::String(actual)) if actual.starts_with("0x") => {
            fits(&address::in_hex(expected).to_lowercase(), &actual.to_lowercase())
                || as_text(actual).is_some_and(|text| fits(expected, &text))
        }
        (Value::String(expected), Value::String(actual)) => fits(expected, actual),
        // Decoding gives integers of more than 64 bits as text.
        (Value::Number(number), Value::String(text))
        | (Value::String(text), Value::Number(number)) => number.to_string() == *text,
        _ => expected == actual,
    }
}

/// Whether `text` is `pattern`, with any run of characters in place of each `*`.
pub fn fits(pattern: &str, text: &str) -> bool {
    let mut parts = pattern.split('*');
    let Some(mut rest) = text.strip_prefix(parts.next().unwrap_or_default()) else { return false };
    let Some(last) = parts.next_back() else { return rest.is_empty() };
    parts.all(|part| rest.split_once(part).map(|(_, after)| rest = after).is_some())
        && rest.ends_with(last)
}

/// The text that some hex stands for.
pub fn as_text(hex: &str) -> Option<String> {
    String::from_utf8(const_hex::decode(hex).ok()?).ok()
}

/// `actual`, less the members that `expected` does not ask about.
pub fn asked_about(expected: &Value, actual: &Value) -> Value {
    match (expected, actual) {
        (Value::Object(expected), Value::Object(actual))
            if !expected.is_empty() && expected.keys().all(|key| actual.contains_key(key)) =>
        {
            expected
                .iter()
                .map(|(key, expected)| (key.clone(), asked_about(expected, &actual[key])))
                .collect()
        }
        _ => actual.clone(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use serde_json::json;

    #[test]
    fn a_pattern_covers_the_whole_text() {
        let cases = [
            ("a*c", "abbc", true),
            ("a*c", "abcd", false),
            ("ab", "abc", false),
            ("ab*ba", "aba", false),
            ("*b*b*", "abab", true),
            ("*b*b*", "ab", false),
        ];
        cases.into_iter().for_each(|(pattern, text, expected)| {
            assert_eq!(fits(pattern, text), expected, "{pattern} {text}")
        });
    }

    #[test]
    fn only_what_is_named_is_compared_and_nothing_matches_by_being_empty() {
        let actual = json!({ "state": "active", "id": "0x6162", "free": "5", "inner": null, "list": [1, 2] });
        for expected in [
            json!("active"),
            json!({ "id": "ab", "free": 5, "inner": "none" }),
            json!({ "list": [1, 2] }),
        ] {
            assert!(matches(&expected, &actual), "{expected}");
        }
        for expected in [
            json!({}),
            json!({ "list": [1] }),
            json!({ "list": [] }),
            json!({ "typo": "none" }),
            json!({ "inner": "*" }),
            json!({ "free": 6 }),
        ] {
            assert!(!matches(&expected, &actual), "{expected}");
        }
    }
}
