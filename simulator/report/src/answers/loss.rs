//! Whether data or money is lost, and what else becomes of the data.

use super::{Found, NAMED, and_more, is_fully_checked, thin_state};
use crate::document::{Anchor, Answer, Line, Tone};
use crate::glossary::Concern;
use crate::{Rehearsed, Subject, changes};
use mbm_chain::Outcome;
use mbm_check::{ItemChange, Verdict};
use mbm_text::{count, cut, number, some_of};
use std::cmp::Reverse;

/// How many of the items that only change are named.
const CHANGED: usize = 2;
const ABOUT_CHARS: usize = 120;

/// Such as `4,273 lost of the 4,283 entries in Identity.IdentityOf`.
fn loss(comparison: &Verdict, change: &ItemChange) -> String {
    let row = comparison.ledger.iter().find(|row| row.name() == change.item);
    let all = row.map_or(change.lost, |row| row.untouched + row.rewritten + row.deleted);
    let cause = if change.is_dropped { ", which the release removes" } else { "" };
    format!("{} lost of the {} in {}{cause}", number(change.lost), count(all, "entry"), change.item)
}

/// What an item holds, in its authors' words, since its name may say little to a voter.
fn about(result: &Rehearsed, change: &ItemChange) -> Option<Line> {
    let schema = result.run.schema;
    let about = &schema.owner(schema.item(&change.item).ok()?.0)?.about;
    (!about.is_empty()).then(|| {
        format!("Its authors describe that item as: \"{}\"", cut(about, ABOUT_CHARS)).into()
    })
}

fn other_changes(comparison: &Verdict, lost: &[&ItemChange]) -> Option<Line> {
    let mut rows = changes::ranked(comparison);
    rows.retain(|row| !changes::is_version(row) && lost.iter().all(|it| it.item != row.name()));
    let named =
        rows.iter().take(CHANGED).map(|row| format!("{}.", changes::in_a_line(comparison, row)));
    let rest = and_more(rows.len().saturating_sub(CHANGED), "more item");
    let text = Vec::from_iter(named.chain(rest)).join(" ");
    (!rows.is_empty()).then(|| Line::to(Anchor::Section(changes::TITLE), text))
}

/// What keeps "no loss" from being the whole answer.
fn reservation(result: &Rehearsed) -> Option<&'static str> {
    let is_checked = result.verdict().is_some_and(|it| is_fully_checked(it, Concern::Data));
    thin_state(result)
        .or((!is_checked).then_some("not all that can go wrong with data and money was checked"))
}

fn with_no_loss(result: &Rehearsed, has_changes: bool) -> (Tone, String) {
    let unchanged = if has_changes {
        ""
    } else {
        " The migrations change no data, apart from any version numbers."
    };
    match (result.run.outcome(), reservation(result)) {
        (Some(Outcome::RolledBack(_)), _) => {
            (Tone::Neutral, "No. The upgrade was rolled back.".into())
        }
        (Some(Outcome::Failed(_)), _) => {
            (Tone::Neutral, "Not known, as the upgrade failed before its end.".into())
        }
        (_, Some(reason)) => (Tone::Neutral, format!("No entry is lost, but {reason}.{unchanged}")),
        (_, None) => (Tone::Good, format!("No loss was found.{unchanged}")),
    }
}

pub fn answer(result: &Rehearsed) -> Answer {
    let Some(comparison) = result.comparison() else {
        let sentence = match result.subject {
            Subject::Live(live) if !live.is_last => "Not known until the upgrade has ended.",
            Subject::Live(_) => "Not known, as this command has not run the whole upgrade.",
            _ => {
                "Not compared. --report and --show do that, if one command runs the whole upgrade."
            }
        };
        return super::answer(Concern::Data, Tone::Neutral, sentence.to_owned(), []);
    };
    let found = Found::about(Concern::Data, result.verdict());
    let mut lost = Vec::from_iter(
        comparison.changes.iter().filter(|it| it.lost > 0 && !it.item.ends_with(".(version)")),
    );
    lost.sort_by_key(|it| (it.is_dropped, Reverse(it.lost)));
    let others = other_changes(comparison, &lost);
    let (tone, first) = match (lost.first(), found.tone()) {
        (Some(worst), None) if worst.is_dropped => {
            let items = lost.iter().map(|it| format!("{} of {}", count(it.lost, "entry"), it.item));
            let but = reservation(result).map(|it| format!(" But {it}.")).unwrap_or_default();
            (
                Tone::Neutral,
                format!(
                    "The data of items that the release removes: {}.{but}",
                    some_of(items, NAMED)
                ),
            )
        }
        (Some(worst), _) => {
            let named =
                Vec::from_iter(lost.iter().take(NAMED).map(|it| loss(comparison, it))).join("; ");
            let rest = lost.iter().skip(NAMED).map(|it| it.lost).reduce(|a, b| a + b);
            let rest =
                rest.map(|it| format!("; {} lost in other items", number(it))).unwrap_or_default();
            let is_bad = !worst.is_dropped || found.tone() == Some(Tone::Bad);
            (if is_bad { Tone::Bad } else { Tone::Warning }, format!("Yes: {named}{rest}."))
        }
        (None, Some(Tone::Bad)) => {
            (Tone::Bad, format!("Yes, data or money goes wrong: {}.", found.tally()))
        }
        (None, Some(tone)) => (tone, format!("Perhaps: {}.", found.tally())),
        (None, None) => with_no_loss(result, others.is_some()),
    };
    let about = lost.first().filter(|it| !it.is_dropped).and_then(|it| about(result, it));
    super::answer(Concern::Data, tone, first, about.into_iter().chain(found.lines()).chain(others))
}
