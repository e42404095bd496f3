//! The engine's two storage items: the `Cursor`, and the `Historic` set of completed ids.
//!
//! Both are laid out as in pallet-migrations. Their handles come from `Config`, because a chain
//! chooses the pallet name that they are under.

use super::Config;
use alloc::{vec, vec::Vec};
use codec::{Decode, Encode};
use mbm_primitives::storage::{ItemInfo, Map, Twox64Concat, Value};
use mbm_primitives::{BlockNumber, DecodeFault, Error, Storage, decode_strict};
use scale_info::TypeInfo;

/// Where an upgrade stands. No cursor means that none is ongoing.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub enum Cursor {
    /// Migrations are running.
    Active(ActiveCursor),
    /// The upgrade failed, and only governance can move it on.
    Stuck,
}

/// The position of a running upgrade.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, TypeInfo)]
pub struct ActiveCursor {
    /// The current migration's position in the list.
    pub index: u32,
    /// That migration's own cursor, encoded. `None` before its first step.
    pub inner_cursor: Option<Vec<u8>>,
    /// The block from which its deadline counts.
    pub started_at: BlockNumber,
}

impl ActiveCursor {
    pub(super) fn start_of(index: u32, now: BlockNumber) -> Self {
        Self { index, inner_cursor: None, started_at: now }
    }
}

impl Config {
    /// The stored cursor.
    pub fn cursor(&self) -> Value<Cursor> {
        Value::new(self.pallet, "Cursor")
    }

    /// The ids of the migrations that have completed.
    pub fn historic(&self) -> Map<Twox64Concat, Vec<u8>, ()> {
        Map::new(self.pallet, "Historic")
    }

    /// The engine's storage items, for metadata.
    pub fn storage(&self) -> Vec<ItemInfo> {
        vec![self.cursor().info(), self.historic().info()]
    }

    /// Reads the cursor. The outer error means that storage refused the read. The inner error means
    /// that the stored bytes do not decode, which fails the upgrade and not the block.
    pub(crate) fn read_cursor(
        &self,
        storage: &mut dyn Storage,
    ) -> Result<Option<Result<Cursor, DecodeFault>>, Error> {
        Ok(storage.get(self.cursor().raw_key())?.map(|bytes| decode_strict(&bytes)))
    }
}
