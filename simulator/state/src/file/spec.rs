//! Reads a raw chain spec.
//!
//! It listens to the stream from `json`, and puts the entries of `genesis.raw` into a
//! `StateBuilder`. The state version comes from the caller, from the note that `export` leaves, or
//! from the runtime in the state, in that order.

use super::json::{self, Listener, Segment, Token};
use super::{FileError, Format, Loaded, Source, VersionSource, choose_version};
use crate::wasm::CODE_KEY;
use crate::{Marks, StateBuilder, StateVersion};
use serde::de::Error as _;
use std::collections::{BTreeMap, BTreeSet};

/// How much of a bad string an error shows.
const SHOWN_CHARS: usize = 70;
/// The depth of the deepest JSON member that this reader looks at.
const MAX_PATH: usize = 6;

#[derive(Default)]
struct Spec {
    entries: StateBuilder,
    has_genesis: bool,
    has_top: bool,
    is_light: bool,
    /// The state version that an export notes.
    noted_version: Option<StateVersion>,
    /// The block header that an export notes.
    header: Vec<u8>,
    name: Option<String>,
    marks: Marks,
    /// By child trie, the keys that an export notes as stored under the other version.
    exceptions: BTreeMap<Option<Vec<u8>>, BTreeSet<Vec<u8>>>,
}

pub fn read(source: Source, given: Option<StateVersion>) -> Result<Loaded, FileError> {
    let mut spec = Spec::default();
    json::walk(source, &mut spec)?;
    let (version, version_source) = match spec {
        Spec { has_genesis: false, .. } => return Err(FileError::NoGenesis),
        Spec { has_top: false, is_light: true, .. } => return Err(FileError::LightSpec),
        Spec { has_top: false, .. } => return Err(FileError::NotRaw),
        Spec { noted_version: Some(noted), .. } if given.is_none() => {
            (noted, VersionSource::Export)
        }
        _ => choose_version(given, spec.entries.find(CODE_KEY), StateVersion::V1),
    };
    if spec.noted_version != Some(version) {
        spec.exceptions.clear();
    }
    let mut state = spec.entries.build_mixed(version, |child, key| {
        let keys = spec.exceptions.get(&child.map(Vec::from));
        if keys.is_some_and(|keys| keys.contains(key)) { version.other() } else { version }
    })?;
    state.set_header(&spec.header);
    // An export's own name says only that it is one.
    spec.marks.chain = spec.marks.chain.or(spec.name.filter(|_| spec.noted_version.is_none()));
    *state.marks_mut() = spec.marks;
    Ok(Loaded { state, format: Format::ChainSpec, version_source })
}

fn shorten(text: &str) -> String {
    match text.char_indices().nth(SHOWN_CHARS) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}

fn hex(text: &str) -> Result<Vec<u8>, FileError> {
    const_hex::decode(text.strip_prefix("0X").unwrap_or(text)).map_err(|cause| FileError::BadHex {
        text: shorten(text),
        line: 0,
        cause,
    })
}

fn malformed(member: &str, expected: &str) -> FileError {
    FileError::Json(serde_json::Error::custom(format!("{:?} must be {expected}", shorten(member))))
}

impl Listener for Spec {
    fn value(&mut self, path: &[Segment], token: Token) -> Result<(), FileError> {
        let mut names = [""; MAX_PATH];
        for (name, segment) in names.iter_mut().zip(path) {
            *name = match segment {
                Segment::Member(member) => member,
                Segment::Index(0) => "[0]",
                Segment::Index(1) => "[1]",
                Segment::Index(_) => "[n]",
            };
        }
        match (names.get(..path.len()).unwrap_or_default(), token) {
            (["genesis"], _) => self.has_genesis = true,
            (["genesis", "stateRootHash"], _) => self.is_light = true,
            (["genesis", "raw", path @ ..], _) => self.raw(path, token)?,
            (["properties", "mbm", "stateVersion"], Token::Unsigned(number @ 0..=1)) => {
                self.noted_version = StateVersion::from_number(number as u8);
            }
            (["properties", "mbm", name @ "stateVersion"], _) => {
                return Err(malformed(name, "0 or 1"));
            }
            (["properties", "mbm", "header"], Token::Text(header)) => self.header = hex(header)?,
            (["name"], Token::Text(name)) => self.name = Some(shorten(name)),
            (["properties", "mbm", "marks", path @ ..], token) => self.mark(path, token),
            (["properties", "mbm", "heldBack", key], Token::Text(value)) => {
                self.entries.insert(&hex(key)?, &hex(value)?)?
            }
            (["properties", "mbm", "otherVersionKeys", trie, _], Token::Text(key)) => {
                let child = (*trie != "top").then(|| hex(trie)).transpose()?;
                self.exceptions.entry(child).or_default().insert(hex(key)?);
            }
            _ => {}
        }
        Ok(())
    }
}

impl Spec {
    /// An export has a flag only where it is true.
    fn mark(&mut self, path: &[&str], token: Token) {
        match (path, token) {
            (["chain"], Token::Text(name)) => self.marks.chain = Some(shorten(name)),
            (["onlyPallets", _], Token::Text(name)) => self.marks.only_pallets.push(shorten(name)),
            (["unverified"], _) => self.marks.unverified = true,
            (["madeUp"], _) => self.marks.made_up = true,
            _ => {}
        }
    }

    /// Handles a value under `genesis.raw`. Specs from before 2020 have `raw` as an array of the
    /// top trie and the children, which is why `[0]` stands for `top`.
    fn raw(&mut self, path: &[&str], token: Token) -> Result<(), FileError> {
        match (path, token) {
            (["top" | "[0]"], Token::Object) => self.has_top = true,
            (["top" | "[0]", key], Token::Text(value)) => {
                self.entries.insert(&hex(key)?, &hex(value)?)?
            }
            (["childrenDefault", id, key], Token::Text(value)) => {
                self.entries.insert_in_child(&hex(id)?, &hex(key)?, &hex(value)?)?;
            }
            (["childrenDefault"], Token::Object | Token::Null)
            | (["childrenDefault", _], Token::Object) => {}
            (["top" | "[0]", key] | ["childrenDefault", _, key], _) => {
                return Err(malformed(key, "a string of hex"));
            }
            ([name @ ("top" | "childrenDefault")] | ["childrenDefault", name], _) => {
                return Err(malformed(name, "an object"));
            }
            // Reading on would drop these entries in silence, and give a wrong root.
            ([name, _], _) => return Err(malformed(name, "empty, or `top` or `childrenDefault`")),
            _ => {}
        }
        Ok(())
    }
}
