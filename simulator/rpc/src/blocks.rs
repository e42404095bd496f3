//! Fetches a chain's last blocks. Each is verified by its hash and its extrinsics root, and kept in the cache by that hash.

use crate::cache::{self, touch};
use crate::methods::Reader;
use crate::pool::Served;
use crate::{Client, FetchError, NodeFault, Progress, Stage};
use futures_util::stream::{self, StreamExt, TryStreamExt};
use mbm_primitives::hashing::blake2_256;
use mbm_state::block::RawBlock;
use mbm_state::file::WholeFile;
use mbm_state::file::blocks::{read_blocks, write_blocks};
use mbm_state::{BlockId, Hash, keep_last_used};
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

const KEPT_BLOCKS: usize = 10_000;
const KEPT_BYTES: u64 = 1 << 30;

fn path_of(cache: &Path, hash: &Hash) -> PathBuf {
    cache.join("blocks").join(const_hex::encode(hash)).with_extension("block")
}

fn kept(cache: &Path, hash: &Hash) -> Option<RawBlock> {
    let file = std::fs::File::open(touch(path_of(cache, hash))?).ok()?;
    read_blocks(file).ok()?.pop().filter(|it| it.header.hash() == *hash)
}

/// A block that cannot be kept is only fetched again.
fn keep(cache: &Path, block: &RawBlock) {
    let file = std::fs::create_dir_all(cache.join("blocks"))
        .and_then(|()| WholeFile::prepare(&path_of(cache, &block.header.hash())));
    _ = file.and_then(|it| it.write(|out| write_blocks(std::slice::from_ref(block), out)));
}

impl Client<'_> {
    /// Those of the blocks with these numbers that the node has, oldest first.
    async fn blocks_numbered(
        &self,
        numbers: RangeInclusive<u64>,
        cache: &Path,
    ) -> Result<Vec<RawBlock>, FetchError> {
        self.progress.set(Progress {
            stage: Stage::Blocks,
            expected_keys: numbers.clone().count() as u64,
            ..Progress::default()
        });
        let fetch = |number| async move {
            let Some(hash) = self.pool.hash_of(number).await? else { return Ok(None) };
            let block = match kept(cache, &hash) {
                None => self.pool.block(&hash).await?.inspect(|it| keep(cache, it)),
                block => block,
            };
            self.progress.update(|it| Progress { keys: it.keys + 1, ..it });
            Ok::<_, FetchError>(block)
        };
        let blocks: Vec<_> = stream::iter(numbers)
            .map(fetch)
            .buffered(self.options.parallel.get())
            .try_collect()
            .await?;
        keep_last_used(&cache.join("blocks"), ".block", KEPT_BLOCKS, KEPT_BYTES);
        Ok(blocks.into_iter().flatten().collect())
    }

    /// Up to `count` blocks that end with the wanted one, oldest first. The node or the `cache` has the state before them.
    pub fn last_blocks(&self, count: u32, cache: &Path) -> Result<Vec<RawBlock>, FetchError> {
        self.run(async {
            let head = self.block_hash().await?;
            let earlier = |it: &RawBlock| kept(cache, &it.header.parent_hash.0);
            let mut blocks = Vec::from_iter(
                std::iter::successors(kept(cache, &head), earlier).take(count as usize),
            );
            let is_all = blocks.len() == count as usize
                || blocks.last().is_some_and(|it| it.header.number.0 == 1);
            if !is_all {
                let Some(last) = BlockId::of(&self.header(&head).await?).map(|it| it.number) else {
                    return Ok(Vec::new());
                };
                let (fetched, mut wanted) = (
                    self.blocks_numbered(last.saturating_sub(count.into()) + 1..=last, cache)
                        .await?,
                    head,
                );
                let is_linked = |it: &RawBlock| {
                    std::mem::replace(&mut wanted, it.header.parent_hash.0) == it.header.hash()
                };
                blocks = fetched.into_iter().rev().take_while(is_linked).collect();
            }
            blocks.reverse();
            // A node prunes its oldest states first.
            let (mut low, mut high) = (
                0,
                blocks
                    .iter()
                    .position(|it| cache::has(cache, &it.header.parent_hash.0))
                    .unwrap_or(blocks.len()),
            );
            while low < high {
                let probed = if low == 0 { 0 } else { low.midpoint(high) };
                if self.has_state(blocks[probed].header.parent_hash.0).await? {
                    high = probed
                } else {
                    low = probed + 1
                }
            }
            Ok(blocks.split_off(low))
        })
    }

    /// Up to `count` finalized blocks that follow `parent`.
    pub fn blocks_after(
        &self,
        parent: &BlockId,
        count: u32,
        cache: &Path,
    ) -> Result<Vec<RawBlock>, FetchError> {
        self.run(async {
            let last = BlockId::of(&self.header(&self.pool.finalized_head().await?).await?)
                .map_or(0, |it| it.number);
            let numbers = parent.number.saturating_add(1)
                ..=last.min(parent.number.saturating_add(count.into()));
            let mut wanted = parent.hash;
            let is_linked = |it: &RawBlock| {
                std::mem::replace(&mut wanted, it.header.hash()) == it.header.parent_hash.0
            };
            Ok(self
                .blocks_numbered(numbers, cache)
                .await?
                .into_iter()
                .take_while(is_linked)
                .collect())
        })
    }

    /// Whether a read proof shows that the node's state of `block` is not the one with its root.
    pub fn has_other_state(&self, block: &BlockId) -> bool {
        let proof = self.run(Reader::new(&self.pool, block.hash).proof(None, &[&[]]));
        matches!(proof, Ok(Served::Given(nodes, _)) if !nodes.is_empty() && nodes.iter().all(|it| blake2_256(it) != block.state_root))
    }

    async fn has_state(&self, at: Hash) -> Result<bool, FetchError> {
        match Reader::new(&self.pool, at).keys(None, &[], None, 1).await {
            Err(error) if error.fault().is_some_and(NodeFault::is_about_the_block) => {
                self.pool.forgive();
                Ok(false)
            }
            result => result.map(|_| true),
        }
    }
}
