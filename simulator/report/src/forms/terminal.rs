//! A document as lines for a terminal or a log.

use super::{field, label, mark};
use crate::document::{Document, Fact, Notice, Part, Tone};
use mbm_check::Sample;
use mbm_text::screen::{Screen, table_lines, wrap};

/// A column of names is no wider than this. A longer name pushes only its own value to the right.
const MAX_NAME_WIDTH: usize = 40;
const LABEL_WIDTH: usize = 17;

struct Terminal {
    screen: Screen,
    width: Option<usize>,
}

fn widest<'a>(names: impl Iterator<Item = &'a str>) -> usize {
    names
        .map(|name| name.chars().count())
        .filter(|width| *width <= MAX_NAME_WIDTH)
        .max()
        .unwrap_or(0)
}

impl Terminal {
    /// `lead`, and then `text`, which goes on under its own start if it must be broken.
    fn hang(&mut self, lead: &str, text: &str) {
        const LEAST_ROOM: usize = 30;
        let indent = lead.chars().count();
        let lines = self.width.map_or(vec![text.into()], |width| {
            wrap(text, width.saturating_sub(indent).max(LEAST_ROOM))
        });
        for (at, line) in lines.iter().enumerate() {
            self.screen
                .line(format!("{:indent$}{line}", if at == 0 { lead } else { "" }).trim_end());
        }
    }

    fn facts(&mut self, indent: &str, facts: &[Fact]) {
        let width = widest(facts.iter().map(|it| &*it.label)).max(if indent.is_empty() {
            LABEL_WIDTH
        } else {
            0
        });
        for Fact { label, value, .. } in facts {
            self.hang(&format!("{indent}{label:width$}  "), value);
        }
    }

    /// A line that is too wide goes on after a backslash, as in a shell, so that a command can be copied.
    fn provenance(&mut self, facts: &[Fact]) {
        for Fact { label, value, .. } in facts {
            let mut line = format!("{label:LABEL_WIDTH$} ");
            for word in value.split(' ') {
                let is_full = |width: usize| {
                    line.chars().count() + word.chars().count() + " \\".len() >= width
                };
                if self.width.is_some_and(is_full) && line.matches('\'').count() % 2 == 0 {
                    self.screen.line(format!("{line} \\"));
                    line = " ".into();
                }
                line = format!("{line} {word}");
            }
            self.screen.line(line);
        }
    }

    fn table(&mut self, headings: &[&str], rows: &[(Tone, Vec<String>)]) {
        self.screen.gap();
        if self.width.is_none() {
            table_lines(headings, rows.iter().map(|(_, cells)| cells.clone()))
                .iter()
                .for_each(|line| _ = self.screen.line(line));
        } else {
            let width = |column: usize| widest(rows.iter().map(|(_, cells)| &*cells[column]));
            let widths: Vec<_> = (0..headings.len() - 1).map(width).collect();
            for (_, cells) in rows {
                let lead: String = cells
                    .iter()
                    .zip(&widths)
                    .map(|(cell, width)| format!("{cell:width$}  "))
                    .collect();
                self.hang(&lead, &cells[widths.len()]);
            }
        }
        self.screen.gap();
    }

    fn entry(&mut self, entry: &Sample) {
        self.screen.gap().line(format!("{}: {}", label(entry), entry.key_name));
        entry.moved_to.iter().for_each(|key| _ = self.screen.line(format!("  now under {key}")));
        let width = widest(entry.rows.iter().map(field));
        for row in &entry.rows {
            let text = match (&row.before, &row.after) {
                (Some(old), Some(new)) if old != new => format!("{old} -> {new}"),
                (old, new) => old.clone().or(new.clone()).unwrap_or_default(),
            };
            self.screen.line(format!("  {} {:width$}  {text}", mark(row), field(row)));
        }
    }

    fn parts(&mut self, indent: &str, parts: &[Part]) {
        for part in parts {
            match part {
                Part::Prose(text) | Part::Aside(text) => self.hang(indent, text),
                Part::Lines(lines) => lines.iter().for_each(|line| self.hang(indent, line)),
                Part::List(lines) => {
                    lines.iter().for_each(|line| self.hang(&format!("{indent}- "), line))
                }
                Part::Facts(facts) => self.facts(indent, facts),
                Part::Table { headings, rows } => self.table(headings, rows),
                Part::Card { title, parts, .. } => {
                    self.screen.gap().line(title);
                    self.parts("  ", parts);
                    self.screen.gap();
                }
                Part::Entry(entry) => self.entry(entry),
                Part::Fold { parts, is_in_terminal: true, .. } => self.parts(indent, parts),
                Part::Timeline(timeline) => self.hang(indent, &timeline.heaviest_sentence),
                Part::Fold { .. } | Part::Illustration(_) | Part::Progress(_) | Part::Abort => {}
            }
        }
    }
}

pub fn render(document: &Document) -> String {
    let mut out = Terminal { screen: Screen::default(), width: document.screen.map(|it| it.0) };
    out.hang(
        "",
        &document.subject.iter().fold(document.headline.clone(), |line, it| format!("{line} {it}")),
    );
    document.gist.iter().for_each(|text| out.hang("", text));
    document.notices.iter().for_each(|Notice(_, text)| out.hang("", text));
    out.screen.gap();
    for answer in &document.answers {
        let question = format!("{} ", answer.question);
        let leads = [&*question].into_iter().chain(std::iter::repeat("  "));
        leads.zip(&answer.lines).for_each(|(lead, line)| out.hang(lead, &line.text));
    }
    out.screen.gap();
    out.provenance(&document.provenance);
    document.featured.iter().for_each(|entry| out.entry(entry));
    for section in &document.sections {
        out.screen.gap();
        if document.sections.len() > 1 {
            out.screen.line(format!("== {}", section.title));
        }
        out.parts("", &section.parts);
    }
    out.screen.gap();
    out.hang("", &document.footnote);
    // The end of a long log is what a CI system shows.
    document.gist.iter().for_each(|text| out.hang("", text));
    out.screen.into_text()
}
