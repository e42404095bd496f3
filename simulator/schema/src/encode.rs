//! Encodes readable values by type information. It takes the forms that decoding gives.
//!
//! Scenarios use this to turn their calls, storage keys and values into SCALE. `value` decodes in
//! the other direction.

use crate::{Schema, TypeId, integer};
use codec::{Compact, Encode};
use mbm_text::{Unknown, address};
use scale_info::{Field, TypeDef, TypeDefPrimitive as Primitive, Variant, form::PortableForm};
use serde_json::Value;

/// Why a readable value is not one of its type.
#[derive(Debug, thiserror::Error)]
pub enum EncodeError {
    #[error(transparent)]
    Unknown(#[from] Unknown),
    #[error("`{0}` is missing")]
    Missing(String),
    #[error("`{path}` must be {expected}, and is {found}")]
    Mismatch { path: String, expected: String, found: Value },
    #[error("several pallets have a call named `{0}`; write it as Pallet.{0}")]
    Ambiguous(String),
}

/// A value to encode, and its path for error messages, such as `value.shapes[1]`.
#[derive(Clone, Copy)]
pub(crate) struct Given<'a> {
    pub path: &'a str,
    pub value: &'a Value,
}

impl Given<'_> {
    pub fn is_not(self, expected: impl Into<String>) -> EncodeError {
        match self.value {
            Value::Null => EncodeError::Missing(self.path.into()),
            found => EncodeError::Mismatch {
                path: self.path.into(),
                expected: expected.into(),
                found: found.clone(),
            },
        }
    }

    /// Integers past 64 bits come as text.
    fn parse<T: std::str::FromStr>(self) -> Option<T> {
        self.value
            .as_str()
            .map_or_else(|| self.value.to_string(), |text| text.replace('_', ""))
            .parse()
            .ok()
    }
}

pub(crate) type Encoded = Result<Vec<u8>, EncodeError>;

impl Schema {
    /// A pallet's index, then its call. `name` is `Pallet.call`, or a call that only one pallet has.
    pub fn encode_call(&self, name: &str, arguments: &Value) -> Encoded {
        let calls = || {
            self.members(|pallet| pallet.calls).map(|(pallet, call)| {
                let own = if name.contains('.') {
                    format!("{}.{}", pallet.name, call.name)
                } else {
                    call.name.clone()
                };
                (own, pallet.index, call)
            })
        };
        match calls().filter(|(own, ..)| own == name).collect::<Vec<_>>()[..] {
            [(_, index, call)] => {
                Ok([vec![index], self.variant(call, Given { path: "args", value: arguments })?]
                    .concat())
            }
            [] => Err(Unknown::new("call", name, calls().map(|(own, ..)| own)).into()),
            _ => Err(EncodeError::Ambiguous(name.into())),
        }
    }

    /// The raw key of an entry of `item`. A key of several parts is a list, and a plain value has none.
    pub fn encode_key(&self, item: &str, key: &Value) -> Encoded {
        let ((prefix, layout), given) = (self.item(item)?, Given { path: "key", value: key });
        let parts = match (layout.keys.len(), key) {
            (0, Value::Null) => &[][..],
            (0, _) => return Err(given.is_not(format!("left out, as {item} is not a map"))),
            (1, _) => std::slice::from_ref(key),
            (len, _) => key
                .as_array()
                .filter(|parts| parts.len() == len)
                .ok_or_else(|| given.is_not(format!("a list of {len}")))?,
        };
        let mut raw = prefix.to_vec();
        for ((hasher, ty), value) in layout.keys.iter().zip(parts) {
            hasher.append(&self.encode(*ty, Given { value, ..given })?, &mut raw);
        }
        Ok(raw)
    }

    /// What the raw keys of `item` start with, if their first parts are as a person has typed them in
    /// `text`. Parts are addresses, numbers, hex, text or JSON, with commas between.
    pub fn encode_key_start(&self, item: &str, text: &str) -> Encoded {
        let (prefix, layout) = self.item(item)?;
        if let Some(raw) = const_hex::decode(text).ok().filter(|raw| raw.starts_with(prefix)) {
            return Ok(raw);
        }
        if layout.keys.is_empty() {
            return self.encode_key(item, &text.into());
        }
        let (mut raw, parts) = (prefix.to_vec(), text.splitn(layout.keys.len(), ','));
        for ((hasher, ty), part) in layout.keys.iter().zip(parts.map(str::trim)) {
            let encode = |value: Value| self.encode(*ty, Given { path: "key", value: &value });
            let encoded = mbm_text::json::parse(part).ok().and_then(|value| encode(value).ok());
            hasher.append(&encoded.map_or_else(|| encode(part.into()), Ok)?, &mut raw);
        }
        Ok(raw)
    }

    pub fn encode_as(&self, ty: TypeId, value: &Value) -> Encoded {
        self.encode(ty, Given { path: "value", value })
    }

    pub fn encode_value(&self, item: &str, value: &Value) -> Encoded {
        self.encode(self.item(item)?.1.value, Given { path: "value", value })
    }

    /// A value of the type whose path ends with `name`, such as `VersionedXcm`.
    pub fn encode_named(&self, name: &str, value: &Value) -> Encoded {
        self.encode(
            self.type_named(name).ok_or_else(|| EncodeError::Missing(name.into()))?,
            Given { path: name, value },
        )
    }

    /// Bytes are `0x` and hex, other text, or `{ item, key }` for a raw storage key.
    pub fn encode_bytes(&self, path: &str, value: &Value) -> Encoded {
        let given = Given { path, value };
        match (value.as_str(), value["item"].as_str()) {
            (Some(text), _) if text.starts_with("0x") => const_hex::decode(text)
                .map_err(|_| given.is_not("pairs of hex digits after its 0x")),
            (Some(text), _) => Ok(text.into()),
            (_, Some(item)) => only_fields(value, &["item", "key"])
                .and_then(|()| self.encode_key(item, &value["key"])),
            _ => Err(given.is_not("bytes, as 0x and hex, as text or as { item, key }")),
        }
    }

    /// An account is an SS58 address of any chain, or bytes.
    pub fn encode_account(&self, path: &str, value: &Value) -> Encoded {
        match value.as_str().filter(|text| address::resembles_ss58(text)) {
            Some(text) => address::parse(text).ok_or_else(|| {
                Given { path, value }.is_not("an SS58 address with a right checksum")
            }),
            None => self.encode_bytes(path, value),
        }
    }

    pub(crate) fn encode(&self, ty: TypeId, given: Given) -> Encoded {
        let unsupported = || given.is_not("of a type that can be written by hand");
        let ty = self.ty(ty).ok_or_else(unsupported)?;
        // An address is longer than an account's 32 bytes, so it cannot be meant as their text.
        let bytes_of = |len| if len == 32 { Self::encode_account } else { Self::encode_bytes };
        match &ty.type_def {
            TypeDef::Composite(composite) => self.fields(&composite.fields, given),
            TypeDef::Variant(choice) if ty.path.segments == ["Option"] => {
                let name = if given.value.is_null() { "None" } else { "Some" };
                self.variant(
                    choice
                        .variants
                        .iter()
                        .find(|variant| variant.name == name)
                        .ok_or_else(unsupported)?,
                    given,
                )
            }
            TypeDef::Variant(choice) => self.choice(&choice.variants, given),
            TypeDef::Sequence(sequence) => {
                let (len, bytes) = self.items(sequence.type_param.id, given, Self::encode_bytes)?;
                Ok([Compact(len as u32).encode(), bytes].concat())
            }
            TypeDef::Array(array) => {
                match self.items(array.type_param.id, given, bytes_of(array.len))? {
                    (len, bytes) if len == array.len as usize => Ok(bytes),
                    (len, _) => Err(given.is_not(format!("{} long and not {len}", array.len))),
                }
            }
            TypeDef::Tuple(tuple) => {
                self.each(&tuple.fields.iter().map(|field| field.id).collect::<Vec<_>>(), given)
            }
            TypeDef::Primitive(primitive) => encode_primitive(primitive, given),
            TypeDef::Compact(compact) => {
                let (plain, mut wide) = (self.encode(compact.type_param.id, given)?, [0; 16]);
                wide.get_mut(..plain.len()).ok_or_else(unsupported)?.copy_from_slice(&plain);
                Ok(Compact(u128::from_le_bytes(wide)).encode())
            }
            TypeDef::BitSequence(_) => Err(unsupported()),
        }
    }

    fn choice(&self, variants: &[Variant<PortableForm>], given: Given) -> Encoded {
        // A bare account stands for the `Id` of a `MultiAddress`.
        let is_account = |text: &str| text.starts_with("0x") || address::resembles_ss58(text);
        if let Some(id) = variants.iter().find(|variant| variant.name == "Id")
            && given.value.as_str().is_some_and(is_account)
        {
            return self.variant(id, given);
        }
        let (name, value) = match given.value {
            Value::String(name) => (name, &Value::Null),
            Value::Object(members)
                if let (Some(only), 1) = (members.iter().next(), members.len()) =>
            {
                only
            }
            _ => return Err(given.is_not("a variant's name, or { Name = fields }")),
        };
        let unknown =
            || Unknown::new("variant", name, variants.iter().map(|variant| &variant.name));
        let variant = variants.iter().find(|variant| variant.name == *name).ok_or_else(unknown)?;
        self.variant(variant, Given { path: &format!("{}.{name}", given.path), value })
    }

    fn variant(&self, variant: &Variant<PortableForm>, given: Given) -> Encoded {
        Ok([vec![variant.index], self.fields(&variant.fields, given)?].concat())
    }

    fn fields(&self, fields: &[Field<PortableForm>], given: Given) -> Encoded {
        let names: Vec<_> = fields.iter().filter_map(|field| field.name.as_deref()).collect();
        match fields {
            [only] if names.is_empty() => return self.encode(only.ty.id, given),
            [_, ..] if names.is_empty() => {
                return self
                    .each(&fields.iter().map(|field| field.ty.id).collect::<Vec<_>>(), given);
            }
            _ if !(given.value.is_object() || given.value.is_null()) => {
                return Err(given.is_not(format!("{{ {} }}", names.join(", "))));
            }
            _ => only_fields(given.value, &names)?,
        }
        let field = |(field, name): (&Field<PortableForm>, &str)| {
            self.encode(
                field.ty.id,
                Given { path: &format!("{}.{name}", given.path), value: &given.value[name] },
            )
        };
        fields.iter().zip(names).map(field).collect::<Result<Vec<_>, _>>().map(|all| all.concat())
    }

    /// A list with one value of each type.
    fn each(&self, types: &[TypeId], given: Given) -> Encoded {
        let values = given.value.as_array().map_or(&[][..], Vec::as_slice);
        if values.len() != types.len() {
            return Err(given.is_not(format!("a list of {}", types.len())));
        }
        let item = |(index, (ty, value))| {
            self.encode(ty, Given { path: &format!("{}[{index}]", given.path), value })
        };
        types
            .iter()
            .copied()
            .zip(values)
            .enumerate()
            .map(item)
            .collect::<Result<Vec<_>, _>>()
            .map(|all| all.concat())
    }

    fn items(
        &self,
        ty: TypeId,
        given: Given,
        bytes_of: fn(&Self, &str, &Value) -> Encoded,
    ) -> Result<(usize, Vec<u8>), EncodeError> {
        let is_byte =
            self.ty(ty).is_some_and(|ty| ty.type_def == TypeDef::Primitive(Primitive::U8));
        match given.value.as_array() {
            Some(items) => {
                self.each(&vec![ty; items.len()], given).map(|bytes| (items.len(), bytes))
            }
            None if is_byte => {
                bytes_of(self, given.path, given.value).map(|bytes| (bytes.len(), bytes))
            }
            None => Err(given.is_not("a list")),
        }
    }
}

fn only_fields(value: &Value, names: &[&str]) -> Result<(), EncodeError> {
    let mut given = value.as_object().into_iter().flat_map(|members| members.keys());
    given
        .find(|name| !names.contains(&name.as_str()))
        .map_or(Ok(()), |name| Err(Unknown::new("field", name, names).into()))
}

fn encode_primitive(primitive: &Primitive, given: Given) -> Encoded {
    let Some((width, is_signed)) = integer(primitive) else {
        return match (primitive, given.value) {
            (Primitive::Bool, Value::Bool(flag)) => Ok(flag.encode()),
            (Primitive::Bool, _) => Err(given.is_not("true or false")),
            (Primitive::Char, text) => text
                .as_str()
                .and_then(|text| text.parse::<char>().ok())
                .map(|c| u32::from(c).encode())
                .ok_or_else(|| given.is_not("one character")),
            (_, text) => text.as_str().map(Encode::encode).ok_or_else(|| given.is_not("text")),
        };
    };
    let unused_bits = 128 - 8 * width.min(16);
    let (min, max) = match is_signed {
        true => (i128::MIN >> unused_bits, (i128::MAX >> unused_bits) as u128),
        false => (0, u128::MAX >> unused_bits),
    };
    let (bytes, filler) = match (given.parse::<u128>(), given.parse::<i128>()) {
        (Some(number), _) if number <= max => (number.to_le_bytes(), 0),
        (None, Some(number)) if number >= min => {
            (number.to_le_bytes(), if number < 0 { 0xff } else { 0 })
        }
        _ => return Err(given.is_not(format!("a whole number from {min} to {max}"))),
    };
    Ok(bytes.into_iter().chain(std::iter::repeat(filler)).take(width).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use codec::Decode;
    use mbm_primitives::storage::Value as Stored;
    use mbm_runtime::{Release, System};
    use scale_info::TypeInfo;
    use serde_json::json;

    #[derive(Encode, Decode, TypeInfo)]
    enum Shape {
        Dot,
        Line(i16, i128),
        Named { name: String, tags: Vec<Option<[u8; 2]>> },
    }

    #[derive(Encode, Decode, TypeInfo)]
    struct Drawing {
        #[codec(compact)]
        price: u128,
        shapes: Vec<Shape>,
        signed: Option<(bool, Vec<u8>)>,
    }

    fn schema() -> Schema {
        let system = System::default().with_item(Stored::<Drawing>::new("System", "Art").info());
        Schema::from_bytes(&Release::new("any", 1).system(system).metadata()).unwrap()
    }

    #[test]
    fn what_decoding_shows_encodes_to_the_same_bytes() {
        let (schema, mut random) = (schema(), fastrand::Rng::with_seed(7));
        for _ in 0..200 {
            let shape = |random: &mut fastrand::Rng| match random.u8(..3) {
                0 => Shape::Dot,
                1 => Shape::Line(random.i16(..), random.i128(..)),
                _ => Shape::Named {
                    name: random.char(..).into(),
                    tags: vec![None, Some([random.u8(..); 2])],
                },
            };
            let bytes = Drawing {
                price: random.u128(..) >> random.u8(..128),
                shapes: (0..random.u8(..4)).map(|_| shape(&mut random)).collect(),
                signed: random.bool().then(|| (random.bool(), vec![random.u8(..)])),
            }
            .encode();
            let shown = schema.decode(schema.item("System.Art").unwrap().1.value, &bytes).unwrap();
            assert_eq!(schema.encode_value("System.Art", &shown).unwrap(), bytes, "{shown}");
        }
    }

    #[test]
    fn a_wrong_value_is_named_by_its_path() {
        let error = |value| schema().encode_value("System.Art", &value).unwrap_err().to_string();
        assert_eq!(error(json!({ "shapes": [] })), "`value.price` is missing");
        assert_eq!(
            error(json!({ "prise": 1 })),
            "there is no field named `prise`; did you mean `price`?"
        );
        assert_eq!(
            error(json!({ "price": 1, "shapes": ["Dot", { "Line": [32_768, 0] }] })),
            "`value.shapes[1].Line[0]` must be a whole number from -32768 to 32767, and is 32768"
        );
    }
}
