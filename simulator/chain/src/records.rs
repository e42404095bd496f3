//! What a state says about its upgrade, read from raw keys, whatever runtime wrote them.
//!
//! The keys are those of FRAME's system pallet, of the engine, and of the policies in
//! `mbm-migrations`. A record that is stored and does not decode is an error, and never reads as
//! absent.

use crate::system::keys;
use codec::{Decode, Encode};
use mbm_migrations::policy::{HELD, Held};
use mbm_migrations::policy::{Lock, Reversal};
use mbm_migrations::records::{JOURNAL, LOCKS, OWNERS_REMAINING, REVERSAL, THROTTLE, UNFINISHED};
use mbm_migrations::{ActiveCursor, Cursor};
use mbm_primitives::storage::{HasherKind, Item, STORAGE_VERSION_ITEM};
use mbm_primitives::{BlockNumber, Label, decode_strict};
use mbm_schema::ITEM_PREFIX_LEN;
use mbm_state::State;
use mbm_text::hex;
use serde::Serialize;
use std::collections::BTreeMap;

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

    pub fn historic_key(&self, id: &[u8]) -> Vec<u8> {
        let mut key = self.historic.to_vec();
        HasherKind::Twox64Concat.append(&id.encode(), &mut key);
        key
    }

    /// The ids of the migrations that have completed, in the order of their `Label`s.
    pub fn historic_ids(&self, state: &State) -> Result<Vec<Vec<u8>>, CorruptRecord> {
        let id = |key: &[u8]| {
            let encoded = key.get(ITEM_PREFIX_LEN + HasherKind::Twox64Concat.hash_len()..);
            decode_strict(encoded.unwrap_or_default()).map_err(|_| CorruptRecord("Historic"))
        };
        let entries = state.top().under(&self.historic);
        let mut ids = entries.map(|entry| id(entry.key)).collect::<Result<Vec<Vec<u8>>, _>>()?;
        ids.sort_by_cached_key(|id| Label(id).to_string());
        Ok(ids)
    }
}

/// A record that is stored, and does not decode.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("the state's `{0}` does not decode")]
pub struct CorruptRecord(&'static str);

fn decoded<T: Decode>(
    state: &State,
    key: &[u8],
    name: &'static str,
) -> Result<Option<T>, CorruptRecord> {
    state.get(key).map(|bytes| decode_strict(bytes).map_err(|_| CorruptRecord(name))).transpose()
}

/// How many entries a reversible upgrade's journal has. It visits each.
pub fn journal_len(state: &State) -> u64 {
    state.top().under(JOURNAL.prefix()).count() as u64
}

/// What the upgrade policies have stored. A chain that has no policies has none of it.
#[derive(Clone, Default)]
pub struct PolicyRecords {
    pub reversal: Option<Reversal>,
    pub is_suspended: bool,
    pub locks: Vec<Lock>,
    /// The prefixes of the pallets whose calls a lane holds, unless it holds everyone.
    pub held: Vec<[u8; 16]>,
    /// The prefixes of the maps that pallet code converts on access.
    pub online_maps: Vec<Vec<u8>>,
    /// For each owned map's prefix, how many owners have entries left to convert.
    owners_remaining: Vec<([u8; 32], u32)>,
}

impl PolicyRecords {
    /// A plain pause lists no locks, which users meet only when the engine no longer `has_cursor`.
    pub fn read(state: &State, has_cursor: bool) -> Result<Self, CorruptRecord> {
        let owners: Result<_, _> = OWNERS_REMAINING
            .iter(&mut state.session())
            .map(|entry| entry.map(|entry| (entry.key, entry.value)))
            .collect();
        // The runtime itself reports records that do not decode, and governance may yet repair them.
        let records = UNFINISHED.get(&mut state.session()).ok().flatten().unwrap_or_default();
        Ok(Self {
            online_maps: records
                .iter()
                .filter_map(|record| record.shared_map().map(Vec::from))
                .collect(),
            reversal: decoded(state, REVERSAL.raw_key(), "Mbm.Reversal")?,
            is_suspended: decoded(state, THROTTLE.raw_key(), "Mbm.Throttle")? == Some(0u8),
            locks: decoded(state, LOCKS.raw_key(), "Mbm.Locks")?.unwrap_or_else(|| {
                records.iter().filter(|_| !has_cursor).map(|record| record.lock()).collect()
            }),
            held: match HELD.get(&mut state.session()) {
                Ok(Some(Held::Pallets(held))) => held,
                _ => Vec::new(),
            },
            owners_remaining: owners.map_err(|_| CorruptRecord("Mbm.OwnersRemaining"))?,
        })
    }

    /// The ids of the unfinished migrations that keep users off their data.
    pub fn locked_by(&self) -> Vec<String> {
        self.locks.iter().map(|lock| Label(&lock.migration).to_string()).collect()
    }

    /// How many owners have entries left to convert, by what `name` calls each owned map's prefix.
    pub fn owners_remaining(
        &self,
        name: impl Fn(&[u8]) -> Option<String>,
    ) -> BTreeMap<String, u32> {
        let named = |(prefix, owners): &([u8; 32], u32)| {
            (name(prefix).unwrap_or_else(|| hex(prefix)), *owners)
        };
        self.owners_remaining.iter().map(named).collect()
    }
}

pub fn block_number(state: &State) -> Result<BlockNumber, CorruptRecord> {
    Ok(decoded(state, &keys::NUMBER, "System.Number")?.unwrap_or(0))
}

pub fn events(state: &State) -> &[u8] {
    state.get(&keys::EVENTS).unwrap_or_default()
}

/// The bytes of `System.LastRuntimeUpgrade`, which change when a release starts.
pub fn release_id(state: &State) -> Option<&[u8]> {
    state.get(&keys::LAST_UPGRADE)
}

pub fn version_key(pallet: &str) -> [u8; 32] {
    Item::prefix_of(pallet, STORAGE_VERSION_ITEM)
}

/// The version under `key`. A missing one is 0, and one that does not decode is `None`.
pub fn version(state: &State, key: &[u8]) -> Option<u16> {
    state.get(key).map_or(Some(0), |bytes| decode_strict(bytes).ok())
}

/// On a parachain, the number of the last block's relay parent.
pub fn relay_number(schema: &mbm_schema::Schema, state: &State) -> Option<u32> {
    const ITEM: &str = "LastRelayChainBlockNumber";
    let key = mbm_primitives::storage::Item::prefix_of(schema.pallet_with(&[ITEM])?, ITEM);
    Some(u32::from_le_bytes(state.get(&key)?.try_into().ok()?))
}
