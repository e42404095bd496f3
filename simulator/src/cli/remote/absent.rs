//! Takes the place of `fetch` in a build without the feature `rpc`. Each URL is then refused.

use super::{Arguments, Written};
use mbm_state::{NodeUrl, file::FileError, file::Loaded};
use std::path::Path;

#[derive(Debug, thiserror::Error)]
#[error(
    "this program was built without a network client; turn on the feature `rpc` of mbm-simulator, or fetch the state with `mbm snapshot`"
)]
pub struct RemoteError;

impl Arguments {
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
