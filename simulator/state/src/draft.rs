//! A file that is being written, and gets its real name only once it is whole.
//!
//! A process that is killed cannot remove its draft. So a draft is locked while it is written, and
//! whoever writes in that folder next removes those that nobody has locked.

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::time::Duration;
use tempfile::NamedTempFile;

pub(crate) const PREFIX: &str = ".mbm-draft-";
/// An empty draft that is younger than this is not removed as abandoned, since its writer may be about to
/// lock it.
const TIME_TO_LOCK: Duration = Duration::from_secs(60);

/// An unfinished file. Dropping it removes it.
pub struct Draft(NamedTempFile);

impl Draft {
    /// Starts a file in `folder`.
    pub fn create(folder: &Path) -> io::Result<Self> {
        remove_abandoned_drafts(folder);
        // `File::create` gives the usual permissions, where tempfile's own are private.
        let draft =
            tempfile::Builder::new().prefix(PREFIX).make_in(folder, |it| File::create_new(it))?;
        // Where a file system has no locks, no other process can take this one for abandoned either.
        _ = draft.as_file().lock();
        Ok(Self(draft))
    }

    /// The file to write to.
    pub fn file(&self) -> &File {
        self.0.as_file()
    }

    /// Renames it to `path`, which must be in the same folder.
    pub fn finish(self, path: &Path) -> io::Result<()> {
        Ok(self.0.persist(path).map(drop)?)
    }
}

/// Removes the drafts in `folder` whose writers were killed.
pub fn remove_abandoned_drafts(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let was_locked = |found: fs::Metadata| {
            let age = found.modified().ok().and_then(|time| time.elapsed().ok());
            found.is_file() && (found.len() > 0 || age > Some(TIME_TO_LOCK))
        };
        if entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry.metadata().is_ok_and(was_locked)
            && File::open(entry.path()).is_ok_and(|draft| draft.try_lock().is_ok())
        {
            _ = fs::remove_file(entry.path());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::Write;

    #[test]
    fn only_a_draft_that_nobody_is_writing_is_removed() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        let live = Draft::create(folder.path()).unwrap();
        live.file().write_all(b"half").unwrap();
        for name in [".mbm-draft-killed", ".mbm-config"] {
            fs::write(path(name), "half").unwrap();
        }
        Draft::create(folder.path()).unwrap().finish(&path("second")).unwrap();
        live.finish(&path("first")).unwrap();
        let left = fs::read_dir(&folder).unwrap().map(|it| it.unwrap().file_name());
        let mut left: Vec<_> = left.collect();
        left.sort();
        assert_eq!(left, [".mbm-config", "first", "second"]);
    }
}
