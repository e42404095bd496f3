//! Turns the flags into calls of `mbm-rpc`, and its errors into advice.

use super::progress::Display;
use super::{Arguments, Written};
use crate::cli::output::catch_interrupt;
use mbm_chain::partial;
use mbm_primitives::storage::STORAGE_VERSION_ITEM;
use mbm_rpc::{AddressError, Client, FetchError, Fetched, NodeFault, Options, Selection};
use mbm_state::{
    BlockId, CHILD_PREFIX, NodeUrl, State, block::RawBlock, file::FileError, file::Loaded,
};
use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::path::Path;

#[derive(Debug, thiserror::Error)]
pub enum RemoteError {
    #[error(
        "cannot use the address {url}: {cause}; give a node's URL, such as wss://rpc.example.org, or a file that exists"
    )]
    Address { url: NodeUrl, cause: AddressError },
    #[error("{0}; {advice}", advice = advice(.0))]
    Fetch(#[from] FetchError),
    #[error("cannot read the downloaded state: {0}; run `mbm cache clear`, and try again")]
    Unreadable(#[from] FileError),
    #[error("there is no cache folder for the download; set XDG_CACHE_HOME, or use `mbm snapshot`")]
    NoCache,
}

impl RemoteError {
    /// Whether the node may well serve the state of another block.
    pub fn is_about_the_block(&self) -> bool {
        let fault = match self {
            Self::Fetch(FetchError::Expired { .. }) => return true,
            Self::Fetch(error) => error.fault(),
            _ => None,
        };
        fault.is_some_and(|it| it.is_about_the_block() || it.spoils_download())
    }
}

fn advice(error: &FetchError) -> &'static str {
    match error {
        FetchError::Node { fault, .. } => advice_on_node(fault),
        FetchError::Expired { .. } => {
            "go on with an archive node, or delete that file to start again at the newest block"
        }
        FetchError::EmptyPallet(_) => "spell it as the runtime does, such as Identity",
        FetchError::Disk { .. } => {
            "check the folder and its free space, and the same command goes on"
        }
        FetchError::InUse(_) => "wait for it, or give another file",
        FetchError::NotADownload(_) | FetchError::OtherDownload { .. } => {
            "delete it, or give another file"
        }
        _ => "check the address, and try again",
    }
}

fn advice_on_node(fault: &NodeFault) -> &'static str {
    use NodeFault::*;
    match fault {
        Unreachable(_) => {
            "check the address and the network; the same command goes on from where it stopped"
        }
        Certificate(_) => {
            "check the address, or name your own authority's certificate in SSL_CERT_FILE"
        }
        Tls(_) => "if the node has no TLS, use ws:// or http://",
        Denied(_) => "check the key or the login in the URL, or the node's --rpc-cors",
        NotANode(_) => "give the URL of a node's RPC port, which is often 9944",
        Throttled | LongWait { .. } | Refused { .. } => {
            "run the same command later, which goes on from where it stopped, or add another node with --uri"
        }
        UnknownBlock(_) => "check the hash and the chain, or use an archive node",
        Pruned(_) => "use an archive node",
        ValueTooLarge(_) => "use a node with a higher --rpc-max-response-size",
        WrongHeader(_) | NoRoot(_) | WrongRoot => {
            "use another node; or, for a simulated one such as Chopsticks, give --allow-unverified"
        }
        NoMethod(_)
        | PageStandsStill { .. }
        | WrongBlock(_)
        | StrayKey(_)
        | NoValue(_)
        | WrongValue(_)
        | InventedKey(_)
        | MissingKey(_) => "use another node",
    }
}

/// try-runtime also takes several URLs in one argument, with commas between.
fn urls(argument: &NodeUrl) -> Vec<&str> {
    let pieces: Vec<_> = argument.expose().split(',').collect();
    if pieces.iter().all(|piece| piece.contains("://")) { pieces } else { vec![argument.expose()] }
}

fn options<'a>(arguments: impl IntoIterator<Item = &'a NodeUrl>) -> Result<Options, RemoteError> {
    let parse = |url: &str| {
        url.parse().map_err(|cause| RemoteError::Address { url: url.to_owned().into(), cause })
    };
    Ok(Options::new(arguments.into_iter().flat_map(urls).map(parse).collect::<Result<_, _>>()?))
}

/// What `--pallet` fetches.
fn selection(pallets: &[String], with_child_tries: bool) -> Selection {
    let mut prefixes = partial::block_prefixes();
    prefixes.extend(with_child_tries.then(|| CHILD_PREFIX.into()));
    let pallets = BTreeSet::from_iter(pallets.iter().map(|name| name.trim().to_owned()));
    Selection {
        pallets: pallets.into_iter().collect(),
        prefixes,
        keys: partial::block_keys(),
        of_every_pallet: Some(STORAGE_VERSION_ITEM.into()),
    }
}

impl Arguments {
    fn options(&self, url: &NodeUrl) -> Result<Options, RemoteError> {
        let spare = self.uri.iter().filter(|spare| *spare != url);
        Ok(Options {
            at: self
                .start
                .get()
                .map_or(self.at.or(self.fetched_at.get()), |start| self.at.and(Some(start))),
            preferred: self.start.get(),
            only: (!self.pallet.is_empty()).then(|| selection(&self.pallet, self.child_tree)),
            allow_unverified: self.allow_unverified,
            parallel: NonZeroUsize::new(self.parallel_requests.into()).unwrap_or(NonZeroUsize::MIN),
            timeout: self.request_seconds,
            ..options([url].into_iter().chain(spare))?
        })
    }

    /// Fetches the state at `url` into the file at `path`. Returns `None` after Ctrl-C.
    pub fn snapshot(&self, url: &NodeUrl, path: &Path) -> Result<Option<Written>, RemoteError> {
        let display = Display::new(catch_interrupt());
        match Client::new(self.options(url)?, &display)?
            .snapshot_near(path, mbm_state::cache_folder("states").as_deref())
        {
            Ok(Fetched { block, root, marks, keys, bytes }) => {
                Ok(Some(Written { block, root, marks, keys, bytes }))
            }
            Err(FetchError::Interrupted) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// Calls `load` with a snapshot in the cache of the state at `url`.
    pub fn cached(
        &self,
        url: &NodeUrl,
        load: impl Fn(&Path) -> Result<Loaded, FileError>,
    ) -> Result<Loaded, RemoteError> {
        let (display, folder) =
            (Display::new(Default::default()), mbm_state::cache_folder("states"));
        let load = |path: &Path| load(path).map_err(RemoteError::from);
        let client = Client::new(self.options(url)?, &display)?;
        let (loaded, block) = client.cached(&folder.ok_or(RemoteError::NoCache)?, load)?;
        self.fetched_at.set(Some(block));
        Ok(loaded)
    }

    fn with_client<T>(
        &self,
        url: &NodeUrl,
        work: impl FnOnce(&Client, &Path) -> Result<T, FetchError>,
    ) -> Result<T, RemoteError> {
        let (display, folder) =
            (Display::new(Default::default()), mbm_state::cache_folder("states"));
        Ok(work(&Client::new(self.options(url)?, &display)?, &folder.ok_or(RemoteError::NoCache)?)?)
    }

    /// The inner error says why a node that answers gives no blocks.
    pub fn last_blocks(
        &self,
        url: &NodeUrl,
        count: u32,
    ) -> Result<Result<Vec<RawBlock>, String>, RemoteError> {
        use NodeFault::*;
        match self.with_client(url, |client, cache| client.last_blocks(count, cache)) {
            Err(RemoteError::Fetch(
                error @ FetchError::Node {
                    fault: WrongBlock(_) | WrongHeader(_) | NoRoot(_) | Refused { .. },
                    ..
                },
            )) => Ok(Err(error.to_string())),
            result => result.map(Ok),
        }
    }

    /// With `--at`, all may have come from the cache, and no node is asked.
    pub fn has_other_state(&self, url: &NodeUrl, state: &State) -> bool {
        let block = state.header().and_then(BlockId::of).filter(|_| self.at.is_none());
        block.is_some_and(|it| {
            self.with_client(url, |client, _| Ok(client.has_other_state(&it))).unwrap_or(false)
        })
    }

    pub fn blocks_after(
        &self,
        url: &NodeUrl,
        parent: &BlockId,
        count: u32,
    ) -> Result<Vec<RawBlock>, RemoteError> {
        self.with_client(url, |client, cache| client.blocks_after(parent, count, cache))
    }

    /// The runtime at `url`. The flags are about the chain before the upgrade, so only `is_old` uses them.
    pub fn code(&self, url: &NodeUrl, is_old: bool) -> Result<Vec<u8>, RemoteError> {
        let options = if is_old { self.options(url)? } else { options([url])? };
        Ok(Client::new(options, &Display::new(Default::default()))?.code()?)
    }
}
