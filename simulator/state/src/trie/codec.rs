//! Substrate's encoding of a trie node.
//!
//! A node is a header (its kind, and the length of its partial key), the partial key, for a branch
//! a bitmap of children, the value, and the children. `seal` encodes nodes in order to hash them,
//! and the snapshot reader decodes them.

use super::nibbles;
use super::view::View;
use codec::{Compact, Decode, Encode};
use std::ops::Range;

/// The root node of a trie with no keys.
pub const EMPTY_NODE: &[u8] = &[0];

/// A kind of node: the bits that mark it, and the mask of those that are left for the length.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Kind(u8, u8);

const LEAF: Kind = Kind(0b0100_0000, 0b0011_1111);
const BARE_BRANCH: Kind = Kind(0b1000_0000, 0b0011_1111);
const BRANCH: Kind = Kind(0b1100_0000, 0b0011_1111);
const HASHED_LEAF: Kind = Kind(0b0010_0000, 0b0001_1111);
const HASHED_BRANCH: Kind = Kind(0b0001_0000, 0b0000_1111);

/// Appends the encoding of `node`, whose partial key starts at nibble `start`.
///
/// The node's children must be sealed.
pub(super) fn encode(node: View, start: usize, out: &mut Vec<u8>) {
    let hash = node.value_hash();
    let inline = || node.value().map(|stored| Held::Inline(stored.entry.value));
    let bitmap = (!node.is_leaf()).then_some(node.bitmap);
    encode_own(
        node.path,
        start..node.depth,
        bitmap,
        hash.as_ref().map(Held::Hashed).or_else(inline),
        out,
    );
    for position in 0..node.child_count() {
        let seal = node.child_seal(position).expect("children are sealed first");
        encode_reference(seal.reference(), out);
    }
}

/// Appends all of a node but its children. `partial` is a range of `path`'s nibbles, and a leaf has no
/// `bitmap`.
pub(super) fn encode_own(
    path: &[u8],
    partial: Range<usize>,
    bitmap: Option<u16>,
    value: Option<Held>,
    out: &mut Vec<u8>,
) {
    let kind = match (bitmap, value) {
        (None, Some(Held::Hashed(_))) => HASHED_LEAF,
        (None, _) => LEAF,
        (Some(_), None) => BARE_BRANCH,
        (Some(_), Some(Held::Inline(_))) => BRANCH,
        (Some(_), Some(Held::Hashed(_))) => HASHED_BRANCH,
    };
    encode_header(kind, partial.len(), out);
    encode_partial(path, partial.start, partial.end, out);
    if let Some(bitmap) = bitmap {
        out.extend(bitmap.to_le_bytes());
    }
    match value {
        Some(Held::Hashed(hash)) => out.extend_from_slice(hash),
        Some(Held::Inline(value)) => value.encode_to(out),
        None => {}
    }
}

/// Appends what a branch holds of one child.
#[inline]
pub(super) fn encode_reference(reference: &[u8], out: &mut Vec<u8>) {
    out.push((reference.len() as u8) << 2);
    // Nearly all are hashes, and a copy of a known length needs no call.
    match <&super::Hash>::try_from(reference) {
        Ok(hash) => out.extend_from_slice(hash),
        Err(_) => out.extend_from_slice(reference),
    }
}

fn encode_header(Kind(mark, mask): Kind, nibbles: usize, out: &mut Vec<u8>) {
    let Some(rest) = nibbles.checked_sub(mask.into()) else {
        return out.push(mark | nibbles as u8);
    };
    out.push(mark | mask);
    out.extend(std::iter::repeat_n(255, rest / 255));
    out.push((rest % 255) as u8);
}

/// An odd number of nibbles is padded at the front.
fn encode_partial(key: &[u8], mut start: usize, end: usize, out: &mut Vec<u8>) {
    if (end - start) % 2 == 1 {
        out.push(nibbles::at(key, start));
        start += 1;
    }
    if start.is_multiple_of(2) {
        out.extend_from_slice(&key[start / 2..end / 2]);
    } else {
        let bytes = &key[start / 2..=end / 2];
        out.extend(bytes.iter().zip(&bytes[1..]).map(|(high, low)| high << 4 | low >> 4));
    }
}

/// Bytes that a node holds itself, or the hash of bytes that are stored apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Held<'a> {
    Inline(&'a [u8]),
    Hashed(&'a super::Hash),
}

/// A node as a file gives it.
#[derive(Debug, Default)]
pub struct Decoded<'a> {
    /// One nibble per byte.
    pub partial: Vec<u8>,
    pub value: Option<Held<'a>>,
    pub children: Vec<(u8, Held<'a>)>,
}

/// Why some bytes are not a trie node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NodeError {
    /// The bytes end before the node does.
    #[error("it is cut short")]
    Truncated,
    /// The first byte marks no kind of node.
    #[error("its header {0:#04x} is of no known kind")]
    UnknownKind(u8),
    /// The spare nibble of an odd partial key is not zero.
    #[error("its partial key is badly padded")]
    BadPadding,
    /// A child's reference is longer than a hash.
    #[error("it refers to a child with {0} bytes")]
    LongReference(usize),
    /// Bytes are left over after the node.
    #[error("bytes are left over")]
    TrailingBytes,
}

fn take<'a>(input: &mut &'a [u8], len: usize) -> Result<&'a [u8], NodeError> {
    input.split_off(..len).ok_or(NodeError::Truncated)
}

fn take_array<'a, const N: usize>(input: &mut &'a [u8]) -> Result<&'a [u8; N], NodeError> {
    take(input, N)?.try_into().map_err(|_| NodeError::Truncated)
}

fn take_prefixed<'a>(input: &mut &'a [u8]) -> Result<&'a [u8], NodeError> {
    let Compact(len) = Compact::<u32>::decode(input).map_err(|_| NodeError::Truncated)?;
    take(input, len as usize)
}

pub fn decode(mut bytes: &[u8]) -> Result<Decoded<'_>, NodeError> {
    if bytes == EMPTY_NODE {
        return Ok(Decoded::default());
    }
    let input = &mut bytes;
    let &[header] = take_array(input)?;
    let kinds = [LEAF, BARE_BRANCH, BRANCH, HASHED_LEAF, HASHED_BRANCH];
    let kind = kinds.into_iter().find(|Kind(mark, mask)| header & !mask == *mark);
    let kind @ Kind(_, mask) = kind.ok_or(NodeError::UnknownKind(header))?;

    let (mut count, mut goes_on) = (usize::from(header & mask), header & mask == mask);
    while goes_on {
        let &[more] = take_array(input)?;
        (count, goes_on) = (count + usize::from(more), more == 255);
    }
    let packed = take(input, count.div_ceil(2))?;
    if count % 2 == 1 && nibbles::at(packed, 0) != 0 {
        return Err(NodeError::BadPadding);
    }
    let partial =
        (count % 2..nibbles::len(packed)).map(|index| nibbles::at(packed, index)).collect();

    let is_leaf = matches!(kind, LEAF | HASHED_LEAF);
    let bitmap = if is_leaf { 0 } else { u16::from_le_bytes(*take_array(input)?) };
    let value = match kind {
        BARE_BRANCH => None,
        LEAF | BRANCH => Some(Held::Inline(take_prefixed(input)?)),
        _ => Some(Held::Hashed(take_array(input)?)),
    };
    let mut children = Vec::new();
    for nibble in (0..16).filter(|nibble| bitmap & (1 << nibble) != 0) {
        let reference = take_prefixed(input)?;
        children.push(match reference.try_into() {
            Ok(hash) => (nibble, Held::Hashed(hash)),
            Err(_) if reference.len() < 32 => (nibble, Held::Inline(reference)),
            Err(_) => return Err(NodeError::LongReference(reference.len())),
        });
    }
    if input.is_empty() {
        Ok(Decoded { partial, value, children })
    } else {
        Err(NodeError::TrailingBytes)
    }
}
