use crate::fixtures::*;
use mbm_state::file::{self, WholeFile, write_spec};
use mbm_state::{StateBuilder, StateVersion};
use std::{fs, io};

const LONG: &str = "abababababababababababababababababababababababababababababababababab";

fn spec(raw: &str) -> String {
    format!(
        "{{\n\"name\": \"Zoë\", \"big\": 1000000000000000000000000,\n\"genesis\": {{\"raw\": {raw}}}}}"
    )
}

fn top(entries: &str) -> String {
    spec(&format!("{{\"top\": {{{entries}}}}}"))
}

#[test]
fn a_spec_gives_one_root_however_it_was_saved() {
    let entries = format!(r#""0xfe": "0x{LONG}", "0x0a": "0x""#);
    let clean = top(&entries);
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let with_mark = format!("\u{feff}{clean}");
    let (front, back) = clean.as_bytes().split_at(30);
    let forms: [Vec<u8>; 14] = [
        with_mark.clone().into(),
        utf16(&with_mark, u16::to_le_bytes),
        utf16(&with_mark, u16::to_be_bytes),
        clean.chars().map(|c| c as u8).collect(),
        format!("\r\n {}\r\n", clean.replace('\n', "\r\n")).into(),
        top(&entries.to_uppercase()).into(),
        top(&entries.replace("0x", "")).into(),
        top(&format!(r#""0x0A": "0x", {entries}"#)).into(),
        spec(&format!(
            r#"{{"childrenDefault": {{"0x01": {{}}}}, "children": {{}}, "top": {{{entries}}}}}"#
        ))
        .into(),
        spec(&format!("[{{{entries}}}, {{}}]")).into(),
        gzip(with_mark.as_bytes()),
        [gzip(front), gzip(back)].concat(),
        zstd(clean.as_bytes()),
        [vec![0x50, 0x2a, 0x4d, 0x18, 1, 0, 0, 0, 9], zstd(front), zstd(back)].concat(),
    ];
    let mut expected = StateBuilder::default();
    expected.insert(&[0x0a], &[]).unwrap();
    expected.insert(&[0xfe], &[0xab; 34]).unwrap();
    let root = expected.build(StateVersion::V1).unwrap().root();
    for (number, form) in forms.into_iter().chain([clean.into()]).enumerate() {
        assert_eq!(read(form).map(|state| state.root()).ok(), Some(root), "form {number}");
    }
}

#[test]
fn each_fault_is_named() {
    let whole = top(r#""0x01": "0x02""#);
    let cases = [
        (" \n".into(), "it is empty"),
        ("hello".into(), "neither a chain spec nor"),
        ("{}".into(), "no `genesis`"),
        (r#"{"genesis": {"stateRootHash": "0x00"}}"#.into(), "light chain spec"),
        (r#"{"genesis": {"runtimeGenesis": {}}}"#.into(), "no raw state"),
        (whole[..whole.len() - 9].into(), "cut short"),
        (format!("{whole}{whole}"), "more JSON follows its end"),
        (top(r#""0x01": "0xzz""#), "\"0xzz\" on line 3 is not hex"),
        (top(r#""0x012": "0x""#), "\"0x012\" on line 3 is not hex"),
        (top(r#""0x01": null"#), "\"0x01\" must be a string of hex"),
        (top(r#""0xab": "0x01", "0xAB": "0x02""#), "the key 0xab is given twice"),
        (top(&format!(r#""0x{}": "0x""#, "00".repeat(9000))), "has 9000 bytes"),
        (
            spec(r#"{"top": {}, "children": {"0x01": {"0x02": "0x"}}}"#),
            "the key of a default child trie",
        ),
        (spec(r#"{"top": {}, "childrenOther": {"0x01": {}}}"#), "\"childrenOther\" must be empty"),
        (format!("{{\"a\": {}", "[".repeat(1 << 20)), "recursion limit"),
    ];
    for (text, expected) in cases {
        let message = refusal(text);
        assert!(message.contains(expected), "{message:?} lacks {expected:?}");
    }
    for packed in [gzip(whole.as_bytes()), zstd(whole.as_bytes())] {
        assert_eq!(refusal(&packed[..packed.len() - 12]), "it is cut short");
    }
}

#[test]
fn a_decompression_bomb_is_refused() {
    // An empty snapshot whose header goes on for 128 GiB.
    let start = zstd(&[&[0x10, 1, 0][..], &[0; 32]].concat());
    assert!(refusal([start, zstd_run(0, 1 << 20)].concat()).contains("expands"));
}

#[test]
fn a_mutated_spec_is_refused_or_exports_to_the_same_root() {
    let original = spec(&format!(
        r#"{{"top": {{"0x01": "0x{LONG}"}}, "childrenDefault": {{"0x05": {{"0x06": "0x"}}}}}}"#
    ));
    for state in mutants(original.as_bytes(), 3000).filter_map(|mutant| read(mutant).ok()) {
        let mut export = Vec::new();
        write_spec(&state, &mut export).unwrap();
        assert_eq!(read(export).unwrap().root(), state.root());
    }
}

#[test]
fn an_export_remembers_its_state_version_unless_told_another() {
    let original = top(&format!(r#""0x01": "0x{LONG}""#));
    let old = file::read(original.as_bytes(), Some(StateVersion::V0)).unwrap().state;
    let mut export = Vec::new();
    write_spec(&old, &mut export).unwrap();
    assert_eq!(read(&export).unwrap().root(), old.root());
    let new = file::read(&export[..], Some(StateVersion::V1)).unwrap().state;
    assert_eq!(new.root(), read(original).unwrap().root());
    assert_ne!(new.root(), old.root());
}

#[test]
fn a_failed_write_leaves_the_old_file_and_no_draft() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("out.json");
    fs::write(&path, "old").unwrap();
    let half =
        |out: &mut dyn io::Write| out.write_all(b"ne").and(Err(io::ErrorKind::StorageFull.into()));
    assert!(WholeFile::prepare(&path).unwrap().write(half).is_err());
    assert_eq!(fs::read_to_string(&path).unwrap(), "old");
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    assert!(WholeFile::prepare(folder.path()).is_err());
}
