//! Whatever is accepted as a state must export to the same root.
#![no_main]

use mbm_simulator::state::file::{read, write_spec};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(loaded) = read(bytes, None) {
        let mut export = Vec::new();
        write_spec(&loaded.state, &mut export).unwrap();
        assert_eq!(read(&export[..], None).unwrap().state.root(), loaded.state.root());
    }
});
