//! Files as people come by them: among log lines, in archives, and in the place of the file that was wanted.

use crate::fixtures::*;
use mbm_state::file::{self, Found, Source};
use std::io::{Cursor, Write};

const SPEC: &str = r#"{"genesis": {"raw": {"top": {"0x01": "0x02", "0x26aa": "0x"}}}}"#;
const CODE: &[u8] = b"\0asm\x01\0\0\0 and the rest";

fn root(bytes: impl AsRef<[u8]>) -> mbm_state::Hash {
    read(bytes).unwrap().root()
}

fn tar(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, *bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// The ways in which one text gets saved.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let (windows, marked) = (text.replace('\n', "\r\n"), format!("\u{feff}{text}"));
    let wide =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let orders = [u16::to_le_bytes, u16::to_be_bytes];
    let wides = orders
        .into_iter()
        .flat_map(|order| [wide(&format!("\u{feff}{windows}"), order), wide(&marked, order)]);
    wides.chain([text.into(), windows.clone().into(), marked.clone().into()]).collect()
}

#[test]
fn log_lines_around_the_json_and_a_list_of_pairs_give_the_same_root() {
    let pairs = r#"[["0x26aa", "0x"], ["0x01", "0x02"]]"#;
    let reply = format!(r#"{{"jsonrpc": "2.0", "result": {pairs}, "id": 1}}"#);
    let logs = [
        "",
        "2026-03-02 10:15:07 Building chain spec    \n",
        "\x1b[2m2026-03-02 10:15:07\x1b[0m 🏷  Local node {peer}\n\x1b[0m",
        "[2026-03-02T10:15:07Z INFO  builder] done\n",
        &"   Compiling sp-core v43.0.0\n".repeat(1_000),
    ];
    for (json, log) in
        [SPEC, pairs, &reply].into_iter().flat_map(|json| logs.map(|log| (json, log)))
    {
        for bytes in savings(&format!("{log}{json}{log}")) {
            assert_eq!(root(bytes), root(SPEC), "{json} among {log:.80}");
        }
    }
}

#[test]
fn more_json_after_the_end_and_a_broken_pair_are_refused() {
    for text in [SPEC.repeat(2), format!(r#"{SPEC}, "0x03": "0x04"}}"#)] {
        assert!(refusal(text).contains("more JSON follows"));
    }
    for pairs in [
        r#"[["0x01"]]"#,
        r#"[["0x01"], ["0x02", "0x"]]"#,
        r#"[["0x01", null]]"#,
        r#"[["0x01", "0x", "0x"]]"#,
    ] {
        assert!(refusal(pairs).contains("a key and a value"), "{pairs}");
    }
}

#[test]
fn the_child_tries_of_old_specs_are_read() {
    let (top, child) = (r#"{"0x01": "0x02"}"#, r#"{"0x03": "0x04"}"#);
    let key = const_hex::encode_prefixed(b":child_storage:default:kid");
    let [today, in_2019, in_2020] = [
        format!(r#"{{"top": {top}, "childrenDefault": {{"0x6b6964": {child}}}}}"#),
        format!(r#"[{top}, {{"{key}": {child}}}]"#),
        format!(r#"{{"top": {top}, "children": {{"{key}": {{"data": {child}, "childInfo": [1], "childType": 1}}}}}}"#),
    ]
    .map(|raw| read(format!(r#"{{"genesis": {{"raw": {raw}}}}}"#)).unwrap());
    assert_eq!((today.children().len(), [in_2019.root(), in_2020.root()]), (1, [today.root(); 2]));
}

#[test]
fn an_archive_gives_its_one_usable_file() {
    let digest = br#"{"gen": "srtool v0.18", "metadata_version": 14}"#;
    let members = [
        ("README.md", &b"# Release"[..]),
        ("._chain.json", b"\0\x05\x16\x07"),
        ("digest.json", digest),
        ("out/chain.json", SPEC.as_bytes()),
    ];
    let tarball = gzip(&tar(&members));
    for bytes in
        [zip(&members), tar(&members), zip(&[("artifact.tar.gz", &tarball)]), tarball.clone()]
    {
        assert_eq!(root(&bytes), root(SPEC));
        mutants(&bytes, 150).for_each(|mutant| _ = read(mutant));
    }
    for pack in [tar, zip] {
        assert!(refusal(pack(&members[..3])).contains("no state, runtime or metadata"));
        assert!(
            refusal(pack(&[members[3], ("next.wasm", CODE)]))
                .contains(r#""out/chain.json" and "next.wasm""#)
        );
    }
    let bomb = [zstd(b"{\"name\": 1, "), zstd_run(b' ', 100_000)].concat();
    assert!(refusal(zip(&[("bomb.zst", &bomb)])).contains("expands"));
    assert_eq!(refusal(&tarball[..tarball.len() - 9]), "it is cut short");
}

#[test]
fn xz_and_a_long_zstd_window_are_read() {
    // What `xz -9` and `zstd --long=31` make of `SPEC` on their standard input.
    for hex in [
        "fd377a585a000004e6d6b446020021011c00000010cf58cce0003e00315d003d8888e6942fc8ff1d\
7a3c16c9a7f2836bfa281d329c52b8b168ca5d727e1a2b647b3fcf4f08dc05d34a2a06e2d8d9f2ae\
0000000078fd8d4e709aacbd00014d3f5ea937d31fb6f37d010000000004595a",
        "28b52ffd04a8b5010074027b2267656e65736973223a207b22726177746f7030783031223a203222\
2c32366161227d7d7d7d050035878018200cb8716d5902e2b806f8",
    ] {
        let bytes = const_hex::decode(hex).unwrap();
        assert_eq!(root(&bytes), root(SPEC));
        mutants(&bytes, 300)
            .filter_map(|mutant| read(mutant).ok())
            .for_each(|state| assert_eq!(state.root(), root(SPEC)));
    }
}

#[test]
fn a_runtime_is_found_as_hex_in_a_reply_and_in_a_spec_that_is_not_raw() {
    let hex = const_hex::encode(CODE);
    let texts = [
        format!("0x{hex}\n"),
        format!("\"0X{}\"", hex.to_uppercase()),
        format!("{}\n{}\n", &hex[..10], &hex[10..]),
        format!(r#"{{"jsonrpc": "2.0", "result": "0x{hex}"}}"#),
        format!(r#"{{"genesis": {{"runtimeGenesis": {{"code": "0x{hex}", "patch": {{}}}}}}}}"#),
        format!(
            r#"{{"genesis": {{"runtime": {{"runtime_genesis_config": {{"system": {{"code": "0x{hex}"}}}}}}}}}}"#
        ),
    ];
    for bytes in texts.iter().flat_map(|text| savings(text)).chain([zip(&[("next.wasm", CODE)])]) {
        assert!(
            matches!(file::find(Source::open(&bytes[..]).unwrap(), None), Ok(Found::Code(code, _)) if code == CODE)
        );
    }
}

#[test]
fn a_file_that_came_in_the_place_of_another_is_named() {
    for (text, words) in [
        ("version https://git-lfs.github.com/spec/v1\noid sha256:ab\nsize 48\n", "Git LFS pointer"),
        ("\n<!DOCTYPE html>\n<script>\n{\"genesis\": 1}\n</script>", "web page"),
        (
            r#"{"jsonrpc": "2.0", "error": {"code": -32601, "message": "it is unsafe"}}"#,
            "says \"it is unsafe\"",
        ),
    ] {
        savings(text).iter().for_each(|bytes| assert!(refusal(bytes).contains(words), "{text}"));
    }
}

#[test]
fn utf_16_with_no_mark_is_named() {
    for order in [u16::to_le_bytes, u16::to_be_bytes] {
        let bytes = Vec::from_iter(r#"{"genesis": {}}"#.encode_utf16().flat_map(order));
        assert!(refusal(&bytes).contains("UTF-16 with no byte-order mark"));
    }
}
