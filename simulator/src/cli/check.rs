//! `mbm check`: runs the checks, and prints their verdict.
//!
//! This file turns the flags into `Options`, calls `check_run`, and hands the verdict to `report`.

use super::destination::Reports;
use super::error::CliError;
use super::input::{Start, read_schema};
use super::output::{ExitStatus, Output};
use super::program::Program;
use super::scenarios::{self, Scenarios};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::ProgressBar;
use mbm_check::{Check, Finding, Options, Query, check_run, validate_queries};
use mbm_report::{Rehearsed, Subject};
use mbm_state::Location;
use mbm_text as text;
use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    start: Start,
    /// Run only these checks
    #[arg(long, value_name = "CHECK,...", value_delimiter = ',', value_parser = check_name())]
    only: Vec<Check>,
    /// Leave these checks out
    #[arg(long, value_name = "CHECK,...", value_delimiter = ',', value_parser = check_name())]
    skip: Vec<Check>,
    /// Fail if one of these checks is skipped
    #[arg(long, value_name = "CHECK,...", value_delimiter = ',', value_parser = check_name())]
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
    /// Write a scenario into this folder for each finding that one can repeat
    #[arg(long, value_name = "FOLDER")]
    scenarios: Option<PathBuf>,
    /// Show these entries before and after: an item's, one key's, or an account's
    #[arg(long, value_name = "PALLET.ITEM[:KEY]|ADDRESS")]
    show: Vec<Query>,
    /// Also print errors and warnings as GitHub Actions' annotations, on standard error
    #[arg(long)]
    annotations: bool,
    /// With no runtime to check, fail, and do not check the built-in demo
    #[arg(long, env = "MBM_NO_DEMO", value_parser = clap::builder::FalseyValueParser::new())]
    no_demo: bool,
}

fn check_name() -> impl TypedValueParser<Value = Check> {
    let named = |name: String| {
        Check::ALL.into_iter().find(|it| it.name() == name).expect("clap has checked it")
    };
    PossibleValuesParser::new(Check::ALL.map(Check::name)).map(named)
}

fn finding_name(text: &str) -> Result<String, String> {
    let name = text.split(':').next().unwrap_or_default();
    let known = || Check::ALL.into_iter().flat_map(Check::findings);
    if known().any(|it| it == name) {
        return Ok(text.into());
    }
    let nearest = text::nearest(name, known().map(ToString::to_string));
    Err(format!(
        "no finding has this name{}",
        nearest.map(|name| format!("; did you mean {name}?")).unwrap_or_default()
    ))
}

pub fn check(program: &Program, arguments: Arguments) -> Result<Output, CliError> {
    let (upgrades, project) = (&program.upgrades, &program.invocation.project);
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
        scenarios,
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
    let scenarios = scenarios.map(Scenarios::prepare).transpose()?;
    let mut options = Options::default();
    options
        .checks
        .retain(|check| (only.is_empty() || only.contains(check)) && !skip.contains(check));
    options.require.extend(require);
    options.old_schema = old_metadata.as_deref().map(read_schema).transpose()?;
    options.deny_warnings = deny_warnings || !allow_warnings;
    (options.settings, options.aftermath_blocks) = (start.settings(), aftermath_blocks);
    (options.allow, options.reasons, options.show) = (allow, project.reasons.clone(), show);
    if options.checks.is_empty() {
        return Err(CliError::NoChecks);
    }
    if let Some(check) = options.require.difference(&options.checks).next() {
        return Err(CliError::RequiredAndLeftOut(check.name()));
    }
    let (upgrade, state) = start.start(upgrades)?;
    let (run, provenance) = start.begin(program, upgrade, state)?;
    validate_queries(&options.show, &run, &options)?;

    let spinner = ProgressBar::new_spinner();
    spinner.enable_steady_tick(Duration::from_millis(100));
    let (mut verdict, run) =
        check_run(run, &options, &mut |stage| spinner.set_message(stage.to_owned()));
    spinner.finish_and_clear();
    verdict.inconclusive.clone().map_or(Ok(()), Err)?;
    if !run.blocks().is_empty() {
        super::contexts::warn_of_unread(start.initial_ctx.as_ref(), &run);
    }

    let source = start.source()?;
    let state_file = source.as_ref().and_then(Location::file);
    let mut unwritten = scenarios.map(|it| it.write(&verdict, state_file)).unwrap_or_default();
    scenarios::complete(&mut verdict, state_file);
    let base =
        start.remote.command(&program.invocation, &["--only", "--skip", "--require", "--show"]);
    let reproduce = &|finding: &Finding| format!("{base} --only {}", finding.check.name());
    let result = Rehearsed::new(&run, &provenance, Subject::Check { verdict: &verdict, reproduce });
    let (status, document) =
        (if verdict.passes() { ExitStatus::Well } else { ExitStatus::Fault }, result.document());
    if annotations {
        _ = std::io::stderr().write_all(mbm_report::annotations(&verdict).as_bytes());
    }
    unwritten.extend(reports.write(&document));
    let output = program.deliver(status, (&document, &|| result.json()), unwritten);
    // Freeing a large state would only delay the exit.
    std::mem::forget(run);
    output
}
