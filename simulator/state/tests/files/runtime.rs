use crate::fixtures::*;
use codec::Encode;
use mbm_state::file::{self, VersionSource};
use mbm_state::{StateVersion, StateVersion::*, WasmError};

const COMPRESSED: [u8; 8] = [0x52, 0xbc, 0x53, 0x76, 0x46, 0xdb, 0x8e, 0x05];

/// A runtime that declares a version which ends in `tail`.
fn runtime(tail: &[u8]) -> Vec<u8> {
    let version = [&("test", "impl", 1u32, 42u32, 1u32, Vec::<u8>::new()).encode(), tail].concat();
    let data: String = version.iter().map(|byte| format!("\\{byte:02x}")).collect();
    wat::parse_str(format!(r#"(module (@custom "runtime_version" "{data}"))"#)).unwrap()
}

fn importing(function: &str) -> Vec<u8> {
    wat::parse_str(format!(r#"(module (import "env" "{function}" (func)))"#)).unwrap()
}

fn load(code: &[u8], given: Option<StateVersion>) -> (StateVersion, VersionSource) {
    let code = const_hex::encode(code);
    let spec = format!(r#"{{"genesis": {{"raw": {{"top": {{"0x3a636f6465": "0x{code}"}}}}}}}}"#);
    let loaded = file::read(spec.as_bytes(), given).unwrap();
    (loaded.state.version(), loaded.version_source)
}

#[test]
fn the_runtime_decides_the_state_version_unless_one_is_given() {
    for (plain, expected) in [
        (importing("ext_storage_root_version_1"), V0),
        (runtime(&[]), V0),
        (runtime(&[1, 0, 0, 0]), V0),
        (runtime(&[1, 0, 0, 0, 0]), V0),
        (runtime(&[1, 0, 0, 0, 1]), V1),
        (runtime(&[1, 0, 0, 0, 2]), V1),
    ] {
        for code in [[&COMPRESSED[..], &zstd(&plain)].concat(), plain] {
            assert!(
                matches!(load(&code, None), (found, VersionSource::Runtime) if found == expected)
            );
            assert!(matches!(load(&code, Some(V1)), (V1, VersionSource::Given)));
        }
    }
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
    assert!(matches!(reason(&importing("ext_storage_root_version_2")), WasmError::Undeclared));
}
