//! Where mbm keeps what it can compile or fetch again.

use std::path::PathBuf;

/// The folder `mbm/NAME` in the user's cache: under `XDG_CACHE_HOME`, or else the system's usual place.
pub fn cache_folder(name: &str) -> Option<PathBuf> {
    let absolute = |name| std::env::var_os(name).map(PathBuf::from).filter(|it| it.is_absolute());
    let folder = absolute("XDG_CACHE_HOME")
        .or_else(|| absolute("LOCALAPPDATA"))
        .or_else(|| Some(absolute("HOME")?.join(".cache")));
    Some(folder?.join("mbm").join(name))
}
