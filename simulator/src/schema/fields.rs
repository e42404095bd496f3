//! Takes stored entries apart into named fields, fast enough for millions of them.
//!
//! A `Shape` reads the entries of one storage item. It gives a flat list of `Leaf`s: each number, run of
//! bytes, enum tag and list length, with the path that leads to it, such as `data.free`. `Paths` gives
//! equal paths the same `Field`, also across two releases, so that an old and a new entry compare by name.

use super::{ITEM_PREFIX_LEN, Schema, TypeId, integer};
use crate::text::plain;
use codec::{Compact, Decode};
use mbm_primitives::storage::HasherKind;
use scale_info::{TypeDef, TypeDefPrimitive as Primitive, Variant, form::PortableForm};
use std::cell::RefCell;
use std::rc::Rc;

const MAX_DEPTH: u32 = 128;
/// Types are unfolded only as far as entries reach into them. This bounds that for recursive ones.
const MAX_NODES: usize = 50_000;
/// As in `value`, a limit for values that take no bytes.
const STEPS_PER_BYTE: usize = 64;
const FREE_STEPS: usize = 10_000;
/// The collections of bounded-collections that do not decode past their bound.
const BOUNDED: [&str; 3] = ["BoundedVec", "BoundedBTreeMap", "BoundedBTreeSet"];
/// The types of sp-arithmetic, whose name is all that tells what their number is a fraction of.
const UNITS: [&str; 9] = [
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

/// A path into a key or a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Field(pub u32);

#[derive(Default)]
pub struct Paths {
    names: RefCell<Vec<Rc<str>>>,
    fields: RefCell<foldhash::HashMap<Rc<str>, Field>>,
}

impl Paths {
    fn field(&self, path: &str) -> Field {
        let (mut names, mut fields) = (self.names.borrow_mut(), self.fields.borrow_mut());
        *fields.entry(path.into()).or_insert_with_key(|path| {
            names.push(path.clone());
            Field(names.len() as u32 - 1)
        })
    }

    /// Such as `data.free`, `locks[].id` or `status::Frozen.until`. A key's parts start with `(key`, and
    /// the path of a whole value is empty.
    pub fn path(&self, field: Field) -> Rc<str> {
        self.names.borrow()[field.0 as usize].clone()
    }

    /// The path as a sentence names it.
    pub fn name(&self, field: Field) -> String {
        match &*self.path(field) {
            "" | "?" => "the value".into(),
            "(key)" => "the key".into(),
            path => format!("`{}`", plain(path.trim_end_matches('?'))),
        }
    }

    pub fn is_key(&self, field: Field) -> bool {
        self.path(field).starts_with("(key")
    }
}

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

#[derive(Clone, Copy)]
enum Form<'a> {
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
struct Node<'a> {
    field: Field,
    form: Form<'a>,
}

impl Schema {
    /// Whether there is a bounded collection anywhere in the item's key or value.
    pub(crate) fn has_bounds(&self, item: &super::Item) -> bool {
        self.has_type(item, &BOUNDED)
    }

    /// The same, for a fraction such as `Perbill`.
    pub(crate) fn has_units(&self, item: &super::Item) -> bool {
        self.has_type(item, &UNITS)
    }

    fn has_type(&self, item: &super::Item, names: &[&str]) -> bool {
        let Some(layout) = &item.layout else { return false };
        let mut to_visit: Vec<_> =
            layout.keys.iter().map(|(_, ty)| *ty).chain([layout.value]).collect();
        let mut seen = foldhash::HashSet::default();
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

/// Reads the entries of one storage item.
pub struct Shape<'a> {
    schema: &'a Schema,
    paths: &'a Paths,
    /// The value's node is first, and those of the key's parts follow.
    nodes: Vec<Node<'a>>,
    hashers: Vec<HasherKind>,
    types: foldhash::HashMap<Field, FieldType<'a>>,
    leaves: Vec<Leaf<'a>>,
    steps_left: usize,
}

impl<'a> Shape<'a> {
    /// `None` if no item with types owns `key`.
    pub fn of(schema: &'a Schema, paths: &'a Paths, key: &[u8]) -> Option<Self> {
        let layout = schema.owner(key)?.layout.as_ref()?;
        let (nodes, types, leaves) = Default::default();
        let hashers = layout.keys.iter().map(|(hasher, _)| *hasher).collect();
        let mut shape = Self { schema, paths, nodes, hashers, types, leaves, steps_left: 0 };
        shape.add("", Form::Folded(layout.value, FieldType::default()));
        for (position, (_, ty)) in layout.keys.iter().enumerate() {
            let path = if layout.keys.len() == 1 {
                "(key)".into()
            } else {
                format!("(key {})", position + 1)
            };
            shape.add(&path, Form::Folded(*ty, FieldType::default()));
        }
        Some(shape)
    }

    /// The type of a field that some entry has had.
    pub fn type_of(&self, field: Field) -> FieldType<'a> {
        self.types.get(&field).copied().unwrap_or_default()
    }

    /// The leaves of a value, unless it does not decode.
    pub fn value(&mut self, value: &'a [u8]) -> Option<&[Leaf<'a>]> {
        self.leaves.clear();
        self.read_value(value).map(|()| &self.leaves[..])
    }

    /// The leaves of a raw key. A part that its hasher does not keep is its hash.
    pub fn key(&mut self, key: &'a [u8]) -> Option<&[Leaf<'a>]> {
        self.leaves.clear();
        self.read_key(key, |_, _, _| {}).map(|()| &self.leaves[..])
    }

    /// The leaves of the key, and those of the value.
    pub fn entry(&mut self, key: &'a [u8], value: &'a [u8]) -> Option<(&[Leaf<'a>], &[Leaf<'a>])> {
        let key_leaves = self.key(key)?.len();
        self.read_value(value).map(|()| self.leaves.split_at(key_leaves))
    }

    /// Whether each part of `key` starts with the hash that its hasher gives. `None` if it does not decode.
    pub fn is_hashed_rightly(&mut self, key: &'a [u8]) -> Option<bool> {
        let (mut is_right, mut expected) = (true, Vec::new());
        self.leaves.clear();
        self.read_key(key, |hasher, hash, part| {
            expected.clear();
            hasher.append(part, &mut expected);
            is_right &= expected.starts_with(hash);
        })?;
        Some(is_right)
    }

    fn read_value(&mut self, mut value: &'a [u8]) -> Option<()> {
        self.steps_left = FREE_STEPS + value.len() * STEPS_PER_BYTE;
        self.read(0, &mut value, 0).filter(|()| value.is_empty())
    }

    fn read_key(
        &mut self,
        key: &'a [u8],
        mut on_part: impl FnMut(HasherKind, &[u8], &[u8]),
    ) -> Option<()> {
        let mut input = key.get(ITEM_PREFIX_LEN..)?;
        self.steps_left = FREE_STEPS;
        for part in 0..self.hashers.len() {
            let hasher = self.hashers[part];
            let (hash, start) = (input.split_off(..hasher.hash_len())?, input);
            if hasher.keeps_key() {
                self.read(part as u32 + 1, &mut input, 0)?;
                on_part(hasher, hash, &start[..start.len() - input.len()]);
            } else {
                self.push(self.nodes[part + 1].field, Datum::Bytes(hash), false);
            }
        }
        input.is_empty().then_some(())
    }

    fn push(&mut self, field: Field, datum: Datum<'a>, is_blank: bool) {
        self.leaves.push(Leaf { field, datum, is_blank, is_length: false });
    }

    fn read(&mut self, at: u32, input: &mut &'a [u8], depth: u32) -> Option<()> {
        self.steps_left = self.steps_left.checked_sub(1).filter(|_| depth < MAX_DEPTH)?;
        let length = |input: &mut &[u8]| Compact::<u32>::decode(input).ok().map(u32::from);
        let Node { field, form } = self.nodes[at as usize];
        match form {
            Form::Folded(..) | Form::FoldedVariant(_) => {
                self.nodes[at as usize] = self.unfold(field, form)?;
                self.read(at, input, depth + 1)?;
            }
            Form::Integer { width, is_signed } => {
                let bytes = input.split_off(..width)?;
                let is_negative = is_signed && bytes[width - 1] >= 0x80;
                let mut wide = [if is_negative { 0xff } else { 0 }; 16];
                wide[..width].copy_from_slice(bytes);
                let number = u128::from_le_bytes(wide);
                let datum = if is_negative {
                    Datum::Negative(number as i128)
                } else {
                    Datum::Number(number)
                };
                self.push(field, datum, number == 0);
            }
            Form::Compact => {
                let Compact(number) = Compact::<u128>::decode(input).ok()?;
                self.push(field, Datum::Number(number), number == 0);
            }
            Form::Bool => {
                let flag = *input.split_off_first()?;
                self.push(field, Datum::Tag(["false", "true"].get(usize::from(flag))?), flag == 0);
            }
            Form::Bytes(fixed) => {
                let len = fixed.or_else(|| length(input))?;
                let bytes = input.split_off(..len as usize)?;
                let is_blank = len == 0 || fixed.is_some() && bytes.iter().all(|byte| *byte == 0);
                self.push(field, Datum::Bytes(bytes), is_blank);
            }
            Form::Bits { word_bytes } => {
                let words = (length(input)? as usize).div_ceil(8 * word_bytes);
                self.push(field, Datum::Bytes(input.split_off(..words * word_bytes)?), words == 0);
            }
            Form::Parts(start, end) => {
                (start..end).try_for_each(|part| self.read(part, input, depth + 1))?
            }
            Form::Choice(variants, first) => {
                let index = *input.split_off_first()?;
                let position = variants.iter().position(|variant| variant.index == index)?;
                self.push(field, Datum::Tag(&variants[position].name), position == 0);
                self.read(first + position as u32, input, depth + 1)?;
            }
            Form::List(Some(len), item) => {
                (0..len).try_for_each(|_| self.read(item, input, depth + 1))?
            }
            Form::List(None, item) => {
                let len = length(input)?;
                self.leaves.push(Leaf {
                    field,
                    datum: Datum::Number(len.into()),
                    is_blank: len == 0,
                    is_length: true,
                });
                (0..len).try_for_each(|_| self.read(item, input, depth + 1))?;
            }
        }
        Some(())
    }

    fn add(&mut self, path: &str, form: Form<'a>) -> u32 {
        self.nodes.push(Node { field: self.paths.field(path), form });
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
    fn unfold(&mut self, mut field: Field, form: Form<'a>) -> Option<Node<'a>> {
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
                return Some(Node {
                    field,
                    form: self.parts(path, named(&variant.fields), FieldType::default()),
                });
            }
            Form::Folded(ty, so_far) => (ty, so_far),
            _ => return Some(Node { field, form }),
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
        Some(Node { field, form })
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Item, Layout};
    use super::*;
    use codec::Encode;
    use scale_info::{Registry, TypeInfo, meta_type};

    #[derive(Encode, TypeInfo)]
    enum Tree {
        Leaf,
        Fork { weight: Compact<u64>, below: Vec<Tree> },
    }

    #[derive(Encode, TypeInfo)]
    struct Entry {
        owner: ([u8; 2],),
        debt: Option<i16>,
        tree: Tree,
    }

    fn schema() -> Schema {
        let mut registry = Registry::new();
        let value = registry.register_type(&meta_type::<Entry>()).id;
        let layout = Some(Layout { keys: Vec::new(), value, default: None });
        let items = [([0; 32], Item { pallet: String::new(), name: String::new(), layout })].into();
        Schema { types: registry.into(), items, ..Schema::default() }
    }

    #[test]
    fn each_leaf_has_its_path_and_it_accepts_what_the_strict_decoder_does() {
        let tree = Tree::Fork { weight: 300.into(), below: vec![Tree::Leaf] };
        let bytes = Entry { owner: ([1, 2],), debt: Some(-3), tree }.encode();
        let (schema, paths) = (schema(), Paths::default());
        let mut shape = Shape::of(&schema, &paths, &[0; 32]).unwrap();
        let shown = |leaf: &Leaf| format!("{} {:?}", paths.path(leaf.field), leaf.datum);
        assert_eq!(
            shape.value(&bytes).unwrap().iter().map(shown).collect::<Vec<_>>(),
            [
                "owner Bytes([1, 2])",
                "debt? Tag(\"Some\")",
                "debt Negative(-3)",
                "tree Tag(\"Fork\")",
                "tree::Fork.weight Number(300)",
                "tree::Fork.below Number(1)",
                "tree::Fork.below[] Tag(\"Leaf\")",
            ]
        );
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..5_000 {
            let bytes: Vec<_> =
                (0..random.usize(..12)).map(|_| [0, 1, 1, 4, 8][random.usize(..5)]).collect();
            let accepts = Shape::of(&schema, &paths, &[0; 32]).unwrap().value(&bytes).is_some();
            assert_eq!(accepts, schema.validate(&[0; 32], &bytes).is_ok(), "{bytes:?}");
        }
    }
}
