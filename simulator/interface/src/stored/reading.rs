//! What one release takes some bytes for, in a form that compares with another release's reading of them.

use crate::types::are_alike;
use mbm_schema::{Schema, TypeId, ValueError};
use std::collections::{BTreeMap, BTreeSet};

enum Token<'a> {
    /// A variant's name, and its enum.
    Variant(&'a str, TypeId),
    /// A number or a run of bytes: its length, and any unit.
    Leaf(usize, &'a str),
}

pub struct Reading<'a> {
    schema: &'a Schema,
    pub text: String,
    /// Each with the number of bytes from its start to the end.
    tokens: Vec<(usize, Token<'a>)>,
    /// The fields that each span of bytes is, or is in.
    fields: BTreeMap<(usize, usize), BTreeSet<String>>,
}

impl<'a> Reading<'a> {
    pub fn of(schema: &'a Schema, call: &[u8]) -> Result<Self, ValueError> {
        let spots = schema.spots(schema.call_type().ok_or(ValueError::NoType)?, call)?;
        let (mut tokens, mut fields) = (Vec::new(), BTreeMap::<_, BTreeSet<_>>::new());
        for (at, spot) in spots.iter().enumerate().filter(|(_, it)| !it.bytes.is_empty()) {
            let has_parts = at > 0
                && spots[at - 1].after == spot.after
                && spots[at - 1].parent == Some(spot.ty);
            let variant = schema.variants(spot.ty).iter().find(|it| it.index == spot.bytes[0]);
            let unit = [spot.ty]
                .into_iter()
                .chain(spot.parent)
                .map(|it| schema.unit_of(it))
                .max()
                .unwrap_or_default();
            let token = variant
                .map(|it| Token::Variant(&it.name, spot.ty))
                .or((!has_parts).then_some(Token::Leaf(spot.bytes.len(), unit)));
            tokens.extend(token.map(|it| (spot.after + spot.bytes.len(), it)));
            fields.entry((spot.after, spot.bytes.len())).or_default().insert(spot.name.to_owned());
        }
        Ok(Self { schema, tokens, fields, text: schema.show_call(call)? })
    }

    /// `Pallet.call`.
    pub fn name(&self) -> &str {
        self.text.split('(').next().unwrap_or_default()
    }

    /// Whether some bytes were one field and are now another, both of which each reading has.
    fn has_swapped_fields(&self, later: &Self) -> bool {
        let [old, new] = [self, later].map(|it| BTreeSet::from_iter(it.fields.values().flatten()));
        self.fields.iter().filter_map(|(span, was)| Some((was, later.fields.get(span)?))).any(
            |(was, is)| {
                was.difference(is).any(|it| new.contains(it))
                    && is.difference(was).any(|it| old.contains(it))
            },
        )
    }

    /// Whether `later`, which is of the same bytes, differs in no more than names that were changed.
    pub fn is_same(&self, later: &Self) -> bool {
        let lacks =
            |schema: &Schema, ty, name: &str| schema.variants(ty).iter().all(|it| it.name != name);
        let is_same = |((at, was), (later_at, is)): (&(usize, Token), &(usize, Token))| {
            at == later_at
                && match (was, is) {
                    (&Token::Variant(was, old), &Token::Variant(is, new)) => {
                        let is_renamed =
                            || lacks(later.schema, new, was) && lacks(self.schema, old, is);
                        was == is
                            || is_renamed()
                                && (Some(old) == self.schema.call_type() || are_alike(was, is))
                    }
                    (Token::Leaf(len, unit), Token::Leaf(its_len, its_unit)) => {
                        len == its_len && (unit == its_unit || [unit, its_unit].contains(&&""))
                    }
                    _ => false,
                }
        };
        self.tokens.len() == later.tokens.len()
            && self.tokens.iter().zip(&later.tokens).all(is_same)
            && !self.has_swapped_fields(later)
    }
}
