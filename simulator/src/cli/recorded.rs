//! `--replay`: finds a chain's real blocks and the state from before them, and executes them on it.

use super::error::CliError;
use super::input::load_from;
use super::remote;
use indicatif::{ProgressBar, ProgressFinish};
use mbm_backends::blob;
use mbm_chain::{Recording, Unmatched};
use mbm_state::block::RawBlock;
use mbm_state::file::FileError;
use mbm_state::file::blocks::{MAX_BLOCKS, ensure_follows, read_blocks};
use mbm_state::{BlockId, Location, NodeUrl, State, StateVersion};
use std::path::{Path, PathBuf};

pub const DEFAULT_COUNT: u32 = 100;
/// On a fork, a script may have changed several states by hand. After this many starts, each further one gives up half of the blocks.
pub const PATIENT_STARTS: usize = 4;

#[derive(Clone)]
pub enum Wanted {
    Last(u32),
    File(PathBuf),
}

pub fn wanted(text: &str) -> Result<Wanted, String> {
    match text.parse::<u32>() {
        Ok(count) if count as usize <= MAX_BLOCKS => Ok(Wanted::Last(count)),
        _ if text.bytes().all(|it| it.is_ascii_digit()) => {
            Err(format!("give a file, or at most {MAX_BLOCKS} blocks"))
        }
        _ => Ok(Wanted::File(text.into())),
    }
}

/// Where `snapshot --replay` puts the blocks that follow the state in `path`.
pub fn beside(path: &Path) -> PathBuf {
    path.with_added_extension("blocks")
}

/// The state to check on, and the blocks that led to it or why there are none.
pub type Advanced = (State, Result<Recording, String>);

pub struct Replayer(pub blob::Options);

pub fn read(path: &Path) -> Result<Vec<RawBlock>, CliError> {
    let blocks =
        std::fs::File::open(path).map_err(|it| FileError::from(it).into()).and_then(read_blocks);
    blocks.map_err(|cause| CliError::Blocks { path: path.into(), cause })
}

impl Replayer {
    fn execute(&self, start: State, blocks: &[RawBlock]) -> Result<(Recording, State), Unmatched> {
        let bar = ProgressBar::new(blocks.len() as u64).with_finish(ProgressFinish::AndClear);
        blob::replay(start, blocks, &self.0, &|| bar.inc(1))
    }

    /// `blocks` are those of the file at `path`.
    pub fn on_state(
        &self,
        start: State,
        blocks: &[RawBlock],
        path: &Path,
    ) -> Result<(Recording, State), CliError> {
        let follows = blocks.first().map_or(Ok(()), |first| ensure_follows(first, &start));
        follows.map_err(|cause| CliError::Blocks { path: path.into(), cause })?;
        if !start.marks().only_pallets.is_empty() {
            return Err(CliError::PartialReplay);
        }
        Ok(self.execute(start, blocks)?)
    }

    /// The last `count` blocks of the node at `url`, or as many as it has the state for.
    pub fn on_node(
        &self,
        url: &NodeUrl,
        remote: &remote::Arguments,
        version: Option<StateVersion>,
        count: u32,
    ) -> Result<Advanced, CliError> {
        let load = || load_from(&Location::Node(url.clone()), remote, version).map(|it| it.state);
        let (mut blocks, mut reason) = match remote.last_blocks(url, count)? {
            Ok(blocks) => (blocks, "the node has no earlier block with its state".into()),
            Err(reason) => (Vec::new(), reason),
        };
        for starts in 0.. {
            blocks.drain(..if starts < PATIENT_STARTS { 0 } else { blocks.len() / 2 });
            let Some(parent) = blocks.first().map(|it| it.header.parent_hash.0) else { break };
            let start = match remote.starting_at(parent, load) {
                Err(CliError::Remote(error)) if error.is_about_the_block() => {
                    (reason, _) = (
                        format!("the state from before the blocks could not be had: {error}"),
                        blocks.remove(0),
                    );
                    continue;
                }
                start => start?,
            };
            // A download that was resumed, or that the node's pruning overtook, is of another block.
            if let Some(block) = start.header().and_then(BlockId::of).filter(|it| it.hash != parent)
            {
                blocks = remote.blocks_after(url, &block, count)?;
                if blocks.is_empty() {
                    return Ok((
                        start,
                        Err("the node pruned the state from before the blocks during its download"
                            .into()),
                    ));
                }
            }
            match self.execute(start, &blocks) {
                // A script has changed a fork's head since, and the download refuses that.
                Ok((_, state)) if remote.has_other_state(url, &state) => break,
                Ok((recording, state)) => {
                    remote.fetched_at.set(blocks.last().map(|it| it.header.hash()));
                    return Ok((state, Ok(recording)));
                }
                Err(unmatched) => {
                    blocks.drain(..=unmatched.matched);
                    reason = format!("mbm cannot execute the chain's blocks, as {unmatched}");
                }
            }
        }
        remote.fetched_at.set(None);
        Ok((load()?, Err(reason)))
    }
}
