//! Writes a try-runtime snapshot of version 4 from entries in key order, in bounded memory.
//!
//! `trie::stream` turns the entries into nodes. Each is stored under the key that sp-trie's
//! `PrefixedMemoryDB` looks it up by: the child trie's id if any, the path to the node, and its hash.
//! The marks follow the header. try-runtime stops reading there, and `snapshot` goes on.

use super::snapshot::MARKS_MAGIC;
use super::source::BUFFER_BYTES;
use crate::trie::stream::{NodeSink, TrieStream};
use crate::{Hash, Marks, State, StateVersion, Trie};
use codec::{Compact, Encode};
use mbm_primitives::hashing::blake2_256;
use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};

const FORMAT: Compact<u16> = Compact(4);
/// The nodes follow the format, the state version and their count, which is known only at the end.
/// This leaves room for a count from 2^14 to 2^30, so that a large file need not be moved.
const NODES_START: u64 = 6;

/// A snapshot that is being written.
pub struct SnapshotWriter {
    output: BufWriter<File>,
    nodes: u32,
}

/// One trie of it. Its nodes count only once it is kept.
pub struct TrieWriter<'w> {
    stream: TrieStream,
    nodes: Nodes<'w>,
    start: u64,
}

struct Nodes<'w> {
    snapshot: &'w mut SnapshotWriter,
    child: &'w [u8],
    count: u32,
}

impl NodeSink for Nodes<'_> {
    fn store(&mut self, path: &[u8], hash: &Hash, bytes: &[u8]) -> io::Result<()> {
        const REFERENCES: i32 = 1;
        let output = &mut self.snapshot.output;
        for parts in [&[self.child, path, hash][..], &[bytes]] {
            let len: usize = parts.iter().map(|part| part.len()).sum();
            Compact(len as u32).using_encoded(|len| output.write_all(len))?;
            parts.iter().try_for_each(|part| output.write_all(part))?;
        }
        self.count = self.count.checked_add(1).ok_or(io::ErrorKind::FileTooLarge)?;
        output.write_all(&REFERENCES.to_le_bytes())
    }
}

impl SnapshotWriter {
    /// `file` must be open for reading too.
    pub fn new(mut file: File) -> io::Result<Self> {
        file.seek(SeekFrom::Start(NODES_START))?;
        Ok(Self { output: BufWriter::with_capacity(BUFFER_BYTES, file), nodes: 0 })
    }

    /// Starts the child trie with this id, or the top trie.
    pub fn trie<'w>(&'w mut self, child: Option<&'w [u8]>) -> io::Result<TrieWriter<'w>> {
        let (start, count) = (self.output.stream_position()?, self.nodes);
        let nodes = Nodes { snapshot: self, child: child.unwrap_or_default(), count };
        Ok(TrieWriter { stream: TrieStream::default(), nodes, start })
    }

    /// Completes the file, and waits until it is on disk. `root` is the top trie's.
    pub fn finish(
        mut self,
        version: StateVersion,
        root: &Hash,
        header: &[u8],
        marks: &Marks,
    ) -> io::Result<()> {
        // try-runtime loads this entry with the nodes, and nothing refers to it.
        let mut notice = Nodes { count: self.nodes, snapshot: &mut self, child: MARKS_MAGIC };
        notice.store(&[], &blake2_256(MARKS_MAGIC), MARKS_MAGIC)?;
        self.nodes = notice.count;
        let marks = marks.to_json();
        for part in [root, header, &marks, &(marks.len() as u32).to_le_bytes(), MARKS_MAGIC] {
            self.output.write_all(part)?;
        }
        let len = self.output.stream_position()? - NODES_START;
        let mut file = self.output.into_inner()?;
        let start = (FORMAT, version, Compact(self.nodes)).encode();
        shift(&mut file, len, start.len() as u64)?;
        file.set_len(start.len() as u64 + len)?;
        file.rewind()?;
        file.write_all(&start)?;
        file.sync_all()
    }
}

/// Moves the `len` bytes at `NODES_START` to `target`.
fn shift(file: &mut File, len: u64, target: u64) -> io::Result<()> {
    let chunks = if target == NODES_START { 0 } else { len.div_ceil(BUFFER_BYTES as u64) };
    let mut buffer = vec![0; BUFFER_BYTES];
    for step in 0..chunks {
        // Go against the direction of the move, so that no byte is overwritten before it is read.
        let chunk = if target < NODES_START { step } else { chunks - 1 - step };
        let offset = chunk * BUFFER_BYTES as u64;
        let bytes = &mut buffer[..(len - offset).min(BUFFER_BYTES as u64) as usize];
        file.seek(SeekFrom::Start(NODES_START + offset))?;
        file.read_exact(bytes)?;
        file.seek(SeekFrom::Start(target + offset))?;
        file.write_all(bytes)?;
    }
    Ok(())
}

impl TrieWriter<'_> {
    /// Adds an entry, whose key must be greater than the last one.
    pub fn push(&mut self, key: &[u8], value: &[u8], hashed: bool) -> io::Result<()> {
        self.stream.push(key, value, hashed, &mut self.nodes)
    }

    /// Returns the trie's root. If `keep` refuses that, the trie is taken out of the file again.
    pub fn finish(mut self, keep: impl FnOnce(&Hash) -> bool) -> io::Result<Hash> {
        let root = self.stream.finish(&mut self.nodes)?;
        match keep(&root) {
            true => self.nodes.snapshot.nodes = self.nodes.count,
            false => _ = self.nodes.snapshot.output.seek(SeekFrom::Start(self.start))?,
        }
        Ok(root)
    }
}

/// Writes a state that is in memory. One with no header is taken for a genesis.
pub fn write_snapshot(state: &State, file: File) -> io::Result<()> {
    let mut snapshot = SnapshotWriter::new(file)?;
    let mut write = |child, trie: &Trie| {
        let mut writer = snapshot.trie(child)?;
        trie.iter().try_for_each(|entry| writer.push(entry.key, entry.value, entry.hashed))?;
        writer.finish(|_| true)
    };
    state.children().iter().try_for_each(|(id, trie)| write(Some(id), trie).map(drop))?;
    let root = write(None, state.top())?;
    let header = state.header().map_or_else(|| state.genesis_header(), Vec::from);
    snapshot.finish(state.version(), &root, &header, state.marks())
}
