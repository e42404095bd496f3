//! How a map's typed keys become raw keys, and how they are read back.
//!
//! After the map's prefix, each part of a key is encoded and hashed in turn. `Table` is generic
//! over these layouts. `Bookmark` is a raw key of bounded length, which a migration can use as its
//! cursor.

use super::{Hasher, HasherKind, MAX_KEY_LEN, Reversible};
use crate::decode::{decode_front, expect_end};
use crate::{DecodeFault, Error, ErrorKind};
use alloc::{vec, vec::Vec};
use bounded_collections::{BoundedVec, ConstU32};
use codec::{Codec, Decode, Encode, MaxEncodedLen};
use core::{marker::PhantomData, ops::Deref};
use scale_info::TypeInfo;

/// How a map's keys are laid out after its prefix.
pub trait KeyLayout {
    /// The key as callers see it.
    type Key;

    /// The hasher of each part.
    fn hashers() -> Vec<HasherKind>;

    /// Appends `key`'s hashed form to `raw`.
    fn append(key: &Self::Key, raw: &mut Vec<u8>);

    /// Checks that `suffix` has the length and types of a key. It does not recompute hashes.
    fn validate(suffix: &[u8]) -> Result<(), DecodeFault>;
}

/// A [`KeyLayout`] whose keys can be read back.
pub trait ReversibleKeys: KeyLayout {
    /// The key that `suffix` stands for.
    fn decode(suffix: &[u8]) -> Result<Self::Key, DecodeFault>;
}

/// The layout of a [`Map`](super::Map).
#[derive(Debug)]
pub struct OneKey<H, K>(PhantomData<(H, K)>);

/// The layout of a [`DoubleMap`](super::DoubleMap).
#[derive(Debug)]
pub struct TwoKeys<H1, K1, H2, K2>(PhantomData<(H1, K1, H2, K2)>);

fn skip_hash<H: Hasher>(suffix: &mut &[u8]) -> Result<(), DecodeFault> {
    let cut_short = || DecodeFault::Malformed("it ends inside a hash".into());
    *suffix = suffix.get(H::KIND.hash_len()..).ok_or_else(cut_short)?;
    Ok(())
}

fn take_part<H: Hasher, K: Decode>(suffix: &mut &[u8]) -> Result<K, DecodeFault> {
    skip_hash::<H>(suffix)?;
    decode_front(suffix)
}

fn skip_part<H: Hasher, K: Decode>(suffix: &mut &[u8]) -> Result<(), DecodeFault> {
    if H::KIND.keeps_key() { take_part::<H, K>(suffix).map(drop) } else { skip_hash::<H>(suffix) }
}

impl<H: Hasher, K: Codec> KeyLayout for OneKey<H, K> {
    type Key = K;

    fn hashers() -> Vec<HasherKind> {
        vec![H::KIND]
    }

    fn append(key: &K, raw: &mut Vec<u8>) {
        key.using_encoded(|encoded| H::KIND.append(encoded, raw));
    }

    fn validate(mut suffix: &[u8]) -> Result<(), DecodeFault> {
        skip_part::<H, K>(&mut suffix)?;
        expect_end(suffix)
    }
}

impl<H: Reversible, K: Codec> ReversibleKeys for OneKey<H, K> {
    fn decode(mut suffix: &[u8]) -> Result<K, DecodeFault> {
        let key = take_part::<H, K>(&mut suffix)?;
        expect_end(suffix).map(|()| key)
    }
}

impl<H1: Hasher, K1: Codec, H2: Hasher, K2: Codec> KeyLayout for TwoKeys<H1, K1, H2, K2> {
    type Key = (K1, K2);

    fn hashers() -> Vec<HasherKind> {
        vec![H1::KIND, H2::KIND]
    }

    fn append((first, second): &(K1, K2), raw: &mut Vec<u8>) {
        OneKey::<H1, K1>::append(first, raw);
        OneKey::<H2, K2>::append(second, raw);
    }

    fn validate(mut suffix: &[u8]) -> Result<(), DecodeFault> {
        skip_part::<H1, K1>(&mut suffix)?;
        OneKey::<H2, K2>::validate(suffix)
    }
}

impl<H1: Reversible, K1: Codec, H2: Reversible, K2: Codec> ReversibleKeys
    for TwoKeys<H1, K1, H2, K2>
{
    fn decode(mut suffix: &[u8]) -> Result<(K1, K2), DecodeFault> {
        let first = take_part::<H1, K1>(&mut suffix)?;
        Ok((first, OneKey::<H2, K2>::decode(suffix)?))
    }
}

/// The last raw key that a sweep handled: the usual cursor.
#[derive(Clone, Debug, PartialEq, Eq, Encode, Decode, MaxEncodedLen, TypeInfo)]
pub struct Bookmark(BoundedVec<u8, ConstU32<{ MAX_KEY_LEN as u32 }>>);

impl Bookmark {
    /// Fails for a key over [`MAX_KEY_LEN`].
    pub fn new(raw_key: Vec<u8>) -> Result<Self, Error> {
        let too_long = ErrorKind::KeyTooLong { len: raw_key.len(), limit: MAX_KEY_LEN };
        raw_key.try_into().map(Self).map_err(|key: Vec<u8>| Error::from(too_long).at(&key))
    }
}

impl Deref for Bookmark {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}
