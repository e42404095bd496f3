//! Writes figures and names for people, and wraps JSON documents for programs.
//!
//! All of the simulator uses these helpers, so that a figure reads the same in the terminal, on the page and
//! in a finding.
//!
//! This crate is for mbm's own simulator, and may change in any release.

pub mod address;
pub mod json;
pub mod screen;
mod token;

pub use token::Token;

use mbm_primitives::{Hex, Weight};
use std::time::Duration;

/// `1,234,567`.
pub fn number(value: u64) -> String {
    token::grouped(value.into())
}

/// `1 block`, `2 blocks`, `2 entries`.
pub fn count(value: u64, noun: &str) -> String {
    match (value, noun.strip_suffix("ry")) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{} {stem}ries", number(value)),
        (_, None) => format!("{} {noun}s", number(value)),
    }
}

/// A limit from here up stands for none.
pub const UNLIMITED: u64 = 1 << 60;

pub fn bytes(value: u64) -> String {
    if value >= UNLIMITED {
        return "any size".into();
    }
    let units = [(1 << 30, "GiB"), (1 << 20, "MiB"), (1 << 10, "KiB")];
    match units.into_iter().find(|(size, _)| value >= *size) {
        Some((size, unit)) => format!("{:.1} {unit}", value as f64 / size as f64),
        None => format!("{value} B"),
    }
}

/// A `ref_time`.
pub fn time(picoseconds: u64) -> String {
    match picoseconds as f64 {
        value @ 1e12.. => format!("{:.2} s", value / 1e12),
        value @ 1e9.. => format!("{:.1} ms", value / 1e9),
        value => format!("{:.0} µs", value / 1e6),
    }
}

/// A time that was measured, written like a `ref_time`.
pub fn elapsed(taken: Duration) -> String {
    time((taken.as_nanos() as u64).saturating_mul(1_000))
}

pub fn weight(weight: Weight) -> String {
    format!("{} and {}", time(weight.ref_time), bytes(weight.proof_size))
}

pub fn minutes(blocks: u64, block_interval: Duration) -> f64 {
    blocks as f64 * block_interval.as_secs_f64() / 60.0
}

/// `42 s`, `3 min 12 s`, `2 h 5 min`, `9 days 4 h`.
pub fn duration(time: Duration) -> String {
    let pair = |(large, large_unit), (small, small_unit)| match small {
        0 => format!("{large} {large_unit}"),
        _ => format!("{large} {large_unit} {small} {small_unit}"),
    };
    match time.as_secs_f64().round() as u64 {
        ..10 => format!("{} s", (time.as_secs_f64() * 10.0).round() / 10.0),
        seconds @ ..60 => format!("{seconds} s"),
        seconds @ ..3600 => pair((seconds / 60, "min"), (seconds % 60, "s")),
        seconds @ ..259_200 => pair((seconds / 3600, "h"), (seconds % 3600 / 60, "min")),
        seconds => pair((seconds / 86_400, "days"), (seconds % 86_400 / 3600, "h")),
    }
}

/// `32 blocks (3 min 12 s)`.
pub fn pause(blocks: u64, block_interval: Duration) -> String {
    format!("{} ({})", count(blocks, "block"), length_of(blocks, block_interval))
}

/// How long so many blocks take.
pub fn length_of(blocks: u64, block_interval: Duration) -> String {
    duration(block_interval.saturating_mul(blocks.try_into().unwrap_or(u32::MAX)))
}

/// A stored version.
pub fn version(stored: Option<u16>) -> String {
    stored.map_or("does not decode".into(), |version| version.to_string())
}

pub fn hex(bytes: &[u8]) -> String {
    const_hex::encode_prefixed(bytes)
}

/// Hex, cut short where a whole key or value would fill the screen.
pub fn short_hex(bytes: &[u8]) -> String {
    const SHOWN_BYTES: usize = 96;
    match bytes.get(..SHOWN_BYTES).filter(|start| start.len() < bytes.len()) {
        Some(start) => format!("{}…", Hex(start)),
        None => hex(bytes),
    }
}

/// Whether `c` could move the cursor, change colours, end a line or reorder text.
fn is_steering(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Escapes whatever a terminal would obey, and the commands that CI runners find anywhere in a line.
pub fn plain(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        if c == '[' && (shown.ends_with("##") || shown.ends_with("##vso")) {
            shown.push('\\');
        }
        if is_steering(c) { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}

/// As [`plain`], for a whole line. GitHub's runner obeys a line that starts with `::`.
pub fn plain_line(text: &str) -> String {
    let mut line = plain(text);
    if line.trim_start().starts_with("::") {
        line.insert(line.len() - line.trim_start().len(), '\\');
    }
    line
}

/// At most `chars` characters of `text`, with an ellipsis for the rest.
pub fn cut(text: &str, chars: usize) -> String {
    text.char_indices().nth(chars).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}

pub fn capitalised(text: &str) -> String {
    let mut chars = text.chars();
    chars.next().into_iter().flat_map(char::to_uppercase).chain(chars).collect()
}

/// `a, b, c and 4 more`.
pub fn some_of(names: impl IntoIterator<Item = impl ToString>, most: usize) -> String {
    let names: Vec<_> = names.into_iter().map(|name| name.to_string()).collect();
    match names.split_at_checked(most) {
        Some((shown, rest)) if rest.len() > 1 => {
            format!("{} and {} more", shown.join(", "), number(rest.len() as u64))
        }
        _ => names.join(", "),
    }
}

/// The words of a name in snake case or camel case, in lower case.
pub fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut last) = (String::new(), '_');
    for c in name.chars() {
        spaced.extend((c.is_uppercase() && !last.is_uppercase()).then_some(' '));
        spaced.push(if c.is_alphanumeric() { c.to_ascii_lowercase() } else { ' ' });
        last = c;
    }
    spaced.split_whitespace().map(String::from).collect()
}

/// Whether `name` has one of the words in `list`, which has spaces between them.
pub fn says(name: &str, list: &str) -> bool {
    words(name).iter().any(|word| list.split(' ').any(|it| it == word))
}

/// The name that `wrong` was most likely meant to be.
pub fn nearest(wrong: &str, names: impl IntoIterator<Item = String>) -> Option<String> {
    const MIN_LIKENESS: f64 = 0.6;
    let likeness = |name: &str| {
        strsim::normalized_damerau_levenshtein(&wrong.to_lowercase(), &name.to_lowercase())
    };
    let scored = names
        .into_iter()
        .map(|name| (likeness(&name), name))
        .filter(|(score, _)| *score >= MIN_LIKENESS);
    scored.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}

/// A name that stands for nothing, and what to write in its place.
#[derive(Clone, Debug, thiserror::Error)]
#[error("there is no {what} named `{name}`{hint}")]
pub struct Unknown {
    what: &'static str,
    name: String,
    hint: String,
}

impl Unknown {
    pub fn new(
        what: &'static str,
        name: &str,
        known: impl IntoIterator<Item = impl ToString>,
    ) -> Self {
        const MAX_LISTED: usize = 24;
        let known: Vec<_> = known.into_iter().map(|name| name.to_string()).collect();
        let hint = match (nearest(name, known.iter().cloned()), known.len()) {
            (Some(nearest), _) => format!("; did you mean `{nearest}`?"),
            (None, 1) => format!("; there is only `{}`", known[0]),
            (None, 2..=MAX_LISTED) => format!("; choose one of {}", known.join(", ")),
            (None, _) => String::new(),
        };
        Self { what, name: name.into(), hint }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_from_input_cannot_steer_a_terminal() {
        assert_eq!(plain("Zoë\x1b[2J\n\u{202e}"), "Zoë\\u{1b}[2J\\n\\u{202e}");
    }

    #[test]
    fn text_from_input_cannot_steer_a_ci_runner() {
        assert_eq!(
            plain_line("\u{a0} ::error::a ##[b] ##vso[c]"),
            "\u{a0} \\::error::a ##\\[b] ##vso\\[c]"
        );
        assert_eq!(plain(&plain("##[a] b::c")), "##\\[a] b::c");
        let name = "##[error]\u{9b}\u{202e}\n";
        let document = json::document(serde_json::json!({ "name": name }));
        assert!(document.is_ascii() && !document.contains("##["), "{document}");
        assert_eq!(serde_json::from_str::<serde_json::Value>(&document).unwrap()["name"], name);
    }

    #[test]
    fn figures_read_as_people_write_them() {
        assert_eq!(
            [count(1, "entry"), count(1_002_003, "entry")],
            ["1 entry", "1,002,003 entries"]
        );
        assert_eq!(weight(Weight::BLOCK), "2.00 s and 10.0 MiB");
        assert_eq!(pause(313, Duration::from_secs(6)), "313 blocks (31 min 18 s)");
    }
}
