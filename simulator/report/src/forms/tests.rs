//! Documents that are as hostile and as large as a chain can make them.

use super::{MAX_MARKDOWN_BYTES, MAX_PAGE_BYTES};
use crate::Document;
use crate::document::{Anchor, Answer, Fact, Line, Notice, Part, Section, Tone};
use mbm_check::Sample;
use mbm_schema::show::Row;
use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

const PIECES: [&str; 24] = [
    "<script>",
    "</details>",
    "`",
    "``",
    "```",
    "|",
    "\\|",
    "\\",
    "@name",
    "#1",
    "::error",
    "##[error]",
    "\x1b[2J",
    "\n",
    " ",
    "*",
    "_",
    "[a](b)",
    "www.a.org",
    "a@b.org",
    "1.",
    "-",
    "&lt;",
    "word",
];

/// Has `text` wherever a string can be, and `size` of each thing.
fn document(text: &str, size: usize) -> Document {
    let own = || String::from(text);
    let row = Row { field: own(), before: Some(own()), after: None };
    let entry = Sample {
        label: "an entry",
        key: own(),
        key_name: own(),
        moved_to: Some(own()),
        rows: vec![row; size],
    };
    let facts = [Fact::prose(text, text), Fact::data(text, text)];
    let inner = vec![
        Part::Lines(vec![own(); size]),
        Part::Fold {
            summary: "More".into(),
            parts: vec![Part::Entry(entry.clone())],
            is_in_terminal: true,
        },
        Part::Facts(facts.to_vec()),
        Part::Prose(own()),
        Part::List(vec![own(); size]),
        Part::Table {
            headings: &["A", "B"],
            rows: vec![(Tone::Neutral, vec![own(), own()]); size],
        },
    ];
    Document {
        title: own(),
        tone: Tone::Bad,
        headline: own(),
        gist: Some(own()),
        now: Vec::new(),
        subject: Some(own()),
        code_hash: Some("0x1234".into()),
        notices: vec![Notice(Tone::Neutral, own()); size],
        answers: vec![
            Answer {
                question: "Is anything lost?",
                tone: Tone::Bad,
                lines: vec![Line::to(Anchor::Finding(0), own()); size + 1]
            };
            4
        ],
        featured: Some(entry),
        provenance: facts.into(),
        sections: vec![Section::new(
            text,
            vec![
                Part::Card {
                    tone: Tone::Bad,
                    title: own(),
                    anchor: Some(Anchor::Finding(0)),
                    parts: inner
                };
                size
            ],
        )],
        footnote: own(),
        screen: None,
    }
}

/// What a Markdown parser makes of a document: its structure, its text outside code, and its code.
fn parse(markdown: &str) -> (Vec<String>, String, Vec<String>) {
    let (mut structure, mut text, mut code, mut is_in_block) =
        (Vec::new(), String::new(), Vec::new(), false);
    for event in Parser::new_ext(
        markdown,
        Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH | Options::ENABLE_MATH,
    ) {
        is_in_block = matches!(event, Event::Start(Tag::CodeBlock(_)))
            || is_in_block && event != Event::End(TagEnd::CodeBlock);
        match event {
            Event::Text(_) if is_in_block => {}
            Event::Text(piece) => text += &piece,
            Event::Code(piece) => code.push(piece.to_string()),
            other => structure.push(format!("{other:?}")),
        }
    }
    (structure, text, code)
}

#[test]
fn no_text_becomes_markup_or_a_command_in_any_form() {
    let (mut random, tame) = (fastrand::Rng::with_seed(18), document("word", 1));
    let tags = |page: &str| page.replace("<code>", "").replace("</code>", "").matches('<').count();
    for _ in 0..400 {
        let text: String =
            (0..random.usize(1..5)).map(|_| PIECES[random.usize(..PIECES.len())]).collect();
        if text.trim_matches(' ').is_empty() {
            continue;
        }
        let hostile = document(&text, 1);
        let (structure, outside_code, code) = parse(&hostile.markdown());
        assert_eq!(structure, parse(&tame.markdown()).0, "{text:?}\n{}", hostile.markdown());
        assert!(
            !outside_code.contains(['@', '#', '<', '&']) && !outside_code.contains("www."),
            "{text:?}"
        );
        assert!(code.contains(&mbm_text::plain(&text)), "{text:?}: {code:?}");
        assert_eq!(tags(&hostile.html()), tags(&tame.html()), "{text:?}");
        for form in [hostile.text(), hostile.markdown(), hostile.html()] {
            let is_command =
                |line: &str| line.trim_start().starts_with("::") || line.contains("##[");
            assert!(!form.contains('\x1b') && !form.lines().any(is_command), "{text:?}");
        }
    }
}

#[test]
fn any_document_fits_a_comment_and_a_page_and_keeps_its_first_screen() {
    for (text, size) in
        [("a|".repeat(40), 120), ("`".repeat(9_000), 14), ("\u{10ffff}|".repeat(3_000), 14)]
    {
        let large = document(&text, size);
        let (markdown, page) = (large.markdown(), large.html());
        assert!(
            markdown.len() <= MAX_MARKDOWN_BYTES && page.len() <= MAX_PAGE_BYTES,
            "{}",
            markdown.len()
        );
        for form in [markdown, page] {
            assert!(
                ["0x1234", "Is anything lost?", "more, which"]
                    .iter()
                    .all(|words| form.contains(words))
            );
        }
    }
}
