//! `mbm snapshot`: fetches a state from a node into a file, and says what the file holds.

use super::destination::Destination;
use super::error::CliError;
use super::output::{ExitStatus, Output};
use super::remote::Written;
use super::values::location;
use super::{output, remote};
use mbm_chain::provenance::{StateKind, caveat};
use mbm_state::Location;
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
    #[command(flatten)]
    remote: remote::Arguments,
}

pub fn snapshot(
    Arguments { url, file, remote }: Arguments,
    json: bool,
) -> Result<Output, CliError> {
    let file = Some(file).filter(|path| !path.to_string_lossy().contains("://"));
    let (Ok(Some(Location::Node(url))), Some(file)) = (remote.source(url.as_ref()), file) else {
        return Err(CliError::SnapshotUsage);
    };
    let Some(Written { block, root, marks, keys, bytes: size }) =
        remote.snapshot(&url, &Destination::for_snapshot(&file)?)?
    else {
        output::warn("note", "stopped; the same command goes on from here");
        return Ok(Output { status: ExitStatus::Interrupted, text: String::new() });
    };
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
    Ok(Output::screen(ExitStatus::Well, screen))
}
