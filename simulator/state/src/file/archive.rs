//! Finds the one usable file in a zip or tar archive, as CI artifacts and releases come.
//!
//! Each member is judged by how it starts, so licences, checksums and build digests are passed over. The usable
//! one is copied to a scratch file, because the rest of the archive must be seen before it is known to be the only one.

use super::source::{Allowance, Content, Wrapping, peek};
use super::{FileError, text};
use crate::memory::scratch_file;
use std::fs::File;
use std::io::{self, Read, Seek};

/// How much of each file in an archive is read to judge whether it is usable. A JSON file of at least
/// this length counts as usable. A shorter one must contain a marker such as `"genesis"`.
const JUDGED_BYTES: u64 = 256 << 10;
const MAX_MEMBERS: usize = 10_000;

fn is_usable(head: &[u8]) -> io::Result<bool> {
    let mut start = Vec::new();
    let Ok(mut cleaned) = text::clean(Box::new(head)) else {
        // The hex of a runtime that goes on past `head` may be cut in the middle of a byte.
        return Ok(Content::of(&text::start_of_hex(head)) == Content::Wasm);
    };
    cleaned.read_to_end(&mut start)?;
    let has = |bytes: &[u8], part: &[u8]| bytes.windows(part.len()).any(|window| window == part);
    let is_metadata = |bytes: &[u8]| {
        bytes.windows(5).take(7).any(|it| matches!(it, [b'm', b'e', b't', b'a', 9..=16]))
    };
    let json_marks: [&[u8]; 4] = [b"\"genesis\"", b"\"result\"", b"\"metadata\"", b"\"0x26aa"];
    Ok(match Content::of(&start) {
        Content::Json => {
            head.len() as u64 == JUDGED_BYTES || json_marks.iter().any(|mark| has(&start, mark))
        }
        Content::Wasm => true,
        Content::Snapshot => start.get(1).is_some_and(|state_version| *state_version <= 1),
        _ => {
            Wrapping::of(head).is_some()
                || is_metadata(&start)
                || is_metadata(&text::start_of_hex(&start))
        }
    })
}

struct Choice<'a> {
    allowance: &'a Allowance,
    unpacked_bytes: u64,
    members: usize,
    usable: Option<(String, File)>,
}

impl<'a> Choice<'a> {
    fn new(allowance: &'a Allowance) -> Self {
        Self { allowance, unpacked_bytes: 0, members: 0, usable: None }
    }

    fn offer(&mut self, name: String, member: impl Read) -> Result<(), FileError> {
        self.members += 1;
        if self.members > MAX_MEMBERS {
            return Err(FileError::ManyMembers { limit: MAX_MEMBERS });
        }
        let mut member = self.allowance.guard(member);
        member.produced = self.unpacked_bytes;
        let (head, mut whole) = peek(&mut member, JUDGED_BYTES)?;
        if is_usable(&head)? {
            if let Some((first, _)) = self.usable.take() {
                return Err(FileError::SeveralUsable { names: [first, name] });
            }
            io::copy(&mut whole, &mut self.usable.insert((name, scratch_file()?)).1)?;
        }
        drop(whole);
        self.unpacked_bytes = member.produced;
        Ok(())
    }

    fn finish(self) -> Result<File, FileError> {
        let (_, mut file) = self.usable.ok_or(FileError::NoneUsable)?;
        file.rewind()?;
        Ok(file)
    }
}

pub fn from_tar(input: impl Read, allowance: &Allowance) -> Result<File, FileError> {
    let (mut archive, mut choice) = (tar::Archive::new(input), Choice::new(allowance));
    let damaged = |error: io::Error| match FileError::from(error) {
        FileError::Io(error) => FileError::Compression(error),
        known => known,
    };
    for member in archive.entries().map_err(damaged)? {
        let member = member.map_err(damaged)?;
        if member.header().entry_type().is_file() {
            choice.offer(String::from_utf8_lossy(&member.path_bytes()).into(), member)?;
        }
    }
    // Reading to the end verifies the checksum of any compression around it.
    io::copy(&mut archive.into_inner(), &mut io::sink())?;
    choice.finish()
}

pub fn from_zip(mut input: impl Read, allowance: &Allowance) -> Result<File, FileError> {
    // A zip file's list of members is at its end, so it cannot be read as a stream.
    let mut copy = scratch_file()?;
    io::copy(&mut input, &mut copy)?;
    let damaged = |error: zip::result::ZipError| FileError::Compression(error.into());
    let mut archive = zip::ZipArchive::new(io::BufReader::new(copy)).map_err(damaged)?;
    let mut choice = Choice::new(allowance);
    for position in 0..archive.len() {
        let member = archive.by_index(position).map_err(damaged)?;
        choice.offer(String::from_utf8_lossy(member.name_raw()).into(), member)?;
    }
    choice.finish()
}
