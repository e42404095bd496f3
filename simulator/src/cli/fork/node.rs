//! Opens the chain that the arguments name, and serves it.

use super::Arguments;
use crate::cli::error::CliError;
use crate::cli::import::Import;
use crate::cli::input::load_from;
use crate::cli::output::{ExitStatus, Output, warn};
use crate::cli::program::Program;
use mbm_backends::blob::{self, NodeCode};
use mbm_chain::{Backend, Blockchain, Objection};
use mbm_node::{Block, Ledger, Listener, Options};
use mbm_state::database::{DatabaseError, Folder};
use mbm_state::{Hash, State};
use mbm_text::screen::Screen;
use mbm_text::{hex, number};
use serde_json::json;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;

fn in_database(path: &Path) -> impl Fn(DatabaseError) -> CliError {
    |cause| CliError::Database { path: path.into(), cause }
}

impl Arguments {
    fn given_state(&self) -> Result<State, CliError> {
        let source = self.remote.source(self.state.as_ref())?.ok_or(CliError::NoState)?;
        Ok(load_from(&source, &self.remote, self.state_version)?.state)
    }

    /// The block to start from, and its root before any import.
    fn first_block(&self, backend: &'static dyn Backend) -> Result<(Arc<Block>, Hash), CliError> {
        let import = self.import_storage.as_deref().map(Import::read).transpose()?;
        let block = Block::of_state(backend, self.given_state()?);
        let mut chain = Blockchain::new(backend, block.state.clone());
        import.map(|it| it.apply(&mut chain)).transpose()?;
        Ok((block.with_state(chain.into_state()), block.state.root()))
    }

    fn resume(&self, backend: &'static dyn Backend, path: &Path) -> Result<Ledger, CliError> {
        let (archive, state) =
            Folder::lock(path).and_then(Folder::open_archive).map_err(in_database(path))?;
        // A node's head has moved on since, and says nothing about the database.
        if self.state.as_ref().is_some_and(|it| it.file().is_some()) || self.remote.at.is_some() {
            let roots = [archive.start_root, self.given_state()?.root()];
            let [stored, given] = roots.map(|root| format!("a state whose root is {}", hex(&root)));
            if stored != given {
                return Err(CliError::Contradiction { path: path.into(), stored, given });
            }
        }
        if self.import_storage.is_some() {
            warn("note", "the database goes on as it is; --import-storage is for a new one");
        }
        Ledger::on_disk(Block::of_state(backend, state), self.keep_blocks as usize, archive)
            .map_err(in_database(path))
    }
}

fn announcement(ledger: &Ledger, mut address: SocketAddr, json: bool) -> Output {
    address.ip().is_unspecified().then(|| address.set_ip(Ipv4Addr::LOCALHOST.into()));
    let (url, head) = (format!("ws://{address}"), ledger.head());
    let apps = format!(
        "https://polkadot.js.org/apps/?rpc={}#/explorer",
        url.replace(':', "%3A").replace('/', "%2F")
    );
    let runtime =
        head.runtime().ok().and_then(|it| it.describe().chain.clone()).unwrap_or_default();
    if json {
        let members = json!({
            "url": url, "apps": apps, "block_number": head.number(), "block_hash": hex(&head.hash), "genesis_hash": hex(&ledger.genesis_hash),
        });
        return Output::json(ExitStatus::Well, members);
    }
    let mut screen = Screen::default();
    screen.line(format!("Listening on {url}")).line(format!("Open it in polkadot.js Apps: {apps}"));
    screen.line(format!(
        "The fork is at block {}, and runs {runtime}. Ctrl-C stops it.",
        number(head.number())
    ));
    Output::screen(ExitStatus::Well, screen)
}

pub fn serve(program: &Program, arguments: &Arguments) -> Result<Output, CliError> {
    let listener = Listener::bind((arguments.host, arguments.port).into(), &arguments.allow_host)?;
    let (inherents, call_time) =
        (arguments.inherent.iter().cloned().collect(), arguments.max_call_seconds);
    let options = blob::Options { inherents, call_time, has_traffic: false, ..Default::default() };
    // It is needed until the process ends.
    let code = &*Box::leak(Box::new(NodeCode::new(arguments.runtime.as_deref(), options)?));
    let unfit = |cause| CliError::Fork(cause);
    let (ledger, delivery) = match arguments.db.as_deref() {
        Some(path) if Folder::holds_chain(path) => {
            let ledger = arguments.resume(code.backend(), path)?;
            match code.delivery(&ledger.head().state) {
                // A script has upgraded the chain further.
                Err(cause)
                    if matches!(cause.downcast_ref(), Some(Objection::VersionNotRaised { .. })) =>
                {
                    warn("note", &format!("--runtime is left out, as {cause}"));
                    (ledger, None)
                }
                delivery => (ledger, delivery.map_err(unfit)?),
            }
        }
        db => {
            let ((block, root), kept) =
                (arguments.first_block(code.backend())?, arguments.keep_blocks as usize);
            let delivery = code.delivery(&block.state).map_err(unfit)?;
            let on_disk = |path| {
                let archive =
                    Folder::lock(path).and_then(|it| it.create_archive(&block.state, root));
                archive
                    .and_then(|it| Ledger::on_disk(block.clone(), kept, it))
                    .map_err(in_database(path))
            };
            (db.map_or_else(|| Ok(Ledger::new(block.clone(), kept)), on_disk)?, delivery)
        }
    };
    announcement(&ledger, listener.address, program.json).print().map_err(CliError::Stdout)?;
    let report = |error: &mbm_node::Refusal| warn("error", &error.to_string());
    listener.serve(ledger, Options { delivery, block_time: arguments.block_time, report })?;
    Ok(Output { status: ExitStatus::Well, text: String::new() })
}
