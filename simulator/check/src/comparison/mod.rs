//! Compares the state before the upgrade with the one after it.
//!
//! `tally` sorts each item's entries into a `Delta`. From those, `flows` lines up the fields of rewritten
//! entries, `moves` finds where deleted entries went, and `flows` then lines those up too. That makes a
//! `Study`, which checks read, and which `summary` puts into words.

pub mod columns;
pub mod examples;
pub mod flows;
pub mod lookup;
pub mod moves;
mod summary;
mod tally;

pub use summary::{FieldFate, ItemChange};
pub use tally::LedgerRow;

use crate::experiment::{Experiment, Irregularities};
use crate::findings::Place;
use flows::Flow;
use lookup::{Lookup, Query};
use mbm_chain::Runtime;
use mbm_chain::accesses::{Area, Author};
use mbm_schema::Schema;
use mbm_schema::diff::{ChangeKind, compare_item};
use mbm_schema::fields::{Datum, Field, Leaf, Paths, Shape};
use mbm_state::State;
use moves::Departure;
use std::collections::{BTreeMap, BTreeSet};
use std::hash::Hasher;
use tally::Ledger;

/// Fewer entries than this can agree by chance.
pub const HANDFUL: u64 = 8;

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
    pub fn place(&self) -> Place<'a> {
        Place::by(self.author).in_block(self.block).at(None, self.key)
    }
}

impl<'a> Delta<'a> {
    pub fn add_rewritten(&mut self, change: Change<'a>) {
        // A listed entry takes about 100 bytes, and a few thousand are enough to match fields.
        let most = (mbm_state::memory::limit() / 10_000).max(flows::SAMPLE_PAIRS as u64);
        let len = change.old.len().max(change.new.len());
        match len > self.longest || (self.rewritten.len() as u64) < most {
            true => self.rewritten.push(change),
            false => self.unlisted += 1,
        }
        self.longest = self.longest.max(len);
    }

    pub fn is_written(&self) -> bool {
        self.rewritten.len() + self.created.len() + self.deleted.len() > 0
    }
}

/// Both states, both schemas, and what became of the entries.
pub struct Study<'a> {
    pub seen: &'a Experiment<'a>,
    /// The new schema stands in for an old one that is not known.
    pub old: &'a Schema,
    pub new: &'a Schema,
    pub before: &'a State,
    pub after: &'a State,
    pub old_runtime: Option<&'a dyn Runtime>,
    pub paths: &'a Paths,
    pub deltas: &'a Deltas<'a>,
    /// The entries that were rewritten in place, and those that moved, by source and target.
    pub flows: BTreeMap<(Area, Area), Flow<'a>>,
    /// The items that took over an item's entries, also where those cannot be paired one to one.
    pub successors: BTreeMap<Area, BTreeSet<Area>>,
    /// The items whose entries went into others' values, and so are no longer found by their keys.
    pub folded: BTreeSet<Area>,
    /// By how much a field's sum over the written entries rose, with the items and fields where it did.
    pub gains: BTreeMap<u128, Vec<(Area, Field)>>,
    pub departures: BTreeMap<Area, Departure<'a>>,
    /// The entries that sweeps passed over.
    pub missed: &'a Irregularities,
}

pub fn digest(datum: impl std::hash::Hash) -> u64 {
    let mut hasher = xxhash_rust::xxh3::Xxh3Default::new();
    datum.hash(&mut hasher);
    hasher.finish()
}

/// The leaves that say something of their own, unlike a zero, a tag or a length.
pub fn telling<'l, 'a>(leaves: &'l [Leaf<'a>]) -> impl Iterator<Item = &'l Leaf<'a>> {
    leaves.iter().filter(|it| !it.is_blank && !it.is_length && !matches!(it.datum, Datum::Tag(_)))
}

pub fn area_of(prefix: &[u8]) -> Area {
    Area::of(None, prefix)
}

impl<'a> Study<'a> {
    pub fn old_shape(&self, area: &Area) -> Option<Shape<'a>> {
        Shape::of(self.old, self.paths, area.prefix())
    }

    pub fn new_shape(&self, area: &Area) -> Option<Shape<'a>> {
        Shape::of(self.new, self.paths, area.prefix())
    }

    /// Every entry that `Delta::rewritten` stands for, in key order.
    pub fn all_rewritten(&self, area: &Area) -> Box<dyn Iterator<Item = Change<'a>> + 'a> {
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

    pub fn name(&self, area: &Area) -> String {
        let (pallet, item) = self.seen.area_name(area);
        format!("{pallet}.{item}")
    }

    pub fn is_declared(&self, area: &Area) -> bool {
        self.new.owner(area.prefix()).is_some()
    }

    pub fn is_map(&self, area: &Area) -> bool {
        let item = self.new.owner(area.prefix()).or(self.old.owner(area.prefix()));
        item.and_then(|item| item.layout.as_ref()).is_none_or(|layout| !layout.keys.is_empty())
    }

    pub fn is_written(&self, area: &Area) -> bool {
        self.deltas.get(area).is_some_and(Delta::is_written)
    }

    /// Whether the new code would read the item's old bytes under other names or in another way.
    pub fn has_new_type(&self, area: &Area) -> bool {
        let items = self.old.owner(area.prefix()).zip(self.new.owner(area.prefix()));
        let difference =
            items.and_then(|(old, new)| compare_item((self.old, old), (self.new, new)));
        difference.is_some_and(|it| it.kind != ChangeKind::Compatible)
    }

    /// Where an old item's entries are now: under itself if it is still declared, and under its successors.
    pub fn homes(&self, area: &Area) -> BTreeSet<Area> {
        let successors = self.successors.get(area).into_iter().flatten();
        successors.chain([area]).filter(|home| self.is_declared(home)).cloned().collect()
    }

    /// What a field of `area` is called in `home`. `None` if it was dropped.
    pub fn field_in(&self, area: &Area, home: &Area, field: Field) -> Option<Field> {
        let flow = self.flows.get(&(area.clone(), home.clone()));
        flow.and_then(|flow| flow.fields.get(&field)).map_or(Some(field), |fate| fate.new)
    }

    /// Whether the sum of some other field than `own` rose by just this `amount`.
    pub fn went_elsewhere(&self, amount: u128, is_own: impl Fn(&Area, Field) -> bool) -> bool {
        self.gains
            .get(&amount)
            .is_some_and(|all| all.iter().any(|(area, field)| !is_own(area, *field)))
    }

    /// Whether an item that the release still uses has lost most of its entries, for no reason that shows.
    pub fn is_mostly_lost(&self, area: &Area) -> bool {
        let Departure { lost, as_many_in, .. } = &self.departures[area];
        let is_most =
            lost.len() as u64 >= HANDFUL && 2 * lost.len() as u64 > self.deltas[area].before;
        self.is_declared(area) && is_most && as_many_in.is_none() && !self.is_reset(lost[0].author)
    }

    /// Whether `author` says by its name that it throws a pallet's data away.
    pub fn is_reset(&self, author: Author) -> bool {
        self.seen.author_names(author).1.starts_with("ResetPallet<")
    }
}

/// What the upgrade did to the data, as results show it.
#[derive(Clone, Debug, Default)]
pub struct DataChanges {
    pub ledger: Vec<LedgerRow>,
    pub changes: Vec<ItemChange>,
    pub shown: Vec<Lookup>,
    /// The items that lost most of their entries: the name, how many, and of how many.
    pub losses: Vec<(String, u64, u64)>,
    /// The name and the size of the largest value that a migration wrote over, or wrote.
    pub largest: Option<(String, u64)>,
}

/// Compares the states. `examine` gets the study, if the upgrade has completed.
pub fn compare_states(
    seen: &Experiment,
    show: &[Query],
    examine: impl FnOnce(Option<&Study>),
) -> DataChanges {
    let (Ledger { rows, largest, deltas, missed }, paths) = (Ledger::of(seen), Paths::default());
    let study = seen.is_complete().then(|| {
        let (flows, successors, folded, gains, departures) = Default::default();
        let mut study = Study {
            seen,
            old: seen.old_schema.as_ref().unwrap_or(seen.schema),
            new: seen.schema,
            before: seen.before(),
            after: seen.ended.state(),
            old_runtime: seen.start.old_runtime(),
            paths: &paths,
            deltas: &deltas,
            missed: &missed,
            flows,
            successors,
            folded,
            gains,
            departures,
        };
        flows::rewritten(&mut study);
        study.departures = moves::trace(&mut study);
        study
    });
    examine(study.as_ref());
    let mut data = DataChanges { ledger: rows, largest, ..DataChanges::default() };
    let mut moves = Vec::new();
    if let Some(study) = &study {
        let pairs = study.flows.values().filter(|_| !show.is_empty()).flat_map(|flow| &flow.pairs);
        moves.extend(
            pairs
                .filter(|(old, new)| old.key != new.key)
                .map(|(old, new)| [old.key.into(), new.key.into()]),
        );
        let mostly_lost = study.departures.iter().filter(|(area, _)| study.is_mostly_lost(area));
        data.losses.extend(
            mostly_lost
                .map(|(area, it)| (study.name(area), it.lost.len() as u64, deltas[area].before)),
        );
        data.changes = summary::of(study, &study.departures);
    }
    DataChanges { shown: show.iter().map(|query| query.look_up(seen, &moves)).collect(), ..data }
}
