//! Reads a scenario file as text, and writes it back for `--rewrite`.
//!
//! `play_file` gives the text to `parse`. Rewriting replaces only the event lists that `expect`
//! noted, and keeps the file's encoding, byte-order mark and line endings.

use super::error::Problem;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use mbm_state::file::WholeFile;
use std::io::Read;
use std::ops::Range;
use std::{fs::File, path::Path};

const MAX_FILE_BYTES: u64 = 1 << 20;
const BOM: char = '\u{feff}';

pub struct Source {
    /// Without its byte-order mark.
    pub text: String,
    has_bom: bool,
    encoding: &'static Encoding,
}

/// The lines that are to replace the list at some place in the text.
pub type Rewrite = (Range<usize>, Vec<String>);

impl Source {
    pub fn read(path: &Path) -> Result<Self, Problem> {
        Self::read_up_to(path, MAX_FILE_BYTES)
    }

    pub fn read_up_to(path: &Path, max_bytes: u64) -> Result<Self, Problem> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(max_bytes + 1).read_to_end(&mut bytes))
            .map_err(Problem::Read)?;
        if bytes.len() as u64 > max_bytes {
            return Err(Problem::TooLarge(max_bytes));
        }
        let (text, encoding, is_malformed) = UTF_8.decode(&bytes);
        if is_malformed || text.contains('\0') {
            return Err(Problem::NotText);
        }
        Ok(Self { text: text.into(), has_bom: Encoding::for_bom(&bytes).is_some(), encoding })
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
        // encoding_rs reads UTF-16, and does not write it.
        let bytes = match self.encoding {
            it if it == UTF_16BE => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            it if it == UTF_16LE => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => text.into_bytes(),
        };
        WholeFile::prepare(path)
            .and_then(|file| file.write(|out| out.write_all(&bytes)))
            .map_err(Problem::Write)
    }
}
