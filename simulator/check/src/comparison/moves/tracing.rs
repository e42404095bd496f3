//! The tests that tie a deleted entry to a written one.
//!
//! Each needs data that the two entries share. A small number or an empty list could be in both by chance,
//! so that counts only between items that `is_plausible` accepts.

use super::entries::{
    DISTINCT_NUMBER, Gone, Shapes, Target, accounts_for, is_distinct, key_digest,
};
use crate::comparison::flows::Pair;
use crate::comparison::{HANDFUL, Study, telling};
use codec::{Compact, Decode};
use hashbrown::{HashMap, HashSet};
use mbm_chain::accesses::{Area, Author};
use mbm_migrations::records::QUARANTINE;
use mbm_schema::PALLET_PREFIX_LEN;
use mbm_schema::fields::{Datum, Leaf};
use std::collections::BTreeMap;

/// How many deleted entries with one key are held against a written one.
const MAX_SOURCES: usize = 8;
/// How many written entries that have a part of a deleted one are searched for the rest of it.
const MAX_HOLDERS: usize = 4_096;

/// For each datum of a deleted entry, the positions of the same migration's targets that have it, in order.
type Holders<'a> = HashMap<(Author, Datum<'a>), Vec<usize>>;

pub struct Tracing<'s, 'a> {
    pub shapes: Shapes<'s, 'a>,
    pub gone: Vec<Gone<'a>>,
    pub targets: Vec<Target<'s, 'a>>,
    /// Each candidate flow's pairs, and how many of them share some data.
    pub candidates: BTreeMap<(&'a Area, &'a Area), (Vec<Pair<'a>>, usize)>,
    /// A source, a target, and whether the entries can still be found by their keys there.
    pub links: BTreeMap<(&'a Area, &'a Area), bool>,
}

/// Whether the items have one pallet or one name.
fn are_kin(from: &Area, to: &Area) -> bool {
    let [from, to] = [from, to].map(|area| area.prefix().split_at_checked(PALLET_PREFIX_LEN));
    from.zip(to).is_some_and(|(from, to)| from.0 == to.0 || from.1 == to.1)
}

/// Whether common data is enough to tie entries of these items: they are kin, or many entries changed in both.
fn is_plausible(study: &Study, from: &Area, to: &Area) -> bool {
    let (source, target) = (&study.deltas[from], &study.deltas[to]);
    let written = target.created.len() + target.rewritten.len();
    are_kin(from, to) || source.deleted.len().min(written) as u64 >= HANDFUL
}

impl<'a> Tracing<'_, 'a> {
    /// Notes that the deleted entry at `gone` became the written one at `target`.
    fn pair(&mut self, gone: usize, target: usize, shares_data: bool) {
        let (gone, target) = (&mut self.gone[gone], &mut self.targets[target]);
        (gone.has_arrived, target.is_taken) = (true, true);
        self.links.insert((gone.area, target.area), true);
        if let Some(created) = target.created {
            let (pairs, sharing) = self.candidates.entry((gone.area, target.area)).or_default();
            pairs.push((gone.change, created));
            *sharing += usize::from(shares_data);
        }
    }

    /// The leaves of the key and of the value of the deleted entry at `at`.
    fn leaves(&mut self, at: usize) -> Option<(Vec<Leaf<'a>>, Vec<Leaf<'a>>)> {
        let Gone { area, change, .. } = self.gone[at];
        let (key, value) = self.shapes.old(area)?.entry(change.key, change.old)?;
        Some((key.into(), value.into()))
    }

    fn left(&self) -> Vec<usize> {
        (0..self.gone.len()).filter(|at| !self.gone[*at].has_arrived).collect()
    }

    pub fn by_key(&mut self) {
        let digest_of = |(at, gone): (usize, &Gone<'a>)| {
            (key_digest(self.shapes.old(gone.area), gone.change.key), at)
        };
        let mut index: Vec<_> = self.gone.iter().enumerate().map(digest_of).collect();
        index.sort_unstable();
        for to in 0..self.targets.len() {
            let Target { area, change, .. } = self.targets[to];
            let wanted = key_digest(self.shapes.current(area), change.key);
            let sources = index[index.partition_point(|it| it.0 < wanted)..].iter();
            let mut gained = None;
            for &(_, from) in sources.take_while(|it| it.0 == wanted).take(MAX_SOURCES) {
                if let Some(shares_data) = self.is_same_entry(from, to, &mut gained) {
                    self.pair(from, to, shares_data);
                }
            }
        }
    }

    /// For two entries with one key: whether their values share data, or `None` if they are not one entry.
    fn is_same_entry(
        &mut self,
        from: usize,
        to: usize,
        gained: &mut Option<HashSet<Datum<'a>>>,
    ) -> Option<bool> {
        let (gone, target, study) = (&self.gone[from], &self.targets[to], self.shapes.study);
        let has_distinct_key = |shapes: &mut Shapes<'_, 'a>| {
            let key = shapes.old(gone.area).and_then(|shape| shape.key(gone.change.key));
            key.is_some_and(|key| key.iter().any(is_distinct))
        };
        (is_plausible(study, gone.area, target.area) || has_distinct_key(&mut self.shapes))
            .then_some(())?;
        if target.created.is_some() && gone.change.old == target.change.new {
            return Some(true);
        }
        let gained =
            gained.get_or_insert_with(|| HashSet::<_>::from_iter(self.shapes.gained(target)));
        let is_typed = self.shapes.current(target.area).is_some();
        let value = self.shapes.old_value(gone.area, gone.change);
        if accounts_for(value, |it| gained.contains(&it)) {
            return Some(true);
        }
        // A conversion can change every field. But a flag under an entry's key does not stand for its data.
        let is_mere_flag = is_typed && gained.is_empty() && telling(value).next().is_some();
        let is_replacement = target.created.is_some() && gone.change.author == target.change.author;
        (is_replacement && !(is_mere_flag && study.is_declared(gone.area))).then_some(false)
    }

    pub fn by_value(&mut self) {
        let mut waiting = HashMap::<_, Vec<_>>::new();
        for at in self.left().into_iter().rev() {
            let change = self.gone[at].change;
            waiting.entry((change.author, change.old)).or_default().push(at);
        }
        for to in 0..self.targets.len() {
            let Target { area, change, created: Some(_), is_taken: false } = self.targets[to]
            else {
                continue;
            };
            let is_quarantine = area.prefix() == QUARANTINE.prefix();
            let mut value = change.new;
            // The quarantine keeps a value behind its length.
            if is_quarantine {
                _ = Compact::<u32>::skip(&mut value);
            }
            let Some(sources) = waiting.get_mut(&(change.author, value)) else { continue };
            let is_evidence = |from: &mut usize| {
                let (gone, study) = (&self.gone[*from], self.shapes.study);
                let value = self.shapes.old_value(gone.area, gone.change);
                let is_same_name = gone.area.prefix().get(PALLET_PREFIX_LEN..)
                    == area.prefix().get(PALLET_PREFIX_LEN..);
                // A value with no type has no leaves, and only its length can tell.
                let says_something =
                    telling(value).next().is_some() || value.is_empty() && !change.new.is_empty();
                is_same_name
                    || is_quarantine
                    || value.iter().any(is_distinct)
                    || says_something && is_plausible(study, gone.area, area)
            };
            if let Some(from) = sources.pop_if(is_evidence) {
                self.pair(from, to, true);
            }
        }
    }

    /// Looks the data of the deleted entries that are left up in the written ones.
    pub fn holders(&mut self) -> Holders<'a> {
        let mut holders = Holders::default();
        for at in self.left() {
            let ((key, value), author) =
                (self.leaves(at).unwrap_or_default(), self.gone[at].change.author);
            holders.extend(
                key.iter().chain(telling(&value)).map(|it| ((author, it.datum), Vec::new())),
            );
        }
        let is_needed = !holders.is_empty();
        for (at, target) in self.targets.iter().enumerate().take_while(|_| is_needed) {
            let mut data = self.shapes.gained(target);
            let is_created = target.created.is_some();
            if let Some(shape) =
                self.shapes.current(target.area).filter(|_| !data.is_empty() || is_created)
            {
                let (key, value) =
                    shape.entry(target.change.key, target.change.new).unwrap_or_default();
                // A zero can be an id.
                let zeros = value.iter().filter(|it| it.is_blank && !it.is_length && is_created);
                data.extend(key.iter().chain(zeros).map(|leaf| leaf.datum));
            }
            for datum in data {
                if let Some(list) = holders.get_mut(&(target.change.author, datum)) {
                    list.extend((list.last() != Some(&at)).then_some(at));
                }
            }
        }
        holders
    }

    pub fn by_parts(&mut self, holders: &Holders<'a>) {
        // In an item whose entries mostly kept their keys, a small number that turns up means nothing.
        let mut balance = BTreeMap::<_, i64>::new();
        for gone in &self.gone {
            *balance.entry(gone.area).or_default() += if gone.has_arrived { 1 } else { -1 };
        }
        for from in self.left() {
            let Some((key, value)) = self.leaves(from) else { continue };
            let (Gone { area, change, .. }, study) = (self.gone[from], self.shapes.study);
            let of = |datum| &holders[&(change.author, datum)][..];
            let has_all = |to: &usize| {
                let has = |datum| of(datum).binary_search(to).is_ok();
                let home = self.targets[*to].area;
                let has_data = telling(&value).next().is_none() && !key.is_empty()
                    || accounts_for(&value, has);
                let is_no_chance = key.iter().any(is_distinct)
                    || balance[area] < 0
                        && (is_plausible(study, area, home)
                            || study.deltas[area].deleted.len() as u64 >= HANDFUL
                            || telling(&value).any(|it| is_distinct(it) && has(it.datum)));
                key.iter().all(|it| has(it.datum)) && has_data && is_no_chance
            };
            let lists: Vec<_> = match key.iter().map(|it| of(it.datum)).min_by_key(|it| it.len()) {
                Some(shortest) => vec![shortest],
                None => telling(&value).map(|it| of(it.datum)).collect(),
            };
            let homes =
                || lists.iter().copied().flatten().copied().take(MAX_HOLDERS).filter(has_all);
            // A created entry is the likelier home.
            if let Some(to) =
                homes().find(|to| self.targets[*to].created.is_some()).or_else(|| homes().next())
            {
                (self.gone[from].has_arrived, self.targets[to].is_taken) = (true, true);
                self.links.entry((area, self.targets[to].area)).or_insert(false);
            }
        }
    }

    pub fn by_content(&mut self, holders: &mut Holders<'a>) {
        for from in self.left() {
            let Some((_, value)) = self.leaves(from) else { continue };
            let Gone { area, change, .. } = self.gone[from];
            let is_free =
                |to: &usize| self.targets[*to].created.is_some() && !self.targets[*to].is_taken;
            let data = || telling(&value).map(|leaf| (change.author, leaf.datum));
            // Entries with equal values take their targets from the end of one list, which so stays short.
            for datum in data() {
                while holders
                    .get_mut(&datum)
                    .and_then(|list| list.pop_if(|to| !is_free(to)))
                    .is_some()
                {}
            }
            let has_all = |to: &usize| {
                let is_bulk_of_kin = are_kin(area, self.targets[*to].area)
                    && self.shapes.study.deltas[area].deleted.len() as u64 >= HANDFUL;
                is_free(to)
                    && data().all(|datum| holders[&datum].binary_search(to).is_ok())
                    && (is_bulk_of_kin || value.iter().any(is_distinct))
            };
            let shortest = data().map(|datum| &holders[&datum]).min_by_key(|list| list.len());
            if let Some(to) =
                shortest.and_then(|it| it.iter().rev().copied().take(MAX_HOLDERS).find(has_all))
            {
                self.pair(from, to, true);
            }
        }
    }

    /// Within one item, an entry can get a new key and new values, and keep a name that no other has.
    pub fn by_name(&mut self, holders: &Holders<'a>) {
        let (mut bearers, mut names) = (HashMap::<(Author, Datum<'a>), usize>::new(), Vec::new());
        for from in self.left() {
            let Gone { area, change, .. } = self.gone[from];
            if self.shapes.study.deltas[area].created.is_empty() {
                continue;
            }
            let (_, value) = self.leaves(from).unwrap_or_default();
            for leaf in telling(&value) {
                if is_distinct(leaf) && matches!(leaf.datum, Datum::Bytes(_)) {
                    *bearers.entry((change.author, leaf.datum)).or_default() += 1;
                    names.push((from, (change.author, leaf.datum)));
                }
            }
        }
        for (from, name) in names {
            if self.gone[from].has_arrived || bearers[&name] > 1 {
                continue;
            }
            let is_new_here = |to: &usize| {
                self.targets[*to].area == self.gone[from].area
                    && self.targets[*to].created.is_some()
            };
            let homes: Vec<usize> = holders[&name].iter().copied().filter(is_new_here).collect();
            if homes.len() == 1 && !self.targets[homes[0]].is_taken {
                self.pair(from, homes[0], true);
            }
        }
    }

    pub fn by_sum(&mut self) {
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
            let sums_are_distinct = sums.values().any(|sum| *sum >= DISTINCT_NUMBER);
            // A sum that is just their number is a counter's.
            let sums = sums.values().filter(|sum| **sum > entries.len() as u128 && !has_content);
            let study = self.shapes.study;
            let home = sums.filter_map(|sum| study.gains.get(sum)?.first()).next();
            if let Some((home, _)) = home.and_then(|(home, _)| study.deltas.get_key_value(home))
                && (is_plausible(study, area, home) || sums_are_distinct)
            {
                entries.iter_mut().for_each(|gone| gone.has_arrived = true);
                self.links.entry((area, home)).or_insert(false);
            }
        }
    }
}
