//! FRAME's seven key hashers, as types for map handles and as `HasherKind` values for metadata.
//!
//! The key layouts in `keys` apply them to each part of a map's key. The hash functions themselves
//! are in `hashing`.

use crate::hashing::{blake2_128, blake2_256, twox_64, twox_128, twox_256};
use alloc::vec::Vec;

/// One of FRAME's ways to turn an encoded map key into part of a storage key.
pub trait Hasher: 'static {
    /// This hasher as a run-time value.
    const KIND: HasherKind;
}

/// A [`Hasher`] that keeps the key after its hash, so that iteration can give it back.
pub trait Reversible: Hasher {}

macro_rules! hashers {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// A [`Hasher`] as a value.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum HasherKind { $($(#[$doc])* $name,)* }
        $(
            $(#[$doc])*
            #[derive(Clone, Copy, Debug)]
            pub struct $name;

            impl Hasher for $name {
                const KIND: HasherKind = HasherKind::$name;
            }
        )*
    };
}

hashers! {
    /// A 16-byte BLAKE2b hash alone.
    Blake2_128,
    /// A 32-byte BLAKE2b hash alone.
    Blake2_256,
    /// A 16-byte BLAKE2b hash, then the key. The choice for keys that users pick.
    Blake2_128Concat,
    /// A 16-byte xxHash alone.
    Twox128,
    /// A 32-byte xxHash alone.
    Twox256,
    /// An 8-byte xxHash, then the key. Fast, but users could pick keys that collide.
    Twox64Concat,
    /// The key alone, for keys that are hashes already.
    Identity,
}

impl Reversible for Blake2_128Concat {}
impl Reversible for Twox64Concat {}
impl Reversible for Identity {}

impl HasherKind {
    /// The length of the hash, without any key that follows it.
    pub const fn hash_len(self) -> usize {
        match self {
            Self::Identity => 0,
            Self::Twox64Concat => 8,
            Self::Blake2_128 | Self::Blake2_128Concat | Self::Twox128 => 16,
            Self::Blake2_256 | Self::Twox256 => 32,
        }
    }

    /// Whether the key follows its hash.
    pub const fn keeps_key(self) -> bool {
        matches!(self, Self::Blake2_128Concat | Self::Twox64Concat | Self::Identity)
    }

    /// Appends the hashed form of the `encoded` key part to `raw`.
    pub fn append(self, encoded: &[u8], raw: &mut Vec<u8>) {
        match self {
            Self::Blake2_128 | Self::Blake2_128Concat => raw.extend(blake2_128(encoded)),
            Self::Blake2_256 => raw.extend(blake2_256(encoded)),
            Self::Twox64Concat => raw.extend(twox_64(encoded)),
            Self::Twox128 => raw.extend(twox_128(encoded)),
            Self::Twox256 => raw.extend(twox_256(encoded)),
            Self::Identity => {}
        }
        if self.keeps_key() {
            raw.extend_from_slice(encoded);
        }
    }
}
