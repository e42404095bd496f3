//! Takes the place of `fetch` in a build without the feature `rpc`. Each URL is then refused.

use super::{Arguments, Written};
use crate::cli::CliError;
use mbm_state::{NodeUrl, file::Loaded};
use std::path::Path;

#[derive(Debug, thiserror::Error)]
#[error(
    "this program was built without a network client; turn on the feature `rpc` of mbm-simulator, or fetch the state with `mbm snapshot`"
)]
pub struct RemoteError;

impl Arguments {
    pub fn snapshot(&self, _: &NodeUrl, _: &Path) -> Result<Option<Written>, CliError> {
        Err(RemoteError.into())
    }

    pub fn cached(
        &self,
        _: &NodeUrl,
        _: impl Fn(&Path) -> Result<Loaded, CliError>,
    ) -> Result<Loaded, CliError> {
        Err(RemoteError.into())
    }

    pub fn code(&self, _: &NodeUrl, _: bool) -> Result<Vec<u8>, CliError> {
        Err(RemoteError.into())
    }
}
