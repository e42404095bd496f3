//! What a state holds.

use crate::schema::{ITEM_PREFIX_LEN, PALLET_PREFIX_LEN, Schema};
use crate::text::{hex, short_hex};
use mbm_migrations::{Cursor, records::OWNERS_REMAINING};
use mbm_primitives::storage::{HasherKind, Item};
use mbm_primitives::{Label, decode_strict};
use mbm_runtime::modes::LOCKS;
use mbm_state::{CHILD_PREFIX, Entry, State};
use serde::Serialize;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

const LARGEST_VALUES: usize = 10;
/// Chains from before 2020 hash whole keys, so that each would be a group of its own.
const MAX_UNOWNED_GROUPS: usize = 100;

/// Bytes are those of keys and values together.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Size {
    pub keys: u64,
    pub bytes: u64,
}

impl Size {
    pub fn add(&mut self, other: Self) {
        self.keys += other.keys;
        self.bytes += other.bytes;
    }

    fn of<'a>(entries: impl IntoIterator<Item = Entry<'a>>) -> Self {
        let mut size = Self::default();
        for Entry { key, value, .. } in entries {
            size.add(Self { keys: 1, bytes: (key.len() + value.len()) as u64 });
        }
        size
    }
}

#[derive(Debug, Serialize)]
pub struct ItemSize {
    pub pallet: String,
    pub item: String,
    #[serde(flatten)]
    pub size: Size,
}

/// Keys with a name or a prefix in common.
#[derive(Debug, Serialize)]
pub struct Group {
    pub name: String,
    #[serde(flatten)]
    pub size: Size,
}

#[derive(Debug, Serialize)]
pub struct LargeValue {
    pub key: String,
    pub name: String,
    pub bytes: u64,
}

#[derive(Debug, Serialize)]
pub struct StorageVersion {
    pub pallet: String,
    /// `None` if the stored bytes are not a version.
    pub version: Option<u16>,
}

#[derive(Debug, Serialize)]
#[serde(tag = "state", rename_all = "snake_case")]
pub enum CursorView {
    Active { index: u32, inner_cursor: Option<String>, started_at: u32 },
    Stuck,
    Undecodable { bytes: String },
}

#[derive(Debug, Default, Serialize)]
pub struct Inspection {
    pub keys: u64,
    pub bytes: u64,
    pub items: Vec<ItemSize>,
    /// Substrate's own keys, such as `:code`.
    pub well_known: Vec<Group>,
    pub child_tries: Vec<Group>,
    pub unowned: Size,
    /// The largest groups of them.
    pub unowned_prefixes: Vec<Group>,
    pub largest_values: Vec<LargeValue>,
    pub storage_versions: Vec<StorageVersion>,
    pub cursor: Option<CursorView>,
    pub historic: Vec<String>,
    /// The unfinished migrations that keep users off their data.
    pub locked_by: Vec<String>,
    /// By owned map, how many owners have entries left to convert.
    pub owners_remaining: BTreeMap<String, u32>,
}

/// Names each key by the first of `schemas` that knows it.
pub fn inspect(state: &State, schemas: &[Schema]) -> Inspection {
    let mut found = Inspection { keys: state.top().len(), ..Inspection::default() };
    let (mut by_prefix, mut largest) = (BTreeMap::<_, Size>::new(), BinaryHeap::new());
    for entry @ Entry { key, value, .. } in state.top().iter() {
        let prefix = if key.starts_with(CHILD_PREFIX) {
            CHILD_PREFIX
        } else {
            &key[..key.len().min(ITEM_PREFIX_LEN)]
        };
        by_prefix.entry(prefix).or_default().add(Size::of([entry]));
        largest.push((Reverse(value.len()), key));
        if largest.len() > LARGEST_VALUES {
            largest.pop();
        }
    }
    let mut unowned = BTreeMap::<_, Size>::new();
    for (prefix, size) in by_prefix {
        found.bytes += size.bytes;
        if !found.file_under_owner(prefix, size, state, schemas) {
            let name = match schemas.iter().find_map(|schema| schema.pallet_of(prefix)) {
                Some(pallet) => format!("{pallet}.{}", hex(&prefix[PALLET_PREFIX_LEN..])),
                None => hex(&prefix[..prefix.len().min(PALLET_PREFIX_LEN)]),
            };
            unowned.entry(name).or_default().add(size);
            found.unowned.add(size);
        }
    }
    found.unowned_prefixes = unowned.into_iter().map(|(name, size)| Group { name, size }).collect();
    found.unowned_prefixes.sort_by_key(|group| Reverse(group.size.bytes));
    found.unowned_prefixes.truncate(MAX_UNOWNED_GROUPS);
    found.items.sort_by(|a, b| (&a.pallet, &a.item).cmp(&(&b.pallet, &b.item)));
    found.storage_versions.sort_by(|a, b| a.pallet.cmp(&b.pallet));

    let child = |(id, trie): (&Vec<u8>, &mbm_state::Trie)| Group {
        name: Label(id).to_string(),
        size: Size::of(trie.iter()),
    };
    found.child_tries = state.children().iter().map(child).collect();
    for (Reverse(len), key) in largest.into_sorted_vec() {
        let schema = schemas.iter().find(|schema| schema.owner(key).is_some()).or(schemas.first());
        let name = schema.map_or_else(|| short_hex(key), |schema| schema.name_key(key));
        found.largest_values.push(LargeValue { key: hex(key), name, bytes: len as u64 });
    }
    found.read_engine(state, schemas);
    let locks = LOCKS.get(&mut state.session()).ok().flatten().unwrap_or_default();
    found.locked_by = locks.iter().map(|lock| Label(&lock.migration).to_string()).collect();
    for entry in OWNERS_REMAINING.iter(&mut state.session()).flatten() {
        let name = schemas
            .iter()
            .find_map(|schema| schema.owner(&entry.key))
            .map_or_else(|| hex(&entry.key), |item| item.path());
        found.owners_remaining.insert(name, entry.value);
    }
    found
}

impl Inspection {
    /// Returns whether anything owns the keys under `prefix`.
    fn file_under_owner(
        &mut self,
        prefix: &[u8],
        size: Size,
        state: &State,
        schemas: &[Schema],
    ) -> bool {
        if let Some(item) = schemas.iter().find_map(|schema| schema.owner(prefix)) {
            self.items.push(ItemSize {
                pallet: item.pallet.clone(),
                item: item.name.clone(),
                size,
            });
        } else if let Some(pallet) = schemas.iter().find_map(|schema| schema.version_of(prefix)) {
            let version = state.get(prefix).and_then(|bytes| decode_strict(bytes).ok());
            self.storage_versions.push(StorageVersion { pallet: pallet.into(), version });
        } else if prefix.starts_with(b":") && prefix.iter().all(u8::is_ascii_graphic) {
            self.well_known.push(Group { name: Label(prefix).to_string(), size });
        } else {
            return false;
        }
        true
    }

    /// The engine goes by any name, so it is told by its two items.
    fn read_engine(&mut self, state: &State, schemas: &[Schema]) {
        let is_engine = |schema: &Schema, pallet: &str| {
            ["Cursor", "Historic"]
                .iter()
                .all(|item| schema.owner(&Item::prefix_of(pallet, item)).is_some())
        };
        let engines = schemas
            .iter()
            .flat_map(|schema| schema.pallets.values().filter(|pallet| is_engine(schema, pallet)));
        for pallet in engines.collect::<std::collections::BTreeSet<_>>() {
            let cursor = state.get(&Item::prefix_of(pallet, "Cursor")).map(|bytes| {
                match decode_strict(bytes) {
                    Ok(Cursor::Stuck) => CursorView::Stuck,
                    Ok(Cursor::Active(cursor)) => CursorView::Active {
                        index: cursor.index,
                        inner_cursor: cursor.inner_cursor.as_deref().map(hex),
                        started_at: cursor.started_at,
                    },
                    Err(_) => CursorView::Undecodable { bytes: hex(bytes) },
                }
            });
            self.cursor = self.cursor.take().or(cursor);
            for Entry { key, .. } in state.top().under(&Item::prefix_of(pallet, "Historic")) {
                let encoded = key
                    .get(ITEM_PREFIX_LEN + HasherKind::Twox64Concat.hash_len()..)
                    .unwrap_or_default();
                let id = decode_strict::<Vec<u8>>(encoded);
                self.historic.push(id.map_or_else(|_| hex(key), |id| Label(&id).to_string()));
            }
        }
        self.historic.sort();
    }
}
