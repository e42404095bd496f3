//! The entry points: a snapshot into a file, and a block's runtime alone.
//!
//! A `Client` settles which block is meant, or takes it from an unfinished download, and then runs the
//! steps that the crate's documentation lists. It does all of its work on the caller's thread.

use crate::assemble::{Assembly, child_part, children};
use crate::download::download;
use crate::journal::{DownloadPlan, Journal, Record};
use crate::methods::Reader;
use crate::pool::{Pool, Served};
use crate::ranges::Part;
use crate::{Address, FetchError, NodeFault, Notice, Progress, Watcher};
use crate::{cache, refresh};
use mbm_primitives::hashing::twox_128;
use mbm_state::wasm::CODE_KEY;
use mbm_state::{BlockId, Hash, Marks, StateVersion};
use std::cell::Cell;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

const TICK: Duration = Duration::from_millis(100);

/// What to fetch, and from where.
#[derive(Clone)]
pub struct Options {
    /// The node, and any to fall back on.
    pub nodes: Vec<Address>,
    /// The block. `None` is the finalized head, or the block of an unfinished download.
    pub at: Option<Hash>,
    /// With no `at`, the block to take in the place of the finalized head.
    pub preferred: Option<Hash>,
    /// `None` is the whole state.
    pub only: Option<Selection>,
    /// Accept a state that cannot be verified, and mark it as unverified. A state that is proved wrong is
    /// still refused.
    pub allow_unverified: bool,
    /// The most requests that a node has open.
    pub parallel: NonZeroUsize,
    /// How long one reply may take.
    pub timeout: Duration,
}

impl Options {
    /// The whole state at the finalized head.
    pub fn new(nodes: Vec<Address>) -> Self {
        let (parallel, timeout) =
            (const { NonZeroUsize::new(16).unwrap() }, Duration::from_secs(60));
        Self {
            nodes,
            at: None,
            preferred: None,
            only: None,
            allow_unverified: false,
            parallel,
            timeout,
        }
    }
}

/// A part of a state.
#[derive(Clone, Debug, Default, codec::Encode)]
pub struct Selection {
    /// The pallets that the user asked for. Each must have keys.
    pub pallets: Vec<String>,
    /// Further prefixes, which may have none.
    pub prefixes: Vec<Vec<u8>>,
    /// Further single keys.
    pub keys: Vec<Vec<u8>>,
    /// The name of a plain value that is fetched of every pallet that has any keys.
    pub of_every_pallet: Option<String>,
}

/// A snapshot that is complete.
#[derive(Clone, Debug)]
pub struct Fetched {
    /// Its block. The hash is the one that the node knows it by.
    pub block: BlockId,
    /// The root of its entries.
    pub root: Hash,
    /// As the file has them.
    pub marks: Marks,
    /// How many keys it has, in all tries.
    pub keys: u64,
    /// The bytes of those keys and their values.
    pub bytes: u64,
}

pub(crate) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Where a download into `path` is kept until it is complete.
pub fn unfinished_path(path: &Path) -> PathBuf {
    with_suffix(path, ".download")
}

/// Fetches from some nodes.
pub struct Client<'w> {
    pub(crate) pool: Pool<'w>,
    pub(crate) options: Options,
    pub(crate) progress: Cell<Progress>,
    runtime: tokio::runtime::Runtime,
}

impl<'w> Client<'w> {
    /// No node is contacted yet.
    pub fn new(options: Options, watcher: &'w dyn Watcher) -> Result<Self, FetchError> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let (pool, runtime) = (Pool::new(&options, watcher), runtime.map_err(FetchError::Start)?);
        Ok(Self { pool, options, progress: Cell::default(), runtime })
    }

    /// Runs `work`, and reports its progress meanwhile.
    pub(crate) fn run<T>(
        &self,
        work: impl Future<Output = Result<T, FetchError>>,
    ) -> Result<T, FetchError> {
        let watch = async {
            while self.pool.watcher.progress(self.progress.get()).is_continue() {
                tokio::time::sleep(TICK).await;
            }
        };
        self.runtime.block_on(async {
            tokio::select! {
                result = work => result,
                () = watch => Err(FetchError::Interrupted),
            }
        })
    }

    /// The block's `:code`, and nothing else. It is not verified.
    pub fn code(&self) -> Result<Vec<u8>, FetchError> {
        self.run(async {
            let at = self.block_hash().await?;
            self.pool.header(&at, |_| Ok(())).await?;
            let values =
                Reader::new(&self.pool, at).values(None, &[CODE_KEY.into()], false).await?;
            values.and_then(|(mut values, _)| values.pop()?).ok_or(FetchError::NoCode)
        })
    }

    /// Writes a try-runtime snapshot to `path`, whole or not at all.
    pub fn snapshot(&self, path: &Path) -> Result<Fetched, FetchError> {
        self.snapshot_near(path, None)
    }

    /// The same. Only what has changed is fetched, if `path` or the `cache` has another state of the chain.
    pub fn snapshot_near(&self, path: &Path, cache: Option<&Path>) -> Result<Fetched, FetchError> {
        let (unfinished, load) =
            (unfinished_path(path), |path: &Path| mbm_state::file::load(path, None).ok());
        if self.options.only.is_none() && !unfinished.exists() {
            let mut known = load(path).map(|it| it.state).filter(refresh::is_whole);
            if let Some(cache) = cache.filter(|_| known.is_none()) {
                let load = |path: &Path| mbm_state::file::load_indexed(path, None).ok();
                known = cache::latest(&self.folder_in(cache)?, &load).map(|it| it.loaded.state);
            }
            if let Some(state) = known.map(|it| self.refresh(&it)).transpose()?.flatten() {
                return self.finish(
                    &with_suffix(&unfinished, ".draft"),
                    |draft| refresh::write(&state, draft),
                    |_| path.into(),
                );
            }
        }
        self.fetch(&unfinished, |_| path.into())
    }

    /// Has `write` fill `draft`, and moves that to where `destination` says.
    pub(crate) fn finish(
        &self,
        draft: &Path,
        write: impl FnOnce(&Path) -> Result<Fetched, FetchError>,
        destination: impl FnOnce(&Fetched) -> PathBuf,
    ) -> Result<Fetched, FetchError> {
        let result = write(draft).and_then(|fetched| {
            let path = destination(&fetched);
            std::fs::rename(draft, &path).map_err(FetchError::disk(&path)).map(|()| fetched)
        });
        _ = std::fs::remove_file(draft);
        result
    }

    pub(crate) async fn block_hash(&self) -> Result<Hash, FetchError> {
        match self.options.at.or(self.options.preferred) {
            Some(at) => Ok(at),
            None => self.pool.finalized_head().await,
        }
    }

    /// What is wanted of the top trie: in key order, and with no part inside another.
    pub(crate) fn parts(&self, further_keys: &[Vec<u8>]) -> Vec<Part> {
        let Some(only) = &self.options.only else { return vec![Part::default()] };
        let pallets = only.pallets.iter().map(|name| twox_128(name.as_bytes()).to_vec());
        let prefixes = pallets.chain(only.prefixes.clone()).map(|prefix| (prefix, false));
        let all =
            prefixes.chain(only.keys.iter().chain(further_keys).map(|key| (key.clone(), true)));
        let mut parts: Vec<_> =
            all.map(|(prefix, is_one_key)| Part { child: None, prefix, is_one_key }).collect();
        parts.sort();
        parts.dedup_by(|part, kept| {
            part == kept || !kept.is_one_key && part.prefix.starts_with(&kept.prefix)
        });
        parts
    }

    /// The parts at the block `at`, with the keys of `Selection::of_every_pallet`.
    async fn parts_at(&self, at: Hash) -> Result<Vec<Part>, FetchError> {
        let item = self.options.only.as_ref().and_then(|only| only.of_every_pallet.as_ref());
        let Some(item) = item.map(|name| twox_128(name.as_bytes())) else {
            return Ok(self.parts(&[]));
        };
        let pallets = Reader::new(&self.pool, at).pallet_prefixes().await?;
        Ok(self.parts(&Vec::from_iter(pallets.iter().map(|pallet| [*pallet, item].concat()))))
    }

    /// Downloads into the journal at `unfinished`, and puts the snapshot where `destination` says.
    pub(crate) fn fetch(
        &self,
        unfinished: &Path,
        destination: impl FnOnce(&Fetched) -> PathBuf,
    ) -> Result<Fetched, FetchError> {
        let (mut journal, draft) = (Journal::open(unfinished)?, with_suffix(unfinished, ".draft"));
        let resumed = journal.plan.as_ref().and_then(|plan| BlockId::of(&plan.header));
        let result = self.finish(
            &draft,
            |draft| self.run(self.fill_wherever(&mut journal, draft)),
            destination,
        );
        let fault = result.as_ref().err().and_then(FetchError::fault);
        if result.is_ok() || journal.keys == 0 || fault.is_some_and(NodeFault::spoils_download) {
            journal.remove();
            return result;
        }
        match (resumed, fault) {
            (Some(block), Some(NodeFault::Pruned(_) | NodeFault::UnknownBlock(_))) => {
                let (path, number) = (unfinished.into(), block.number);
                result.map_err(|cause| FetchError::Expired { path, number, cause: cause.into() })
            }
            _ => result,
        }
    }

    /// Why the entries of the block `hash` could never be verified against `header`.
    fn distrust(hash: &Hash, header: &[u8]) -> Option<NodeFault> {
        match BlockId::of(header) {
            Some(block) if block.state_root == Hash::default() => {
                Some(NodeFault::NoRoot(block.number))
            }
            Some(block) if block.hash == *hash => None,
            _ => Some(NodeFault::WrongHeader(*hash)),
        }
    }

    pub(crate) async fn header(&self, at: &Hash) -> Result<Vec<u8>, FetchError> {
        let is_strict = !self.options.allow_unverified;
        self.pool
            .header(at, |header| {
                Self::distrust(at, header).filter(|_| is_strict).map_or(Ok(()), Err)
            })
            .await
    }

    async fn plan(&self, journal: &mut Journal) -> Result<DownloadPlan, FetchError> {
        let genesis_hash = self.pool.genesis_hash().await?;
        if let Some(plan) = journal.plan.clone().filter(|_| journal.keys > 0) {
            let differs = match () {
                _ if plan.genesis_hash != genesis_hash => "chain",
                _ if self.options.at.is_some_and(|at| at != plan.block_hash) => "block",
                _ if self.header(&plan.block_hash).await? != plan.header => "chain",
                _ if plan.parts != self.parts_at(plan.block_hash).await? => "choice of pallets",
                _ => return Ok(plan),
            };
            return Err(FetchError::OtherDownload { path: journal.path.clone(), differs });
        }
        let block_hash = self.block_hash().await?;
        let header = self.header(&block_hash).await?;
        let (chain, state_version) =
            (self.pool.chain_name().await?, self.pool.state_version(&block_hash).await?);
        let reader = Reader::new(&self.pool, block_hash);
        for name in self.options.only.iter().flat_map(|only| &only.pallets) {
            if reader.keys(None, &twox_128(name.as_bytes()), None, 1).await?.0.is_empty() {
                return Err(FetchError::EmptyPallet(name.clone()));
            }
        }
        let parts = self.parts_at(block_hash).await?;
        let plan = DownloadPlan { genesis_hash, block_hash, header, chain, state_version, parts };
        journal.start(plan.clone()).map(|()| plan)
    }

    /// As `fill`. If the node prunes the block meanwhile, what is left is fetched at its head.
    async fn fill_wherever(
        &self,
        journal: &mut Journal,
        draft: &Path,
    ) -> Result<Fetched, FetchError> {
        /// How often in a row the block may be pruned with no new key fetched.
        const MAX_FRUITLESS: u32 = 3;
        let (may_move, mut fruitless) =
            (self.options.at.is_none() && self.options.only.is_none(), 0);
        loop {
            let (keys, result) = (journal.keys, self.fill(journal, draft).await);
            fruitless = if journal.keys > keys { 0 } else { fruitless + 1 };
            let is_pruned = result
                .as_ref()
                .is_err_and(|it| it.fault().is_some_and(NodeFault::is_about_the_block));
            let Some(plan) = journal
                .plan
                .clone()
                .filter(|_| may_move && is_pruned && journal.keys > 0 && fruitless < MAX_FRUITLESS)
            else {
                return result;
            };
            self.pool.forgive();
            let block_hash = self.pool.finalized_head().await?;
            let has_proofs = matches!(
                Reader::new(&self.pool, block_hash).proof(None, &[&[]]).await,
                Ok(Served::Given(..))
            );
            if block_hash == plan.block_hash || !has_proofs {
                return result;
            }
            let header = self.header(&block_hash).await?;
            BlockId::of(&header).inspect(|it| self.pool.watcher.notice(Notice::MovedOn(it.number)));
            journal.append(Record::DownloadPlan(DownloadPlan { block_hash, header, ..plan }))?;
        }
    }

    async fn fill(&self, journal: &mut Journal, draft: &Path) -> Result<Fetched, FetchError> {
        let plan = self.plan(journal).await?;
        let block = BlockId::of(&plan.header)
            .ok_or_else(|| FetchError::NotADownload(journal.path.clone()))?;
        if journal.keys > 0 {
            self.pool.watcher.notice(Notice::Resumed { number: block.number, keys: journal.keys });
        }
        let (reader, options, progress) =
            (&Reader::new(&self.pool, plan.block_hash), &self.options, &self.progress);
        download(reader, journal, &plan.parts, options.parallel.get(), progress).await?;
        let children = children(journal, &plan.parts)?;
        let parts: Vec<_> = children.keys().map(|id| child_part(id)).collect();
        download(reader, journal, &parts, options.parallel.get(), progress).await?;

        let is_patchwork = journal.is_patchwork;
        let (token_symbol, token_decimals) = self.pool.token().await?;
        let marks = Marks {
            token_symbol,
            token_decimals,
            chain: plan.chain.clone(),
            only_pallets: options
                .only
                .as_ref()
                .map(|only| only.pallets.clone())
                .unwrap_or_default(),
            unverified: is_patchwork || Self::distrust(&plan.block_hash, &plan.header).is_some(),
            ..Marks::default()
        };
        let (keys, bytes, version) =
            (journal.keys, journal.bytes, plan.state_version.unwrap_or(StateVersion::V1));
        let (child_roots, has_noted_proofs) = Default::default();
        let assembly = Assembly {
            reader,
            journal,
            options,
            progress,
            marks,
            draft,
            version,
            child_roots,
            has_noted_proofs,
        };
        let (root, marks) = assembly.write(&plan, &block, &children).await?;
        if is_patchwork {
            let patchwork = mbm_state::file::load(draft, Some(version))
                .map_err(|_| FetchError::NotADownload(journal.path.clone()))?;
            let state = self.walk(&patchwork.state, plan.block_hash, u64::MAX).await?;
            return refresh::write(
                &state.ok_or_else(|| self.pool.blame(0, NodeFault::WrongRoot))?,
                draft,
            );
        }
        Ok(Fetched { block: BlockId { hash: plan.block_hash, ..block }, root, marks, keys, bytes })
    }
}
