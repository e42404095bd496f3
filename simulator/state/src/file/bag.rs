//! A snapshot's nodes and values by their hashes, with 8 bytes of memory for each.
//!
//! The bytes are kept in `Blob`s, which may be on disk. The table has only a part of each hash and where the
//! bytes are. The whole hash is stored before the bytes, and settles a lookup.

use crate::Hash;
use crate::memory::{Blob, Sizes};
use rayon::prelude::*;

/// The first 12 bits of a hash choose a shelf. A slot on it has the next 20, a blob's number, and an offset.
const SHELVES: usize = 1 << 12;
const NUMBER_BITS: u32 = 22;
const OFFSET_BITS: u32 = 22;
const PLACE_BITS: u32 = NUMBER_BITS + OFFSET_BITS;

pub struct Bag {
    shelves: Vec<Vec<u64>>,
    blobs: Vec<Blob>,
    /// The blob that is being filled. Each item is its hash, its length as a `u32`, and its bytes.
    open: Vec<u8>,
}

/// The shelf of `hash`, and its part of a slot.
fn shelf_and_tag(hash: &Hash) -> (usize, u64) {
    let start = u32::from_le_bytes([hash[0], hash[1], hash[2], hash[3]]) as usize;
    (start % SHELVES, (start / SHELVES) as u64)
}

impl Bag {
    pub fn new() -> Self {
        Self { shelves: vec![Vec::new(); SHELVES], blobs: Vec::new(), open: Vec::new() }
    }

    pub fn add(&mut self, hash: &Hash, bytes: &[u8]) {
        let (len, limit) =
            ((bytes.len() as u32).to_le_bytes(), Sizes::now().batch.min(1 << OFFSET_BITS));
        if self.open.len() + hash.len() + len.len() + bytes.len() > limit {
            self.end_blob();
            self.open.reserve_exact(limit);
        }
        let (shelf, tag) = shelf_and_tag(hash);
        let place = (self.blobs.len() as u64) << OFFSET_BITS | self.open.len() as u64;
        let shelf = &mut self.shelves[shelf];
        // Doubling could leave half of the table unused.
        if shelf.len() == shelf.capacity() {
            shelf.reserve_exact(4 + shelf.len() / 4);
        }
        shelf.push(tag << PLACE_BITS | place);
        [hash, &len[..], bytes].iter().for_each(|part| self.open.extend_from_slice(part));
    }

    fn end_blob(&mut self) {
        self.blobs.extend(Blob::store(vec![std::mem::take(&mut self.open)]));
    }

    /// Call it after the last `add`, and before the first `get`.
    pub fn close(&mut self) {
        self.end_blob();
        self.shelves
            .par_iter_mut()
            .with_min_len(SHELVES.div_ceil(self.blobs.len()))
            .for_each(|shelf| shelf.sort_unstable());
    }

    pub fn get(&self, hash: &Hash) -> Option<&[u8]> {
        let (shelf, tag) = shelf_and_tag(hash);
        let shelf = &self.shelves[shelf];
        let slots = shelf[shelf.partition_point(|slot| slot >> PLACE_BITS < tag)..].iter();
        slots.take_while(|slot| *slot >> PLACE_BITS == tag).find_map(|slot| {
            let (number, offset) =
                ((slot >> OFFSET_BITS) % (1 << NUMBER_BITS), slot % (1 << OFFSET_BITS));
            let item =
                self.blobs.get(number as usize)?.get(offset as usize..)?.strip_prefix(hash)?;
            let (len, rest) = item.split_first_chunk()?;
            rest.get(..u32::from_le_bytes(*len) as usize)
        })
    }
}
