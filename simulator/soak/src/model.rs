//! The model: what each entry must hold. `World` tells it of each call that succeeded, and has it
//! check the state after each block. It knows nothing of cursors, records or locks.
//!
//! For each key of the vault it keeps the last value that somebody wrote. The stored entry may be
//! in that layout or a later one, and must then be exactly what the hops in between make of it.

use crate::chain::Blueprint;
use crate::chain::depot::Shape;
use crate::chain::vault::{Call, ENTRIES, Entry, KEYS, MISREAD, OPENING_AMOUNT};
use crate::{Property, Violation};
use codec::Encode;
use mbm_primitives::storage::pallet_prefix;
use mbm_primitives::{Hex, decode_strict};
use mbm_state::State;
use std::collections::BTreeMap;

#[derive(Clone)]
pub struct Model {
    /// `None` is an entry that does not decode, which a migration may leave or quarantine.
    vault: BTreeMap<u8, Option<Entry>>,
    shape: Shape,
    /// All that the depot holds once it is migrated.
    depot: BTreeMap<Vec<u8>, Vec<u8>>,
}

/// `entry` after the hops that lead to `layout`. This repeats the arithmetic of `Conversion` on
/// purpose, so that the model shares no code with what it checks.
fn raised(mut entry: Entry, layout: u8) -> Entry {
    if entry.layout < 1 && layout >= 1 {
        (entry.layout, entry.amount) = (1, entry.amount * 3 + 1);
    }
    if entry.layout < 2 && layout >= 2 {
        (entry.layout, entry.amount) = (2, entry.amount * 5 + 2);
    }
    entry
}

impl Model {
    pub fn new(blueprint: &Blueprint) -> Self {
        let keys = (0..blueprint.entries).map(|position| 2 * position);
        let first = |key| (key, (blueprint.corrupt != Some(key)).then(|| Entry::first(key)));
        Self {
            vault: keys.map(first).collect(),
            shape: blueprint.shape,
            depot: blueprint.shape.result(),
        }
    }

    /// Applies a `call` that pallet code for the layout `layout` has made.
    pub fn call(&mut self, call: Call, layout: u8) {
        match call {
            Call::deposit { key } => {
                for entry in self.vault.get_mut(&key).into_iter().flatten() {
                    *entry = raised(*entry, layout);
                    entry.amount += 1;
                }
            }
            Call::open { key } => {
                self.set(key, Some(Entry { key, layout, amount: OPENING_AMOUNT }))
            }
            Call::close { key } => self.set(key, None),
            Call::scan { .. } | Call::deposit_and_fail { .. } | Call::fill { .. } => {}
        }
    }

    pub fn set(&mut self, key: u8, entry: Option<Entry>) {
        match entry {
            Some(entry) => self.vault.insert(key, Some(entry)),
            None => self.vault.remove(&key),
        };
    }

    pub fn bump(&mut self, key: u8) {
        if let Some(value) = self.depot.get_mut(&self.shape.target().raw_key(&key)) {
            *value = (decode_strict::<u32>(value).expect("the model wrote it") + 1).encode();
        }
    }

    /// Checks each entry of the vault against the model. `version` is the vault's stored version,
    /// and no entry may be in an earlier layout.
    pub fn check_vault(&self, state: &State, version: u8) -> Result<(), Violation> {
        if let Some(key) = state.get(MISREAD.raw_key()) {
            let message = format!("pallet code was given the entry {key:?} in another layout");
            let violation = Property::NewLayoutOnly.broken(message);
            return Err(violation.shown_by("item = \"Vault.Misread\", exists = false".into()));
        }
        let mut stored = [None; KEYS as usize];
        for entry in state.top().under(ENTRIES.prefix()) {
            stored[usize::from(entry.key[32])] = Some(decode_strict::<Entry>(entry.value).ok());
        }
        for (key, found) in (0..).zip(stored) {
            let layout = found.flatten().map_or(version, |found| found.layout.max(version));
            let expected = match self.vault.get(&key) {
                Some(None) if found.flatten().is_none() => continue,
                known => known.copied().flatten().map(|entry| raised(entry, layout)),
            };
            if found != expected.map(Some) {
                let message = format!("the entry {key} is {found:?}, and must be {expected:?}");
                let facts =
                    expected.map_or("exists = false".into(), |Entry { layout, amount, .. }| {
                        format!("value = {{ layout = {layout}, amount = {amount} }}")
                    });
                let entry = format!("item = \"Vault.Entries\", key = {key}, {facts}");
                return Err(Property::ConvertedOnce.broken(message).shown_by(entry));
            }
        }
        Ok(())
    }

    /// Checks the depot against the model. Call it only once the depot's version says that it is
    /// migrated.
    pub fn check_depot(&self, state: &State) -> Result<(), Violation> {
        let prefixes = ["Depot", "Shed"].map(pallet_prefix);
        let stored = prefixes.iter().flat_map(|prefix| state.top().under(prefix));
        let stored: BTreeMap<_, _> =
            stored.map(|it| (it.key.to_vec(), it.value.to_vec())).collect();
        let mut keys = stored.keys().chain(self.depot.keys());
        let Some(key) = keys.find(|key| stored.get(*key) != self.depot.get(*key)) else {
            return Ok(());
        };
        let (found, expected) = (stored.get(key), self.depot.get(key));
        let message =
            format!("the depot's key {} holds {found:?}, and must hold {expected:?}", Hex(key));
        let (violation, target) = (Property::ConvertedOnce.broken(message), self.shape.target());
        let Ok(number) = target.decode_key(key) else { return Err(violation) };
        let facts =
            expected.map_or("exists = false".into(), |it| format!("bytes = \"{}\"", Hex(it)));
        let item = target.item().name();
        Err(violation.shown_by(format!("item = \"Depot.{item}\", key = {number}, {facts}")))
    }
}
