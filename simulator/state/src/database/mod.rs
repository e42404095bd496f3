//! A chain on disk: its state, and a record of each block.
//!
//! Each block is one atomic, durable commit, written while the caller builds the next. The state
//! is stored as flat entries, and its trie is rebuilt and checked against the root on opening.
//!
//! ```
//! use mbm_primitives::Storage;
//! use mbm_state::{State, StateVersion, database::Folder};
//!
//! let path = tempfile::tempdir()?;
//! let mut state = State::empty(StateVersion::V1);
//! let mut database = Folder::lock(path.path())?.create(&state, b"settings")?;
//!
//! let mut session = state.session();
//! session.put(b"key", b"value")?;
//! database.append(state.commit(session.finish()), b"block 1".to_vec())?;
//! database.close()?;
//!
//! let (_, stored) = Folder::lock(path.path())?.open()?;
//! assert_eq!((stored.state.root(), stored.blocks.len()), (state.root(), 1));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod archive;
mod error;
mod tables;
#[cfg(test)]
mod tests;
mod untouched;

pub use archive::{Archive, Archived};
pub use error::DatabaseError;
pub use tables::FORMAT_VERSION;

use crate::{Commit, State, StateVersion};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread::{self, JoinHandle};

/// The file in a database's folder that holds the chain.
pub const CHAIN_FILE: &str = "chain.redb";
/// A new database is written under this name, and renamed to `CHAIN_FILE` only once it is complete.
const DRAFT_FILE: &str = "chain.redb.draft";
const LOCK_FILE: &str = "lock";
/// The size of redb's cache. Blocks read the trie and not the database, so the default of 1 GiB would only hold
/// the state twice.
const CACHE_BYTES: usize = 32 << 20;
/// How many blocks the caller may be ahead of the one being written.
const QUEUED_BLOCKS: usize = 1;

type Opener = Box<dyn Fn(&redb::Builder, File) -> Result<redb::Database, redb::DatabaseError>>;

/// A database's folder, which no other process can use while this exists.
pub struct Folder {
    path: PathBuf,
    lock: File,
    /// Opens the redb file. Tests replace it in order to simulate a failing disk.
    opener: Opener,
}

/// What a database held when it was opened.
#[non_exhaustive]
pub struct Stored {
    /// The state after the last block.
    pub state: State,
    /// What was given to [`Folder::create`].
    pub settings: Vec<u8>,
    /// What was given to each [`Database::append`], oldest first.
    pub blocks: Vec<Vec<u8>>,
}

impl Folder {
    /// Whether the folder at `path` holds a database.
    pub fn holds_chain(path: &Path) -> bool {
        path.join(CHAIN_FILE).exists()
    }

    /// Takes the folder at `path`, and creates it if need be.
    pub fn lock(path: &Path) -> Result<Self, DatabaseError> {
        if path.is_file() {
            return Err(DatabaseError::NotAFolder);
        }
        fs::create_dir_all(path)?;
        let lock = File::options().create(true).append(true).open(path.join(LOCK_FILE))?;
        lock.try_lock()?;
        let opener: Opener = Box::new(|builder, file| {
            builder.create_with_backend(redb::backends::FileBackend::new(file))
        });
        Ok(Self { path: path.into(), lock, opener })
    }

    fn connect(&self, file: File) -> Result<redb::Database, DatabaseError> {
        Ok((self.opener)(&builder(), file)?)
    }

    /// Reads the chain in the folder at `path`, and writes nothing there.
    pub fn read(path: &Path) -> Result<Stored, DatabaseError> {
        // A copy of the folder may lack the lock file, and nothing can be using that copy.
        let lock = File::open(path.join(LOCK_FILE)).ok();
        lock.as_ref().map(File::try_lock_shared).transpose()?;
        let file = not_empty(File::open(path.join(CHAIN_FILE))?)?;
        tables::read(&builder().create_with_backend(untouched::Untouched::new(file)?)?)
    }

    /// Stores `state` as the start of a new chain. It never replaces one.
    pub fn create(self, state: &State, settings: &[u8]) -> Result<Database, DatabaseError> {
        Ok(Database::start(self.fill(state, settings)?, state.version(), self.lock))
    }

    fn fill(&self, state: &State, settings: &[u8]) -> Result<redb::Database, DatabaseError> {
        if Self::holds_chain(&self.path) {
            return Err(DatabaseError::Exists);
        }
        let draft = self.path.join(DRAFT_FILE);
        let file =
            File::options().read(true).write(true).create(true).truncate(true).open(&draft)?;
        let filled =
            self.connect(file).and_then(|db| tables::fill(&db, state, settings).map(|()| db));
        // Remove a draft that failed: it cannot be used, and the disk may be full.
        let db = filled.inspect_err(|_| _ = fs::remove_file(&draft))?;
        fs::rename(draft, self.path.join(CHAIN_FILE))?;
        #[cfg(unix)]
        File::open(&self.path)?.sync_all()?;
        Ok(db)
    }

    /// Reads the chain that the folder holds.
    pub fn open(self) -> Result<(Database, Stored), DatabaseError> {
        let (db, stored) = self.load()?;
        if stored.settings.starts_with(archive::OF_A_NODE) {
            return Err(DatabaseError::OtherCommand("fork"));
        }
        Ok((Database::start(db, stored.state.version(), self.lock), stored))
    }

    fn load(&self) -> Result<(redb::Database, Stored), DatabaseError> {
        let file = File::options().read(true).write(true).open(self.path.join(CHAIN_FILE))?;
        let db = self.connect(not_empty(file)?)?;
        tables::read(&db).map(|stored| (db, stored))
    }
}

fn builder() -> redb::Builder {
    let mut builder = redb::Builder::new();
    builder.set_cache_size(CACHE_BYTES).set_check_integrity_on_open(true);
    builder
}

/// redb would take an empty file for a new database.
fn not_empty(file: File) -> Result<File, DatabaseError> {
    if file.metadata()?.len() == 0 { Err(DatabaseError::Incomplete) } else { Ok(file) }
}

struct Writer {
    queue: SyncSender<(Commit, Vec<u8>)>,
    thread: JoinHandle<Result<(), DatabaseError>>,
}

/// An open database. Only [`close`](Self::close) tells whether the last blocks were written.
pub struct Database {
    writer: Option<Writer>,
    _lock: File,
}

impl Database {
    fn start(db: redb::Database, version: StateVersion, lock: File) -> Self {
        let (queue, blocks) = sync_channel::<(Commit, Vec<u8>)>(QUEUED_BLOCKS);
        let thread = thread::spawn(move || {
            blocks
                .iter()
                .try_for_each(|(commit, record)| tables::append(&db, version, &commit, &record))?;
            Ok(db.close()?)
        });
        Self { writer: Some(Writer { queue, thread }), _lock: lock }
    }

    /// Queues a block's changes and the caller's record of it. Writing happens on another thread,
    /// so an error here means that an earlier block could not be written.
    pub fn append(&mut self, commit: Commit, record: Vec<u8>) -> Result<(), DatabaseError> {
        match self.writer.as_ref().map(|writer| writer.queue.send((commit, record)).map_err(drop)) {
            Some(Ok(())) => Ok(()),
            _ => self.finish().and(Err(DatabaseError::Closed)),
        }
    }

    /// Waits until every block is on disk.
    pub fn close(mut self) -> Result<(), DatabaseError> {
        self.finish()
    }

    fn finish(&mut self) -> Result<(), DatabaseError> {
        let Writer { queue, thread } = self.writer.take().ok_or(DatabaseError::Closed)?;
        drop(queue);
        thread.join().unwrap_or(Err(DatabaseError::Closed))
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        _ = self.finish();
    }
}
