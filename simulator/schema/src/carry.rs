//! Carries a value that was decoded under one release's types over to another's, by the names in it.

use crate::transaction::least;
use crate::{Schema, TypeId};
use scale_info::{Field, TypeDef, form::PortableForm};
use serde_json::Value;

const MAX_DEPTH: u32 = 64;

pub struct Carried {
    pub value: Value,
    pub bytes: Vec<u8>,
    /// Whether a field that the value lacked got the least that its type allows.
    pub is_padded: bool,
}

struct Carrier<'a> {
    schema: &'a Schema,
    is_padded: bool,
}

impl Schema {
    /// Fields that `ty` lacks are dropped. `None` if it lacks a variant, or nothing in it fits a part.
    pub fn carry(&self, ty: TypeId, value: &Value) -> Option<Carried> {
        let mut carrier = Carrier { schema: self, is_padded: false };
        let value = carrier.value(ty, value, 0)?;
        Some(Carried {
            bytes: self.encode_as(ty, &value).ok()?,
            value,
            is_padded: carrier.is_padded,
        })
    }
}

impl Carrier<'_> {
    fn value(&mut self, ty: TypeId, value: &Value, depth: u32) -> Option<Value> {
        let schema = self.schema;
        if schema.encode_as(ty, value).is_ok() {
            return Some(value.clone());
        }
        let (ty, depth) = (schema.ty(ty).filter(|_| depth < MAX_DEPTH)?, depth + 1);
        match &ty.type_def {
            TypeDef::Composite(it) => self.fields(&it.fields, value, depth),
            TypeDef::Variant(it) if ty.path.segments == ["Option"] => {
                self.fields(&it.variants.last()?.fields, value, depth)
            }
            TypeDef::Variant(it) => {
                let (name, inner) = crate::interface::split_variant(value)?;
                let inner = self.fields(
                    &it.variants.iter().find(|it| it.name == name)?.fields,
                    inner,
                    depth,
                )?;
                Some([(name, inner)].into_iter().collect())
            }
            TypeDef::Sequence(it) => self.each(std::iter::repeat(it.type_param.id), value, depth),
            // XCM's `X1` once held a junction, and now holds an array of one.
            TypeDef::Array(it) if it.len == 1 && !value.is_array() => {
                Some([self.value(it.type_param.id, value, depth)?].into())
            }
            TypeDef::Array(it) => self.each(std::iter::repeat(it.type_param.id), value, depth),
            TypeDef::Tuple(it) => self.each(it.fields.iter().map(|it| it.id), value, depth),
            _ => None,
        }
    }

    fn each(
        &mut self,
        types: impl Iterator<Item = TypeId>,
        list: &Value,
        depth: u32,
    ) -> Option<Value> {
        types.zip(list.as_array()?).map(|(ty, item)| self.value(ty, item, depth)).collect()
    }

    fn fields(
        &mut self,
        fields: &[Field<PortableForm>],
        value: &Value,
        depth: u32,
    ) -> Option<Value> {
        match fields {
            [] => return Some(Value::Null),
            [Field { name: None, ty, .. }] => return self.value(ty.id, value, depth),
            [Field { name: None, .. }, ..] => {
                return self.each(fields.iter().map(|it| it.ty.id), value, depth);
            }
            _ => (value.is_object() || value.is_null()).then_some(())?,
        }
        let given = Vec::from_iter(value.as_object().into_iter().flatten());
        let is_known = |name: &String| fields.iter().any(|it| it.name.as_ref() == Some(name));
        let field = |(position, field): (usize, &Field<PortableForm>)| {
            let name = field.name.clone()?;
            let renamed =
                given.get(position).filter(|it| given.len() == fields.len() && !is_known(it.0));
            let own = value.get(&name).or(renamed.map(|it| it.1)).unwrap_or(&Value::Null);
            let carried = match self.value(field.ty.id, own, depth) {
                None if value.get(&name).is_none() => self.padding(field.ty.id),
                carried => carried,
            };
            Some((name, carried?))
        };
        fields.iter().enumerate().map(field).collect()
    }

    fn padding(&mut self, ty: TypeId) -> Option<Value> {
        let mut bytes = Vec::new();
        self.is_padded = true;
        least(self.schema, ty, 0, &mut bytes).and_then(|()| self.schema.decode(ty, &bytes).ok())
    }
}
