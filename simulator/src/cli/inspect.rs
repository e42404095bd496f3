//! `mbm inspect`: prints what `analysis::inspect` finds in a state.

use super::error::CliError;
use super::input::{Opened, StateSource, linked_schemas, read_schema};
use super::output::{ExitStatus, Output};
use crate::Upgrades;
use crate::analysis::inspect::{Group, Inspection, Size};
use mbm_chain::provenance::{StateKind, caveat};
use mbm_chain::records::CursorView;
use mbm_primitives::hashing::blake2_256;
use mbm_schema::metadata_hash::MetadataHash;
use mbm_schema::version_of_code;
use mbm_state::Location;
use mbm_state::file::{Content, Format, Source};
use mbm_state::wasm::{CODE_KEY, MAX_CODE_BYTES, WasmError};
use mbm_text as text;
use mbm_text::screen::Screen;
use mbm_text::{bytes, count, hex, number};
use serde_json::json;
use std::{collections::BTreeMap, fs::File, io::Read, path::Path};

const SHOWN_GROUPS: usize = 10;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    source: StateSource,
    #[command(flatten)]
    remote: super::remote::Arguments,
}

#[derive(Default, serde::Serialize)]
struct ForWallets {
    transaction_version: Option<u32>,
    /// Each runtime API's version.
    apis: BTreeMap<String, u64>,
    metadata_hash: Option<String>,
}

impl ForWallets {
    fn of(schema: &mbm_schema::Schema) -> Self {
        let metadata_hash = match &schema.metadata_hash {
            MetadataHash::Present { hash, .. } => Some(hex(hash)),
            _ => None,
        };
        Self {
            metadata_hash,
            transaction_version: schema.transaction_version(),
            apis: mbm_interface::api_versions(schema, &[]),
        }
    }

    fn facts(&self) -> impl Iterator<Item = (&'static str, String)> {
        let apis =
            Vec::from_iter(self.apis.iter().map(|(name, version)| format!("{name} {version}")));
        let version = self.transaction_version.map(|it| ("Transaction version", it.to_string()));
        version
            .into_iter()
            .chain(self.metadata_hash.clone().map(|it| ("Metadata hash", it)))
            .chain((!apis.is_empty()).then(|| ("Runtime APIs", apis.join(", "))))
    }
}

pub fn inspect(upgrades: &Upgrades, arguments: Arguments, json: bool) -> Result<Output, CliError> {
    if let Some(Location::File(path)) = &arguments.source.file
        && let Some(code) = bare_runtime(path)
    {
        return inspect_runtime(path, &code, json);
    }
    let Opened { state, format, schema } = arguments.source.open(&arguments.remote)?;
    let metadata_version = schema.as_ref().map(|schema| schema.metadata_version);
    let for_wallets = schema.as_ref().map(ForWallets::of).unwrap_or_default();
    let schemas: Vec<_> = schema.into_iter().chain(linked_schemas(upgrades)).collect();
    let found = crate::analysis::inspect::inspect(&state, &schemas)?;
    let runtime = state.get(CODE_KEY).and_then(|code| version_of_code(code).ok());
    let genesis_hash = (format == Some(Format::ChainSpec)).then(|| hex(&state.genesis_hash()));
    let block = state.header().and_then(mbm_state::BlockId::of);
    let (kind, kind_name) = match format {
        None => ("database", "database".into()),
        Some(Format::Snapshot(version)) => {
            ("snapshot", format!("try-runtime snapshot, version {version}"))
        }
        Some(Format::ChainSpec) => ("chain_spec", "raw chain spec".into()),
        Some(Format::Pairs) => ("pairs", "list of keys and values".into()),
        Some(_) => ("state", "state file".into()),
    };
    if json {
        let document = json!({
            "kind": kind,
            "state_version": state.version().number(),
            "state_root": hex(&state.root()),
            "genesis_hash": genesis_hash,
            "state_kind": StateKind::of(state.marks()),
            "chain": state.marks().chain,
            "block_number": block.map(|block| block.number),
            "block_hash": block.map(|block| hex(&block.hash)),
            "runtime": runtime.map(|it| json!({ "spec_name": it.spec_name, "spec_version": it.spec_version })),
            "metadata_version": metadata_version,
        });
        return Ok(Output::json(
            ExitStatus::Well,
            mbm_text::json::merged([document, json!(for_wallets), json!(found)]),
        ));
    }
    let mut screen = Screen::default();
    screen.lines(caveat(state.marks())).facts([("Kind", kind_name)]);
    screen.facts(state.marks().chain.clone().map(|name| ("Chain", name)));
    screen.facts(block.map(|it| ("Block", format!("{}, {}", number(it.number), hex(&it.hash)))));
    screen.facts(runtime.map(|it| ("Runtime", format!("{} {}", it.spec_name, it.spec_version))));
    screen.facts(for_wallets.facts());
    screen.facts([
        ("State version", state.version().to_string()),
        ("State root", hex(&state.root())),
    ]);
    screen.facts(genesis_hash.map(|hash| ("Genesis hash", hash)));
    screen.facts([
        ("Size", format!("{}, {}", count(found.keys, "key"), bytes(found.bytes))),
        ("Cursor", cursor(&found)),
    ]);
    show_contents(&mut screen, &found);
    Ok(Output::screen(ExitStatus::Well, screen))
}

/// The file's bytes, if it is a Wasm blob and not a state.
fn bare_runtime(path: &Path) -> Option<Vec<u8>> {
    let (source, mut code) = (Source::open(File::open(path).ok()?).ok()?, Vec::new());
    (source.content() == Content::Wasm)
        .then(|| source.take(MAX_CODE_BYTES + 1).read_to_end(&mut code).ok())??;
    Some(code)
}

fn inspect_runtime(path: &Path, code: &[u8], json: bool) -> Result<Output, CliError> {
    let unusable = |cause: WasmError| CliError::Metadata {
        from: Location::File(path.into()),
        cause: cause.into(),
    };
    let (version, schema) = (version_of_code(code).map_err(unusable)?, read_schema(path)?);
    let mut items = BTreeMap::<_, u64>::from_iter(schema.pallets.values().map(|name| (name, 0)));
    schema.items.values().for_each(|item| *items.entry(&item.pallet).or_default() += 1);
    let (code_hash, engine) = (hex(&blake2_256(code)), schema.pallet_with(&["Cursor", "Historic"]));
    if json {
        let document = json!({
            "kind": "runtime",
            "runtime": { "spec_name": version.spec_name, "spec_version": version.spec_version },
            "code_hash": code_hash,
            "bytes": code.len(),
            "state_version": version.state_version.number(),
            "metadata_version": schema.metadata_version,
            "migrations_pallet": engine,
            "pallets": items.keys().collect::<Vec<_>>(),
        });
        return Ok(Output::json(
            ExitStatus::Well,
            mbm_text::json::merged([document, json!(ForWallets::of(&schema))]),
        ));
    }
    let mut screen = Screen::default();
    screen.facts([
        ("Kind", "Wasm runtime".into()),
        ("Runtime", format!("{} {}", version.spec_name, version.spec_version)),
        ("Code hash", code_hash),
        ("Size", bytes(code.len() as u64)),
        ("State version", version.state_version.to_string()),
        ("Migrations pallet", engine.unwrap_or("none, so it has no multi-block migrations").into()),
    ]);
    screen.facts(ForWallets::of(&schema).facts());
    screen.table(
        ["Pallet", "Storage items>"],
        items.iter().map(|(name, items)| [(*name).clone(), number(*items)]),
    );
    Ok(Output::screen(ExitStatus::Well, screen))
}

fn cursor(found: &Inspection) -> String {
    match &found.cursor {
        None => "none: no upgrade is ongoing".into(),
        Some(CursorView::Stuck) => "Stuck: an upgrade failed, and waits for governance".into(),
        Some(CursorView::Undecodable { .. }) => "stored, and does not decode".into(),
        Some(CursorView::Active { index, inner_cursor, started_at }) => {
            let place = inner_cursor.as_deref().unwrap_or("its start");
            format!("Active: migration {index}, since block {started_at}, at {place}")
        }
    }
}

fn row(name: String, size: Size) -> [String; 3] {
    [name, number(size.keys), bytes(size.bytes)]
}

fn show_groups(screen: &mut Screen, heading: &str, groups: &[Group], total: Size) {
    let (mut rows, mut rest) = (Vec::new(), total);
    for Group { name, size } in groups.iter().take(SHOWN_GROUPS) {
        rows.push(row(name.clone(), *size));
        rest = Size { keys: rest.keys - size.keys, bytes: rest.bytes - size.bytes };
    }
    rows.extend((rest.keys > 0).then(|| row("all others".into(), rest)));
    screen.table([heading, "Keys>", "Size>"], rows);
}

fn total(sizes: impl Iterator<Item = Size>) -> Size {
    let mut total = Size::default();
    sizes.for_each(|size| total.add(size));
    total
}

fn show_contents(screen: &mut Screen, found: &Inspection) {
    let mut rows = Vec::new();
    for items in found.items.chunk_by(|a, b| a.pallet == b.pallet) {
        rows.push(row(items[0].pallet.clone(), total(items.iter().map(|item| item.size))));
        rows.extend(items.iter().map(|item| row(format!("  {}", item.item), item.size)));
    }
    screen.table(["Pallet and item", "Keys>", "Size>"], rows);
    for (heading, groups) in
        [("Well-known key", &found.well_known), ("Child trie", &found.child_tries)]
    {
        show_groups(screen, heading, groups, total(groups.iter().map(|group| group.size)));
    }
    show_groups(screen, "Keys that no known item owns", &found.unowned_prefixes, found.unowned);
    screen.table(
        ["Size>", "Largest values"],
        found.largest_values.iter().map(|value| [bytes(value.bytes), value.name.clone()]),
    );
    let versions =
        found.versions.iter().map(|(pallet, version)| [pallet.clone(), text::version(*version)]);
    screen.table(["Pallet", "Storage version>"], versions);
    screen.table(["Migrations that hold locks"], found.locked_by.iter().map(|id| [id.clone()]));
    let owned = found
        .owners_remaining
        .iter()
        .map(|(item, owners)| [item.clone(), number((*owners).into())]);
    screen.table(["Owned map", "Owners yet to convert>"], owned);
    screen.table(["Historic migrations"], found.historic_names.iter().map(|id| [id.clone()]));
}
