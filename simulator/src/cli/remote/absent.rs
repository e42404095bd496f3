//! Takes the place of `fetch` in a build without the feature `rpc`. Each URL is then refused.

use super::{Arguments, Written};
use crate::cli::CliError;
use std::path::Path;

#[derive(Debug, thiserror::Error)]
#[error(
    "this program was built without a network client; turn on the feature `rpc` of mbm-simulator, or fetch the state with `mbm snapshot`"
)]
pub struct RemoteError;

pub fn shown_address(_: &str) -> String {
    "a URL".into()
}

impl Arguments {
    pub fn snapshot(&self, _: &str, _: &Path) -> Result<Option<Written>, CliError> {
        Err(RemoteError.into())
    }

    pub fn cached<T>(
        &self,
        _: &str,
        _: impl Fn(&Path) -> Result<T, CliError>,
    ) -> Result<T, CliError> {
        Err(RemoteError.into())
    }

    pub fn code(&self, _: &str, _: bool) -> Result<Vec<u8>, CliError> {
        Err(RemoteError.into())
    }
}
