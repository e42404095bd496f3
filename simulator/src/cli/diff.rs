//! `mbm diff`: reads its two sides, and prints what `analysis::diff` finds between them.

use super::CliError;
use super::input::load_from;
use super::output::{self, Answer, ExitStatus, Screen};
use super::remote::{self, as_url};
use crate::analysis::diff::{Change, ChangeKind, Side};
use crate::chain::provenance::StateKind;
use crate::chain::records;
use crate::runtime::{Releases, Upgrades, Versions};
use crate::schema::Schema;
use crate::text::{self, count, number};
use serde_json::json;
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

pub fn diff(upgrades: &Upgrades, arguments: Arguments, json: bool) -> Result<Answer, CliError> {
    let remote = &arguments.remote;
    // `--uri` stands for the old side if that is left out, and for the state if the old side is a file.
    let old =
        arguments.old.as_deref().or(remote.uri.first().map(Path::new)).ok_or(CliError::OneSide)?;
    let source = match as_url(old) {
        Some(_) => arguments.state.as_deref(),
        None => remote.source(arguments.state.as_deref())?,
    };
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
    let changes = crate::analysis::diff::diff(&old, &new, state.as_ref(), &arguments.allow);
    let unmatched = crate::analysis::diff::unmatched(&arguments.allow, &changes);
    let urgent = changes.iter().filter(|change| change.needs_attention).count() as u64;
    let status = if urgent == 0 { ExitStatus::Well } else { ExitStatus::Fault };
    if json {
        return Ok(Answer::json(
            status,
            json!({ "state_kind": state.map(|it| StateKind::of(it.marks())), "types_compared": has_types, "changes": changes, "unmatched_allow": unmatched }),
        ));
    }
    let mut screen = Screen::default();
    screen.line(match (urgent, has_types) {
        (0, true) if arguments.allow.len() > unmatched.len() => {
            "Nothing needs a migration, beside what is allowed by name.".into()
        }
        (0, true) => "Nothing needs a migration.".into(),
        (0, false) => "No item was removed. Types were not compared.".into(),
        (1, _) => "1 item needs a migration, or a person's judgement.".into(),
        _ => format!("{urgent} items need a migration, or a person's judgement."),
    });
    state.inspect(|state| _ = screen.caveat(state.marks()));
    for name in unmatched {
        screen.line(format!("--allow {name} matches no change that needs it."));
    }
    let mut shown: Vec<_> = changes.iter().collect();
    shown
        .sort_by_key(|change| (!change.needs_attention, std::cmp::Reverse(change.difference.kind)));
    for group in shown.chunk_by(|a, b| {
        (a.needs_attention, a.difference.kind) == (b.needs_attention, b.difference.kind)
    }) {
        screen.gap();
        group.iter().for_each(|change| show(&mut screen, change));
    }
    let breaks = changes
        .iter()
        .any(|change| change.needs_attention && change.difference.kind == ChangeKind::Breaking);
    if breaks && (old.versions.is_empty() || new.versions.is_empty()) {
        screen
            .gap()
            .line("Metadata has no storage versions, so it is not known whether they moved.");
    }
    Ok(screen.answer(status))
}

fn show(
    screen: &mut Screen,
    Change { pallet, item, difference, notes, entries, undecodable, .. }: &Change,
) {
    screen.line(format!("{:<11} {pallet}.{item}", difference.kind.name()));
    let at = difference
        .old
        .as_ref()
        .zip(difference.new.as_ref())
        .map(|(old, new)| format!("at {}: {old} -> {new}", difference.path));
    let stored = entries.zip(*undecodable).map(|(entries, undecodable)| match difference.kind {
        ChangeKind::Removed => {
            format!("the state has {} that would stay behind", count(entries, "entry"))
        }
        _ => format!(
            "the state has {}; the new types cannot decode {}",
            count(entries, "entry"),
            number(undecodable)
        ),
    });
    for line in at.iter().chain(notes).chain(&stored) {
        screen.line(format!("{:14}{line}", ""));
    }
}
