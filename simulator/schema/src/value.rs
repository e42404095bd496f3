//! Decodes SCALE by type information, strictly.
//!
//! Types come from input too, so depth and work are bounded, which the general crates do not do.

use crate::{ITEM_PREFIX_LEN, Item, Schema, TypeId};
use codec::{Compact, Decode};
use mbm_text::hex;
use scale_info::{Field, TypeDef, TypeDefPrimitive as Primitive, form::PortableForm};
use serde_json::Value;

const MAX_DEPTH: u32 = 256;
/// How many values the decoder may visit for each byte of input. Without a limit, a few bytes could
/// stand for billions of zero-width values, as in a `Vec<()>`.
const STEPS_PER_BYTE: usize = 64;
const FREE_STEPS: usize = 100_000;

/// Why some bytes are not a value of their type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ValueError {
    #[error("it ends early")]
    Truncated,
    #[error("it has {} too many", mbm_text::count(*.0 as u64, "byte"))]
    TrailingBytes(usize),
    #[error("an enum has no variant {0}")]
    NoVariant(u8),
    #[error("it holds a malformed {0}")]
    Malformed(&'static str),
    #[error("the metadata lacks its type")]
    NoType,
    #[error("its type nests too deeply or repeats too often")]
    TooComplex,
}

/// What decoding builds: JSON, or nothing for a caller that only asks whether it decodes.
pub trait Decoded: Sized {
    fn leaf(value: impl FnOnce() -> Value) -> Self;
    fn list(items: Vec<Self>) -> Self;
    fn fields(fields: &[Field<PortableForm>], values: Vec<Self>) -> Self;
    fn variant(name: &str, fields: Self) -> Self;

    fn bytes(bytes: &[u8]) -> Self {
        Self::leaf(|| hex(bytes).into())
    }

    fn tuple(items: Vec<Self>) -> Self {
        Self::list(items)
    }

    /// A variant of `Option`.
    fn optional(_name: &str, fields: Self) -> Self {
        fields
    }

    /// The value as a struct of this name has it.
    fn wrapped(self, _name: &str) -> Self {
        self
    }
}

impl Decoded for () {
    fn leaf(_: impl FnOnce() -> Value) {}
    fn list(_: Vec<()>) {}
    fn fields(_: &[Field<PortableForm>], _: Vec<()>) {}
    fn variant(_: &str, (): ()) {}
}

impl Decoded for Value {
    fn leaf(value: impl FnOnce() -> Value) -> Self {
        value()
    }

    fn list(items: Vec<Self>) -> Self {
        items.into()
    }

    fn fields(fields: &[Field<PortableForm>], mut values: Vec<Self>) -> Self {
        match fields {
            [] => Self::Null,
            [Field { name: None, .. }] => values.swap_remove(0),
            [Field { name: None, .. }, ..] => values.into(),
            _ => fields
                .iter()
                .map(|field| field.name.clone().unwrap_or_default())
                .zip(values)
                .collect(),
        }
    }

    fn variant(name: &str, fields: Self) -> Self {
        if fields.is_null() { name.into() } else { [(name, fields)].into_iter().collect() }
    }
}

/// One value within another.
#[derive(Clone, Copy, Debug)]
pub struct Spot<'a> {
    pub ty: TypeId,
    /// The type that it is a part of.
    pub parent: Option<TypeId>,
    /// The name of the nearest field around it that has one.
    pub name: &'a str,
    /// The type of the nearest field around it, as the source spells that.
    pub spelt: &'a str,
    /// How many bytes follow it. That tells the places within one input apart.
    pub after: usize,
    pub bytes: &'a [u8],
    /// Its value, if it is an unsigned integer, plain or compact.
    pub number: Option<u128>,
}

/// Where a reader is.
#[derive(Clone, Copy, Default)]
struct Surroundings<'a> {
    parent: Option<TypeId>,
    name: &'a str,
    spelt: &'a str,
}

struct Reader<'a> {
    schema: &'a Schema,
    input: &'a [u8],
    steps_left: usize,
    within: Surroundings<'a>,
    /// Kept only on request.
    spots: Option<Vec<Spot<'a>>>,
}

impl Schema {
    fn reader<'a>(&'a self, input: &'a [u8]) -> Reader<'a> {
        let steps_left = FREE_STEPS + input.len() * STEPS_PER_BYTE;
        Reader { schema: self, input, steps_left, within: Surroundings::default(), spots: None }
    }

    /// Every value within `bytes`, each after its own parts. A run of bytes is one value.
    pub fn spots<'a>(&'a self, ty: TypeId, bytes: &'a [u8]) -> Result<Vec<Spot<'a>>, ValueError> {
        let mut reader = Reader { spots: Some(Vec::new()), ..self.reader(bytes) };
        reader.value::<()>(ty, 0)?;
        reader.end().map(|()| reader.spots.unwrap_or_default())
    }

    /// The same, for the parts of a key that its hashers keep.
    pub fn key_spots<'a>(&'a self, key: &'a [u8]) -> Vec<Spot<'a>> {
        let mut reader = Reader {
            spots: Some(Vec::new()),
            ..self.reader(key.get(ITEM_PREFIX_LEN..).unwrap_or_default())
        };
        let read = self.owner(key).and_then(|item| reader.key::<()>(item).ok());
        read.and(reader.spots).unwrap_or_default()
    }

    /// Bytes are hex, and integers of more than 64 bits are decimal strings.
    pub fn decode<D: Decoded>(&self, ty: TypeId, bytes: &[u8]) -> Result<D, ValueError> {
        let mut reader = self.reader(bytes);
        let value = reader.value(ty, 0)?;
        reader.end().map(|()| value)
    }

    /// Takes one value off the start of `bytes`, and returns its own bytes.
    pub fn split_off<'a>(
        &'a self,
        ty: TypeId,
        bytes: &mut &'a [u8],
    ) -> Result<&'a [u8], ValueError> {
        let mut reader = self.reader(bytes);
        reader.value::<()>(ty, 0)?;
        let own = &bytes[..bytes.len() - reader.input.len()];
        *bytes = reader.input;
        Ok(own)
    }

    /// Each part of a key under `item`, or its hash where the hasher does not keep it.
    pub fn decode_key<D: Decoded>(&self, item: &Item, key: &[u8]) -> Result<Vec<D>, ValueError> {
        self.reader(key.get(ITEM_PREFIX_LEN..).unwrap_or_default()).key(item)
    }
}

/// The width in bytes of an integer type, and whether it is signed.
pub fn integer(primitive: &Primitive) -> Option<(usize, bool)> {
    use Primitive::*;
    let position = [U8, U16, U32, U64, U128, U256, I8, I16, I32, I64, I128, I256]
        .iter()
        .position(|p| p == primitive)?;
    Some((1 << (position % 6), position >= 6))
}

/// A decoded unsigned integer of any width.
pub fn whole_number(value: &Value) -> Option<u128> {
    value.as_u64().map(u128::from).or_else(|| value.as_str()?.parse().ok())
}

fn integer_value(bytes: &[u8], is_signed: bool) -> Value {
    let is_negative = is_signed && bytes.last().is_some_and(|top| *top >= 0x80);
    let mut wide = [if is_negative { 0xff } else { 0 }; 16];
    let Some(slot) = wide.get_mut(..bytes.len()) else { return hex(bytes).into() };
    slot.copy_from_slice(bytes);
    match (bytes.len(), is_signed) {
        (..=8, true) => (i128::from_le_bytes(wide) as i64).into(),
        (..=8, false) => (u128::from_le_bytes(wide) as u64).into(),
        (_, true) => i128::from_le_bytes(wide).to_string().into(),
        (_, false) => u128::from_le_bytes(wide).to_string().into(),
    }
}

impl<'a> Reader<'a> {
    fn end(&self) -> Result<(), ValueError> {
        if self.input.is_empty() {
            Ok(())
        } else {
            Err(ValueError::TrailingBytes(self.input.len()))
        }
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8], ValueError> {
        self.input.split_off(..len).ok_or(ValueError::Truncated)
    }

    fn compact<T>(&mut self) -> Result<T, ValueError>
    where
        Compact<T>: Decode,
    {
        let fault = if self.input.is_empty() {
            ValueError::Truncated
        } else {
            ValueError::Malformed("compact integer")
        };
        Compact::<T>::decode(&mut self.input).map(|compact| compact.0).map_err(|_| fault)
    }

    fn definition(&self, ty: TypeId) -> Result<&'a TypeDef<PortableForm>, ValueError> {
        Ok(&self.schema.ty(ty).ok_or(ValueError::NoType)?.type_def)
    }

    fn key<D: Decoded>(&mut self, item: &Item) -> Result<Vec<D>, ValueError> {
        let mut parts = Vec::new();
        for (hasher, ty) in &item.layout.as_ref().ok_or(ValueError::NoType)?.keys {
            let hash = self.take(hasher.hash_len())?;
            parts.push(if hasher.keeps_key() {
                self.value(*ty, 0)?
            } else {
                D::bytes(hash).wrapped("hash")
            });
        }
        self.end().map(|()| parts)
    }

    fn value<D: Decoded>(&mut self, ty: TypeId, depth: u32) -> Result<D, ValueError> {
        if self.spots.is_none() {
            return self.read(ty, depth);
        }
        let (start, outer) = (self.input, self.within);
        self.within.parent = Some(ty);
        let value = self.read(ty, depth)?;
        let (Surroundings { parent, name, spelt }, after) = (outer, self.input.len());
        let bytes = &start[..start.len() - after];
        let number = match self.definition(ty)? {
            TypeDef::Compact(_) => Compact::<u128>::decode(&mut &*bytes).ok().map(|it| it.0),
            TypeDef::Primitive(it) if matches!(integer(it), Some((..=16, false))) => {
                Some(bytes.iter().rfold(0, |sum, byte| sum << 8 | u128::from(*byte)))
            }
            _ => None,
        };
        self.spots
            .iter_mut()
            .for_each(|it| it.push(Spot { ty, parent, name, spelt, after, bytes, number }));
        self.within = outer;
        Ok(value)
    }

    fn read<D: Decoded>(&mut self, ty: TypeId, depth: u32) -> Result<D, ValueError> {
        self.steps_left = self
            .steps_left
            .checked_sub(1)
            .filter(|_| depth < MAX_DEPTH)
            .ok_or(ValueError::TooComplex)?;
        let ty = self.schema.ty(ty).ok_or(ValueError::NoType)?;
        match &ty.type_def {
            TypeDef::Composite(composite) => {
                let name = ty.path.segments.last().map_or("", String::as_str);
                self.fields(&composite.fields, depth).map(|value: D| value.wrapped(name))
            }
            TypeDef::Variant(choice) => {
                let index = self.take(1)?[0];
                let variant = choice.variants.iter().find(|variant| variant.index == index);
                let variant = variant.ok_or(ValueError::NoVariant(index))?;
                let fields = self.fields(&variant.fields, depth)?;
                Ok(if ty.path.segments == ["Option"] {
                    D::optional(&variant.name, fields)
                } else {
                    D::variant(&variant.name, fields)
                })
            }
            TypeDef::Sequence(sequence) => {
                let len = self.compact::<u32>()?;
                self.items(sequence.type_param.id, len, depth)
            }
            TypeDef::Array(array) => self.items(array.type_param.id, array.len, depth),
            TypeDef::Tuple(tuple) => tuple
                .fields
                .iter()
                .map(|field| self.value(field.id, depth + 1))
                .collect::<Result<_, _>>()
                .map(D::tuple),
            TypeDef::Primitive(primitive) => self.primitive(primitive),
            TypeDef::Compact(compact) => self.compact_of(compact.type_param.id),
            TypeDef::BitSequence(bits) => {
                let TypeDef::Primitive(store) = self.definition(bits.bit_store_type.id)? else {
                    return Err(ValueError::NoType);
                };
                let (width, _) = integer(store).ok_or(ValueError::NoType)?;
                let words = (self.compact::<u32>()? as usize).div_ceil(8 * width);
                self.take(words * width).map(D::bytes)
            }
        }
    }

    fn fields<D: Decoded>(
        &mut self,
        fields: &'a [Field<PortableForm>],
        depth: u32,
    ) -> Result<D, ValueError> {
        let outer = self.within;
        let values = fields.iter().map(|field| {
            self.within.name = field.name.as_deref().unwrap_or(outer.name);
            // A wrapper's own field, such as the `Vec<T>` of a `BoundedVec`, says less than the one around it.
            let is_wrapper = fields.len() == 1 && field.name.is_none() && !outer.spelt.is_empty();
            self.within.spelt =
                field.type_name.as_deref().filter(|_| !is_wrapper).unwrap_or(outer.spelt);
            self.value(field.ty.id, depth + 1)
        });
        Ok(D::fields(fields, values.collect::<Result<_, _>>()?))
    }

    fn items<D: Decoded>(&mut self, ty: TypeId, len: u32, depth: u32) -> Result<D, ValueError> {
        if *self.definition(ty)? == TypeDef::Primitive(Primitive::U8) {
            return self.take(len as usize).map(D::bytes);
        }
        (0..len).map(|_| self.value(ty, depth + 1)).collect::<Result<_, _>>().map(D::list)
    }

    fn primitive<D: Decoded>(&mut self, primitive: &Primitive) -> Result<D, ValueError> {
        if let Some((width, is_signed)) = integer(primitive) {
            return self.take(width).map(|bytes| D::leaf(|| integer_value(bytes, is_signed)));
        }
        let (kind, value) = match primitive {
            Primitive::Bool => (
                "bool",
                [false, true]
                    .get(usize::from(self.take(1)?[0]))
                    .map(|flag| D::leaf(|| (*flag).into())),
            ),
            Primitive::Char => {
                let code = u32::decode(&mut self.take(4)?).ok().and_then(char::from_u32);
                ("char", code.map(|c| D::leaf(|| c.to_string().into())))
            }
            _ => {
                let len = self.compact::<u32>()?;
                (
                    "string",
                    str::from_utf8(self.take(len as usize)?)
                        .ok()
                        .map(|text| D::leaf(|| text.into())),
                )
            }
        };
        value.ok_or(ValueError::Malformed(kind))
    }

    /// A compact integer can sit inside any number of one-field wrappers.
    fn compact_of<D: Decoded>(&mut self, mut ty: TypeId) -> Result<D, ValueError> {
        for _ in 0..MAX_DEPTH {
            let inner: Vec<_> = match self.definition(ty)? {
                TypeDef::Composite(wrapper) => {
                    wrapper.fields.iter().map(|field| field.ty.id).collect()
                }
                TypeDef::Tuple(wrapper) => wrapper.fields.iter().map(|field| field.id).collect(),
                TypeDef::Primitive(primitive) => {
                    let (width, _) = integer(primitive).ok_or(ValueError::NoType)?;
                    let bytes = self.compact::<u128>()?.to_le_bytes();
                    let (kept, excess) = bytes.split_at(width.min(bytes.len()));
                    return match excess.iter().all(|byte| *byte == 0) {
                        true => Ok(D::leaf(|| integer_value(kept, false))),
                        false => Err(ValueError::Malformed("compact integer")),
                    };
                }
                _ => break,
            };
            match inner[..] {
                [] => return Ok(D::leaf(|| Value::Null)),
                [only] => ty = only,
                _ => break,
            }
        }
        Err(ValueError::NoType)
    }
}
