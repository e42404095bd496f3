//! The scenario files that repeat findings. A check knows their steps, and only the command knows their state's file.

use super::destination::{Destination, DestinationError, Kind, SCENARIO_START};
use mbm_check::{Finding, Severity, Verdict};
use std::path::{Path, PathBuf};

fn text(finding: &Finding, state: Option<&Path>) -> Option<String> {
    let (hint, state) = match state {
        Some(path) => ("", path.to_string_lossy()),
        None => ("# Fetch the state first, with `mbm snapshot`.\n", "chain.snap".into()),
    };
    // A JSON string is a TOML string too.
    let (state, steps) = (serde_json::Value::from(state), finding.scenario.as_ref()?);
    Some(format!(
        "{SCENARIO_START}{}. Play it with `mbm play --runtime RUNTIME FILE`.\n{hint}[start]\nstate = {state}\n{steps}",
        finding.name
    ))
}

/// Makes each finding's scenario a whole file, for the folder in which the command ran.
pub fn complete(verdict: &mut Verdict, state: Option<&PathBuf>) {
    for finding in &mut verdict.findings {
        finding.scenario = text(finding, state.map(PathBuf::as_path));
    }
}

pub struct Scenarios(PathBuf);

impl Scenarios {
    pub fn prepare(folder: PathBuf) -> Result<Self, DestinationError> {
        match std::fs::create_dir_all(&folder) {
            Ok(()) => Ok(Self(folder)),
            Err(cause) => Err(DestinationError::Write { path: folder, cause }),
        }
    }

    /// Returns why any file could not be written.
    pub fn write(&self, verdict: &Verdict, state: Option<&PathBuf>) -> Vec<DestinationError> {
        let state = state.and_then(|it| std::path::absolute(it).ok());
        let grave = verdict.findings.iter().filter(|it| it.severity != Severity::Note);
        let files = grave.filter_map(|it| Some((it.name, text(it, state.as_deref())?)));
        let write = |(number, (name, text)): (u32, (&str, String))| {
            let path = self.0.join(format!("{number}-{name}.toml"));
            Destination::prepare(&path, Kind::Scenario, &[])?
                .write(|file| file.write_all(text.as_bytes()))
        };
        (1..).zip(files).filter_map(|it| write(it).err()).collect()
    }
}
