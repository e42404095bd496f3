//! Keeps fetched states in a folder, so that a block is downloaded once.
//!
//! Each chain has a folder that is named after its genesis hash, and each state a file that is named
//! after its block's hash. A live chain has a new block for each command, so only the last few states
//! that were used are kept. One that was refreshed is kept as what it has changed in a whole one.

use crate::{Client, FetchError, Fetched, Notice, refresh};
use codec::{Decode, DecodeAll, Encode};
use mbm_state::file::{Loaded, VersionSource, WholeFile};
use mbm_state::{BlockId, Delta, Hash, State, StateVersion, keep_last_used};
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use xxhash_rust::xxh3::xxh3_64;

const KEPT_STATES: usize = 3;
const KEPT_DOWNLOADS: usize = 2;
const EXTENSION: &str = "snap";
const OF_CHANGES: &str = "changes";
/// A state with more changes than this share of its keys is written whole.
const MAX_CHANGES_PERCENT: u64 = 20;
/// Nothing ties such a state to its block, so it is never used twice. Chopsticks, for one, changes
/// the state under a hash.
const UNVERIFIED: &str = "unverified.snap";

pub(crate) fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

/// Notes that the file at `path` has been used. Returns `None` if there is none.
pub(crate) fn touch(path: PathBuf) -> Option<PathBuf> {
    _ = File::options().append(true).open(&path).and_then(|it| it.set_modified(SystemTime::now()));
    path.is_file().then_some(path)
}

/// Removes old states, and what killed downloads have left. The caller holds the folder's lock.
fn tidy(folder: &Path) {
    for (suffix, most) in [
        (".snap", KEPT_STATES),
        (".changes", KEPT_STATES),
        (".download", KEPT_DOWNLOADS),
        (".draft", 0),
    ] {
        keep_last_used(folder, suffix, most, u64::MAX);
    }
}

/// A file that stands for a state.
#[derive(Encode, Decode)]
struct Changes {
    /// The block whose snapshot they are made to.
    base: Hash,
    header: Vec<u8>,
    version: StateVersion,
    delta: Delta,
}

/// A whole and verified state of the cache.
pub(crate) struct Kept {
    pub loaded: Loaded,
    /// The block of the snapshot that it is made from, and that snapshot's state.
    base: (Hash, State),
}

type Loader<'l> = &'l dyn Fn(&Path) -> Option<Loaded>;

fn path_of(folder: &Path, block: &Hash, extension: &str) -> PathBuf {
    folder.join(const_hex::encode(block)).with_extension(extension)
}

fn is_of(state: &State, block: &Hash) -> bool {
    refresh::is_whole(state)
        && state.header().and_then(BlockId::of).is_some_and(|it| it.hash == *block)
}

/// Whether some chain's folder under `cache` has a file for the whole state of `block`.
pub(crate) fn has(cache: &Path, block: &Hash) -> bool {
    entries(cache)
        .any(|folder| [EXTENSION, OF_CHANGES].iter().any(|it| path_of(&folder, block, it).exists()))
}

fn whole(folder: &Path, block: &Hash, load: Loader) -> Option<Kept> {
    let snapshot = |block: &Hash| {
        load(&touch(path_of(folder, block, EXTENSION))?).filter(|it| is_of(&it.state, block))
    };
    if let Some(loaded) = snapshot(block) {
        return Some(Kept { base: (*block, loaded.state.clone()), loaded });
    }
    let Changes { base, header, version, delta } =
        Changes::decode_all(&mut &fs::read(path_of(folder, block, OF_CHANGES)).ok()?[..]).ok()?;
    let mut loaded = snapshot(&base)?;
    let (base, mut state) = ((base, loaded.state.clone()), loaded.state.clone());
    state.apply_delta(delta);
    state.set_header(&header);
    state.set_version(version);
    (is_of(&state, block) && state.is_whole_under(&state.root())).then_some(())?;
    // After their base, so that they count as the later state.
    touch(path_of(folder, block, OF_CHANGES));
    replace_state(&mut loaded, state);
    Some(Kept { loaded, base })
}

/// A version that the user has given stays.
fn replace_state(loaded: &mut Loaded, mut state: State) {
    matches!(loaded.version_source, VersionSource::Given)
        .then(|| state.set_version(loaded.state.version()));
    loaded.state = state;
}

/// The one that was used last.
pub(crate) fn latest(folder: &Path, load: Loader) -> Option<Kept> {
    let facts = |path: PathBuf| {
        let block: Hash = const_hex::decode_to_array(path.file_stem()?.to_str()?).ok()?;
        Some((path.metadata().ok()?.modified().ok()?, block))
    };
    let mut files = Vec::from_iter(entries(folder).filter_map(facts));
    files.sort();
    files.iter().rev().find_map(|(_, block)| whole(folder, block, load))
}

impl Client<'_> {
    /// The chain's folder.
    pub(crate) fn folder_in(&self, cache: &Path) -> Result<PathBuf, FetchError> {
        Ok(cache.join(const_hex::encode(self.run(self.pool.genesis_hash())?)))
    }

    /// Fetches what has changed since the `kept` state, and keeps that.
    fn refreshed(
        &self,
        folder: &Path,
        Kept { mut loaded, base }: Kept,
    ) -> Result<Option<(Loaded, Hash)>, FetchError> {
        let Some(state) = self.refresh(&loaded.state)? else { return Ok(None) };
        let (header, delta) =
            (state.header().unwrap_or_default().to_vec(), base.1.delta_to(&state));
        let block = mbm_primitives::hashing::blake2_256(&header);
        if delta.0.len() as u64 > state.top().len() * MAX_CHANGES_PERCENT / 100 {
            self.finish(
                &path_of(folder, &block, "draft"),
                |draft| refresh::write(&state, draft),
                |_| path_of(folder, &block, EXTENSION),
            )?;
        } else {
            let (path, changes) = (
                path_of(folder, &block, OF_CHANGES),
                Changes { base: base.0, header, version: state.version(), delta },
            );
            WholeFile::prepare(&path)
                .and_then(|it| it.write(|out| out.write_all(&changes.encode())))
                .map_err(FetchError::disk(&path))?;
            touch(path);
        }
        tidy(folder);
        replace_state(&mut loaded, state);
        Ok(Some((loaded, block)))
    }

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
        let try_load = |path: &Path| load(path).ok();
        let kept = |folder: &Path, block: Hash| {
            let Some(only) = &self.options.only else {
                return Some((whole(folder, &block, &try_load)?.loaded, block));
            };
            let loaded =
                load(&touch(folder.join(self.file_name(Some(&block), EXTENSION)))?).ok()?;
            let (header, marks) = (BlockId::of(loaded.state.header()?)?, loaded.state.marks());
            let is_as_named =
                header.hash == block && marks.only_pallets == only.pallets && !marks.unverified;
            is_as_named.then_some((loaded, block))
        };
        // A hash names a block of one chain only, so no node need be asked.
        if let Some(found) =
            self.options.at.and_then(|at| entries(cache).find_map(|folder| kept(&folder, at)))
        {
            return Ok(found);
        }
        let folder = self.folder_in(cache)?;
        let _lock = self.lock(&folder).map_err(FetchError::disk(&folder))?;
        tidy(&folder);
        if let Some(found) = kept(&folder, self.run(self.block_hash())?) {
            return Ok(found);
        }
        let unfinished = folder.join(self.file_name(self.options.at.as_ref(), "download"));
        let known = (self.options.only.is_none() && !unfinished.exists())
            .then(|| latest(&folder, &try_load));
        if let Some(found) =
            known.flatten().map(|it| self.refreshed(&folder, it)).transpose()?.flatten()
        {
            return Ok(found);
        }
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
