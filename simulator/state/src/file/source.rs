//! Takes the wrappings off a file, and tells what is inside.
//!
//! `file::read` opens a `Source`, and picks the reader by its `Content`. Compressions and archives are
//! recognised by their first bytes, and unpacking stops if the output is out of proportion. `archive` picks
//! the file in an archive, and `text` deals with what is text.

use super::{FileError, ZstdFrames, archive, text};
use crate::wasm::{COMPRESSED_PREFIX, WASM_MAGIC};
use flate2::bufread::MultiGzDecoder;
use std::io::{self, BufReader, Cursor, Read};
use std::{cell::Cell, rc::Rc};

/// A zip file of a `.tar.gz` of a compressed file has four.
const MAX_WRAPPINGS: usize = 4;
/// The longest window of zstd's `--long`, and more than the dictionary of any preset of xz.
const MAX_WINDOW_BYTES: u64 = 2 << 30;
/// How many times its own size a file may expand to. Real chain specs expand about 4 times.
pub(super) const MAX_EXPANSION: u64 = 200;
/// What any file may expand to, however small.
const FREE_EXPANSION_BYTES: u64 = 64 << 20;
pub(super) const BUFFER_BYTES: usize = 64 << 10;
/// How much is looked at to tell what a file is.
pub(super) const HEAD_BYTES: u64 = 4096;

/// What a file holds, going by how it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Content {
    /// Nothing, or only white space.
    Empty,
    /// A JSON object, or a list of lists.
    Json,
    /// A try-runtime snapshot.
    Snapshot,
    /// A runtime, plain or in Substrate's compression. Its hex has been decoded.
    Wasm,
    /// Anything else.
    Other,
}

pub(super) type Stream<'a> = Box<dyn Read + 'a>;

/// A file's bytes, unpacked, and as UTF-8 if they are text.
pub struct Source<'a> {
    content: Content,
    bytes: Stream<'a>,
    allowance: Allowance,
}

/// Returns the first `len` bytes, and a stream that still has them.
pub(super) fn peek<'a>(mut input: impl Read + 'a, len: u64) -> io::Result<(Vec<u8>, Stream<'a>)> {
    let mut head = Vec::new();
    input.by_ref().take(len).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(input))))
}

#[derive(Clone, Copy)]
pub(super) enum Wrapping {
    Gzip,
    Zstd,
    Xz,
    Zip,
    Tar,
}

impl Wrapping {
    pub fn of(head: &[u8]) -> Option<Self> {
        Some(match head {
            [0x1f, 0x8b, ..] => Self::Gzip,
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Self::Zstd,
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Self::Xz,
            [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => Self::Zip,
            _ if matches!(head.get(257..263), Some(b"ustar\0" | b"ustar "))
                && head[..100].contains(&0) =>
            {
                Self::Tar
            }
            _ => return None,
        })
    }

    fn take_off<'a>(
        self,
        input: Stream<'a>,
        allowance: &Allowance,
    ) -> Result<Stream<'a>, FileError> {
        let input = BufReader::with_capacity(BUFFER_BYTES, input);
        Ok(match self {
            Self::Gzip => Box::new(allowance.guard(MultiGzDecoder::new(input))),
            Self::Zstd => {
                Box::new(allowance.guard(ZstdFrames::new(input).with_window(MAX_WINDOW_BYTES)))
            }
            Self::Xz => Box::new(allowance.guard(lzma_rust2::XzReader::new_mem_limit(
                input,
                true,
                (MAX_WINDOW_BYTES >> 10) as u32,
            ))),
            Self::Zip => Box::new(archive::from_zip(input, allowance)?),
            Self::Tar => Box::new(archive::from_tar(input, allowance)?),
        })
    }
}

impl Content {
    pub(super) fn of(head: &[u8]) -> Self {
        match (head, head.trim_ascii_start()) {
            _ if head.starts_with(WASM_MAGIC) || head.starts_with(COMPRESSED_PREFIX) => Self::Wasm,
            ([0x08 | 0x0c | 0x10, ..], _) => Self::Snapshot,
            (_, []) => Self::Empty,
            (_, [b'{', ..]) => Self::Json,
            (_, rest) if text::starts_json(rest) => Self::Json,
            _ => Self::Other,
        }
    }
}

impl<'a> Source<'a> {
    /// Reads just enough of `input` to tell what it is. An archive is read to its end.
    pub fn open(input: impl Read + 'a) -> Result<Self, FileError> {
        let allowance = Allowance::default();
        let (mut head, mut bytes) =
            peek(Counted { input, count: allowance.0.clone() }, HEAD_BYTES)?;
        for _ in 0..MAX_WRAPPINGS {
            let Some(wrapping) = Wrapping::of(&head) else { break };
            (head, bytes) = peek(wrapping.take_off(bytes, &allowance)?, HEAD_BYTES)?;
        }
        let (head, bytes) = peek(text::clean(bytes)?, HEAD_BYTES)?;
        Ok(Self { content: Content::of(&head), bytes, allowance })
    }

    /// Returns up to `len` of its first bytes, and the source, which still has them.
    pub fn peek(self, len: u64) -> Result<(Vec<u8>, Self), FileError> {
        let (start, bytes) = peek(self.bytes, len)?;
        Ok((start, Self { bytes, ..self }))
    }

    /// What it holds.
    pub fn content(&self) -> Content {
        self.content
    }

    /// How many bytes the file may unfold into, by how much of it has been read.
    pub(super) fn allowed_bytes(&self) -> u64 {
        self.allowance.bytes()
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

/// How much of the file itself has been read. Every wrapping is held to that, so nesting gains nothing.
#[derive(Clone, Default)]
pub(super) struct Allowance(Rc<Cell<u64>>);

impl Allowance {
    fn bytes(&self) -> u64 {
        FREE_EXPANSION_BYTES + self.0.get() * MAX_EXPANSION
    }

    pub fn guard<R>(&self, input: R) -> Unpacked<R> {
        Unpacked { input, produced: 0, allowance: self.clone() }
    }
}

/// A decompressor's output, cut off once it is out of proportion to the input.
pub(super) struct Unpacked<R> {
    input: R,
    pub produced: u64,
    allowance: Allowance,
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(buffer).map_err(|error| match error.kind() {
            io::ErrorKind::InvalidData | io::ErrorKind::InvalidInput => {
                io::Error::other(FileError::Compression(error))
            }
            _ => error,
        })?;
        self.produced += len as u64;
        match self.produced > self.allowance.bytes() {
            true => Err(io::Error::other(FileError::Bomb { ratio: MAX_EXPANSION })),
            false => Ok(len),
        }
    }
}
