//! Turns entries in the form of Chopsticks' `import-storage` into raw writes.
//!
//! That form is polkadot.js's. Names match whatever their case and their underscores, a field that is left
//! out is zero or empty, and hex stands for a whole encoded value.

use crate::encode::{Encoded, Given};
use crate::{EncodeError, Layout, Schema, TypeId};
use codec::{Compact, Encode};
use mbm_primitives::storage::{self, STORAGE_VERSION_ITEM};
use mbm_state::State;
use mbm_text::Unknown;
use scale_info::{Field, TypeDef, TypeDefPrimitive as Primitive, form::PortableForm};
use serde_json::{Value, json};
use std::collections::BTreeMap;

const REMOVE_PREFIX: &str = "$removePrefix";
const VERSION: &str = "palletVersion";
/// A type that holds itself has no empty value.
const MAX_DEPTH: u32 = 64;

type Writes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error(transparent)]
    Value(#[from] EncodeError),
    #[error(transparent)]
    Unknown(#[from] Unknown),
    #[error("it sets nothing")]
    Empty,
}

fn is_same(typed: &str, name: &str) -> bool {
    let letters = |name: &str| name.replace('_', "").to_lowercase();
    letters(typed) == letters(name)
}

fn hex_in(value: &Value) -> Option<Vec<u8>> {
    const_hex::decode(value.as_str().filter(|text| text.starts_with("0x"))?).ok()
}

fn list<'v>(given: Given<'v>, of_what: &str) -> Result<&'v [Value], EncodeError> {
    given
        .value
        .as_array()
        .map(Vec::as_slice)
        .ok_or_else(|| given.is_not(format!("a list of {of_what}")))
}

fn raw_entry(
    (position, value): (usize, &Value),
) -> Result<(Vec<u8>, Option<Vec<u8>>), EncodeError> {
    let entry = || match value.as_array()?.as_slice() {
        [key, Value::Null] => Some((hex_in(key)?, None)),
        [key, value] => Some((hex_in(key)?, Some(hex_in(value)?))),
        _ => None,
    };
    let given = Given { path: &format!("entry {}", position + 1), value };
    entry().ok_or_else(|| given.is_not("a key and a value, as 0x and hex"))
}

impl Schema {
    /// The writes to `state` that `entries` stand for: a list of raw pairs, or items under their pallets.
    pub fn import(&self, entries: &Value, state: &State) -> Result<Writes, ImportError> {
        let mut writes = Writes::new();
        match entries {
            Value::Array(pairs) if !pairs.is_empty() => {
                writes = pairs.iter().enumerate().map(raw_entry).collect::<Result<_, _>>()?;
            }
            Value::Object(pallets) if !pallets.is_empty() => {
                for (typed, value) in pallets {
                    let pallet = self.pallets.values().find(|name| is_same(typed, name));
                    let pallet = pallet
                        .ok_or_else(|| Unknown::new("pallet", typed, self.pallets.values()))?;
                    self.import_pallet(Given { path: pallet, value }, state, &mut writes)?;
                }
            }
            _ => return Err(ImportError::Empty),
        }
        Ok(writes)
    }

    fn item_like(&self, pallet: &str, typed: &str) -> Result<(&[u8], &Layout), Unknown> {
        let own = || self.items.iter().filter(|(_, item)| item.pallet == pallet);
        let found = own().find(|(_, item)| is_same(typed, &item.name));
        found.and_then(|(prefix, item)| Some((&prefix[..], item.layout.as_ref()?))).ok_or_else(
            || {
                Unknown::new(
                    "storage item",
                    &format!("{pallet}.{typed}"),
                    own().map(|(_, it)| it.path()),
                )
            },
        )
    }

    fn import_pallet(
        &self,
        pallet: Given,
        state: &State,
        writes: &mut Writes,
    ) -> Result<(), ImportError> {
        let items =
            pallet.value.as_object().ok_or_else(|| pallet.is_not("its items, by their names"))?;
        for (typed, value) in items {
            let given = Given { path: &format!("{}.{typed}", pallet.path), value };
            if typed == REMOVE_PREFIX {
                for name in list(given, "items' names")? {
                    let name =
                        name.as_str().ok_or_else(|| given.is_not("a list of items' names"))?;
                    let (prefix, _) = self.item_like(pallet.path, name)?;
                    writes.retain(|key, _| !key.starts_with(prefix));
                    writes.extend(state.top().under(prefix).map(|entry| (entry.key.into(), None)));
                }
            } else if is_same(typed, VERSION) {
                let version = value.as_str().and_then(|it| it.parse::<u16>().ok());
                let version = version.ok_or_else(|| given.is_not("a storage version"))?;
                writes.insert(
                    storage::Item::prefix_of(pallet.path, STORAGE_VERSION_ITEM).into(),
                    Some(version.encode()),
                );
            } else {
                let (prefix, layout) = self.item_like(pallet.path, typed)?;
                self.import_item(prefix, layout, given, writes)?;
            }
        }
        Ok(())
    }

    fn import_item(
        &self,
        prefix: &[u8],
        layout: &Layout,
        item: Given,
        writes: &mut Writes,
    ) -> Result<(), EncodeError> {
        let stored = |given: Given| match hex_in(given.value) {
            _ if given.value.is_null() => Ok(None),
            Some(raw) if self.decode::<()>(layout.value, &raw).is_ok() => Ok(Some(raw)),
            _ => self.loosely(layout.value, given, 0).map(Some),
        };
        if layout.keys.is_empty() {
            writes.insert(prefix.into(), stored(item)?);
            return Ok(());
        }
        let form = format!("[[{}], value]", vec!["key"; layout.keys.len()].join(", "));
        for (position, entry) in list(item, &form)?.iter().enumerate() {
            let path = &format!("{}[{position}]", item.path);
            let (parts, value) = match entry.as_array().map(Vec::as_slice) {
                Some([Value::Array(parts), value]) if parts.len() == layout.keys.len() => {
                    (parts, value)
                }
                _ => return Err(Given { path, value: entry }.is_not(form)),
            };
            let mut key = prefix.to_vec();
            for ((hasher, ty), value) in layout.keys.iter().zip(parts) {
                hasher.append(
                    &self.loosely(*ty, Given { path: &format!("{path}'s key"), value }, 0)?,
                    &mut key,
                );
            }
            writes.insert(key, stored(Given { path, value })?);
        }
        Ok(())
    }

    fn loosely(&self, id: TypeId, given: Given, depth: u32) -> Encoded {
        let Some(ty) = self.ty(id).filter(|_| depth < MAX_DEPTH) else {
            return Err(given.is_not("of a type that can be written by hand"));
        };
        let (value, depth) = (given.value, depth + 1);
        let strictly = |value: Value| self.encode(id, Given { value: &value, ..given });
        match (&ty.type_def, value) {
            (TypeDef::Composite(map), Value::Object(entries))
                if ty.path.segments == ["BTreeMap"] =>
            {
                let pairs = entries.iter().map(|(key, value)| json!([key, value])).collect();
                self.loose_fields(&map.fields, Given { value: &pairs, ..given }, depth)
            }
            (TypeDef::Composite(it), _) => self.loose_fields(&it.fields, given, depth),
            (TypeDef::Tuple(it), _) => {
                self.loose_row(it.fields.iter().map(|it| it.id), given, depth)
            }
            (TypeDef::Variant(choice), _) => {
                let (name, inner) = match value {
                    _ if ty.path.segments == ["Option"] => {
                        (if value.is_null() { "None" } else { "Some" }, value)
                    }
                    Value::Null => {
                        (choice.variants.first().map_or("", |it| it.name.as_str()), value)
                    }
                    Value::String(name) => (name.as_str(), &Value::Null),
                    Value::Object(members)
                        if let (Some((name, inner)), 1) =
                            (members.iter().next(), members.len()) =>
                    {
                        (name.as_str(), inner)
                    }
                    _ => return self.encode(id, given),
                };
                let Some(variant) = choice.variants.iter().find(|it| is_same(name, &it.name))
                else {
                    return self.encode(id, given);
                };
                Ok([
                    vec![variant.index],
                    self.loose_fields(&variant.fields, Given { value: inner, ..given }, depth)?,
                ]
                .concat())
            }
            (TypeDef::Sequence(it), Value::Array(items)) => {
                let types = std::iter::repeat_n(it.type_param.id, items.len());
                Ok([Compact(items.len() as u32).encode(), self.loose_row(types, given, depth)?]
                    .concat())
            }
            (
                TypeDef::Sequence(_) | TypeDef::BitSequence(_) | TypeDef::Primitive(Primitive::Str),
                Value::Null,
            ) => Ok(vec![0]),
            (TypeDef::Array(it), Value::Array(_) | Value::Null) => {
                self.loose_row(std::iter::repeat_n(it.type_param.id, it.len as usize), given, depth)
            }
            (TypeDef::Primitive(Primitive::Bool), Value::Null) => Ok(vec![0]),
            (TypeDef::Primitive(_) | TypeDef::Compact(_), Value::Null) => strictly(0.into()),
            (TypeDef::Primitive(_) | TypeDef::Compact(_), Value::String(text))
                if let Some(Ok(number)) =
                    text.strip_prefix("0x").map(|it| u128::from_str_radix(it, 16))
                    && ty.type_def != TypeDef::Primitive(Primitive::Str) =>
            {
                strictly(number.to_string().into())
            }
            _ => self.encode(id, given),
        }
    }

    fn loose_row(
        &self,
        types: impl ExactSizeIterator<Item = TypeId>,
        given: Given,
        depth: u32,
    ) -> Encoded {
        if !given.value.is_null() && given.value.as_array().map(Vec::len) != Some(types.len()) {
            return Err(given.is_not(format!("a list of {}", types.len())));
        }
        let item = |(at, ty)| {
            self.loosely(
                ty,
                Given { path: &format!("{}[{at}]", given.path), value: &given.value[at] },
                depth,
            )
        };
        Ok(types.enumerate().map(item).collect::<Result<Vec<_>, _>>()?.concat())
    }

    fn loose_fields(&self, fields: &[Field<PortableForm>], given: Given, depth: u32) -> Encoded {
        let names = Vec::from_iter(fields.iter().filter_map(|field| field.name.as_deref()));
        let members = match (fields, given.value) {
            ([only], _) if names.is_empty() => return self.loosely(only.ty.id, given, depth),
            (_, Value::Object(members)) if !names.is_empty() => members,
            (_, Value::Null | Value::Array(_)) => {
                return self.loose_row(fields.iter().map(|it| it.ty.id), given, depth);
            }
            _ => return Err(given.is_not(format!("{{ {} }}", names.join(", ")))),
        };
        if let Some(typed) = members.keys().find(|typed| !names.iter().any(|it| is_same(typed, it)))
        {
            return Err(Unknown::new("field", typed, names).into());
        }
        let field = |(field, name): (&Field<PortableForm>, &str)| {
            let value = members
                .iter()
                .find(|(typed, _)| is_same(typed, name))
                .map_or(&Value::Null, |it| it.1);
            self.loosely(
                field.ty.id,
                Given { path: &format!("{}.{name}", given.path), value },
                depth,
            )
        };
        Ok(fields.iter().zip(names).map(field).collect::<Result<Vec<_>, _>>()?.concat())
    }
}
