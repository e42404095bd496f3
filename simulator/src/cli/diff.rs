//! `mbm diff`: reads its two sides, and prints what differs in their storage and their interface.

use super::destination::Reports;
use super::error::CliError;
use super::input::load_from;
use super::output::{ExitStatus, Output};
use super::program::Program;
use super::values::location;
use super::{output, project, remote};
use crate::Upgrades;
use clap::ValueHint;
use mbm_chain::provenance::{Provenance, StateId};
use mbm_chain::{Releases, RuntimeId, records};
use mbm_interface::{Interface, stored, token_of};
use mbm_report::Compared;
use mbm_schema::diff::Side;
use mbm_schema::{Schema, Versions};
use mbm_state::Location;
use mbm_text as text;
use mbm_text::Token;

#[derive(clap::Args)]
pub struct Arguments {
    /// A metadata file, a runtime, a state file that holds one, a node's URL, or the name of a linked release
    #[arg(value_parser = location(), value_hint = ValueHint::AnyPath)]
    old: Option<Location>,
    /// The same, after the upgrade
    #[arg(value_parser = location(), value_hint = ValueHint::AnyPath)]
    new: Location,
    /// Count the entries that each change affects in this state, and try to decode them
    #[arg(long, value_name = "FILE|URL", value_parser = location(), value_hint = ValueHint::AnyPath)]
    state: Option<Location>,
    /// Do not fail for this item or pallet, whose migration exists, or for this finding about the interface
    #[arg(long, value_name = "PALLET[.ITEM]|NAME[:WHERE]")]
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

/// Reads one side of the comparison from a node or a file. If there is no such file, its name is
/// taken as that of a linked release. A state file also tells the token.
fn side(
    upgrades: &Upgrades,
    source: &Location,
    remote: &remote::Arguments,
    is_old: bool,
) -> Result<(Side, Token), CliError> {
    let unusable = |cause| CliError::Metadata { from: source.clone(), cause };
    let path = match source {
        Location::File(path) => path,
        Location::Node(url) => {
            let schema = Schema::from_code(&remote.code(url, is_old)?).map_err(unusable)?;
            return Ok((Side { schema, versions: Versions::new() }, Token::default()));
        }
    };
    if path.exists() {
        let (schema, state) = Schema::with_any_state(path).map_err(unusable)?;
        let (versions, token) = state
            .map(|state| (stored_versions(&state, &schema), token_of(&state)))
            .unwrap_or_default();
        return Ok((Side { schema, versions }, token));
    }
    let (releases, name) = (Releases::of(upgrades.iter()), path.to_string_lossy().into_owned());
    match releases.find(&name).cloned() {
        Some(release) => Ok((
            Side { schema: Schema::clone(&release.schema), versions: release.versions },
            Token::default(),
        )),
        None => {
            Err(CliError::UnknownSide { nearest: text::nearest(&name, releases.names()), name })
        }
    }
}

pub fn diff(program: &Program, arguments: Arguments) -> Result<Output, CliError> {
    let (upgrades, project) = (&program.upgrades, &program.invocation.project);
    let remote = &arguments.remote;
    // `--uri` stands for the old side if that is left out, and for the state if the old side is a file.
    let old = arguments.old.clone().or(remote.uri.first().cloned().map(Location::Node));
    let old = &old.ok_or(CliError::OneSide)?;
    let source = match old {
        Location::Node(_) => arguments.state.clone(),
        Location::File(_) => remote.source(arguments.state.as_ref())?,
    };
    let paths = [old, &arguments.new];
    let inputs = paths.into_iter().chain(&arguments.state).filter_map(Location::file);
    let reports = arguments.reports.prepare(&Vec::from_iter(inputs.chain(&project.path)))?;
    let (new, new_token) = side(upgrades, &arguments.new, remote, false)?;
    // A download takes long, so a file is read first. A node is asked last, for the state's own block.
    let file = old.file().map(|_| side(upgrades, old, remote, true)).transpose()?;
    let state =
        source.map(|it| load_from(&it, remote, None)).transpose()?.map(|loaded| loaded.state);
    let (mut old, old_token) = file.map_or_else(|| side(upgrades, old, remote, true), Ok)?;
    if let (Some(state), true) = (&state, old.versions.is_empty()) {
        old.versions = stored_versions(state, &old.schema);
    }
    let has_types = old.schema.has_types() && new.schema.has_types();
    if !has_types {
        output::warn("note", "metadata before version 14 has no types, so only names are compared");
    }
    let [old_runtime, new_runtime] = [&old, &new].map(|side| RuntimeId::of(&side.schema));
    let name = |id: &Option<RuntimeId>, source: &Location| {
        id.as_ref().map_or_else(|| source.to_string(), RuntimeId::to_string)
    };
    let names = [name(&old_runtime, paths[0]), name(&new_runtime, paths[1])];
    let chain = state.as_ref().and_then(|state| state.marks().chain.clone());
    let token = [state.as_ref().map(token_of), Some(old_token), Some(new_token)]
        .into_iter()
        .flatten()
        .find(|it| *it != Token::default());
    let interface = Interface::between(&old.schema, &new.schema, &token.unwrap_or_default(), &[]);
    let mut alerts = interface.as_ref().map(Interface::alerts).unwrap_or_default();
    alerts.extend(state.iter().flat_map(|state| stored::alerts(&old.schema, &new.schema, state)));
    let result = Compared {
        interface,
        alerts,
        names,
        provenance: Provenance {
            command: remote.command(&program.invocation, &[]),
            chain,
            state: state.as_ref().map(StateId::of),
            old_runtime,
            new_runtime,
        },
        changes: mbm_schema::diff::diff(&old, &new, state.as_ref(), &arguments.allow),
        has_types,
        has_versions: !(old.versions.is_empty() || new.versions.is_empty()),
        allow: arguments.allow,
        reasons: project.reasons.clone(),
    };
    let (status, document) = (
        if result.needs_attention() { ExitStatus::Fault } else { ExitStatus::Well },
        result.document(),
    );
    program.deliver(status, (&document, &|| result.json()), reports.write(&document))
}
