//! Arguments that several commands share, and what they stand for.
//!
//! `Start` gives `run` and `check` their upgrade, their state and their `Run`. `StateSource` opens
//! a state file or a database for `inspect` and `forecast`.

use super::error::CliError;
use super::import::Import;
use super::program::Program;
use super::values::{location, state_version};
use super::{output, proposal, remote};
use crate::{RuntimeUpgrade, Upgrades};
use clap::{ValueHint, value_parser};
use mbm_backends::blob::compile_ahead;
use mbm_chain::provenance::{Provenance, StateId};
use mbm_chain::{
    Blockchain, Contexts, DEFAULT_MAX_BLOCKS, MAX_ACCOUNTS, MAX_TX_PER_BLOCK, Position, Producer,
    Releases, Run, Settings, sample_state_in,
};
use mbm_schema::Schema;
use mbm_state::database::Folder;
use mbm_state::file::{self, FileError, Format, VersionSource};
use mbm_state::wasm::{CODE_KEY, WasmError};
use mbm_state::{Location, NodeUrl, State, StateVersion};
use std::path::{Path, PathBuf};

pub const DEFAULT_ACCOUNTS: u64 = 100_000;

#[derive(clap::Args)]
pub struct Start {
    /// The upgrade to enact [default: the first that `mbm upgrades` lists]
    #[arg(long, value_name = "NAME")]
    pub upgrade: Option<String>,
    /// Start from this many made-up accounts [default: 100000]
    #[arg(long, value_name = "N", conflicts_with_all = ["state", "uri"], value_parser = value_parser!(u64).range(..=MAX_ACCOUNTS))]
    pub accounts: Option<u64>,
    /// Start from a snapshot, a raw chain spec, or the state of the node at this URL
    #[arg(long, value_name = "FILE|URL", value_parser = location(), value_hint = ValueHint::AnyPath)]
    pub state: Option<Location>,
    /// How the trie stores long values [default: what the state's runtime says, or 1]
    #[arg(long, value_name = "0|1", value_parser = state_version)]
    pub state_version: Option<StateVersion>,
    /// Set these entries first, from a YAML or JSON file in Chopsticks' form
    #[arg(long, value_name = "FILE")]
    import_storage: Option<PathBuf>,
    /// Bring the runtime by this encoded call, as root: its hex, or a file that holds that
    #[arg(long, value_name = "HEX|FILE", requires = "runtime")]
    proposal: Option<PathBuf>,
    /// Transactions that users send in each block of the upgrade [default: 100]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(..=i64::from(MAX_TX_PER_BLOCK)))]
    pub tx_per_block: Option<u32>,
    /// Decides which transactions they send [default: 0]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Start or resume context migrations from these contexts: {"id": {"name": value}}
    #[arg(long, value_name = "JSON", value_parser = super::contexts::parse)]
    pub initial_ctx: Option<Contexts>,
    /// Fail an upgrade that has not ended after this many blocks
    #[arg(long, value_name = "N", default_value_t = DEFAULT_MAX_BLOCKS, value_parser = value_parser!(u32).range(1..))]
    pub max_blocks: u32,
    #[command(flatten)]
    project: super::project::Arguments,
    #[command(flatten)]
    pub blob: super::runtime::Arguments,
    #[command(flatten)]
    pub remote: remote::Arguments,
}

pub fn find_upgrade<'c>(
    upgrades: &'c Upgrades,
    name: Option<&str>,
) -> Result<&'c dyn RuntimeUpgrade, CliError> {
    let first = upgrades.iter().next().ok_or(CliError::NoUpgrades)?;
    Ok(name.map_or(Ok(first), |name| upgrades.get(name))?)
}

impl Start {
    pub fn settings(&self) -> Settings {
        let default = Settings::default();
        Settings::new(
            self.tx_per_block.unwrap_or(default.tx_per_block),
            self.seed.unwrap_or(default.seed),
        )
    }

    /// The state's file or URL. With none, the state is made up.
    pub fn source(&self) -> Result<Option<Location>, CliError> {
        Ok(self.remote.source(self.state.as_ref())?)
    }

    /// The files that these arguments read.
    pub fn inputs(&self) -> impl Iterator<Item = &PathBuf> {
        let state = self.state.as_ref().and_then(Location::file);
        let proposal = self.proposal.iter().filter(|it| proposal::inline(it).is_none());
        let runtimes = self.blob.runtime.iter().chain(&self.blob.try_runtime);
        state.into_iter().chain(runtimes).chain(&self.import_storage).chain(proposal)
    }

    fn import(&self) -> Result<Option<Import<'_>>, CliError> {
        Ok(self.import_storage.as_deref().map(Import::read).transpose()?)
    }

    /// `state`, with the entries of `--import-storage`.
    pub fn imported(&self, upgrade: &dyn RuntimeUpgrade, state: State) -> Result<State, CliError> {
        let mut chain = Blockchain::new(upgrade.backend(), state);
        self.import()?.map(|it| it.apply(&mut chain)).transpose()?;
        Ok(chain.into_state())
    }

    pub fn begin<'r>(
        &self,
        program: &Program,
        upgrade: &'r dyn RuntimeUpgrade,
        mut state: State,
    ) -> Result<(Run<'r>, Provenance), CliError> {
        let import = self.import()?;
        state.marks_mut().changed |= import.is_some();
        let (given, mut chain) = (StateId::of(&state), program.chain(upgrade, state));
        import.map(|it| it.apply(&mut chain)).transpose()?;
        let mut run = Run::on(chain, upgrade, self.settings());
        run.max_blocks = self.max_blocks;
        run.producer.corruption.map_or(Ok(()), Err)?;
        run.producer.chain.inconclusive().cloned().map_or(Ok(()), Err)?;
        if let Some(cause) = run.refusal {
            return Err(CliError::Enact { name: upgrade.name().into(), cause: cause.into() });
        }
        super::contexts::give(self.initial_ctx.as_ref(), &mut run)?;
        let provenance = Provenance::of(&run, given, self.remote.command(&program.invocation, &[]));
        Ok((run, provenance))
    }

    /// With no `--upgrade`, a state that is in the middle of one goes on with that.
    pub fn start<'c>(
        &self,
        upgrades: &'c Upgrades,
    ) -> Result<(&'c dyn RuntimeUpgrade, State), CliError> {
        self.start_by(upgrades, |url| {
            Ok(load_from(&Location::Node(url.clone()), &self.remote, self.state_version)?.state)
        })
    }

    /// The same, where `fetch` gets a node's state for a Wasm runtime.
    pub fn start_by<'c>(
        &self,
        upgrades: &'c Upgrades,
        fetch: impl FnOnce(&NodeUrl) -> Result<State, CliError>,
    ) -> Result<(&'c dyn RuntimeUpgrade, State), CliError> {
        // A download can take an hour, so bad files must be refused before it.
        let (_, proposal) =
            (self.import()?, self.proposal.as_deref().map(proposal::read).transpose()?);
        if self.blob.runtime.is_some() {
            let source = self.source()?.filter(|_| self.upgrade.is_none());
            let source = source.ok_or(CliError::RuntimeNeedsState)?;
            let compile = || self.blob.load(self.settings().tx_per_block > 0, proposal);
            let (blob, state) = match &source {
                Location::Node(url) => (Ok(compile()?), fetch(url)),
                Location::File(path) => std::thread::scope(|scope| {
                    let (version, options) =
                        (self.state_version, self.blob.options(self.blob.flags(), false));
                    let state = scope.spawn(move || {
                        Ok(load_file(path, version)?.state)
                            .inspect(|it| compile_ahead(it, &options))
                    });
                    (compile(), state.join().unwrap_or_else(|it| std::panic::resume_unwind(it)))
                }),
            };
            if let Some(blob) = blob? {
                // It is needed until the process ends.
                return Ok((Box::leak(blob), state?));
            }
        }
        let named = find_upgrade(upgrades, self.upgrade.as_deref())?;
        let state = self.start_state(named)?;
        let is_under_way = |upgrade: &&dyn RuntimeUpgrade| {
            let chain = Blockchain::new(upgrade.backend(), state.clone());
            let producer = Producer::new(chain, upgrade.target(), Settings::default());
            upgrade.has_started(&state).unwrap_or(false)
                && (producer.position() != Position::Idle || producer.reversal().is_some())
        };
        Ok((
            upgrades.iter().filter(|_| self.upgrade.is_none()).find(is_under_way).unwrap_or(named),
            state,
        ))
    }

    fn start_state(&self, upgrade: &dyn RuntimeUpgrade) -> Result<State, CliError> {
        if let Some(source) = self.source()? {
            return Ok(load_from(&source, &self.remote, self.state_version)?.state);
        }
        let (accounts, version) = (self.accounts.unwrap_or(DEFAULT_ACCOUNTS), self.state_version);
        sample_state_in(upgrade, accounts, version.unwrap_or(StateVersion::V1))
            .map_err(CliError::Sample)
    }
}

/// Reads a state file, or the state of the node at a URL.
pub fn load_from(
    source: &Location,
    remote: &remote::Arguments,
    version: Option<StateVersion>,
) -> Result<file::Loaded, CliError> {
    match source {
        Location::Node(url) => Ok(with_note(remote.cached(url, |path| load(path, version))?)),
        Location::File(path) => load_file(path, version),
    }
}

fn load_file(path: &Path, version: Option<StateVersion>) -> Result<file::Loaded, CliError> {
    load(path, version).map(with_note).map_err(|cause| CliError::State { path: path.into(), cause })
}

fn load(path: &Path, version: Option<StateVersion>) -> Result<file::Loaded, FileError> {
    let loaded = file::load_indexed(path, version)?;
    // The reader runs no code, and a few runtimes tell their version only when they are run.
    let is_undeclared =
        matches!(loaded.version_source, VersionSource::Assumed(WasmError::Undeclared));
    match loaded.state.get(CODE_KEY).filter(|_| is_undeclared).map(mbm_schema::version_of_code) {
        Some(Ok(told)) => file::load_indexed(path, Some(told.state_version)),
        _ => Ok(loaded),
    }
}

fn with_note(loaded: file::Loaded) -> file::Loaded {
    if let VersionSource::Assumed(reason) = &loaded.version_source {
        let whose =
            if matches!(loaded.format, Format::Snapshot(_)) { "the snapshot's own " } else { "" };
        let version = loaded.state.version();
        output::warn(
            "note",
            &format!(
                "{reason}, so {whose}state version {version} is assumed; --state-version overrides it"
            ),
        );
    }
    loaded
}

#[derive(clap::Args)]
pub struct StateSource {
    /// A snapshot, a raw chain spec, the folder of a database, or a node's URL
    #[arg(value_parser = location(), value_hint = ValueHint::AnyPath)]
    pub file: Option<Location>,
    /// Take names and types from this metadata or runtime [default: the state's runtime]
    #[arg(long, value_name = "FILE")]
    metadata: Option<PathBuf>,
    /// How the trie stores long values [default: what the state's runtime says, or 1]
    #[arg(long, value_name = "0|1", value_parser = state_version)]
    state_version: Option<StateVersion>,
}

pub struct Opened {
    pub state: State,
    /// `None` for a database.
    pub format: Option<Format>,
    /// The state's own, if it has one.
    pub schema: Option<Schema>,
}

pub fn read_schema(path: &Path) -> Result<Schema, CliError> {
    Schema::from_file(path)
        .map_err(|cause| CliError::Metadata { from: Location::File(path.into()), cause })
}

/// The schemas of the linked chain's releases, new and old.
pub fn linked_schemas(upgrades: &Upgrades) -> Vec<Schema> {
    Releases::of(upgrades.iter()).iter().map(|it| Schema::clone(&it.schema)).collect()
}

impl StateSource {
    pub fn open(&self, remote: &remote::Arguments) -> Result<Opened, CliError> {
        let given = self.metadata.as_deref().map(read_schema).transpose()?;
        let source = remote.source(self.file.as_ref())?.ok_or(CliError::NoState)?;
        let (state, format) = match source.file().filter(|path| path.is_dir()) {
            Some(folder) => (self.open_database(folder.clone())?, None),
            None => load_from(&source, remote, self.state_version)
                .map(|loaded| (loaded.state, Some(loaded.format)))?,
        };
        let schema = given.or_else(|| {
            let advice = "so only the linked chain's items have names; --metadata names the rest";
            let note = |reason: &_| output::warn("note", &format!("{reason}, {advice}"));
            Schema::from_state(&state).inspect_err(note).ok()
        });
        Ok(Opened { state, format, schema })
    }

    fn open_database(&self, path: PathBuf) -> Result<State, CliError> {
        if !Folder::holds_chain(&path) {
            return Err(CliError::NoDatabase(path));
        }
        let state = Folder::read(&path)
            .map_err(|cause| CliError::Database { path: path.clone(), cause })?
            .state;
        match self.state_version.filter(|given| *given != state.version()) {
            Some(given) => {
                let [stored, given] =
                    [state.version(), given].map(|version| format!("--state-version {version}"));
                Err(CliError::Contradiction { path, stored, given })
            }
            None => Ok(state),
        }
    }
}
