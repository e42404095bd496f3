//! Where mbm keeps what it can compile or fetch again.

use std::fs;
use std::path::{Path, PathBuf};

/// The folder `mbm/NAME` in the user's cache: under `XDG_CACHE_HOME`, or else the system's usual place.
pub fn cache_folder(name: &str) -> Option<PathBuf> {
    let absolute = |name| std::env::var_os(name).map(PathBuf::from).filter(|it| it.is_absolute());
    let folder = absolute("XDG_CACHE_HOME")
        .or_else(|| absolute("LOCALAPPDATA"))
        .or_else(|| Some(absolute("HOME")?.join(".cache")));
    Some(folder?.join("mbm").join(name))
}

/// Of the files in `folder` whose names end in `suffix`, keeps the `most` that were modified last, as
/// far as they fit in `max_bytes`. The very last is always kept. Readers touch a file when they use it.
pub fn keep_last_used(folder: &Path, suffix: &str, most: usize, max_bytes: u64) {
    let is_meant = |entry: &fs::DirEntry| {
        let name = entry.file_name().to_string_lossy().into_owned();
        name.ends_with(suffix) && !name.starts_with(crate::draft::PREFIX)
    };
    let facts = |entry: fs::DirEntry| {
        let found = entry.metadata().ok()?;
        Some((found.modified().ok(), found.len(), entry.path()))
    };
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let (mut files, mut bytes) = (Vec::from_iter(entries.filter(is_meant).filter_map(facts)), 0);
    files.sort();
    for (newer, (_, len, path)) in files.into_iter().rev().enumerate() {
        bytes += len;
        if newer >= most || newer > 0 && bytes > max_bytes {
            _ = fs::remove_file(path);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::{Duration, SystemTime};

    #[test]
    fn the_files_that_were_used_last_are_kept_within_both_limits() {
        let left = |most, max_bytes| {
            let folder = tempfile::tempdir().unwrap();
            let names = ["lock", "b.snap", "c.snap", "a.snap"];
            for (seconds, name) in (1..).zip(names) {
                let file = fs::File::create(folder.path().join(name)).unwrap();
                file.set_len(10).unwrap();
                file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)).unwrap();
            }
            keep_last_used(folder.path(), ".snap", most, max_bytes);
            Vec::from_iter(names.into_iter().filter(|name| folder.path().join(name).exists()))
        };
        assert_eq!(left(2, 99), ["lock", "c.snap", "a.snap"]);
        assert_eq!(left(9, 20), ["lock", "c.snap", "a.snap"]);
        assert_eq!(left(9, 5), ["lock", "a.snap"]);
    }
}
