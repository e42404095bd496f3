//! What a state says of its upgrade, read from raw keys, whatever runtime wrote them.

use crate::schema::ITEM_PREFIX_LEN;
use crate::text::hex;
use codec::{Decode, Encode};
use mbm_migrations::{ActiveCursor, Cursor, records::OWNERS_REMAINING};
use mbm_primitives::storage::{HasherKind, Item, STORAGE_VERSION_ITEM};
use mbm_primitives::{BlockNumber, Label, decode_strict};
use mbm_runtime::records::{LOCKS, REVERSAL, Reversal, THROTTLE};
use mbm_state::State;
use serde::Serialize;
use std::collections::BTreeMap;

const NUMBER_KEY: [u8; 32] = Item::prefix_of("System", "Number");
const EVENTS_KEY: [u8; 32] = Item::prefix_of("System", "Events");
const VERSION_SUFFIX: [u8; 16] = mbm_primitives::hashing::twox_128(STORAGE_VERSION_ITEM.as_bytes());

/// The engine's cursor, as JSON shows it.
#[derive(Clone, Debug, Serialize)]
#[serde(tag = "state", rename_all = "snake_case")]
pub enum CursorView {
    Active { index: u32, inner_cursor: Option<String>, started_at: u32 },
    Stuck,
    Undecodable { bytes: String },
}

impl From<&ActiveCursor> for CursorView {
    fn from(&ActiveCursor { index, ref inner_cursor, started_at }: &ActiveCursor) -> Self {
        Self::Active { index, inner_cursor: inner_cursor.as_deref().map(hex), started_at }
    }
}

impl CursorView {
    pub fn of(bytes: &[u8]) -> Self {
        match decode_strict(bytes) {
            Ok(Cursor::Stuck) => Self::Stuck,
            Ok(Cursor::Active(cursor)) => Self::from(&cursor),
            Err(_) => Self::Undecodable { bytes: hex(bytes) },
        }
    }
}

/// The keys of the engine, under the name that one chain gives it.
#[derive(Clone, Copy)]
pub struct EngineKeys {
    pub cursor: [u8; 32],
    pub historic: [u8; 32],
}

impl EngineKeys {
    pub fn under(pallet: &str) -> Self {
        Self {
            cursor: Item::prefix_of(pallet, "Cursor"),
            historic: Item::prefix_of(pallet, "Historic"),
        }
    }

    pub fn is_historic(&self, state: &State, id: &[u8]) -> bool {
        let mut key = self.historic.to_vec();
        HasherKind::Twox64Concat.append(&id.encode(), &mut key);
        state.get(&key).is_some()
    }

    /// The ids of the migrations that have completed, sorted.
    pub fn historic_ids(&self, state: &State) -> Vec<String> {
        let name = |key: &[u8]| {
            let id = key.get(ITEM_PREFIX_LEN + HasherKind::Twox64Concat.hash_len()..);
            decode_strict::<Vec<u8>>(id.unwrap_or_default())
                .map_or_else(|_| hex(key), |id| Label(&id).to_string())
        };
        let mut ids: Vec<_> =
            state.top().under(&self.historic).map(|entry| name(entry.key)).collect();
        ids.sort();
        ids
    }
}

fn decoded<T: Decode>(state: &State, key: &[u8]) -> Option<T> {
    decode_strict(state.get(key)?).ok()
}

pub fn block_number(state: &State) -> BlockNumber {
    decoded(state, &NUMBER_KEY).unwrap_or(0)
}

pub fn events(state: &State) -> &[u8] {
    state.get(&EVENTS_KEY).unwrap_or_default()
}

/// Bytes that change with the release. FRAME keeps them under the same key.
pub fn release_id(state: &State) -> Option<&[u8]> {
    state.get(mbm_runtime::system::RELEASE.raw_key())
}

pub fn is_version_key(key: &[u8]) -> bool {
    key.get(16..) == Some(&VERSION_SUFFIX)
}

pub fn version_key(pallet: &str) -> [u8; 32] {
    Item::prefix_of(pallet, STORAGE_VERSION_ITEM)
}

/// The version under `key`. A missing one is 0, and one that does not decode is `None`.
pub fn version(state: &State, key: &[u8]) -> Option<u16> {
    state.get(key).map_or(Some(0), |bytes| decode_strict(bytes).ok())
}

pub fn reversal(state: &State) -> Option<Reversal> {
    decoded(state, REVERSAL.raw_key())
}

pub fn is_suspended(state: &State) -> bool {
    decoded(state, THROTTLE.raw_key()) == Some(0u8)
}

pub fn is_scheduled(state: &State) -> bool {
    state.get(mbm_runtime::system::SCHEDULED.raw_key()).is_some()
}

pub fn has_locks(state: &State) -> bool {
    state.get(LOCKS.raw_key()).is_some()
}

/// The unfinished migrations that keep users off their data.
pub fn locked_by(state: &State) -> Vec<String> {
    let locks = LOCKS.get(&mut state.session()).ok().flatten().unwrap_or_default();
    locks.iter().map(|lock| Label(&lock.migration).to_string()).collect()
}

/// How many owners have entries left to convert, by what `name` calls each owned map's prefix.
pub fn owners_remaining(
    state: &State,
    name: impl Fn(&[u8]) -> Option<String>,
) -> BTreeMap<String, u32> {
    let mut session = state.session();
    let entries = OWNERS_REMAINING.iter(&mut session).flatten();
    entries
        .map(|entry| (name(&entry.key).unwrap_or_else(|| hex(&entry.key)), entry.value))
        .collect()
}
