//! What a scenario is played with.

use crate::{RuntimeUpgrade, Upgrades};
use mbm_backends::blob;
use mbm_chain::StallPolicy;
use std::path::{Path, PathBuf};

/// The program's upgrades, and those that scenarios have named by their files.
pub struct Stage<'u> {
    pub upgrades: &'u Upgrades,
    pub stall_policy: StallPolicy,
    blob_options: blob::Options,
    from_files: boxcar::Vec<(PathBuf, Box<dyn RuntimeUpgrade>)>,
}

impl<'u> Stage<'u> {
    pub fn new(
        upgrades: &'u Upgrades,
        blob_options: blob::Options,
        stall_policy: StallPolicy,
    ) -> Self {
        // A try-runtime build belongs to one release, and no scenario runs its checks.
        let blob_options = blob::Options { try_runtime: None, ..blob_options };
        Self { upgrades, stall_policy, blob_options, from_files: boxcar::Vec::new() }
    }

    /// The upgrade to the runtime in the file at `path`.
    pub fn upgrade_to(&self, path: &Path) -> Result<&dyn RuntimeUpgrade, blob::BlobError> {
        let at = match self.from_files.iter().find(|(_, (known, _))| known == path) {
            Some((at, _)) => at,
            None => self
                .from_files
                .push((path.into(), blob::from_file(path, self.blob_options.clone())?)),
        };
        Ok(&*self.from_files[at].1)
    }
}
