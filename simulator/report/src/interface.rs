//! What changes for wallets and indexers: a few lines, and behind them a list for each pallet.

use crate::document::{Part, Section, Tone};
use mbm_interface::{Change, Interface, Kind, Part as Member};
use mbm_text::{count, cut, some_of};
use serde_json::{Value, json};
use std::collections::{BTreeMap, BTreeSet};

pub const TITLE: &str = "For wallets and indexers";
const HEADINGS: &[&str] = &["Change", "Of", "Detail"];
const NAMED: usize = 3;
const LINE_CHARS: usize = 96;

fn noun(change: &Change) -> &'static str {
    match change.part {
        Member::Api if !change.name.contains('.') => "API",
        Member::Call => "call",
        Member::Extension => "extension",
        Member::Extrinsic => "transaction field",
        Member::Api => "API function",
        Member::ViewFunction => "view function",
        Member::Constant => "constant",
        Member::Event => "event",
        Member::Error => "error",
    }
}

pub fn json(interface: &Interface) -> Value {
    json!({
        "interface": interface.changes,
        "interface_unchecked": interface.unchecked,
        "transaction_version": interface.transaction_version,
    })
}

pub fn version_sentence(interface: &Interface) -> Option<String> {
    let version = interface.transaction_version;
    let (old, new) = version.old.zip(version.new)?;
    Some(match (new > old, version.must_rise) {
        (true, true) => format!("`transaction_version` rises from {old} to {new}, as it must."),
        (true, false) => format!(
            "`transaction_version` rises from {old} to {new}, though no transaction's bytes change."
        ),
        (false, true) => format!("`transaction_version` is {new}, and MUST RISE above {old}."),
        (false, false) => format!("`transaction_version` is {new}, and need not rise."),
    })
}

/// Such as `9 events of Identity and 2 errors of Staking`.
fn tally<'a>(changes: impl Iterator<Item = &'a Change>) -> Option<String> {
    let mut parts = BTreeMap::<_, (BTreeSet<_>, BTreeSet<_>)>::new();
    for change in changes {
        let (names, owners) = parts.entry((change.part, noun(change))).or_default();
        names.insert(&change.name);
        owners.insert(change.owner());
    }
    let is_short = parts.len() <= 2;
    let told = parts.into_iter().map(|((part, noun), (names, owners))| {
        match count(names.len() as u64, noun) {
            all if is_short && ![Member::Extension, Member::Extrinsic].contains(&part) => {
                format!("{all} of {}", some_of(owners, NAMED))
            }
            all => all,
        }
    });
    Some(Vec::from_iter(told).join(", ")).filter(|it| !it.is_empty())
}

fn row(group: &[&Change]) -> (Tone, Vec<String>) {
    let Change { kind, detail, breaks_transactions, concern, .. } = group[0];
    let tone =
        if *breaks_transactions || concern.is_some() { Tone::Warning } else { Tone::Neutral };
    let names = BTreeSet::from_iter(group.iter().map(|it| it.name.as_str()));
    let kind = json!(kind).as_str().unwrap_or_default().to_owned();
    (
        tone,
        vec![
            format!("{} {kind}", noun(group[0])),
            Vec::from_iter(names).join(", "),
            detail.clone(),
        ],
    )
}

/// A type that several pallets use is listed under the first.
fn by_pallet(interface: &Interface) -> impl Iterator<Item = Part> {
    let mut tables = BTreeMap::<_, Vec<_>>::new();
    for group in Interface::by_cause(&interface.changes) {
        let owner = match group[0].part {
            Member::Api => "Runtime APIs",
            Member::Extension | Member::Extrinsic => "All transactions",
            _ => group[0].owner(),
        };
        tables.entry(owner).or_default().push(row(&group));
    }
    tables.into_iter().map(|(owner, rows)| Part::Fold {
        summary: format!("{owner}: {}", count(rows.len() as u64, "change")),
        parts: vec![Part::Table { headings: HEADINGS, rows }],
        is_in_terminal: false,
    })
}

/// A terminal gets the values of the first `constants` that differ.
pub fn section(interface: &Interface, lead: Vec<Part>, constants: usize) -> Section {
    let changes = || interface.changes.iter();
    let having = |words: &str, kinds: &[Kind]| {
        let own = changes().filter(|it| {
            kinds.contains(&it.kind) && (it.part, it.kind) != (Member::Constant, Kind::Changed)
        });
        tally(own).map(|tally| format!("{words}: {tally}."))
    };
    let values = Vec::from_iter(
        changes().filter(|it| (it.part, it.kind) == (Member::Constant, Kind::Changed)),
    );
    let (shown, rest) = values.split_at(constants.min(values.len()));
    let lines = [
        version_sentence(interface),
        having("Gone", &[Kind::Replaced, Kind::Removed]),
        having("Moved", &[Kind::Moved]),
        having("Changed", &[Kind::Changed, Kind::Narrowed, Kind::Renamed]),
        having("Added or extended", &[Kind::Compatible, Kind::Added]),
    ];
    let lines = (lines.into_iter().flatten())
        .chain(shown.iter().map(|it| cut(&format!("{}: {}", it.name, it.detail), LINE_CHARS)))
        .chain(tally(rest.iter().copied()).map(|it| format!("Other values: {it}.")))
        .chain(interface.unchecked.iter().map(|it| format!("Not checked: {it}.")));
    let summary = Part::Lines(lines.collect());
    Section::new(TITLE, lead.into_iter().chain([summary]).chain(by_pallet(interface)))
}
