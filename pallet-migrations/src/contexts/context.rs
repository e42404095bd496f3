//! `Context`: the map of named values that one round of a context migration hands to the next.
//!
//! `ContextMigration` stores it in its cursor, so its encoded length is bounded. The values carry
//! their kinds, so that tools can show a context without knowing the migration.

use alloc::{collections::BTreeMap, format, string::String, vec::Vec};
use codec::{Decode, Encode, MaxEncodedLen};
use mbm_primitives::{Error, ErrorKind};
use scale_info::TypeInfo;

/// The most bytes that an encoded [`Context`] may take. The longest key fits, with room to spare.
pub const MAX_CONTEXT_LEN: usize = 16 * 1024;

/// Named values, sorted by name.
#[derive(Clone, Debug, Default, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct Context(BTreeMap<String, ContextValue>);

/// One value in a [`Context`].
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
#[non_exhaustive]
pub enum ContextValue {
    /// Yes or no.
    Flag(bool),
    /// A whole number.
    Number(u64),
    /// Text.
    Text(String),
    /// Bytes, such as a bookmark.
    Bytes(Vec<u8>),
}

macro_rules! kinds {
    ($($variant:ident $getter:ident $from:ty, $to:ty, $name:literal, |$value:ident| $borrow:expr;)*) => {$(
        impl From<$from> for ContextValue {
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        }

        impl Context {
            #[doc = concat!("The value `name`, which must be ", $name, " if it is there.")]
            pub fn $getter(&self, name: &str) -> Result<Option<$to>, Error> {
                log::trace!(target: Self::READS_TARGET, "{name}");
                match self.0.get(name) {
                    None => Ok(None),
                    Some(ContextValue::$variant($value)) => Ok(Some($borrow)),
                    Some(_) => Err(Error::rejected(format!("`{name}` in its context must be {}", $name))),
                }
            }
        }
    )*};
}

kinds! {
    Flag flag bool, bool, "true or false", |flag| *flag;
    Number number u64, u64, "a number", |number| *number;
    Text text &str, &str, "text", |text| text;
    Bytes bytes Vec<u8>, &[u8], "bytes", |bytes| bytes;
}

impl Context {
    /// The log target under which each name is traced as it is read, so that tools can tell a misspelt one.
    #[doc(hidden)]
    pub const READS_TARGET: &str = "mbm::context";

    /// Sets the value `name`.
    pub fn with(mut self, name: &str, value: impl Into<ContextValue>) -> Self {
        self.0.insert(name.into(), value.into());
        self
    }

    /// Whether it has no values. A round that returns such a context is the last.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Its names and values, sorted by name.
    #[doc(hidden)]
    pub fn values(&self) -> &BTreeMap<String, ContextValue> {
        &self.0
    }

    /// Fails if it is over [`MAX_CONTEXT_LEN`].
    #[doc(hidden)]
    pub fn check_len(&self) -> Result<(), Error> {
        match self.encoded_size() {
            ..=MAX_CONTEXT_LEN => Ok(()),
            len => Err(ErrorKind::CursorTooLong { len, limit: MAX_CONTEXT_LEN }.into()),
        }
    }
}

impl MaxEncodedLen for Context {
    fn max_encoded_len() -> usize {
        MAX_CONTEXT_LEN
    }
}
