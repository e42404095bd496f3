//! Any text is played as a scenario or refused. Long numbers are left out, as they only make a drill slow.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    if !text.windows(3).any(|run| run.iter().all(|it| it.is_ascii_digit() || *it == b'_')) {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        _ = mbm_simulator::scenario::play(&mbm_demo::chain().into(), file.path());
    }
});
