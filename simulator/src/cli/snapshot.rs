//! `mbm snapshot`: fetches a state from a node into a file, and says what the file holds.

use super::destination::{Destination, Kind};
use super::error::CliError;
use super::output::{ExitStatus, Output};
use super::remote::Written;
use super::values::location;
use super::{output, recorded, remote};
use mbm_chain::provenance::{StateKind, caveat};
use mbm_state::Location;
use mbm_state::file::blocks::{MAX_BLOCKS, write_blocks};
use mbm_text::screen::Screen;
use mbm_text::{bytes, count, hex, number};
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// The node: ws://, wss://, http:// or https://
    #[arg(value_parser = location())]
    url: Option<Location>,
    /// The snapshot to write. The same command goes on with a download that was cut short
    file: PathBuf,
    /// Take the state from before the last N blocks, and write those to FILE.blocks for `check` to replay
    #[arg(long, value_name = "N", default_value_t = 0, conflicts_with = "pallet", value_parser = clap::value_parser!(u32).range(..=MAX_BLOCKS as i64))]
    replay: u32,
    #[command(flatten)]
    remote: remote::Arguments,
}

pub fn snapshot(
    Arguments { url, file, replay, remote }: Arguments,
    json: bool,
) -> Result<Output, CliError> {
    let file = Some(file).filter(|path| !path.to_string_lossy().contains("://"));
    let (Ok(Some(Location::Node(url))), Some(file)) = (remote.source(url.as_ref()), file) else {
        return Err(CliError::SnapshotUsage);
    };
    let (path, beside) = (Destination::for_snapshot(&file)?, recorded::beside(&file));
    let blocks_file = (replay > 0 || beside.is_file())
        .then(|| Destination::prepare(&beside, Kind::Blocks, &[]))
        .transpose()?;
    let mut blocks = match (replay > 0).then(|| remote.last_blocks(&url, replay)).transpose()? {
        Some(Err(reason)) => return Err(CliError::NoBlocks(reason)),
        blocks => blocks.and_then(Result::ok).unwrap_or_default(),
    };
    let mut starts = 1..recorded::PATIENT_STARTS;
    let (parent, written) = loop {
        let Some(parent) = blocks.first().map(|it| it.header.parent_hash.0) else {
            break (None, remote.snapshot(&url, &path));
        };
        match remote.starting_at(parent, || remote.snapshot(&url, &path)) {
            Err(error) if error.is_about_the_block() && starts.next().is_some() => {
                _ = blocks.remove(0)
            }
            written => break (Some(parent), written),
        }
    };
    let Some(Written { block, root, marks, keys, bytes: size }) = written? else {
        output::warn("note", "stopped; the same command goes on from here");
        return Ok(Output { status: ExitStatus::Interrupted, text: String::new() });
    };
    if parent.is_some_and(|it| it != block.hash) {
        blocks = remote.blocks_after(&url, &block, replay)?;
    }
    match blocks_file {
        Some(destination) if !blocks.is_empty() => {
            destination.write(|out| write_blocks(&blocks, out))?
        }
        // They followed the state that has just been replaced.
        _ => _ = std::fs::remove_file(&beside),
    }
    if blocks.len() < replay as usize {
        output::warn(
            "note",
            &format!(
                "the node has the state from before only {}",
                count(blocks.len() as u64, "block")
            ),
        );
    }
    if json {
        let document = json!({
            "file": file.display().to_string(),
            "chain": marks.chain,
            "kind": StateKind::of(&marks),
            "verified": !marks.unverified,
            "block_number": block.number,
            "block_hash": hex(&block.hash),
            "state_root": hex(&root),
            "keys": keys,
            "bytes": size,
            "blocks": blocks.len(),
        });
        return Ok(Output::json(ExitStatus::Well, document));
    }
    let mut screen = Screen::default();
    let trust =
        caveat(&marks).unwrap_or_else(|| "It is whole, and gives the block's state root.".into());
    screen.line(format!("Wrote {}. {trust}", file.display())).gap();
    screen.facts(marks.chain.map(|name| ("Chain", name))).facts([
        ("Block", number(block.number)),
        ("Block hash", hex(&block.hash)),
        ("State root", hex(&root)),
        ("Size", format!("{}, {}", count(keys, "key"), bytes(size))),
    ]);
    screen.facts((!blocks.is_empty()).then(|| {
        ("Blocks after it", format!("{}, in {}", number(blocks.len() as u64), beside.display()))
    }));
    Ok(Output::screen(ExitStatus::Well, screen))
}
