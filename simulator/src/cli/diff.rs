//! `mbm diff`: reads its two sides, and prints what `analysis::diff` finds between them.

use super::CliError;
use super::destination::Reports;
use super::input::load_from;
use super::output::{self, Answer, ExitStatus};
use super::project::{self, Reasons};
use super::remote::{self, as_url};
use crate::analysis::diff::Side;
use crate::chain::provenance::{Provenance, StateId};
use crate::chain::records;
use crate::report::Compared;
use crate::runtime::{Releases, RuntimeId, Upgrades, Versions};
use crate::schema::Schema;
use crate::text;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct Arguments {
    /// A metadata file, a runtime, a state file that holds one, a node's URL, or the name of a linked release
    old: Option<PathBuf>,
    /// The same, after the upgrade
    new: PathBuf,
    /// Count the entries that each change affects in this state, and try to decode them
    #[arg(long, value_name = "FILE|URL")]
    state: Option<PathBuf>,
    /// Do not fail for this item or pallet, whose migration exists
    #[arg(long, value_name = "PALLET[.ITEM]")]
    allow: Vec<String>,
    #[command(flatten)]
    reports: Reports,
    #[command(flatten)]
    project: project::Arguments,
    #[command(flatten)]
    remote: remote::Arguments,
}

fn stored_versions(state: &mbm_state::State, schema: &Schema) -> Versions {
    let stored = |pallet: &String| {
        Some((pallet.clone(), records::version(state, &records::version_key(pallet))?))
    };
    schema.pallets.values().filter_map(stored).collect()
}

/// Reads one side of the comparison from the file at `path`. If there is no such file, `path` is
/// taken as the name of a linked release.
fn side(
    upgrades: &Upgrades,
    path: &Path,
    remote: &remote::Arguments,
    is_old: bool,
) -> Result<Side, CliError> {
    let unusable = |cause| CliError::Metadata { path: path.into(), cause };
    if let Some(url) = as_url(path) {
        let schema = Schema::from_code(&remote.code(url, is_old)?).map_err(unusable)?;
        return Ok(Side { schema, versions: Versions::new() });
    }
    if path.exists() {
        let (schema, state) = Schema::with_any_state(path).map_err(unusable)?;
        return Ok(Side {
            versions: state.map(|state| stored_versions(&state, &schema)).unwrap_or_default(),
            schema,
        });
    }
    let (releases, name) = (Releases::of(upgrades.iter()), path.to_string_lossy().into_owned());
    match releases.find(&name).cloned() {
        Some(release) => Ok(Side { schema: release.schema, versions: release.versions }),
        None => {
            Err(CliError::UnknownSide { nearest: text::nearest(&name, releases.names()), name })
        }
    }
}

pub fn diff(
    upgrades: &Upgrades,
    arguments: Arguments,
    reasons: Reasons,
    json: bool,
) -> Result<Answer, CliError> {
    let remote = &arguments.remote;
    // `--uri` stands for the old side if that is left out, and for the state if the old side is a file.
    let old =
        arguments.old.as_deref().or(remote.uri.first().map(Path::new)).ok_or(CliError::OneSide)?;
    let source = match as_url(old) {
        Some(_) => arguments.state.as_deref(),
        None => remote.source(arguments.state.as_deref())?,
    };
    let reports = arguments.reports.prepare(&[
        arguments.old.as_ref(),
        Some(&arguments.new),
        arguments.state.as_ref(),
    ])?;
    let paths = [old, &arguments.new];
    let new = side(upgrades, &arguments.new, remote, false)?;
    // A download takes long, so a file is read first. A node is asked last, for the state's own block.
    let file = as_url(old).is_none().then(|| side(upgrades, old, remote, true)).transpose()?;
    let state =
        source.map(|it| load_from(it, remote, None)).transpose()?.map(|loaded| loaded.state);
    let mut old = file.map_or_else(|| side(upgrades, old, remote, true), Ok)?;
    if let (Some(state), true) = (&state, old.versions.is_empty()) {
        old.versions = stored_versions(state, &old.schema);
    }
    let has_types = old.schema.has_types() && new.schema.has_types();
    if !has_types {
        output::warn("note", "metadata before version 14 has no types, so only names are compared");
    }
    let [old_runtime, new_runtime] = [&old, &new].map(|side| RuntimeId::of(&side.schema));
    let name = |id: &Option<RuntimeId>, path: &Path| {
        id.as_ref().map_or_else(|| remote::redact(&path.to_string_lossy()), RuntimeId::to_string)
    };
    let names = [name(&old_runtime, paths[0]), name(&new_runtime, paths[1])];
    let chain = state.as_ref().and_then(|state| state.marks().chain.clone());
    let result = Compared {
        names,
        provenance: Provenance {
            command: remote.command(&[]),
            chain,
            state: state.as_ref().map(StateId::of),
            old_runtime,
            new_runtime,
        },
        changes: crate::analysis::diff::diff(&old, &new, state.as_ref(), &arguments.allow),
        has_types,
        has_versions: !(old.versions.is_empty() || new.versions.is_empty()),
        allow: arguments.allow,
        reasons,
    };
    let (status, document) = (
        if result.needs_attention() { ExitStatus::Fault } else { ExitStatus::Well },
        result.document(),
    );
    let answer = if json {
        Answer::json(status, result.json())
    } else {
        Answer { status, text: document.text() }
    };
    answer.print_before(reports.write(&document))
}
