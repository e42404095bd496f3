//! `mbm check`: runs the checks of `check/`, and prints their verdict.
//!
//! This file turns the flags into `check::Options`, and calls `check_run`. It shows the `Verdict`
//! as text or JSON, and has `report` render the page for `--report`.

use super::CliError;
use super::destination::Destination;
use super::input::{Start, read_schema};
use super::output::{Answer, ExitStatus, Screen};
use crate::chain::summary::{Summary, ownership};
use crate::check::{Check, CheckStatus, Finding, Kind, LedgerRow, Options, Verdict, check_run};
use crate::report;
use crate::runtime::Upgrades;
use crate::text::{self, number};
use indicatif::ProgressBar;
use serde_json::json;
use std::path::PathBuf;
use std::time::Duration;

const SHOWN_ROWS: usize = 40;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    start: Start,
    /// Run only these checks
    #[arg(long, value_name = "CHECK,...", value_delimiter = ',')]
    only: Vec<Check>,
    /// Leave these checks out
    #[arg(long, value_name = "CHECK,...", value_delimiter = ',')]
    skip: Vec<Check>,
    /// Fail if one of these checks is skipped
    #[arg(long, value_name = "CHECK,...", value_delimiter = ',')]
    require: Vec<Check>,
    /// Let an intended finding pass, everywhere or for one item or migration
    #[arg(long, value_name = "NAME[:WHERE]", value_parser = finding_name)]
    allow: Vec<String>,
    /// Fail on warnings too
    #[arg(long)]
    deny_warnings: bool,
    /// The metadata or runtime before the upgrade [default: the state's runtime, or the previous release]
    #[arg(long, value_name = "FILE")]
    old_metadata: Option<PathBuf>,
    /// How many blocks to produce after the upgrade
    #[arg(long, value_name = "N", default_value_t = Options::default().aftermath_blocks)]
    aftermath_blocks: u32,
    /// Also write the result as a self-contained page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

impl clap::ValueEnum for Check {
    fn value_variants<'a>() -> &'a [Self] {
        &Self::ALL
    }

    fn to_possible_value(&self) -> Option<clap::builder::PossibleValue> {
        Some(self.name().into())
    }
}

fn finding_name(text: &str) -> Result<String, String> {
    let name = text.split(':').next().unwrap_or_default();
    if Kind::NAMES.contains(&name) {
        return Ok(text.into());
    }
    let nearest = text::nearest(name, Kind::NAMES.iter().map(ToString::to_string));
    Err(format!(
        "no finding has this name{}",
        nearest.map(|name| format!("; did you mean {name}?")).unwrap_or_default()
    ))
}

pub fn check(upgrades: &Upgrades, arguments: Arguments, json: bool) -> Result<Answer, CliError> {
    let Arguments {
        start,
        only,
        skip,
        require,
        allow,
        deny_warnings,
        old_metadata,
        aftermath_blocks,
        report,
    } = arguments;
    let report = Destination::for_page(
        report.as_ref(),
        &[start.state.as_ref(), old_metadata.as_ref(), start.blob.runtime.as_ref()],
    )?;
    let checks = Check::ALL
        .into_iter()
        .filter(|check| (only.is_empty() || only.contains(check)) && !skip.contains(check))
        .collect();
    let old_schema = old_metadata.as_deref().map(read_schema).transpose()?;
    let options = Options {
        settings: start.settings(),
        checks,
        require: require.into_iter().collect(),
        allow,
        deny_warnings,
        old_schema,
        aftermath_blocks,
    };
    if options.checks.is_empty() {
        return Err(CliError::NoChecks);
    }
    if let Some(check) = options.require.difference(&options.checks).next() {
        return Err(CliError::RequiredAndLeftOut(check.name()));
    }
    let (runtime, state) = start.start(upgrades)?;
    let run = start.begin(runtime, state)?;

    let spinner = ProgressBar::new_spinner();
    spinner.enable_steady_tick(Duration::from_millis(100));
    let (verdict, run) =
        check_run(run, &options, &mut |stage| spinner.set_message(stage.to_owned()));
    spinner.finish_and_clear();
    let page = |out: &mut dyn std::io::Write| {
        out.write_all(
            report::page(&run, report::Subject::Check(&verdict), &super::command_line(&[]))
                .as_bytes(),
        )
    };
    report.map(|file| file.write(page)).transpose()?;

    let status = if verdict.passes() { ExitStatus::Well } else { ExitStatus::Fault };
    let (summary, name) = (Summary::of(&run), runtime.describe().name);
    let (ownership, chain) = (ownership(&run), run.node.description.chain.clone());
    let kind = crate::chain::provenance::StateKind::of(run.state().marks());
    // Freeing millions of nodes one by one would only delay the exit.
    std::mem::forget(run);
    if !json {
        return Ok(screen(&name, ownership, &verdict, &summary).answer(status));
    }
    let finding = |finding: &Finding| {
        let mut members = json!(finding);
        members["reproduce"] = reproduce(finding).into();
        members
    };
    let document = json!({
        "upgrade": name,
        "verdict": if verdict.passes() { "pass" } else { "fail" },
        "provenance": { "state": { "kind": kind } },
        "upgrade_of": chain,
        "skipped_checks": verdict.count(CheckStatus::Skipped),
        "unmatched_allow": verdict.unmatched_allow,
        "paused_blocks": summary.paused_blocks,
        "paused_minutes": summary.paused_minutes(),
        "bound_by": summary.limit,
        "checks": verdict.checks,
        "findings": verdict.findings.iter().map(finding).collect::<Vec<_>>(),
        "ledger": verdict.ledger,
        "changes": verdict.changes,
    });
    Ok(Answer::json(status, document))
}

fn reproduce(finding: &Finding) -> String {
    format!(
        "{} --only {}",
        super::command_line(&["--only", "--skip", "--require"]),
        finding.check.name()
    )
}

fn screen(name: &str, ownership: Option<String>, verdict: &Verdict, summary: &Summary) -> Screen {
    let mut screen = Screen::default();
    screen.headline(format!("Upgrade `{name}`: {}.", verdict.headline()), ownership);
    verdict.unmatched_sentences().for_each(|sentence| _ = screen.line(sentence));
    for finding in verdict.findings.iter().take(SHOWN_ROWS) {
        screen.gap().line(finding.title());
        finding.lines().iter().for_each(|line| _ = screen.line(format!("  {line}")));
        screen
            .line(format!("  To do: {}", finding.advice))
            .line(format!("  Again: {}", reproduce(finding)));
    }
    screen.more(verdict.findings.len(), SHOWN_ROWS);
    let checks = verdict.checks.iter().map(|it| {
        [it.name.name().into(), it.status.name().into(), it.reason.clone().unwrap_or_default()]
    });
    screen.table(["Check", "Result", ""], checks);

    let (quiet, changed): (Vec<_>, Vec<_>) = verdict.ledger.iter().partition(|row| row.is_quiet());
    let [a, b, c, d, e, f] = LedgerRow::HEADINGS.map(|heading| format!("{heading}>"));
    screen.table(
        ["Item", &a, &b, &c, &d, &e, &f],
        changed.iter().take(SHOWN_ROWS).map(|row| {
            let [a, b, c, d, e, f] = row.figures().map(number);
            [format!("{}.{}", row.pallet, row.item), a, b, c, d, e, f]
        }),
    );
    screen.more(changed.len(), SHOWN_ROWS).line(LedgerRow::describe_quiet(&quiet));
    screen.gap().facts(verdict.facts.clone()).gap().line(summary.method());
    screen
}
