//! Whatever is accepted as metadata must be safe to decode values with.
#![no_main]

use mbm_primitives::storage::Item;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(schema) = mbm_simulator::schema::Schema::from_bytes(bytes) {
        for value in bytes.rchunks(64).take(4) {
            schema.events(value);
            schema.name_key(&[&Item::prefix_of("System", "Account"), value].concat());
        }
    }
});
