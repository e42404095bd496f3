//! What changes in each item: its counts, what became of each field, and entries before and after.

use crate::document::{Fact, Part, Section, Tone};
use mbm_check::{FieldFate, ItemChange, LedgerRow, Lookup, Sample, Verdict};
use mbm_text::{count, number, some_of};
use std::cmp::Reverse;

/// The most fields of the entry on the first screen, and the most kept fields that are named.
const FEATURED_ROWS: usize = 5;
const KEPT_FIELDS: usize = 12;

pub fn is_version(row: &LedgerRow) -> bool {
    row.item == "(version)"
}

fn change_of<'v>(verdict: &'v Verdict, row: &LedgerRow) -> Option<&'v ItemChange> {
    let name = row.name();
    verdict
        .changes
        .binary_search_by(|change| change.item.cmp(&name))
        .ok()
        .map(|at| &verdict.changes[at])
}

fn tone(verdict: &Verdict, row: &LedgerRow) -> Tone {
    match change_of(verdict, row) {
        _ if verdict.losses.iter().any(|(item, ..)| *item == row.name()) => Tone::Bad,
        Some(ItemChange { lost: 1.., is_dropped: false, .. }) => Tone::Warning,
        _ if row.undecodable > 0 => Tone::Warning,
        _ => Tone::Neutral,
    }
}

/// The items that changed: those that lose most of their data, and then the largest changes.
pub fn ranked(verdict: &Verdict) -> Vec<&LedgerRow> {
    let mut rows: Vec<_> = verdict.ledger.iter().filter(|row| !row.is_quiet()).collect();
    let size = |row: &LedgerRow| row.rewritten + row.created + row.deleted + row.undecodable;
    rows.sort_by_cached_key(|row| {
        (tone(verdict, row) != Tone::Bad, is_version(row), Reverse(size(row)))
    });
    rows
}

/// The item and its figures. It says whether deleted entries are lost, or have only moved.
pub fn in_a_line(verdict: &Verdict, row: &LedgerRow) -> String {
    let fate = match change_of(verdict, row) {
        Some(ItemChange { is_dropped: true, .. }) => ", as the release drops the item".into(),
        Some(ItemChange { lost: lost @ 1.., .. }) => format!(" ({} lost)", number(*lost)),
        Some(it) if !it.moved_to.is_empty() => {
            format!(", whose data moves to {}", some_of(&it.moved_to, 1))
        }
        _ => String::new(),
    };
    format!("{}: {}", row.name(), row.figures(&fate))
}

pub fn featured(verdict: &Verdict) -> Option<Sample> {
    let mut rows = ranked(verdict).into_iter().filter(|row| !is_version(row));
    rows.find_map(|row| Some(change_of(verdict, row)?.samples.first()?.abridged(FEATURED_ROWS)))
}

fn fields(change: &ItemChange) -> Vec<Fact> {
    let (kept, others): (Vec<_>, Vec<_>) =
        change.fields.iter().partition(|it| it.fate == FieldFate::Kept && it.detail == "kept");
    let kept = (!kept.is_empty())
        .then(|| Fact::prose("Kept", some_of(kept.iter().map(|it| &it.field), KEPT_FIELDS)));
    let moved = (!change.moved_to.is_empty())
        .then(|| Fact::prose("Data moves to", change.moved_to.join(", ")));
    let lost = (change.lost > 0 && !change.is_dropped).then(|| {
        Fact::prose(
            "Lost",
            format!("{}, whose data was found nowhere", count(change.lost, "entry")),
        )
    });
    let others = others.iter().map(|it| Fact::prose(format!("Field {}", it.field), &it.detail));
    moved.into_iter().chain(lost).chain(others).chain(kept).collect()
}

fn item(verdict: &Verdict, row: &LedgerRow) -> Part {
    let change = change_of(verdict, row);
    if let Some([old, new]) =
        change.filter(|_| is_version(row)).and_then(|it| it.samples.first()).map(Sample::lines)
    {
        let [old, new] = [old, new].map(|version| version.unwrap_or("none".into()));
        return Part::Prose(format!(
            "The storage version of {} goes from {old} to {new}.",
            row.pallet
        ));
    }
    let facts = change.map(fields).filter(|facts| !facts.is_empty()).map(Part::Facts);
    let samples =
        change.map(|it| &it.samples).filter(|samples| !samples.is_empty()).map(|samples| {
            Part::Fold {
                summary: format!("{} before and after", count(samples.len() as u64, "entry")),
                parts: samples.iter().cloned().map(Part::Entry).collect(),
                is_in_terminal: false,
            }
        });
    let title = format!("{}: {}", row.name(), row.figures(""));
    Part::Card {
        tone: tone(verdict, row),
        title,
        parts: facts.into_iter().chain(samples).collect(),
    }
}

pub fn section(verdict: &Verdict) -> Section {
    let quiet: Vec<_> = verdict.ledger.iter().filter(|row| row.is_quiet()).collect();
    let items = ranked(verdict).into_iter().map(|row| item(verdict, row));
    Section::new("What changes", items.chain([Part::Aside(LedgerRow::describe_quiet(&quiet))]))
}

pub fn lookup(lookup: &Lookup) -> Section {
    let Lookup { query, matches, changed, entries } = lookup;
    let shown = if entries.len() as u64 == *matches {
        String::new()
    } else {
        format!(" The first {} follow.", entries.len())
    };
    let lead = match matches {
        0 => "No entry matches, before the upgrade or after it.".into(),
        _ => format!(
            "Found {}, of which {} changed.{shown}",
            count(*matches, "entry"),
            number(*changed)
        ),
    };
    Section::new(
        format!("Entries for {query}"),
        [Part::Prose(lead)].into_iter().chain(entries.iter().cloned().map(Part::Entry)),
    )
}
