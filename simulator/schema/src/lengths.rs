//! The greatest encoded length of a storage entry, from which `forecast` takes its worst case.
//!
//! Metadata does not carry the bound of a `BoundedVec`, so a type with a sequence in it has no
//! known greatest length.

use crate::{Layout, Schema, TypeId, integer};
use scale_info::{TypeDef, TypeDefPrimitive as Primitive};
use std::collections::BTreeMap;

/// A type that nests deeper than this has no known length. Real types nest far less deeply.
const MAX_DEPTH: u32 = 64;

/// The length of each type that has been visited. A type that contains itself finds `None` here.
type Known = BTreeMap<TypeId, Option<u64>>;

impl Schema {
    /// The most bytes that an entry can have in its value, and in its key after the item's prefix.
    pub fn max_entry_len(&self, layout: &Layout) -> Option<u64> {
        let known = &mut Known::new();
        let mut total = self.max_len(layout.value, known, 0)?;
        for (hasher, ty) in &layout.keys {
            let key = if hasher.keeps_key() { self.max_len(*ty, known, 0)? } else { 0 };
            total = total.checked_add(key)?.checked_add(hasher.hash_len() as u64)?;
        }
        Some(total)
    }

    /// The greatest encoded length of a value of `ty`.
    pub fn len_of(&self, ty: TypeId) -> Option<u64> {
        self.max_len(ty, &mut Known::new(), 0)
    }

    fn max_len(&self, ty: TypeId, known: &mut Known, depth: u32) -> Option<u64> {
        if let Some(len) = known.get(&ty) {
            return *len;
        }
        known.insert(ty, None);
        let mut sum = |types: &mut dyn Iterator<Item = TypeId>| {
            let mut lens = types.map(|ty| self.max_len(ty, known, depth + 1));
            lens.try_fold(0, |sum: u64, len| sum.checked_add(len?))
        };
        let len = match &self.ty(ty).filter(|_| depth < MAX_DEPTH)?.type_def {
            TypeDef::Composite(it) => sum(&mut it.fields.iter().map(|field| field.ty.id))?,
            TypeDef::Tuple(it) => sum(&mut it.fields.iter().map(|field| field.id))?,
            TypeDef::Array(it) => {
                sum(&mut [it.type_param.id].into_iter())?.checked_mul(it.len.into())?
            }
            TypeDef::Variant(it) => {
                let mut lens = (it.variants.iter())
                    .map(|variant| sum(&mut variant.fields.iter().map(|field| field.ty.id)));
                lens.try_fold(0, |most, len| Some(len?.max(most)))?.checked_add(1)?
            }
            TypeDef::Compact(it) => match sum(&mut [it.type_param.id].into_iter())? {
                width @ ..=2 => 2 * width,
                width => width.checked_add(1)?,
            },
            TypeDef::Primitive(Primitive::Bool) => 1,
            TypeDef::Primitive(Primitive::Char) => 4,
            TypeDef::Primitive(primitive) => integer(primitive)?.0 as u64,
            TypeDef::Sequence(_) | TypeDef::BitSequence(_) => return None,
        };
        known.insert(ty, Some(len));
        Some(len)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use codec::{Compact, MaxEncodedLen};
    use scale_info::{Registry, TypeInfo, meta_type};

    fn max_len<T: TypeInfo + 'static>() -> Option<u64> {
        let mut registry = Registry::new();
        let id = registry.register_type(&meta_type::<T>()).id;
        Schema { types: registry.into(), ..Schema::default() }.max_len(id, &mut Known::new(), 0)
    }

    #[test]
    fn a_length_is_that_of_the_codec_or_unknown() {
        type Bounded = (Option<[u32; 3]>, Result<u8, u128>, Compact<u16>, Compact<u64>, bool);
        assert_eq!(max_len::<Bounded>(), Some(Bounded::max_encoded_len() as u64));
        assert_eq!([max_len::<(u8, Vec<u8>)>(), max_len::<Option<String>>()], [None, None]);
    }
}
