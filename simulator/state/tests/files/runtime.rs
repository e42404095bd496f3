use crate::fixtures::*;
use codec::Encode;
use mbm_state::file::{self, VersionSource};
use mbm_state::wasm::{RuntimeCode, WasmError};
use mbm_state::{StateVersion, StateVersion::*};

const COMPRESSED: [u8; 8] = [0x52, 0xbc, 0x53, 0x76, 0x46, 0xdb, 0x8e, 0x05];

/// A runtime whose version ends in `tail`, and whose calls first run `prelude`.
fn runtime(tail: &[u8], prelude: &str) -> Vec<u8> {
    let version =
        [&("test", "impl", 1u32, 42u32, 1u32, vec![([9u8; 8], 4u32)]).encode(), tail].concat();
    let data: String = version.iter().map(|byte| format!("\\{byte:02x}")).collect();
    let pair = (version.len() as u64) << 32 | 16;
    let text = format!(
        r#"(module
            (import "env" "memory" (memory 1))
            (import "env" "ext_allocator_malloc_version_1" (func $malloc (param i32) (result i32)))
            (import "env" "ext_storage_get_version_1" (func $get (param i64) (result i64)))
            (import "env" "ext_offchain_timestamp_version_1" (func $clock (result i64)))
            (global (export "__heap_base") i32 (i32.const 1024))
            (data (i32.const 16) "{data}")
            (func (export "Core_version") (param i32 i32) (result i64) {prelude} (i64.const {pair}))
            (func (export "Metadata_metadata") (param i32 i32) (result i64) (local $at i32)
                (drop (call $malloc (i32.const 3000000)))
                (local.set $at (call $malloc (i32.const 2)))
                (i32.store8 (local.get $at) (i32.const 4))
                (i32.store8 offset=1 (local.get $at) (i32.add (i32.const 7)
                    (i32.load8_u (i32.wrap_i64 (call $get (i64.const 0))))))
                (i64.or (i64.const 0x200000000) (i64.extend_i32_u (local.get $at)))))"#
    );
    wat::parse_str(text).unwrap()
}

fn load(code: &[u8], given: Option<StateVersion>) -> (StateVersion, VersionSource) {
    let code = const_hex::encode(code);
    let spec = format!(r#"{{"genesis": {{"raw": {{"top": {{"0x3a636f6465": "0x{code}"}}}}}}}}"#);
    let loaded = file::read(spec.as_bytes(), given).unwrap();
    (loaded.state.version(), loaded.version_source)
}

#[test]
fn the_runtime_decides_the_state_version_unless_one_is_given() {
    let tails: [(&[u8], _); 5] = [
        (&[], V0),
        (&[1, 0, 0, 0], V0),
        (&[1, 0, 0, 0, 0], V0),
        (&[1, 0, 0, 0, 1], V1),
        (&[1, 0, 0, 0, 2], V1),
    ];
    for (tail, expected) in tails {
        let plain = runtime(tail, "");
        for code in [[&COMPRESSED[..], &zstd(&plain)].concat(), plain] {
            assert!(
                matches!(load(&code, None), (found, VersionSource::Runtime) if found == expected)
            );
            assert!(matches!(load(&code, Some(V1)), (V1, VersionSource::Given)));
        }
    }
}

#[test]
fn metadata_comes_from_a_heap_that_grows_and_an_empty_state() {
    assert_eq!(RuntimeCode::new(&runtime(&[], "")).unwrap().metadata().unwrap(), [7]);
}

#[test]
fn an_unusable_runtime_means_version_1_and_says_why() {
    let reason = |code: &[u8]| match load(code, None) {
        (V1, VersionSource::Assumed(reason)) => reason,
        other => panic!("{other:?}"),
    };
    assert!(matches!(reason(b""), WasmError::Absent));
    assert!(matches!(reason(b"junk"), WasmError::Invalid(_)));
    assert!(matches!(reason(&[&COMPRESSED[..], &zstd_run(0, 9000)].concat()), WasmError::TooLarge));
    assert!(matches!(reason(&runtime(&[], "(loop (br 0))")), WasmError::OutOfFuel(_)));
    let failure = |prelude| reason(&runtime(&[], prelude)).to_string();
    assert!(failure("(drop (call $malloc (i32.const 1000000000)))").contains("bytes of memory"));
    assert!(failure("(drop (call $clock))").contains("ext_offchain_timestamp"));
    assert!(failure("(return (i64.const -1))").contains("out of bounds"));
}
