//! Tests of the database against a full disk, a damaged file and a second user.
//!
//! They are inside the crate because they replace `Folder`'s private `opener`, and edit its tables.

use super::*;
use crate::StateBuilder;
use redb::{BackendError, StorageBackend, backends::FileBackend};
use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

const BLOCKS: u8 = 4;

/// A disk that is full from its Nth write on. That write is torn.
#[derive(Debug)]
struct FillingDisk {
    file: FileBackend,
    writes_left: Arc<AtomicI64>,
}

impl FillingDisk {
    fn spend(&self) -> Result<(), BackendError> {
        match self.writes_left.fetch_sub(1, SeqCst) {
            1.. => Ok(()),
            _ => Err(BackendError::Io(ErrorKind::StorageFull.into())),
        }
    }
}

impl StorageBackend for FillingDisk {
    fn len(&self) -> Result<u64, BackendError> {
        self.file.len()
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.file.read(offset, out)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.spend().and_then(|()| self.file.set_len(len))
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.spend()
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        const SECTOR: usize = 512;
        let spent = self.spend();
        let kept = if spent.is_ok() { data.len() } else { data.len() / 2 / SECTOR * SECTOR };
        self.file.write(offset, &data[..kept]).and(spent)
    }
}

/// Version 0 values under version 1 writes, so that flags of both kinds must survive.
fn genesis() -> State {
    let mut builder = StateBuilder::default();
    (0..200).for_each(|i| builder.insert(&[i], &[i; 60]).unwrap());
    builder.insert_in_child(b"child", b"old", &[1; 40]).unwrap();
    let mut state = builder.build(StateVersion::V0).unwrap();
    state.set_version(StateVersion::V1);
    state
}

fn next_block(state: &mut State, number: u8) -> Commit {
    let mut session = state.session();
    session.write_in(None, &[number * 40], Some(&[number; 3000])).unwrap();
    session.write_in(None, &[number * 40 + 1], None).unwrap();
    session.write_in(Some(&[number]), b"new", Some(&[number; 50])).unwrap();
    session.write_in(Some(&[number.wrapping_sub(1)]), b"new", None).unwrap();
    state.commit(session.finish())
}

/// Starts or resumes the chain, and takes it to its last block.
fn run(folder: Folder) -> Result<(), DatabaseError> {
    let (mut database, mut state, done) = match Folder::holds_chain(&folder.path) {
        false => (folder.create(&genesis(), b"settings")?, genesis(), 0),
        true => folder.open().map(|(db, stored)| (db, stored.state, stored.blocks.len() as u8))?,
    };
    for number in done..BLOCKS {
        database.append(next_block(&mut state, number), vec![number])?;
    }
    database.close()
}

fn assert_complete(path: &Path) {
    let mut expected = genesis();
    (0..BLOCKS).for_each(|number| drop(next_block(&mut expected, number)));
    let (_, stored) = Folder::lock(path).unwrap().open().unwrap();
    assert_eq!(stored.state.root(), expected.root());
    assert_eq!(stored.settings, b"settings");
    assert_eq!(stored.blocks, (0..BLOCKS).map(|number| vec![number]).collect::<Vec<_>>());
}

fn finished() -> tempfile::TempDir {
    let path = tempfile::tempdir().unwrap();
    run(Folder::lock(path.path()).unwrap()).unwrap();
    path
}

fn open_error(path: &Path) -> DatabaseError {
    Folder::lock(path).and_then(Folder::open).err().expect("it should be refused")
}

#[test]
fn a_disk_that_fills_at_any_write_is_reported_and_loses_nothing() {
    for allowed in 0.. {
        let path = tempfile::tempdir().unwrap();
        let writes_left = Arc::new(AtomicI64::new(allowed));
        let (mut folder, shared) = (Folder::lock(path.path()).unwrap(), writes_left.clone());
        folder.opener = Box::new(move |builder, file| {
            builder.create_with_backend(FillingDisk {
                file: FileBackend::new(file),
                writes_left: shared.clone(),
            })
        });
        let outcome = run(folder);
        if writes_left.load(SeqCst) >= 0 {
            assert!(outcome.is_ok() && allowed > 40, "{outcome:?} after {allowed} writes");
            return assert_complete(path.path());
        }
        assert!(matches!(outcome, Err(DatabaseError::DiskFull)), "write {allowed}: {outcome:?}");
        run(Folder::lock(path.path()).unwrap()).unwrap();
        assert_complete(path.path());
    }
}

#[test]
fn a_second_user_is_refused_and_a_chain_is_never_replaced() {
    let path = finished();
    let first = Folder::lock(path.path()).unwrap().open().unwrap();
    assert!(matches!(open_error(path.path()), DatabaseError::InUse));
    drop(first);
    let created = Folder::lock(path.path()).unwrap().create(&genesis(), &[]);
    assert!(matches!(created, Err(DatabaseError::Exists)));
    assert_complete(path.path());
}

fn edit(path: &Path, change: impl FnOnce(&redb::WriteTransaction)) {
    let db = redb::Database::open(path.join(CHAIN_FILE)).unwrap();
    let transaction = db.begin_write().unwrap();
    change(&transaction);
    transaction.commit().unwrap();
}

#[test]
fn a_newer_format_and_a_changed_entry_are_refused() {
    let path = finished();
    edit(path.path(), |tx| drop(tx.open_table(tables::TOP).unwrap().remove(&[7][..]).unwrap()));
    assert!(matches!(open_error(path.path()), DatabaseError::WrongRoot));
    edit(path.path(), |tx| {
        tx.open_table(tables::META).unwrap().insert("format", &[2, 0, 0, 0][..]).unwrap();
    });
    assert!(matches!(open_error(path.path()), DatabaseError::NewerFormat(2)));
}

#[test]
fn a_damaged_file_is_refused_or_reads_as_it_did() {
    let path = finished();
    let file = path.path().join(CHAIN_FILE);
    let whole = fs::read(&file).unwrap();
    let used: Vec<_> = (0..whole.len()).filter(|at| whole[*at] != 0).collect();
    let (mut random, mut refused) = (fastrand::Rng::with_seed(5), 0);
    for round in 0..150 {
        let mut damaged = whole.clone();
        match round {
            0..30 => damaged.truncate(random.usize(..whole.len() >> (round % 20) | 1)),
            30..70 => damaged[random.usize(..320)] ^= 1 << random.u8(..8),
            _ => damaged[used[random.usize(..used.len())]] ^= 1 << random.u8(..8),
        }
        fs::write(&file, &damaged).unwrap();
        match run(Folder::lock(path.path()).unwrap()) {
            Ok(()) => assert_complete(path.path()),
            Err(error) => {
                assert!(error.to_string().starts_with("it is damaged"), "round {round}: {error}");
                refused += 1;
            }
        }
    }
    assert!(refused > 50);
}
