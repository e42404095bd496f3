//! Writes a state as a raw chain spec.
//!
//! `spec` reads such a file back. `WholeFile` lets a caller write it, or any other output, so that
//! a failure leaves no partial file.

use crate::{CHILD_PREFIX, Draft, Entry, State};
use const_hex::encode_prefixed as hex;
use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::json;
use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

const EXPORT_ID: &str = "mbm-export";

/// Whether a file that starts with this text is one that [`write_spec`] wrote.
pub fn is_export(start: &str) -> bool {
    start.lines().take(3).any(|line| line.trim() == format!("\"id\": \"{EXPORT_ID}\","))
}

/// Writes `state` as a raw chain spec that reads back with the same root.
///
/// Specs do not say how values are stored, so `properties.mbm` notes the state version, and the
/// keys whose values are still stored under the other one. It also has the block's header, if that is
/// known, so that later blocks can go on from it.
pub fn write_spec(state: &State, output: impl Write) -> io::Result<()> {
    write_spec_holding_back(state, &[], output)
}

/// As [`write_spec`], with the entries under `held_back` in `properties.mbm`, and not in the genesis.
///
/// Other tools take a spec for a genesis, and some entries would keep them from building on it. mbm
/// reads those back with the rest.
pub fn write_spec_holding_back(
    state: &State,
    held_back: &[[u8; 32]],
    output: impl Write,
) -> io::Result<()> {
    let children = state.children().iter().map(|(id, trie)| (hex(id), trie));
    let mut exceptions = BTreeMap::new();
    for (name, trie) in children.clone().chain([("top".into(), state.top())]) {
        let is_exception = |entry: &Entry| entry.hashed != state.version().hashes(entry.value);
        let keys: Vec<_> = trie.iter().filter(is_exception).map(|entry| hex(entry.key)).collect();
        if !keys.is_empty() {
            exceptions.insert(name, keys);
        }
    }
    let mut note =
        json!({ "stateVersion": state.version().number(), "otherVersionKeys": exceptions });
    state.header().inspect(|header| note["header"] = hex(header).into());
    if !state.marks().is_default() {
        note["marks"] = json!(state.marks());
    }
    for (key, value) in held_back.iter().filter_map(|key| Some((key, state.get(key)?))) {
        note["heldBack"][hex(key)] = hex(value).into();
    }
    let is_written = |entry: &Entry| {
        !entry.key.starts_with(CHILD_PREFIX) && held_back.iter().all(|key| key != entry.key)
    };
    let top = Entries(|| state.top().iter().filter(is_written));
    let children: BTreeMap<_, _> =
        children.map(|(id, trie)| (id, Entries(|| trie.iter()))).collect();
    let spec = Spec {
        name: "mbm export",
        id: EXPORT_ID,
        chain_type: "Local",
        boot_nodes: [],
        properties: json!({ "mbm": note }),
        genesis: Genesis::Raw { top, children_default: children },
    };
    let mut output = BufWriter::new(output);
    serde_json::to_writer_pretty(&mut output, &spec)?;
    output.write_all(b"\n")?;
    output.flush()
}

#[derive(serde::Serialize)]
#[serde(rename_all = "camelCase")]
struct Spec<G> {
    name: &'static str,
    id: &'static str,
    chain_type: &'static str,
    boot_nodes: [String; 0],
    properties: serde_json::Value,
    genesis: G,
}

#[derive(serde::Serialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
enum Genesis<T, C> {
    Raw { top: T, children_default: C },
}

struct Entries<F>(F);

impl<'a, F: Fn() -> I, I: Iterator<Item = Entry<'a>>> Serialize for Entries<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        self.0().try_for_each(|entry| map.serialize_entry(&hex(entry.key), &hex(entry.value)))?;
        map.end()
    }
}

/// A file that is written whole or not at all.
#[derive(Debug)]
pub struct WholeFile(PathBuf);

impl WholeFile {
    /// Checks now that `path` can be written, so that a mistyped path is found before a long run
    /// and not after it.
    pub fn prepare(path: &Path) -> io::Result<Self> {
        // `write` renames a draft onto the path, which would replace a symbolic link or a device.
        // So follow links, and refuse anything but a regular file.
        let path = path.canonicalize().unwrap_or_else(|_| path.into());
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "it is not a regular file"));
        }
        let file = Self(path);
        file.draft().map(|_| file)
    }

    fn draft(&self) -> io::Result<Draft> {
        let folder = self.0.parent().filter(|folder| !folder.as_os_str().is_empty());
        Draft::create(folder.unwrap_or(Path::new(".")))
    }

    /// Calls `fill` to write a temporary file, and then renames that file to the path.
    pub fn write(self, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
        let draft = self.draft()?;
        fill(&mut draft.file())?;
        draft.file().sync_all()?;
        draft.finish(&self.0)
    }
}
