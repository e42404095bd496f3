//! `--import-storage`: sets entries of the state from a file, as Chopsticks does.

mod yaml;

use crate::scenario::{Problem, Source};
use mbm_chain::{Blockchain, Fault};
use serde_json::Value;
use std::path::{Path, PathBuf};

/// It can hold a runtime as hex.
const MAX_FILE_BYTES: u64 = 32 << 20;
/// In a whole configuration of Chopsticks, the entries are under this.
const SECTION: &str = "import-storage";

#[derive(Debug, thiserror::Error)]
#[error("cannot import {path}: {cause}")]
pub struct ImportError {
    path: PathBuf,
    cause: Box<Cause>,
}

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error(transparent)]
    File(#[from] Problem),
    #[error(transparent)]
    Yaml(#[from] yaml::YamlError),
    #[error("its `{SECTION}` names another file; give that one")]
    Elsewhere,
    #[error("the state has no runtime to give the entries their types: {0}")]
    NoRuntime(Fault),
    #[error(transparent)]
    Entries(#[from] mbm_schema::ImportError),
    #[error(transparent)]
    Storage(#[from] mbm_primitives::Error),
}

/// A file's entries.
pub struct Import<'p> {
    path: &'p Path,
    entries: Value,
}

impl<'p> Import<'p> {
    pub fn read(path: &'p Path) -> Result<Self, ImportError> {
        let read = || {
            let mut file = yaml::parse(&Source::read_up_to(path, MAX_FILE_BYTES)?.text)?;
            match file.get_mut(SECTION).map(Value::take) {
                Some(Value::String(_)) => Err(Cause::Elsewhere),
                entries => Ok(entries.unwrap_or(file)),
            }
        };
        read()
            .map(|entries| Self { path, entries })
            .map_err(|cause| ImportError { path: path.into(), cause: cause.into() })
    }

    pub fn apply(&self, chain: &mut Blockchain) -> Result<(), ImportError> {
        let mut apply = || -> Result<(), Cause> {
            let runtime = chain.runtime_after(&Vec::new()).map_err(Cause::NoRuntime)?;
            let writes = runtime.schema().import(&self.entries, chain.state())?;
            Ok(chain.edit(writes.into_iter().collect())?)
        };
        apply().map_err(|cause| ImportError { path: self.path.into(), cause: cause.into() })
    }
}
