//! How the code came onto the chain: the proposal, and the blocks that the old runtime built for it.

use crate::document::{Fact, Notice, Part, Section, Tone};
use mbm_chain::{BACKING_TIME, BlockOutcome, Enacted, Proposal, Stage};
use mbm_check::{Validated, Verdict};
use mbm_text::{bytes, capitalised, count, hex, number, weight};
use serde_json::{Value, json};

fn staged(enacted: &Enacted) -> impl Iterator<Item = (Stage, &BlockOutcome)> {
    enacted
        .blocks
        .iter()
        .filter_map(|it| Some((*enacted.enactment.stages.get(&it.built.number)?, &**it)))
}

fn body_len(block: &BlockOutcome) -> u64 {
    block.encoded.extrinsics.iter().map(|it| it.len() as u64).sum()
}

/// What the first screen must say.
pub fn notices(enacted: &Enacted) -> impl Iterator<Item = Notice> {
    let shortcuts = enacted
        .enactment
        .shortcuts
        .iter()
        .map(|it| Notice(Tone::Warning, format!("Not rehearsed: {it}.")));
    let proposal = enacted.enactment.proposal.iter().map(|it| {
        let (tone, besides) = match it.changed_entries {
            0 => (Tone::Neutral, String::new()),
            entries => (
                Tone::Warning,
                format!(" Beside the code, it changes {}.", count(entries, "entry")),
            ),
        };
        Notice(
            tone,
            format!("The proposal is `{}`, with the hash {}.{besides}", it.name, hex(&it.hash)),
        )
    });
    shortcuts.chain(proposal)
}

fn proposal_parts(proposal: &Proposal) -> Vec<Part> {
    let facts = vec![
        Fact::data("Call", &proposal.name),
        Fact::data("Hash", hex(&proposal.hash)),
        Fact::prose("Length", count(proposal.len as u64, "byte")),
    ];
    let arguments = proposal.arguments.iter().map(|(path, text)| format!("{path}: {text}"));
    let mut parts = vec![Part::Facts(facts), Part::Lines(arguments.collect())];
    parts.push(Part::Prose(match proposal.changed_entries {
        0 => "It changes nothing else.".into(),
        entries if entries == proposal.changes.len() as u64 => "It also changes:".into(),
        entries => {
            format!("It also changes {} entries, of which these are the first:", number(entries))
        }
    }));
    let lines = proposal.changes.iter().flat_map(|it| {
        [it.key.clone()].into_iter().chain(it.fields.iter().map(|it| format!("  {it}")))
    });
    parts.extend((!proposal.changes.is_empty()).then(|| Part::Lines(lines.collect())));
    parts
}

pub fn sections(enacted: &Enacted) -> [Section; 2] {
    let row = |(stage, block): (Stage, &BlockOutcome)| {
        let what = match (stage, enacted.enactment.way) {
            (Stage::Ordinary, _) => "An ordinary block".into(),
            (Stage::RootCall, Some(way)) => {
                capitalised(&format!("root's call, by {way}").replace('`', ""))
            }
            (Stage::RootCall, None) => "Root's call".into(),
            (Stage::Apply, _) => "The code is applied".into(),
            (Stage::GoAhead, _) => "The relay chain's go-ahead".into(),
        };
        (
            Tone::Neutral,
            vec![
                block.built.number.to_string(),
                what,
                weight(block.built.declared),
                bytes(body_len(block)),
                bytes(block.proof_size),
            ],
        )
    };
    let (headings, rows) = (
        &["Block>", "Step", "Declared", "Body>", "Proof>"],
        Vec::from_iter(staged(enacted).map(row)),
    );
    [
        Section::new("The proposal", enacted.enactment.proposal.iter().flat_map(proposal_parts)),
        Section::new("Onto the chain", (rows.len() > 1).then_some(Part::Table { headings, rows })),
    ]
}

/// `None` for an upgrade that is no blob's.
pub fn json(enacted: &Enacted) -> Option<Value> {
    let block = |(stage, block): (Stage, &BlockOutcome)| {
        let declared = block.built.declared;
        json!({
            "number": block.built.number,
            "stage": stage,
            "declared": { "ref_time": declared.ref_time, "proof_size": declared.proof_size },
            "body_size": body_len(block),
            "proof_size": block.proof_size,
        })
    };
    let proposal = |it: &Proposal| {
        json!({
            "call": it.name,
            "arguments": Value::from_iter(it.arguments.iter().cloned()),
            "hash": hex(&it.hash),
            "length": it.len,
            "faults": Vec::from_iter(it.faults.iter().map(ToString::to_string)),
            "changed_entries": it.changed_entries,
            "changes": it.changes,
        })
    };
    let enactment = &enacted.enactment;
    (!enactment.stages.is_empty() || !enactment.shortcuts.is_empty()).then(|| {
        json!({ "enactment": {
            "way": enactment.way,
            "shortcuts": Vec::from_iter(enactment.shortcuts.iter().map(ToString::to_string)),
            "blocks": Vec::from_iter(staged(enacted).map(block)),
            "proposal": enactment.proposal.as_ref().map(proposal),
        }})
    })
}

/// `None` if no block was validated.
pub fn validation_json(verdict: &Verdict) -> Option<Value> {
    let block = |Validated { block, validation, .. }: &Validated| {
        json!({
            "number": block,
            "accepted": validation.refusal.is_none() && !validation.was_stopped,
            "pov_size": validation.pov_bytes,
            "max_pov_size": validation.max_pov_bytes,
            "reference_micros": validation.time.map(|it| it.as_micros() as u64),
        })
    };
    (!verdict.exhibits.validated.is_empty()).then(
        || json!({ "validation": Vec::from_iter(verdict.exhibits.validated.iter().map(block)) }),
    )
}

/// The peaks among `blocks`, for people.
pub fn validation_facts(blocks: &[Validated]) -> Vec<(&'static str, String)> {
    let largest = blocks.iter().max_by_key(|it| it.validation.pov_bytes).map(|it| {
        let [size, most] = [it.validation.pov_bytes, it.validation.max_pov_bytes].map(bytes);
        ("Largest PoV", format!("{size} in block {}, of the relay chain's {most}", it.block))
    });
    let slowest = blocks.iter().filter_map(|it| Some((it.validation.time?, it.block))).max().map(
        |(time, block)| {
            let [time, most] = [time, BACKING_TIME].map(mbm_text::elapsed);
            (
                "Slowest validation",
                format!("{time} on reference hardware in block {block}, of {most}"),
            )
        },
    );
    largest.into_iter().chain(slowest).collect()
}
