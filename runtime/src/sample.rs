//! `Sample`: the sink for the state that pallets make up for a rehearsal.
//!
//! `Release::sample_state` passes one to each `Pallet::sample_state`. It encodes typed entries, and
//! hands the raw keys and values to the caller, which builds a state from them.

use codec::Codec;
use mbm_primitives::storage::{KeyLayout, Table, Value};

/// Takes the entries that a pallet makes up for a rehearsal.
///
/// An entry replaces any that the genesis has under the same key, as governance might have.
pub struct Sample<'a>(pub(crate) &'a mut dyn FnMut(&[u8], &[u8]));

impl Sample<'_> {
    /// Adds an entry of a map.
    pub fn put<L: KeyLayout, V: Codec>(&mut self, map: Table<L, V>, key: &L::Key, value: &V) {
        value.using_encoded(|bytes| self.put_raw(&map.raw_key(key), bytes));
    }

    /// Sets a plain value.
    pub fn put_value<V: Codec>(&mut self, item: Value<V>, value: &V) {
        value.using_encoded(|bytes| self.put_raw(item.raw_key(), bytes));
    }

    /// Adds any bytes under any key, such as an entry that does not decode.
    pub fn put_raw(&mut self, key: &[u8], value: &[u8]) {
        self.0(key, value);
    }
}
