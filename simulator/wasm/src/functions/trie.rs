//! The host functions for trie roots and trie proofs, each under BLAKE2b-256 and under Keccak-256.
//!
//! Version 2 of each has the state version as its last argument. Version 1 lacks that argument, which
//! then reads as state version 0.

use super::{Call, Function, encoded, flag};
use codec::{Compact, Encode};
use mbm_primitives::hashing::blake2_256;
use mbm_state::any_hash::Layout;
use mbm_state::{Hash, StateVersion};
use sha3::{Digest, Keccak256};

pub(super) fn find(name: &str) -> Option<Function> {
    let name = name.strip_suffix("_version_1").or(name.strip_suffix("_version_2"))?;
    match name.strip_prefix("trie_")?.split_once("_256_")? {
        ("blake2", name) => under::<false>(name),
        ("keccak", name) => under::<true>(name),
        _ => None,
    }
}

fn under<const IS_KECCAK: bool>(name: &str) -> Option<Function> {
    Some(match name {
        "root" => |call| {
            let entries = call.decoded::<Vec<_>>(0)?.into_iter().collect();
            encoded(layout::<IS_KECCAK>(call, 1).root(&entries))
        },
        "ordered_root" => |call| {
            let keys = (0u32..).map(|position| Compact(position).encode());
            let entries = keys.zip(call.decoded::<Vec<_>>(0)?).collect();
            encoded(layout::<IS_KECCAK>(call, 1).root(&entries))
        },
        "verify_proof" => |call| {
            let (root, proof) = (call.array(0)?, call.decoded::<Vec<_>>(1)?);
            let (key, value) = (call.bytes(2)?, call.bytes(3)?);
            flag(layout::<IS_KECCAK>(call, 4).verifies(&root, &proof, key, value))
        },
        _ => return None,
    })
}

fn layout<const IS_KECCAK: bool>(call: &Call, version_at: usize) -> Layout {
    let keccak_256 = |bytes: &[u8]| Hash::from(Keccak256::digest(bytes));
    Layout {
        hash: if IS_KECCAK { keccak_256 } else { blake2_256 },
        version: if call.arguments[version_at] == 0 { StateVersion::V0 } else { StateVersion::V1 },
    }
}
