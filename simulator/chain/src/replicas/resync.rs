//! Taking a whole state from a peer, in place of executing blocks.
//!
//! A scenario's `resync` step calls `Replicas::resync`, which checks the peer's state against the
//! root of the producer's block. Its `restart` step uses `rebuilt` alone.

use super::Replicas;
use mbm_primitives::BlockNumber;
use mbm_state::file::{self, FileError};
use mbm_state::{Hash, State};
use mbm_text::hex;

/// Why a resync was refused. The replica's state is then unchanged.
#[derive(Debug, thiserror::Error)]
pub enum ResyncError {
    #[error("`{0}` is offline")]
    Offline(String),
    #[error("`{0}` has no state to give")]
    Empty(String),
    #[error("the peer's state has the root {}, and block {block} has {}", hex(.found), hex(.expected))]
    WrongRoot { block: BlockNumber, found: Hash, expected: Hash },
    #[error("the peer's state needs the release `{0}`, which this replica lacks")]
    LacksRelease(String),
    #[error("its own state, at block {0}, would be discarded; that needs force")]
    NeedsForce(BlockNumber),
    #[error("the state did not survive being written out: {0}")]
    Transfer(#[from] FileError),
}

/// The state, written out as plain entries and rebuilt. Nothing in memory is shared with it.
pub fn rebuilt(state: &State) -> Result<State, FileError> {
    let mut bytes = Vec::new();
    file::write_spec(state, &mut bytes)?;
    Ok(file::read(&bytes[..], None)?.state)
}

impl Replicas<'_> {
    /// Replaces the state of the replica at `index` by that of `peer`, or else by the producer's.
    pub fn resync(
        &mut self,
        index: usize,
        peer: Option<usize>,
        producer: &State,
        force: bool,
    ) -> Result<(), ResyncError> {
        let (own, peer) = (&self.members[index], peer.map(|peer| &self.members[peer]));
        if let Some(offline) = [own].into_iter().chain(peer).find(|replica| !replica.is_online) {
            return Err(ResyncError::Offline(offline.name.clone()));
        }
        let (source, height) = match peer {
            Some(peer) => (
                peer.state.as_ref().ok_or_else(|| ResyncError::Empty(peer.name.clone()))?,
                peer.height,
            ),
            None => (producer, self.log.len()),
        };
        // Compare with the root of the producer's block, because the peer's state may be corrupt.
        let (state, mark) = (rebuilt(source)?, self.mark(height));
        if state.root() != mark.root {
            return Err(ResyncError::WrongRoot {
                block: mark.number,
                found: state.root(),
                expected: mark.root,
            });
        }
        if own.lacks.contains(&mark.release) {
            return Err(ResyncError::LacksRelease(mark.release.clone()));
        }
        if !force && own.state.as_ref().is_some_and(|own| own.root() != state.root()) {
            return Err(ResyncError::NeedsForce(self.mark(own.height).number));
        }
        let own = &mut self.members[index];
        (own.state, own.height, own.trouble) = (Some(state), height, None);
        self.catch_up();
        Ok(())
    }
}
