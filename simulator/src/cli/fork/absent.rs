//! Takes the node's place in a build without the feature `serve`.

use crate::cli::{error::CliError, output::Output, program::Program};

#[derive(Debug, thiserror::Error)]
#[error("this program was built without a server; turn on the feature `serve` of mbm-simulator")]
pub struct NodeError;

pub fn serve(_: &Program, _: &super::Arguments) -> Result<Output, CliError> {
    Err(NodeError.into())
}
