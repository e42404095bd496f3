//! Parses the `#[migrate(...)]` attributes of a struct and of its fields.
//!
//! `expand` in the crate's root generates code from the `Conversion` and the `FieldSource`s that
//! this module returns. An unknown or repeated option becomes a compile error here.

use syn::meta::ParseNestedMeta;
use syn::{Attribute, DeriveInput, Error, Expr, Field, Ident, Path, Result, parse::Parse};

/// What the struct's own attributes say.
pub struct Conversion {
    pub from: Path,
    pub dropped: Vec<Ident>,
    pub events: Vec<Expr>,
}

/// Where a new field's value comes from.
pub enum FieldSource {
    Seed(Expr),
    Old { name: Ident, convert: Option<Convert> },
}

/// How an old field's value becomes the new one's.
pub enum Convert {
    Infallible(Expr),
    Fallible(Expr),
}

fn each_option(
    attributes: &[Attribute],
    mut read: impl FnMut(ParseNestedMeta) -> Result<()>,
) -> Result<()> {
    let mut own = attributes.iter().filter(|attribute| attribute.path().is_ident("migrate"));
    own.try_for_each(|attribute| attribute.parse_nested_meta(&mut read))
}

fn set_once<T: Parse>(slot: &mut Option<T>, option: &ParseNestedMeta) -> Result<()> {
    match slot.replace(option.value()?.parse()?) {
        Some(_) => Err(Error::new_spanned(&option.path, "this is given twice")),
        None => Ok(()),
    }
}

fn name_of(option: &ParseNestedMeta) -> String {
    option.path.get_ident().map(Ident::to_string).unwrap_or_default()
}

impl Conversion {
    pub fn parse(input: &DeriveInput) -> Result<Self> {
        let (mut from, mut dropped, mut events) = (None, Vec::new(), Vec::new());
        each_option(&input.attrs, |option| match &*name_of(&option) {
            "from" => set_once(&mut from, &option),
            "drop" => option.parse_nested_meta(|field| {
                field.path.require_ident().map(|name| dropped.push(name.clone()))
            }),
            "emit" => option.value()?.parse().map(|event| events.push(event)),
            _ => Err(option.error("a struct takes `from = Old`, `drop(field)` and `emit = event`")),
        })?;
        let missing =
            || Error::new(input.ident.span(), "name the old struct with `#[migrate(from = Old)]`");
        Ok(Self { from: from.ok_or_else(missing)?, dropped, events })
    }
}

impl FieldSource {
    pub fn parse(field: &Field, name: &Ident) -> Result<Self> {
        let (mut seed, mut from, mut convert) = (None, None, None);
        each_option(&field.attrs, |option| {
            let given = match &*name_of(&option) {
                "new" => return set_once(&mut seed, &option),
                "from" => return set_once(&mut from, &option),
                "into" => Convert::Infallible(syn::parse_quote!(::core::convert::Into::into)),
                "map" => Convert::Infallible(option.value()?.parse()?),
                "with" => Convert::Fallible(option.value()?.parse()?),
                _ => return Err(option.error("a field takes `new = value`, `from = field`, `into`, `map = function` and `with = function`")),
            };
            convert.replace(given).map_or(Ok(()), |_| {
                Err(option.error("a field has only one of `into`, `map` and `with`"))
            })
        })?;
        match (seed, from, convert) {
            (Some(seed), None, None) => Ok(Self::Seed(seed)),
            (Some(_), ..) => {
                Err(Error::new(name.span(), "a `new` field has no old one to take or to convert"))
            }
            (None, from, convert) => {
                Ok(Self::Old { name: from.unwrap_or_else(|| name.clone()), convert })
            }
        }
    }
}
