//! The hash functions behind FRAME's storage keys.
//!
//! The `storage` module builds item prefixes and map keys with them. The xxHash functions are
//! `const`, so that a storage handle's prefix is computed at compile time.

use xxhash_rust::const_xxh64::xxh64;

/// BLAKE2b with a 16-byte digest.
pub fn blake2_128(data: &[u8]) -> [u8; 16] {
    blake2(data)
}

/// BLAKE2b with a 32-byte digest.
pub fn blake2_256(data: &[u8]) -> [u8; 32] {
    blake2(data)
}

fn blake2<const LEN: usize>(data: &[u8]) -> [u8; LEN] {
    let mut digest = [0; LEN];
    digest.copy_from_slice(blake2b_simd::Params::new().hash_length(LEN).hash(data).as_bytes());
    digest
}

/// xxHash64 with seed 0.
pub const fn twox_64(data: &[u8]) -> [u8; 8] {
    twox(data)
}

/// xxHash64 with seeds 0 and 1, joined.
pub const fn twox_128(data: &[u8]) -> [u8; 16] {
    twox(data)
}

/// xxHash64 with seeds 0 to 3, joined.
pub const fn twox_256(data: &[u8]) -> [u8; 32] {
    twox(data)
}

const fn twox<const LEN: usize>(data: &[u8]) -> [u8; LEN] {
    let mut digest = [0; LEN];
    let mut rest: &mut [u8] = &mut digest;
    let mut seed = 0;
    while let Some((word, tail)) = rest.split_first_chunk_mut::<8>() {
        *word = xxh64(data, seed).to_le_bytes();
        rest = tail;
        seed += 1;
    }
    digest
}
