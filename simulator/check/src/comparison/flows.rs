//! Learns what happened to each field of the entries that were rewritten or moved.
//!
//! A sample of the entries settles which fields match, and by what factor a field may have been scaled.
//! One pass over all of them then counts, for each field, the entries that follow that and those that do not.

use super::columns::{Cell, Columns, Row};
use super::{Change, Study};
use mbm_chain::accesses::Area;
use mbm_schema::fields::{Datum, Field, FieldType, Shape};
use std::collections::BTreeMap;

pub const SAMPLE_PAIRS: usize = 2_000;
/// An enum with more ways of changing than this follows no rule.
const MAX_TAG_CHANGES: usize = 32;

/// An entry before, and the entry that it became.
pub type Pair<'a> = (&'a Change<'a>, &'a Change<'a>);
/// The same, for a pair that need not be in any list.
pub type Both<'a> = (Change<'a>, Change<'a>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scale {
    Times(u128),
    Over(u128),
}

impl Scale {
    fn between(old: u128, new: u128) -> Option<Self> {
        let power = || (1..38).map(|exponent| 10u128.pow(exponent)).find(|it| old / it == new);
        match (old.min(new), new > old) {
            (0, _) => None,
            (_, true) => new.is_multiple_of(old).then(|| Self::Times(new / old)),
            (_, false) => power().or(Some(old / new).filter(|it| *it > 1)).map(Self::Over),
        }
    }

    fn holds(self, old: u128, new: u128) -> bool {
        match self {
            Self::Times(factor) => old.checked_mul(factor) == Some(new),
            // Either way of rounding will do.
            Self::Over(divisor) => (old / divisor..=old.div_ceil(divisor)).contains(&new),
        }
    }
}

/// How often something happened, and the first pair in which it did.
#[derive(Clone, Copy, Default)]
pub struct Tally<'a> {
    pub count: u64,
    pub first: Option<Both<'a>>,
}

impl<'a> Tally<'a> {
    fn add(&mut self, pair: &Both<'a>) {
        self.count += 1;
        self.first.get_or_insert(*pair);
    }
}

/// The values of one field on one side.
#[derive(Clone, Copy, Default)]
pub struct Spread<'a> {
    pub first: Option<Cell<'a>>,
    pub varies: bool,
    pub count: u64,
    pub sum: u128,
}

impl<'a> Spread<'a> {
    fn add(&mut self, cell: &Cell<'a>) {
        self.varies |= self.first.get_or_insert(*cell).datum != cell.datum;
        (self.count, self.sum) = (self.count + 1, self.sum.wrapping_add(cell.sum));
    }
}

/// What became of one old field.
#[derive(Clone, Default)]
pub struct Fate<'a> {
    /// `None` if it was dropped.
    pub new: Option<Field>,
    pub types: [FieldType<'a>; 2],
    pub scale: Option<Scale>,
    pub old: Spread<'a>,
    /// The entries in which it was not blank, and is the same or scaled.
    pub kept: u64,
    /// Those in which it became blank.
    pub lost: Tally<'a>,
    /// Those in which it became something else.
    pub altered: Tally<'a>,
    /// For an enum, the variants that became others.
    pub tags: BTreeMap<(&'a str, &'a str), u64>,
    /// Another old field whose values its match has now.
    pub takes_from: Option<Field>,
    /// Whether some new field has just its values.
    pub has_twin: bool,
}

impl Fate<'_> {
    pub fn changed(&self) -> u64 {
        self.lost.count + self.altered.count
    }
}

/// The entries of one item that became entries of another, or of the same.
pub struct Flow<'a> {
    /// For entries that were rewritten in place, only those that their `Delta` lists. `all_pairs` has the rest.
    pub pairs: Vec<Pair<'a>>,
    /// The item, if it has rewritten entries that are not listed.
    unlisted_in: Option<Area>,
    /// How many pairs there are in all.
    pub len: u64,
    /// How many of them decode on both sides.
    pub compared: u64,
    pub fields: BTreeMap<Field, Fate<'a>>,
    pub new_fields: BTreeMap<Field, Spread<'a>>,
}

/// Calls `visit` with the rows of each pair that decodes on both sides. Returns the shapes, which know the fields' types.
fn each_row<'a>(
    study: &Study<'a>,
    (from, to): (&Area, &Area),
    pairs: impl Iterator<Item = Both<'a>>,
    mut visit: impl FnMut(&Both<'a>, &Row<'a>, &Row<'a>),
) -> Option<[Shape<'a>; 2]> {
    let (mut old, mut new) = (study.old_shape(from)?, study.new_shape(to)?);
    let (mut old_row, mut new_row) = (Row::default(), Row::default());
    for ref pair @ (source, target) in pairs {
        // The key of an entry that stays in place says nothing new.
        let leaves = match from == to && source.key == target.key {
            true => old
                .value(source.old)
                .zip(new.value(target.new))
                .map(|(a, b)| ((&[][..], a), (&[][..], b))),
            false => old.entry(source.key, source.old).zip(new.entry(target.key, target.new)),
        };
        if let Some((before, after)) = leaves {
            old_row.fill(before);
            new_row.fill(after);
            visit(pair, &old_row, &new_row);
        }
    }
    Some([old, new])
}

fn all_pairs<'s, 'a>(
    study: &Study<'a>,
    unlisted_in: Option<&Area>,
    listed: &'s [Pair<'a>],
) -> Box<dyn Iterator<Item = Both<'a>> + 's> {
    match unlisted_in {
        Some(area) => Box::new(study.all_rewritten(area).map(|change| (change, change))),
        None => Box::new(listed.iter().map(|(old, new)| (**old, **new))),
    }
}

fn numbers(old: Option<&Cell>, new: Option<&Cell>) -> Option<(u128, u128)> {
    let number = |cell: Option<&Cell>| {
        cell.filter(|it| matches!(it.datum, Datum::Number(_))).map(|it| it.sum)
    };
    number(old).zip(number(new))
}

/// The factor that nearly all of these old and new values have between them.
fn common_scale(values: &[(u128, u128)]) -> Option<Scale> {
    let candidates =
        values.iter().rev().filter_map(|(old, new)| Scale::between(*old, *new)).take(5);
    let hits = |scale: Scale| values.iter().filter(|(old, new)| scale.holds(*old, *new)).count();
    candidates
        .map(|it| (hits(it), it))
        .max()
        .filter(|(hits, _)| hits * 10 >= values.len() * 9)
        .map(|it| it.1)
}

impl<'a> Flow<'a> {
    /// `None` if either item has no types.
    pub fn of(study: &Study<'a>, areas: (&Area, &Area), pairs: Vec<Pair<'a>>) -> Option<Self> {
        let sample = || {
            pairs
                .iter()
                .step_by(pairs.len().div_ceil(SAMPLE_PAIRS).max(1))
                .map(|(old, new)| (**old, **new))
        };
        let (mut old, mut new, mut position) = (Columns::default(), Columns::default(), 0);
        let shapes = each_row(study, areas, sample(), |_, before, after| {
            old.add(position, before);
            new.add(position, after);
            position += 1;
        })?;
        let matches = old.match_to(&new, study.paths);
        let mut values = BTreeMap::<_, Vec<_>>::new();
        each_row(study, areas, sample(), |_, before, after| {
            for field in &before.fields {
                let both = numbers(before.get(*field), matches[field].and_then(|it| after.get(it)));
                values.entry(*field).or_default().extend(both.filter(|(old, _)| *old > 0));
            }
        })?;
        let fate = |(&field, &matched): (&Field, &Option<Field>)| {
            let is_kept = matched.is_some_and(|it| new.0[&it] == old.0[&field]);
            let fate = Fate {
                new: matched,
                types: [
                    shapes[0].type_of(field),
                    matched.map(|it| shapes[1].type_of(it)).unwrap_or_default(),
                ],
                scale: common_scale(&values[&field]).filter(|_| !is_kept),
                takes_from: matched.filter(|_| !is_kept).and_then(|it| old.twins(&new, it).next()),
                has_twin: new.twins(&old, field).next().is_some(),
                ..Fate::default()
            };
            (field, fate)
        };
        let mut flow = Self {
            fields: matches.iter().map(fate).collect(),
            new_fields: BTreeMap::new(),
            compared: 0,
            pairs: Vec::new(),
            unlisted_in: None,
            len: 0,
        };
        let is_in_place = pairs.first().is_some_and(|(old, new)| std::ptr::eq(*old, *new));
        let unlisted = if is_in_place { study.deltas[areas.0].unlisted } else { 0 };
        let (unlisted_in, len) =
            ((unlisted > 0).then(|| areas.0.clone()), pairs.len() as u64 + unlisted);
        // A field inside a list or a variant is gone with those, which answer for it.
        let is_nested =
            |field: &Field| ["::", "[]"].iter().any(|it| study.paths.path(*field).contains(it));
        let mut fates: Vec<_> =
            flow.fields.iter_mut().map(|(it, fate)| (*it, is_nested(it), fate)).collect();
        let mut spreads: Vec<_> = new.0.keys().map(|field| (*field, Spread::default())).collect();
        each_row(
            study,
            areas,
            all_pairs(study, unlisted_in.as_ref(), &pairs),
            |pair, before, after| {
                flow.compared += 1;
                for (field, is_nested, fate) in &mut fates {
                    before.get(*field).inspect(|old| fate.add(pair, old, after, *is_nested));
                }
                for (field, spread) in &mut spreads {
                    after.get(*field).inspect(|cell| spread.add(cell));
                }
            },
        )?;
        Some(Self { pairs, unlisted_in, len, new_fields: spreads.into_iter().collect(), ..flow })
    }

    pub fn all_pairs<'s>(
        &'s self,
        study: &Study<'a>,
    ) -> impl Iterator<Item = Both<'a>> + use<'s, 'a> {
        all_pairs(study, self.unlisted_in.as_ref(), &self.pairs)
    }

    /// Adds the flow to `study`, with the sums that have risen in it.
    pub fn record(self, study: &mut Study<'a>, from: &Area, to: &Area) {
        let old_sums: BTreeMap<_, _> =
            self.fields.values().filter_map(|it| Some((it.new?, it.old.sum))).collect();
        for (field, spread) in &self.new_fields {
            let gain = spread.sum.saturating_sub(old_sums.get(field).copied().unwrap_or(0));
            study.gains.entry(gain).or_default().extend((gain > 0).then(|| (to.clone(), *field)));
        }
        study.flows.insert((from.clone(), to.clone()), self);
    }
}

impl<'a> Fate<'a> {
    fn add(&mut self, pair: &Both<'a>, old: &Cell<'a>, after: &Row<'a>, is_nested: bool) {
        self.old.add(old);
        let Some(new) =
            self.new.map(|field| after.get(field)).filter(|it| it.is_some() || !is_nested)
        else {
            return;
        };
        let follows_rule = match self.scale.zip(numbers(Some(old), new)) {
            Some((scale, (old, new))) => scale.holds(old, new),
            None => new.map_or(old.is_blank, |new| new.datum == old.datum),
        };
        if follows_rule {
            self.kept += u64::from(!old.is_blank);
            return;
        }
        if new.is_none_or(|new| new.is_blank) && !old.is_blank {
            self.lost.add(pair)
        } else {
            self.altered.add(pair)
        }
        if let (Datum::Tag(was), Some(Datum::Tag(is))) = (old.datum, new.map(|new| new.datum))
            && self.tags.len() <= MAX_TAG_CHANGES
        {
            *self.tags.entry((was, is)).or_default() += 1;
        }
    }
}

/// Compares the entries that were rewritten in place, and notes the sums of those that were created.
pub fn rewritten(study: &mut Study) {
    for (area, delta) in study.deltas {
        let pairs: Vec<_> = delta.rewritten.iter().map(|change| (change, change)).collect();
        if let Some(flow) =
            Some(pairs).filter(|it| !it.is_empty()).and_then(|it| Flow::of(study, (area, area), it))
        {
            flow.record(study, area, area);
        }
        let Some(mut shape) = study.new_shape(area) else { continue };
        let mut sums = BTreeMap::<_, u128>::new();
        for change in &delta.created {
            for leaf in super::telling(shape.value(change.new).unwrap_or_default()) {
                if let Datum::Number(number) = leaf.datum {
                    sums.entry(leaf.field)
                        .and_modify(|it| *it = it.wrapping_add(number))
                        .or_insert(number);
                }
            }
        }
        let in_place = study.flows.get(&(area.clone(), area.clone()));
        let risen = |field| {
            let (flow, fates) = (in_place?, in_place?.fields.values());
            let old =
                fates.filter(|it| it.new == Some(field)).map(|it| it.old.sum).next().unwrap_or(0);
            flow.new_fields.get(&field)?.sum.checked_sub(old)
        };
        // A merge adds to the entries that exist, and creates the others.
        let gains: Vec<_> = sums
            .into_iter()
            .flat_map(|(it, sum)| [(it, sum), (it, sum.wrapping_add(risen(it).unwrap_or(0)))])
            .collect();
        gains.into_iter().for_each(|(field, gain)| {
            study.gains.entry(gain).or_default().push((area.clone(), field))
        });
    }
}
