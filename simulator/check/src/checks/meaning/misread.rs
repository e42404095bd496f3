//! Entries whose bytes stayed and whose type changed: they decode under both types, but do they say the same?
//!
//! A field or a variant that only has a new name says the same. One whose name now has another value does not.

use super::Kind;
use crate::comparison::columns::Row;
use crate::comparison::flows::{Flow, SAMPLE_PAIRS};
use crate::comparison::{Study, area_of};
use crate::findings::{Findings, Place};
use mbm_chain::accesses::Area;
use mbm_schema::fields::{Datum, Leaf, Shape};
use mbm_text::plain;

/// An entry's raw key and value.
type Raw<'a> = (&'a [u8], &'a [u8]);

struct Reading<'s, 'a> {
    study: &'s Study<'a>,
    shapes: [Shape<'a>; 2],
    rows: [Row<'a>; 2],
    leaves: [Vec<Leaf<'a>>; 2],
    /// Whether a field may be a fraction, whose type says of what.
    has_units: bool,
}

impl<'s, 'a> Reading<'s, 'a> {
    fn new(study: &'s Study<'a>, from: &Area, to: &Area) -> Option<Self> {
        let shapes = [study.old_shape(from)?, study.new_shape(to)?];
        Some(Self {
            study,
            shapes,
            rows: Default::default(),
            leaves: Default::default(),
            has_units: false,
        })
    }

    /// After `difference` has found a misreading: whether the entry as it is `now` has what was misread,
    /// or else what was meant. `None` if it has neither.
    fn keeps_misreading(&mut self, (key, now): Raw<'a>) -> Option<bool> {
        let (key, value) = self.shapes[1].entry(key, now)?;
        let differs = |leaf: &&Leaf| {
            let [meant, misread] =
                self.rows.each_ref().map(|row| row.get(leaf.field).map(|it| it.datum));
            meant.is_some() && misread.is_some() && meant != misread
        };
        // Whoever wrote the entry may have added to a list in it.
        let has = |wanted: &Vec<Leaf<'a>>| {
            let mut own = key.iter().chain(value);
            let mut wanted = wanted.iter().filter(differs);
            wanted.all(|leaf| own.any(|it| it.field == leaf.field && it.datum == leaf.datum))
        };
        match self.leaves.each_ref().map(has) {
            [true, _] => Some(false),
            [false, is_misread] => is_misread.then_some(true),
        }
    }

    /// How the two readings of an entry differ, if both decode.
    fn difference(&mut self, sides: [Raw<'a>; 2]) -> Option<(Kind, String)> {
        for (side, (key, value)) in sides.into_iter().enumerate() {
            let (key, value) = self.shapes[side].entry(key, value)?;
            // A move to another key is no misreading.
            let key = if sides[0].0.get(32..) == sides[1].0.get(32..) { key } else { &[] };
            self.rows[side].fill((key, value));
            self.leaves[side].clear();
            self.leaves[side].extend(key.iter().chain(value));
        }
        let ([old, new], [old_row, new_row]) = (&self.leaves, &self.rows);
        let name = |leaf: &Leaf| self.study.paths.name(leaf.field);
        let types = |was: &Leaf, is: &Leaf| {
            [self.shapes[0].type_of(was.field), self.shapes[1].type_of(is.field)]
        };
        for (was, is) in old
            .iter()
            .zip(new)
            .take_while(|(was, is)| was.field == is.field || was.datum == is.datum)
        {
            match (was.datum, is.datum, was.field == is.field) {
                (Datum::Tag(old_name), Datum::Tag(new_name), true) if old_name != new_name => {
                    let [old_type, new_type] = types(was, is);
                    if new_type.variants.iter().any(|it| it.name == old_name)
                        || old_type.variants.iter().any(|it| it.name == new_name)
                    {
                        let (old_name, new_name) = (plain(old_name), plain(new_name));
                        return Some((
                            Kind::Misread,
                            format!("{} was {old_name}, and now reads as {new_name}", name(was)),
                        ));
                    }
                }
                (Datum::Number(1..), Datum::Number(_), _) if self.has_units => {
                    if let [Some(old_unit), Some(new_unit)] = types(was, is).map(|it| it.unit)
                        && old_unit != new_unit
                    {
                        return Some((
                            Kind::Misread,
                            format!(
                                "{} was a {old_unit}, and the same number now reads as a {new_unit}",
                                name(was)
                            ),
                        ));
                    }
                }
                _ => {}
            }
        }
        let is_number = |datum| matches!(datum, Datum::Number(_) | Datum::Negative(_));
        let is_comparable = |a: Datum<'a>, b: Datum<'a>| {
            is_number(a) && is_number(b) || matches!((a, b), (Datum::Bytes(_), Datum::Bytes(_)))
        };
        // The loop above compared enum variants at the same position. Here a variant counts only if its
        // field has moved to another position.
        let has_moved = |leaf: &Leaf| {
            old.iter().position(|it| it.field == leaf.field)
                != new.iter().position(|it| it.field == leaf.field)
        };
        let changed = old.iter().find(|leaf| {
            let cells = old_row.get(leaf.field).zip(new_row.get(leaf.field));
            cells.is_some_and(|(was, is)| {
                was.datum != is.datum
                    && if matches!(leaf.datum, Datum::Tag(_)) {
                        has_moved(leaf)
                    } else {
                        is_comparable(was.datum, is.datum)
                    }
            })
        });
        if let Some(leaf) = changed {
            return Some((
                Kind::Misread,
                format!("{} now reads other bytes than it did", name(leaf)),
            ));
        }
        let is_regrouped = old.len() != new.len()
            || old
                .iter()
                .zip(new)
                .any(|(was, is)| is_comparable(was.datum, is.datum) && was.datum != is.datum);
        let renamed =
            old.iter().zip(new).find(|(was, is)| was.field != is.field || was.datum != is.datum);
        match renamed {
            Some((was, _)) if is_regrouped && !old.iter().all(|it| it.is_blank) => Some((
                Kind::MaybeMisread,
                format!("from {} on, its bytes now fall into other fields", name(was)),
            )),
            Some((was, is)) if was.field != is.field && !was.is_blank => {
                Some((Kind::Renamed, format!("{} now reads as {}", name(was), name(is))))
            }
            _ => None,
        }
    }
}

/// Entries that something else wrote to, such as another migration or a hook, and that kept the bytes
/// which now read differently. `is_misread` says that entries which nothing wrote have shown the same.
fn rewritten_as_they_were<'a>(
    reading: &mut Reading<'_, 'a>,
    area: &Area,
    is_misread: bool,
    findings: &mut Findings,
) {
    let study = reading.study;
    let is_written = |key: &[u8]| !study.seen.sweeps.history(None, key).is_unwritten();
    let mut entries = study
        .after
        .top()
        .under(area.prefix())
        .filter(|it| is_written(it.key))
        .filter_map(|entry| Some((entry.key, study.before.get(entry.key)?, entry.value)));
    let (mut misread, mut compared) = (Vec::new(), 0);
    // An item that is being converted shows that at once, and most others within the first entries.
    while let Some((key, old, new)) =
        entries.next().filter(|_| is_misread || !misread.is_empty() || compared < SAMPLE_PAIRS)
    {
        compared += 1;
        let Some((Kind::Misread, message)) = reading.difference([(key, old); 2]) else { continue };
        match reading.keeps_misreading((key, new)) {
            Some(true) => misread.push((key, message)),
            Some(false) if !is_misread => return,
            _ => {}
        }
    }
    // With no untouched entry to show the fault, the migration may mean just this. A plain copy is reported below.
    let is_copy = |flow: &Flow<'a>| flow.all_pairs(study).all(|(old, new)| old.old == new.new);
    if is_misread || !study.flows.get(&(area.clone(), area.clone())).is_some_and(is_copy) {
        let kind = if is_misread { Kind::Misread } else { Kind::MaybeMisread };
        misread.into_iter().for_each(|(key, message)| {
            findings.add(kind, Place::default().at(None, key), || message)
        });
    }
}

pub fn check(study: &Study, findings: &mut Findings) {
    for (prefix, item) in &study.new.items {
        let area = area_of(prefix);
        let has_units = study.new.has_units(item);
        let is_stale = !study.seen.sweeps.bookkeeping.contains(&area)
            && (study.has_new_type(&area) || has_units);
        let Some(mut reading) = Reading::new(study, &area, &area).filter(|_| is_stale) else {
            continue;
        };
        reading.has_units = has_units;
        let untouched = study.deltas.get(&area).map_or(0, |delta| delta.untouched);
        let entries = study
            .after
            .top()
            .under(prefix)
            .filter(|it| study.seen.sweeps.history(None, it.key).is_unwritten());
        let mut is_misread = false;
        for entry in entries.take(untouched as usize) {
            if let Some((kind, message)) = reading.difference([(entry.key, entry.value); 2]) {
                is_misread |= kind == Kind::Misread;
                findings.add(kind, Place::default().at(None, entry.key), || message);
            }
        }
        rewritten_as_they_were(&mut reading, &area, is_misread, findings);
    }
    // A migration that copies every value as it is has converted nothing either.
    for ((from, to), flow) in
        study.flows.iter().filter(|(_, it)| it.all_pairs(study).all(|(a, b)| a.old == b.new))
    {
        let Some(mut reading) = Reading::new(study, from, to) else { continue };
        reading.has_units = true;
        for (source, target) in flow.all_pairs(study) {
            let difference =
                reading.difference([(source.key, source.old), (target.key, target.new)]);
            if let Some((Kind::Misread, message)) = difference {
                let place = Place { old_key: Some(source.key), ..target.place() };
                findings.add(Kind::MaybeMisread, place, || {
                    format!("its bytes were copied as they were, so {message}")
                });
            }
        }
    }
}
