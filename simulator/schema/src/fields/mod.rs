//! Takes stored entries apart into named fields, fast enough for millions of them.
//!
//! A `Shape` reads the entries of one storage item. It gives a flat list of `Leaf`s: each number, run of
//! bytes, enum tag and list length, with the path that leads to it, such as `data.free`. `Paths` gives
//! equal paths the same `Field`, also across two releases, so that an old and a new entry compare by name.

mod paths;
mod shape;
mod special_types;
mod unfold;

pub use paths::{Field, Paths};
pub use shape::Shape;
pub use special_types::UNITS;

use scale_info::{Variant, form::PortableForm};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Datum<'a> {
    /// An integer of any width, or a list's length.
    Number(u128),
    Negative(i128),
    Bytes(&'a [u8]),
    /// The name of a variant. A `bool` is one too.
    Tag(&'a str),
}

#[derive(Clone, Copy, Debug)]
pub struct Leaf<'a> {
    pub field: Field,
    pub datum: Datum<'a>,
    /// Whether it is what `Default` usually gives: zero, empty, `None`, or the first variant.
    pub is_blank: bool,
    pub is_length: bool,
}

/// What a field's type says beside its values.
#[derive(Clone, Copy, Default)]
pub struct FieldType<'a> {
    /// An integer's width in bytes.
    pub width: usize,
    /// Such as `Perbill`.
    pub unit: Option<&'a str>,
    pub variants: &'a [Variant<PortableForm>],
    /// For a bounded collection, its type as the source spells it, or else an empty text.
    pub bounded: Option<&'a str>,
}
