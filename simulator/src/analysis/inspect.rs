//! Counts what a state holds, by storage item, and reads its engine's records.
//!
//! The command `inspect` prints the `Inspection`, which is also its JSON.

use mbm_chain::records;
use mbm_chain::records::{CorruptRecord, CursorView, EngineKeys, PolicyRecords};
use mbm_primitives::Label;
use mbm_schema::{ITEM_PREFIX_LEN, PALLET_PREFIX_LEN, Schema};
use mbm_state::{CHILD_PREFIX, Entry, State};
use mbm_text::{hex, short_hex};
use serde::Serialize;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

const LARGEST_VALUES: usize = 10;
/// The most groups in `unowned_prefixes`. Chains from before 2020 hash whole keys, so without a
/// limit each of their keys would be listed as a group.
const MAX_UNOWNED_GROUPS: usize = 100;

/// How many keys some entries have, and the bytes of their keys and values together.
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

#[derive(Debug, Default, Serialize)]
pub struct Inspection {
    pub keys: u64,
    pub bytes: u64,
    pub items: Vec<ItemSize>,
    /// Substrate's own keys, such as `:code`.
    pub well_known: Vec<Group>,
    pub child_tries: Vec<Group>,
    pub unowned: Size,
    /// The largest groups of the keys that `unowned` counts, by prefix.
    pub unowned_prefixes: Vec<Group>,
    pub largest_values: Vec<LargeValue>,
    /// `None` where the stored bytes are not a version.
    pub versions: BTreeMap<String, Option<u16>>,
    pub cursor: Option<CursorView>,
    pub historic: Vec<String>,
    /// The same ids, as their authors wrote them.
    pub historic_names: Vec<String>,
    /// The unfinished migrations that keep users off their data.
    pub locked_by: Vec<String>,
    /// By owned map, how many owners have entries left to convert.
    pub owners_remaining: BTreeMap<String, u32>,
}

/// Names each key by the first of `schemas` that knows it.
pub fn inspect(state: &State, schemas: &[Schema]) -> Result<Inspection, CorruptRecord> {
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
    found.read_engine(state, schemas)?;
    let policy = PolicyRecords::read(state, found.cursor.is_some())?;
    found.locked_by = policy.locked_by();
    found.owners_remaining = policy.owners_remaining(|prefix| {
        Some(schemas.iter().find_map(|schema| schema.owner(prefix))?.path())
    });
    Ok(found)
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
            self.versions.insert(pallet.into(), records::version(state, prefix));
        } else if prefix.starts_with(b":") && prefix.iter().all(u8::is_ascii_graphic) {
            self.well_known.push(Group { name: Label(prefix).to_string(), size });
        } else {
            return false;
        }
        true
    }

    /// Reads the cursor and the historic ids. A chain can give the engine's pallet any name, so
    /// this looks for a pallet that has both a `Cursor` and a `Historic` item.
    fn read_engine(&mut self, state: &State, schemas: &[Schema]) -> Result<(), CorruptRecord> {
        let mut engines = BTreeMap::new();
        for schema in schemas {
            let keys = schema.pallets.values().map(|pallet| (pallet, EngineKeys::under(pallet)));
            engines.extend(keys.filter(|(_, keys)| {
                schema.owner(&keys.cursor).and(schema.owner(&keys.historic)).is_some()
            }));
        }
        self.cursor = engines.values().find_map(|keys| state.get(&keys.cursor)).map(CursorView::of);
        for (pallet, keys) in &engines {
            let schema = schemas.iter().find(|schema| schema.pallet_index(pallet).is_some());
            for id in keys.historic_ids(state)? {
                let exact = Label(&id).to_string();
                self.historic_names.push(schema.map_or(exact.clone(), |it| it.name_migration(&id)));
                self.historic.push(exact);
            }
        }
        Ok(())
    }
}
