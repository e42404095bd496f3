//! Reads a scenario file as text, and writes it back for `--rewrite`.
//!
//! `play_file` gives the text to `parse`. Rewriting replaces only the event lists that `expect`
//! noted, and keeps the file's encoding, byte-order mark and line endings.

use super::error::Problem;
use mbm_state::file::WholeFile;
use std::io::Read;
use std::ops::Range;
use std::{fs::File, path::Path};

const MAX_FILE_BYTES: u64 = 1 << 20;
const BOM: char = '\u{feff}';

#[derive(Clone, Copy)]
enum Encoding {
    Utf8,
    Utf16 { is_big_endian: bool },
}

pub struct Source {
    /// Without its byte-order mark.
    pub text: String,
    has_bom: bool,
    encoding: Encoding,
}

/// The lines that are to replace the list at some place in the text.
pub type Rewrite = (Range<usize>, Vec<String>);

impl Source {
    pub fn read(path: &Path) -> Result<Self, Problem> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .map_err(Problem::Read)?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(Problem::TooLarge(MAX_FILE_BYTES));
        }
        let encoding = match bytes[..] {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => Encoding::Utf16 { is_big_endian: false },
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => Encoding::Utf16 { is_big_endian: true },
            _ => Encoding::Utf8,
        };
        let text = match (encoding, bytes.as_chunks()) {
            (Encoding::Utf8, _) => str::from_utf8(&bytes).ok().map(String::from),
            (Encoding::Utf16 { is_big_endian }, (pairs, [])) => {
                let unit = if is_big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
                char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
            }
            _ => None,
        };
        let text: String = text.ok_or(Problem::NotText)?;
        Ok(Self {
            has_bom: text.starts_with(BOM),
            text: text.trim_start_matches(BOM).into(),
            encoding,
        })
    }

    pub fn line_at(&self, offset: usize) -> usize {
        self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1
    }

    /// Replaces the file. Everything but the lists keeps its bytes. `rewrites` are in file order.
    pub fn rewrite(&self, path: &Path, rewrites: &[Rewrite]) -> Result<(), Problem> {
        let newline = if self.text.contains("\r\n") { "\r\n" } else { "\n" };
        let mut text = self.text.clone();
        for (place, lines) in rewrites.iter().rev() {
            // JSON's escapes are a subset of TOML's.
            let items: String = lines
                .iter()
                .map(|line| format!("    {},{newline}", serde_json::Value::from(&line[..])))
                .collect();
            text.replace_range(
                place.clone(),
                &if lines.is_empty() { "[]".into() } else { format!("[{newline}{items}]") },
            );
        }
        if self.has_bom {
            text.insert(0, BOM);
        }
        let bytes = match self.encoding {
            Encoding::Utf8 => text.into_bytes(),
            Encoding::Utf16 { is_big_endian: true } => {
                text.encode_utf16().flat_map(u16::to_be_bytes).collect()
            }
            Encoding::Utf16 { is_big_endian: false } => {
                text.encode_utf16().flat_map(u16::to_le_bytes).collect()
            }
        };
        WholeFile::prepare(path)
            .and_then(|file| file.write(|out| out.write_all(&bytes)))
            .map_err(Problem::Write)
    }
}
