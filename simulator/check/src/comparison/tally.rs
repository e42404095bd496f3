//! Counts what became of every key, from the states before and after.
//!
//! The experiment has followed each key through the blocks, which tells who wrote it and whether a sweep
//! passed it over.

use super::{Change, Delta, Deltas};
use crate::experiment::{Experiment, Irregularities, Irregularity};
use crate::findings::Place;
use mbm_chain::accesses::Area;
use mbm_schema::diff::{ChangeKind, compare_item};
use mbm_state::{CHILD_PREFIX, Joined};
use mbm_text::{count, number};
use serde::Serialize;
use std::collections::BTreeMap;

/// What the upgrade's migrations did to one storage item, in numbers of keys.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LedgerRow {
    /// The pallet's name.
    pub pallet: String,
    /// The item's name.
    pub item: String,
    /// There before, and never written.
    pub untouched: u64,
    /// There before and after, and written.
    pub rewritten: u64,
    /// There only after.
    pub created: u64,
    /// There only before.
    pub deleted: u64,
    /// There after, and not valid under the new metadata. Each is also in another column.
    pub undecodable: u64,
    /// Untouched, although a sweep that converted others came to them, and they needed it.
    pub skipped: u64,
}

impl LedgerRow {
    pub fn name(&self) -> String {
        format!("{}.{}", self.pallet, self.item)
    }

    /// Such as `9,900 rewritten, 100 deleted`. `on_deleted` follows that last word.
    pub fn figures(&self, on_deleted: &str) -> String {
        let figures = [
            (self.rewritten, "rewritten"),
            (self.created, "created"),
            (self.deleted, &format!("deleted{on_deleted}")),
            (self.untouched, "untouched"),
            (self.undecodable, "undecodable"),
            (self.skipped, "skipped"),
        ];
        let told = figures.iter().filter(|(figure, _)| *figure > 0);
        told.map(|(figure, word)| format!("{} {word}", number(*figure)))
            .collect::<Vec<_>>()
            .join(", ")
    }

    pub fn describe_quiet(rows: &[&Self]) -> String {
        let keys = count(rows.iter().map(|row| row.untouched).sum(), "key");
        format!("No migration wrote to {keys} in {}.", count(rows.len() as u64, "other item"))
    }

    pub fn is_quiet(&self) -> bool {
        self.rewritten + self.created + self.deleted + self.undecodable == 0
    }
}

pub struct Ledger<'a> {
    pub rows: Vec<LedgerRow>,
    /// The name and the size of the largest value that a migration wrote over, or wrote.
    pub largest: Option<(String, u64)>,
    pub deltas: Deltas<'a>,
    pub missed: Irregularities,
}

impl<'a> Ledger<'a> {
    pub fn of(seen: &'a Experiment) -> Self {
        let ((state, schema), mut missed) = (seen.left(), Irregularities::default());
        let (mut rows, mut largest) =
            (BTreeMap::<Area, (LedgerRow, bool, Delta)>::new(), None::<(&[u8], usize)>);
        for Joined { child, key, own: before, other: after } in seen.before().join(state) {
            let (area, history) = (Area::of(child, key), seen.sweeps.history(child, key));
            let written = seen.lasting_write(history, child, key);
            let is_bookkeeping = seen.sweeps.bookkeeping.contains(&area)
                || (child.is_none() && key.starts_with(CHILD_PREFIX));
            if written.is_none() && (is_bookkeeping || before.is_none()) {
                continue;
            }
            let (row, needs_migration, delta) = rows.entry(area.clone()).or_insert_with(|| {
                (LedgerRow::default(), needs_migration(seen, &area), Delta::default())
            });
            delta.before += u64::from(before.is_some());
            let is_undecodable =
                child.is_none() && after.is_some_and(|value| schema.validate(key, value).is_err());
            row.undecodable += u64::from(is_undecodable);
            let Some((author, block)) = written else {
                // An online migration leaves alone what a user has written in the new layout.
                if history.is_written_by_others && seen.restored.is_none() && seen.is_online(key) {
                    row.rewritten += u64::from(after.is_some());
                    continue;
                }
                row.untouched += 1;
                delta.untouched += u64::from(history.is_unwritten());
                let converter = seen
                    .sweeps
                    .swept
                    .get(&area)
                    .and_then(|swept| swept.converter)
                    .filter(|_| seen.is_complete());
                match converter.map(|author| Place::by(author).at(child, key)) {
                    Some(place) if !history.is_listed => {
                        missed.note(Irregularity::NeverListed, place, 0)
                    }
                    Some(place) if is_undecodable || *needs_migration => {
                        row.skipped += 1;
                        missed.note(Irregularity::LeftUnconverted, place, 0);
                    }
                    _ => {}
                }
                continue;
            };
            let len = [before, after].into_iter().flatten().map(<[u8]>::len).max().unwrap_or(0);
            largest = largest.filter(|(_, most)| *most >= len).or(Some((key, len)));
            let [old, new] = [before, after].map(Option::unwrap_or_default);
            let change = Change { key, old, new, author, block };
            match (before, after) {
                (Some(_), Some(_)) => {
                    row.rewritten += 1;
                    // What a user has changed since says nothing about the migration.
                    if !history.is_written_by_others {
                        delta.add_rewritten(change);
                    }
                }
                (None, _) => {
                    row.created += 1;
                    delta.created.push(change);
                }
                (Some(_), None) => {
                    row.deleted += 1;
                    delta.deleted.push(change);
                }
            }
        }
        let deltas = rows.iter_mut().filter(|(area, _)| matches!(area, Area::Item(..)));
        let deltas =
            deltas.map(|(area, (.., delta))| (area.clone(), std::mem::take(delta))).collect();
        let named = rows.into_iter().map(|(area, (row, ..))| (seen.area_name(&area), row));
        let mut rows: Vec<_> =
            named.map(|((pallet, item), row)| LedgerRow { pallet, item, ..row }).collect();
        rows.sort_by(|a, b| (&a.pallet, &a.item).cmp(&(&b.pallet, &b.item)));
        Self {
            rows,
            deltas,
            missed,
            largest: largest.map(|(key, len)| (seen.schema_for(key).show_key(key), len as u64)),
        }
    }
}

/// Whether the new code no longer has the item, or would misread its old entries.
fn needs_migration(seen: &Experiment, area: &Area) -> bool {
    let old =
        seen.old_schema.as_ref().and_then(|schema| Some((schema, schema.owner(area.prefix())?)));
    match (old, seen.schema.owner(area.prefix())) {
        (Some((schema, old)), Some(new)) => compare_item((schema, old), (seen.schema, new))
            .is_some_and(|change| change.kind != ChangeKind::Compatible),
        (_, new) => new.is_none() && matches!(area, Area::Item(..)),
    }
}
