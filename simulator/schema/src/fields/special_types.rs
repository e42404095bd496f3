//! The types that only their name tells apart, and whether an item holds one.

use crate::{Item, Schema};
use scale_info::TypeDef;

/// The collections of bounded-collections that do not decode past their bound.
pub(super) const BOUNDED: [&str; 3] = ["BoundedVec", "BoundedBTreeMap", "BoundedBTreeSet"];
/// The types of sp-arithmetic, whose name is all that tells what their number is a fraction of.
pub const UNITS: [&str; 9] = [
    "Percent",
    "PerU16",
    "Permill",
    "Perbill",
    "Perquintill",
    "FixedU64",
    "FixedI64",
    "FixedU128",
    "FixedI128",
];

impl Schema {
    /// Whether there is a bounded collection anywhere in the item's key or value.
    pub fn has_bounds(&self, item: &Item) -> bool {
        self.has_type(item, &BOUNDED)
    }

    /// The same, for a fraction such as `Perbill`.
    pub fn has_units(&self, item: &Item) -> bool {
        self.has_type(item, &UNITS)
    }

    fn has_type(&self, item: &Item, names: &[&str]) -> bool {
        let Some(layout) = &item.layout else { return false };
        let mut to_visit: Vec<_> =
            layout.keys.iter().map(|(_, ty)| *ty).chain([layout.value]).collect();
        let mut seen = hashbrown::HashSet::new();
        while let Some(id) = to_visit.pop() {
            let Some(ty) = self.ty(id).filter(|_| seen.insert(id)) else { continue };
            match &ty.type_def {
                _ if ty.path.segments.last().is_some_and(|name| names.contains(&&**name)) => {
                    return true;
                }
                TypeDef::Composite(it) => {
                    to_visit.extend(it.fields.iter().map(|field| field.ty.id))
                }
                TypeDef::Variant(it) => {
                    to_visit.extend(it.variants.iter().flat_map(|it| &it.fields).map(|it| it.ty.id))
                }
                TypeDef::Tuple(it) => to_visit.extend(it.fields.iter().map(|field| field.id)),
                TypeDef::Sequence(it) => to_visit.push(it.type_param.id),
                TypeDef::Array(it) => to_visit.push(it.type_param.id),
                _ => {}
            }
        }
        false
    }
}
