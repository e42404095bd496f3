//! Reads keys as nibbles: half-bytes, the high one first.
//!
//! The trie branches on one nibble at a time, so its other modules count depths and shared prefixes
//! in nibbles.

pub fn len(key: &[u8]) -> usize {
    key.len() * 2
}

pub fn at(key: &[u8], index: usize) -> u8 {
    let byte = key[index / 2];
    if index.is_multiple_of(2) { byte >> 4 } else { byte & 0xf }
}

/// How many nibbles `a` and `b` share, given that they share the first `known`.
pub fn shared(a: &[u8], b: &[u8], known: usize) -> usize {
    let (mut position, end) = (known / 2, a.len().min(b.len()));
    while let (Some(a), Some(b)) = (word(a, position), word(b, position)) {
        if a != b {
            return position * 2 + (a ^ b).leading_zeros() as usize / 4;
        }
        position += 8;
    }
    while position < end && a[position] == b[position] {
        position += 1;
    }
    position * 2 + usize::from(position < end && a[position] >> 4 == b[position] >> 4)
}

fn word(bytes: &[u8], position: usize) -> Option<u64> {
    bytes.get(position..)?.first_chunk().copied().map(u64::from_be_bytes)
}
