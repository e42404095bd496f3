//! Entries that were deleted and arrived nowhere, and moves and backfills that left a few out.

use super::Kind;
use crate::comparison::moves::Departure;
use crate::comparison::{Delta, HANDFUL, Study, digest};
use crate::findings::{Findings, Place};
use hashbrown::HashSet;
use mbm_chain::accesses::Area;
use mbm_schema::fields::{Datum, Leaf};
use mbm_text::{count, number};

/// At most one in this many is "a few".
const FEW: u64 = 10;

pub fn check(study: &Study, findings: &mut Findings) {
    for (area, departure) in &study.departures {
        let delta = &study.deltas[area];
        lost(study, area, delta, departure, findings);
        left_behind(study, area, delta, departure, findings);
    }
    let is_moved_into = |area| study.successors.values().any(|homes| homes.contains(area));
    for (area, delta) in
        study.deltas.iter().filter(|(area, it)| it.before == 0 && !is_moved_into(*area))
    {
        backfill(study, area, delta, findings);
    }
}

fn homes(study: &Study, area: &Area) -> String {
    let names = study.successors.get(area).into_iter().flatten().map(|home| study.name(home));
    names.collect::<Vec<_>>().join(" and ")
}

fn lost(study: &Study, area: &Area, delta: &Delta, departure: &Departure, findings: &mut Findings) {
    let (lost, arrived) = (departure.lost.len() as u64, departure.arrived);
    let Some(first) = departure.lost.first() else { return };
    let kind = match study.is_declared(area) {
        _ if study.is_mostly_lost(area) => Kind::MostDeleted,
        true => Kind::Deleted,
        false if arrived >= lost => Kind::MoveLoses,
        // Clearing an item that the release has dropped is what a migration should do.
        false => return,
    };
    let all = count(delta.before, "entry");
    findings.add_many(kind, first.place(), lost, || match arrived {
        _ if let Some(home) = &departure.as_many_in => format!(
            "it deleted {} of the item's {all}, and created as many in {}, in which their data cannot be found",
            number(lost),
            study.name(home)
        ),
        0 if lost == delta.before => {
            format!("it deleted all of the item's {all}, and nothing took their place")
        }
        0 => {
            format!("it deleted {} of the item's {all}, and nothing took their place", number(lost))
        }
        _ => format!(
            "it deleted {} of the item's {all}: {} arrived in {}, and {} nowhere",
            number(lost + arrived),
            number(arrived),
            homes(study, area),
            number(lost)
        ),
    });
}

fn left_behind(
    study: &Study,
    area: &Area,
    delta: &Delta,
    departure: &Departure,
    findings: &mut Findings,
) {
    let moved = departure.arrived;
    // What stays under an item that is gone is an orphan, which `decode` reports.
    if !study.is_declared(area)
        || moved < HANDFUL
        || delta.untouched == 0
        || delta.untouched * FEW > moved + delta.untouched
    {
        return;
    }
    let stayed = study
        .before
        .top()
        .under(area.prefix())
        .filter(|it| study.seen.sweeps.history(None, it.key).is_unwritten());
    for entry in stayed {
        findings.add(
            Kind::LeftBehind,
            Place::by(delta.deleted[0].author).at(None, entry.key),
            || {
                format!(
                    "{} moved to {}, and {} stayed",
                    count(moved, "entry"),
                    homes(study, area),
                    number(delta.untouched)
                )
            },
        );
    }
}

/// A new map that has an entry for nearly each one of a map that was swept.
fn backfill(study: &Study, area: &Area, delta: &Delta, findings: &mut Findings) {
    let made = delta.created.len() as u64;
    let is_a_few_short = |source: &Delta| {
        made >= HANDFUL && source.before > made && (source.before - made) * 2 * FEW <= source.before
    };
    let sources = study
        .seen
        .sweeps
        .swept
        .keys()
        .filter(|it| study.deltas.get(*it).is_some_and(is_a_few_short));
    for source in sources {
        let Some((mut old, mut new)) = study.old_shape(source).zip(study.new_shape(area)) else {
            continue;
        };
        let mut present = HashSet::new();
        for change in &delta.created {
            let (key, value) = new.entry(change.key, change.new).unwrap_or_default();
            present.extend(key.iter().chain(value).map(|leaf| digest(leaf.datum)));
        }
        // A zero or a variant that only the missing entries have shows a deliberate filter.
        let traits = |value: &[Leaf]| {
            let marks = value.iter().filter(|it| it.is_blank || matches!(it.datum, Datum::Tag(_)));
            marks.map(|it| digest((it.field, it.datum))).collect::<Vec<_>>()
        };
        let (mut covered, mut missing) = (HashSet::new(), Vec::new());
        for entry in study.before.top().under(source.prefix()) {
            match old.entry(entry.key, entry.value) {
                Some((key, value)) if key.iter().all(|it| present.contains(&digest(it.datum))) => {
                    covered.extend(traits(value))
                }
                found => missing.push((entry.key, traits(found.unwrap_or_default().1))),
            }
        }
        let is_filter =
            missing.iter().all(|(_, traits)| traits.iter().any(|it| !covered.contains(it)));
        if missing.len() as u64 == study.deltas[source].before - made && !is_filter {
            let place = Place {
                item: Some(area.prefix()),
                ..Place::by(delta.created[0].author).at(None, missing[0].0)
            };
            findings.add_many(Kind::BackfillShort, place, missing.len() as u64, || {
                format!(
                    "it got an entry for {} of the {} in {}, and none for this one",
                    number(made),
                    count(study.deltas[source].before, "entry"),
                    study.name(source)
                )
            });
            return;
        }
    }
}
