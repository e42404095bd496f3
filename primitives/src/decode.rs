//! Strict SCALE decoding: a value must use all of its bytes.
//!
//! Typed storage, cursors and calls are decoded through here, so that data in another layout gives
//! a `DecodeFault` and not a wrong value.

use alloc::string::ToString;
use codec::{Decode, DecodeLimit};
use core::fmt;

/// How deeply a stored value may nest. Deeper values are refused, so that decoding cannot overflow
/// the stack.
const MAX_DECODE_DEPTH: u32 = 256;

/// Why some bytes are not a value of the expected type.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecodeFault {
    /// The bytes end early, or hold something that the type cannot be.
    Malformed(codec::Error),
    /// A value was read, and this many bytes were left over.
    TrailingBytes(usize),
}

impl fmt::Display for DecodeFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            // `codec::Error` prints each cause on a line of its own. Join them into one line.
            Self::Malformed(error) => {
                for (position, word) in error.to_string().split_whitespace().enumerate() {
                    write!(f, "{}{word}", if position == 0 { "" } else { " " })?;
                }
                Ok(())
            }
            Self::TrailingBytes(1) => f.write_str("1 byte is left over"),
            Self::TrailingBytes(count) => write!(f, "{count} bytes are left over"),
        }
    }
}

impl core::error::Error for DecodeFault {}

/// Decodes a value that must use all of `bytes`.
///
/// A type that lacks a field often still decodes. The bytes left over are the only sign. A value
/// that nests more than 256 deep is refused.
pub fn decode_strict<T: Decode>(mut bytes: &[u8]) -> Result<T, DecodeFault> {
    let value = decode_front(&mut bytes)?;
    expect_end(bytes).map(|()| value)
}

pub(crate) fn decode_front<T: Decode>(bytes: &mut &[u8]) -> Result<T, DecodeFault> {
    T::decode_with_depth_limit(MAX_DECODE_DEPTH, bytes).map_err(DecodeFault::Malformed)
}

pub(crate) fn expect_end(rest: &[u8]) -> Result<(), DecodeFault> {
    if rest.is_empty() { Ok(()) } else { Err(DecodeFault::TrailingBytes(rest.len())) }
}
