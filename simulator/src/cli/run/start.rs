//! Starts a run from the command's arguments, or resumes it from the database that `--db` names.
//!
//! A database remembers the arguments that decide its blocks, and others are refused.

use crate::RuntimeUpgrade;
use crate::cli::error::CliError;
use crate::cli::input::{DEFAULT_ACCOUNTS, Start, find_upgrade, load_from};
use crate::cli::program::Program;
use mbm_chain::provenance::{Provenance, StateId};
use mbm_chain::store::{BlobFlags, Setup, Store, StoredRun};
use mbm_chain::{Produced, Run, integrity_of};
use mbm_state::Hash;
use mbm_state::database::{DatabaseError, Folder};
use mbm_state::wasm::CODE_KEY;
use mbm_text::hex;
use std::path::{Path, PathBuf};

/// A store, with the path that its errors name.
pub struct RunStore {
    path: PathBuf,
    store: Store,
}

pub struct Started<'c> {
    pub run: Run<'c>,
    pub provenance: Provenance,
    pub store: Option<RunStore>,
    /// The `System.Events` of each block that the database had.
    pub events: Vec<Vec<u8>>,
}

fn in_database(path: &Path) -> impl Fn(DatabaseError) -> CliError {
    |cause| CliError::Database { path: path.into(), cause }
}

fn fit(upgrade: &dyn RuntimeUpgrade) -> Result<&dyn RuntimeUpgrade, CliError> {
    integrity_of(upgrade.target())
        .map_err(|cause| CliError::Unfit { name: upgrade.name().into(), cause })?;
    Ok(upgrade)
}

pub fn start<'c>(
    program: &'c Program,
    given: &Start,
    db: Option<&Path>,
) -> Result<Started<'c>, CliError> {
    if let Some(path) = db.filter(|path| Folder::holds_chain(path)) {
        return resume(program, given, path);
    }
    let (upgrade, state) = given.start(&program.upgrades)?;
    let upgrade = fit(upgrade)?;
    let (start_root, start_version) = (state.root(), state.version());
    let (run, provenance) = given.begin(program, upgrade, state)?;
    let setup = Setup {
        upgrade: upgrade.name().into(),
        accounts: given.source()?.is_none().then(|| given.accounts.unwrap_or(DEFAULT_ACCOUNTS)),
        start_root,
        start_version,
        settings: given.settings(),
        start_block: provenance
            .state
            .as_ref()
            .map(|it| (it.block_number, it.block_hash))
            .unwrap_or_default(),
        old_runtime: provenance.old_runtime.clone().filter(|it| it.code_hash.is_some()),
        blob_flags: given.blob.flags(),
    };
    let create = |path: &Path| {
        let store = Store::create(path, &setup, run.state()).map_err(in_database(path))?;
        Ok::<_, CliError>(RunStore { path: path.into(), store })
    };
    let store = db.map(create).transpose()?;
    Ok(Started { run, provenance, store, events: Vec::new() })
}

/// Each flag's name, and all its uses as they would be typed.
fn as_typed(flags: &BlobFlags) -> [(&'static str, Option<String>); 4] {
    let calls = flags.traffic.calls.iter().map(|(name, arguments)| match arguments.is_null() {
        true => name.clone(),
        false => format!("'{name} {arguments}'"),
    });
    let inherents = flags.inherents.iter().map(|(id, data)| format!("{}={}", hex(id), hex(data)));
    let seconds = flags.block_interval.iter().map(|it| it.as_secs_f64().to_string());
    let values: [(_, Vec<_>); 4] = [
        ("call", calls.collect()),
        ("senders", flags.traffic.senders.iter().cloned().collect()),
        ("inherent", inherents.collect()),
        ("block-seconds", seconds.collect()),
    ];
    values.map(|(name, values)| {
        let uses: Vec<_> = values.iter().map(|value| format!("--{name} {value}")).collect();
        (name, (!uses.is_empty()).then(|| uses.join(" ")))
    })
}

fn resume<'c>(program: &'c Program, given: &Start, path: &Path) -> Result<Started<'c>, CliError> {
    let upgrades = &program.upgrades;
    let (store, StoredRun { setup, state, history }) =
        Store::open(path).map_err(in_database(path))?;
    let version = setup.start_version;
    let source = |accounts, root: Hash| match accounts {
        Some(accounts) => format!("--accounts {accounts}"),
        None => format!("a state file whose root is {}", hex(&root)),
    };
    // The file is read only to compare its root, so it is read with the database's state version.
    // A node's head has moved on since the database was started, and says nothing about it.
    let file = given.source()?.filter(|it| it.file().is_some() || given.remote.at.is_some());
    let given_root =
        file.map(|file| load_from(&file, &given.remote, Some(version)).map(|it| it.state.root()));
    let given_source = given_root.transpose()?.map(|root| source(None, root));
    let flag = |name: &str, stored: &dyn ToString, given: Option<String>| {
        (format!("--{name} {}", stored.to_string()), given.map(|given| format!("--{name} {given}")))
    };
    let pairs = [
        flag("upgrade", &setup.upgrade, given.upgrade.clone()),
        flag("state-version", &version, given.state_version.map(|given| given.to_string())),
        flag(
            "tx-per-block",
            &setup.settings.tx_per_block,
            given.tx_per_block.map(|given| given.to_string()),
        ),
        flag("seed", &setup.settings.seed, given.seed.map(|given| given.to_string())),
        (
            source(setup.accounts, setup.start_root),
            given_source.or(given.accounts.map(|n| source(Some(n), [0; 32]))),
        ),
    ];
    let blob_pairs = (as_typed(&setup.blob_flags).into_iter().zip(as_typed(&given.blob.flags())))
        .map(|((name, stored), (_, given))| (stored.unwrap_or(format!("no --{name}")), given));
    for (stored, given) in pairs.into_iter().chain(blob_pairs) {
        if let Some(given) = given.filter(|given| *given != stored) {
            return Err(CliError::Contradiction { path: path.into(), stored, given });
        }
    }
    // A blob is stored with the state, so the command that resumes it need not name it.
    let is_linked = given.blob.runtime.is_none() && upgrades.get(&setup.upgrade).is_ok();
    let upgrade = match is_linked || state.get(CODE_KEY).is_none() && given.blob.runtime.is_none() {
        true => fit(find_upgrade(upgrades, Some(&setup.upgrade))?)?,
        false => Box::leak(given.blob.resume(&state, &setup)?),
    };
    // A state can have code and still belong to a linked upgrade, of another program.
    if upgrade.name() != setup.upgrade {
        find_upgrade(upgrades, Some(&setup.upgrade))?;
    }
    let mut run = Run::resume(
        program.chain(upgrade, state),
        upgrade,
        setup.settings,
        &history,
        given.max_blocks,
    );
    crate::cli::contexts::give(given.initial_ctx.as_ref(), &mut run)?;
    let (marks, (block_number, block_hash)) = (run.state().marks().clone(), setup.start_block);
    let state = StateId { marks, root: setup.start_root, block_number, block_hash };
    let mut provenance =
        Provenance::of(&run, state, given.remote.command(&program.invocation, &[]));
    provenance.old_runtime = setup.old_runtime.or(provenance.old_runtime);
    let events = history.into_iter().map(|block| block.events).collect();
    Ok(Started { run, provenance, events, store: Some(RunStore { path: path.into(), store }) })
}

impl RunStore {
    pub fn append(&mut self, produced: Produced) -> Result<(), CliError> {
        self.store.append(produced).map_err(in_database(&self.path))
    }

    pub fn close(self) -> Result<(), CliError> {
        self.store.close().map_err(in_database(&self.path))
    }
}
