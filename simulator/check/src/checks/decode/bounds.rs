//! Bounded collections that are longer than their new bound. Metadata's types do not have the bound.
//!
//! An mbm runtime offers its own decoder, which settles the matter. For FRAME, the bound is taken from a
//! constant of the pallet: one that the field's type names, or else one that the upgrade has lowered or added.

use super::Kind;
use crate::checks::Check;
use crate::comparison::{Study, area_of};
use crate::findings::{Findings, Place};
use mbm_chain::accesses::Area;
use mbm_chain::{Ability, Decoder};
use mbm_schema::fields::{Datum, Field, Leaf, Shape};
use mbm_schema::{Item, Schema};
use mbm_state::Entry;
use mbm_text::number;
use std::collections::BTreeMap;

/// The length of each bounded collection in an entry.
fn lengths<'a>(shape: &mut Shape<'a>, entry: Entry<'a>) -> Vec<(Field, u64)> {
    let (key, value) = shape.entry(entry.key, entry.value).unwrap_or_default();
    let length = |leaf: &Leaf| match leaf.datum {
        Datum::Bytes(bytes) => Some((leaf.field, bytes.len() as u64)),
        Datum::Number(len) if leaf.is_length => Some((leaf.field, len as u64)),
        _ => None,
    };
    let mut lengths: Vec<_> = key.iter().chain(value).filter_map(length).collect();
    lengths.retain(|(field, _)| shape.type_of(*field).bounded.is_some());
    lengths
}

fn place_of<'a>(study: &Study, key: &'a [u8]) -> Place<'a> {
    let (author, block) = study.seen.sweeps.history(None, key).written.unzip();
    Place { author, block, ..Place::default() }.at(None, key)
}

pub fn check(study: &Study, findings: &mut Findings) {
    let mut has_guessed = false;
    for (prefix, item) in &study.new.items {
        let (area, entries) = (area_of(prefix), study.after.top().under(prefix));
        if study.seen.sweeps.bookkeeping.contains(&area) || !study.new.has_bounds(item) {
            continue;
        }
        match study.seen.ended.runtime.decoder(prefix) {
            Some(decoder) => by_decoder(study, &area, decoder, findings),
            None if entries.take(1).count() > 0 => {
                by_constants(study, &area, item, findings);
                has_guessed |= !study.seen.description.has(Ability::Decoders);
            }
            None => {}
        }
    }
    if has_guessed {
        let gap = "whether a list is longer than its new limit, where the metadata does not give that limit";
        findings.leave_out(Check::Decode, [gap]);
    }
}

fn by_decoder(study: &Study, area: &Area, decoder: Decoder, findings: &mut Findings) {
    let Some(mut shape) = study.new_shape(area) else { return };
    let old_decoder = study.old_runtime.and_then(|runtime| runtime.decoder(area.prefix()));
    for entry in study.after.top().under(area.prefix()) {
        // What the types do not describe either is for the rest of `decode`.
        let Err(fault) = decoder(entry.key, entry.value) else { continue };
        if study.new.validate(entry.key, entry.value).is_err() {
            continue;
        }
        let was_refused = old_decoder
            .zip(study.before.get(entry.key))
            .is_some_and(|(old, value)| old(entry.key, value).is_err());
        let kind = if was_refused { Kind::UndecodableBefore } else { Kind::OverBound };
        findings.add(kind, place_of(study, entry.key), || {
            let longest = lengths(&mut shape, entry).into_iter().max_by_key(|(_, len)| *len);
            let longest = longest.map(|(field, len)| {
                format!("{} has a length of {}, and ", study.paths.name(field), number(len))
            });
            format!(
                "{}the runtime's own type refuses the entry: {fault}",
                longest.unwrap_or_default()
            )
        });
    }
}

/// The words of a name in CamelCase or snake_case, each cut to its stem.
fn stems(name: &str) -> Vec<String> {
    const STEM_LEN: usize = 4;
    const FILLERS: [&str; 6] = ["max", "maxi", "leng", "limi", "size", "per"];
    let spaced: String =
        name.chars().flat_map(|c| [c.is_uppercase().then_some(' '), Some(c)]).flatten().collect();
    let words = spaced.split(|c: char| !c.is_alphabetic()).map(|word| word.to_lowercase());
    let stems =
        words.map(|word| word.trim_end_matches('s').chars().take(STEM_LEN).collect::<String>());
    stems.filter(|stem| stem.len() > 2 && !FILLERS.contains(&&**stem)).collect()
}

/// A pallet's constants that could be bounds. Those are always `u32`.
fn limits<'s>(schema: &'s Schema, pallet: &str) -> BTreeMap<&'s str, u64> {
    let limit = |(name, bytes): (&'s str, &[u8])| {
        Some((name, u32::from_le_bytes(bytes.try_into().ok()?).into()))
    };
    schema.constants(pallet).filter_map(limit).collect()
}

fn by_constants(study: &Study, area: &Area, item: &Item, findings: &mut Findings) {
    let (old, new) = (limits(study.old, &item.pallet), limits(study.new, &item.pallet));
    let is_tighter = |name: &str| old.get(name).is_none_or(|old| *old > new[name]);
    let may_differ = study.is_written(area) || new.keys().any(|name| is_tighter(name));
    let Some(mut shape) = study.new_shape(area).filter(|_| may_differ) else { return };
    let mut longest = BTreeMap::<_, u64>::new();
    for (field, len) in
        study.after.top().under(area.prefix()).flat_map(|entry| lengths(&mut shape, entry))
    {
        longest.entry(field).and_modify(|most| *most = len.max(*most)).or_insert(len);
    }
    let bound_of = |field: Field| {
        let spelling = shape
            .type_of(field)
            .bounded
            .unwrap_or_default()
            .trim_end_matches(['>', ',', ' ', '\n']);
        let named = spelling.rsplit([':', ',', ' ']).next().filter(|_| spelling.contains(','));
        if let Some(named) = named {
            return new.get_key_value(named).map(|(name, bound)| (Kind::OverBound, *name, *bound));
        }
        let words = stems(&format!("{} {}", item.name, study.paths.path(field)));
        let is_alike = |name: &str| stems(name).iter().any(|stem| words.contains(stem));
        let is_limit = |name: &str| name.starts_with("Max") || name.ends_with("Limit");
        // The old bound must have fitted, and no other constant may suit the name better.
        let suits = |name: &str| {
            is_alike(name)
                || old.contains_key(name) && !new.keys().any(|it| is_limit(it) && is_alike(it))
        };
        let guesses =
            new.iter().filter(|(name, _)| is_limit(name) && is_tighter(name) && suits(name));
        let mut guesses = guesses.filter(|(name, bound)| {
            **bound < longest[&field] && old.get(*name).is_none_or(|it| *it >= longest[&field])
        });
        guesses.next().map(|(name, bound)| (Kind::MaybeOverBound, *name, *bound))
    };
    let bounds: BTreeMap<_, _> = longest
        .keys()
        .filter_map(|it| Some((*it, bound_of(*it)?)))
        .filter(|(it, bound)| longest[it] > bound.2)
        .collect();
    for entry in study.after.top().under(area.prefix()).take_while(|_| !bounds.is_empty()) {
        let over = lengths(&mut shape, entry)
            .into_iter()
            .find(|(it, len)| bounds.get(it).is_some_and(|bound| *len > bound.2));
        let Some((field, len)) = over else { continue };
        let ((kind, name, bound), place) = (bounds[&field], place_of(study, entry.key));
        let was_over = place.author.is_none() && old.get(name).is_some_and(|old| len > *old);
        findings.add(if was_over { Kind::UndecodableBefore } else { kind }, place, || {
            let was = old
                .get(name)
                .filter(|old| **old != bound)
                .map(|old| format!(", where it was {old}"));
            format!(
                "{} has a length of {len}, and the constant {name} is {bound}{}",
                study.paths.name(field),
                was.unwrap_or_default()
            )
        });
    }
}
