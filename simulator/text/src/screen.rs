//! Puts text for a terminal together, line by line. Whatever goes in is escaped.

use crate::{plain, plain_line};
use comfy_table::{CellAlignment, Table};

/// Values start in this column, unless a label is longer.
const LABEL_WIDTH: usize = 19;

#[derive(Default)]
pub struct Screen(String);

impl Screen {
    pub fn line(&mut self, text: impl AsRef<str>) -> &mut Self {
        self.0 += &plain_line(text.as_ref());
        self.0.push('\n');
        self
    }

    pub fn lines(&mut self, lines: impl IntoIterator<Item = impl AsRef<str>>) -> &mut Self {
        lines.into_iter().fold(self, Self::line)
    }

    /// An empty line, unless there is one.
    pub fn gap(&mut self) -> &mut Self {
        if self.0.ends_with("\n\n") { self } else { self.line("") }
    }

    /// Values in a column, each behind its label.
    pub fn facts<'a>(&mut self, facts: impl IntoIterator<Item = (&'a str, String)>) -> &mut Self {
        let facts = Vec::from_iter(facts);
        let width =
            facts.iter().map(|(label, _)| label.chars().count() + 1).fold(LABEL_WIDTH, usize::max);
        facts
            .iter()
            .fold(self, |screen, (label, value)| screen.line(format!("{label:<width$}{value}")))
    }

    /// Columns whose heading ends in `>` hold figures. With no rows, nothing is shown.
    pub fn table<const N: usize>(
        &mut self,
        headings: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> &mut Self {
        let lines = table_lines(&headings, rows.into_iter().map(Vec::from));
        if lines.len() > 1 {
            lines.iter().fold(self.gap(), Self::line);
        }
        self
    }

    pub fn into_text(self) -> String {
        self.0.trim_start_matches('\n').into()
    }
}

/// The headings and the rows, in columns.
pub fn table_lines(headings: &[&str], rows: impl Iterator<Item = Vec<String>>) -> Vec<String> {
    let mut table = Table::new();
    table
        .load_style(comfy_table::presets::NOTHING)
        .set_header(headings.iter().map(|heading| heading.trim_end_matches('>')));
    table.add_rows(rows.map(|row| row.iter().map(|cell| plain(cell)).collect::<Vec<_>>()));
    for (column, heading) in table.column_iter_mut().zip(headings) {
        column.set_padding((0, 2));
        if heading.ends_with('>') {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.lines().map(|line| line.trim_end().into()).collect()
}

/// Breaks `text` at spaces into lines of at most `width` characters. A longer word is broken too.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines = Vec::<Vec<char>>::new();
    for word in text.split(' ').map(|word| word.chars().collect::<Vec<_>>()) {
        match lines.last_mut().filter(|line| line.len() + word.len() < width) {
            Some(line) => line.extend([' '].into_iter().chain(word)),
            None if word.is_empty() => lines.push(word),
            None => lines.extend(word.chunks(width.max(1)).map(Vec::from)),
        }
    }
    lines.into_iter().map(String::from_iter).collect()
}
