//! Metadata in every wrapping, and damaged.

use codec::{Compact, Encode};
use mbm_runtime::{Release, system};
use mbm_simulator::schema::Schema;
use std::{fs, path::PathBuf};

fn metadata() -> Vec<u8> {
    Release::new("new", 1).metadata()
}

fn names_the_block_number(schema: &Schema) -> bool {
    schema.name_key(system::NUMBER.raw_key()) == "System.Number"
}

fn read(bytes: &[u8]) -> Result<Schema, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    Schema::from_file(file.path()).map_err(|error| error.to_string())
}

#[test]
fn every_wrapping_is_read() {
    let plain = metadata();
    for scale in
        [plain[4..].to_vec(), plain.encode(), Some(&plain).encode(), plain[4..].encode(), plain]
    {
        let hex = const_hex::encode(&scale);
        let texts = [
            format!("{hex}\r\n"),
            format!("0X{}", hex.to_uppercase()),
            format!("\u{feff}\"0x{hex}\"\n"),
            format!("{}\n{}", &hex[..60], &hex[60..]),
            format!(r#"{{"jsonrpc": "2.0", "result": "0x{hex}", "id": 1}}"#),
            format!(r#"{{"specVersion": 9370, "metadata": "0x{hex}"}}"#),
        ];
        let utf16 = |text: &String| {
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
        };
        for form in
            [utf16(&texts[0]), utf16(&texts[4]), scale].into_iter().chain(texts.map(Vec::from))
        {
            assert!(names_the_block_number(&read(&form).unwrap()));
        }
    }
}

#[test]
fn faults_are_named() {
    let refusal = |bytes: &[u8]| read(bytes).unwrap_err();
    assert_eq!(refusal(b""), "it is empty");
    assert!(refusal(b"hello").contains("not metadata"));
    assert!(refusal(br#"{"jsonrpc": "2.0", "error": {"code": -32601}}"#).contains("not metadata"));
    assert!(refusal(b"meta\x11").contains("version 17"));
    assert!(refusal(&metadata().encode()[..900]).contains("cut short"));
    assert!(refusal(&(b"meta\x0e", Compact(u32::MAX)).encode()).contains("cut short"));
    assert!(refusal(br#"{"genesis": {"raw": {"top": {}}}}"#).contains("no runtime"));
}

#[test]
fn mutated_metadata_is_refused_or_usable() {
    let (plain, mut random, mut usable) = (metadata(), fastrand::Rng::with_seed(6), 0);
    for _ in 0..4_000 {
        let mut mutant = plain.clone();
        (0..random.usize(1..4))
            .for_each(|_| mutant[random.usize(..plain.len())] = random.u8(..) & random.u8(..));
        let Ok(schema) = Schema::from_bytes(&mutant) else { continue };
        let junk: Vec<u8> = (0..40).map(|_| random.u8(..5)).collect();
        schema.events(&junk);
        assert!(!schema.name_key(&[system::EVENTS.prefix(), &junk[..]].concat()).is_empty());
        usable += 1;
    }
    assert!(usable > 100);
}

#[test]
#[ignore = "needs public metadata files in the folder MBM_DATA"]
fn public_metadata_is_read_as_people_saved_it() {
    let folder =
        PathBuf::from(std::env::var_os("MBM_DATA").expect("MBM_DATA is set")).join("metadata");
    let files: Vec<_> = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!files.is_empty());
    files.iter().for_each(|file| {
        assert!(names_the_block_number(&Schema::from_file(file).unwrap()), "{file:?}")
    });
}
