//! The storage and the log that a call's host functions reach. The simulator implements it.

use mbm_primitives::Error;
use mbm_primitives::storage::Ending;
use mbm_state::Hash;

/// What clearing a prefix did.
#[derive(Clone, Copy, Debug)]
pub struct Cleared {
    /// How many stored keys counted towards the limit.
    pub count: u32,
    /// Whether no key is left under the prefix.
    pub is_complete: bool,
}

/// Substrate's storage interface. `child` is the id of a child trie, or `None` for the top trie.
pub trait Storage {
    /// The value under `key`.
    fn get(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<Option<&[u8]>, Error>;
    /// Whether `key` has a value.
    fn exists(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<bool, Error>;
    /// The first key after `key`.
    fn next_key(&mut self, child: Option<&[u8]>, key: &[u8]) -> Result<Option<Vec<u8>>, Error>;
    /// Sets a value, or removes it with `None`.
    fn write(
        &mut self,
        child: Option<&[u8]>,
        key: &[u8],
        value: Option<&[u8]>,
    ) -> Result<(), Error>;
    /// Adds an encoded item to the list under `key`.
    fn append(&mut self, key: &[u8], item: &[u8]) -> Result<(), Error>;
    /// Removes keys under `prefix`.
    fn clear(
        &mut self,
        child: Option<&[u8]>,
        prefix: &[u8],
        limit: Option<u32>,
    ) -> Result<Cleared, Error>;
    /// The root of the state, or of a child trie.
    fn root(&mut self, child: Option<&[u8]>) -> Result<Hash, Error>;
    /// Opens a storage transaction.
    fn start_transaction(&mut self);
    /// Closes the innermost storage transaction.
    fn end_transaction(&mut self, ending: Ending) -> Result<(), Error>;
    /// The size of the block's proof so far.
    fn proof_size(&self) -> u64;
    /// The least serious lines that `log` wants.
    fn log_level(&self) -> log::Level {
        log::Level::Error
    }
    /// Takes a line that the runtime has logged.
    fn log(&mut self, _level: log::Level, _target: &str, _message: &str) {}
    /// Sees what a signature is verified against, and what is hashed in the way that Ethereum's are.
    fn note_signed(&mut self, _message: &[u8]) {}
}

// A wasmtime store cannot hold a borrow, so the storage is lent to this thread for one call.
environmental::environmental!(lent: trait Storage);

pub(crate) fn lend<T>(storage: &mut dyn Storage, work: impl FnOnce() -> T) -> T {
    lent::using(storage, work)
}

pub(crate) fn with<T>(work: impl FnOnce(&mut dyn Storage) -> T) -> T {
    lent::with(|storage| work(storage)).expect("host functions run only within a call")
}
