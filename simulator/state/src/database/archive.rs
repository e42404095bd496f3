//! A node's chain on disk: the state at its head, every block that led there, and the way back to the last few states.
//!
//! Each change is durable before its call returns, so that a client sees no block that a kill could lose.

use super::tables::{self, META};
use super::{DatabaseError, Folder, Stored};
use crate::block::{Header, Hex, RawBlock};
use crate::{Hash, State};
use codec::{Decode, DecodeAll, Encode};
use redb::{ReadableDatabase, ReadableTable, ReadableTableMetadata, TableDefinition};
use std::fs::File;

/// A node's settings are this, and the root that it started from.
pub(super) const OF_A_NODE: &[u8] = b"a node's chain, format 1";
const HASHES: TableDefinition<u64, Hash> = TableDefinition::new("hashes");
/// The header's bytes and the extrinsics, in SCALE.
const BODIES: TableDefinition<Hash, &[u8]> = TableDefinition::new("bodies");
/// By number, the `Delta` from a block's state to its parent's.
const WAY_BACK: TableDefinition<u64, &[u8]> = TableDefinition::new("way back");

/// An open database of a node.
pub struct Archive {
    db: redb::Database,
    /// The state root that the chain started from.
    pub start_root: Hash,
    _lock: File,
}

/// A block to store.
pub struct Archived<'a> {
    /// The block.
    pub block: &'a RawBlock,
    /// The state after it.
    pub state: &'a State,
    /// The state before it, if that is kept.
    pub parent: Option<&'a State>,
}

fn decoded<T: Decode>(mut bytes: &[u8]) -> Result<T, DatabaseError> {
    T::decode_all(&mut bytes).map_err(|_| DatabaseError::Incomplete)
}

impl Folder {
    /// Stores `state` as the start of a node's chain.
    pub fn create_archive(self, state: &State, start_root: Hash) -> Result<Archive, DatabaseError> {
        let db = self.fill(state, &[OF_A_NODE, &start_root].concat())?;
        Archive::new(db, start_root, self.lock)
    }

    /// Also returns the state at its head.
    pub fn open_archive(self) -> Result<(Archive, State), DatabaseError> {
        let (db, Stored { state, settings, .. }) = self.load()?;
        let start_root =
            settings.strip_prefix(OF_A_NODE).ok_or(DatabaseError::OtherCommand("run"))?;
        Ok((Archive::new(db, decoded(start_root)?, self.lock)?, state))
    }
}

impl Archive {
    fn new(db: redb::Database, start_root: Hash, lock: File) -> Result<Self, DatabaseError> {
        let transaction = db.begin_write()?;
        drop((
            transaction.open_table(HASHES)?,
            transaction.open_table(BODIES)?,
            transaction.open_table(WAY_BACK)?,
        ));
        transaction.commit()?;
        Ok(Self { db, start_root, _lock: lock })
    }

    /// Makes `branch` the end of the chain, whose head had the state `before`. The way back is kept for `kept` blocks.
    pub fn store(
        &self,
        before: &State,
        branch: &[Archived],
        kept: u64,
    ) -> Result<(), DatabaseError> {
        let (Some(first), Some(head)) = (branch.first(), branch.last()) else { return Ok(()) };
        let transaction = self.db.begin_write()?;
        {
            let delta = before.delta_to(head.state);
            let writes = delta.0.iter().map(|((child, key), value)| {
                (
                    child.as_deref(),
                    &key[..],
                    value.as_ref().map(|(value, hashed)| (*hashed, &value[..])),
                )
            });
            tables::write(&transaction, writes, &head.state.root(), &head.block.header.encode())?;
            transaction
                .open_table(META)?
                .insert("state_version", &*head.state.version().encode())?;
            let (mut hashes, mut bodies, mut way_back) = (
                transaction.open_table(HASHES)?,
                transaction.open_table(BODIES)?,
                transaction.open_table(WAY_BACK)?,
            );
            hashes.retain_in(first.block.header.number.0.., |_, _| false)?;
            way_back.retain_in(first.block.header.number.0.., |_, _| false)?;
            for Archived { block: RawBlock { header, extrinsics }, state, parent } in branch {
                hashes.insert(header.number.0, header.hash())?;
                bodies.insert(header.hash(), &*(header.encode(), extrinsics).encode())?;
                parent
                    .map(|it| way_back.insert(header.number.0, &*state.delta_to(it).encode()))
                    .transpose()?;
            }
            while way_back.len()? > kept {
                way_back.pop_first()?;
            }
        }
        Ok(transaction.commit()?)
    }

    /// The hash of the block with this number.
    pub fn hash_of(&self, number: u64) -> Result<Option<Hash>, DatabaseError> {
        Ok(self.db.begin_read()?.open_table(HASHES)?.get(number)?.map(|it| it.value()))
    }

    /// The block with this hash.
    pub fn block(&self, hash: &Hash) -> Result<Option<RawBlock>, DatabaseError> {
        let table = self.db.begin_read()?.open_table(BODIES)?;
        let Some(stored) = table.get(hash)? else {
            return Ok(None);
        };
        let (header, extrinsics): (Vec<u8>, Vec<Hex>) = decoded(stored.value())?;
        Ok(Some(RawBlock {
            header: Header::decode(&header).ok_or(DatabaseError::Incomplete)?,
            extrinsics,
        }))
    }

    /// The state before the block with this number, given the one after it.
    pub fn state_before(&self, number: u64, after: &State) -> Result<Option<State>, DatabaseError> {
        let table = self.db.begin_read()?.open_table(WAY_BACK)?;
        let Some(stored) = table.get(number)? else {
            return Ok(None);
        };
        let mut state = after.clone();
        state.apply_delta(decoded(stored.value())?);
        Ok(Some(state))
    }
}
