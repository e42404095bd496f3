//! The error type that storage accesses, migration steps and checks share.
//!
//! An `Error` is an `ErrorKind` and, where known, the raw key at fault. The engine fails the
//! upgrade on every kind but `InsufficientWeight`, which it may retry in the next block. Many
//! messages say "it", because they are printed after the name of the migration or the key.

use crate::{DecodeFault, Hex, Weight};
use alloc::{borrow::Cow, boxed::Box, vec::Vec};
use core::fmt;

/// What went wrong in a storage access or a migration, and at which key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Box<Details>);

// Boxed, so that the `Result` of every storage access stays small.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    kind: ErrorKind,
    key: Option<Vec<u8>>,
}

/// The cause of an [`Error`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The next piece of work does not fit. The engine may try again in the next block.
    #[error("it needs {required}")]
    InsufficientWeight {
        /// The weight that the work needs.
        required: Weight,
    },
    /// The cursor is not one that this migration could have returned.
    #[error("its cursor is not valid")]
    InvalidCursor,
    /// A stored value is not of the type that it was read as.
    #[error("the {len}-byte value does not decode as `{type_name}`: {fault}")]
    UndecodableValue {
        /// The Rust type that the bytes were decoded as.
        type_name: &'static str,
        /// Its length in bytes.
        len: usize,
        /// What is wrong with the bytes.
        fault: DecodeFault,
    },
    /// A key under a map's prefix is not laid out as that map's keys are.
    #[error("the key does not decode as `{type_name}`: {fault}")]
    UndecodableKey {
        /// The Rust type that the bytes were decoded as.
        type_name: &'static str,
        /// What is wrong with the bytes.
        fault: DecodeFault,
    },
    /// A key is too long to store or to resume from.
    #[error("the key has {len} bytes, and the limit is {limit}")]
    KeyTooLong {
        /// Its length in bytes.
        len: usize,
        /// The most that is allowed.
        limit: usize,
    },
    /// A cursor is too long to store.
    #[error("its cursor has {len} bytes, and the limit is {limit}")]
    CursorTooLong {
        /// Its length in bytes.
        len: usize,
        /// The most that is allowed.
        limit: usize,
    },
    /// A write would have replaced an entry that the migration did not mean to replace.
    #[error("its destination {} already holds a value", Hex(.destination))]
    Occupied {
        /// The raw key that is taken.
        destination: Vec<u8>,
    },
    /// The stored version is neither the one that a migration starts from nor past its goal.
    #[error("it starts from version {expected} of {pallet}, but version {stored} is stored")]
    WrongVersion {
        /// The pallet's name.
        pallet: &'static str,
        /// The version in storage.
        stored: u16,
        /// The version that the migration starts from.
        expected: u16,
    },
    /// A step returned the cursor that it was given, and would do so for ever.
    #[error("it made no progress: a round returned its input unchanged")]
    NoProgress,
    /// A storage wrapper does not allow this access.
    #[error("the access was refused: {0}")]
    Refused(&'static str),
    /// A transaction was ended that had not been started.
    #[error("no storage transaction is open")]
    NoTransaction,
    /// The migration's author gave up, for the stated reason.
    #[error("{0}")]
    Rejected(Cow<'static, str>),
}

impl Error {
    /// An error for data that decodes but cannot be migrated, or for a failed check.
    pub fn rejected(reason: impl Into<Cow<'static, str>>) -> Self {
        ErrorKind::Rejected(reason.into()).into()
    }

    /// An error for a field that cannot be converted.
    #[doc(hidden)]
    pub fn in_field(field: &str, cause: impl fmt::Display) -> Self {
        Self::rejected(alloc::format!("the field `{field}` cannot be converted: {cause}"))
    }

    /// Names the key at fault, unless one is named already.
    pub fn at(mut self, key: &[u8]) -> Self {
        self.0.key.get_or_insert_with(|| key.to_vec());
        self
    }

    /// The cause.
    pub fn kind(&self) -> &ErrorKind {
        &self.0.kind
    }

    /// The raw key at fault, where there is one.
    pub fn key(&self) -> Option<&[u8]> {
        self.0.key.as_deref()
    }

    /// The weight that the work needed, if the error is `InsufficientWeight`.
    pub fn required_weight(&self) -> Option<Weight> {
        match self.0.kind {
            ErrorKind::InsufficientWeight { required } => Some(required),
            _ => None,
        }
    }
}

impl From<ErrorKind> for Error {
    fn from(kind: ErrorKind) -> Self {
        Self(Box::new(Details { kind, key: None }))
    }
}

impl From<core::convert::Infallible> for Error {
    fn from(never: core::convert::Infallible) -> Self {
        match never {}
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.key() {
            Some(key) => write!(f, "at key {}, {}", Hex(key), self.kind()),
            None => self.kind().fmt(f),
        }
    }
}

impl core::error::Error for Error {}
