//! What changes in each item: its counts, what became of each field, and entries before and after.

use crate::document::{Fact, Part, Section, Tone};
use crate::entries::{abridged, field_name, is_blank, readable};
use mbm_check::{FieldFate, ItemChange, LedgerRow, Lookup, Sample, Verdict};
use mbm_schema::show::Row;
use mbm_text::{Token, count, number, some_of};
use std::cmp::Reverse;

pub const TITLE: &str = "What changes in the data";
/// More versions than this are folded.
const OPEN_VERSIONS: usize = 3;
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
        Some(ItemChange { lost: 1.., is_dropped: false, .. }) => Tone::Bad,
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
        Some(it) if it.moved_to == [row.name()] => ", whose data moves to other keys".into(),
        Some(it) if !it.moved_to.is_empty() => {
            format!(", whose data moves to {}", some_of(&it.moved_to, 1))
        }
        _ => String::new(),
    };
    format!("{}: {}", row.name(), row.figures(&fate))
}

/// The sample of an item that says most: a lost entry, or else the first in which something is seen to change.
fn telling(change: &ItemChange) -> Option<&Sample> {
    let shows_change =
        |row: &Row| row.differs() && !(is_blank(&row.before) && is_blank(&row.after));
    let samples = || change.samples.iter();
    let lost =
        samples().find(|it| change.lost > 0 && it.rows.iter().all(|row| row.after.is_none()));
    lost.or(samples().find(|it| it.rows.iter().any(shows_change))).or(samples().next())
}

pub fn featured(verdict: &Verdict, token: &Token) -> Option<Sample> {
    let mut rows = ranked(verdict).into_iter().filter(|row| !is_version(row));
    rows.find_map(|row| {
        Some(readable(&abridged(telling(change_of(verdict, row)?)?, FEATURED_ROWS), token))
    })
}

fn fields(change: &ItemChange) -> Vec<Fact> {
    let (kept, others): (Vec<_>, Vec<_>) =
        change.fields.iter().partition(|it| it.fate == FieldFate::Kept && it.detail == "kept");
    let kept = (!kept.is_empty()).then(|| {
        Fact::prose("Kept", some_of(kept.iter().map(|it| field_name(&it.field)), KEPT_FIELDS))
    });
    let moved = (!change.moved_to.is_empty())
        .then(|| Fact::prose("Data moves to", change.moved_to.join(", ")));
    let lost = (change.lost > 0 && !change.is_dropped).then(|| {
        Fact::prose(
            "Lost",
            format!("{}, whose data was found nowhere", count(change.lost, "entry")),
        )
    });
    let others =
        others.iter().map(|it| Fact::prose(format!("Field {}", field_name(&it.field)), &it.detail));
    moved.into_iter().chain(lost).chain(others).chain(kept).collect()
}

fn item(verdict: &Verdict, row: &LedgerRow, token: &Token) -> Part {
    let change = change_of(verdict, row);
    let facts = change.map(fields).filter(|facts| !facts.is_empty()).map(Part::Facts);
    let samples =
        change.map(|it| &it.samples).filter(|samples| !samples.is_empty()).map(|samples| {
            Part::Fold {
                summary: format!("{} before and after", count(samples.len() as u64, "entry")),
                parts: samples.iter().map(|it| Part::Entry(readable(it, token))).collect(),
                is_in_terminal: false,
            }
        });
    let parts = facts.into_iter().chain(samples).collect();
    Part::Card { tone: tone(verdict, row), title: in_a_line(verdict, row), anchor: None, parts }
}

/// A sentence for each version that changes, and one for all that are stored for the first time.
fn versions(verdict: &Verdict, rows: &[&LedgerRow]) -> Vec<Part> {
    let (mut first, mut moves) = (Vec::new(), Vec::new());
    for row in rows {
        let sides = change_of(verdict, row).and_then(|it| it.samples.first()).map(Sample::lines);
        match sides.unwrap_or_default() {
            [None, Some(new)] if new == "0" => first.push(&row.pallet),
            [old, Some(new)] => {
                let old = old.unwrap_or("0".into());
                moves.push(format!(
                    "The storage version of {} goes from {old} to {new}.",
                    row.pallet
                ))
            }
            _ => moves.push(format!("The storage version of {} is removed.", row.pallet)),
        }
    }
    let summary = format!("{} get another storage version", count(moves.len() as u64, "pallet"));
    let is_folded = moves.len() > OPEN_VERSIONS;
    let moves = Vec::from_iter(moves.into_iter().map(Part::Prose));
    let mut parts = if is_folded {
        vec![Part::Fold { summary, parts: moves, is_in_terminal: true }]
    } else {
        moves
    };
    parts.extend((!first.is_empty()).then(|| {
        Part::Aside(format!(
            "Version 0, which an absent version already meant, is now stored for {}.",
            some_of(first, OPEN_VERSIONS)
        ))
    }));
    parts
}

pub fn section(verdict: &Verdict, token: &Token) -> Section {
    let quiet: Vec<_> = verdict.ledger.iter().filter(|row| row.is_quiet()).collect();
    let (of_versions, rows): (Vec<_>, Vec<_>) =
        ranked(verdict).into_iter().partition(|row| is_version(row));
    let items = rows.into_iter().map(|row| item(verdict, row, token));
    let quiet = Part::Aside(LedgerRow::describe_quiet(&quiet));
    Section::new(TITLE, items.chain(versions(verdict, &of_versions)).chain([quiet]))
}

pub fn lookup(lookup: &Lookup, token: &Token) -> Section {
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
        [Part::Prose(lead)]
            .into_iter()
            .chain(entries.iter().map(|it| Part::Entry(readable(it, token)))),
    )
}
