//! Raw storage, and typed handles over it.
//!
//! A handle is a constant that knows an item's keys and type. It holds no data: storage is passed
//! to each call. An old layout is just a second handle with the same names.
//!
//! ```
//! use mbm_primitives::storage::{MemoryStorage, Value};
//!
//! const OLD: Value<u32> = Value::new("Treasury", "Pot");
//! const NEW: Value<u64> = Value::new("Treasury", "Pot");
//!
//! let mut storage = MemoryStorage::default();
//! assert_eq!(NEW.get(&mut storage), Ok(None));
//! OLD.put(&mut storage, &5)?;
//! assert!(NEW.get(&mut storage).is_err(), "absent is not corrupt");
//! # Ok::<(), mbm_primitives::Error>(())
//! ```

mod hashers;
mod item;
mod keys;
mod memory;
mod overlay;
mod read_only;
mod table;
mod value;
mod writes;

pub use hashers::{
    Blake2_128, Blake2_128Concat, Blake2_256, Hasher, HasherKind, Identity, Reversible,
    Twox64Concat, Twox128, Twox256,
};
pub use item::{Item, ItemInfo, STORAGE_VERSION_ITEM, is_version_key, pallet_prefix};
pub use keys::{Bookmark, KeyLayout, OneKey, ReversibleKeys, TwoKeys};
pub use memory::MemoryStorage;
pub use overlay::Overlay;
pub use read_only::ReadOnly;
pub use table::{DoubleMap, Entries, Entry, Map, Table};
pub use value::{Value, storage_version};

use crate::Error;
use alloc::vec::Vec;

/// The longest key that can be stored or resumed from. Real keys stay under a tenth of it.
pub const MAX_KEY_LEN: usize = 8 * 1024;

/// A sorted map from keys to values, with nested transactions.
///
/// Reads take `&mut self` and can fail, so that a wrapper can record, charge for or refuse them.
pub trait Storage {
    /// The value under `key`.
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error>;

    /// Whether `key` has a value. A host can often answer without loading it.
    fn contains(&mut self, key: &[u8]) -> Result<bool, Error> {
        Ok(self.get(key)?.is_some())
    }

    /// Sets the value under `key`.
    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error>;

    /// Removes `key`, if it is there.
    fn remove(&mut self, key: &[u8]) -> Result<(), Error>;

    /// The first key after `key` that has a value, uncommitted writes included.
    fn next_key(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error>;

    /// Opens a transaction inside any that are open.
    fn start_transaction(&mut self);

    /// Ends the innermost transaction.
    fn end_transaction(&mut self, ending: Ending) -> Result<(), Error>;

    /// The bytes of proof that this block's reads have needed so far, where the host counts them.
    fn proof_size(&self) -> Option<u64>;

    /// The bytes of proof that the rest of this block has used or will use, if the host has not
    /// already taken them off the step's meter. A storage wrapper must forward this call.
    fn proof_elsewhere(&self) -> u64 {
        0
    }

    /// Says who makes the accesses that follow. A storage wrapper must forward this call.
    fn set_actor(&mut self, actor: Actor);
}

/// How a storage transaction ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Its writes stay.
    Commit,
    /// Its writes are undone. Its reads stay in the block's proof, since validators repeat them.
    Rollback,
    /// The transaction is left out of the block, so its writes are undone and its reads leave the
    /// proof too.
    Discard,
}

/// The part of a block that is accessing storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Actor {
    /// The runtime's own bookkeeping.
    System,
    /// The migration engine's bookkeeping.
    Engine,
    /// The genesis of the new pallet with this index.
    Genesis(u8),
    /// The single-block migration at this position.
    SingleBlockMigration(u32),
    /// The stepped migration at this position.
    Migration(u32),
    /// A hook of the pallet with this index.
    Hook(u8),
    /// The transaction at this position in the block.
    Transaction(u32),
    /// A check that an author wrote. It never runs in a block.
    Check,
}

/// Runs `work` in a transaction that is committed on `Ok` and rolled back on `Err`.
pub fn transactional<T, E: From<Error>>(
    storage: &mut dyn Storage,
    work: impl FnOnce(&mut dyn Storage) -> Result<T, E>,
) -> Result<T, E> {
    storage.start_transaction();
    let result = work(storage);
    storage.end_transaction(if result.is_ok() { Ending::Commit } else { Ending::Rollback })?;
    result
}

/// The first key that is longer than `prefix`, starts with it, and comes after `after`.
pub fn next_key_under(
    storage: &mut dyn Storage,
    prefix: &[u8],
    after: Option<&[u8]>,
) -> Result<Option<Vec<u8>>, Error> {
    let start = after.map_or(prefix, |after| after.max(prefix));
    Ok(storage.next_key(start)?.filter(|key| key.starts_with(prefix)))
}

/// For a [`Storage`] that wraps another in `$field`: implements the transaction, proof and actor
/// methods by forwarding them. The wrapper implements the reads and writes itself.
#[doc(hidden)]
#[macro_export]
macro_rules! forward_to_storage {
    ($field:tt) => {
        fn start_transaction(&mut self) {
            self.$field.start_transaction();
        }

        fn end_transaction(
            &mut self,
            ending: $crate::storage::Ending,
        ) -> Result<(), $crate::Error> {
            self.$field.end_transaction(ending)
        }

        fn proof_size(&self) -> Option<u64> {
            self.$field.proof_size()
        }

        fn proof_elsewhere(&self) -> u64 {
            self.$field.proof_elsewhere()
        }

        fn set_actor(&mut self, actor: $crate::storage::Actor) {
            self.$field.set_actor(actor);
        }
    };
}
