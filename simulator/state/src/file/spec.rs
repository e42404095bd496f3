//! Reads the JSON files: a chain spec, and a list of pairs as `state_getPairs` gives. Either can be in a node's reply.
//!
//! It listens to the stream from `json`, and puts the entries into a `StateBuilder`. The state version comes from the caller, from the note that `export` leaves, or
//! from the runtime in the state, in that order.

use super::json::{self, Listener, Segment, Token};
use super::text::start_of_hex;
use super::{Content, FileError, Format, Found, Loaded, Source, VersionSource, choose_version};
use crate::{CHILD_PREFIX, Marks, StateBuilder, StateVersion};
use serde::de::Error as _;
use std::collections::{BTreeMap, BTreeSet};

/// How much of a bad string an error shows.
const SHOWN_CHARS: usize = 70;
const MAX_MESSAGE_CHARS: usize = 300;
/// The depth of the deepest JSON member that this reader looks at.
const MAX_PATH: usize = 7;

#[derive(Default)]
struct Spec {
    entries: StateBuilder,
    has_genesis: bool,
    has_top: bool,
    is_light: bool,
    is_pairs: bool,
    /// The key of the pair that is being read, until its value has come.
    pair_key: Option<Vec<u8>>,
    /// The runtime in a spec that is not raw, or in a node's reply.
    code: Option<Vec<u8>>,
    rpc_error: Option<String>,
    /// The state version that an export notes.
    noted_version: Option<StateVersion>,
    /// The block header that an export notes.
    header: Vec<u8>,
    name: Option<String>,
    marks: Marks,
    /// By child trie, the keys that an export notes as stored under the other version.
    exceptions: BTreeMap<Option<Vec<u8>>, BTreeSet<Vec<u8>>>,
}

pub fn read(source: Source, given: Option<StateVersion>) -> Result<Found, FileError> {
    let mut spec = Spec::default();
    json::walk(source, &mut spec)?;
    spec.end_pair()?;
    let format = if spec.is_pairs { Format::Pairs } else { Format::ChainSpec };
    let (version, version_source) = match spec {
        Spec { is_pairs: true, .. } => choose_version(given, spec.entries.code(), StateVersion::V1),
        Spec { has_top: false, code: Some(code), has_genesis, .. } => {
            return Ok(Found::Code(
                code,
                if has_genesis { FileError::NotRaw } else { FileError::OnlyRuntime },
            ));
        }
        Spec { has_genesis: false, rpc_error: Some(message), .. } => {
            return Err(FileError::RpcError { message });
        }
        Spec { has_genesis: false, .. } => return Err(FileError::NoGenesis),
        Spec { has_top: false, is_light: true, .. } => return Err(FileError::LightSpec),
        Spec { has_top: false, .. } => return Err(FileError::NotRaw),
        Spec { noted_version: Some(noted), .. } if given.is_none() => {
            (noted, VersionSource::Export)
        }
        _ => choose_version(given, spec.entries.code(), StateVersion::V1),
    };
    if spec.noted_version != Some(version) {
        spec.exceptions.clear();
    }
    let mut state = spec.entries.build_mixed(version, |child, entry| {
        let keys = spec.exceptions.get(&child.map(Vec::from));
        let is_exception = keys.is_some_and(|keys| keys.contains(entry.key));
        if is_exception { version.other() } else { version }.hashes(entry.value)
    })?;
    state.set_header(&spec.header);
    // The spec's `name` stands in for the chain's name, except in an export of mbm's, whose `name` says
    // only that the file is an export.
    spec.marks.chain = spec.marks.chain.or(spec.name.filter(|_| spec.noted_version.is_none()));
    *state.marks_mut() = spec.marks;
    Ok(Found::State(Loaded { state, format, version_source }))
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

fn not_a_pair() -> FileError {
    FileError::Json(serde_json::Error::custom(
        "each item of its list must be a key and a value, in hex",
    ))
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
        let names = names.get(..path.len()).unwrap_or(&["[deeper]"]);
        let is_code = |hex: &str| Content::of(&start_of_hex(hex.as_bytes())) == Content::Wasm;
        match (names.strip_prefix(&["result"]).unwrap_or(names), token) {
            (["[0]" | "[1]" | "[n]", path @ ..], token) => self.pair(path, token)?,
            (["error", "message"] | ["error"], Token::Text(message)) => {
                self.rpc_error = Some(message.chars().take(MAX_MESSAGE_CHARS).collect());
            }
            (
                []
                | ["genesis", "runtimeGenesis", "code"]
                | ["genesis", "runtime", .., "system" | "frameSystem", "code"],
                Token::Text(code),
            ) if is_code(code) => self.code = Some(hex(code)?),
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
            // A chain with several tokens lists its own first.
            (
                ["properties", name @ ("tokenSymbol" | "tokenDecimals")]
                | ["properties", name @ ("tokenSymbol" | "tokenDecimals"), "[0]"],
                token,
            ) => self.mark(&[name], token),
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
    fn pair(&mut self, path: &[&str], token: Token) -> Result<(), FileError> {
        match (path, token) {
            ([], Token::Array) => self.is_pairs = self.end_pair().map(|()| true)?,
            (["[0]"], Token::Text(key)) => self.pair_key = Some(hex(key)?),
            (["[1]"], Token::Text(value)) if let Some(key) = self.pair_key.take() => {
                self.entries.insert(&key, &hex(value)?)?
            }
            _ => return Err(not_a_pair()),
        }
        Ok(())
    }

    fn end_pair(&self) -> Result<(), FileError> {
        self.pair_key.as_ref().map_or(Ok(()), |_| Err(not_a_pair()))
    }

    /// An export has a flag only where it is true.
    fn mark(&mut self, path: &[&str], token: Token) {
        match (path, token) {
            (["chain"], Token::Text(name)) => self.marks.chain = Some(shorten(name)),
            (["tokenSymbol"], Token::Text(name)) => self.marks.token_symbol = Some(shorten(name)),
            (["tokenDecimals"], Token::Unsigned(digits)) => {
                self.marks.token_decimals = digits.try_into().ok()
            }
            (["onlyPallets", _], Token::Text(name)) => self.marks.only_pallets.push(shorten(name)),
            (["unverified"], _) => self.marks.unverified = true,
            (["madeUp"], _) => self.marks.made_up = true,
            (["changed"], _) => self.marks.changed = true,
            _ => {}
        }
    }

    /// Handles a value under `genesis.raw`. Specs from 2019 have `raw` as a list of the top trie and the
    /// children. In those, and under `children` in early 2020, a child trie is named by its whole key.
    fn raw(&mut self, path: &[&str], token: Token) -> Result<(), FileError> {
        match (path, token) {
            (["top" | "[0]"], Token::Object) => self.has_top = true,
            (["top" | "[0]", key], Token::Text(value)) => {
                self.entries.insert(&hex(key)?, &hex(value)?)?
            }
            (["childrenDefault", id, key], Token::Text(value)) => {
                self.entries.insert_in_child(&hex(id)?, &hex(key)?, &hex(value)?)?;
            }
            (
                ["[1]" | "children", name, key] | ["children", name, "data", key],
                Token::Text(value),
            ) if !matches!(*key, "childInfo" | "child_info") => {
                let whole = hex(name)?;
                let id = whole
                    .strip_prefix(CHILD_PREFIX)
                    .ok_or_else(|| malformed(name, "the key of a default child trie"))?;
                self.entries.insert_in_child(id, &hex(key)?, &hex(value)?)?;
            }
            (["[1]" | "children", _], Token::Object) => {}
            (["childrenDefault"], Token::Object | Token::Null)
            | (["childrenDefault", _], Token::Object) => {}
            (["top" | "[0]", key] | ["childrenDefault", _, key], _) => {
                return Err(malformed(key, "a string of hex"));
            }
            ([name @ ("top" | "childrenDefault")] | ["childrenDefault", name], _) => {
                return Err(malformed(name, "an object"));
            }
            // Reading on would drop these entries in silence, and give a wrong root.
            (["[1]", _, key] | ["children", _, "data", key], _) => {
                return Err(malformed(key, "a string of hex"));
            }
            ([name, _], _) => return Err(malformed(name, "empty, or `top` or `childrenDefault`")),
            _ => {}
        }
        Ok(())
    }
}
