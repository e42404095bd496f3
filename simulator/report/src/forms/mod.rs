//! Renders a `Document` for a terminal, as Markdown and as a page, each within its size.

mod annotations;
mod chart;
mod html;
mod markdown;
mod terminal;
#[cfg(test)]
mod tests;

pub use annotations::annotations;

use crate::document::{Document, Limits, Part};
use mbm_check::Sample;
use mbm_schema::show::Row;

/// GitHub counts a comment's characters. Counting bytes is stricter, so it fits however they are counted.
const MAX_MARKDOWN_BYTES: usize = 65_536;
const MAX_PAGE_BYTES: usize = 1_900_000;

/// How the title of each kind of result starts, in the pages of any release.
const TITLES: [&str; 4] =
    ["Upgrade rehearsal: ", "Release notes", "Storage changes", "Rehearsal of "];

/// From the most detail to none.
const LEVELS: [Limits; 7] = [
    Limits { parts: 200, rows: 400, chars: 4_000 },
    Limits { parts: 100, rows: 60, chars: 1_000 },
    Limits { parts: 40, rows: 30, chars: 400 },
    Limits { parts: 20, rows: 15, chars: 300 },
    Limits { parts: 8, rows: 15, chars: 200 },
    Limits { parts: 3, rows: 15, chars: 120 },
    Limits { parts: 0, rows: 0, chars: 120 },
];
/// The first screen is cut only once all the detail is gone.
const TOP: Limits = Limits { parts: 30, rows: 12, chars: 4_000 };
const LEAST_TOP: Limits = Limits { parts: 8, rows: 4, chars: 200 };
const IN_TERMINAL: Limits = Limits { parts: 40, rows: 10_000, chars: 100_000 };
/// How long a text may be, in a result that is to fit a screen. Each is tried in turn.
const CELL_CHARS: [usize; 6] = [IN_TERMINAL.chars, 260, 175, 130, 88, 44];

impl Document {
    fn fitted(&self, max_bytes: usize, render: impl Fn(&Self) -> String) -> String {
        let mut attempts = LEVELS.iter().map(|limits| render(&self.cut(*limits, TOP)));
        let last = || render(&self.cut(LEVELS[LEVELS.len() - 1], LEAST_TOP));
        attempts.find(|text| text.len() <= max_bytes).unwrap_or_else(last)
    }

    /// Whether a file that starts with this text is a page or Markdown that mbm wrote.
    pub fn is_rendering(start: &str) -> bool {
        let of_page =
            || start.strip_prefix("<!DOCTYPE html>")?.split_once("<title>").map(|it| it.1);
        let of_markdown =
            || Some(start.strip_prefix("## ")?.trim_start_matches(|c: char| !c.is_alphanumeric()));
        of_page()
            .or_else(of_markdown)
            .is_some_and(|title| TITLES.iter().any(|it| title.starts_with(it)))
    }

    pub fn text(&self) -> String {
        let mut shown = self.clone();
        for section in &mut shown.sections {
            section.parts.retain(|it| !matches!(it, Part::Fold { is_in_terminal: false, .. }));
        }
        let with =
            |chars| terminal::render(&shown.cut(Limits { chars, ..IN_TERMINAL }, IN_TERMINAL));
        let Some((_, height)) = self.screen else { return with(IN_TERMINAL.chars) };
        let mut attempts = CELL_CHARS.into_iter().map(with);
        attempts
            .find(|it| it.lines().count() <= height)
            .unwrap_or_else(|| with(CELL_CHARS[CELL_CHARS.len() - 1]))
    }

    pub fn markdown(&self) -> String {
        self.fitted(MAX_MARKDOWN_BYTES, markdown::render)
    }

    pub fn html(&self) -> String {
        self.fitted(MAX_PAGE_BYTES, |document| html::render(document, false))
    }

    /// The page, with a script that keeps it up to date.
    pub fn live_html(&self) -> String {
        self.fitted(MAX_PAGE_BYTES, |document| html::render(document, true))
    }
}

/// Splits prose into its pieces, and says which of them stand between backticks.
fn spans(prose: &str) -> Vec<(bool, &str)> {
    let pieces: Vec<_> = prose.split('`').collect();
    let is_paired =
        pieces.len() % 2 == 1 && pieces.iter().skip(1).step_by(2).all(|it| !it.trim().is_empty());
    match is_paired {
        true => {
            [false, true].into_iter().cycle().zip(pieces).filter(|(_, it)| !it.is_empty()).collect()
        }
        false => vec![(false, prose)],
    }
}

/// Such as `An entry`.
fn label(entry: &Sample) -> String {
    mbm_text::capitalised(entry.label)
}

/// What stands before a field that is dropped, new, changed or the same.
fn mark(row: &Row) -> char {
    match (&row.before, &row.after) {
        (_, None) => '-',
        (None, _) => '+',
        _ if row.differs() => '~',
        _ => ' ',
    }
}

fn field(row: &Row) -> &str {
    if row.field.is_empty() { "(value)" } else { &row.field }
}
