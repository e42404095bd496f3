//! Turns a type of the metadata into the nodes by which its bytes are read.

use super::special_types::{BOUNDED, UNITS};
use super::{Field, FieldType, Paths};
use crate::{Schema, TypeId, integer};
use scale_info::{TypeDef, TypeDefPrimitive as Primitive, Variant, form::PortableForm};

/// Types are unfolded only as far as entries reach into them. This bounds that for recursive ones.
const MAX_NODES: usize = 50_000;

#[derive(Clone, Copy)]
pub(super) enum Form<'a> {
    /// Not unfolded yet.
    Folded(TypeId, FieldType<'a>),
    Integer {
        width: usize,
        is_signed: bool,
    },
    Compact,
    Bool,
    /// With no length, that comes first.
    Bytes(Option<u32>),
    Bits {
        word_bytes: usize,
    },
    /// These nodes, in order.
    Parts(u32, u32),
    /// The node of the first variant, which the others follow.
    Choice(&'a [Variant<PortableForm>], u32),
    FoldedVariant(&'a Variant<PortableForm>),
    List(Option<u32>, u32),
}

#[derive(Clone, Copy)]
pub(super) struct TypeNode<'a> {
    pub(super) field: Field,
    pub(super) form: Form<'a>,
}

/// The types of one storage item, as far as they have been unfolded.
pub(super) struct Unfolded<'a> {
    schema: &'a Schema,
    paths: &'a Paths,
    pub(super) nodes: Vec<TypeNode<'a>>,
    pub(super) types: hashbrown::HashMap<Field, FieldType<'a>>,
}

impl<'a> Unfolded<'a> {
    pub(super) fn new(schema: &'a Schema, paths: &'a Paths) -> Self {
        Self { schema, paths, nodes: Vec::new(), types: Default::default() }
    }

    pub(super) fn add(&mut self, path: &str, form: Form<'a>) -> u32 {
        self.nodes.push(TypeNode { field: self.paths.field(path), form });
        self.nodes.len() as u32 - 1
    }

    /// A struct's or a tuple's fields. A lone unnamed one is only a wrapper, and keeps the path.
    fn parts(
        &mut self,
        path: &str,
        parts: Vec<(Option<&str>, Option<&'a str>, TypeId)>,
        outer: FieldType<'a>,
    ) -> Form<'a> {
        let (start, dot) = (self.nodes.len() as u32, if path.is_empty() { "" } else { "." });
        for (position, &(name, spelling, ty)) in parts.iter().enumerate() {
            let own = FieldType::default();
            let (path, ty_so_far) = match name {
                None if parts.len() == 1 => (path.into(), outer),
                None => (format!("{path}{dot}{position}"), own),
                Some(name) => (format!("{path}{dot}{name}"), own),
            };
            let is_bounded = self.last_name(ty).is_some_and(|name| BOUNDED.contains(&name));
            let bounded = spelling.filter(|_| is_bounded).or(ty_so_far.bounded);
            self.add(&path, Form::Folded(ty, FieldType { bounded, ..ty_so_far }));
        }
        Form::Parts(start, self.nodes.len() as u32)
    }

    fn last_name(&self, ty: TypeId) -> Option<&'a str> {
        self.schema.ty(ty)?.path.segments.last().map(String::as_str)
    }

    /// Works out how the node at `field` is read. `so_far` is what the wrappers around it have said.
    pub(super) fn unfold(&mut self, mut field: Field, form: Form<'a>) -> Option<TypeNode<'a>> {
        let named = |fields: &'a [scale_info::Field<PortableForm>]| {
            fields
                .iter()
                .map(|it| (it.name.as_deref(), it.type_name.as_deref(), it.ty.id))
                .collect()
        };
        let path = &*self.paths.path(field);
        let (ty, mut so_far) = match form {
            _ if self.nodes.len() > MAX_NODES => return None,
            Form::FoldedVariant(variant) => {
                return Some(TypeNode {
                    field,
                    form: self.parts(path, named(&variant.fields), FieldType::default()),
                });
            }
            Form::Folded(ty, so_far) => (ty, so_far),
            _ => return Some(TypeNode { field, form }),
        };
        let name = self.last_name(ty).unwrap_or_default();
        so_far.unit = so_far.unit.or(UNITS.contains(&name).then_some(name));
        so_far.bounded = so_far.bounded.or(BOUNDED.contains(&name).then_some(""));
        let schema = self.schema;
        let definition = |ty| schema.ty(ty).map(|ty| &ty.type_def);
        let mut list = |len, item| match definition(item) {
            Some(TypeDef::Primitive(Primitive::U8)) => Form::Bytes(len),
            _ => Form::List(
                len,
                self.add(&format!("{path}[]"), Form::Folded(item, FieldType::default())),
            ),
        };
        let form = match definition(ty)? {
            TypeDef::Sequence(it) => list(None, it.type_param.id),
            TypeDef::Array(it) => list(Some(it.len), it.type_param.id),
            TypeDef::Composite(it) => self.parts(path, named(&it.fields), so_far),
            TypeDef::Tuple(it) => {
                self.parts(path, it.fields.iter().map(|it| (None, None, it.id)).collect(), so_far)
            }
            TypeDef::Variant(it) => {
                let first = self.nodes.len() as u32;
                for variant in &it.variants {
                    // What an `Option` holds keeps the path, so that making a field optional loses no match.
                    let path = if name == "Option" {
                        path.into()
                    } else {
                        format!("{path}::{}", variant.name)
                    };
                    self.add(&path, Form::FoldedVariant(variant));
                }
                if name == "Option" {
                    field = self.paths.field(&format!("{path}?"));
                }
                so_far.variants = &it.variants;
                Form::Choice(&it.variants, first)
            }
            TypeDef::Primitive(Primitive::Bool) => Form::Bool,
            TypeDef::Primitive(Primitive::Str) => Form::Bytes(None),
            TypeDef::Primitive(primitive) => {
                match integer(primitive).unwrap_or((size_of::<char>(), false)) {
                    (width @ ..=16, is_signed) => {
                        so_far.width = width;
                        Form::Integer { width, is_signed }
                    }
                    (width, _) => Form::Bytes(Some(width as u32)),
                }
            }
            TypeDef::Compact(it) => {
                so_far.width = schema.len_of(it.type_param.id)? as usize;
                if so_far.width == 0 { Form::Parts(0, 0) } else { Form::Compact }
            }
            TypeDef::BitSequence(it) => Form::Bits {
                word_bytes: schema
                    .len_of(it.bit_store_type.id)
                    .filter(|len| (1..=8).contains(len))? as usize,
            },
        };
        self.types.insert(field, so_far);
        Some(TypeNode { field, form })
    }
}
