//! Matches the fields of an old type to those of a new one, on a sample of entries that have both.
//!
//! Fields match by path. Those that are left match by their own name, as when a struct has left a tuple,
//! and then by having the same values, as when one was renamed.

use super::digest;
use mbm_schema::fields::{Datum, Field, Leaf, Paths};
use std::collections::BTreeMap;

/// One field of one entry. In a list it has many values, which are taken together.
#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub datum: Datum<'a>,
    pub is_blank: bool,
    pub is_single: bool,
    pub sum: u128,
}

/// One entry's cells, by field.
#[derive(Default)]
pub struct Row<'a> {
    cells: Vec<Option<Cell<'a>>>,
    pub fields: Vec<Field>,
}

impl<'a> Row<'a> {
    pub fn fill(&mut self, (key, value): (&[Leaf<'a>], &[Leaf<'a>])) {
        self.fields.drain(..).for_each(|field| self.cells[field.0 as usize] = None);
        for &Leaf { field, datum, is_blank, .. } in key.iter().chain(value) {
            let (at, sum) =
                (field.0 as usize, if let Datum::Number(number) = datum { number } else { 0 });
            if at >= self.cells.len() {
                self.cells.resize(at + 1, None);
            }
            self.cells[at] = Some(match self.cells[at] {
                None => {
                    self.fields.push(field);
                    Cell { datum, is_blank, is_single: true, sum }
                }
                Some(cell) => Cell {
                    datum: Datum::Negative(digest((cell.datum, datum)).into()),
                    is_blank: cell.is_blank && is_blank,
                    is_single: false,
                    sum: cell.sum.wrapping_add(sum),
                },
            });
        }
    }

    pub fn get(&self, field: Field) -> Option<&Cell<'a>> {
        self.cells.get(field.0 as usize)?.as_ref()
    }
}

/// Gives a field a mark, which its match on the other side has too.
type Rule<'r> = dyn Fn(&Columns, Field) -> Option<u64> + 'r;

/// Each field's values over the sample: a digest of them in order, and whether any is not blank.
#[derive(Default)]
pub struct Columns(pub BTreeMap<Field, (u64, bool)>);

impl Columns {
    pub fn add(&mut self, position: usize, row: &Row) {
        for (field, cell) in row.fields.iter().filter_map(|field| Some((*field, row.get(*field)?)))
        {
            let (values, has_data) = self.0.entry(field).or_default();
            *values = values.wrapping_add(digest((position, cell.datum)));
            *has_data |= !cell.is_blank;
        }
    }

    /// The fields of `self` that have just the values of `field` in `other`, unless those are all blank.
    pub fn twins<'s>(
        &'s self,
        other: &Self,
        field: Field,
    ) -> impl Iterator<Item = Field> + use<'s> {
        let values = other.0.get(&field).copied().filter(|(_, has_data)| *has_data);
        self.0.iter().filter(move |(_, own)| Some(**own) == values).map(|(field, _)| *field)
    }

    /// For each old field, in `self`, its field in `new`.
    pub fn match_to(&self, new: &Self, paths: &Paths) -> BTreeMap<Field, Option<Field>> {
        let mut matches: BTreeMap<_, _> =
            self.0.keys().map(|it| (*it, new.0.contains_key(it).then_some(*it))).collect();
        let mut free: Vec<_> =
            new.0.keys().copied().filter(|field| !self.0.contains_key(field)).collect();
        let names = |field: Field, most: usize| {
            let path = paths.path(field);
            let names = path.rsplit('.').filter(|step| step.parse::<u8>().is_err()).take(most);
            let names = names.collect::<Vec<_>>().join(".");
            (!names.is_empty()).then(|| digest((paths.is_key(field), names)))
        };
        let values = |columns: &Self, field| columns.0.get(&field).filter(|it| it.1).map(|it| it.0);
        let rules: [&Rule; 3] =
            [&|_, field| names(field, usize::MAX), &|_, field| names(field, 1), &values];
        for (rule, must_be_unique) in rules.into_iter().zip([true, true, false]) {
            let mut candidates = BTreeMap::<_, Vec<_>>::new();
            for (field, mark) in free.iter().filter_map(|it| Some((*it, rule(new, *it)?))) {
                candidates.entry(mark).or_default().push(field);
            }
            candidates.retain(|_, fields| fields.len() == 1 || !must_be_unique);
            for (old, matched) in matches.iter_mut().filter(|(_, matched)| matched.is_none()) {
                *matched = rule(self, *old).and_then(|mark| candidates.get_mut(&mark)?.pop());
                free.retain(|field| Some(*field) != *matched);
            }
        }
        matches
    }
}
