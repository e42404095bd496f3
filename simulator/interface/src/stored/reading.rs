//! What one release takes some bytes for, in a form that compares with another release's reading of them.

use crate::types::are_alike;
use mbm_schema::{Schema, ValueError};
use scale_info::TypeDef;

#[derive(PartialEq)]
enum Token {
    /// A variant's name, and whether it names a pallet.
    Variant(String, bool),
    /// A number or a run of bytes: its length, the field that it is in, and any unit.
    Leaf { len: usize, field: String, unit: String },
}

pub struct Reading {
    pub text: String,
    /// Each with the number of bytes from its start to the end.
    tokens: Vec<(usize, Token)>,
}

impl Reading {
    pub fn of(schema: &Schema, call: &[u8]) -> Result<Self, ValueError> {
        let outer = schema.call_type().ok_or(ValueError::NoType)?;
        let spots = schema.spots(outer, call)?;
        let is_parent = |at: usize| {
            at > 0
                && spots[at - 1].after == spots[at].after
                && spots[at - 1].parent == Some(spots[at].ty)
        };
        let tokens = spots.iter().enumerate().filter(|(_, it)| !it.bytes.is_empty()).filter_map(
            |(at, spot)| {
                let token = match &schema.ty(spot.ty)?.type_def {
                    TypeDef::Variant(choice) => Token::Variant(
                        choice.variants.iter().find(|it| it.index == spot.bytes[0])?.name.clone(),
                        spot.ty == outer,
                    ),
                    _ if is_parent(at) => return None,
                    _ => {
                        let unit = spot
                            .parent
                            .map(|it| schema.type_name(it))
                            .filter(|it| mbm_schema::fields::UNITS.contains(it));
                        Token::Leaf {
                            len: spot.bytes.len(),
                            field: spot.name.into(),
                            unit: unit.unwrap_or_default().into(),
                        }
                    }
                };
                Some((spot.after + spot.bytes.len(), token))
            },
        );
        Ok(Self { tokens: tokens.collect(), text: schema.show_call(call)? })
    }

    /// `Pallet.call`.
    pub fn name(&self) -> String {
        self.text.split('(').next().unwrap_or_default().into()
    }

    fn has_field(&self, name: &str) -> bool {
        self.tokens.iter().any(|(_, it)| matches!(it, Token::Leaf { field, .. } if field == name))
    }

    /// Whether `later`, which `new` has made of the same bytes, differs in no more than names that were changed.
    pub fn is_same(&self, later: &Self, new: &Schema) -> bool {
        let is_same = |((at, was), (later_at, is)): (&(usize, Token), &(usize, Token))| {
            at == later_at
                && match (was, is) {
                    _ if was == is => true,
                    (Token::Variant(was, true), Token::Variant(_, true)) => {
                        new.pallet_index(was).is_none()
                    }
                    (Token::Variant(was, _), Token::Variant(is, _)) => are_alike(was, is),
                    (
                        Token::Leaf { len, field, unit },
                        Token::Leaf { len: its_len, field: its_field, unit: its_unit },
                    ) => {
                        (len, unit) == (its_len, its_unit)
                            && !(later.has_field(field) && self.has_field(its_field))
                    }
                    _ => false,
                }
        };
        self.tokens.len() == later.tokens.len()
            && self.tokens.iter().zip(&later.tokens).all(is_same)
    }
}
