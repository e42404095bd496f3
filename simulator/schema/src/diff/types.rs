//! Compares two types by structure. Their ids and their own names mean nothing to stored bytes.
//!
//! `compare_item` in the parent module passes in an item's key and value types. `compare` walks the
//! old and the new type together, and returns the most serious `Difference`.

use super::ChangeKind::*;
use super::{ChangeKind, Difference};
use crate::{Schema, TypeId, integer};
use mbm_text::{plain, some_of};
use scale_info::{Field, TypeDef, TypeDefPrimitive as Primitive, form::PortableForm};

/// The most pairs of types that are compared for one item. Real items have a few thousand.
const MAX_PAIRS: usize = 100_000;
const MAX_WRAPPERS: usize = 32;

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

struct Comparison<'a> {
    old: &'a Schema,
    new: &'a Schema,
    pairs: Vec<Pair>,
    found: Option<Difference>,
}

/// Returns the most serious difference under `roots`, each of which is a path, an old type and a
/// new type. Each pair of types is visited once, so recursive types do not loop.
pub fn compare(
    old: &Schema,
    new: &Schema,
    roots: Vec<(String, TypeId, TypeId)>,
) -> Option<Difference> {
    let pairs: Vec<_> =
        roots.into_iter().map(|(step, old, new)| Pair { parent: None, step, old, new }).collect();
    let (mut to_visit, mut seen): (Vec<_>, _) =
        ((0..pairs.len()).rev().collect(), hashbrown::HashSet::new());
    let mut comparison = Comparison { old, new, pairs, found: None };
    while let Some(at) = to_visit
        .pop()
        .filter(|_| comparison.found.as_ref().is_none_or(|found| found.kind != Breaking))
    {
        let known = comparison.pairs.len();
        if known > MAX_PAIRS {
            comparison.note(
                Breaking,
                0,
                "",
                "a type too large to compare".into(),
                "the same".into(),
            );
        } else if seen.insert((comparison.pairs[at].old, comparison.pairs[at].new)) {
            comparison.visit(at);
            to_visit.extend((known..comparison.pairs.len()).rev());
        }
    }
    comparison.found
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
    const MAX_NAMED: usize = 4;
    let [old, new] =
        [old, new].map(|parts| parts.iter().map(|(name, _)| *name).collect::<Option<Vec<_>>>());
    let (old, new) = (old?, new?);
    let (kept_before, dropped): (Vec<&str>, Vec<_>) =
        old.iter().partition(|name| new.contains(name));
    let (kept_after, added): (Vec<&str>, Vec<_>) = new.iter().partition(|name| old.contains(name));
    let moved =
        kept_before.into_iter().zip(kept_after).filter(|(was, is)| was != is).map(|(was, _)| was);
    let groups = [("adds", added), ("drops", dropped), ("reorders", moved.collect())];
    let told = groups.iter().filter(|(_, names)| !names.is_empty());
    Some(
        told.map(|(verb, names)| format!("{verb} {}", some_of(names, MAX_NAMED)))
            .collect::<Vec<_>>()
            .join("; "),
    )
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
    fn note(&mut self, kind: ChangeKind, at: usize, step: &str, old: String, new: String) {
        let detail = format!("{old} -> {new}");
        self.note_with(kind, at, step, [old, new, detail]);
    }

    fn note_with(
        &mut self,
        kind: ChangeKind,
        at: usize,
        step: &str,
        [old, new, detail]: [String; 3],
    ) {
        if self.found.as_ref().is_none_or(|found| found.kind < kind) {
            let way = std::iter::successors(Some(&self.pairs[at]), |pair| {
                pair.parent.map(|parent| &self.pairs[parent])
            });
            let steps: Vec<_> = [step].into_iter().chain(way.map(|pair| &*pair.step)).collect();
            let path = plain(&steps.into_iter().rev().collect::<String>());
            let [old, new, detail] = [&old, &new, &detail].map(|text| Some(plain(text)));
            self.found = Some(Difference { kind, path, old, new, detail });
        }
    }

    fn descend(&mut self, at: usize, step: String, old: TypeId, new: TypeId) {
        self.pairs.push(Pair { parent: Some(at), step, old, new });
    }

    fn visit(&mut self, at: usize) {
        let (olds, news, Pair { old, new, .. }) = (self.old, self.new, &self.pairs[at]);
        let (old, new) = (*old, *new);
        let mut differ =
            |kind| self.note(kind, at, "", describe(olds, old, 0), describe(news, new, 0));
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
            return self.note_with(Breaking, at, within, [was, is, detail]);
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
            let (step, by_name) = (
                format!("::{}", variant.name),
                new.iter().find(|other| other.name == variant.name),
            );
            match by_name.or_else(|| new.iter().find(|other| other.index == variant.index)) {
                Some(other) if other.index == variant.index => {
                    if by_name.is_none() {
                        self.note(Renamed, at, &step, label(variant), label(other));
                    }
                    self.compare_parts(
                        at,
                        &step,
                        &named(self.old, &variant.fields),
                        &named(self.new, &other.fields),
                    );
                }
                other => self.note(
                    Breaking,
                    at,
                    &step,
                    label(variant),
                    other.map_or("no such variant".into(), label),
                ),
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
            );
        }
    }
}
