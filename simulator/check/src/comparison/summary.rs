//! What the upgrade did to each item, field by field, in words for a reviewer.

use super::examples::Sample;
use super::flows::{Fate, Flow, Scale};
use super::moves::Departure;
use super::{Change, Study};
use mbm_chain::accesses::Area;
use mbm_schema::fields::{Datum, Field};
use mbm_text::{count, number, plain};
use serde::Serialize;
use std::collections::BTreeMap;

/// What happened to a field. Of several under one list or enum, the greatest is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FieldFate {
    Dropped,
    New,
    Kept,
    Widened,
    Renamed,
    Scaled,
    Changed,
}

#[derive(Clone, Debug, Serialize)]
pub struct FieldChange {
    pub field: String,
    pub fate: FieldFate,
    /// The fate in words, with its figures.
    pub detail: String,
}

/// An item that the migrations wrote to.
#[derive(Clone, Debug, Serialize)]
pub struct ItemChange {
    pub item: String,
    /// The items that took over its deleted entries.
    pub moved_to: Vec<String>,
    /// How many deleted entries had data that arrived nowhere.
    pub lost: u64,
    /// Whether the release no longer has the item, and none of its entries moved. Clearing it is then no loss.
    #[serde(skip)]
    pub is_dropped: bool,
    pub fields: Vec<FieldChange>,
    pub samples: Vec<Sample>,
}

/// A path up to the first list or enum in it.
fn stem(path: &str) -> String {
    let end =
        ["::", "[]", "?"].iter().filter_map(|mark| path.find(mark)).min().unwrap_or(path.len());
    if end == 0 { "(value)".into() } else { plain(&path[..end]) }
}

/// The other item that has a field of `area` now: one that took its entries too, or one that gained just its total.
fn other_home<'s>(study: &'s Study, area: &Area, field: Field, fate: &Fate) -> Option<&'s Area> {
    let keeps_it = |flow: &Flow| flow.fields.get(&field).is_some_and(|it| it.new.is_some());
    let by_entries = study.flows.iter().find(|((from, _), flow)| from == area && keeps_it(flow));
    let gains = study.gains.get(&fate.old.sum).filter(|_| fate.old.varies && fate.old.sum > 0);
    let by_total = gains.into_iter().flatten().map(|(home, _)| home).find(|home| *home != area);
    by_entries.map(|((_, to), _)| to).or(by_total)
}

fn describe(study: &Study, area: &Area, field: Field, fate: &Fate) -> (FieldFate, String) {
    let Some(new) = fate.new else {
        let home = other_home(study, area, field, fate).map(|home| plain(&study.name(home)));
        let detail = home.map(|home| format!("dropped here, and seems to have gone to {home}"));
        return (FieldFate::Dropped, detail.unwrap_or_else(|| "dropped".into()));
    };
    let (name, [was, is]) =
        (|field| stem(&study.paths.path(field)), fate.types.map(|it| it.width * 8));
    let last_name = |field| name(field).rsplit('.').next().map(String::from);
    let except = if fate.changed() > 0 {
        format!(", but not in {}", number(fate.changed()))
    } else {
        String::new()
    };
    match fate.scale {
        Some(Scale::Times(factor)) => {
            (FieldFate::Scaled, format!("multiplied by {factor}{except}"))
        }
        Some(Scale::Over(divisor)) => (FieldFate::Scaled, format!("divided by {divisor}{except}")),
        None if fate.changed() > 0 => (
            FieldFate::Changed,
            format!("changed in {} of {}", number(fate.changed()), count(fate.old.count, "entry")),
        ),
        None if last_name(field) != last_name(new) => {
            (FieldFate::Renamed, format!("kept, as {}", name(new)))
        }
        None if was < is && was > 0 => {
            (FieldFate::Widened, format!("widened from {was} to {is} bits"))
        }
        None if was > is && is > 0 => {
            (FieldFate::Kept, format!("kept, in {is} bits where it had {was}"))
        }
        None => (FieldFate::Kept, "kept".into()),
    }
}

fn fields(study: &Study, area: &Area, flow: &Flow) -> Vec<FieldChange> {
    let old = flow.fields.iter().map(|(field, fate)| (*field, describe(study, area, *field, fate)));
    let matched: Vec<_> = flow
        .fields
        .values()
        .filter_map(|fate| fate.new)
        .map(|it| stem(&study.paths.path(it)))
        .collect();
    let added = flow
        .new_fields
        .iter()
        .filter(|(field, _)| !matched.contains(&stem(&study.paths.path(**field))));
    let new = added.map(|(field, spread)| {
        let detail =
            match spread.first.filter(|it| !spread.varies && it.is_single).map(|it| it.datum) {
                Some(Datum::Number(number)) if !study.paths.path(*field).contains(['[', ':']) => {
                    format!("new, always {number}")
                }
                Some(Datum::Tag(name)) => format!("new, always {}", plain(name)),
                _ => "new".into(),
            };
        (*field, (FieldFate::New, detail))
    });
    let mut changes = Vec::<FieldChange>::new();
    for (field, (fate, detail)) in old.chain(new) {
        let change = FieldChange { field: stem(&study.paths.path(field)), fate, detail };
        match changes.iter_mut().find(|it| it.field == change.field) {
            Some(known) if known.fate < change.fate => *known = change,
            Some(_) => {}
            None => changes.push(change),
        }
    }
    changes
}

/// One ordinary entry, and the odd ones: the largest, a lost one, and one that does not decode.
fn samples(study: &Study, area: &Area, flow: Option<&Flow>, lost: Option<&Change>) -> Vec<Sample> {
    let (delta, seen) = (&study.deltas[area], study.seen);
    let pairs = flow.map_or(&[][..], |flow| &flow.pairs);
    let written = || {
        delta.rewritten.iter().chain(&delta.created).map(|it| (it, it)).chain(pairs.iter().copied())
    };
    let is_moved_into = study.flows.keys().any(|(from, to)| to == area && from != area);
    let ordinary = pairs.first().copied().or(written().next().filter(|_| !is_moved_into));
    let largest = ordinary.and(written().max_by_key(|(old, new)| old.old.len().max(new.new.len())));
    let is_larger = |(old, new): &(&Change, &Change)| {
        ordinary.is_some_and(|(a, b)| old.old.len() > a.old.len() || new.new.len() > b.new.len())
    };
    let has_misfits = flow.is_none_or(|flow| flow.compared < flow.len);
    let undecodable = written()
        .take_while(|_| has_misfits)
        .find(|(_, it)| study.new.validate(it.key, it.new).is_err());
    let deleted = lost.or(delta.deleted.first().filter(|_| pairs.is_empty()));
    let picks = [
        ("an entry", ordinary),
        ("the largest entry", largest.filter(is_larger)),
        ("an entry that does not decode", undecodable),
        ("a deleted entry", deleted.map(|it| (it, it))),
    ];
    let mut samples = Vec::<Sample>::new();
    for (label, (old, new)) in picks.into_iter().filter_map(|(label, pair)| Some((label, pair?))) {
        let sample = Sample::of(seen, label, (old.key, study.before.get(old.key)), new.key);
        samples.retain(|known| known.key != sample.key);
        samples.push(sample);
    }
    samples
}

pub fn of(study: &Study, departures: &BTreeMap<Area, Departure>) -> Vec<ItemChange> {
    let change = |area: &Area| {
        let flows = study.flows.iter().filter(|((from, _), _)| from == area);
        let flow = flows.map(|(_, flow)| flow).max_by_key(|flow| flow.len);
        let departure = departures.get(area).filter(|it| !it.lost.is_empty());
        let is_dropped = !study.is_declared(area) && !study.successors.contains_key(area);
        // With no types, the entries of an item that is gone cannot be followed to a new home.
        let is_unknown = is_dropped && study.old_shape(area).is_none();
        ItemChange {
            item: study.name(area),
            moved_to: study
                .successors
                .get(area)
                .into_iter()
                .flatten()
                .map(|home| study.name(home))
                .collect(),
            lost: departure.filter(|_| !is_unknown).map_or(0, |it| it.lost.len() as u64),
            is_dropped,
            fields: flow.map(|flow| fields(study, area, flow)).unwrap_or_default(),
            samples: samples(study, area, flow, departure.map(|it| it.lost[0])),
        }
    };
    let mut changes: Vec<_> = study
        .deltas
        .iter()
        .filter(|(_, it)| it.is_written())
        .map(|(area, _)| change(area))
        .collect();
    changes.sort_by(|a, b| a.item.cmp(&b.item));
    changes
}
