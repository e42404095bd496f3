//! Takes the place of `fetch` in a build without the feature `rpc`. Each URL is then refused.

use super::{Arguments, Written};
use mbm_state::{BlockId, NodeUrl, block::RawBlock, file::FileError, file::Loaded};
use std::path::Path;

#[derive(Debug, thiserror::Error)]
#[error(
    "this program was built without a network client; turn on the feature `rpc` of mbm-simulator, or fetch the state with `mbm snapshot`"
)]
pub struct RemoteError;

impl RemoteError {
    pub fn is_about_the_block(&self) -> bool {
        false
    }
}

impl Arguments {
    pub fn last_blocks(
        &self,
        _: &NodeUrl,
        _: u32,
    ) -> Result<Result<Vec<RawBlock>, String>, RemoteError> {
        Err(RemoteError)
    }

    pub fn has_other_state(&self, _: &NodeUrl, _: &mbm_state::State) -> bool {
        false
    }

    pub fn blocks_after(
        &self,
        _: &NodeUrl,
        _: &BlockId,
        _: u32,
    ) -> Result<Vec<RawBlock>, RemoteError> {
        Err(RemoteError)
    }

    pub fn snapshot(&self, _: &NodeUrl, _: &Path) -> Result<Option<Written>, RemoteError> {
        Err(RemoteError)
    }

    pub fn cached(
        &self,
        _: &NodeUrl,
        _: impl Fn(&Path) -> Result<Loaded, FileError>,
    ) -> Result<Loaded, RemoteError> {
        Err(RemoteError)
    }

    pub fn code(&self, _: &NodeUrl, _: bool) -> Result<Vec<u8>, RemoteError> {
        Err(RemoteError)
    }
}
