//! The errors of the on-disk database.
//!
//! Errors from redb and from the file system are sorted here into causes that a user can act on,
//! such as a full disk, a damaged file or a second process.

use super::FORMAT_VERSION;
use std::io;

/// Why a database cannot be used. Each message is a clause about "it", the database.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DatabaseError {
    /// Another process has it open.
    #[error("another process is using it")]
    InUse,
    /// The path is a file.
    #[error("it is a file, and a database is a folder")]
    NotAFolder,
    /// A new chain was to be created where one is.
    #[error("it already holds a chain")]
    Exists,
    /// The named command made it, and the other one cannot go on with it.
    #[error("it is that of `mbm {0}`")]
    OtherCommand(&'static str),
    /// A later version of mbm wrote it, in this format.
    #[error("it has format {0}, and this version of mbm reads up to format {FORMAT_VERSION}")]
    NewerFormat(u32),
    /// redb finds its file damaged.
    #[error("it is damaged ({0})")]
    Damaged(Box<redb::Error>),
    /// It lacks something that every chain has.
    #[error("it is damaged (it does not hold a whole chain)")]
    Incomplete,
    /// Its entries do not give its root.
    #[error("it is damaged (its entries do not give its state root)")]
    WrongRoot,
    /// There is no room for the next block. Earlier ones are whole.
    #[error("the disk is full")]
    DiskFull,
    /// Reading or writing failed.
    #[error("{0}")]
    Io(io::Error),
    /// It was used after an error.
    #[error("an earlier write failed")]
    Closed,
}

impl From<io::Error> for DatabaseError {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::*;
        match error.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => Self::DiskFull,
            InvalidData | UnexpectedEof => Self::Damaged(Box::new(redb::Error::Io(error))),
            _ => Self::Io(error),
        }
    }
}

impl From<std::fs::TryLockError> for DatabaseError {
    fn from(error: std::fs::TryLockError) -> Self {
        match error {
            std::fs::TryLockError::WouldBlock => Self::InUse,
            std::fs::TryLockError::Error(error) => error.into(),
        }
    }
}

impl From<redb::Error> for DatabaseError {
    fn from(error: redb::Error) -> Self {
        match error {
            redb::Error::DatabaseAlreadyOpen => Self::InUse,
            redb::Error::PreviousIo => Self::Closed,
            redb::Error::Io(error) => error.into(),
            other => Self::Damaged(Box::new(other)),
        }
    }
}

macro_rules! by_way_of_redb_error {
    ($($error:ident)*) => {$(
        impl From<redb::$error> for DatabaseError {
            fn from(error: redb::$error) -> Self {
                redb::Error::from(error).into()
            }
        }
    )*};
}

by_way_of_redb_error!(CommitError CursorError DatabaseError StorageError TableError TransactionError);
