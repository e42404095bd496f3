//! Gives a module a memory of its own, in place of the one that it imports.
//!
//! Each call needs fresh memory. wasmtime can map a module's own memory copy-on-write, whereas an
//! imported one would have its data, a megabyte or so, copied in for every call. Nodes do the same.

use crate::LoadError;

const HEADER_LEN: usize = 8;
const CUSTOM_SECTION: u8 = 0;
const IMPORT_SECTION: u8 = 2;
const MEMORY_SECTION: u8 = 5;
const EXPORT_SECTION: u8 = 7;
const MEMORY_KIND: u8 = 2;
/// The name under which the memory is exported. No runtime uses it.
pub const MEMORY_EXPORT: &str = "mbm:memory";

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> Option<&'a [u8]> {
        self.0.split_off(..len)
    }

    fn byte(&mut self) -> Option<u8> {
        self.take(1).map(|byte| byte[0])
    }

    /// An unsigned LEB128 integer.
    fn number(&mut self) -> Option<usize> {
        let len = self.0.iter().take(5).position(|byte| byte & 0x80 == 0)? + 1;
        Some(self.take(len)?.iter().rfold(0, |sum, byte| sum << 7 | usize::from(byte & 0x7f)))
    }

    fn sized(&mut self) -> Option<&'a [u8]> {
        self.number().and_then(|len| self.take(len))
    }

    /// The minimum of a table's or a memory's limits.
    fn limits(&mut self) -> Option<usize> {
        let (has_maximum, minimum) = (self.byte()? & 1 == 1, self.number()?);
        if has_maximum {
            self.number()?;
        }
        Some(minimum)
    }
}

fn number(value: usize) -> Vec<u8> {
    match value {
        ..0x80 => vec![value as u8],
        _ => [vec![value as u8 | 0x80], number(value >> 7)].concat(),
    }
}

/// Returns the section without its memory, and that memory's initial pages.
fn without_memory(section: &[u8]) -> Option<(Vec<u8>, Option<usize>)> {
    let (mut reader, mut kept, mut count, mut pages) = (Reader(section), Vec::new(), 0, None);
    for _ in 0..reader.number()? {
        let start = reader.0;
        let (_module, _name) = (reader.sized()?, reader.sized()?);
        match reader.byte()? {
            0 => _ = reader.number()?,
            1 => _ = (reader.byte()?, reader.limits()?),
            MEMORY_KIND => {
                pages = Some(reader.limits()?);
                continue;
            }
            _ => _ = reader.take(2)?,
        }
        kept.extend_from_slice(&start[..start.len() - reader.0.len()]);
        count += 1;
    }
    Some(([number(count), kept].concat(), pages))
}

/// Also drops the custom sections, which nothing here reads.
pub fn with_own_memory(wasm: &[u8]) -> Result<Vec<u8>, LoadError> {
    let rewrite = || {
        let (mut reader, mut pages) = (Reader(wasm), None);
        let mut out = reader.take(HEADER_LEN)?.to_vec();
        let mut add =
            |id: u8, body: &[u8]| out.extend([&[id][..], &number(body.len()), body].concat());
        while let Some(id) = reader.byte() {
            let body = reader.sized()?;
            if let Some(pages) = pages.take_if(|_| id > MEMORY_SECTION) {
                add(MEMORY_SECTION, &[vec![1, 0], number(pages)].concat());
            }
            match id {
                CUSTOM_SECTION => {}
                IMPORT_SECTION => {
                    let imports;
                    (imports, pages) = without_memory(body)?;
                    add(id, &imports);
                }
                EXPORT_SECTION => {
                    let mut exports = Reader(body);
                    let count = number(exports.number()? + 1);
                    let name = [&number(MEMORY_EXPORT.len()), MEMORY_EXPORT.as_bytes()].concat();
                    add(id, &[&count, exports.0, &name, &[MEMORY_KIND, 0]].concat());
                }
                _ => add(id, body),
            }
        }
        Some(out)
    };
    rewrite().ok_or(LoadError::Malformed)
}
