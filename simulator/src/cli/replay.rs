//! `mbm replay`: executes recorded blocks on the chain's own code, and with `--runtime` compares their traffic after the upgrade.

use super::error::CliError;
use super::input::load_from;
use super::output::{ExitStatus, Output};
use super::program::Program;
use super::values::{finding_name, location, state_version};
use super::{recorded, remote, runtime};
use clap::ValueHint;
use mbm_chain::{Run, Settings};
use mbm_check::{Check, Options, check_run};
use mbm_state::{Location, StateVersion};
use mbm_text::screen::Screen;
use mbm_text::{count, hex, number};
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// A file with one result of `chain_getBlock` on each line
    blocks: PathBuf,
    /// The state from before them: a snapshot, a raw chain spec, or a node that has it
    #[arg(long, value_name = "FILE|URL", value_parser = location(), value_hint = ValueHint::AnyPath)]
    state: Option<Location>,
    /// How the trie stores long values [default: what the state's runtime says, or 1]
    #[arg(long, value_name = "0|1", value_parser = state_version)]
    state_version: Option<StateVersion>,
    /// Let an intended finding pass, everywhere or for one call
    #[arg(long, value_name = "NAME[:WHERE]", requires = "runtime", value_parser = finding_name)]
    allow: Vec<String>,
    /// Fail only on errors
    #[arg(long, requires = "runtime")]
    allow_warnings: bool,
    #[command(flatten)]
    blob: runtime::Arguments,
    #[command(flatten)]
    remote: remote::Arguments,
}

pub fn replay(program: &Program, arguments: Arguments) -> Result<Output, CliError> {
    /// The bits of an extrinsic's version that tell a transaction from a bare extrinsic.
    const NOT_BARE: u8 = 0xc0;
    let Arguments { blocks: path, state, state_version, allow, allow_warnings, blob, mut remote } =
        arguments;
    let (source, blocks) =
        (remote.source(state.as_ref())?.ok_or(CliError::NoState)?, recorded::read(&path)?);
    let upgrade = blob.load(false, None)?;
    remote.at = remote
        .at
        .or(blocks.first().map(|it| it.header.parent_hash.0).filter(|_| source.node().is_some()));
    let start = load_from(&source, &remote, state_version)?.state;
    let (recording, state) =
        recorded::Replayer(blob.for_replay()).on_state(start, &blocks, &path)?;
    let (mut screen, root) = (Screen::default(), hex(&state.root()));
    let Some(upgrade) = upgrade else {
        let version = |extrinsic: &[u8]| {
            <(codec::Compact<u32>, u8) as codec::Decode>::decode(&mut &*extrinsic)
                .map_or(0, |it| it.1)
        };
        let transactions = blocks
            .iter()
            .flat_map(|it| &it.extrinsics)
            .filter(|it| version(&it.0) & NOT_BARE != 0)
            .count();
        let replay = json!({ "blocks": blocks.len(), "matched": recording.matched, "transactions": transactions, "differing": 0 });
        let [first, last] =
            [blocks.first(), blocks.last()].map(|it| number(it.map_or(0, |it| it.header.number.0)));
        screen
            .line(format!(
                "No root differs from its header's, in {}.",
                count(recording.matched, "block")
            ))
            .gap();
        screen.facts([
            ("Blocks", format!("{first} to {last}")),
            ("Signed transactions", number(transactions as u64)),
            ("Last root", root.clone()),
        ]);
        return Ok(match program.json {
            true => Output::json(ExitStatus::Well, json!({ "replay": replay, "state_root": root })),
            false => Output::screen(ExitStatus::Well, screen),
        });
    };
    let mut options = Options::default();
    (options.checks, options.allow, options.deny_warnings) =
        ([Check::Replay].into(), allow, !allow_warnings);
    (options.settings, options.replay) = (Settings::new(0, 0), Some(Ok(recording.into())));
    let run = Run::on(program.chain(&*upgrade, state), &*upgrade, options.settings.clone());
    let (verdict, run) = check_run(run, &options, &mut |_, _| {});
    verdict.inconclusive.clone().map_or(Ok(()), Err)?;
    let Some(replayed) = &verdict.exhibits.replayed else {
        let own = verdict
            .checks
            .iter()
            .find(|it| it.name == Check::Replay)
            .and_then(|it| it.reason.clone());
        return Err(CliError::NotCompared(
            run.failure().map(|it| it.message.clone()).or(own).unwrap_or_default(),
        ));
    };
    let status = if verdict.passes() { ExitStatus::Well } else { ExitStatus::Fault };
    if program.json {
        let own = json!({ "verdict": verdict.standing(), "findings": verdict.findings, "state_root": root });
        return Ok(Output::json(
            status,
            mbm_text::json::merged([mbm_report::replay::json(replayed), own]),
        ));
    }
    for sentence in mbm_report::replay::sentences(replayed, run.description.block_interval)
        .into_iter()
        .chain(verdict.unmatched_sentences())
    {
        screen.line(sentence);
    }
    for finding in &verdict.findings {
        screen.gap().line(finding.title());
        finding.lines().iter().for_each(|line| _ = screen.line(format!("  {line}")));
    }
    Ok(Output::screen(status, screen))
}
