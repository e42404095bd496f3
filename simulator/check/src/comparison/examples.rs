//! One entry before and after the upgrade, decoded, for a finding or for the report.

use crate::experiment::Experiment;
use mbm_schema::show::{Row, side_by_side};
use mbm_text::{cut, hex};
use serde::Serialize;

/// The most fields, and the most characters of each, that a line of a finding shows.
const SHOWN_FIELDS: usize = 6;
const SHOWN_CHARS: usize = 70;

#[derive(Clone, Debug, Serialize)]
pub struct Sample {
    /// Why it was picked.
    pub label: &'static str,
    /// The raw key before, as hex.
    pub key: String,
    pub key_name: String,
    /// The key's name afterwards, if the entry has moved.
    pub moved_to: Option<String>,
    /// Empty if the entry is absent on both sides.
    pub rows: Vec<Row>,
}

impl Sample {
    /// The entry that was `old`, and is now under `new_key`.
    pub fn of(
        seen: &Experiment,
        label: &'static str,
        (key, old): (&[u8], Option<&[u8]>),
        new_key: &[u8],
    ) -> Self {
        let old_schema = seen.old_schema.as_ref().unwrap_or(seen.schema);
        let before = old.map(|value| old_schema.rows(key, value));
        let (state, schema) = seen.left();
        let schema =
            if schema.owner(new_key).is_some() { schema } else { seen.schema_for(new_key) };
        let after = state.get(new_key).map(|value| schema.rows(new_key, value));
        let name = |key| seen.schema_for(key).show_key(key);
        Self {
            label,
            key: hex(key),
            key_name: if old.is_some() && old_schema.owner(key).is_some() {
                old_schema.show_key(key)
            } else {
                name(key)
            },
            moved_to: (key != new_key).then(|| name(new_key)),
            rows: side_by_side(before.unwrap_or_default(), after.unwrap_or_default()),
        }
    }

    /// Each side in a line: the fields that differ, or all if none does. `None` is an absent entry.
    pub fn lines(&self) -> [Option<String>; 2] {
        let sides = |row: &Row| [row.before.clone(), row.after.clone()];
        let differs = self.rows.iter().any(Row::differs);
        [0, 1].map(|side| {
            let own = |only_differing: bool| {
                let rows = self.rows.iter().filter(|row| row.differs() || !only_differing);
                rows.filter_map(|row| Some((row.field.clone(), sides(row)[side].take()?)))
                    .collect::<Vec<_>>()
            };
            [own(differs), own(false)].into_iter().find(|rows| !rows.is_empty()).map(in_a_line)
        })
    }
}

/// The first few fields of a value, such as `free: 5, name: "Ann"`.
pub fn in_a_line(rows: Vec<(String, String)>) -> String {
    let shown = |(field, text): &(String, String)| {
        let text = cut(text, SHOWN_CHARS);
        if field.is_empty() { text } else { format!("{field}: {text}") }
    };
    let more = (rows.len() > SHOWN_FIELDS).then(|| "…".into());
    rows.iter().take(SHOWN_FIELDS).map(shown).chain(more).collect::<Vec<_>>().join(", ")
}
