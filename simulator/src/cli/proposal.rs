//! Reads `--proposal`: an encoded call as hex, or a file that holds that hex.

use crate::scenario::{Problem, Source};
use std::path::{Path, PathBuf};

/// Twice the largest block, as a call can hold a whole runtime.
const MAX_FILE_BYTES: u64 = 32 << 20;

#[derive(Debug, thiserror::Error)]
pub enum ProposalError {
    #[error(
        "cannot use the proposal {path}: {cause}; give hex that starts with 0x, or a text file that holds it"
    )]
    File { path: PathBuf, cause: Box<Problem> },
    #[error("the proposal is not hex: {0}")]
    Hex(#[from] const_hex::FromHexError),
    #[error("the proposal is empty")]
    Empty,
}

/// The hex, if `given` is that and not a path.
pub fn inline(given: &Path) -> Option<&str> {
    given.to_str().filter(|text| text.starts_with("0x") && !text.contains(['.', '/']))
}

pub fn read(given: &Path) -> Result<Vec<u8>, ProposalError> {
    let from_file = || {
        let source = Source::read_up_to(given, MAX_FILE_BYTES);
        source
            .map(|it| it.text)
            .map_err(|cause| ProposalError::File { path: given.into(), cause: cause.into() })
    };
    let text = inline(given).map_or_else(from_file, |hex| Ok(hex.into()))?;
    let call = const_hex::decode(String::from_iter(text.split_whitespace()).trim_matches('"'))?;
    Some(call).filter(|call| !call.is_empty()).ok_or(ProposalError::Empty)
}
