//! Each item's size, and each field's sum and first few values. Relations are looked for among these.

use crate::comparison::{HANDFUL, Study, area_of, digest};
use mbm_chain::accesses::Area;
use mbm_schema::fields::{Datum, Field, Leaf, Shape};
use mbm_state::State;
use std::collections::BTreeMap;

/// Values that can be the same: numbers of any width, or bytes of one length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    Number,
    Bytes(usize),
}

impl Class {
    /// `None` for a leaf that cannot refer to anything. Names differ in length, so they are one class.
    pub fn of(leaf: &Leaf) -> Option<Self> {
        match leaf.datum {
            Datum::Number(_) if !leaf.is_length => Some(Self::Number),
            Datum::Bytes(bytes) if !leaf.is_blank => {
                Some(Self::Bytes(if [20, 32].contains(&bytes.len()) { bytes.len() } else { 0 }))
            }
            _ => None,
        }
    }
}

#[derive(Clone, Default)]
pub struct Column {
    pub sum: u128,
    /// How many values are in the sum, without zeros.
    pub terms: u64,
    /// The digests of its first distinct values that are not blank, up to a handful.
    pub probes: Vec<u64>,
    pub class: Option<Class>,
    pub is_key: bool,
}

#[derive(Default)]
pub struct Profile {
    pub entries: u64,
    pub columns: BTreeMap<Field, Column>,
}

pub type Profiles = BTreeMap<Area, Profile>;

impl Profile {
    /// An entry that does not decode counts, and adds to no column.
    pub fn of<'a>(state: &'a State, area: &Area, mut shape: Shape<'a>) -> Self {
        let (mut entries, mut columns) = (0, Vec::<Option<Column>>::new());
        for entry in state.top().under(area.prefix()) {
            entries += 1;
            let (key, value) = shape.entry(entry.key, entry.value).unwrap_or_default();
            for (position, leaf) in key.iter().chain(value).enumerate() {
                let at = leaf.field.0 as usize;
                columns.resize(columns.len().max(at + 1), None);
                let column = columns[at].get_or_insert_with(|| Column {
                    is_key: position < key.len(),
                    ..Column::default()
                });
                if let Datum::Number(number @ 1..) = leaf.datum {
                    (column.sum, column.terms) =
                        (column.sum.wrapping_add(number), column.terms + 1);
                }
                if (column.probes.len() as u64) < HANDFUL && !leaf.is_blank {
                    let probe = digest(leaf.datum);
                    column.probes.extend((!column.probes.contains(&probe)).then_some(probe));
                    column.class = Class::of(leaf);
                }
            }
        }
        let columns =
            (0..).map(Field).zip(columns).filter_map(|(field, column)| Some((field, column?)));
        Self { entries, columns: columns.collect() }
    }
}

/// The items that have entries. With no migration's writes there is nothing that could have broken.
pub fn of_old_state(study: &Study) -> Profiles {
    let is_any_written = study.deltas.iter().any(|(area, it)| {
        it.is_written() && study.seen.schema_for(area.prefix()).owner(area.prefix()).is_some()
    });
    let areas = study.old.items.keys().filter(|_| is_any_written).map(|prefix| area_of(prefix));
    let profile =
        |area: Area| Some((Profile::of(study.before, &area, study.old_shape(&area)?), area));
    let areas = areas
        .filter(|area| !study.seen.sweeps.bookkeeping.contains(area) || study.is_written(area));
    areas
        .filter_map(profile)
        .filter(|(it, _)| it.entries > 0)
        .map(|(it, area)| (area, it))
        .collect()
}
