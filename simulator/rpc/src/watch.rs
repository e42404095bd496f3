//! What a download tells its caller while it runs.

use crate::FetchError;
use std::ops::ControlFlow;
use std::time::Duration;

/// What a download is doing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Stage {
    /// Finding the block.
    #[default]
    Connecting,
    /// Listing keys and fetching their values.
    Fetching,
    /// Writing the snapshot, and computing its root.
    Verifying,
    /// Fetching read proofs.
    Proving,
    /// Fetching what has changed since a known state.
    Refreshing,
    /// Fetching blocks, which `keys` then counts.
    Blocks,
}

/// How far the current stage is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    /// The stage.
    pub stage: Stage,
    /// The keys that it is done with.
    pub keys: u64,
    /// The bytes of those keys and their values.
    pub bytes: u64,
    /// The keys that it expects in all. While fetching, this is an estimate.
    pub expected_keys: u64,
}

/// Something that the user should hear of, and that does not end the download.
#[derive(Debug)]
#[allow(missing_docs, reason = "the fields are named for what they hold")]
pub enum Notice<'a> {
    /// An earlier download goes on.
    Resumed { number: u64, keys: u64 },
    /// A node is given up, and the next one takes over.
    FellBack(&'a FetchError),
    /// A node has asked for a long wait.
    Waiting { node: String, time: Duration },
    /// The entries alone do not give the root, so read proofs follow.
    NeedsProofs,
    /// An earlier download into the cache cannot go on, so a newer block is fetched.
    StartsOver(&'a FetchError),
    /// The node has pruned the download's block, so that goes on at the block with this number.
    MovedOn(u64),
    /// Another process is filling the same cache.
    CacheBusy,
}

/// Follows a download.
pub trait Watcher {
    /// Called several times a second. `Break` interrupts the download, which can be resumed.
    fn progress(&self, _: Progress) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    /// Called for each notice.
    fn notice(&self, _: Notice) {}
}

impl Watcher for () {}
