//! Undoes compression and text encodings, and tells what is inside.
//!
//! `file::read` opens a `Source`, and picks the reader by its `Content`. gzip, zstd and UTF-16 are
//! recognised by their first bytes. Decompression stops if the output is out of proportion.

use super::{FileError, ZstdFrames};
use crate::wasm::{COMPRESSED_PREFIX, WASM_MAGIC};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;
use std::io::{self, BufReader, Cursor, Read};
use std::{cell::Cell, rc::Rc};

/// How many times its own size a file may expand to. Real chain specs expand about 4 times.
pub(super) const MAX_EXPANSION: u64 = 200;
/// What any file may expand to, however small.
pub(super) const FREE_EXPANSION_BYTES: u64 = 64 << 20;
pub(super) const BUFFER_BYTES: usize = 64 << 10;
/// How much is looked at to tell what a file is.
const HEAD_BYTES: u64 = 4096;

/// What a file holds, going by how it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Content {
    /// Nothing, or only white space.
    Empty,
    /// A JSON object.
    Json,
    /// A try-runtime snapshot.
    Snapshot,
    /// A runtime, plain or in Substrate's compression.
    Wasm,
    /// Anything else.
    Other,
}

/// A file's bytes, decompressed, and as UTF-8 if they are text.
pub struct Source<'a> {
    content: Content,
    bytes: Box<dyn Read + 'a>,
    file_bytes_read: Rc<Cell<u64>>,
}

fn peek<'a>(mut input: impl Read + 'a) -> io::Result<(Vec<u8>, Box<dyn Read + 'a>)> {
    let mut head = Vec::new();
    input.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(input))))
}

fn text_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let is_text = |byte: &u8| byte.is_ascii_graphic() || b" \t\r\n".contains(byte);
    Encoding::for_bom(head).map(|(encoding, _)| encoding).or(match head {
        [a, 0, b, 0, ..] if is_text(a) && is_text(b) => Some(UTF_16LE),
        [0, a, 0, b, ..] if is_text(a) && is_text(b) => Some(UTF_16BE),
        [first, ..] if is_text(first) && head.trim_ascii_start().starts_with(b"{") => Some(UTF_8),
        _ => None,
    })
}

impl<'a> Source<'a> {
    /// Reads just enough of `input` to tell what it is.
    pub fn open(input: impl Read + 'a) -> Result<Self, FileError> {
        let file_bytes_read = Rc::new(Cell::new(0));
        let (head, raw) = peek(Counted { input, count: file_bytes_read.clone() })?;
        let raw = BufReader::with_capacity(BUFFER_BYTES, raw);
        let guard =
            |input| Box::new(Unpacked { input, produced: 0, packed: file_bytes_read.clone() });
        let unpacked: Box<dyn Read> = match head[..] {
            [0x1f, 0x8b, ..] => guard(Box::new(MultiGzDecoder::new(raw))),
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                guard(Box::new(ZstdFrames::new(raw)))
            }
            _ => Box::new(raw),
        };
        let (mut head, mut bytes) = peek(unpacked)?;
        if let Some(encoding) = text_encoding(&head) {
            let mut text = DecodeReaderBytesBuilder::new();
            (head, bytes) = peek(text.encoding(Some(encoding)).strip_bom(true).build(bytes))?;
        }
        let content = match (&head[..], head.trim_ascii_start()) {
            _ if head.starts_with(WASM_MAGIC) || head.starts_with(COMPRESSED_PREFIX) => {
                Content::Wasm
            }
            ([0x08 | 0x0c | 0x10, ..], _) => Content::Snapshot,
            (_, []) => Content::Empty,
            (_, [b'{', ..]) => Content::Json,
            _ => Content::Other,
        };
        Ok(Self { content, bytes, file_bytes_read })
    }

    /// What it holds.
    pub fn content(&self) -> Content {
        self.content
    }

    pub(super) fn file_bytes_read(&self) -> u64 {
        self.file_bytes_read.get()
    }
}

impl Read for Source<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.bytes.read(buffer)
    }
}

struct Counted<R> {
    input: R,
    count: Rc<Cell<u64>>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.input.read(buffer).inspect(|len| self.count.update(|count| count + *len as u64))
    }
}

/// A decompressor's output, cut off once it is out of proportion to the input.
struct Unpacked<'a> {
    input: Box<dyn Read + 'a>,
    produced: u64,
    packed: Rc<Cell<u64>>,
}

impl Read for Unpacked<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput => {
                io::Error::other(FileError::Compression(error))
            }
            _ => error,
        })?;
        self.produced += len as u64;
        match self.produced > FREE_EXPANSION_BYTES + self.packed.get() * MAX_EXPANSION {
            true => Err(io::Error::other(FileError::Bomb { ratio: MAX_EXPANSION })),
            false => Ok(len),
        }
    }
}
