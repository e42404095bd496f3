//! `mbm cache`: shows and clears what mbm keeps between commands.

use super::error::CliError;
use super::output::{ExitStatus, Output};
use mbm_text::screen::Screen;
use mbm_text::{bytes, number};
use serde_json::json;
use std::{fs, io, path::Path};

const PARTS: [(&str, &str); 3] = [
    ("states", "States from nodes"),
    ("index", "Indexes of large state files"),
    ("wasm", "Compiled runtimes"),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// What to do
    #[arg(default_value = "show")]
    action: Action,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Action {
    /// Say what is kept, and where
    Show,
    /// Remove all of it. Later commands fetch, index and compile again
    Clear,
}

/// Removes what killed commands were writing into the cache.
pub fn tidy() {
    let folders = PARTS.iter().filter_map(|(name, _)| mbm_state::cache_folder(name));
    folders.for_each(|folder| mbm_state::remove_abandoned_drafts(&folder));
}

/// The number of files under `path`, and their bytes. Links are not followed.
fn measure(path: &Path) -> (u64, u64) {
    let entries = fs::read_dir(path).into_iter().flatten().flatten();
    let size = |entry: fs::DirEntry| match entry.metadata() {
        Ok(found) if found.is_dir() => measure(&entry.path()),
        Ok(found) if found.len() > 0 => (1, found.len()),
        _ => (0, 0),
    };
    entries.map(size).fold((0, 0), |sum, it| (sum.0 + it.0, sum.1 + it.1))
}

pub fn cache(Arguments { action }: Arguments, json: bool) -> Result<Output, CliError> {
    let folder = mbm_state::cache_folder("").ok_or(CliError::NoCache)?;
    let parts = PARTS.map(|(name, about)| (name, about, measure(&folder.join(name))));
    for path in PARTS.iter().filter(|_| action == Action::Clear).map(|(name, _)| folder.join(name))
    {
        match fs::remove_dir_all(&path) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                return Err(CliError::Clear { path, cause });
            }
            _ => {}
        }
    }
    if json {
        let parts = parts.map(
            |(name, _, (files, bytes))| json!({ "name": name, "files": files, "bytes": bytes }),
        );
        let document = json!({ "folder": folder.to_string_lossy(), "cleared": action == Action::Clear, "parts": parts });
        return Ok(Output::json(ExitStatus::Well, document));
    }
    let mut screen = Screen::default();
    screen.line(format!(
        "{} {}",
        if action == Action::Clear { "Removed from" } else { "Kept in" },
        folder.display()
    ));
    screen.table(
        ["What", "Files", "Size"],
        parts.map(|(_, about, (files, size))| [about.into(), number(files), bytes(size)]),
    );
    Ok(Output::screen(ExitStatus::Well, screen))
}
