//! Compares two types by structure. Their ids and their own names mean nothing to stored bytes.
//!
//! Both types are walked together. `compare` returns the most serious `Difference` in a storage item, and
//! `compare_sent` all that matter to bytes which clients send or get.

use super::ChangeKind::*;
use super::{ChangeKind, Difference};
use crate::{Schema, TypeId, integer};
use mbm_text::{plain, some_of};
use scale_info::{Field, TypeDef, TypeDefPrimitive as Primitive, form::PortableForm};

/// The most pairs of types that are compared for one item. Real items have a few thousand.
const MAX_PAIRS: usize = 100_000;
const MAX_MISMATCHES: usize = 5_000;
const MAX_PATH_STEPS: usize = 100;
const MAX_WRAPPERS: usize = 32;
/// Their names say nothing of where a difference is.
const GENERIC_TYPES: [&str; 6] =
    ["", "Option", "Result", "BoundedVec", "WeakBoundedVec", "BTreeMap"];

type Definition = TypeDef<PortableForm>;
/// A field's name, if it has one, and its type.
type Part<'a> = (Option<&'a str>, TypeId);

/// A pair of types to compare, and the way to it.
struct Pair {
    parent: Option<usize>,
    step: String,
    old: TypeId,
    new: TypeId,
}

/// What a difference consists in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Nature {
    Shape,
    /// A variant of this name is gone, and no other has its index.
    VariantGone(String),
    /// A variant's index has another name.
    VariantRenamed {
        old: String,
        new: String,
    },
    VariantAdded,
}

#[derive(Clone, Debug)]
pub struct Mismatch {
    pub difference: Difference,
    pub nature: Nature,
    /// The name of the innermost named old type that contains the difference, and the path from that type
    /// to the difference.
    pub within: (String, String),
}

struct Comparison<'a> {
    old: &'a Schema,
    new: &'a Schema,
    pairs: Vec<Pair>,
    found: Vec<Mismatch>,
    /// For bytes that are sent, the old types that count as unchanged.
    opaque: Option<&'a [TypeId]>,
}

/// Each is a path, an old type and a new type.
pub type Roots = Vec<(String, TypeId, TypeId)>;

/// Returns the most serious difference under `roots`, and the first among equals.
pub fn compare(old: &Schema, new: &Schema, roots: Roots) -> Option<Difference> {
    let found =
        Comparison { old, new, pairs: Vec::new(), found: Vec::new(), opaque: None }.walk(roots);
    found.into_iter().map(|it| it.difference).rev().max_by_key(|it| it.kind)
}

/// Returns each difference under `roots`, apart from those within the old types `opaque`, and in variants that
/// no value can have.
pub fn compare_sent(old: &Schema, new: &Schema, roots: Roots, opaque: &[TypeId]) -> Vec<Mismatch> {
    Comparison { old, new, pairs: Vec::new(), found: Vec::new(), opaque: Some(opaque) }.walk(roots)
}

/// Whether a variant holds an enum that has no variants.
fn is_uninhabited(schema: &Schema, variant: &scale_info::Variant<PortableForm>) -> bool {
    let is_void =
        |ty| matches!(definition(schema, ty), Some(TypeDef::Variant(it)) if it.variants.is_empty());
    variant.fields.iter().any(|field| is_void(field.ty.id))
}

fn definition(schema: &Schema, ty: TypeId) -> Option<&Definition> {
    schema.ty(ty).map(|ty| &ty.type_def)
}

/// Fields with no bytes, such as `PhantomData`, are left out.
fn named<'a>(schema: &Schema, fields: &'a [Field<PortableForm>]) -> Vec<Part<'a>> {
    let is_unit = |ty| match definition(schema, ty) {
        Some(TypeDef::Composite(it)) => it.fields.is_empty(),
        Some(TypeDef::Tuple(it)) => it.fields.is_empty(),
        _ => false,
    };
    fields
        .iter()
        .filter(|field| !is_unit(field.ty.id))
        .map(|field| (field.name.as_deref(), field.ty.id))
        .collect()
}

/// The parts of a struct or a tuple.
fn parts(schema: &Schema, ty: TypeId) -> Option<Vec<Part<'_>>> {
    match definition(schema, ty)? {
        TypeDef::Composite(it) => Some(named(schema, &it.fields)),
        TypeDef::Tuple(it) => Some(it.fields.iter().map(|field| (None, field.id)).collect()),
        _ => None,
    }
}

fn unwrapped(schema: &Schema, ty: TypeId) -> TypeId {
    let inner =
        |ty: &TypeId| parts(schema, *ty).filter(|parts| parts.len() == 1).map(|parts| parts[0].1);
    std::iter::successors(Some(ty), inner).take(MAX_WRAPPERS).last().unwrap_or(ty)
}

fn describe(schema: &Schema, ty: TypeId, depth: u32) -> String {
    let inner = |ty: TypeId| if depth < 2 { describe(schema, ty, depth + 1) } else { "…".into() };
    let Some(ty) = schema.ty(ty) else { return "a missing type".into() };
    match (&ty.type_def, ty.path.segments.last()) {
        (_, Some(name)) => match ty.type_params.first().and_then(|parameter| parameter.ty) {
            Some(some) if name == "Option" => format!("Option<{}>", inner(some.id)),
            _ => name.clone(),
        },
        (TypeDef::Primitive(it), _) => format!("{it:?}").to_lowercase(),
        (TypeDef::Sequence(it), _) => format!("Vec<{}>", inner(it.type_param.id)),
        (TypeDef::Array(it), _) => format!("[{}; {}]", inner(it.type_param.id), it.len),
        (TypeDef::Compact(it), _) => format!("Compact<{}>", inner(it.type_param.id)),
        (TypeDef::Tuple(it), _) => format!(
            "({})",
            it.fields.iter().take(8).map(|it| inner(it.id)).collect::<Vec<_>>().join(", ")
        ),
        _ => "an unnamed type".into(),
    }
}

/// Both lists of fields, less what they have in common at either end.
fn contrast((olds, old): (&Schema, &[Part]), (news, new): (&Schema, &[Part])) -> [String; 2] {
    let names = |schema, parts: &[Part]| -> Vec<_> {
        parts
            .iter()
            .map(|(name, ty)| name.map_or_else(|| describe(schema, *ty, 1), String::from))
            .collect()
    };
    let (old, new) = (names(olds, old), names(news, new));
    let front = old.iter().zip(&new).take_while(|(old, new)| old == new).count();
    let back = old[front..]
        .iter()
        .rev()
        .zip(new[front..].iter().rev())
        .take_while(|(old, new)| old == new)
        .count();
    // Keep one common field at each end, to show where in the struct the change is.
    let (front, back) = (front.saturating_sub(1), back.saturating_sub(1));
    let dots = |count| if count > 0 { &["…"][..] } else { &[] };
    [old, new].map(|names| {
        let middle: Vec<_> = names[front..names.len() - back].iter().map(String::as_str).collect();
        format!("{{{}}}", [dots(front), &middle, dots(back)].concat().join(", "))
    })
}

/// The fields that were added, dropped and moved. `None` unless all have names.
fn differing_fields(old: &[Part], new: &[Part]) -> Option<String> {
    let [old, new] =
        [old, new].map(|parts| parts.iter().map(|(name, _)| *name).collect::<Option<Vec<_>>>());
    Some(differing_names(&old?, &new?))
}

/// Such as `adds fee; drops tip`.
pub fn differing_names(old: &[&str], new: &[&str]) -> String {
    const MAX_NAMED: usize = 4;
    let (kept_before, dropped): (Vec<&str>, Vec<_>) =
        old.iter().partition(|name| new.contains(name));
    let (kept_after, added): (Vec<&str>, Vec<_>) = new.iter().partition(|name| old.contains(name));
    let moved =
        kept_before.into_iter().zip(kept_after).filter(|(was, is)| was != is).map(|(was, _)| was);
    let groups = [("adds", added), ("drops", dropped), ("reorders", moved.collect())];
    let told = groups.iter().filter(|(_, names)| !names.is_empty());
    told.map(|(verb, names)| format!("{verb} {}", some_of(names, MAX_NAMED)))
        .collect::<Vec<_>>()
        .join("; ")
}

/// If `parts` is a single array of `len` items, returns them as `len` unnamed fields, because both
/// encode alike. Otherwise returns `parts` unchanged.
fn spread<'a>(schema: &Schema, parts: &[Part<'a>], len: usize) -> Vec<Part<'a>> {
    match parts.iter().map(|(_, ty)| definition(schema, unwrapped(schema, *ty))).collect::<Vec<_>>()
        [..]
    {
        [Some(TypeDef::Array(array))] if array.len as usize == len => {
            vec![(None, array.type_param.id); len]
        }
        _ => parts.into(),
    }
}

impl Comparison<'_> {
    /// Each pair of types is visited once, so recursive types do not loop.
    fn walk(mut self, roots: Roots) -> Vec<Mismatch> {
        self.pairs.extend(roots.into_iter().map(|(step, old, new)| Pair {
            parent: None,
            step,
            old,
            new,
        }));
        let (mut to_visit, mut seen) =
            (Vec::from_iter((0..self.pairs.len()).rev()), hashbrown::HashSet::new());
        while let Some(at) = to_visit.pop() {
            let (known, Pair { old, new, .. }) = (self.pairs.len(), &self.pairs[at]);
            if known > MAX_PAIRS || self.found.len() > MAX_MISMATCHES {
                self.note(Breaking, 0, "", "a type too large to compare".into(), "the same".into());
                break;
            } else if !self.opaque.is_some_and(|it| it.contains(old)) && seen.insert((*old, *new)) {
                self.visit(at);
                to_visit.extend((known..self.pairs.len()).rev());
            }
        }
        self.found
    }

    fn note(
        &mut self,
        kind: ChangeKind,
        at: usize,
        step: &str,
        old: String,
        new: String,
    ) -> &mut Mismatch {
        let detail = format!("{old} -> {new}");
        self.note_with(kind, at, step, [old, new, detail])
    }

    fn note_with(
        &mut self,
        kind: ChangeKind,
        at: usize,
        step: &str,
        [old, new, detail]: [String; 3],
    ) -> &mut Mismatch {
        let way = std::iter::successors(Some(&self.pairs[at]), |pair| {
            pair.parent.map(|parent| &self.pairs[parent])
        });
        let way = Vec::from_iter(way.take(MAX_PATH_STEPS));
        let path = |pairs: &[&Pair]| {
            plain(&String::from_iter(pairs.iter().rev().map(|it| &*it.step).chain([step])))
        };
        let is_own = |pair: &&Pair| !GENERIC_TYPES.contains(&self.old.type_name(pair.old));
        let within = way
            .iter()
            .position(is_own)
            .map(|at| (plain(self.old.type_name(way[at].old)), path(&way[..at])));
        let [old, new, detail] = [&old, &new, &detail].map(|text| Some(plain(text)));
        let difference = Difference { kind, path: path(&way), old, new, detail };
        let within = within.unwrap_or((String::new(), difference.path.clone()));
        self.found.push_mut(Mismatch { difference, nature: Nature::Shape, within })
    }

    fn descend(&mut self, at: usize, step: String, old: TypeId, new: TypeId) {
        self.pairs.push(Pair { parent: Some(at), step, old, new });
    }

    fn visit(&mut self, at: usize) {
        let (olds, news, Pair { old, new, .. }) = (self.old, self.new, &self.pairs[at]);
        let (old, new) = (*old, *new);
        let units = [olds.unit_of(old), news.unit_of(new)];
        if self.opaque.is_some() && units[0] != units[1] && !units.contains(&"") {
            self.note(Breaking, at, "", units[0].into(), units[1].into());
            return;
        }
        let mut differ =
            |kind| _ = self.note(kind, at, "", describe(olds, old, 0), describe(news, new, 0));
        let (old_parts, new_parts) = (parts(olds, old), parts(news, new));
        let sole = |parts: &Option<Vec<Part>>| {
            parts.as_ref().filter(|parts| parts.len() == 1).map(|parts| parts[0].1)
        };
        match (sole(&old_parts), sole(&new_parts)) {
            (Some(_), Some(_)) | (None, None) => {}
            (inner_old, inner_new) => {
                differ(Compatible);
                return self.descend(
                    at,
                    String::new(),
                    inner_old.unwrap_or(old),
                    inner_new.unwrap_or(new),
                );
            }
        }
        if let (Some(old), Some(new)) = (old_parts, new_parts) {
            return self.compare_parts(at, "", &old, &new);
        }
        let width = |schema, ty| match definition(schema, unwrapped(schema, ty)) {
            Some(TypeDef::Primitive(primitive)) => integer(primitive).map(|(width, _)| width),
            _ => None,
        };
        let is_byte = |ty| definition(news, ty) == Some(&TypeDef::Primitive(Primitive::U8));
        match definition(olds, old).zip(definition(news, new)) {
            Some((TypeDef::Variant(old), TypeDef::Variant(new))) => {
                self.compare_variants(at, &old.variants, &new.variants)
            }
            Some((TypeDef::Sequence(old), TypeDef::Sequence(new))) => {
                self.descend(at, "[]".into(), old.type_param.id, new.type_param.id)
            }
            Some((TypeDef::Array(old), TypeDef::Array(new))) if old.len == new.len => {
                self.descend(at, "[]".into(), old.type_param.id, new.type_param.id)
            }
            Some((TypeDef::Primitive(old), TypeDef::Primitive(new))) if old == new => {}
            Some((_, TypeDef::Array(new))) if new.len == 1 => {
                self.descend(at, String::new(), old, new.type_param.id)
            }
            Some((TypeDef::Primitive(Primitive::Str), TypeDef::Sequence(new)))
                if is_byte(new.type_param.id) =>
            {
                differ(Compatible)
            }
            Some((TypeDef::Compact(old), TypeDef::Compact(new))) => {
                match (width(olds, old.type_param.id), width(news, new.type_param.id)) {
                    (old, new) if old == new => {}
                    (Some(old), Some(new)) if old < new => differ(Compatible),
                    _ => differ(Breaking),
                }
            }
            // The order of bits is told only by the name of a marker type.
            Some((TypeDef::BitSequence(old), TypeDef::BitSequence(new)))
                if describe(olds, old.bit_order_type.id, 0)
                    == describe(news, new.bit_order_type.id, 0) =>
            {
                self.descend(at, String::new(), old.bit_store_type.id, new.bit_store_type.id);
            }
            _ => differ(Breaking),
        }
    }

    fn compare_parts(&mut self, at: usize, within: &str, old: &[Part], new: &[Part]) {
        let sides = [(self.old, old, new.len()), (self.new, new, old.len())];
        let [old, new] = &sides.map(|(schema, parts, len)| {
            if old.len() == new.len() { parts.into() } else { spread(schema, parts, len) }
        });
        let has_moved = |(position, (name, _)): (usize, &Part)| {
            name.is_some()
                && new
                    .iter()
                    .position(|(other, _)| other == name)
                    .is_some_and(|found| found != position)
        };
        if old.len() != new.len() || old.iter().enumerate().any(has_moved) {
            let [was, is] = contrast((self.old, old), (self.new, new));
            let (Pair { old: old_type, new: new_type, .. }, is_whole) =
                (&self.pairs[at], within.is_empty());
            let [old_name, new_name] = [(self.old, *old_type), (self.new, *new_type)]
                .map(|(schema, ty)| describe(schema, ty, 0));
            let detail = differing_fields(old, new).unwrap_or_else(|| {
                match is_whole && old_name != new_name {
                    true => format!("{old_name} -> {new_name}"),
                    false => format!("{was} -> {is}"),
                }
            });
            self.note_with(Breaking, at, within, [was, is, detail]);
            return;
        }
        for (position, (&(old_name, old_type), &(new_name, new_type))) in
            old.iter().zip(new).enumerate()
        {
            let step = match old_name {
                Some(name) => format!("{within}.{name}"),
                None if old.len() == 1 => within.into(),
                None => format!("{within}.{position}"),
            };
            if let Some((old_name, new_name)) =
                old_name.zip(new_name).filter(|(old, new)| old != new)
            {
                self.note(Renamed, at, &step, old_name.into(), new_name.into());
            }
            self.descend(at, step, old_type, new_type);
        }
    }

    fn compare_variants(
        &mut self,
        at: usize,
        old: &[scale_info::Variant<PortableForm>],
        new: &[scale_info::Variant<PortableForm>],
    ) {
        let label = |variant: &scale_info::Variant<PortableForm>| {
            format!("{} = {}", variant.name, variant.index)
        };
        for variant in old {
            if self.opaque.is_some() && is_uninhabited(self.old, variant) {
                continue;
            }
            let (step, by_name) = (
                format!("::{}", variant.name),
                new.iter().find(|other| other.name == variant.name),
            );
            match by_name.or_else(|| new.iter().find(|other| other.index == variant.index)) {
                Some(other) if other.index == variant.index => {
                    if by_name.is_none() {
                        let (old, new) = (plain(&variant.name), plain(&other.name));
                        self.note(Renamed, at, &step, label(variant), label(other)).nature =
                            Nature::VariantRenamed { old, new };
                    }
                    self.compare_parts(
                        at,
                        &step,
                        &named(self.old, &variant.fields),
                        &named(self.new, &other.fields),
                    );
                }
                Some(other) => _ = self.note(Breaking, at, &step, label(variant), label(other)),
                None => {
                    self.note(Breaking, at, &step, label(variant), "no such variant".into())
                        .nature = Nature::VariantGone(plain(&variant.name))
                }
            }
        }
        if let Some(added) =
            new.iter().find(|variant| old.iter().all(|other| other.index != variant.index))
        {
            self.note(
                Compatible,
                at,
                &format!("::{}", added.name),
                "no such variant".into(),
                label(added),
            )
            .nature = Nature::VariantAdded;
        }
    }
}
