//! The arguments that this process works with: those that were typed, and those of `mbm.toml`.

use super::project::{self, ProjectError, Reasons};
use super::{output, remote};
use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::OnceLock;

/// Flags that decide only where a result goes.
const OUTPUTS: [&str; 3] = ["--report", "--export", "--config"];
const OUTPUT_SWITCHES: [&str; 3] = ["--json", "--annotations", "--no-config"];

/// All arguments, once a project's file has added its own.
static WITH_PROJECT: OnceLock<Vec<OsString>> = OnceLock::new();

/// Adds the project's arguments to the typed ones, and returns its reasons for what it allows.
pub fn settle(command: clap::Command) -> Result<Reasons, ProjectError> {
    let mut arguments = all();
    let Some(project) = project::read(command, &arguments)? else { return Ok(Reasons::new()) };
    let end = arguments.iter().position(|it| it == "--").unwrap_or(arguments.len());
    if !project.arguments.is_empty() {
        output::warn("note", &format!("some arguments are from {}", project.path.display()));
    }
    arguments.splice(end..end, project.arguments);
    _ = WITH_PROJECT.set(arguments);
    Ok(project.reasons)
}

/// With the program's own name first.
pub fn all() -> Vec<OsString> {
    WITH_PROJECT.get().cloned().unwrap_or_else(|| std::env::args_os().collect())
}

pub fn arguments() -> Vec<String> {
    all().iter().skip(1).map(|argument| argument.to_string_lossy().into()).collect()
}

/// A user's binary has a name of its own.
pub fn program_name() -> String {
    let path = std::env::args_os().next().map(PathBuf::from);
    path.and_then(|path| Some(path.file_stem()?.to_str()?.into())).unwrap_or_else(|| "mbm".into())
}

fn quoted(word: String) -> String {
    let is_plain =
        !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_./:,=+…".contains(c));
    if is_plain { word } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// The command line as a shell would take it, less its outputs and the `dropped` flags. It spells out
/// the project's arguments, so that it gives the same result with or without that file.
pub fn command_line(dropped: &[&str]) -> String {
    let is_apart = WITH_PROJECT.get().is_some() || arguments().iter().any(|it| it == "--no-config");
    let (mut words, mut rest) = (vec![program_name()], arguments().into_iter());
    while let Some(argument) = rest.next() {
        let flag = argument.split('=').next().unwrap_or_default();
        if dropped.contains(&flag) || OUTPUTS.contains(&flag) {
            _ = (flag == argument).then(|| rest.next());
        } else if !OUTPUT_SWITCHES.contains(&flag) {
            words.push(quoted(remote::redact(&argument)));
        }
    }
    let end = words.iter().position(|it| it == "--").unwrap_or(words.len());
    words.splice(end..end, is_apart.then(|| "--no-config".into()));
    words.join(" ")
}
