//! Takes the node's place in a build without the feature `serve`.

use crate::cli::{error::CliError, output::Output, program::Program};

pub fn serve(_: &Program, _: &super::Arguments) -> Result<Output, CliError> {
    Err(crate::cli::server::ServeError.into())
}
