//! A node's URL in place of a state file, and the flags that go with it.
//!
//! `fetch` does the work through `mbm-rpc`, and `progress` shows the download.

#[cfg_attr(not(feature = "rpc"), path = "absent.rs")]
mod fetch;
#[cfg(feature = "rpc")]
mod progress;

pub use fetch::RemoteError;

use super::invocation::Invocation;
use super::values::duration;
use mbm_state::{Hash, Location, Marks, NodeUrl};
use std::cell::Cell;
use std::time::Duration;

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "State from a node")]
#[cfg_attr(not(feature = "rpc"), allow(dead_code))]
pub struct Arguments {
    /// A node to take the state from. Give it again for nodes to fall back on
    #[arg(long, short, value_name = "URL")]
    pub uri: Vec<NodeUrl>,
    /// The hash of the block [default: the finalized head]
    #[arg(long, value_name = "HASH", value_parser = block_hash)]
    pub at: Option<Hash>,
    /// Fetch only these pallets, and what a block needs. The state is marked as partial
    #[arg(long, short, value_name = "NAME,...", value_delimiter = ',')]
    pallet: Vec<String>,
    /// With --pallet, fetch the child tries too
    #[arg(long, requires = "pallet")]
    child_tree: bool,
    /// Accept a state that cannot be verified against its block, and mark it so
    #[arg(long)]
    allow_unverified: bool,
    /// The most requests that a node gets at once
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u8).range(1..=128))]
    parallel_requests: u8,
    /// Send a request again if its reply takes this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = duration)]
    request_seconds: Duration,
    /// The block that a state was taken from.
    #[arg(skip)]
    pub fetched_at: Cell<Option<Hash>>,
    /// The block whose state is wanted for now, as blocks are to be replayed on it.
    #[arg(skip)]
    start: Cell<Option<Hash>>,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "{0} is for a state from a node; give a URL, such as wss://rpc.example.org, in place of the file"
)]
pub struct NeedsUrl(&'static str);

/// A snapshot that has been written.
#[cfg_attr(not(feature = "rpc"), allow(dead_code))]
pub struct Written {
    pub block: mbm_state::BlockId,
    pub root: Hash,
    pub marks: Marks,
    pub keys: u64,
    pub bytes: u64,
}

fn block_hash(text: &str) -> Result<Hash, &'static str> {
    const_hex::decode_to_array(text.trim())
        .map_err(|_| "it must be a block's hash: 0x and 64 hex digits")
}

impl Arguments {
    pub fn is_partial(&self) -> bool {
        !self.pallet.is_empty()
    }

    /// Has `fetch` take the state of `block`. With no `--at`, a download that is under way goes on at its own block.
    pub fn starting_at<T>(&self, block: Hash, fetch: impl FnOnce() -> T) -> T {
        self.start.set(Some(block));
        let result = fetch();
        self.start.set(None);
        result
    }

    /// The command that repeats this one on the same block, less the `dropped` flags.
    pub fn command(&self, invocation: &Invocation, dropped: &[&str]) -> String {
        let block = self.fetched_at.get().filter(|_| self.at.is_none());
        block.into_iter().fold(invocation.command_line(dropped), |line, hash| {
            format!("{line} --at {}", mbm_text::hex(&hash))
        })
    }

    /// Where the state is: at what is `given`, or else at the first `--uri`.
    pub fn source(&self, given: Option<&Location>) -> Result<Option<Location>, NeedsUrl> {
        let source = given.cloned().or(self.uri.first().cloned().map(Location::Node));
        let flags = [
            ("--uri", !self.uri.is_empty()),
            ("--at", self.at.is_some()),
            ("--pallet", !self.pallet.is_empty()),
            ("--allow-unverified", self.allow_unverified),
        ];
        match flags.into_iter().find(|(_, is_given)| *is_given) {
            Some((flag, _)) if source.as_ref().and_then(Location::node).is_none() => {
                Err(NeedsUrl(flag))
            }
            _ => Ok(source),
        }
    }
}
