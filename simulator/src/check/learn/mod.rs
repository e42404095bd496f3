//! Learns from the old state what must still hold, and reports what does not.
//!
//! `ledger` has sorted each item's entries into a `Delta`. From those, `compare` lines up the fields of
//! rewritten entries, `moves` finds where deleted entries went, and `compare` then lines those up too.
//! That makes a `Study`, which each of the other files reads for one rule. No rule reports an item that
//! the upgrade neither wrote to nor changed the type of.

mod bounds;
mod columns;
mod compare;
mod field_faults;
mod genesis;
mod keys;
mod leftovers;
mod meaning;
mod moves;
mod profile;
mod references;
mod summary;
mod totals;
mod whole;

pub use summary::{FieldFate, ItemChange};

use super::findings::{Findings, Place};
use super::{Check, Options, Rehearsal};
use crate::analysis::diff::{ChangeKind, compare_item};
use crate::chain::accesses::{Area, Author};
use crate::runtime::Runtime;
use crate::schema::Schema;
use crate::schema::fields::{Datum, Field, Leaf, Paths, Shape};
use compare::Flow;
use mbm_state::State;
use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;

/// Fewer entries than this can agree by chance.
const HANDFUL: u64 = 8;

/// An entry that a migration wrote or removed. A side that lacks the entry is empty.
#[derive(Clone, Copy)]
pub struct Change<'a> {
    pub key: &'a [u8],
    pub old: &'a [u8],
    pub new: &'a [u8],
    pub author: Author,
    pub block: u32,
}

/// What the migrations did to one item of the top trie.
#[derive(Default)]
pub struct Delta<'a> {
    pub untouched: u64,
    /// Those that a hook or a transaction wrote too are left out. Of very many, it has the first ones and
    /// the largest. `Study::all_rewritten` then finds the others again.
    pub rewritten: Vec<Change<'a>>,
    /// How many are not in that list.
    pub unlisted: u64,
    /// The length of the longest value in that list.
    longest: usize,
    pub created: Vec<Change<'a>>,
    pub deleted: Vec<Change<'a>>,
    /// How many entries it had before.
    pub before: u64,
}

pub type Deltas<'a> = BTreeMap<Area, Delta<'a>>;

impl<'a> Change<'a> {
    fn place(&self) -> Place<'a> {
        Place::by(self.author).in_block(self.block).at(None, self.key)
    }
}

impl<'a> Delta<'a> {
    pub fn add_rewritten(&mut self, change: Change<'a>) {
        // A listed entry takes about 100 bytes, and a few thousand are enough to match fields.
        let most = (mbm_state::memory::limit() / 10_000).max(compare::SAMPLE_PAIRS as u64);
        let len = change.old.len().max(change.new.len());
        match len > self.longest || (self.rewritten.len() as u64) < most {
            true => self.rewritten.push(change),
            false => self.unlisted += 1,
        }
        self.longest = self.longest.max(len);
    }

    fn is_written(&self) -> bool {
        self.rewritten.len() + self.created.len() + self.deleted.len() > 0
    }
}

/// Both states, both schemas, and what became of the entries.
struct Study<'a> {
    seen: &'a Rehearsal<'a>,
    /// The new schema stands in for an old one that is not known.
    old: &'a Schema,
    new: &'a Schema,
    before: &'a State,
    after: &'a State,
    old_runtime: Option<&'a dyn Runtime>,
    paths: &'a Paths,
    deltas: &'a Deltas<'a>,
    /// The entries that were rewritten in place, and those that moved, by source and target.
    flows: BTreeMap<(Area, Area), Flow<'a>>,
    /// The items that took over an item's entries, also where those cannot be paired one to one.
    successors: BTreeMap<Area, BTreeSet<Area>>,
    /// The items whose entries went into others' values, and so are no longer found by their keys.
    folded: BTreeSet<Area>,
    /// By how much a field's sum over the written entries rose, with the items and fields where it did.
    gains: BTreeMap<u128, Vec<(Area, Field)>>,
}

fn digest(datum: impl std::hash::Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(datum)
}

/// The leaves that say something of their own, unlike a zero, a tag or a length.
fn telling<'l, 'a>(leaves: &'l [Leaf<'a>]) -> impl Iterator<Item = &'l Leaf<'a>> {
    leaves.iter().filter(|it| !it.is_blank && !it.is_length && !matches!(it.datum, Datum::Tag(_)))
}

fn area_of(prefix: &[u8]) -> Area {
    Area::of(None, prefix)
}

impl<'a> Study<'a> {
    fn old_shape(&self, area: &Area) -> Option<Shape<'a>> {
        Shape::of(self.old, self.paths, area.prefix())
    }

    fn new_shape(&self, area: &Area) -> Option<Shape<'a>> {
        Shape::of(self.new, self.paths, area.prefix())
    }

    /// Every entry that `Delta::rewritten` stands for, in key order.
    fn all_rewritten(&self, area: &Area) -> Box<dyn Iterator<Item = Change<'a>> + 'a> {
        let (delta, sweeps) = (&self.deltas[area], &self.seen.sweeps);
        if delta.unlisted == 0 {
            return Box::new(delta.rewritten.iter().copied());
        }
        let (area, mut after) = (area.clone(), self.after.top().under(area.prefix()).peekable());
        Box::new(self.before.top().under(area.prefix()).filter_map(move |old| {
            while after.next_if(|new| new.key < old.key).is_some() {}
            let new =
                after.next_if(|new| new.key == old.key).filter(|_| area_of(old.key) == area)?;
            let history = sweeps.history(None, old.key);
            let (author, block) = history.written.filter(|_| !history.is_written_by_others)?;
            Some(Change { key: old.key, old: old.value, new: new.value, author, block })
        }))
    }

    fn name(&self, area: &Area) -> String {
        let (pallet, item) = self.seen.area_name(area);
        format!("{pallet}.{item}")
    }

    fn is_declared(&self, area: &Area) -> bool {
        self.new.owner(area.prefix()).is_some()
    }

    fn is_map(&self, area: &Area) -> bool {
        let item = self.new.owner(area.prefix()).or(self.old.owner(area.prefix()));
        item.and_then(|item| item.layout.as_ref()).is_none_or(|layout| !layout.keys.is_empty())
    }

    fn is_written(&self, area: &Area) -> bool {
        self.deltas.get(area).is_some_and(Delta::is_written)
    }

    /// Whether the new code would read the item's old bytes under other names or in another way.
    fn has_new_type(&self, area: &Area) -> bool {
        let items = self.old.owner(area.prefix()).zip(self.new.owner(area.prefix()));
        let difference =
            items.and_then(|(old, new)| compare_item((self.old, old), (self.new, new)));
        difference.is_some_and(|it| it.kind != ChangeKind::Compatible)
    }

    /// Where an old item's entries are now: under itself if it is still declared, and under its successors.
    fn homes(&self, area: &Area) -> BTreeSet<Area> {
        let successors = self.successors.get(area).into_iter().flatten();
        successors.chain([area]).filter(|home| self.is_declared(home)).cloned().collect()
    }

    /// What a field of `area` is called in `home`. `None` if it was dropped.
    fn field_in(&self, area: &Area, home: &Area, field: Field) -> Option<Field> {
        let flow = self.flows.get(&(area.clone(), home.clone()));
        flow.and_then(|flow| flow.fields.get(&field)).map_or(Some(field), |fate| fate.new)
    }

    /// Whether the sum of some other field than `own` rose by just this `amount`.
    fn went_elsewhere(&self, amount: u128, is_own: impl Fn(&Area, Field) -> bool) -> bool {
        self.gains
            .get(&amount)
            .is_some_and(|all| all.iter().any(|(area, field)| !is_own(area, *field)))
    }

    /// Whether `author` says by its name that it throws a pallet's data away.
    fn is_reset(&self, author: Author) -> bool {
        self.seen.author_names(author).1.starts_with("ResetPallet<")
    }
}

/// What the upgrade did to the data.
#[derive(Default)]
pub struct Learned {
    pub changes: Vec<ItemChange>,
    /// The old and the new key of each entry that moved. It is filled only if entries are to be looked up.
    pub moves: Vec<[Vec<u8>; 2]>,
}

/// Runs the rules of the selected checks on an upgrade that has completed.
pub fn learn<'a>(
    seen: &'a Rehearsal,
    deltas: &Deltas<'a>,
    options: &Options,
    findings: &mut Findings,
) -> Learned {
    let (paths, without_upgrade) =
        (&Paths::default(), seen.ended.runtime.without_upgrade(seen.before()));
    let (flows, successors, folded, gains) = Default::default();
    let study = &mut Study {
        seen,
        old: seen.old_schema.as_ref().unwrap_or(&seen.schema),
        new: &seen.schema,
        before: seen.before(),
        after: &seen.ended.state,
        old_runtime: without_upgrade.as_ref().map(|(runtime, _)| &**runtime as _),
        paths,
        deltas,
        flows,
        successors,
        folded,
        gains,
    };
    compare::rewritten(study);
    let departures = moves::trace(study);
    whole::check(study, &departures, findings);
    let has_old_types = seen.old_schema.is_some();
    if options.checks.contains(&Check::Decode) {
        keys::check(study, findings);
        bounds::check(study, findings);
    }
    if options.checks.contains(&Check::Meaning) && has_old_types {
        meaning::check(study, findings);
        field_faults::check(study, findings);
    }
    if options.checks.contains(&Check::Relations) && has_old_types {
        let profiles = profile::of_old_state(study);
        totals::check(study, &profiles, findings);
        references::check(study, &profiles, findings);
        leftovers::check(study, findings);
        genesis::check(study, findings);
    }
    let pairs =
        study.flows.values().filter(|_| !options.show.is_empty()).flat_map(|flow| &flow.pairs);
    let moves = pairs
        .filter(|(old, new)| old.key != new.key)
        .map(|(old, new)| [old.key.into(), new.key.into()]);
    Learned { changes: summary::of(study, &departures), moves: moves.collect() }
}
