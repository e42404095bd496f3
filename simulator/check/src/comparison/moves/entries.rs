//! The deleted and the written entries, and the data by which one can be recognised in the other.

use crate::comparison::{Change, Study, digest, telling};
use hashbrown::{HashMap, HashSet};
use mbm_chain::accesses::Area;
use mbm_schema::ITEM_PREFIX_LEN;
use mbm_schema::fields::{Datum, Leaf, Shape};
use std::collections::BTreeMap;

/// A smaller number can turn up anywhere by chance.
pub const DISTINCT_NUMBER: u128 = 1 << 16;

/// A deleted entry.
#[derive(Clone, Copy)]
pub struct Gone<'a> {
    pub area: &'a Area,
    pub change: &'a Change<'a>,
    pub has_arrived: bool,
}

/// A written entry. It is `is_taken` once it is known to come from a deleted one.
pub struct Target<'s, 'a> {
    pub area: &'a Area,
    pub change: &'s Change<'a>,
    /// The same, if the entry is new.
    pub created: Option<&'a Change<'a>>,
    pub is_taken: bool,
}

/// Reads entries of any item, under the old types or the new.
pub struct Shapes<'s, 'a> {
    pub study: &'s Study<'a>,
    pub known: [BTreeMap<&'a Area, Option<Shape<'a>>>; 2],
}

impl<'a> Shapes<'_, 'a> {
    pub fn old(&mut self, area: &'a Area) -> Option<&mut Shape<'a>> {
        self.known[0].entry(area).or_insert_with(|| self.study.old_shape(area)).as_mut()
    }

    pub fn current(&mut self, area: &'a Area) -> Option<&mut Shape<'a>> {
        self.known[1].entry(area).or_insert_with(|| self.study.new_shape(area)).as_mut()
    }

    pub fn old_value(&mut self, area: &'a Area, change: &Change<'a>) -> &[Leaf<'a>] {
        self.old(area).and_then(|shape| shape.value(change.old)).unwrap_or_default()
    }

    /// What a written entry has that it did not have: new leaves, and the amounts by which numbers rose.
    pub fn gained(&mut self, target: &Target<'_, 'a>) -> Vec<Datum<'a>> {
        let old = if target.created.is_some() {
            Vec::new()
        } else {
            self.old_value(target.area, target.change).to_vec()
        };
        let new = self
            .current(target.area)
            .and_then(|shape| shape.value(target.change.new))
            .unwrap_or_default();
        let had: HashSet<_> = old.iter().map(|leaf| (leaf.field, leaf.datum)).collect();
        let first: HashMap<_, _> = old.iter().rev().map(|leaf| (leaf.field, leaf.datum)).collect();
        let risen = |leaf: &Leaf| match (first.get(&leaf.field)?, leaf.datum) {
            (Datum::Number(old), Datum::Number(new)) => new.checked_sub(*old).map(Datum::Number),
            _ => None,
        };
        let changed = telling(new).filter(|leaf| !had.contains(&(leaf.field, leaf.datum)));
        changed.flat_map(|leaf| [Some(leaf.datum), risen(leaf)]).flatten().collect()
    }
}

/// A digest of the key's decoded parts. Keys with the same parts get the same digest, whatever their
/// hashers, their integer widths and the order of the parts.
pub fn key_digest<'a>(shape: Option<&mut Shape<'a>>, key: &'a [u8]) -> u64 {
    match shape.and_then(|shape| shape.key(key)) {
        Some(leaves) if !leaves.is_empty() => {
            leaves.iter().map(|it| digest(it.datum)).fold(0, u64::wrapping_add)
        }
        // A plain value is known by its item's name, which stays when its pallet is renamed.
        _ => digest(key.get(if key.len() > ITEM_PREFIX_LEN { ITEM_PREFIX_LEN } else { 16 }..)),
    }
}

/// Whether `found` accounts for a deleted value. An amount that was paid back does not account for a name.
pub fn accounts_for<'a>(value: &[Leaf<'a>], found: impl Fn(Datum<'a>) -> bool) -> bool {
    let is_content =
        |leaf: &&Leaf| matches!(leaf.datum, Datum::Bytes(it) if ![20, 32].contains(&it.len()));
    let mut content = telling(value).filter(is_content).peekable();
    match content.peek() {
        Some(_) => content.any(|leaf| found(leaf.datum)),
        None => telling(value).any(|leaf| found(leaf.datum)),
    }
}

/// For each item with too many rewritten entries to list, those that have anything of a deleted entry. No
/// other can pass a test.
pub fn related_to<'a>(
    gone: &[Gone<'a>],
    shapes: &mut Shapes<'_, 'a>,
) -> BTreeMap<&'a Area, Vec<Change<'a>>> {
    let study = shapes.study;
    let large: Vec<_> =
        study.deltas.iter().filter(|(_, it)| it.unlisted > 0).map(|(area, _)| area).collect();
    let mut sought = HashSet::new();
    for Gone { area, change, .. } in gone.iter().take_while(|_| !large.is_empty()) {
        sought.insert(key_digest(shapes.old(area), change.key));
        let (key, value) =
            shapes.old(area).and_then(|it| it.entry(change.key, change.old)).unwrap_or_default();
        sought.extend(key.iter().chain(telling(value)).map(|leaf| digest(leaf.datum)));
    }
    let related = |area: &'a Area| {
        let is_related = |change: &Change<'a>| {
            let gained = shapes.gained(&Target { area, change, created: None, is_taken: false });
            let has_key = sought.contains(&key_digest(shapes.current(area), change.key));
            let key =
                shapes.current(area).and_then(|shape| shape.key(change.key)).unwrap_or_default();
            has_key
                || gained
                    .into_iter()
                    .chain(key.iter().map(|leaf| leaf.datum))
                    .any(|it| sought.contains(&digest(it)))
        };
        (area, study.all_rewritten(area).filter(is_related).collect())
    };
    large.into_iter().map(related).collect()
}

/// Whether `leaf` is too long or too large to turn up elsewhere by chance.
pub fn is_distinct(leaf: &Leaf) -> bool {
    const MIN_LEN: usize = 8;
    match leaf.datum {
        Datum::Bytes(bytes) => bytes.len() >= MIN_LEN && !leaf.is_blank,
        Datum::Number(number) => number >= DISTINCT_NUMBER,
        _ => false,
    }
}
