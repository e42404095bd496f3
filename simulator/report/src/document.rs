//! A result as people read it, free of any form, and how it is cut down to a size.

use crate::timeline::Timeline;
use mbm_check::Sample;
use mbm_text::{cut, number, plain};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tone {
    Good,
    Neutral,
    Warning,
    Bad,
}

#[derive(Clone)]
pub struct Document {
    pub title: String,
    pub tone: Tone,
    pub headline: String,
    /// Whether it is safe, in a sentence.
    pub gist: Option<String>,
    /// Where a chain that is being served stands now.
    pub now: Vec<Part>,
    /// Whose upgrade it is.
    pub subject: Option<String>,
    /// What a proposal names the new code by.
    pub code_hash: Option<String>,
    pub notices: Vec<Notice>,
    pub answers: Vec<Answer>,
    /// One entry before and after, for the first screen.
    pub featured: Option<Sample>,
    pub provenance: Vec<Fact>,
    pub sections: Vec<Section>,
    pub footnote: String,
    /// The width at which a terminal's lines are broken, and how many lines it should take, if it is to fit a screen.
    pub screen: Option<(usize, usize)>,
}

#[derive(Clone)]
pub struct Notice(pub Tone, pub String);

/// One of the questions that every reader has.
#[derive(Clone)]
pub struct Answer {
    pub question: &'static str,
    pub tone: Tone,
    pub lines: Vec<Line>,
}

/// A place in a document.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Anchor {
    /// By its position in the verdict.
    Finding(usize),
    /// By its title.
    Section(&'static str),
}

/// A line of an answer, and where its detail is. Only a page can lead there.
#[derive(Clone)]
pub struct Line {
    pub text: String,
    pub link: Option<Anchor>,
}

impl Line {
    pub fn to(anchor: Anchor, text: String) -> Self {
        Self { text, link: Some(anchor) }
    }
}

impl From<String> for Line {
    fn from(text: String) -> Self {
        Self { text, link: None }
    }
}

#[derive(Clone)]
pub struct Fact {
    pub label: String,
    pub value: String,
    /// Whether the value is shown exactly as it is. In prose, backticks mark code.
    pub is_data: bool,
}

#[derive(Clone)]
pub struct Section {
    pub title: String,
    pub parts: Vec<Part>,
}

#[derive(Clone)]
pub enum Part {
    Prose(String),
    Aside(String),
    /// Lines that keep their indentation.
    Lines(Vec<String>),
    List(Vec<String>),
    Facts(Vec<Fact>),
    /// A heading that ends in `>` is over figures. A row's tone colours its first two cells.
    Table {
        headings: &'static [&'static str],
        rows: Vec<(Tone, Vec<String>)>,
    },
    Card {
        tone: Tone,
        title: String,
        anchor: Option<Anchor>,
        parts: Vec<Part>,
    },
    Entry(Sample),
    /// An entry that a terminal leaves out, as the lines above it say the same in less room.
    Illustration(Sample),
    /// Shown on demand. A terminal has no way to ask, so it shows either all of it or none.
    Fold {
        summary: String,
        parts: Vec<Part>,
        is_in_terminal: bool,
    },
    Timeline(Timeline),
    /// A bar, in percent.
    Progress(u32),
    /// The button that aborts a served upgrade.
    Abort,
}

impl Fact {
    pub fn prose(label: impl Into<String>, value: impl Into<String>) -> Self {
        Self { label: label.into(), value: value.into(), is_data: false }
    }

    pub fn data(label: impl Into<String>, value: impl Into<String>) -> Self {
        Self { is_data: true, ..Self::prose(label, value) }
    }
}

impl Section {
    pub fn new(title: impl Into<String>, parts: impl IntoIterator<Item = Part>) -> Self {
        Self { title: title.into(), parts: parts.into_iter().collect() }
    }
}

/// The most parts in a section, rows in a table, and characters in a string.
#[derive(Clone, Copy)]
pub struct Limits {
    pub parts: usize,
    pub rows: usize,
    pub chars: usize,
}

fn more(total: usize, shown: usize) -> Option<String> {
    (total > shown)
        .then(|| format!("And {} more, which --json lists.", number((total - shown) as u64)))
}

impl Limits {
    fn text(self, text: &str) -> String {
        cut(&plain(text), self.chars)
    }

    fn lines(self, lines: &[String]) -> Vec<String> {
        lines
            .iter()
            .take(self.rows)
            .map(|line| self.text(line))
            .chain(more(lines.len(), self.rows))
            .collect()
    }

    fn answer(self, answer: &Answer) -> Answer {
        let lines =
            answer.lines.iter().take(self.rows).map(|it| Line { text: self.text(&it.text), ..*it });
        Answer {
            lines: lines.chain(more(answer.lines.len(), self.rows).map(Line::from)).collect(),
            ..*answer
        }
    }

    fn fact(self, fact: &Fact) -> Fact {
        Fact { label: self.text(&fact.label), value: self.text(&fact.value), is_data: fact.is_data }
    }

    /// Rows that differ are the last to go.
    fn entry(self, entry: &Sample) -> Sample {
        let mut entry = crate::entries::abridged(entry, self.rows);
        let sides = entry
            .rows
            .iter_mut()
            .flat_map(|row| [Some(&mut row.field), row.before.as_mut(), row.after.as_mut()]);
        for text in sides.chain([Some(&mut entry.key_name), entry.moved_to.as_mut()]).flatten() {
            *text = self.text(text);
        }
        entry
    }

    fn parts(self, parts: &[Part], most: usize) -> Vec<Part> {
        let mut kept = Vec::new();
        for part in parts.iter().take(most) {
            let (part, rows) = self.part(part);
            kept.extend([part].into_iter().chain(more(rows, self.rows).map(Part::Aside)));
        }
        kept.extend(more(parts.len(), most).map(Part::Aside));
        kept
    }

    /// Also returns how many rows a table had.
    fn part(self, part: &Part) -> (Part, usize) {
        const MIN_INNER_PARTS: usize = 5;
        let inner = |parts| self.parts(parts, self.parts.max(MIN_INNER_PARTS));
        match part {
            Part::Prose(text) => (Part::Prose(self.text(text)), 0),
            Part::Aside(text) => (Part::Aside(self.text(text)), 0),
            Part::Lines(lines) => (Part::Lines(self.lines(lines)), 0),
            Part::List(lines) => (Part::List(self.lines(lines)), 0),
            Part::Facts(facts) => (
                Part::Facts(facts.iter().take(self.rows).map(|it| self.fact(it)).collect()),
                facts.len(),
            ),
            Part::Table { headings, rows } => {
                let row = |(tone, cells): &(Tone, Vec<String>)| {
                    (*tone, cells.iter().map(|it| self.text(it)).collect())
                };
                (
                    Part::Table { headings, rows: rows.iter().take(self.rows).map(row).collect() },
                    rows.len(),
                )
            }
            &Part::Card { tone, ref title, anchor, ref parts } => {
                (Part::Card { tone, title: self.text(title), anchor, parts: inner(parts) }, 0)
            }
            Part::Entry(entry) => (Part::Entry(self.entry(entry)), 0),
            Part::Illustration(entry) => (Part::Illustration(self.entry(entry)), 0),
            Part::Fold { summary, parts, is_in_terminal } => (
                Part::Fold {
                    summary: self.text(summary),
                    parts: inner(parts),
                    is_in_terminal: *is_in_terminal,
                },
                0,
            ),
            Part::Timeline(_) | Part::Progress(_) | Part::Abort => (part.clone(), 0),
        }
    }
}

impl Document {
    /// A copy within `limits`, in which nothing can steer a terminal. The first screen has `top`'s limits.
    pub(super) fn cut(&self, limits: Limits, top: Limits) -> Self {
        let text = |text: &String| top.text(text);
        let notices =
            self.notices.iter().take(top.rows).map(|Notice(tone, it)| Notice(*tone, text(it)));
        let section = |it: &Section| {
            Section::new(limits.text(&it.title), limits.parts(&it.parts, limits.parts))
        };
        Self {
            title: text(&self.title),
            headline: text(&self.headline),
            gist: self.gist.as_ref().map(text),
            now: top.parts(&self.now, top.parts),
            subject: self.subject.as_ref().map(text),
            code_hash: self.code_hash.clone(),
            notices: notices
                .chain(more(self.notices.len(), top.rows).map(|it| Notice(Tone::Warning, it)))
                .collect(),
            answers: self.answers.iter().map(|it| top.answer(it)).collect(),
            featured: self.featured.as_ref().map(|entry| top.entry(entry)),
            provenance: self.provenance.iter().map(|fact| top.fact(fact)).collect(),
            sections: self.sections.iter().take(top.parts).map(section).collect(),
            footnote: text(&self.footnote),
            ..*self
        }
    }
}
