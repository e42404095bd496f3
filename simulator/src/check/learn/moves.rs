//! Finds where each deleted entry went, from the entries that the migrations wrote.
//!
//! The tests go from the surest to the loosest, and each takes the entries that are left:
//!
//! 1. a written entry has the same key, under another item or another hasher;
//! 2. a created entry has the same value;
//! 3. the key's parts turn up in written entries, as in an index that is turned round;
//! 4. the sum of some field rose by the sum of one of theirs;
//! 5. the same migration created at least as many entries that nothing else explains.

use super::compare::{Flow, Pair};
use super::{Change, Study, digest, telling};
use crate::chain::accesses::{Area, Author};
use crate::schema::ITEM_PREFIX_LEN;
use crate::schema::fields::{Datum, Leaf, Shape};
use foldhash::{HashMap, HashSet};
use mbm_primitives::storage::is_version_key;
use std::collections::BTreeMap;

/// How many deleted entries with one key are held against a written one.
const MAX_SOURCES: usize = 8;
/// Shorter bytes, like small numbers, can turn up anywhere by chance.
const DISTINCT_LEN: usize = 8;

/// What became of the entries that were deleted from one item.
#[derive(Default)]
pub struct Departure<'a> {
    pub arrived: u64,
    /// Those with data in them that arrived nowhere.
    pub lost: Vec<&'a Change<'a>>,
    /// Where the lost entries could not be told from the others: how many entries were created for them.
    pub replaced: u64,
}

impl Departure<'_> {
    pub fn lost_count(&self) -> u64 {
        self.lost.len() as u64 - self.replaced
    }
}

struct Gone<'a> {
    area: &'a Area,
    change: &'a Change<'a>,
    has_arrived: bool,
}

/// A written entry. It is `is_taken` once it is known to come from a deleted one.
struct Target<'s, 'a> {
    area: &'a Area,
    change: &'s Change<'a>,
    /// The same, if the entry is new.
    created: Option<&'a Change<'a>>,
    is_taken: bool,
}

/// Reads entries of any item, under the old types or the new.
struct Shapes<'s, 'a> {
    study: &'s Study<'a>,
    known: [BTreeMap<&'a Area, Option<Shape<'a>>>; 2],
}

impl<'a> Shapes<'_, 'a> {
    fn old(&mut self, area: &'a Area) -> Option<&mut Shape<'a>> {
        self.known[0].entry(area).or_insert_with(|| self.study.old_shape(area)).as_mut()
    }

    fn current(&mut self, area: &'a Area) -> Option<&mut Shape<'a>> {
        self.known[1].entry(area).or_insert_with(|| self.study.new_shape(area)).as_mut()
    }

    fn old_value(&mut self, area: &'a Area, change: &Change<'a>) -> &[Leaf<'a>] {
        self.old(area).and_then(|shape| shape.value(change.old)).unwrap_or_default()
    }

    /// What a written entry has that it did not have: new leaves, and the amounts by which numbers rose.
    fn gained(&mut self, target: &Target<'_, 'a>) -> Vec<Datum<'a>> {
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

/// The same for keys with the same parts, whatever their hashers, widths and order.
fn key_digest<'a>(shape: Option<&mut Shape<'a>>, key: &'a [u8]) -> u64 {
    match shape.and_then(|shape| shape.key(key)) {
        Some(leaves) if !leaves.is_empty() => {
            leaves.iter().map(|it| digest(it.datum)).fold(0, u64::wrapping_add)
        }
        // A plain value is known by its item's name, which stays when its pallet is renamed.
        _ => digest(key.get(if key.len() > ITEM_PREFIX_LEN { ITEM_PREFIX_LEN } else { 16 }..)),
    }
}

/// Whether `found` accounts for a deleted value. An amount that was paid back does not account for a name.
fn accounts_for(value: &[Leaf], found: impl Fn(Datum) -> bool) -> bool {
    let is_content =
        |leaf: &&Leaf| matches!(leaf.datum, Datum::Bytes(it) if ![20, 32].contains(&it.len()));
    let mut content = telling(value).filter(is_content).peekable();
    match content.peek() {
        Some(_) => content.any(|leaf| found(leaf.datum)),
        None => telling(value).any(|leaf| found(leaf.datum)),
    }
}

/// Each candidate flow's pairs, and how many of them share some data.
type Candidates<'a> = BTreeMap<(&'a Area, &'a Area), (Vec<Pair<'a>>, usize)>;

struct Tracing<'s, 'a> {
    shapes: Shapes<'s, 'a>,
    gone: Vec<Gone<'a>>,
    targets: Vec<Target<'s, 'a>>,
    candidates: Candidates<'a>,
    /// A source, a target, and whether the entries can still be found by their keys there.
    links: BTreeMap<(&'a Area, &'a Area), bool>,
}

impl<'a> Tracing<'_, 'a> {
    fn by_key(&mut self) {
        let digest_of = |(at, gone): (usize, &Gone<'a>)| {
            (key_digest(self.shapes.old(gone.area), gone.change.key), at)
        };
        let mut index: Vec<_> = self.gone.iter().enumerate().map(digest_of).collect();
        index.sort_unstable();
        for target in &mut self.targets {
            let wanted = key_digest(self.shapes.current(target.area), target.change.key);
            let sources = index[index.partition_point(|it| it.0 < wanted)..]
                .iter()
                .take_while(|it| it.0 == wanted);
            let mut gained = None;
            for &(_, at) in sources.take(MAX_SOURCES) {
                let gone = &mut self.gone[at];
                let shares_data = target.created.is_some() && gone.change.old == target.change.new
                    || {
                        let gained = gained
                            .get_or_insert_with(|| HashSet::from_iter(self.shapes.gained(target)));
                        accounts_for(self.shapes.old_value(gone.area, gone.change), |it| {
                            gained.contains(&it)
                        })
                    };
                if shares_data
                    || target.created.is_some() && gone.change.author == target.change.author
                {
                    (gone.has_arrived, target.is_taken) = (true, true);
                    self.links.insert((gone.area, target.area), true);
                    if let Some(created) = target.created {
                        let (pairs, sharing) =
                            self.candidates.entry((gone.area, target.area)).or_default();
                        pairs.push((gone.change, created));
                        *sharing += usize::from(shares_data);
                    }
                }
            }
        }
    }

    fn by_value(&mut self) {
        let mut waiting = HashMap::<_, Vec<_>>::default();
        for gone in self.gone.iter_mut().rev().filter(|it| !it.has_arrived) {
            waiting.entry((gone.change.author, gone.change.old)).or_default().push(gone);
        }
        for target in self.targets.iter_mut().filter(|it| it.created.is_some() && !it.is_taken) {
            if let Some(gone) =
                waiting.get_mut(&(target.change.author, target.change.new)).and_then(Vec::pop)
            {
                (gone.has_arrived, target.is_taken) = (true, true);
                self.links.insert((gone.area, target.area), true);
                let (pairs, sharing) = self.candidates.entry((gone.area, target.area)).or_default();
                pairs.extend(target.created.map(|created| (gone.change, created)));
                *sharing += 1;
            }
        }
    }

    fn by_parts(&mut self) {
        let mut found = HashMap::<_, Option<&'a Area>>::default();
        // In an item whose entries mostly kept their keys, a small number that turns up means nothing.
        let mut balance = BTreeMap::<_, i64>::new();
        for gone in &self.gone {
            *balance.entry(gone.area).or_default() += if gone.has_arrived { 1 } else { -1 };
            let entry = self
                .shapes
                .old(gone.area)
                .filter(|_| !gone.has_arrived)
                .and_then(|it| it.entry(gone.change.key, gone.change.old));
            let (key, value) = entry.unwrap_or_default();
            found.extend(
                key.iter()
                    .chain(telling(value))
                    .map(|leaf| ((gone.change.author, leaf.datum), None)),
            );
        }
        if found.is_empty() {
            return;
        }
        let mut hit = Vec::new();
        for (at, target) in self.targets.iter().enumerate() {
            let mut data = self.shapes.gained(target);
            if let Some(shape) = self
                .shapes
                .current(target.area)
                .filter(|_| !data.is_empty() || target.created.is_some())
            {
                // A zero can be an id.
                let whole = shape.entry(target.change.key, target.change.new).unwrap_or_default();
                let zeros = whole
                    .1
                    .iter()
                    .filter(|it| it.is_blank && !it.is_length && target.created.is_some());
                data.extend(whole.0.iter().chain(zeros).map(|leaf| leaf.datum));
            }
            for datum in data {
                if let Some(place) = found.get_mut(&(target.change.author, datum)) {
                    // A created entry is the likelier home.
                    *place = place.filter(|_| target.created.is_none()).or(Some(target.area));
                    hit.push(at);
                }
            }
        }
        for gone in self.gone.iter_mut().filter(|it| !it.has_arrived) {
            let entry = self
                .shapes
                .old(gone.area)
                .and_then(|it| it.entry(gone.change.key, gone.change.old));
            let Some((key, value)) = entry else { continue };
            let place = |datum: Datum| found.get(&(gone.change.author, datum)).copied().flatten();
            let is_distinct =
                |it: &Leaf| matches!(it.datum, Datum::Bytes(it) if it.len() >= DISTINCT_LEN);
            let has_key = key.iter().all(|it| place(it.datum).is_some())
                && (balance[gone.area] < 0 || key.iter().any(is_distinct));
            let has_data = telling(value).next().is_none() && !key.is_empty()
                || accounts_for(value, |it| place(it).is_some());
            if let Some(area) = key
                .iter()
                .chain(telling(value))
                .find_map(|it| place(it.datum))
                .filter(|_| has_key && has_data)
            {
                gone.has_arrived = true;
                self.links.entry((gone.area, area)).or_insert(false);
            }
        }
        let is_home = |area| self.links.iter().any(|((_, to), by_key)| *to == area && !by_key);
        hit.retain(|at| is_home(self.targets[*at].area));
        hit.into_iter().for_each(|at| self.targets[at].is_taken = true);
    }

    fn by_sum(&mut self) {
        let mut left: Vec<_> = self.gone.iter_mut().filter(|it| !it.has_arrived).collect();
        for entries in left.chunk_by_mut(|a, b| a.area == b.area) {
            let (area, mut sums, mut has_content) =
                (entries[0].area, BTreeMap::<_, u128>::new(), false);
            for gone in entries.iter() {
                let value = self.shapes.old_value(area, gone.change);
                let is_number = |datum: Datum| matches!(datum, Datum::Number(_));
                has_content |= telling(value).next().is_some() && !accounts_for(value, is_number);
                for leaf in telling(value) {
                    if let Datum::Number(number) = leaf.datum {
                        sums.entry(leaf.field)
                            .and_modify(|it| *it = it.wrapping_add(number))
                            .or_insert(number);
                    }
                }
            }
            // A sum that is just their number is a counter's.
            let sums = sums.values().filter(|sum| **sum > entries.len() as u128 && !has_content);
            let study = self.shapes.study;
            let home = sums.filter_map(|sum| study.gains.get(sum)?.first()).next();
            if let Some((home, _)) = home.and_then(|(home, _)| study.deltas.get_key_value(home)) {
                entries.iter_mut().for_each(|gone| gone.has_arrived = true);
                self.links.entry((area, home)).or_insert(false);
            }
        }
    }

    fn departures(&mut self) -> BTreeMap<Area, Departure<'a>> {
        let mut departures = BTreeMap::<_, Departure>::new();
        let mut spare = BTreeMap::<Author, BTreeMap<&Area, u64>>::new();
        for target in self.targets.iter().filter(|it| it.created.is_some() && !it.is_taken) {
            *spare.entry(target.change.author).or_default().entry(target.area).or_default() += 1;
        }
        for gone in &self.gone {
            let departure = departures.entry(gone.area.clone()).or_default();
            let value = self.shapes.old_value(gone.area, gone.change);
            let is_zero = |leaf: &Leaf| leaf.is_blank && !matches!(leaf.datum, Datum::Tag(_));
            if gone.has_arrived {
                departure.arrived += 1;
            } else if value.is_empty() || !value.iter().all(is_zero) {
                departure.lost.push(gone.change);
                let homes = spare.get_mut(&gone.change.author).into_iter().flatten();
                let is_alike = |area: &Area| {
                    self.shapes.study.is_map(area) == self.shapes.study.is_map(gone.area)
                };
                if let Some((home, left)) = homes
                    .filter(|(area, left)| **left > 0 && is_alike(area))
                    .max_by_key(|(area, _)| self.links.contains_key(&(gone.area, **area)))
                {
                    (*left, departure.replaced) = (*left - 1, departure.replaced + 1);
                    self.links.entry((gone.area, home)).or_insert(true);
                }
            }
        }
        departures
    }
}

/// For each item with too many rewritten entries to list, those that have anything of a deleted entry. No
/// other can pass a test.
fn related_to<'a>(
    gone: &[Gone<'a>],
    shapes: &mut Shapes<'_, 'a>,
) -> BTreeMap<&'a Area, Vec<Change<'a>>> {
    let study = shapes.study;
    let large: Vec<_> =
        study.deltas.iter().filter(|(_, it)| it.unlisted > 0).map(|(area, _)| area).collect();
    let mut sought = HashSet::default();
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

/// Fills in the study's flows between items and its successors.
pub fn trace<'a>(study: &mut Study<'a>) -> BTreeMap<Area, Departure<'a>> {
    let deltas = || study.deltas.iter().filter(|(area, _)| !is_version_key(area.prefix()));
    let gone: Vec<_> = deltas()
        .flat_map(|(area, it)| {
            it.deleted.iter().map(move |change| Gone { area, change, has_arrived: false })
        })
        .collect();
    if gone.is_empty() {
        return BTreeMap::new();
    }
    let mut shapes = Shapes { study, known: Default::default() };
    let related = related_to(&gone, &mut shapes);
    let targets = deltas().flat_map(|(area, delta)| {
        let rewritten = related.get(area).unwrap_or(&delta.rewritten).iter().map(|it| (it, None));
        let written = delta.created.iter().map(|it| (it, Some(it))).chain(rewritten);
        written.map(move |(change, created)| Target { area, change, created, is_taken: false })
    });
    let targets = targets.collect();
    let mut tracing =
        Tracing { shapes, gone, targets, candidates: BTreeMap::new(), links: BTreeMap::new() };
    tracing.by_key();
    tracing.by_value();
    tracing.by_parts();
    tracing.by_sum();
    let (departures, Tracing { candidates, links, .. }) = (tracing.departures(), tracing);
    for ((from, to), is_by_key) in links {
        study.successors.entry(from.clone()).or_default().insert(to.clone());
        study.folded.extend((!is_by_key).then(|| from.clone()));
    }
    // Where several maps with the same keys move at once, each source seems to go to each target.
    let areas: Vec<_> = candidates.keys().copied().collect();
    for ((from, to), (pairs, sharing)) in candidates {
        let has_rival = areas.iter().any(|(source, target)| (*source == from) != (*target == to));
        let is_same_name = from.prefix().get(16..) == to.prefix().get(16..);
        if (2 * sharing >= pairs.len() || is_same_name || !has_rival)
            && !study.flows.contains_key(&(from.clone(), to.clone()))
            && let Some(flow) = Flow::of(study, (from, to), pairs)
        {
            flow.record(study, from, to);
        }
    }
    departures
}
