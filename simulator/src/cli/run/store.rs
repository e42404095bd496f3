//! Starts a run, or takes it up from a database.

use crate::cli::CliError;
use crate::cli::input::{DEFAULT_ACCOUNTS, Start, find_upgrade, load};
use crate::node::{Node, Produced};
use crate::runtime::Runtime;
use crate::text::hex;
use crate::{Run, Settings, Upgrades};
use codec::{Decode, DecodeAll, Encode};
use mbm_state::database::{Database, DatabaseError, Folder};
use mbm_state::{Hash, StateVersion};
use std::path::{Path, PathBuf};

/// Everything that decides a database's blocks.
#[derive(Encode, Decode)]
struct Origin {
    upgrade: String,
    /// `None` if it started from a file.
    accounts: Option<u64>,
    start_root: Hash,
    start_version: StateVersion,
    settings: Settings,
}

pub struct Store {
    path: PathBuf,
    database: Database,
}

fn in_database(path: &Path) -> impl Fn(DatabaseError) -> CliError {
    |cause| CliError::Database { path: path.into(), cause }
}

fn fit(runtime: &dyn Runtime) -> Result<&dyn Runtime, CliError> {
    runtime
        .integrity_check()
        .map_err(|cause| CliError::Unfit { name: runtime.describe().name, cause })?;
    Ok(runtime)
}

pub fn start<'c>(
    upgrades: &'c Upgrades,
    given: &Start,
    db: Option<&Path>,
) -> Result<(Run<'c>, Option<Store>), CliError> {
    if let Some(path) = db.filter(|path| Folder::holds_chain(path)) {
        return resume(upgrades, given, path).map(|(run, store)| (run, Some(store)));
    }
    let (runtime, state) = given.start(upgrades)?;
    let runtime = fit(runtime)?;
    let origin = Origin {
        upgrade: runtime.describe().name,
        accounts: given.state.is_none().then(|| given.accounts.unwrap_or(DEFAULT_ACCOUNTS)),
        start_root: state.root(),
        start_version: state.version(),
        settings: given.settings(),
    };
    let run = given.begin(runtime, state)?;
    let create = |path: &Path| {
        let database =
            Folder::lock(path).and_then(|folder| folder.create(run.state(), &origin.encode()));
        database.map(|database| Store { path: path.into(), database }).map_err(in_database(path))
    };
    let store = db.map(create).transpose()?;
    Ok((run, store))
}

fn resume<'c>(
    upgrades: &'c Upgrades,
    given: &Start,
    path: &Path,
) -> Result<(Run<'c>, Store), CliError> {
    let folder = Folder::lock(path).map_err(in_database(path))?;
    let (database, stored) = folder.open().map_err(in_database(path))?;
    let damaged = |_| in_database(path)(DatabaseError::Incomplete);
    let origin = Origin::decode_all(&mut &stored.settings[..]).map_err(damaged)?;
    let history = stored.blocks.iter().map(|record| DecodeAll::decode_all(&mut &record[..]));
    let history = history.collect::<Result<_, _>>().map_err(damaged)?;

    let version = origin.start_version;
    let source = |accounts, root: Hash| match accounts {
        Some(accounts) => format!("--accounts {accounts}"),
        None => format!("a state file whose root is {}", hex(&root)),
    };
    // The file is read only to be compared. An assumed version would be a guess, and this one is known.
    let given_root = given
        .state
        .as_ref()
        .map(|file| load(file, Some(version)).map(|loaded| loaded.state.root()));
    let given_source = given_root.transpose()?.map(|root| source(None, root));
    let flag = |name: &str, stored: &dyn ToString, given: Option<String>| {
        (format!("--{name} {}", stored.to_string()), given.map(|given| format!("--{name} {given}")))
    };
    let pairs = [
        flag("upgrade", &origin.upgrade, given.upgrade.clone()),
        flag("state-version", &version, given.state_version.map(|given| given.to_string())),
        flag(
            "tx-per-block",
            &origin.settings.tx_per_block,
            given.tx_per_block.map(|given| given.to_string()),
        ),
        flag("seed", &origin.settings.seed, given.seed.map(|given| given.to_string())),
        (
            source(origin.accounts, origin.start_root),
            given_source.or(given.accounts.map(|n| source(Some(n), [0; 32]))),
        ),
    ];
    for (stored, given) in pairs {
        if let Some(given) = given.filter(|given| *given != stored) {
            return Err(CliError::Contradiction { path: path.into(), stored, given });
        }
    }
    let node = Node::new(
        fit(find_upgrade(upgrades, Some(&origin.upgrade))?)?,
        stored.state,
        origin.settings,
    );
    let mut run = Run::resume(node, history, given.max_blocks);
    run.give_contexts(given.initial_ctx.clone().unwrap_or_default())?;
    Ok((run, Store { path: path.into(), database }))
}

impl Store {
    pub fn append(
        &mut self,
        Produced { block, commit, pool_change, .. }: Produced,
    ) -> Result<(), CliError> {
        self.database.append(commit, (block, pool_change).encode()).map_err(in_database(&self.path))
    }

    pub fn close(self) -> Result<(), CliError> {
        self.database.close().map_err(in_database(&self.path))
    }
}
