//! `mbm explain`: says what a finding means, and how to correct or allow it.

use super::output::{ExitStatus, Output};
use super::values::finding_name;
use mbm_report::glossary;
use serde_json::json;

#[derive(clap::Args)]
pub struct Arguments {
    /// The finding's name, such as entries-deleted [default: list them all]
    #[arg(value_parser = name)]
    finding: Option<String>,
    /// Print all findings as the manual's page
    #[arg(long, conflicts_with = "finding")]
    markdown: bool,
}

/// Also takes the forms that a result prints: `ledger/entries-deleted`, and `entries-deleted:Shop.Prices`.
fn name(text: &str) -> Result<String, String> {
    let text = text.split(':').next().and_then(|it| it.rsplit('/').next());
    finding_name(text.unwrap_or_default())
}

pub fn explain(Arguments { finding, markdown }: Arguments, json: bool) -> Output {
    let text = match finding.map(|name| glossary::of(&name).1) {
        entry if json => {
            let entries =
                glossary::all().filter(|(_, it)| entry.is_none_or(|entry| entry.name == it.name));
            let findings = Vec::from_iter(entries.map(|(_, it)| it.json()));
            return Output::json(ExitStatus::Well, json!({ "findings": findings }));
        }
        Some(entry) => entry.text(),
        None if markdown => glossary::manual(),
        None => glossary::index(),
    };
    Output { status: ExitStatus::Well, text }
}
