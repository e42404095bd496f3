//! Keeps a large state file's trie in the cache, so that the next command need not build it again.
//!
//! An index is named after the length and a hash of the file's content, so it cannot be stale. It has the
//! tries' packs, then a `Summary`, that summary's length as a `u64`, and a checksum of all before. One that is
//! damaged, or that another version of mbm wrote, is ignored and replaced.

use super::{FileError, Format, Loaded, VersionSource, choose_version};
use crate::memory::{self, Blob, Mapping};
use crate::wasm::CODE_KEY;
use crate::{Draft, Hash, State, StateVersion, Trie, cache_folder, keep_last_used};
use codec::{Decode, DecodeAll, Encode};
use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::Path;
use std::time::SystemTime;
use xxhash_rust::xxh3::{Xxh3Default, xxh3_64};

/// Raise the number when a pack's layout changes, or what a reader makes of a file.
const MAGIC: &[u8] = concat!("mbm index 3, by ", env!("CARGO_PKG_VERSION"), "\n").as_bytes();
const KEPT_INDEXES: usize = 4;
/// A state gets an index if it takes more than this share of the memory limit. A smaller one loads in a moment.
const LIMIT_SHARE: u64 = 32;

#[derive(Encode, Decode)]
struct IndexedTrie {
    child: Option<Vec<u8>>,
    keys: u64,
    root: Hash,
    /// Each pack's length, and where its root's record is.
    packs: Vec<(u32, u32)>,
}

#[derive(Encode, Decode)]
struct Summary {
    format: Format,
    version: StateVersion,
    /// Whether the file itself says which state version its runtime writes.
    is_export: bool,
    header: Vec<u8>,
    marks: Vec<u8>,
    tries: Vec<IndexedTrie>,
}

fn name_of(mut file: &File, given: Option<StateVersion>) -> io::Result<String> {
    let (mut hasher, mut buffer) = (Xxh3Default::new(), vec![0; 256 << 10]);
    file.rewind()?;
    while let len @ 1.. = file.read(&mut buffer)? {
        hasher.update(&buffer[..len]);
    }
    let (len, version) = (file.stream_position()?, given.map_or("own".into(), |it| it.to_string()));
    file.rewind().map(|()| format!("{len}-{:032x}-{version}", hasher.digest128()))
}

/// As [`load`](super::load), through the index. A cache that cannot be used only makes it slower.
pub fn load_indexed(path: &Path, given: Option<StateVersion>) -> Result<Loaded, FileError> {
    let file = File::open(path)?;
    let before = file.metadata()?;
    let Some(folder) = cache_folder("index").filter(|_| before.is_file()) else {
        return super::read(file, given);
    };
    let has_same_len = |index: fs::DirEntry| {
        index.file_name().to_string_lossy().starts_with(&format!("{}-", before.len()))
    };
    if fs::read_dir(&folder).into_iter().flatten().flatten().any(has_same_len)
        && let Some(loaded) = open(&folder.join(name_of(&file, given)?), given)
    {
        return Ok(loaded);
    }
    let loaded = super::read(&file, given)?;
    if tries(&loaded.state).map(|(_, trie)| trie.packed_bytes()).sum::<u64>()
        > memory::limit() / LIMIT_SHARE
    {
        let name = name_of(&file, given)?;
        if file.metadata()?.modified().ok() == before.modified().ok() {
            _ = write(&folder, &name, &loaded);
        }
    }
    Ok(loaded)
}

fn tries(state: &State) -> impl Iterator<Item = (Option<&Vec<u8>>, &Trie)> {
    state.children().iter().map(|(id, trie)| (Some(id), trie)).chain([(None, state.top())])
}

fn write(folder: &Path, name: &str, loaded: &Loaded) -> io::Result<()> {
    fs::create_dir_all(folder)?;
    keep_last_used(folder, "", KEPT_INDEXES - 1, u64::MAX);
    let draft = Draft::create(folder)?;
    let (mut output, mut checksum) =
        (BufWriter::with_capacity(1 << 20, draft.file()), Xxh3Default::new());
    let mut put = |bytes: &[u8]| {
        checksum.update(bytes);
        output.write_all(bytes)
    };
    put(MAGIC)?;
    let state = &loaded.state;
    let mut summary = Summary {
        format: loaded.format,
        version: state.version(),
        is_export: matches!(loaded.version_source, VersionSource::Export),
        header: state.header().unwrap_or_default().into(),
        marks: state.marks().to_json(),
        tries: Vec::new(),
    };
    for (child, trie) in tries(state) {
        let mut packs = Vec::new();
        trie.each_pack(|pack, at| put(pack).map(|()| packs.push((pack.len() as u32, at))))?;
        summary.tries.push(IndexedTrie {
            child: child.cloned(),
            keys: trie.len(),
            root: trie.root(),
            packs,
        });
    }
    let summary = summary.encode();
    put(&summary)?;
    put(&(summary.len() as u64).to_le_bytes())?;
    output.write_all(&checksum.digest().to_le_bytes())?;
    output.into_inner()?;
    draft.finish(&folder.join(name))
}

fn open(path: &Path, given: Option<StateVersion>) -> Option<Loaded> {
    let file = File::open(path).ok()?;
    let bytes = Mapping::of(&file).ok()?;
    let (checked, checksum) = bytes.split_last_chunk().filter(|_| bytes.starts_with(MAGIC))?;
    let (rest, len) =
        checked.split_last_chunk().filter(|_| xxh3_64(checked) == u64::from_le_bytes(*checksum))?;
    let packs_end = rest.len().checked_sub(u64::from_le_bytes(*len) as usize)?;
    let summary = Summary::decode_all(&mut &rest[packs_end..]).ok()?;
    let lengths =
        || summary.tries.iter().flat_map(|trie| &trie.packs).map(|(len, _)| *len as usize);
    (MAGIC.len() + lengths().sum::<usize>() == packs_end).then_some(())?;

    let mut blobs = Blob::split(bytes, MAGIC.len(), lengths()).into_iter();
    let mut state = State::empty(summary.version);
    for IndexedTrie { child, keys, root, packs } in summary.tries {
        let packs = packs.iter().zip(&mut blobs).map(|((_, at), blob)| (blob, *at));
        let trie = Some(Trie::from_packs(packs, keys)).filter(|trie| trie.root() == root)?;
        match child {
            Some(id) => _ = std::sync::Arc::make_mut(&mut state.children).insert(id, trie),
            None => state.top = trie,
        }
    }
    state.set_header(&summary.header);
    *state.marks_mut() = serde_json::from_slice(&summary.marks).ok()?;
    let version_source = match summary.is_export {
        true => VersionSource::Export,
        false => choose_version(given, state.get(CODE_KEY), summary.version).1,
    };
    // The indexes that were used last are kept.
    _ = file.set_modified(SystemTime::now());
    Some(Loaded { state, format: summary.format, version_source })
}
