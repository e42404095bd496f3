//! Walks JSON as it streams by, keeping no more than one token.
//!
//! `spec` implements `Listener`, which gets each value with its path. A chain spec can be very
//! large, so the document is never held in memory, and the length of one token is bounded.

use super::FileError;
use super::source::{BUFFER_BYTES, HEAD_BYTES};
use super::text::starts_json;
use crate::MAX_VALUE_LEN;
use encoding_rs_io::DecodeReaderBytesBuilder;
use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::error::Category;
use std::io::{self, BufReader, Read};
use std::{cell::Cell, fmt};

/// The hex of the longest value, and slack for what was read ahead.
const MAX_TOKEN_BYTES: u64 = 2 * (MAX_VALUE_LEN + BUFFER_BYTES) as u64;

/// One step on the way from the document to a value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Segment {
    Member(String),
    Index(usize),
}

/// A JSON value as the parser meets it. An object or an array is reported when it opens, and its
/// contents follow as values of their own.
#[derive(Clone, Copy, Debug)]
pub enum Token<'a> {
    Text(&'a str),
    Unsigned(u64),
    Null,
    Object,
    Array,
    Other,
}

/// Hears of every value in a document.
pub trait Listener {
    fn value(&mut self, path: &[Segment], token: Token) -> Result<(), FileError>;
}

struct Walk<'a, L> {
    listener: &'a mut L,
    path: Vec<Segment>,
    token_bytes: &'a Cell<u64>,
    /// serde can carry only a message, so the listener's error waits here.
    refusal: Option<FileError>,
}

/// Streams `input` to `listener`. serde_json refuses nesting deeper than 128.
pub fn walk(input: impl Read, listener: &mut impl Listener) -> Result<(), FileError> {
    // A stray byte in a chain's name must not cost the whole state. In hex it is still refused.
    let input = DecodeReaderBytesBuilder::new().encoding(Some(encoding_rs::UTF_8)).build(input);
    let token_bytes = &Cell::new(0);
    let mut input = BufReader::with_capacity(BUFFER_BYTES, TokenLimit { input, token_bytes });
    let mut json = serde_json::Deserializer::from_reader(&mut input);
    let mut walk = Walk { listener, path: Vec::new(), token_bytes, refusal: None };
    let Err(error) = (&mut walk).deserialize(&mut json) else {
        return pass_log_lines(input);
    };
    Err(match (walk.refusal, error.classify()) {
        (Some(FileError::BadHex { text, cause, .. }), _) => {
            FileError::BadHex { text, cause, line: error.line() }
        }
        (Some(refusal), _) => refusal,
        (None, Category::Io) => io::Error::from(error).into(),
        (None, Category::Eof) => FileError::Truncated,
        (None, Category::Syntax | Category::Data) => FileError::Json(error),
    })
}

/// Reads what follows the document, which also verifies a compressed file's checksum. More JSON there is
/// a second document, or the rest of one that a stray bracket has ended early.
fn pass_log_lines(mut rest: impl Read) -> Result<(), FileError> {
    let mut start = Vec::new();
    rest.by_ref().take(HEAD_BYTES).read_to_end(&mut start)?;
    if starts_json(&start)
        || start.trim_ascii_start().first().is_some_and(|mark| b"{}],:\"".contains(mark))
    {
        return Err(FileError::Json(de::Error::custom("more JSON follows its end")));
    }
    Ok(io::copy(&mut rest, &mut io::sink()).map(drop)?)
}

impl<L: Listener> Walk<'_, L> {
    fn report<E: de::Error>(&mut self, token: Token) -> Result<(), E> {
        self.token_bytes.set(0);
        self.listener.value(&self.path, token).map_err(|refusal| {
            self.refusal = Some(refusal);
            E::custom("refused")
        })
    }
}

impl<'de, L: Listener> DeserializeSeed<'de> for &mut Walk<'_, L> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de, L: Listener> Visitor<'de> for &mut Walk<'_, L> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any value")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<(), E> {
        self.report(Token::Text(text))
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<(), E> {
        self.report(Token::Unsigned(number))
    }

    fn visit_i64<E: de::Error>(self, _: i64) -> Result<(), E> {
        self.report(Token::Other)
    }

    fn visit_f64<E: de::Error>(self, _: f64) -> Result<(), E> {
        self.report(Token::Other)
    }

    fn visit_bool<E: de::Error>(self, _: bool) -> Result<(), E> {
        self.report(Token::Other)
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.report(Token::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        self.report(Token::Array)?;
        for index in 0.. {
            self.path.push(Segment::Index(index));
            let item = items.next_element_seed(&mut *self)?;
            self.path.pop();
            if item.is_none() {
                break;
            }
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<(), A::Error> {
        self.report(Token::Object)?;
        while let Some(name) = members.next_key()? {
            self.path.push(Segment::Member(name));
            members.next_value_seed(&mut *self)?;
            self.path.pop();
        }
        Ok(())
    }
}

struct TokenLimit<'a, R> {
    input: R,
    token_bytes: &'a Cell<u64>,
}

impl<R: Read> Read for TokenLimit<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.input.read(buffer)?;
        self.token_bytes.update(|bytes| bytes + len as u64);
        match self.token_bytes.get() > MAX_TOKEN_BYTES {
            true => Err(io::Error::other(FileError::TokenTooLong { limit: MAX_TOKEN_BYTES })),
            false => Ok(len),
        }
    }
}
