//! Reads a TOML table's keys by name, and keeps each one's place for the errors.
//!
//! `parse` takes each key that it knows out of a table's `Fields`, and refuses any that are left.

use super::error::{Locate, Located, Problem};
use mbm_text::Unknown;
use serde_json::Value;
use std::ops::{Range, RangeInclusive};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// One key and its value.
#[derive(Clone, Copy)]
pub struct Field<'t> {
    pub key: &'t str,
    /// Its offset in the text.
    pub at: usize,
    value: &'t Spanned<DeValue<'t>>,
}

/// The keys of a table that have not been taken yet, in the file's order.
pub struct Fields<'t>(Vec<Field<'t>>);

impl<'t> Fields<'t> {
    pub fn of(table: &'t DeTable<'t>) -> Self {
        let field = |(key, value): (&'t Spanned<toml::de::DeString>, _)| Field {
            key: key.get_ref(),
            at: key.span().start,
            value,
        };
        let mut fields: Vec<_> = table.iter().map(field).collect();
        fields.sort_by_key(|field| field.at);
        Self(fields)
    }

    /// Refuses any key that is not `known`. `what` is what an error calls it.
    pub fn only(self, what: &'static str, known: &[&str]) -> Result<Self, Located> {
        match self.0.iter().find(|field| !known.contains(&field.key)) {
            Some(field) => Err(Unknown::new(what, field.key, known)).at(field.at),
            None => Ok(self),
        }
    }

    pub fn take(&mut self, key: &str) -> Option<Field<'t>> {
        self.take_any(&[key])
    }

    pub fn take_any(&mut self, keys: &[&str]) -> Option<Field<'t>> {
        self.0.iter().position(|field| keys.contains(&field.key)).map(|index| self.0.remove(index))
    }

    /// Takes `key` if it is there, and reads it.
    pub fn read<T>(
        &mut self,
        key: &str,
        read: impl FnOnce(Field<'t>) -> Result<T, Located>,
    ) -> Result<Option<T>, Located> {
        self.take(key).map(read).transpose()
    }

    pub fn rest(self) -> impl Iterator<Item = Field<'t>> {
        self.0.into_iter()
    }
}

impl<'t> Field<'t> {
    pub fn is_not(self, expected: impl Into<String>) -> Located {
        Problem::WrongType { key: self.key.into(), expected: expected.into() }.at(self.at)
    }

    /// Where its value stands in the text.
    pub fn span(self) -> Range<usize> {
        self.value.span()
    }

    pub fn text(self) -> Result<&'t str, Located> {
        self.value.get_ref().as_str().ok_or_else(|| self.is_not("text in quotes"))
    }

    pub fn flag(self) -> Result<bool, Located> {
        self.value.get_ref().as_bool().ok_or_else(|| self.is_not("true or false"))
    }

    pub fn number<T: TryFrom<u64> + PartialOrd + std::fmt::Display>(
        self,
        range: RangeInclusive<T>,
    ) -> Result<T, Located> {
        let number = self.json().ok().and_then(|value| T::try_from(value.as_u64()?).ok());
        number.filter(|number| range.contains(number)).ok_or_else(|| {
            self.is_not(format!("a whole number from {} to {}", range.start(), range.end()))
        })
    }

    /// Its text, which must be one of `known`.
    pub fn name(self, what: &'static str, known: &[impl AsRef<str>]) -> Result<usize, Located> {
        let (name, known) = (self.text()?, known.iter().map(AsRef::as_ref));
        known
            .clone()
            .position(|known| known == name)
            .ok_or_else(|| Unknown::new(what, name, known))
            .at(self.at)
    }

    /// Its digits, if it is a number with a fraction.
    pub fn decimal(self) -> Option<&'t str> {
        self.value.get_ref().as_float().map(|float| float.as_str())
    }

    pub fn is_list(self) -> bool {
        self.value.get_ref().is_array()
    }

    pub fn is_table(self) -> bool {
        self.value.get_ref().is_table()
    }

    pub fn table(self) -> Result<Fields<'t>, Located> {
        self.value.get_ref().as_table().map(Fields::of).ok_or_else(|| self.is_not("a table"))
    }

    /// The items of its list. Anything else counts as a list of one.
    pub fn items(self) -> Vec<Self> {
        match self.value.get_ref().as_array() {
            Some(items) => {
                items.iter().map(|value| Self { at: value.span().start, value, ..self }).collect()
            }
            None => vec![self],
        }
    }

    /// Integers past 64 bits become text, as decoded ones do.
    pub fn json(self) -> Result<Value, Located> {
        Ok(match self.value.get_ref() {
            DeValue::String(text) => text.as_ref().into(),
            DeValue::Boolean(flag) => (*flag).into(),
            DeValue::Integer(integer) => {
                let (digits, radix) = (integer.as_str(), integer.radix());
                let signed = i128::from_str_radix(digits, radix).map(|number| {
                    serde_json::Number::from_i128(number)
                        .map_or(number.to_string().into(), Value::Number)
                });
                signed
                    .or(u128::from_str_radix(digits, radix).map(|number| number.to_string().into()))
                    .map_err(|_| {
                        self.is_not("a number of at most 128 bits; write bytes in quotes")
                    })?
            }
            DeValue::Array(_) => {
                self.items().into_iter().map(Self::json).collect::<Result<_, _>>()?
            }
            DeValue::Table(table) => {
                let member = |field: Field| Ok((field.key.to_owned(), field.json()?));
                Fields::of(table).rest().map(member).collect::<Result<_, _>>()?
            }
            DeValue::Float(_) | DeValue::Datetime(_) => {
                return Err(self.is_not("a whole number, text, true, false, a list or a table"));
            }
        })
    }
}
