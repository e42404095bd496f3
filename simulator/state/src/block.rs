//! Headers and blocks, in SCALE and in the JSON of a node's RPC.

use crate::header::skip_log;
use crate::{Hash, StateBuilder, StateVersion};
use codec::{Compact, Decode, Encode};
use mbm_primitives::hashing::blake2_256;
use serde::{Deserialize, Serialize, de};

/// The index of `Seal` among the kinds of digest item.
pub const SEAL: u8 = 5;

/// Bytes, which JSON has as hex.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Encode, Decode)]
pub struct Hex<T = Vec<u8>>(pub T);

impl<T: AsRef<[u8]>> Serialize for Hex<T> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&const_hex::encode_prefixed(&self.0))
    }
}

impl<'de, T: TryFrom<Vec<u8>>> Deserialize<'de> for Hex<T> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes: Vec<u8> = const_hex::deserialize(deserializer)?;
        bytes.try_into().map(Self).map_err(|_| de::Error::custom("a hash does not have 32 bytes"))
    }
}

/// A block's number. A node writes it as hex, and takes a plain number too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Number(pub u64);

impl Serialize for Number {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{:#x}", self.0))
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = serde_json::Value::deserialize(deserializer)?;
        let from_hex = || u64::from_str_radix(value.as_str()?.strip_prefix("0x")?, 16).ok();
        let number = value.as_u64().or_else(from_hex).map(Self);
        number.ok_or_else(|| de::Error::custom("a block's number is neither an integer nor hex"))
    }
}

/// A header, as every Polkadot SDK chain has it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[allow(missing_docs, reason = "the names are the SDK's")]
pub struct Header {
    pub parent_hash: Hex<Hash>,
    pub number: Number,
    pub state_root: Hex<Hash>,
    pub extrinsics_root: Hex<Hash>,
    pub digest: Digest,
}

/// What consensus has added to a header.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest {
    /// Each is encoded already.
    pub logs: Vec<Hex>,
}

impl Header {
    /// `None` if `bytes` do not start with a header.
    pub fn decode(mut bytes: &[u8]) -> Option<Self> {
        let (parent_hash, Compact(number), state_root, extrinsics_root, Compact(count)) =
            <(_, Compact<u64>, _, _, Compact<u32>)>::decode(&mut bytes).ok()?;
        let log = |_| {
            let start = bytes;
            skip_log(&mut bytes).ok()?.then(|| Hex(start[..start.len() - bytes.len()].into()))
        };
        let digest = Digest { logs: (0..count).map(log).collect::<Option<_>>()? };
        Some(Self { parent_hash, number: Number(number), state_root, extrinsics_root, digest })
    }

    /// Its SCALE.
    pub fn encode(&self) -> Vec<u8> {
        let (roots, logs) = ((self.state_root, self.extrinsics_root), &self.digest.logs);
        let mut bytes =
            (self.parent_hash, Compact(self.number.0), roots, Compact(logs.len() as u32)).encode();
        logs.iter().for_each(|log| bytes.extend(&log.0));
        bytes
    }

    /// The hash of its block.
    pub fn hash(&self) -> Hash {
        blake2_256(&self.encode())
    }
}

/// A block, as `chain_getBlock` gives it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RawBlock {
    /// With its seal.
    pub header: Header,
    /// Each starts with its length.
    pub extrinsics: Vec<Hex>,
}

impl RawBlock {
    /// Whether its extrinsics give its header's root, under either state version.
    pub fn has_its_body(&self) -> bool {
        let root = |version| {
            let (mut trie, mut extrinsics) =
                (StateBuilder::default(), (0u32..).zip(&self.extrinsics));
            extrinsics.try_for_each(|(at, it)| trie.insert(&Compact(at).encode(), &it.0)).ok()?;
            Some(trie.build(version).ok()?.root())
        };
        [StateVersion::V0, StateVersion::V1]
            .into_iter()
            .any(|it| root(it) == Some(self.header.extrinsics_root.0))
    }

    /// Its SCALE as a runtime takes it, which is without the seal.
    pub fn unsealed(&self) -> Vec<u8> {
        let mut header = self.header.clone();
        while header.digest.logs.pop_if(|log| log.0.first() == Some(&SEAL)).is_some() {}
        let mut bytes = [header.encode(), Compact(self.extrinsics.len() as u32).encode()].concat();
        self.extrinsics.iter().for_each(|it| bytes.extend(&it.0));
        bytes
    }
}
