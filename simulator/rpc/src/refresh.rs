//! Brings a known state up to another block, by fetching only the trie nodes that differ.

use crate::methods::{MAX_PAGE_KEYS, Reader};
use crate::pool::Served;
use crate::{Client, FetchError, Fetched, Progress, Stage};
use futures_util::stream::{FuturesUnordered, StreamExt};
use mbm_state::refresh::{Refresh, Request};
use mbm_state::{BlockId, Hash, State};
use std::path::Path;

/// A node costs several times as much as an entry of a plain download, so past this share of the keys that is quicker.
const MAX_VISITS_PERCENT: u64 = 50;
const FREE_VISITS: u64 = 2_000;
/// Fewer keys are not spread over several requests, each of which repeats the nodes above them.
const LEAST_REQUEST_KEYS: usize = 100;

/// Whether a state can be refreshed from.
pub fn is_whole(state: &State) -> bool {
    let marks = state.marks();
    state.header().and_then(BlockId::of).is_some_and(|it| it.state_root == state.root())
        && marks.only_pallets.is_empty()
        && !marks.unverified
}

/// Writes a refreshed `state` as a snapshot, by way of `draft`.
pub fn write(state: &State, draft: &Path) -> Result<Fetched, FetchError> {
    let file =
        std::fs::File::options().read(true).write(true).create(true).truncate(true).open(draft);
    file.and_then(|file| mbm_state::file::write_snapshot(state, file))
        .map_err(FetchError::disk(draft))?;
    let entries = state.children().values().chain([state.top()]).flat_map(|trie| trie.iter());
    let (keys, bytes) = entries.fold((0, 0), |(keys, bytes), it| {
        (keys + 1, bytes + (it.key.len() + it.value.len()) as u64)
    });
    let block = state
        .header()
        .and_then(BlockId::of)
        .ok_or_else(|| FetchError::NotADownload(draft.into()))?;
    Ok(Fetched { block, root: state.root(), marks: state.marks().clone(), keys, bytes })
}

async fn prove<'s>(
    reader: &Reader<'_>,
    request: Request<'s>,
) -> (Result<Served<Vec<Vec<u8>>>, FetchError>, Request<'s>) {
    let keys = request.keys();
    (
        reader
            .proof(request.child.as_deref(), &Vec::from_iter(keys.iter().map(|it| &it[..])))
            .await,
        request,
    )
}

impl Client<'_> {
    /// The state at the wanted block. `None` if a plain download must be made: the node has no true proofs, or too much has changed.
    pub(crate) fn refresh(&self, known: &State) -> Result<Option<State>, FetchError> {
        let keys = known.children().values().chain([known.top()]).map(|it| it.len()).sum::<u64>();
        let result = self.run(async {
            let at = self.block_hash().await?;
            self.walk(known, at, FREE_VISITS + keys * MAX_VISITS_PERCENT / 100).await
        });
        match result {
            Err(error) if error.fault().is_some_and(crate::NodeFault::is_about_the_block) => {
                self.pool.forgive();
                Ok(None)
            }
            result => result,
        }
    }

    pub(crate) async fn walk(
        &self,
        known: &State,
        at: Hash,
        max_visits: u64,
    ) -> Result<Option<State>, FetchError> {
        let (header, reader) = (self.header(&at).await?, &Reader::new(&self.pool, at));
        let Some(block) =
            BlockId::of(&header).filter(|it| it.hash == at && it.state_root != Hash::default())
        else {
            return Ok(None);
        };
        let ask = |request| prove(reader, request);
        let (mut refresh, mut running, parallel) = (
            Refresh::new(known, block.state_root),
            FuturesUnordered::new(),
            self.options.parallel.get(),
        );
        let mut most = MAX_PAGE_KEYS;
        loop {
            let size = refresh.waiting().div_ceil(parallel).max(LEAST_REQUEST_KEYS).min(most);
            running.extend(
                std::iter::from_fn(|| refresh.request(size))
                    .take(parallel.saturating_sub(running.len()))
                    .map(ask),
            );
            let keys = refresh.delta.0.len() as u64;
            self.progress.set(Progress {
                stage: Stage::Refreshing,
                keys,
                bytes: 0,
                expected_keys: keys + refresh.waiting() as u64,
            });
            let Some((served, mut request)) = running.next().await else { break };
            match served? {
                Served::TooLarge(_) if let Some(half) = request.split_off() => {
                    most = half.keys().len();
                    running.extend([ask(request), ask(half)]);
                }
                Served::Given(proof, _) if refresh.visits <= max_visits => {
                    if refresh.fill(request, &proof).is_err() {
                        return Ok(None);
                    }
                }
                _ => return Ok(None),
            }
        }
        let mut state = known.clone();
        state.apply_delta(refresh.delta);
        state.set_header(&header);
        let (version, chain, (token_symbol, token_decimals)) = futures_util::future::try_join3(
            self.pool.state_version(&at),
            self.pool.chain_name(),
            self.pool.token(),
        )
        .await?;
        state.set_version(version.unwrap_or(known.version()));
        *state.marks_mut() =
            mbm_state::Marks { chain, token_symbol, token_decimals, ..Default::default() };
        Ok(state.is_whole_under(&block.state_root).then_some(state))
    }
}
