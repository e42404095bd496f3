//! Keeps fetched states in a folder, so that a block is downloaded once.
//!
//! Each chain has a folder that is named after its genesis hash, and each state a file that is named
//! after its block's hash. A live chain has a new block for each command, so only the last few states
//! that were used are kept.

use crate::{Client, FetchError, Fetched, Notice};
use codec::Encode;
use mbm_state::file::Loaded;
use mbm_state::{BlockId, Hash, keep_last_used};
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use xxhash_rust::xxh3::xxh3_64;

const KEPT_STATES: usize = 3;
const KEPT_DOWNLOADS: usize = 2;
const EXTENSION: &str = "snap";
/// Nothing ties such a state to its block, so it is never used twice. Chopsticks, for one, changes
/// the state under a hash.
const UNVERIFIED: &str = "unverified.snap";

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

/// Notes that the file at `path` has been used. Returns `None` if there is none.
fn touch(path: PathBuf) -> Option<PathBuf> {
    _ = File::options().append(true).open(&path).and_then(|it| it.set_modified(SystemTime::now()));
    path.is_file().then_some(path)
}

/// Removes old states, and what killed downloads have left. The caller holds the folder's lock.
fn tidy(folder: &Path) {
    for (suffix, most) in [(".snap", KEPT_STATES), (".download", KEPT_DOWNLOADS), (".draft", 0)] {
        keep_last_used(folder, suffix, most, u64::MAX);
    }
}

impl Client<'_> {
    /// The name of the file for `block`. A partial state's also stands for what was selected.
    fn file_name(&self, block: Option<&Hash>, extension: &str) -> String {
        let block = block.map_or("latest".into(), const_hex::encode);
        let selection =
            self.options.only.as_ref().map(|only| xxh3_64(&(self.parts(&[]), only).encode()));
        format!(
            "{block}{}.{extension}",
            selection.map(|it| format!("-{it:016x}")).unwrap_or_default()
        )
    }

    /// Calls `load` with a snapshot under `cache`, which is downloaded unless it is there. Also returns
    /// the hash of its block. A file that was there is downloaded again if `load` refuses it, or if it
    /// is not what its name says.
    pub fn cached<E: From<FetchError>>(
        &self,
        cache: &Path,
        load: impl Fn(&Path) -> Result<Loaded, E>,
    ) -> Result<(Loaded, Hash), E> {
        let kept = |folder: &Path, block: Hash| {
            let loaded =
                load(&touch(folder.join(self.file_name(Some(&block), EXTENSION)))?).ok()?;
            let (header, marks) = (BlockId::of(loaded.state.header()?)?, loaded.state.marks());
            let pallets = self.options.only.as_ref().map_or(&[][..], |only| &only.pallets);
            let is_as_named =
                header.hash == block && marks.only_pallets == pallets && !marks.unverified;
            is_as_named.then_some((loaded, block))
        };
        // A hash names a block of one chain only, so no node need be asked.
        if let Some(found) =
            self.options.at.and_then(|at| entries(cache).find_map(|folder| kept(&folder, at)))
        {
            return Ok(found);
        }
        let folder = cache.join(const_hex::encode(self.run(self.pool.genesis_hash())?));
        let _lock = self.lock(&folder).map_err(FetchError::disk(&folder))?;
        tidy(&folder);
        if let Some(found) = kept(&folder, self.run(self.block_hash())?) {
            return Ok(found);
        }
        let unfinished = folder.join(self.file_name(self.options.at.as_ref(), "download"));
        let path = |fetched: &Fetched| match fetched.marks.unverified {
            true => folder.join(UNVERIFIED),
            false => folder.join(self.file_name(Some(&fetched.block.hash), EXTENSION)),
        };
        let fetched = match self.fetch(&unfinished, path) {
            Err(FetchError::Expired { cause, .. }) if self.options.at.is_some() => Err(*cause),
            // The user never asked for that download, and should not have to clear it away.
            Err(
                error @ (FetchError::Expired { .. }
                | FetchError::OtherDownload { .. }
                | FetchError::NotADownload(_)),
            ) => {
                self.pool.watcher.notice(Notice::StartsOver(&error));
                fs::remove_file(&unfinished).map_err(FetchError::disk(&unfinished))?;
                self.pool.forgive();
                self.fetch(&unfinished, path)
            }
            result => result,
        }?;
        tidy(&folder);
        Ok((load(&path(&fetched))?, fetched.block.hash))
    }

    /// Waits until no other process uses a chain's folder. That one may be fetching the same block.
    fn lock(&self, folder: &Path) -> std::io::Result<File> {
        fs::create_dir_all(folder)?;
        let lock = File::options().create(true).append(true).open(folder.join("lock"))?;
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            self.pool.watcher.notice(Notice::CacheBusy);
            lock.lock()?;
        }
        Ok(lock)
    }
}
