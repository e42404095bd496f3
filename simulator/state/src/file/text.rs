//! Turns a text file, however it was saved, into what a reader expects.
//!
//! It decodes by any byte-order mark, drops the log lines before a JSON document, and decodes a runtime's
//! hex. It also names two files that people get in place of the one they wanted.

use super::FileError;
use super::source::{Content, HEAD_BYTES, Stream, peek};
use crate::wasm::MAX_CODE_BYTES;
use encoding_rs_io::DecodeReaderBytesBuilder;
use std::io::{self, Cursor, Read};

/// How far a JSON document is looked for. A whole build's output is shorter.
const MAX_LOG_BYTES: u64 = 1 << 20;
const ESCAPE: u8 = 0x1b;

fn is_text(byte: &u8) -> bool {
    !byte.is_ascii_control() || [b'\t', b'\r', b'\n', ESCAPE].contains(byte)
}

/// Whether `text` starts as a JSON object or a list of pairs does, unlike a log line in brackets.
pub fn starts_json(text: &[u8]) -> bool {
    let mut marks = text.iter().filter(|byte| !byte.is_ascii_whitespace()).copied();
    let [first, second, third] = [(); 3].map(|()| marks.next());
    matches!(
        (first, second, third),
        (Some(b'{'), Some(b'"'), _) | (Some(b'['), Some(b'['), Some(b'"'))
    )
}

/// `text`, without the white space and the colour codes at its start.
fn visible(mut text: &[u8]) -> &[u8] {
    while let [ESCAPE, b'[', rest @ ..] = text.trim_ascii_start() {
        text = rest.iter().position(u8::is_ascii_alphabetic).map_or(&[], |end| &rest[end + 1..]);
    }
    text.trim_ascii_start()
}

/// Decodes hex as people save it: in either case, with or without `0x` or quotes, and on any number of lines.
pub fn from_hex(text: &[u8]) -> Option<Vec<u8>> {
    const_hex::decode(digits(text)).ok()
}

fn digits(text: &[u8]) -> Vec<u8> {
    let mut digits: Vec<_> = text
        .iter()
        .copied()
        .filter(|byte| !byte.is_ascii_whitespace() && !b"\"'".contains(byte))
        .collect();
    digits.drain(..if matches!(digits[..], [b'0', b'x' | b'X', ..]) { 2 } else { 0 });
    digits
}

/// The bytes that a text of hex starts with. It is empty for any other text.
pub fn start_of_hex(text: &[u8]) -> Vec<u8> {
    const LOOKED_AT: usize = 256;
    digits(&text[..text.len().min(LOOKED_AT)])
        .get(..16)
        .and_then(|it| const_hex::decode(it).ok())
        .unwrap_or_default()
}

/// What is not text comes back as it is.
pub fn clean(bytes: Stream<'_>) -> Result<Stream<'_>, FileError> {
    let text = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(bytes);
    let (head, mut text) = peek(text, HEAD_BYTES)?;
    if let [b'{', 0, ..] | [0, b'{', 0, ..] = head[..] {
        return Err(FileError::ZeroBytes);
    } else if !head.iter().all(is_text) {
        return Ok(text);
    }
    let start = visible(&head).to_ascii_lowercase();
    if start.starts_with(b"version https://git-lfs.github.com/spec") {
        return Err(FileError::LfsPointer);
    } else if start.starts_with(b"<")
        && start.windows(5).any(|it| matches!(it, b"<html" | b" html" | b"<head" | b"<body"))
    {
        return Err(FileError::WebPage);
    } else if Content::of(&start_of_hex(&head)) == Content::Wasm {
        let mut hex = Vec::new();
        // Line breaks can add to the two digits for each byte.
        text.take(3 * MAX_CODE_BYTES).read_to_end(&mut hex)?;
        return Ok(Box::new(Cursor::new(
            const_hex::decode(digits(&hex)).map_err(FileError::BadRuntimeHex)?,
        )));
    } else if Content::of(&head) != Content::Json {
        let log;
        (log, text) = peek(text, MAX_LOG_BYTES)?;
        let mut rest = visible(&log);
        while !rest.is_empty() && !starts_json(rest) {
            rest = visible(
                rest.iter().position(|byte| b"\r\n".contains(byte)).map_or(&[], |end| &rest[end..]),
            );
        }
        let skipped = if rest.is_empty() { 0 } else { log.len() - rest.len() };
        io::copy(&mut text.by_ref().take(skipped as u64), &mut io::sink())?;
    }
    Ok(text)
}
