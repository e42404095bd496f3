//! Lets the engine, whose block numbers are `u32`, run on a chain that has any other type for them.
//!
//! The engine only subtracts block numbers. So on a chain that is past `u32`, it counts from a block far
//! enough back. The stored cursor keeps the chain's own number, and is converted on each access.

use super::{ActiveCursor, Config, Cursor, MigrationCursor};
use crate::Ambient;
use alloc::{vec, vec::Vec};
use codec::Encode;
use frame_system::pallet_prelude::BlockNumberFor;
use mbm_primitives::{BlockNumber, Error, Storage, decode_strict};
use sp_runtime::{SaturatedConversion, Saturating};

/// No cursor starts with this, so the engine fails the upgrade on it.
const UNDECODABLE: u8 = u8::MAX;

/// The runtime's storage, as the engine sees it.
pub(crate) struct Numbered<T: Config> {
    storage: Ambient,
    cursor_key: [u8; 32],
    /// The block that the engine calls 0.
    origin: BlockNumberFor<T>,
    pub now: BlockNumber,
}

impl<Inner, Number> MigrationCursor<Inner, Number> {
    pub(super) fn renumbered<New>(
        self,
        convert: impl FnOnce(Number) -> New,
    ) -> MigrationCursor<Inner, New> {
        let Self::Active(ActiveCursor { index, inner_cursor, started_at }) = self else {
            return MigrationCursor::Stuck;
        };
        MigrationCursor::Active(ActiveCursor {
            index,
            inner_cursor,
            started_at: convert(started_at),
        })
    }
}

impl<T: Config> Numbered<T> {
    pub fn new() -> Self {
        let number = frame_system::Pallet::<T>::block_number();
        let now = match number.saturated_into() {
            BlockNumber::MAX => BlockNumber::MAX / 2,
            own => own,
        };
        Self {
            storage: Ambient::default(),
            cursor_key: Cursor::<T>::hashed_key(),
            origin: number.saturating_sub(now.into()),
            now,
        }
    }

    pub fn to_engine(&self, number: BlockNumberFor<T>) -> BlockNumber {
        number.saturating_sub(self.origin).saturated_into()
    }

    pub fn to_chain(&self, number: BlockNumber) -> BlockNumberFor<T> {
        self.origin.saturating_add(number.into())
    }
}

impl<T: Config> Storage for Numbered<T> {
    fn get(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        let convert = |bytes: Vec<u8>| match decode_strict::<
            MigrationCursor<Vec<u8>, BlockNumberFor<T>>,
        >(&bytes)
        {
            Ok(cursor) => cursor.renumbered(|number| self.to_engine(number)).encode(),
            Err(_) => vec![UNDECODABLE],
        };
        let value = Ambient::default().get(key)?;
        Ok(if key == self.cursor_key { value.map(convert) } else { value })
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<(), Error> {
        match (key == self.cursor_key).then(|| decode_strict::<MigrationCursor<Vec<u8>>>(value)) {
            Some(Ok(cursor)) => {
                let stored = cursor.renumbered(|number| self.to_chain(number));
                self.storage.put(key, &stored.encode())
            }
            _ => self.storage.put(key, value),
        }
    }

    fn contains(&mut self, key: &[u8]) -> Result<bool, Error> {
        self.storage.contains(key)
    }

    fn remove(&mut self, key: &[u8]) -> Result<(), Error> {
        self.storage.remove(key)
    }

    fn next_key(&mut self, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        self.storage.next_key(key)
    }

    mbm_primitives::forward_to_storage!(storage);
}
