//! A document as GitHub's Markdown, for a pull request's comment or a job's summary.
//!
//! GitHub turns `@name`, `#1` and addresses into mentions and links even where they are escaped. Only
//! code is left alone, so each word that could mean anything to it is put in a code span.

use super::{field, label, mark, spans};
use crate::document::{Document, Fact, Notice, Part, Tone};
use crate::timeline::Timeline;
use mbm_check::Sample;
use mbm_text::plain_line;

const TIMELINE_ROWS: usize = 20;

/// More backticks than `text` has in a row, and at least `least`.
fn fence(text: &str, least: usize) -> String {
    "`".repeat(text.split(|c| c != '`').map(|run| run.len() + 1).fold(least, usize::max))
}

fn code(text: &str) -> String {
    let (fence, pad) = (
        fence(text, 1),
        if text.starts_with(['`', ' ']) || text.ends_with(['`', ' ']) { " " } else { "" },
    );
    if text.is_empty() { String::new() } else { format!("{fence}{pad}{text}{pad}{fence}") }
}

fn is_inert(word: &str) -> bool {
    let core = word.trim_end_matches([':', '.', ',', ';', '?', ')']);
    let is_joined = |(at, _)| {
        core[..at].ends_with(char::is_alphanumeric)
            && core[at + 1..].starts_with(char::is_alphanumeric)
    };
    core.chars().all(|c| c.is_alphanumeric() || ".,;'\"()%/-_…".contains(c))
        && core.match_indices(['_', '-', '/']).all(is_joined)
        && !["www.", "gh-"].iter().any(|start| core.to_lowercase().contains(start))
}

fn prose(text: &str) -> String {
    // Code spans that touch would run together, so neighbours are joined first.
    let mut runs = Vec::<(bool, String)>::new();
    let pieces = spans(text.trim()).into_iter().flat_map(|(is_code, piece)| match is_code {
        true => vec![(true, piece)],
        false => piece
            .split(' ')
            .flat_map(|word| [(false, " "), (!is_inert(word), word)])
            .skip(1)
            .collect(),
    });
    for (is_code, piece) in pieces.filter(|(_, piece)| !piece.is_empty()) {
        // A number with a dot or a bracket would start a list.
        let starts_list = runs.is_empty()
            && piece.strip_suffix(['.', ')']).is_some_and(|it| it.parse::<u32>().is_ok());
        match runs.last_mut().filter(|(last, _)| *last == is_code) {
            Some((_, run)) => *run += piece,
            None => runs.push((is_code || starts_list, piece.into())),
        }
    }
    runs.into_iter().map(|(is_code, run)| if is_code { code(&run) } else { run }).collect()
}

fn icon(tone: Tone) -> &'static str {
    match tone {
        Tone::Good => "✅ ",
        Tone::Neutral => "",
        Tone::Warning => "⚠️ ",
        Tone::Bad => "❌ ",
    }
}

fn table(headings: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let line = |cells: Vec<String>| {
        cells.iter().fold("|".into(), |line, cell| format!("{line} {} |", cell.replace('|', r"\|")))
    };
    let names = headings.iter().map(|heading| heading.trim_end_matches('>').into()).collect();
    let rule = headings
        .iter()
        .map(|heading| if heading.ends_with('>') { "--:" } else { "---" }.into())
        .collect();
    [names, rule].into_iter().chain(rows).map(line).collect::<Vec<String>>().join("\n")
}

fn facts(facts: &[Fact]) -> String {
    let line = |it: &Fact| {
        format!(
            "- {}: {}",
            prose(&it.label),
            if it.is_data { code(&it.value) } else { prose(&it.value) }
        )
    };
    facts.iter().map(line).collect::<Vec<_>>().join("\n")
}

fn entry(entry: &Sample) -> String {
    let moved =
        entry.moved_to.as_ref().map(|key| format!(", now under {}", code(key))).unwrap_or_default();
    let side = |text: &Option<String>| text.as_deref().map_or("*absent*".into(), code);
    let rows = entry.rows.iter().map(|row| {
        let name =
            if row.differs() { format!("**{}**", code(field(row))) } else { code(field(row)) };
        vec![mark(row).into(), name, side(&row.before), side(&row.after)]
    });
    format!(
        "{}: {}{moved}\n\n{}",
        label(entry),
        code(&entry.key_name),
        table(&["", "Field", "Before", "After"], rows)
    )
}

/// `summary` must be mbm's own words.
fn fold(summary: &str, body: String) -> String {
    format!(
        "<details><summary>{}</summary>\n\n{body}\n\n</details>",
        maud::html! { (summary) }.into_string()
    )
}

fn timeline(timeline: &Timeline) -> String {
    let headings: Vec<_> = ["Block", "Migration"]
        .into_iter()
        .chain(timeline.charts.iter().map(|it| it.title))
        .collect();
    let rows = timeline.groups(TIMELINE_ROWS).into_iter().map(|blocks| {
        let readings = timeline.charts.iter().map(|chart| chart.reading(&blocks));
        [timeline.name(&blocks), prose(&timeline.activity(&blocks))]
            .into_iter()
            .chain(readings)
            .collect()
    });
    let summary = if timeline.len() > TIMELINE_ROWS {
        "The blocks, with the peaks of each group"
    } else {
        "Each block"
    };
    format!("{}\n\n{}", prose(&timeline.heaviest_sentence), fold(summary, table(&headings, rows)))
}

fn parts(parts: &[Part]) -> String {
    parts.iter().map(part).collect::<Vec<_>>().join("\n\n")
}

fn part(part: &Part) -> String {
    match part {
        Part::Prose(text) | Part::Aside(text) => prose(text),
        Part::Lines(lines) => {
            let text = lines.iter().map(|line| plain_line(line)).collect::<Vec<_>>().join("\n");
            format!("{0}text\n{text}\n{0}", fence(&text, 3))
        }
        Part::List(lines) => {
            Vec::from_iter(lines.iter().map(|it| format!("- {}", prose(it)))).join("\n")
        }
        Part::Facts(all) => facts(all),
        Part::Table { headings, rows } => {
            let cells = |(tone, cells): &(Tone, Vec<String>)| {
                let icons = [icon(*tone)].into_iter().chain(std::iter::repeat(""));
                icons.zip(cells).map(|(icon, cell)| format!("{icon}{}", prose(cell))).collect()
            };
            table(headings, rows.iter().map(cells))
        }
        Part::Card { tone, title, parts: inner, .. } => {
            format!("#### {}{}\n\n{}", icon(*tone), prose(title), parts(inner))
        }
        Part::Entry(sample) | Part::Illustration(sample) => entry(sample),
        Part::Fold { summary, parts: inner, .. } => fold(summary, parts(inner)),
        Part::Timeline(blocks) => timeline(blocks),
        Part::Progress(percent) => format!("{percent}% done."),
        Part::Abort => String::new(),
    }
}

pub fn render(document: &Document) -> String {
    let mut blocks = vec![format!("## {}{}", icon(document.tone), prose(&document.title))];
    blocks.extend(document.gist.iter().chain([&document.headline]).map(|it| prose(it)));
    blocks.extend(
        document
            .notices
            .iter()
            .map(|Notice(tone, text)| format!("> {}{}", icon(*tone), prose(text))),
    );
    blocks.extend(document.subject.as_deref().map(prose));
    blocks.extend(
        document.code_hash.as_ref().map(|hash| format!("Hash of the new code: {}", code(hash))),
    );
    for answer in &document.answers {
        let lines: Vec<_> = answer.lines.iter().map(|line| prose(&line.text)).collect();
        blocks.push(format!("{}**{}** {}", icon(answer.tone), answer.question, lines.join("\\\n")));
    }
    blocks.extend(document.featured.as_ref().map(entry));
    blocks.push(format!("### What this is about\n\n{}", facts(&document.provenance)));
    blocks.extend(
        document
            .sections
            .iter()
            .map(|it| format!("### {}\n\n{}", prose(&it.title), parts(&it.parts))),
    );
    blocks.push(prose(&document.footnote));
    blocks.join("\n\n") + "\n"
}
