//! Reads a try-runtime snapshot: a bag of trie nodes and hashed values, and a root.
//!
//! The nodes are gathered by hash, and walked from the root to recover the entries. `StateBuilder`
//! then builds the trie again, which must give the root that the file states.

use super::bag::Bag;
use super::source::{BUFFER_BYTES, MAX_EXPANSION};
use super::{FileError, Format, Loaded, SnapshotError, Source, choose_version};
use crate::header::{Extent, extent};
use crate::trie::codec::{self as node, EMPTY_NODE, Held};
use crate::trie::proof::key_of;
use crate::{BlockId, CHILD_PREFIX, Hash, MAX_VALUE_LEN, Marks, StateBuilder, StateVersion};
use codec::{Compact, Decode};
use mbm_primitives::hashing::blake2_256;
use mbm_primitives::storage::MAX_KEY_LEN;
use std::io::{self, BufReader, Read};

/// Ends a snapshot of mbm's. Before it are the marks as JSON, and their length as a `u32`.
/// It is also an entry among the nodes, which tells the reader that a file without that end is cut short.
pub(super) const MARKS_MAGIC: &[u8] = b"mbm:marks";
/// The longest encoded node: a value, a partial key, and room for 16 children.
const MAX_NODE_LEN: usize = MAX_VALUE_LEN + MAX_KEY_LEN + 1024;
/// The longest key under which a snapshot stores a node: a child trie's id, a path and a hash.
const MAX_NODE_KEY_LEN: usize = 2 * MAX_KEY_LEN + size_of::<Hash>();
/// A header with a whole validator set in its digest is still far shorter.
const MAX_HEADER_LEN: u64 = 1 << 20;
/// About what a node takes in memory, beside its key and value.
const NODE_COST_BYTES: usize = 128;

pub fn read(source: Source, given: Option<StateVersion>) -> Result<Loaded, FileError> {
    let input = &mut BufReader::with_capacity(BUFFER_BYTES, source);
    let [format, version] = array(input)?;
    let format = format >> 2;
    let own_version =
        StateVersion::from_number(version).ok_or(SnapshotError::StateVersion(version))?;
    if format < 4 {
        let _block: Hash = array(input)?;
    }
    let (bag, has_marks) = read_nodes(input, format)?;
    let stated: Hash = array(input)?;
    let mut header = Vec::new();
    input.take(if format < 4 { 0 } else { MAX_HEADER_LEN }).read_to_end(&mut header)?;
    // Reading to the end verifies a compressed file's checksum.
    io::copy(input, &mut io::sink())?;
    let (header, mut marks) = match header.strip_suffix(MARKS_MAGIC) {
        Some(marked) => split_marks(marked).ok_or(SnapshotError::Marks)?,
        None if has_marks || format >= 4 && is_cut_short(&header) => {
            return Err(FileError::Truncated);
        }
        None => (&header[..], Marks::default()),
    };

    let budget = input.get_ref().allowed_bytes();
    let mut unfolding = Unfolding { bag: &bag, entries: StateBuilder::default(), budget };
    for (id, root) in unfolding.trie(None, &stated)? {
        unfolding.trie(Some(&id), &root)?;
    }
    let entries = unfolding.entries;
    drop(bag);
    let (version, version_source) = choose_version(given, entries.code(), own_version);
    let mut state = entries.build_as_pushed(version)?;
    // try-runtime writes the block's header beside whichever entries it was told to fetch.
    let is_other_root = BlockId::of(header).is_some_and(|block| block.state_root != stated);
    marks.unverified |= is_other_root && marks.only_pallets.is_empty();
    state.set_header(header);
    *state.marks_mut() = marks;
    match state.root() {
        actual if actual != stated => Err(SnapshotError::WrongRoot { stated, actual }.into()),
        _ => Ok(Loaded { state, format: Format::Snapshot(format), version_source }),
    }
}

/// Splits what lies between the root and `MARKS_MAGIC` into the header and the marks.
fn split_marks(marked: &[u8]) -> Option<(&[u8], Marks)> {
    let (rest, len) = marked.split_last_chunk()?;
    let (header, json) = rest.split_at(rest.len().checked_sub(u32::from_le_bytes(*len) as usize)?);
    Some((header, serde_json::from_slice(json).ok()?))
}

/// Whether what follows the root ends within the header, or within marks.
fn is_cut_short(end: &[u8]) -> bool {
    match extent(end) {
        Extent::CutShort => true,
        // Some chains' headers have a field after the digest.
        Extent::Before(rest) => rest.starts_with(b"{"),
        Extent::Unknown => false,
    }
}

fn array<const LEN: usize>(input: &mut impl Read) -> io::Result<[u8; LEN]> {
    let mut bytes = [0; LEN];
    input.read_exact(&mut bytes).map(|()| bytes)
}

fn length(input: &mut impl Read, limit: usize) -> Result<usize, FileError> {
    let mut bytes = [0; 5];
    [bytes[0]] = array(input)?;
    let width = [1, 2, 4, 5][usize::from(bytes[0] & 0b11)];
    input.read_exact(&mut bytes[1..width])?;
    let len = Compact::<u32>::decode(&mut &bytes[..width]).ok().map(|len| len.0 as usize);
    Ok(len.filter(|len| *len <= limit).ok_or(SnapshotError::Length)?)
}

/// Appends a length-prefixed byte string to `out`. Memory grows with the bytes that arrive, so a
/// false length cannot cause a large allocation.
fn append_prefixed(
    input: &mut impl Read,
    limit: usize,
    out: &mut Vec<u8>,
) -> Result<(), FileError> {
    let len = length(input, limit)?;
    if input.take(len as u64).read_to_end(out)? == len { Ok(()) } else { Err(FileError::Truncated) }
}

/// Bytes that do not match their hash are dropped, so the nodes cannot form a cycle. Also returns
/// whether the file must end with marks.
fn read_nodes(input: &mut impl Read, format: u8) -> Result<(Bag, bool), FileError> {
    let mut has_marks = false;
    let (mut bag, mut key, mut bytes) = (Bag::new(), Vec::new(), Vec::new());
    bag.add(&blake2_256(EMPTY_NODE), EMPTY_NODE);
    for _ in 0..length(input, usize::MAX)? {
        key.clear();
        bytes.clear();
        // Version 2 has a bare hash. Later ones have a list of bytes: the node's path, and then its hash.
        match format {
            2 => key.extend(array::<32>(input)?),
            _ => append_prefixed(input, MAX_NODE_KEY_LEN, &mut key)?,
        }
        let hash: &Hash = key.last_chunk().ok_or(SnapshotError::Length)?;
        append_prefixed(input, MAX_NODE_LEN, &mut bytes)?;
        // The reference count is not needed, because the walk from the root finds the live nodes.
        let _references: [u8; 4] = array(input)?;
        has_marks |= bytes == MARKS_MAGIC && key.starts_with(MARKS_MAGIC);
        if blake2_256(&bytes) == *hash {
            bag.add(hash, &bytes);
        }
    }
    bag.close();
    Ok((bag, has_marks))
}

fn resolve<'a>(bag: &'a Bag, held: Held<'a>) -> Result<&'a [u8], SnapshotError> {
    match held {
        Held::Inline(bytes) => Ok(bytes),
        Held::Hashed(hash) => bag.get(hash).ok_or(SnapshotError::Missing(*hash)),
    }
}

/// Turns nodes back into entries.
struct Unfolding<'a> {
    bag: &'a Bag,
    entries: StateBuilder,
    /// The bytes that entries may still take. Without this limit, a few nodes that share children
    /// could unfold into billions of entries.
    budget: u64,
}

impl Unfolding<'_> {
    /// Adds one trie's entries, and returns the ids and roots of the child tries that it names.
    fn trie(
        &mut self,
        child: Option<&[u8]>,
        root: &Hash,
    ) -> Result<Vec<(Vec<u8>, Hash)>, FileError> {
        let (mut path, mut children) = (Vec::new(), Vec::new());
        let mut to_visit = vec![(0, None, Held::Hashed(root))];
        while let Some((parent_depth, nibble, held)) = to_visit.pop() {
            let node = node::decode(resolve(self.bag, held)?).map_err(SnapshotError::Node)?;
            path.truncate(parent_depth);
            path.extend(nibble.into_iter().chain(node.partial));
            let value = node.value.map(|held| resolve(self.bag, held)).transpose()?;
            if path.len() > 2 * MAX_KEY_LEN || (value.is_some() && path.len() % 2 == 1) {
                return Err(SnapshotError::Path { nibbles: path.len() }.into());
            }
            let cost = NODE_COST_BYTES + path.len() / 2 + value.map_or(0, <[u8]>::len);
            let bomb = FileError::Bomb { ratio: MAX_EXPANSION };
            self.budget = self.budget.checked_sub(cost as u64).ok_or(bomb)?;
            let below = node.children.into_iter().rev();
            to_visit.extend(below.map(|(nibble, held)| (path.len(), Some(nibble), held)));

            let Some(value) = value else { continue };
            let key = key_of(&path);
            if let (None, Some(id)) = (child, key.strip_prefix(CHILD_PREFIX)) {
                let root = value.try_into().map_err(|_| SnapshotError::ChildRoot(id.into()))?;
                children.push((id.to_vec(), root));
            } else {
                self.entries.push(
                    child,
                    &key,
                    value,
                    matches!(node.value, Some(Held::Hashed(_))),
                )?;
            }
        }
        Ok(children)
    }
}
