//! `mbm check`: runs the checks of `check/`, and prints their verdict.
//!
//! This file turns the flags into `check::Options`, calls `check_run`, and hands the verdict to `report`.

use super::CliError;
use super::destination::Reports;
use super::input::{Start, read_schema};
use super::output::{Answer, ExitStatus};
use super::project::Project;
use crate::check::{Check, Finding, Kind, Options, check_run, lookup};
use crate::report::{self, Rehearsed, Subject};
use crate::runtime::Upgrades;
use crate::text;
use indicatif::ProgressBar;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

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
    /// Fail only on errors
    #[arg(long)]
    allow_warnings: bool,
    /// Fail on a warning that is not allowed. This is the default, and overrules --allow-warnings
    #[arg(long)]
    deny_warnings: bool,
    /// The metadata or runtime before the upgrade [default: the state's runtime, or the previous release]
    #[arg(long, value_name = "FILE")]
    old_metadata: Option<PathBuf>,
    /// How many blocks to produce after the upgrade
    #[arg(long, value_name = "N", default_value_t = Options::default().aftermath_blocks)]
    aftermath_blocks: u32,
    #[command(flatten)]
    reports: Reports,
    /// Show these entries before and after: an item's, one key's, or an account's
    #[arg(long, value_name = "PALLET.ITEM[:KEY]|ADDRESS")]
    show: Vec<lookup::Query>,
    /// Also print errors and warnings as GitHub Actions' annotations, on standard error
    #[arg(long)]
    annotations: bool,
    /// With no runtime to check, fail, and do not check the built-in demo
    #[arg(long, env = "MBM_NO_DEMO", value_parser = clap::builder::FalseyValueParser::new())]
    no_demo: bool,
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

pub fn check(
    upgrades: &Upgrades,
    arguments: Arguments,
    project: Project,
    json: bool,
) -> Result<Answer, CliError> {
    let Arguments {
        start,
        only,
        skip,
        require,
        allow,
        allow_warnings,
        deny_warnings,
        old_metadata,
        aftermath_blocks,
        reports,
        show,
        annotations,
        no_demo,
    } = arguments;
    // A state or a project's file shows that a real chain is meant, whose verdict the demo's is not.
    let means_a_chain = start.source()?.is_some() || project.path.is_some() || no_demo;
    if upgrades.is_demo && means_a_chain && start.blob.runtime.is_none() && start.upgrade.is_none()
    {
        return Err(CliError::NoRuntime);
    }
    let inputs = start.inputs().chain(&old_metadata).chain(&project.path);
    let reports = reports.prepare(&Vec::from_iter(inputs))?;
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
        deny_warnings: deny_warnings || !allow_warnings,
        old_schema,
        aftermath_blocks,
        reasons: project.reasons,
        show,
    };
    if options.checks.is_empty() {
        return Err(CliError::NoChecks);
    }
    if let Some(check) = options.require.difference(&options.checks).next() {
        return Err(CliError::RequiredAndLeftOut(check.name()));
    }
    let (runtime, state) = start.start(upgrades)?;
    let (run, provenance) = start.begin(runtime, state)?;
    lookup::validate(&options.show, &run, &options)?;

    let spinner = ProgressBar::new_spinner();
    spinner.enable_steady_tick(Duration::from_millis(100));
    let (verdict, run) =
        check_run(run, &options, &mut |stage| spinner.set_message(stage.to_owned()));
    spinner.finish_and_clear();
    verdict.inconclusive.clone().map_or(Ok(()), Err)?;
    if !run.blocks().is_empty() {
        super::contexts::warn_of_unread(start.initial_ctx.as_ref(), &run);
    }

    let base = start.remote.command(&["--only", "--skip", "--require", "--show"]);
    let reproduce = &|finding: &Finding| format!("{base} --only {}", finding.check.name());
    let result = Rehearsed::new(&run, &provenance, Subject::Check { verdict: &verdict, reproduce });
    let (status, document) =
        (if verdict.passes() { ExitStatus::Well } else { ExitStatus::Fault }, result.document());
    let answer = if json {
        Answer::json(status, result.json())
    } else {
        Answer { status, text: document.text() }
    };
    if annotations {
        _ = std::io::stderr().write_all(report::annotations(&verdict).as_bytes());
    }
    // Freeing a large state would only delay the exit.
    std::mem::forget(run);
    answer.print_before(reports.write(&document))
}
