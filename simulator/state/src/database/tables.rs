//! The database's redb tables, and the three transactions on them.
//!
//! `Folder` calls `fill` to store a new chain and `read` to load one, and the writer thread calls
//! `append` for each block. Entries are stored flat, with no trie nodes.

use super::{DatabaseError, Stored};
use crate::{CHILD_PREFIX, Change, Commit, Hash, State, StateBuilder, StateVersion};
use codec::{Decode, DecodeAll, Encode};
use redb::{Database, ReadableDatabase, ReadableTable, ReadableTableMetadata, TableDefinition};
use std::ops::Bound;

/// The version of the layout that this build writes.
pub const FORMAT_VERSION: u32 = 1;

/// Whether the trie holds the value by hash, and the value.
type Flagged = (bool, &'static [u8]);

/// `format` (a `u32`), `state_version` (a byte), `root` and `settings`, each in SCALE.
/// A chain whose blocks have headers also has the last one, as `header`. Any `marks` are JSON.
pub(super) const META: TableDefinition<&str, &[u8]> = TableDefinition::new("meta");
pub(super) const TOP: TableDefinition<&[u8], Flagged> = TableDefinition::new("top");
const CHILDREN: TableDefinition<(&[u8], &[u8]), Flagged> = TableDefinition::new("children");
const BLOCKS: TableDefinition<u64, &[u8]> = TableDefinition::new("blocks");

pub(super) fn fill(db: &Database, state: &State, settings: &[u8]) -> Result<(), DatabaseError> {
    let transaction = db.begin_write()?;
    {
        let mut meta = transaction.open_table(META)?;
        meta.insert("format", &*FORMAT_VERSION.encode())?;
        meta.insert("state_version", &*state.version().encode())?;
        meta.insert("root", &*state.root().encode())?;
        state.header().map(|header| meta.insert("header", header)).transpose()?;
        if !state.marks().is_default() {
            meta.insert("marks", &*state.marks().to_json())?;
        }
        meta.insert("settings", &*settings.encode())?;

        let mut top = transaction.open_table(TOP)?;
        let mut end = top.upper_bound_mut(Bound::<&[u8]>::Unbounded)?;
        for entry in state.top().iter() {
            end.insert_before(entry.key, (entry.hashed, entry.value))?;
        }
        end.close()?;

        let mut children = transaction.open_table(CHILDREN)?;
        for (id, trie) in state.children() {
            for entry in trie.iter() {
                children.insert((&id[..], entry.key), (entry.hashed, entry.value))?;
            }
        }
        transaction.open_table(BLOCKS)?;
    }
    Ok(transaction.commit()?)
}

pub(super) fn append(
    db: &Database,
    version: StateVersion,
    commit: &Commit,
    record: &[u8],
) -> Result<(), DatabaseError> {
    let transaction = db.begin_write()?;
    let writes = commit.changes.iter().map(|Change { child, key, value }| {
        (child.as_deref(), &key[..], value.as_deref().map(|value| (version.hashes(value), value)))
    });
    write(&transaction, writes, &commit.root, &commit.header)?;
    {
        let mut blocks = transaction.open_table(BLOCKS)?;
        blocks.insert(blocks.len()?, record)?;
    }
    Ok(transaction.commit()?)
}

/// Makes `writes`, which lead to the state with this `root` and `header`.
pub(super) fn write<'a>(
    transaction: &redb::WriteTransaction,
    writes: impl Iterator<Item = (Option<&'a [u8]>, &'a [u8], Option<(bool, &'a [u8])>)>,
    root: &Hash,
    header: &[u8],
) -> Result<(), DatabaseError> {
    let (mut top, mut children) = (transaction.open_table(TOP)?, transaction.open_table(CHILDREN)?);
    for (child, key, value) in writes {
        match (child, value) {
            (None, Some(value)) => top.insert(key, value)?,
            (None, None) => top.remove(key)?,
            (Some(id), Some(value)) => children.insert((id, key), value)?,
            (Some(id), None) => children.remove((id, key))?,
        };
    }
    let mut meta = transaction.open_table(META)?;
    meta.insert("root", &root[..])?;
    (!header.is_empty()).then(|| meta.insert("header", header)).transpose()?;
    Ok(())
}

fn meta_value<T: Decode>(
    meta: &impl ReadableTable<&'static str, &'static [u8]>,
    name: &str,
) -> Result<T, DatabaseError> {
    let value = meta.get(name)?.and_then(|bytes| T::decode_all(&mut bytes.value()).ok());
    value.ok_or(DatabaseError::Incomplete)
}

pub(super) fn read(db: &Database) -> Result<Stored, DatabaseError> {
    let transaction = db.begin_read()?;
    let meta = transaction.open_table(META)?;
    match meta_value(&meta, "format")? {
        ..=FORMAT_VERSION => {}
        newer => return Err(DatabaseError::NewerFormat(newer)),
    }
    let mut entries = StateBuilder::default();
    let mut push = |child: Option<&[u8]>, key: &[u8], (hashed, value): (bool, &[u8])| {
        entries.push(child, key, value, hashed).map_err(|_| DatabaseError::WrongRoot)
    };
    for row in transaction.open_table(TOP)?.iter()? {
        let (key, value) = row?;
        // Skip the child tries' roots. `StateBuilder` computes and adds them, so they would be
        // there twice.
        if !key.value().starts_with(CHILD_PREFIX) {
            push(None, key.value(), value.value())?;
        }
    }
    for row in transaction.open_table(CHILDREN)?.iter()? {
        let (place, value) = row?;
        push(Some(place.value().0), place.value().1, value.value())?;
    }
    let root: Hash = meta_value(&meta, "root")?;
    let state = entries.build_as_pushed(meta_value(&meta, "state_version")?).ok();
    let mut state = state.filter(|state| state.root() == root).ok_or(DatabaseError::WrongRoot)?;
    meta.get("header")?.inspect(|header| state.set_header(header.value()));
    if let Some(marks) = meta.get("marks")? {
        let marks = serde_json::from_slice(marks.value());
        *state.marks_mut() = marks.map_err(|_| DatabaseError::Incomplete)?;
    }
    let blocks = transaction.open_table(BLOCKS)?;
    let blocks = blocks.iter()?.map(|row| row.map(|(_, record)| record.value().to_vec()));
    Ok(Stored {
        state,
        settings: meta_value(&meta, "settings")?,
        blocks: blocks.collect::<Result<_, _>>()?,
    })
}
