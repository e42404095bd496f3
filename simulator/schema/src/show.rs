//! Shows keys and values to people: accounts as addresses, text as text, and each field on its own row.
//!
//! Findings, `--show` and the report all take an entry's rows from here, and `side_by_side` lines the
//! rows of an old and a new value up by their paths.

use crate::value::Decoded;
use crate::{ITEM_PREFIX_LEN, Schema, TypeId, ValueError};
use mbm_text::{address, cut, hex, plain};
use scale_info::{Field, form::PortableForm};
use serde::Serialize;
use serde_json::Value;

/// The wrappers whose bytes are an account.
const ACCOUNT_TYPES: [&str; 2] = ["AccountId32", "AccountId"];
/// What Substrate's tools assume of a chain that names no prefix.
const GENERIC_SS58_PREFIX: u16 = 42;
/// Longer text or bytes are cut, as is a value with more rows.
const MAX_TEXT_CHARS: usize = 600;
const MAX_ROWS: usize = 120;
const MAX_CALL_CHARS: usize = 240;

/// A decoded value.
enum Shown {
    Figure(String),
    Bytes { bytes: Vec<u8>, is_account: Option<bool> },
    List(Vec<Shown>),
    Fields(Vec<(String, Shown)>),
    Variant(String, Box<Shown>),
}

impl Decoded for Shown {
    fn leaf(value: impl FnOnce() -> Value) -> Self {
        match value() {
            // A wide integer.
            Value::String(digits)
                if digits.parse::<i128>().is_ok() || digits.parse::<u128>().is_ok() =>
            {
                Self::Figure(digits)
            }
            Value::String(text) => Self::Figure(quoted(&text)),
            other => Self::Figure(other.to_string()),
        }
    }

    fn bytes(bytes: &[u8]) -> Self {
        Self::Bytes { bytes: bytes.into(), is_account: None }
    }

    fn list(items: Vec<Self>) -> Self {
        Self::List(items)
    }

    fn fields(fields: &[Field<PortableForm>], mut values: Vec<Self>) -> Self {
        let name = |(position, field): (usize, &Field<PortableForm>)| {
            field.name.clone().unwrap_or(position.to_string())
        };
        match fields {
            [Field { name: None, .. }] => values.swap_remove(0),
            _ => Self::Fields(fields.iter().enumerate().map(name).zip(values).collect()),
        }
    }

    fn tuple(items: Vec<Self>) -> Self {
        Self::Fields(
            items.into_iter().enumerate().map(|(at, item)| (at.to_string(), item)).collect(),
        )
    }

    fn variant(name: &str, fields: Self) -> Self {
        Self::Variant(name.into(), fields.into())
    }

    fn optional(name: &str, fields: Self) -> Self {
        if name == "None" { Self::Figure(name.into()) } else { fields }
    }

    fn wrapped(mut self, name: &str) -> Self {
        if let (Self::Bytes { bytes, .. }, "H256") = (&self, name) {
            return Self::Figure(hex(bytes));
        }
        if let Self::Bytes { is_account, .. } = &mut self {
            is_account.get_or_insert(ACCOUNT_TYPES.contains(&name));
        }
        self
    }
}

fn cut_hex(bytes: &[u8]) -> String {
    cut(&hex(&bytes[..bytes.len().min(MAX_TEXT_CHARS)]), MAX_TEXT_CHARS)
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", plain(&cut(text, MAX_TEXT_CHARS)))
}

/// How one chain's bytes are written.
#[derive(Clone, Copy)]
struct Style {
    ss58_prefix: u16,
    /// An mbm chain's accounts are bare arrays, where FRAME's have a type of their own.
    has_bare_accounts: bool,
}

impl Style {
    fn bytes(self, bytes: &[u8], is_account: Option<bool>) -> String {
        // Random bytes are hardly ever UTF-8, but short ones and zeros can be.
        let text = str::from_utf8(bytes).ok().filter(|text| {
            let printing = text.chars().filter(|c| !c.is_control()).count();
            printing >= 3 && 2 * printing > text.chars().count() && !text.contains('\0')
        });
        match (<&[u8; 32]>::try_from(bytes), text) {
            (Ok(id), _) if is_account.unwrap_or(self.has_bare_accounts && text.is_none()) => {
                address::ss58(self.ss58_prefix, id)
            }
            (_, Some(text)) => quoted(text),
            _ => cut_hex(bytes),
        }
    }

    /// The text of a value that takes one row.
    fn atom(self, value: &Shown) -> Option<String> {
        Some(match value {
            Shown::Figure(text) => text.clone(),
            Shown::Bytes { bytes, is_account } => self.bytes(bytes, *is_account),
            Shown::List(items) if items.is_empty() => "[]".into(),
            Shown::Fields(fields) if fields.is_empty() => "()".into(),
            Shown::Variant(name, fields) => match self.atom(fields)?.as_str() {
                "()" => plain(name),
                inner => format!("{}({inner})", plain(name)),
            },
            _ => return None,
        })
    }

    fn add_rows(self, path: &str, value: &Shown, rows: &mut Vec<(String, String)>) {
        let dot = if path.is_empty() { "" } else { "." };
        match (self.atom(value), value) {
            _ if rows.len() > MAX_ROWS => {}
            (Some(text), _) => rows.push((plain(path), text)),
            (_, Shown::List(items)) => {
                items
                    .iter()
                    .enumerate()
                    .for_each(|(at, item)| self.add_rows(&format!("{path}[{at}]"), item, rows));
            }
            (_, Shown::Fields(fields)) => {
                fields
                    .iter()
                    .for_each(|(name, it)| self.add_rows(&format!("{path}{dot}{name}"), it, rows));
            }
            (_, Shown::Variant(name, fields)) => {
                self.add_rows(&format!("{path}::{name}"), fields, rows)
            }
            _ => {}
        }
    }

    fn rows(self, value: &Shown) -> Vec<(String, String)> {
        let mut rows = Vec::new();
        self.add_rows("", value, &mut rows);
        if rows.len() > MAX_ROWS {
            rows[MAX_ROWS] = ("…".into(), "more fields follow".into());
        }
        rows
    }
}

/// One field of an entry, before and after. `None` is a side that lacks the field.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Row {
    pub field: String,
    pub before: Option<String>,
    pub after: Option<String>,
}

impl Row {
    pub fn differs(&self) -> bool {
        self.before != self.after
    }
}

/// A path without its tuple positions, so that a value matches itself after it has left a tuple.
fn names_in(path: &str) -> Vec<&str> {
    path.split('.').filter(|step| step.parse::<u8>().is_err()).collect()
}

/// Lines up the rows of two values. A field that only one has stays near its neighbours.
pub fn side_by_side(before: Vec<(String, String)>, after: Vec<(String, String)>) -> Vec<Row> {
    let mut rows: Vec<_> = before
        .into_iter()
        .map(|(field, text)| Row { field, before: Some(text), after: None })
        .collect();
    let mut next = 0;
    for (field, text) in after {
        let free = |is_match: &dyn Fn(&Row) -> bool| {
            rows.iter().position(|row| row.after.is_none() && is_match(row))
        };
        let by_name = || free(&|row| names_in(&row.field) == names_in(&field));
        next = 1 + match free(&|row| row.field == field).or_else(by_name) {
            Some(at) => {
                (rows[at].field, rows[at].after) = (field, Some(text));
                at
            }
            None => {
                rows.insert(next, Row { field, before: None, after: Some(text) });
                next
            }
        };
    }
    rows
}

impl Schema {
    fn style(&self) -> Style {
        let prefix =
            self.constant("System", "SS58Prefix").and_then(|it| u16::try_from(it.as_u64()?).ok());

        Style {
            ss58_prefix: prefix.unwrap_or(GENERIC_SS58_PREFIX),
            has_bare_accounts: !self.is_frame(),
        }
    }

    /// The value under `key`, as each field's path and text. One that does not decode is its bytes.
    pub fn rows(&self, key: &[u8], value: &[u8]) -> Vec<(String, String)> {
        let layout = self.owner(key).and_then(|item| item.layout.as_ref());
        let raw = |label: &str| vec![(label.into(), cut_hex(value))];
        match (layout.map(|layout| self.decode::<Shown>(layout.value, value)), value) {
            (Some(Ok(value)), _) => self.style().rows(&value),
            (Some(Err(_)), _) => raw("(does not decode)"),
            (None, &[low, high]) if self.version_of(key).is_some() => {
                vec![(String::new(), u16::from_le_bytes([low, high]).to_string())]
            }
            (None, _) => raw("(raw)"),
        }
    }

    /// The arguments of an encoded `call`, as each one's path and text. It must decode exactly.
    pub fn call_rows(&self, call: &[u8]) -> Result<Vec<(String, String)>, ValueError> {
        let (&index, rest) = call.split_first().ok_or(ValueError::Truncated)?;
        let calls = self.interfaces.iter().find(|it| it.index == index).and_then(|it| it.calls);
        Ok(match self.decode(calls.ok_or(ValueError::NoVariant(index))?, rest)? {
            Shown::Variant(_, arguments) => self.style().rows(&arguments),
            other => self.style().rows(&other),
        })
    }

    /// A value of `ty`, as each field's path and text.
    pub fn value_rows(&self, ty: TypeId, bytes: &[u8]) -> Vec<(String, String)> {
        let value = self.decode::<Shown>(ty, bytes);
        value.map_or_else(|_| vec![(String::new(), cut_hex(bytes))], |it| self.style().rows(&it))
    }

    /// An encoded `call` in a line, such as `Balances.burn(value: 5, keep_alive: true)`.
    pub fn show_call(&self, call: &[u8]) -> Result<String, ValueError> {
        let arguments = self.call_rows(call)?.into_iter().filter(|(path, _)| !path.is_empty());
        let arguments = Vec::from_iter(arguments.map(|(path, text)| format!("{path}: {text}")));
        let name = self.name_call(*call.first_chunk().ok_or(ValueError::Truncated)?);
        Ok(format!("{name}({})", cut(&arguments.join(", "), MAX_CALL_CHARS)))
    }

    /// An account as people write it.
    pub fn show_account(&self, account: &[u8]) -> String {
        self.style().bytes(account, Some(true))
    }

    /// A value of `ty` that takes one row, such as `Token(FundsUnavailable)`.
    pub fn show_value(&self, ty: TypeId, bytes: &[u8]) -> Option<String> {
        Style { ss58_prefix: GENERIC_SS58_PREFIX, has_bare_accounts: false }
            .atom(&self.decode(ty, bytes).ok()?)
    }

    /// Each part of a map's key, as text.
    pub fn key_parts(&self, key: &[u8]) -> Option<Vec<String>> {
        let (parts, style) = (self.decode_key::<Shown>(self.owner(key)?, key).ok()?, self.style());
        let text = |part: &Shown| {
            let texts: Vec<_> = style.rows(part).into_iter().map(|(_, text)| text).collect();
            style.atom(part).unwrap_or_else(|| format!("({})", texts.join(", ")))
        };
        Some(parts.iter().map(text).collect())
    }

    /// As [`name_key`](Self::name_key), with accounts as addresses and text as text.
    pub fn show_key(&self, key: &[u8]) -> String {
        match self.owner(key).zip(self.key_parts(key)).filter(|_| key.len() > ITEM_PREFIX_LEN) {
            Some((item, parts)) => format!("{}[{}]", item.path(), parts.join(", ")),
            None => self.name_key(key),
        }
    }
}
