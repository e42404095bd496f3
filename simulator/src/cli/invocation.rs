//! The arguments that this process works with: those that were typed, and those of `mbm.toml`.

use super::project::{Project, ProjectError};
use super::{output, project};
use mbm_state::Location;
use std::ffi::OsString;
use std::path::PathBuf;

/// Flags that decide only where a result goes.
const OUTPUTS: [&str; 3] = ["--report", "--export", "--config"];
const OUTPUT_SWITCHES: [&str; 4] = ["--json", "--annotations", "--no-config", "--no-demo"];
/// Flags whose values are the chain's data or the names of findings. A URL inside one of those is no node's.
const DATA: [&str; 4] = ["--call", "--initial-ctx", "--show", "--allow"];

fn starts_with_scheme(value: &str) -> bool {
    value.split_once("://").is_some_and(|(it, _)| it.chars().all(|c| c.is_ascii_alphabetic()))
}

pub struct Invocation {
    /// With the program's own name first, and with those that the project's file adds.
    pub arguments: Vec<OsString>,
    pub project: Project,
}

impl Invocation {
    pub fn typed() -> Self {
        Self { arguments: std::env::args_os().collect(), project: Project::default() }
    }

    /// Adds what the project's file says, if the command takes one.
    pub fn read_project(&mut self, command: clap::Command) -> Result<(), ProjectError> {
        let (project, added) = project::read(command, &self.arguments)?.unwrap_or_default();
        if let Some(path) = project.path.as_ref().filter(|_| !added.is_empty()) {
            output::warn("note", &format!("some arguments are from {}", path.display()));
        }
        let end = self.arguments.iter().position(|it| it == "--").unwrap_or(self.arguments.len());
        self.arguments.splice(end..end, added);
        self.project = project;
        Ok(())
    }

    /// Each argument's flag if it is joined to one, its value, and how that value may be shown.
    fn parsed_arguments(&self) -> Vec<[String; 3]> {
        let mut previous = String::new();
        let parse = |argument: String| {
            let is_flag = |name: &str| name.chars().all(|c| c.is_ascii_lowercase() || c == '-');
            let flag_len = match argument.split_once('=') {
                Some((flag, _)) if flag.starts_with('-') && is_flag(flag) => flag.len() + 1,
                _ if argument.starts_with("-u") => "-u".len(),
                _ => 0,
            };
            let (flag, value) = argument.split_at(flag_len);
            let owner = if flag.is_empty() { &previous } else { flag.trim_end_matches('=') };
            let shown = match DATA.contains(&owner) && !starts_with_scheme(value) {
                true => value.into(),
                false => Location::from(OsString::from(value)).to_string(),
            };
            let parts = [flag.into(), value.into(), shown];
            previous = argument;
            parts
        };
        self.arguments.iter().skip(1).map(|it| it.to_string_lossy().into()).map(parse).collect()
    }

    fn shown_arguments(&self) -> Vec<String> {
        self.parsed_arguments().into_iter().map(|[flag, _, shown]| flag + &shown).collect()
    }

    /// `text` without the secrets of any URL among the arguments.
    ///
    /// A URL that is given for a state cannot print them. This is for one that is given in the wrong
    /// place, such as for a runtime or after a misspelt flag, where an error would quote it.
    pub fn redact(&self, text: &str) -> String {
        let mut urls = self.parsed_arguments();
        urls.retain(|[_, value, shown]| value != shown);
        urls.sort_by_key(|[_, value, _]| std::cmp::Reverse(value.len()));
        urls.iter().fold(text.into(), |text, [_, value, shown]| text.replace(value.trim(), shown))
    }

    /// Prints `error`, which may quote an argument.
    pub fn report(&self, error: &dyn std::error::Error) {
        output::warn("error", &self.redact(&error.to_string()));
    }

    /// A user's binary has a name of its own.
    pub fn program_name(&self) -> String {
        let path = self.arguments.first().map(PathBuf::from);
        path.and_then(|path| Some(path.file_stem()?.to_str()?.into()))
            .unwrap_or_else(|| "mbm".into())
    }

    /// The command line as a shell would take it, less its outputs and the `dropped` flags. It spells out
    /// the project's arguments, so that it gives the same result with or without that file.
    pub fn command_line(&self, dropped: &[&str]) -> String {
        let is_apart =
            self.project.path.is_some() || self.arguments.iter().any(|it| it == "--no-config");
        let (mut words, mut rest) = (vec![self.program_name()], self.shown_arguments().into_iter());
        while let Some(argument) = rest.next() {
            let flag = argument.split('=').next().unwrap_or_default();
            if dropped.contains(&flag) || OUTPUTS.contains(&flag) {
                _ = (flag == argument).then(|| rest.next());
            } else if !OUTPUT_SWITCHES.contains(&flag) {
                words.push(quoted(argument));
            }
        }
        let end = words.iter().position(|it| it == "--").unwrap_or(words.len());
        words.splice(end..end, is_apart.then(|| "--no-config".into()));
        words.join(" ")
    }
}

fn quoted(word: String) -> String {
    let is_plain =
        !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_./:,=+…".contains(c));
    if is_plain { word } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
