//! `mbm check`: runs the checks, and prints their verdict.
//!
//! This file turns the flags into `Options`, calls `check_run`, and hands the verdict to `report`.

use super::destination::Reports;
use super::error::CliError;
use super::input::{Start, load_from, read_schema};
use super::output::{ExitStatus, Output};
use super::program::Program;
use super::recorded::{self, Wanted};
use super::scenarios::{self, Scenarios};
use super::stages::Stages;
use super::values::finding_name;
use crate::RuntimeUpgrade;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use mbm_check::{Check, Finding, Options, Query, check_run, validate_queries};
use mbm_report::{Rehearsed, Subject};
use mbm_state::{Location, State};
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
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
    /// Replay this many of the last real blocks, or those of a file [default: 100 from a node, or those beside a snapshot]
    #[arg(long, value_name = "N|BLOCKS", value_parser = recorded::wanted, value_hint = clap::ValueHint::AnyPath)]
    replay: Option<Wanted>,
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
    // It comes last, since its headings would go on over the flags after it.
    #[command(flatten)]
    start: Start,
}

fn check_name() -> impl TypedValueParser<Value = Check> {
    let named = |name: String| {
        Check::ALL.into_iter().find(|it| it.name() == name).expect("clap has checked it")
    };
    PossibleValuesParser::new(Check::ALL.map(Check::name)).map(named)
}

/// Gives `options` the real blocks that can be had, and returns the upgrade and the state after them.
fn start_after_blocks<'p>(
    program: &'p Program,
    start: &Start,
    wanted: Option<Wanted>,
    options: &mut Options,
) -> Result<(&'p dyn RuntimeUpgrade, State), CliError> {
    let (source, replayer) = (start.source()?, recorded::Replayer(start.blob.for_replay()));
    let beside = source.as_ref().and_then(Location::file).map(|it| recorded::beside(it));
    let is_selected = options.checks.contains(&Check::Replay);
    // Whatever is selected, the state is the one after the blocks, so that `--only` finds what the whole check found.
    let (file, count) = match wanted {
        Some(Wanted::Last(0)) => (None, 0),
        Some(_) if start.blob.runtime.is_none() => return Err(CliError::ReplayNeedsRuntime),
        Some(_) if start.remote.is_partial() => return Err(CliError::PartialReplay),
        Some(Wanted::File(path)) => (Some(path), u32::MAX),
        Some(Wanted::Last(count)) => (beside, count),
        None if start.blob.runtime.is_none() || start.remote.is_partial() => (None, 0),
        None if beside.is_some() => (beside.filter(|it| it.is_file()), u32::MAX),
        None => (None, recorded::DEFAULT_COUNT),
    };
    let (blocks, mut recording) =
        (file.as_deref().map(recorded::read).transpose()?.unwrap_or_default(), None);
    let (upgrade, mut state) = start.start_by(&program.upgrades, |url| {
        let load = || {
            Ok(load_from(&Location::Node(url.clone()), &start.remote, start.state_version)?.state)
        };
        match blocks.first() {
            Some(first) => start.remote.starting_at(first.header.parent_hash.0, load),
            None if count == 0 => load(),
            None => replayer.on_node(url, &start.remote, start.state_version, count).map(
                |(state, own)| {
                    recording = Some(own);
                    state
                },
            ),
        }
    })?;
    if let Some(path) = file {
        let own;
        (own, state) =
            replayer.on_state(state, &blocks[..blocks.len().min(count as usize)], &path)?;
        recording = Some(Ok(own));
        start.remote.fetched_at.take();
    }
    if let Some(Ok(recording)) = &mut recording {
        recording.start = start.imported(upgrade, recording.start.clone())?;
    }
    let is_named =
        options.require.contains(&Check::Replay) || is_selected && options.checks.len() == 1;
    let none = is_named.then(|| Err("it needs a node's URL, or blocks as --replay".into()));
    options.replay = recording.or(none).map(|it| it.map(Into::into));
    Ok((upgrade, state))
}

pub fn check(program: &Program, arguments: Arguments) -> Result<Output, CliError> {
    let (upgrades, project) = (&program.upgrades, &program.invocation.project);
    let Arguments {
        mut start,
        only,
        skip,
        require,
        allow,
        allow_warnings,
        deny_warnings,
        old_metadata,
        replay,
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
    let blocks_file = if let Some(Wanted::File(path)) = &replay { Some(path) } else { None };
    let inputs = start.inputs().chain(&old_metadata).chain(&project.path).chain(blocks_file);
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
    start.blob.will_validate = options.checks.contains(&Check::Validators);
    let (upgrade, state) = start_after_blocks(program, &start, replay, &mut options)?;
    let mut stages = Stages::show("bringing the runtime onto the chain");
    let (run, provenance) = start.begin(program, upgrade, state)?;
    validate_queries(&options.show, &run, &options)?;

    let (mut verdict, run) = check_run(run, &options, &mut |stage, done| stages.enter(stage, done));
    drop(stages);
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
