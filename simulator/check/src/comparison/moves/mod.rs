//! Finds where each deleted entry went, from the entries that the migrations wrote.
//!
//! Entries are matched one by one. The tests go from the surest to the loosest, and each takes the entries
//! that are left:
//!
//! 1. a written entry has the same key, under another item or another hasher;
//! 2. a created entry has the same value;
//! 3. one written entry has all parts of the key and some of the value, as in an index that is turned round;
//! 4. a created entry has all that the value had, under a key of its own;
//! 5. the sum of some field rose by the sum of one of theirs.

mod entries;
mod tracing;

use super::flows::Flow;
use super::{Change, HANDFUL, Study};
use entries::{Gone, Shapes, Target, related_to};
use mbm_chain::accesses::{Area, Author};
use mbm_primitives::storage::is_version_key;
use mbm_schema::fields::{Datum, Leaf};
use std::collections::BTreeMap;
use tracing::Tracing;

/// What became of the entries that were deleted from one item.
#[derive(Default)]
pub struct Departure<'a> {
    pub arrived: u64,
    /// Those with data in them that was found nowhere.
    pub lost: Vec<&'a Change<'a>>,
    /// An item that got just as many entries as were lost, which nothing explains. They may be the same
    /// data, in a form that cannot be recognised.
    pub as_many_in: Option<Area>,
}

fn departures<'a>(tracing: &mut Tracing<'_, 'a>) -> BTreeMap<Area, Departure<'a>> {
    let mut departures = BTreeMap::<_, Departure>::new();
    for gone in &tracing.gone {
        let departure = departures.entry(gone.area.clone()).or_default();
        let value = tracing.shapes.old_value(gone.area, gone.change);
        let is_zero = |leaf: &Leaf| leaf.is_blank && !matches!(leaf.datum, Datum::Tag(_));
        if gone.has_arrived {
            departure.arrived += 1;
        } else if value.is_empty() || !value.iter().all(is_zero) {
            departure.lost.push(gone.change);
        }
    }
    let mut unexplained = BTreeMap::<(Author, &Area), usize>::new();
    for target in tracing.targets.iter().filter(|it| it.created.is_some() && !it.is_taken) {
        *unexplained.entry((target.change.author, target.area)).or_default() += 1;
    }
    for Departure { lost, as_many_in, .. } in
        departures.values_mut().filter(|it| it.lost.len() as u64 >= HANDFUL)
    {
        let found = unexplained
            .iter()
            .find(|((author, _), made)| *author == lost[0].author && **made == lost.len());
        *as_many_in = found.map(|((_, area), _)| (*area).clone());
    }
    departures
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
    let mut holders = tracing.holders();
    tracing.by_parts(&holders);
    tracing.by_content(&mut holders);
    tracing.by_name(&holders);
    tracing.by_sum();
    let (departures, Tracing { candidates, links, .. }) = (departures(&mut tracing), tracing);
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
